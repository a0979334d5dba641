"""The second variable of `compound`, brought onto the first one's times and sites."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.dependence.pairs.one_pair import as_series, screened_series
from xtail.errors import XtailError, either, option
from xtail.options import Metric, Options
from xtail.record.decoding import loaded
from xtail.record.record import Data, Record
from xtail.record.source import listing
from xtail.record.time.blocks import spelt_length
from xtail.record.time.dates import are_dates, read_stamps, spelt
from xtail.record.time.matching import ABSENT, are_same, entries_at, step_of
from xtail.record.variable import is_known_as_rain

_SAME_STEP = 0.25
_SAME_PLACE = 1e-6
"""As a share of the positions' size, which allows for single precision."""


@dataclass(frozen=True, eq=False)
class OneSeries:
    """A series that every site is paired with, such as a tide gauge."""

    name: str
    values: Floats
    """On the record's sorted time axis, with its codes set aside."""
    dry: float | None


def read_second(first: Record, data: Data, given: Any) -> Record | OneSeries:
    """It is checked as rain, and has the option `dry`, only where it is known to be rain."""
    if isinstance(given, xr.Dataset | pd.DataFrame):
        raise XtailError(
            f"The second variable is a whole {type(given).__name__}. Pass one of its variables."
        )
    options = Options(coords=first.options.coords)
    if isinstance(given, xr.DataArray):
        if given.squeeze().ndim <= 1 and given.squeeze().dims[:1] != first.grid.dims:
            return _one_series(first, given)
        return _on_sites(first, Record.of(_placed(first, given), None, _for(given, options)), given)
    if not isinstance(given, Hashable):
        return _one_series(first, given)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    if given in variables and data[given].dims == (first.time_dim,):
        return _one_series(first, data[given])
    if isinstance(data, xr.DataArray):
        raise XtailError(
            f"{given!r} names no series here, as a DataArray holds one variable. Pass the second "
            "one as a DataArray, or call compound on the Dataset."
        )
    try:
        return _on_sites(first, Record.of(data, given, options), data[given])
    except XtailError as error:
        # Record knows its variable as var.
        marked = error.marked.replace(option("var", given), f"The second variable {given!r}")
        raise XtailError(marked) from None


def _for(values: xr.DataArray, options: Options) -> Options:
    """With those of the names in `coords=` that it has."""
    known = {*values.coords, *values.dims}
    coords = {role: name for role, name in (options.coords or {}).items() if name in known}
    return replace(options, coords=coords)


def _placed(first: Record, values: xr.DataArray) -> xr.DataArray:
    """A variable that is taken out of its Dataset may have left its positions behind."""
    frame, sizes = first.grid.frame, dict(zip(first.grid.dims, first.grid.shape, strict=True))
    if any(values.sizes.get(dim) != size for dim, size in sizes.items()):
        return values
    for dim in sizes.keys() & values.indexes.keys() & frame.indexes.keys():
        if values[dim].dtype.kind != "f" and (values[dim].values != frame[dim].values).any():
            raise _on_other_sites(first, values.name, f"its labels along {dim!r} differ")
    lacking = {
        name: coord.variable
        for name, coord in frame.coords.items()
        if name not in values.coords and set(coord.dims) <= set(sizes)
    }
    has_positions = any(name in values.coords for name in map(first.grid.name, ("x", "lon")))
    return values if has_positions else values.assign_coords(lacking)


def _one_series(first: Record, given: Any) -> OneSeries:
    label = getattr(given, "name", None)
    name = "the second series" if label is None else repr(str(label))
    is_rain = isinstance(given, xr.DataArray) and is_known_as_rain(label, given.variable)
    if isinstance(given, xr.DataArray):
        given = given.copy(data=loaded(given.variable).values)
    series = as_series(name, given)
    stamps = read_stamps("time", series["time"].variable) if "time" in series.coords else None
    values = series.values if stamps is None else series.values[stamps[1]]
    dated = given if isinstance(given, xr.DataArray) else series
    places = _matching_times(first, name, dated, None if stamps is None else stamps[0], len(values))
    values = np.where(places == ABSENT, np.nan, values[places])[first.calendar.order]
    dry = first.options.dry if is_rain else None
    if first.options.screen:
        values = screened_series(values[None], [name], name, dry, is_rain)[0]
    return OneSeries("series" if label is None else str(label), values, dry)


