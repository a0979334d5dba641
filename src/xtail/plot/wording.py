"""The words on a plot."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtail.core.declared import Declared
from xtail.core.models.registry import MODELS
from xtail.core.roles import ROLE
from xtail.errors import XtailError
from xtail.options import suggestion
from xtail.results.schema import declaration
from xtail.results.settings import is_built_in

_IN_TITLES = ("verdict", "return_period", "p", "amount", "site_index")


def plain(text: object) -> str:
    """Text that Matplotlib will not take for mathematics."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return text.replace("$", r"\$")


def number(value: float) -> str:
    """Three significant digits, with no exponent for everyday sizes."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def unit(variable: xr.DataArray) -> str:
    units = variable.attrs.get("units", "1")
    return "" if units == "1" else plain(units)


def quantity(variable: xr.DataArray) -> str:
    """A scalar with its unit, such as "210 km"."""
    suffix = "°" if unit(variable) in ("degree", "degrees") else f" {unit(variable)}"
    return f"{number(float(variable))}{suffix}".strip()


def duration(hours: float) -> str:
    count, word = (hours / 24, "day") if hours >= 24 else (hours, "hour")
    return f"{count:.3g} {word}{'s' * (count != 1)}"


def flagged(reasons: Iterable[str]) -> str:
    return "flagged: " + ", ".join(reason.replace("_", " ") for reason in reasons)


def meaning(name: Hashable) -> Declared:
    return declaration(str(name)) or Declared(plain(name).replace("_", " "))


def symbol(name: Hashable) -> str:
    return meaning(name).symbol or plain(name).replace("_", " ")


def with_unit(text: str, variable: xr.DataArray) -> str:
    return f"{text} ({unit(variable)})" if unit(variable) else text


def heading(name: Hashable) -> str:
    declared = meaning(name)
    text = declared.title or declared.long_name.partition(" (")[0]
    return text[:1].upper() + text[1:]


def model_name(settings: Mapping[str, Any], name: str | None = None) -> str:
    """The title of a result's model, or of one of its candidates."""
    name = name or settings["model"]
    return MODELS[name].title if is_built_in(settings, name) else plain(name)


def label(coordinate: xr.DataArray) -> str:
    """One label of a dimension: "DJF" speaks for itself, "member 3" does not."""
    value = coordinate.values[()]
    if isinstance(value, str | bytes):
        return plain(value)
    if isinstance(value, np.datetime64):
        value = np.datetime_as_string(value, unit="auto")
    if coordinate.name == "return_period":
        return f"{value:g}-year event"
    if coordinate.name == "amount" and unit(coordinate) == "mm":
        return f"{value:g} mm"
    return plain(f"{coordinate.name} {value:{'g' if isinstance(value, np.floating) else ''}}")


def records(result: xr.Dataset) -> list[str]:
    """The two records of a `difference`, such as "a (1961 to 1990)"."""
    both = zip(result["record"].values, result["record_years"].values, strict=True)
    return [plain(f"{name} ({years})" if years else name) for name, years in both]


def selected(result: xr.Dataset | xr.DataArray) -> str:
    """The labels that a selection such as ``.sel(season="DJF")`` has left behind."""
    return ", ".join(
        label(coordinate)
        for name, coordinate in result.coords.items()
        if not coordinate.ndim
        and ROLE not in coordinate.attrs
        and "axis" not in coordinate.attrs
        and name not in _IN_TITLES
    )


def choose(name: str | None, choices: Iterable[Hashable], what: str) -> str:
    """`name` if it is among `choices`, and the first of them if it is None."""
    known = [str(choice) for choice in choices]
    if not known:
        raise XtailError(f"This result has no {what}.")
    if name is not None and (not isinstance(name, str) or name not in known):
        raise XtailError(
            f"This result has no {what} called {name!r}.{suggestion(name, known)} "
            f"It has {', '.join(known)}."
        )
    return name or known[0]
