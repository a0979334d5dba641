"""A storm's footprint: the return period of its rain at each site."""

from collections.abc import Mapping
from typing import Any, TypeGuard

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xtail.errors import XtailError
from xtail.plot import colours
from xtail.plot.panels import Layout, plain_log_ticks, select_one, tidy
from xtail.summaries import facts, wording
from xtail.summaries.design import dates_of, rarest, spelt
from xtail.summaries.reading import Reading
from xtail.summaries.wording import selections

_CLASSES = [1, 2, 5, 10, 20, 50, 100]
_MOST_ROWS, _LONGEST_SHOWN = 60, 1e5
_OF_A_SCALE = {"levels", "norm", "vmin", "vmax", "center", "robust"}


def is_rarity(result: object) -> TypeGuard[xr.Dataset]:
    return isinstance(result, xr.Dataset) and result.attrs.get("xtail_kind") == "return_period"


def as_one_storm(result: xr.Dataset) -> xr.Dataset:
    """The rarest of its time steps at each site, with a subtitle for the rain and the dates."""
    words = [] if "duration" in result.dims else [facts.rain(Reading(result, {}))]
    if (dates := dates_of(result)) is not None:
        first, last = spelt(np.sort(result[dates].values)[[0, -1]])
        words.append(first if first == last else f"the rarest from {first} to {last}")
        result = rarest(result).drop_vars([dates])
    return result.assign_attrs(subtitle=", ".join(words))


def footprint(
    result: xr.Dataset, name: str | None, keywords: Mapping[str, Any]
) -> tuple[xr.Dataset, str, dict[str, Any]]:
    """What `plot.map` draws of a rated storm. Its colours are the classes that reports use."""
    name = name or "return_period"
    if str(name).startswith("return_period") and not _OF_A_SCALE & keywords.keys():
        keywords = {"levels": _CLASSES, "extend": "both", **keywords}
    return as_one_storm(result), name, dict(keywords)


def rarities(
    result: xr.Dataset, *, ax: Axes | None = None, figsize: tuple[float, float] | None = None
) -> Axes:
    """Return periods with their intervals: a row for each chosen site or catchment, and amount."""
    result = as_one_storm(result)
    rows = selections(result, result["return_period"].dims)
    if len(rows) > _MOST_ROWS:
        raise XtailError(
            f"That is too many rows: {len(rows):,}. Select some first, as in "
            f"{select_one(next(iter(rows[0])))}."
        )
    names = ("return_period_lower", "return_period", "return_period_upper")
    periods = np.array([[float(result[name].isel(row)) for row in rows] for name in names])
    shown = periods[np.isfinite(periods) & (periods > 0)]
    # What lies beyond the axis, such as a dry day or an endless period, is drawn at its end.
    ends = shown.min(initial=1) / 1.5, min(shown.max(initial=10), _LONGEST_SHOWN) * 1.5
    lower, estimate, upper = periods.clip(*ends)
    (panel,) = Layout(ax, figsize=figsize).axes(1, 1, (5.6, 0.6 + 0.3 * len(rows)))
    places = np.arange(len(rows))
    panel.hlines(places, lower, upper, color=colours.DATA, gid="band")
    panel.plot(estimate, places, "o", color=colours.DATA, clip_on=False, gid="return_period")
    panel.set_yticks(places, [wording.no_math(Reading(result, {}).label(row)) for row in rows])
    panel.set(xscale="log", xlim=ends, ylim=(len(rows) - 0.5, -0.5))
    panel.set_xlabel("return period (years), with its 95% interval")
    title = wording.joined("Return period", wording.selected(result))
    panel.set_title(wording.no_math(f"{title}\n{result.attrs['subtitle']}".strip()))
    plain_log_ticks(panel.xaxis)
    tidy(panel)
    return panel
