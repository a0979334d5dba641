"""Estimates with their intervals, along a threshold, a return period or another dimension."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xtail.base.arrays import Array
from xtail.errors import XtailError, call
from xtail.plot import colours
from xtail.plot.arithmetic import comparison_in
from xtail.plot.panels import (
    Layout,
    band,
    choose,
    describe,
    labelled,
    legend,
    select_one,
    tidy,
)
from xtail.results.fitted import read_fit
from xtail.results.settings import read_settings
from xtail.summaries import wording
from xtail.summaries.depths import depth_basis
from xtail.summaries.wording import duration, selections

_FIRST_CHOICES = (
    *("joint_return_period", "probability", "eta", "chi", "observed_chi", "amount", "alpha"),
    *("c", "expected_over_observed"),
)
_ALONG = ("pair", "distance", "return_period", "amount", "p", "k", "m", "u", "covariate")
_ON_LOG_SCALES = ("joint_return_period", "probability", "return_period", "p")
_BENCHMARKS = {
    "_independent": ("independent sites", ":", "v"),
    "_no_fading": ("no fading", "-.", "D"),
    "_dependent": ("complete dependence", "--", "^"),
}
_MOST_LINES = 60
_MOST_NAMED, _MOST_ROWS = 12, 6

_THRESHOLDS = {"k": "exceedances at each site k", "m": "joint exceedances m"}

_MOST_SLICES = 4


def estimates(
    result: xr.Dataset,
    name: str | None = None,
    *,
    ax: Axes | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot one variable along its main dimension, with a line for each label of the others."""
    numbers = [key for key, values in result.items() if values.dtype.kind in "iuf"]
    first = [key for key in _FIRST_CHOICES if key in numbers and result[key].notnull().any()]
    name = choose(name, dict.fromkeys([*first, *numbers]), "number to plot")
    variable = result[name]
    along = next((dim for dim in (*_ALONG, *variable.dims) if dim in variable.dims), None)
    lines = selections(result, [dim for dim in variable.dims if dim != along])
    if len(lines) > _MOST_LINES:
        raise XtailError(
            f"That is too many lines: {len(lines):,}. Select some first, as in "
            f"{select_one(next(iter(lines[0])))}."
        )
    comparison = comparison_in(result, name)
    (panel,) = Layout(ax, figsize=figsize).axes(1, 1, (4.8, 3.4))
    if comparison:
        # The limits of two intervals do not subtract or divide to those of the comparison.
        result = result[[name]]
    for line, colour in zip(lines, colours.for_lines(len(lines)), strict=True):
        label = describe(result, line) if line else "estimate"
        _draw(panel, result.isel(line), name, along, colour, label)

    title = wording.heading(name)
    y_label = wording.with_unit(wording.symbol(name), variable)
    if comparison:
        title, y_label = comparison.title(name, variable), comparison.label(name, variable)
        panel.axhline(comparison.neutral, color="0.3", linewidth=1)
        reach = max(abs(limit - comparison.neutral) for limit in panel.get_ylim())
        panel.set_ylim(comparison.neutral - reach, comparison.neutral + reach)
    elif name in _ON_LOG_SCALES and (variable > 0).any():
        panel.set_yscale("log")
    panel.set_title(wording.joined(title, wording.no_math(wording.selected(result))), wrap=True)
    panel.set_ylabel(y_label)
    _label_axis(panel, result, along)
    entries = labelled(panel)
    if len(entries) > 1 and len(lines) <= _MOST_NAMED:
        legend(panel, handles=list(entries.values()))
    tidy(panel)
    return panel


def _axis(result: xr.Dataset, along: Hashable | None) -> xr.DataArray | None:
    """The numbers along which to draw; None where there are only labels."""
    if along is None:
        return None
    axis = result["distance"] if along == "pair" and "distance" in result else result[along]
    return axis if axis.dtype.kind in "iuf" and axis.ndim == 1 else None


def _draw(
    ax: Axes, one: xr.Dataset, name: str, along: Hashable | None, colour: Any, label: str
) -> None:
    axis = _axis(one, along)
    joined = axis is not None and along != "pair" and axis.size > 1
    if axis is None:
        order = [place[along] for place in selections(one, [along])] if along else [0]
        x = np.arange(len(order))
    else:
        order = list(np.argsort(axis.values))
        x = axis.values[order]
    if along is not None:
        one = one.isel({along: order})
    _series(ax, x, one, name, colour, label, joined=joined)
    style: dict[str, Any] = {"color": colour, "markersize": 4}
    for ending, (text, dashes, marker) in _BENCHMARKS.items():
        if name + ending in one:
            values = np.broadcast_to(one[name + ending].values, x.shape)
            shape = dashes if joined else marker
            ax.plot(x, values, shape, linewidth=1, mfc="white", label=text, gid=ending, **style)


