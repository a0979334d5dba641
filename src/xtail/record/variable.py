"""Which variable of a Dataset is the precipitation, and what its metadata warns of."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xtail.errors import XtailError, either, option
from xtail.options import suggestion
from xtail.record import rules
from xtail.record.decoding import is_as_stored
from xtail.record.input import Calendar
from xtail.record.ragged import sample_dims
from xtail.record.rules import attribute, keyword
from xtail.record.source import Source, listing, without_pint
from xtail.record.time.axis import time_dims
from xtail.record.time.dates import holds_dates

_ERA5_LAND_SPACING = 0.1
_DEACCUMULATE = either("ds.tail.deaccumulate()", "--deaccumulate")


def choose_variable(
    data: xr.Dataset | xr.DataArray,
    source: Source,
    var: Hashable | None,
    coords: dict[str, Hashable],
) -> tuple[Hashable, xr.Variable]:
    """The variable to analyse, with the name that messages give it."""
    if isinstance(data, xr.DataArray):
        if var is not None and var != data.name:
            raise XtailError(
                f"var={var!r} was given for a DataArray named {data.name!r}. Leave var out."
            )
        name, variable = "values" if data.name is None else data.name, data.variable
    else:
        name = _detect(data, source, coords) if var is None else var
        if not isinstance(name, Hashable) or name not in data.data_vars:
            names = list(map(str, data.data_vars))
            raise XtailError(
                f"{option('var', var)} is not a data variable here.{suggestion(var, names)} "
                f"There are {listing(names, 20) or 'none'}."
            )
        variable = data.variables[name]
    if variable.dtype.kind not in "iuf":
        raise XtailError(
            f"{name!r} holds {variable.dtype} values, and xtail needs amounts. Choose another "
            f"variable with {option('var=')}, or convert it with .astype(float)."
        )
    return name, without_pint(variable)


def _detect(data: xr.Dataset, source: Source, coords: dict[str, Hashable]) -> Hashable:
    fields = _fields(data, source, coords)
    if not fields:
        raise XtailError(
            "The Dataset has no variable of amounts; it holds "
            f"{listing(data.variables, 20) or 'nothing'}. Name the precipitation with "
            f"{option('var=')}."
        )
    totals = {name: one for name, one in fields.items() if not _words(name) & rules.NOT_THE_TOTAL}
    marked = [name for name, one in fields.items() if rules.DEFAULT_VARIABLE in one.attrs]
    # A variable that the user has added as "pr" comes before the table's own "RH".
    named = [name for name in totals if _words(name) & rules.PRECIPITATION_NAMES]
    found = (
        (marked and ([name for name in named if name in marked] or named or marked))
        or [name for name, one in totals.items() if _is_named_precipitation(name, one)]
        or [name for name, one in totals.items() if _is_called_precipitation(one)]
        or list(fields)
    )
    if len(found) == 1:
        return found[0]
    found.sort(key=lambda name: not re.search("rain|prec", str(name), re.IGNORECASE))
    in_parts = ""
    if "RAINNC" in found:
        in_parts = f" WRF's total is RAINC + RAINNC, which {_DEACCUMULATE} makes."
    raise XtailError(
        f"Several variables could be the precipitation: {listing(found, 20)}. "
        f"Choose one with {option('var=')}.{in_parts}"
    )


def _fields(
    data: xr.Dataset, source: Source, coords: dict[str, Hashable]
) -> dict[Hashable, xr.Variable]:
    """The data variables that hold amounts, narrowed to those on time and space if any are."""
    serving = {
        word
        for variable in source.variables.values()
        for key in ("bounds", "climatology", "ancillary_variables")
        for word in attribute(variable, key).split()
    }.union(source.coordinates, coords.values())
    fields = {
        name: one
        for name, one in source.variables.items()
        if name not in serving
        and one.ndim
        and one.dtype.kind in "iuf"
        and not (holds_dates(one) or "instance_dimension" in one.attrs)
        and not any(rule.strength(name, one) for rule in (rules.LON, rules.LAT))
    }
    ragged = sample_dims(source)
    placed = {
        dim
        for name, one in source.variables.items()
        if rules.is_position(name, one) or "compress" in one.attrs
        for dim in one.dims
    }
    timed = {dim for dim in data.dims if time_dims(source, [dim])}
    for keep in (
        lambda _, one: one.ndim > 1 or one.dims[0] in ragged,
        lambda _, one: set(one.dims) & (timed | ragged),
        lambda _, one: set(one.dims) & (placed - timed | ragged),
        lambda name, one: not (_words(name) & rules.ABOUT_THE_DATA or "flag_meanings" in one.attrs),
    ):
        fields = {name: one for name, one in fields.items() if keep(name, one)} or fields
    return fields


def _words(text: object) -> set[str]:
    return set(re.split(r"[\W_]+", str(text).lower())) | {str(text).lower()}


def _is_named_precipitation(name: Hashable, variable: xr.Variable) -> bool:
    return keyword(variable, "standard_name") in rules.PRECIPITATION_STANDARD_NAMES or bool(
        _words(name) & rules.PRECIPITATION_NAMES
    )


def _is_called_precipitation(variable: xr.Variable) -> bool:
    text = attribute(variable, "long_name").lower()
    return any(phrase in text for phrase in rules.PRECIPITATION_PHRASES) and not _words(text) & (
        rules.NOT_THE_TOTAL | rules.ABOUT_THE_DATA
    )


def is_known_as_rain(name: Hashable, variable: xr.Variable) -> bool:
    """Whether its name or its attributes say so. Snow and other parts count as rain."""
    described = " ".join(attribute(variable, key) for key in ("standard_name", "long_name"))
    return _is_named_precipitation(name, variable) or bool(
        re.search(r"precip|(?<![a-z])rain|snowfall", f"{name} {described}".lower())
    )


def may_be_rain(name: Hashable, variable: xr.Variable) -> bool:
    """False where its name or its attributes show it to be another quantity."""
    if is_known_as_rain(name, variable):
        return True
    units = keyword(variable, "units")
    said = _words(attribute(variable, "standard_name")) | _words(attribute(variable, "long_name"))
    if "mm" not in units:  # Rain may well be called "temp".
        said |= _words(name)
    return not (units in rules.OTHER_UNITS or said & rules.OTHER_QUANTITIES)


def running_total_notes(
    name: Hashable, variable: xr.Variable, calendar: Calendar, frame: xr.Dataset
) -> list[str]:
    """A warning where names or attributes say that the values are running totals."""
    # Differences keep the name and the attributes of the totals, but not their encoding.
    if not is_as_stored(variable) or rules.DEACCUMULATED in variable.attrs:
        return []
    cure = f"Turn them into the amount of each step first: {_DEACCUMULATE}."
    text = " ".join(attribute(variable, key) for key in ("long_name", "description")).lower()
    if str(name).lower() in rules.RUNNING_TOTAL_NAMES or any(
        phrase in text for phrase in rules.RUNNING_TOTAL_PHRASES
    ):
        return [
            f"By its name or attributes {name!r} holds running totals, whose extremes are not "
            f"those of the rain. {cure}"
        ]
    if name == "tp" and _is_hourly_era5_land(variable, calendar, frame):
        return [
            f"{name!r} looks like hourly ERA5-Land, which holds running totals that start again "
            f"each day. {cure}"
        ]
    return []


def _is_hourly_era5_land(variable: xr.Variable, calendar: Calendar, frame: xr.Dataset) -> bool:
    if attribute(variable, "units") != "m" or calendar.days is None or "latitude" not in frame.dims:
        return False
    spacing = np.abs(np.diff(frame["latitude"].values))
    on_its_grid = spacing.size and np.allclose(spacing, _ERA5_LAND_SPACING, atol=1e-3)
    return bool(on_its_grid and (np.diff(calendar.days) < 0.5).any())
