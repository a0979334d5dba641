"""Numbers, labels and users' text, as summaries, plots and the terminal show them."""

import itertools
import math
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtail.base.declared import Declared
from xtail.models.registry import MODELS
from xtail.record.roles import ROLE
from xtail.results.schema import declaration
from xtail.results.settings import is_built_in

Selection = dict[Hashable, int]

_SEASONS = ["DJF", "MAM", "JJA", "SON"]
_IN_TITLES = ("verdict", "return_period", "p", "amount", "duration", "site_index")
# Controls, surrogates and line separators; and the marks that reverse the direction of writing.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")

Style = Callable[[float], str]

MISSING = "-"


def printable(text: str) -> str:
    """One line, with each character that a terminal would obey spelt out, as in Python."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNSAFE_CATEGORIES
        or character in "\ufffe\uffff"  # XML forbids these.
        or unicodedata.bidirectional(character) in _REORDERING
        else character
        for character in text
    )


def as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def duration(hours: float) -> str:
    count, word = (hours / 24, "day") if hours >= 24 else (hours, "hour")
    return f"{count:.3g} {word}{'' if count == 1 else 's'}"


def model_name(settings: Mapping[str, Any], name: str | None = None) -> str:
    """The title of a result's model, or of one of its candidates."""
    name = name or settings["model"]
    if "shower_share" in settings.get("parameters", ()):
        return "two-field Gaussian"
    return MODELS[name].title if is_built_in(settings, name) else name


def label(coordinate: xr.DataArray) -> str:
    """One label of a dimension: "DJF" speaks for itself, "member 3" does not."""
    value = coordinate.values[()]
    if isinstance(value, str | bytes):
        return as_text(value)
    if isinstance(value, np.datetime64):
        value = np.datetime_as_string(value, unit="auto")
    if coordinate.name == "covariate":
        name = coordinate.attrs.get("long_name", "covariate")
        digits = 5 if value > 999 else 3  # A year keeps all of its own.
        return f"{name} {value:.{digits}g} {unit(coordinate)}".strip()
    if coordinate.name == "return_period":
        return f"{value:g}-year event"
    if coordinate.name == "duration" and coordinate.attrs.get("units") == "h":
        return duration(float(value))
    if coordinate.name == "amount" and coordinate.attrs.get("units") == "mm":
        return f"{value:g} mm"
    return f"{coordinate.name} {value:{'g' if isinstance(value, np.floating) else ''}}"


def records(result: xr.Dataset) -> list[str]:
    """The two records of a `difference`, such as "a (1961 to 1990)"."""
    both = zip(result["record"].values, result["record_years"].values, strict=True)
    return [f"{name} ({years})" if years else str(name) for name, years in both]


def selected(result: xr.Dataset | xr.DataArray, apart_from: Sequence[Hashable] = ()) -> str:
    """The labels that a selection such as ``.sel(season="DJF")`` has left behind."""
    return ", ".join(
        label(coordinate)
        for name, coordinate in result.coords.items()
        if not coordinate.ndim
        and ROLE not in coordinate.attrs
        and "axis" not in coordinate.attrs
        and name not in (*_IN_TITLES, *apart_from)
    )


def selections(result: xr.Dataset | xr.DataArray, dims: Sequence[Hashable]) -> list[Selection]:
    """Every combination of positions along `dims`, with seasons in the order of the year."""
    orders = []
    for dim in dims:
        labels = [str(label) for label in result[dim].values]
        order = list(range(len(labels)))
        if set(labels) <= set(_SEASONS):
            order = list(np.argsort([_SEASONS.index(label) for label in labels]))
        orders.append(order)
    return [dict(zip(dims, places, strict=True)) for places in itertools.product(*orders)]


def number(value: float) -> str:
    """Three significant digits, with no exponent for everyday sizes."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else "infinite"
    return plot_number(float(f"{value:.3g}"))


def plot_number(value: float) -> str:
    """As `number`, but a large one keeps all of its whole digits."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def whole(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else MISSING


def percent(share: float) -> str:
    if math.isnan(share):
        return MISSING
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def top_share(p: float) -> str:
    return f"{number(100 * p)}%"


def joined(*parts: str) -> str:
    """Those that are not empty, with commas between them."""
    return ", ".join(filter(None, parts))


def counted(count: float, noun: str) -> str:
    return f"{whole(count)} {noun}{'' if count == 1 else 's'}"


def unit(variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("units", "1"))
    return {"1": "", "year": "years", "degree": "degrees", "km2": "km²"}.get(units, units)


def quantity(value: float, units: str, style: Style = number) -> str:
    return f"{style(value)} {units}".strip()


def listed(names: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and c", or "a, b and 7 more"."""
    names = [*names[: most - 1], f"{len(names) - most + 1:,} more"] if len(names) > most else names
    separator = "; " if any(", " in name for name in names) else ", "
    return " and ".join(filter(None, [separator.join(names[:-1]), *names[-1:]]))


def meaning(name: Hashable) -> Declared:
    return declaration(str(name)) or Declared(no_math(name).replace("_", " "))


def no_math(text: object) -> str:
    """Text that Matplotlib will not take for mathematics. What follows here is safe already."""
    lines = as_text(text).replace("$", r"\$").split("\n")
    return "\n".join(map(printable, lines))


def symbol(name: Hashable) -> str:
    return meaning(name).symbol or no_math(name).replace("_", " ")


def heading(name: Hashable) -> str:
    declared = meaning(name)
    text = declared.title or declared.long_name.partition(" (")[0]
    return text[:1].upper() + text[1:]


def with_unit(text: str, variable: xr.DataArray) -> str:
    units = variable.attrs.get("units")
    return text if units in (None, "", "1") else f"{text} ({no_math(units)})"


def plot_quantity(scalar: xr.DataArray) -> str:
    """Such as "210 km" or "45°"."""
    units = no_math(scalar.attrs.get("units", "1"))
    suffix = {"1": "", "degree": "°", "degrees": "°"}.get(units, f" {units}")
    return f"{plot_number(float(scalar))}{suffix}".strip()


def flag_names(reasons: Iterable[str]) -> str:
    return "flagged: " + ", ".join(reason.replace("_", " ") for reason in reasons)