def _series(
    ax: Axes, x: Array, one: xr.Dataset, name: str, colour: Any, label: str, *, joined: bool = True
) -> None:
    """Estimates and any intervals. One that is open above ends in an arrow, above the others."""
    values = np.atleast_1d(one[name].values)
    ax.plot(x, values, "o-" if joined else "o", color=colour, markersize=4, label=label, gid=name)
    if f"{name}_lower" not in one:
        return
    lower, upper = (np.atleast_1d(one[name + end].values) for end in ("_lower", "_upper"))
    is_open = np.isposinf(upper)
    known = np.concatenate([values, upper])
    top = 1.25 * known[np.isfinite(known)].max(initial=0)
    upper = np.where(is_open, top, upper)
    band(ax, x, lower, upper, color=colour, joined=joined)
    if is_open.any():
        ax.plot(x[is_open], upper[is_open], "^", color=colour, markersize=5, gid="open")


def _label_axis(ax: Axes, result: xr.Dataset, along: Hashable | None) -> None:
    axis = _axis(result, along)
    if axis is not None:
        name = wording.symbol(axis.name)
        if along == "covariate":
            name = wording.no_math(axis.attrs.get("long_name", name))
        ax.set_xlabel(wording.with_unit(name, axis))
        if along in _ON_LOG_SCALES:
            ax.set_xscale("log")
        return
    labels: Sequence[str] = []
    if along is not None:
        places = selections(result, [along])
        labels = [wording.no_math(wording.label(result[along][place[along]])) for place in places]
    ax.set_xticks(range(len(labels)), labels)


