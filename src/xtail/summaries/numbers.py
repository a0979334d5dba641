"""Numbers as a sentence or a table shows them."""

import math
from collections.abc import Callable, Sequence

import xarray as xr

Style = Callable[[float], str]

MISSING = "-"


def number(value: float) -> str:
    """Three significant digits, with no exponent for everyday sizes."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else "infinite"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:.3g}"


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