def _on_sites(first: Record, second: Record, given: xr.DataArray) -> Record:
    """The first record, with the second's values in place of its own."""
    values, name = second.values, second.values.name
    dims = first.grid.dims if set(first.grid.dims) == set(second.grid.dims) else second.grid.dims
    _check_sites(first, second, dims)
    for dim in second.other_dims:
        is_shared = dim in first.other_dims and values.sizes[dim] == first.values.sizes[dim]
        if not is_shared or not are_same(values[dim].values, first.values[dim].values):
            raise XtailError(
                f"{second.name} lies along {dim!r}, and {first.name} does not, or has other labels "
                f"there. Select the same in both, with {either('.sel()', '--select')}."
            )
    stamps = values[second.time_dim].values if second.time_dim in values.coords else None
    size = values.sizes[second.time_dim]
    places = _matching_times(first, second.name, given, stamps, size)
    if (absent := places == ABSENT).any():
        lacking = spelt(first.values[first.time_dim].values[absent][:3])
        raise XtailError(
            f"{second.name} lacks {absent.sum():,} of the {len(places):,} times of {first.name}, "
            f"such as {listing(lacking)}. Keep to the period that both have, with "
            + either("xr.align(first, second, join='inner').", "--select.")
        )
    variable = values.variable.transpose(*second.other_dims, second.time_dim, *dims)
    if not np.array_equal(places, np.arange(size)):
        variable = variable.isel({second.time_dim: places})
    variable = variable.copy(deep=False)
    variable.dims = (*second.other_dims, first.time_dim, *first.grid.dims)
    aligned = xr.DataArray(variable.set_dims(first.values.sizes), first.values.coords, name=name)
    aligned.attrs, aligned.encoding = values.attrs, values.encoding
    is_rain = is_known_as_rain(name, values.variable)
    return replace(
        first,
        values=aligned,
        notes=tuple(note for note in second.notes if note not in first.notes),
        doubted_range=second.doubted_range,
        is_rain=is_rain,
        options=first.options if is_rain else replace(first.options, dry=None),
    )


def _check_sites(first: Record, second: Record, dims: tuple[Hashable, ...]) -> None:
    """`dims` are the second's, in the order of the first's."""
    numbers = xr.Variable(second.grid.dims, np.arange(second.grid.size).reshape(second.grid.shape))
    numbers, name = numbers.transpose(*dims), second.values.name
    if numbers.shape != first.grid.shape:
        shapes = (" × ".join(map(str, shape)) for shape in (numbers.shape, first.grid.shape))
        raise _on_other_sites(first, name, "it has {} of them, and not {}".format(*shapes))
    # A DataArray often lacks its Dataset's grid mapping, and then has only x and y.
    on_globe = first.grid.name("lon") and second.grid.name("lon")
    metric: Metric = "great_circle" if on_globe else "euclidean"
    ours, theirs = (one.grid.space(metric).points for one in (first, second))
    margin = _SAME_PLACE * np.nanmax(np.abs(ours))
    if ours.shape != theirs.shape or not np.allclose(
        ours, theirs[numbers.values.ravel()], rtol=0, atol=margin, equal_nan=True
    ):
        raise _on_other_sites(first, name, "their positions or their order differ")


def _on_other_sites(first: Record, name: Hashable, cause: str) -> XtailError:
    second = "The second variable" if name is None else repr(name)
    cure = either(", as with .interp_like() or .reindex_like()", "")
    return XtailError(
        f"{second} does not lie on the sites of {first.name}: {cause}. Bring it onto them{cure}; "
        "or pass a single series, which is paired with every site."
    )


def _matching_times(
    first: Record, name: str, second: xr.DataArray, stamps: Array | None, size: int
) -> Integers:
    """For each of the first's steps, in its input's order, the second's place or `ABSENT`."""
    own = first.values.coords.variables.get(first.time_dim)
    if own is None or stamps is None or are_same(own.values, stamps):
        if size != len(first.calendar.order):
            raise XtailError(
                f"{name} has {size:,} time steps, and {first.name} has "
                f"{len(first.calendar.order):,}. Give both dates, so that they can be matched."
            )
        return np.arange(size)
    if size < 2:
        raise XtailError(f"{name} has under two time steps. Select the period of {first.name}.")
    if not pd.Index(stamps).is_unique:
        raise XtailError(f"The times of {name} differ from those of {first.name}, and some repeat.")
    if are_dates(own.values) and are_dates(stamps):
        ours, theirs = step_of(own.values), step_of(stamps)
        if abs(theirs / ours - 1) > _SAME_STEP:
            raise XtailError(
                f"{name} has a time step of {spelt_length(theirs)}, and {first.name} one of "
                f"{spelt_length(ours)}. Bring both to the longer step, as with "
                ".resample(time='1D').max()."
            )
        places = entries_at(stamps, first.dates_beside(second, stamps))[0]
        # A day that the second's calendar lacks has taken the one before, which counts only once.
        order = first.calendar.order
        places[order[1:][np.diff(places[order]) == 0]] = ABSENT
    else:
        places = pd.Index(stamps).get_indexer(own.values)
    if (places == ABSENT).all():
        starts = spelt(stamps[:1])[0], spelt(own.values[:1])[0]
        raise XtailError(
            f"{name} and {first.name} have no time in common: they start at {starts[0]} and "
            f"{starts[1]}. Pass two variables of one period."
        )
    return places