def stability(
    result: xr.Dataset,
    name: str | None = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot each fitted parameter against the threshold, k or m, with its interval.

    Parameters
    ----------
    result : xarray.Dataset
        What `stability` returned. Seasons or members get a line each.
    name : str, optional
        One parameter, or another number of each fit such as "level". By default every
        parameter that was not fixed has a panel.
    ax, figsize
        As in `xtail.plot.map`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    settings = read_settings(result, ("stability",), call("plot.stability"))
    along = "k" if "k" in result.dims else "m"
    if along not in result.dims:
        raise XtailError(
            f"{call('plot.stability')} draws along the thresholds, and one was selected. "
            "Pass them all."
        )
    result = read_fit(result, call("plot.stability")).result.sortby(along)
    parameters = settings["parameters"]
    names = [key for key in parameters if key not in (settings.get("fixed") or ())] or parameters
    fit_dims = result[parameters[0]].dims
    if name is not None:
        scalars = [key for key, values in result.items() if set(values.dims) == set(fit_dims)]
        names = [choose(name, scalars, f"number for each {along}")]
    groups = selections(result, [dim for dim in fit_dims if dim != along])
    columns = len(names) if len(names) <= 3 else math.ceil(len(names) / 2)
    axes = Layout(ax, figsize=figsize).axes(len(names), columns, (5.0, 3.6))
    for panel, key in zip(axes, names, strict=True):
        for group, colour in zip(groups, colours.for_lines(len(groups)), strict=True):
            one, label = result.isel(group), describe(result, group)
            _series(panel, one[along].values, one, key, colour, label)
        panel.set_xlabel(f"{_THRESHOLDS[along]} (← rarer)")
        panel.set_ylabel(wording.with_unit(wording.symbol(key), result[key]))
        tidy(panel)
    if describe(result, groups[0]):
        handles, side = axes[0].get_legend_handles_labels()[0], "right" if ax is None else None
        legend(axes[0], handles=handles, outside=side, loc="best", ncols=1 + len(groups) // 17)
    if ax is None:
        title = f"Stability of the {wording.no_math(wording.model_name(settings))} fit"
        if f"{names[0]}_lower" in result:
            title += f", with {float(result.get('confidence', xr.DataArray(0.95)).max()):.0%} bands"
        axes[0].figure.suptitle(title)
    return axes[0]


def areal(
    result: xr.Dataset,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot catchment rain and the areal reduction factor against return period, with 95% bands.

    Parameters
    ----------
    result : xarray.Dataset
        What `areal` returned. Each catchment, duration, season or member gets a line. Hollow
        points are extrapolated.
    ax, figsize
        As in `xtail.plot.map`. There are two panels.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    settings = read_settings(result, ("areal",), call("plot.areal"))
    if "return_period" not in result.dims:
        result = result.expand_dims("return_period")
    result = result.sortby("return_period")
    hours = np.unique(result.get("duration", settings["duration"]))
    sizes = {dim: n for dim, n in result["amount"].sizes.items() if dim != "return_period"}
    n_lines, rows = math.prod(sizes.values()), selections(result, [])
    if ax is None and n_lines > _MOST_NAMED:
        # Too many to name, unless each season or catchment has a row of its own.
        able = [dim for dim, n in sizes.items() if n_lines / _MOST_NAMED <= n <= _MOST_ROWS]
        rows = selections(result, sorted(able, key=lambda dim: dim == "duration")[:1])
    axes = Layout(ax, figsize=figsize).axes(2 * len(rows), 2, (5.6, 4.2))
    few = n_lines / len(rows) <= len(colours.CATEGORIES)
    for number, row in enumerate(rows):
        pair = axes[2 * number : 2 * number + 2]
        _catchment_lines(
            pair, result.isel(row, drop=True), hours, few, bool(settings.get("annual"))
        )
        pair[0].set_title(describe(result, row) if row else "", loc="left")
    if ax is None:
        bands = "with 95% intervals" if few else ""
        axes[0].figure.suptitle(wording.joined("Catchment rain", depth_basis(settings), bands))
    return axes[0]


def _catchment_lines(
    axes: Sequence[Axes], result: xr.Dataset, hours: Array, few: bool, annual: bool
) -> None:
    lines = selections(result, [dim for dim in result["amount"].dims if dim != "return_period"])
    years = result["return_period"].values
    for line, colour in zip(lines, colours.for_lines(len(lines)), strict=True):
        one, label = result.isel(line), describe(result, line) or "catchment"
        beyond = one["extrapolated"].values.astype(bool)
        axes[0].plot(years, one["point_amount"], "_--", color=colour, linewidth=1, gid="point")
        for panel, name in zip(axes, ("amount", "reduction_factor"), strict=True):
            panel.plot(years, one[name], "o-", color=colour, markersize=4, label=label, gid=name)
            panel.plot(
                years[beyond], one[name][beyond], "o", color=colour, mfc="white", markersize=4
            )
            lower, upper = (one[name + end].values for end in ("_lower", "_upper"))
            if len(years) == 1:
                band(panel, years, lower, upper, color=colour, joined=False)
            elif few:
                band(panel, years, lower, upper, color=colour, alpha=0.18)
    of_what = " of annual maxima" if annual else ""
    ticks = years[:: math.ceil(len(years) / 8)]
    for panel in axes:
        panel.set(xscale="log", xlabel=f"return period{of_what} (years)")
        panel.set_xticks(ticks, [wording.plot_number(one) for one in ticks])
        panel.minorticks_off()
        tidy(panel)
    within = f" in {duration(hours[0])}" if len(hours) == 1 and hours.dtype.kind in "iuf" else ""
    axes[0].set(ylabel=f"rain{within} (mm)", ylim=(0, None))
    top = max(1.0, np.nanmax(result["reduction_factor"].values, initial=1))
    axes[1].set(ylabel="areal reduction factor", ylim=(None, 1.01 * top))
    point = Line2D([], [], color="0.3", linestyle="--", linewidth=1, label="at a point")
    named = axes[0].get_legend_handles_labels()[0] if len(lines) <= _MOST_NAMED else []
    legend(axes[0], handles=[*named, point], loc="best")


def survival_tail_function(
    result: xr.Dataset, *, ax: Axes | None = None, figsize: tuple[float, float] | None = None
) -> Axes:
    """Plot the estimate of c(x, y) with its standard errors, against the fitted family's c.

    It is drawn along x, for up to four values of y. Select along `y` first to choose them.

    Parameters
    ----------
    result : xarray.Dataset
        What `xtail.survival_tail_function` returned.
    ax, figsize
        As in `xtail.plot.map`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    read_settings(result, ("survival_tail_function",), call("plot.survival_tail_function"))
    result = result.expand_dims([dim for dim in ("x", "y") if dim not in result.dims])
    result = result.sortby(["x", "y"])
    size = result.sizes["y"]
    shares = np.linspace(1, 0, min(size, _MOST_SLICES), endpoint=False)
    places = np.ceil(shares * size).astype(int) - 1
    (panel,) = Layout(ax, figsize=figsize).axes(1, 1, (4.8, 3.6))
    for place, colour, marker in zip(places, colours.shades(len(places)), "os^D", strict=False):
        along = result.isel(y=place)
        x, error = along["x"].values, along["c_se"].values if "c_se" in along else None
        label = f"y = {float(along['y']):.3g}"
        panel.errorbar(
            x, along["c"].values, error, fmt=marker, color=colour, ms=3.5, lw=0.9, label=label
        )
        if "c_fitted" in along:
            panel.plot(x, along["c_fitted"].values, color=colour, linewidth=1.3, gid="fitted")
    if "c_fitted" in result:
        panel.plot([], [], color="0.3", label="fitted family")
    heading = "estimate ± 1 standard error" if "c_se" in result else "estimate"
    legend(panel, title=heading, title_fontsize="small")
    panel.set(xlabel="x", ylabel="c(x, y)", title="Survival tail function")
    tidy(panel)
    return panel
