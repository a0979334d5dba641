"""Rain with dates: its model beside the record, and the check of its series."""

import calendar
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xtail.errors import XtailError, call
from xtail.models.four_fields import PARTS
from xtail.plot import colours
from xtail.plot.panels import Layout, band, describe, legend, plain_log_ticks, select_one, tidy
from xtail.results.fitted.series import read_series_fit
from xtail.results.settings import read_settings
from xtail.series.scores import CHECKS
from xtail.summaries import wording
from xtail.summaries.wording import selections

_MOST_ROWS = 6
_MONTH_LETTERS = [name[0] for name in calendar.month_abbr[1:]]
_CHECK_AXES = ("check", "over", "window", "return_period", "calendar_month")


def series_fit(
    result: xr.Dataset,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot how rain hangs together in space and in time, in the record and in a model of series.

    The first panel has the chance that a site passes a level if another does, by their distance.
    The second has it for one site and a later step. The third has the four fields' shares in heavy
    rain, through the year.

    Parameters
    ----------
    result : xarray.Dataset
        What `fit_series` returned. Members get a row of three panels each.
    ax, figsize
        As in `xtail.plot.map`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    fitted = read_series_fit(result, call("plot.series_fit"))
    _check_axes(result, ("distance_class", "lag"))
    panels = (_by_distance, _by_lag, _shares)
    title = "Rain with dates: the model (lines) and the record (dots)"
    return _rows(fitted.result, list(fitted.sizes), panels, Layout(ax, figsize=figsize), title)


def series_validation(
    result: xr.Dataset,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot simulated series against the record: return levels, monthly means, and every check.

    Bands show where series of the record's length usually lie, so a sound model has the record's
    dots within them.

    Parameters
    ----------
    result : xarray.Dataset
        What `validate` returned for a fit of `fit_series`. Members get a row of panels each.
    ax, figsize
        As in `xtail.plot.map`. There are four panels.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    read_settings(result, ("validate_series",), call("plot.series_validation"))
    _check_axes(result, _CHECK_AXES)
    panels = (_site_levels, _area_levels, _monthly_means, _scores)
    title = "Simulated series (lines and bands) against the record (dots)"
    return _rows(result, result["n_series"].dims, panels, Layout(ax, figsize=figsize), title)


def _check_axes(result: xr.Dataset, dims: Sequence[str]) -> None:
    if lacking := [dim for dim in dims if dim not in result.dims]:
        raise XtailError(f"This plot needs the result along {lacking[0]!r}. Select only members.")


def _rows(
    result: xr.Dataset,
    dims: Sequence[Any],
    panels: Sequence[Callable[[Axes, xr.Dataset], str]],
    layout: Layout,
    title: str,
) -> Axes:
    """Each of the `panels` draws a member, and returns its title."""
    groups = selections(result, dims)
    if len(groups) > _MOST_ROWS:
        raise XtailError(
            f"{len(groups)} rows of panels are too many. Select some, as in {select_one(dims[0])}."
        )
    columns = 2 if len(groups) == 1 and len(panels) == 4 else len(panels)
    axes = layout.axes(len(groups) * len(panels), columns, (5.8, 4.6))
    for row, group in enumerate(groups):
        label = describe(result[[*dims]], group)
        for ax, draw in zip(axes[row * len(panels) :], panels, strict=False):
            ax.set_title(wording.joined(draw(ax, result.isel(group)), label), fontsize="medium")
            tidy(ax)
    if layout.ax is None:
        axes[0].figure.suptitle(title)
    return axes[0]


def _level_name(fit: xr.Dataset, level: int) -> str:
    return "rainy steps" if level == 0 else f"top {100 * float(fit['binned_p'][level]):.2g}%"


def _draw_chi(ax: Axes, x: xr.DataArray, pairs: xr.Dataset, colour: str, **style: Any) -> None:
    ax.plot(x, pairs["model_chi"], color=colour, gid="model", **style)
    face = "white" if style.get("ls") else colour
    ax.plot(x, pairs["binned_chi"], "o", color=colour, mfc=face, markersize=4, gid="record")


def _by_distance(ax: Axes, fit: xr.Dataset) -> str:
    apart = fit.isel(distance_class=np.flatnonzero(fit["binned_distance"].values > 0))
    for level, colour in enumerate(colours.CATEGORIES[:2]):
        pairs, x = apart.isel(rain=level), apart["binned_distance"]
        _draw_chi(ax, x, pairs.isel(lag=0), colour, label=_level_name(fit, level))
        _draw_chi(ax, x, pairs.isel(lag=1), colour, ls="--")
    later = Line2D([], [], color="0.4", ls="--", marker="o", mfc="white", label="a step later")
    legend(ax, handles=[*ax.get_legend_handles_labels()[0], later])
    ax.set(xlabel=wording.with_unit("distance", fit["binned_distance"]), xlim=0, ylim=(0, 1))
    ax.set_ylabel("chance of passing the level too")
    return "At another site"


def _by_lag(ax: Axes, fit: xr.Dataset) -> str:
    own = fit.isel(distance_class=0, lag=slice(1, None))
    is_daily = float(own["lag"][0]) >= 24
    lags = own["lag"] / (24 if is_daily else 1)
    for level, colour in enumerate(colours.CATEGORIES[:2]):
        _draw_chi(ax, lags, own.isel(rain=level), colour)
    ax.set(xlabel=f"{'days' if is_daily else 'hours'} later", xlim=0, ylim=(0, 1))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return "At the same site, later"


def _shares(ax: Axes, fit: xr.Dataset) -> str:
    shares = fit["share"].isel(rain=1).where(fit["in_record"]).transpose("part", ...).values
    bottoms = np.cumsum(shares, axis=0) - shares
    for part, share, bottom, colour in zip(
        PARTS, shares, bottoms, colours.CATEGORIES[2:], strict=False
    ):
        ax.bar(np.arange(1, 13), share, bottom=bottom, color=colour, label=part)
    ax.set_xticks(np.arange(1, 13), _MONTH_LETTERS)
    ax.set(ylabel="share of the variance", ylim=(0, 1), xlim=(0.4, 12.6))
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=4, columnspacing=0.8)
    return "What makes heavy rain"


def _beside_record(ax: Axes, x: Any, table: xr.Dataset, name: str, colour: str) -> None:
    simulated = [table[f"simulated_{name}{end}"] for end in ("", "_lowest", "_highest")]
    band(ax, x, *simulated[1:], color=colour)
    ax.plot(x, simulated[0], color=colour, gid="series")
    ax.plot(x, table[f"observed_{name}"], "o", color=colour, markersize=4, gid="record")


def _levels(ax: Axes, table: xr.Dataset) -> None:
    periods, keys = table["return_period"].values, []
    for place, colour in zip(range(table.sizes["window"]), colours.CATEGORIES, strict=False):
        sums = table.isel(window=place)
        _beside_record(ax, periods, sums, "level", colour)
        keys.append(Line2D([], [], color=colour, label=wording.duration(float(sums["window"]))))
    ax.set(xscale="log", xlabel="return period (years)", ylabel="rain (mm)", ylim=0)
    ax.set_xticks(periods)
    plain_log_ticks(ax.xaxis)
    legend(ax, handles=keys, loc="upper left", ncols=2, columnspacing=0.8, handlelength=1.2)


def _site_levels(ax: Axes, check: xr.Dataset) -> str:
    _levels(ax, check.isel(over=0))
    return "Sums at the typical site"


def _area_levels(ax: Axes, check: xr.Dataset) -> str:
    _levels(ax, check.isel(over=-1))
    return "Sums of means of ten sites"


def _monthly_means(ax: Axes, check: xr.Dataset) -> str:
    _beside_record(ax, check["calendar_month"], check, "monthly_mean", colours.DATA)
    # A month without neighbours, such as a winter record's December, makes no line.
    known = np.pad(check["simulated_monthly_mean"].notnull().values, 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        lone = check.isel(calendar_month=alone)
        months, ends = lone["calendar_month"], ("_lowest", "_highest")
        lowest, highest = (lone[f"simulated_monthly_mean{end}"] for end in ends)
        ax.vlines(months, lowest, highest, color=colours.DATA, alpha=0.2, linewidth=10)
        ax.plot(months, lone["simulated_monthly_mean"], "_", color=colours.DATA, markersize=10)
    ax.set_xticks(np.arange(1, 13), _MONTH_LETTERS)
    ax.set(ylabel="rain (mm a day)", ylim=0)
    return "Monthly means over the sites"


def _scores(ax: Axes, check: xr.Dataset) -> str:
    names = [wording.as_text(name) for name in check["check"].values]
    rows, best = np.arange(len(names)), np.array([CHECKS[name].best for name in names])
    score, lowest, highest = (
        100 * (check[f"score{end}"].values - best) for end in ("", "_lowest", "_highest")
    )
    ax.barh(rows, highest - lowest, left=lowest, color="0.85", height=0.6)
    passed = check["passed"].values > 0
    ax.plot(score[passed], rows[passed], "o", color=colours.DATA, gid="passed")
    ax.plot(score[~passed], rows[~passed], "X", color=colours.MODEL, gid="missed")
    ax.axvline(0, color="0.3", linewidth=1)
    ax.use_sticky_edges = False
    ax.set_yticks(rows, [wording.no_math(name).replace("_", " ") for name in names], size="small")
    ax.set(xlabel="error of the series (%)", ylim=(len(rows) - 0.5, -0.5))
    keys = [
        Patch(color="0.85", label="a true model"),
        Line2D([], [], color=colours.DATA, marker="o", ls="none", label="passed"),
        Line2D([], [], color=colours.MODEL, marker="X", ls="none", label="missed"),
    ]
    legend(ax, handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)
    return "Every check"
