"""Amounts against return periods: a fit's, beside the storms of its record."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xtail.base.arrays import Floats, Integers
from xtail.errors import XtailError, call, either, option
from xtail.plot import colours
from xtail.plot.panels import Layout, Panel, band, legend, tidy
from xtail.record.record import Data
from xtail.results.covariate import COVARIATE
from xtail.results.fitted import RiskFit, read_risk_fit
from xtail.results.fitted.growth import fit_at
from xtail.results.places.with_places import with_places
from xtail.risk.areal import areal
from xtail.risk.catchments import Catchments
from xtail.risk.design.record_storms import Storms, record_storms
from xtail.risk.return_level import return_level
from xtail.summaries import facts, wording
from xtail.summaries.depths import depth_basis
from xtail.summaries.reading import Reading
from xtail.summaries.wording import Selection, selections

_TICKS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000])
_LEAST_REACH = 100
_POINTS = 15
_INCHES = (5.6, 4.0)


def frequency(
    fit: xr.Dataset,
    data: Data | None = None,
    var: Hashable | None = None,
    *,
    site: Mapping[str, Any] | None = None,
    catchment: Any = None,
    at: float | None = None,
    covariate: Any = None,
    units: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot the amount against the return period, with its 95% band and the record's own storms.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk` returned. Each duration gets a line, and each season or member a panel.
    data, var : optional
        The record that was fitted, or other years at the same sites. Its storms are drawn at the
        return periods of their ranks. Without it there are only the lines.
    site : mapping, optional
        As in `return_level`. Between gauges, the storms are those of the nearest one.
    catchment : polygon, GeoDataFrame or DataArray, optional
        In place of `site`: one catchment, as in `areal`. The storms are the mean of its gauges or
        cells.
    at : float, optional
        For a fit with a covariate, one value of it; by default that of the record's last year. The
        storms are scaled to it.
    covariate, units : optional
        As in `validate`.
    ax, figsize
        As in `xtail.plot.map`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    if at is not None and np.ndim(at):
        raise XtailError(
            f"Here {option('at')} takes one value, which the storms are scaled to. To compare "
            f"several, plot what {call('return_level')} gives for them."
        )
    fitted = read_risk_fit(fit_at(fit, at), call("plot.frequency"))
    if (site is None) == (catchment is None):
        raise XtailError(f"Pass exactly one of {option('site=')} and {option('catchment=')}.")
    longest = max(_LEAST_REACH, 2 * np.nanmax(fitted.by_group("n_years")))
    periods = np.geomspace(1, _TICKS[np.searchsorted(_TICKS[:-1], longest)], _POINTS)
    if site is not None:
        levels = return_level(fit, periods, sites=[site], at=at).isel(site=0)
        place = f"at {levels['site'].item()}"
        sites, weights, source = _nearest_record(fitted, site)
    else:
        basins = Catchments(catchment, fitted.grid, fitted.result)
        if len(basins) > 1:
            raise XtailError(
                f"{option('catchment=')} takes one catchment, and there are {len(basins)}. "
                + either("Select one, as in basins.iloc[[0]].", "Choose one with --catchment NAME.")
            )
        levels = areal(fit, catchment, return_period=periods, at=at)
        levels = levels.isel(catchment=0, missing_dims="ignore")
        place = "over the catchment" + ("" if basins.labels is None else f" {basins.labels[0]}")
        share = basins.share(0, _with_years(fitted))
        sites, weights = share.sites, share.weights
        source = f"storms in the mean of {wording.counted(len(sites), 'site')}"
    storms = (
        {} if data is None else record_storms(fitted, data, sites, weights, var, units, covariate)
    )
    if COVARIATE in fitted.settings:
        source += f", scaled to {wording.label(levels[COVARIATE])}"

    levels = levels.drop_vars(["site", "catchment"], errors="ignore")
    layout = Layout(ax, figsize=figsize)
    panels = layout.arrange(levels, [dim for dim in fitted.sizes if dim != "duration"], _INCHES)
    for panel in panels:
        for line, colour in _lines(levels):
            where = panel.selection | line
            _draw_levels(panel.ax, levels.isel(where), colour)
            if seen := storms.get(tuple(where[dim] for dim in fitted.sizes)):
                _draw_storms(panel.ax, seen, periods[0], colour)
    dots = Line2D([], [], linestyle="none", label=wording.no_math(source), **_dots("0.3"))
    _finish(layout, panels, levels, wording.no_math(f"Rain {place}"), [dots] if storms else [])
    return panels[0].ax


def design_curves(
    result: xr.Dataset,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Return levels at chosen sites: a panel for each, with a line for each duration."""
    if "return_period" not in result.dims:
        result = result.expand_dims("return_period")
    result = result.sortby("return_period")
    layout = Layout(ax, figsize=figsize)
    dims = [dim for dim in result["amount"].dims if dim not in ("duration", "return_period")]
    panels = layout.arrange(result, dims, _INCHES)
    for panel in panels:
        for line, colour in _lines(result):
            _draw_levels(panel.ax, result.isel(panel.selection | line), colour, marker="o")
    title = "Design rain"
    if "site" not in result.dims:
        title += f" at {wording.no_math(result['site'].item())}"
    _finish(layout, panels, result, title, [])
    return panels[0].ax


def _with_years(fitted: RiskFit) -> Integers:
    return np.unique(np.concatenate([group.with_years for group in fitted.groups()]))


def _nearest_record(fitted: RiskFit, site: Mapping[str, Any]) -> tuple[Integers, Floats, str]:
    placed = with_places(fitted, [site])
    found = placed.locate([site])
    if not placed.sites.places:
        return found, np.ones(1), "storms on record"
    gauges = _with_years(fitted)
    gaps = placed.space.distance(gauges, found)
    nearest = gauges[[gaps.argmin()]]
    away = f"{wording.number(gaps.min())} {fitted.space.unit_name} away"
    return nearest, np.ones(1), f"storms at {fitted.sites.names(nearest)[0]}, {away}"


def _lines(levels: xr.Dataset) -> list[tuple[Selection, Any]]:
    lines = selections(levels, ["duration"] if "duration" in levels.dims else [])
    return list(zip(lines, colours.for_lines(len(lines)), strict=True))


def _draw_levels(ax: Axes, one: xr.Dataset, colour: Any, marker: str = "") -> None:
    years, label = one["return_period"].values, facts.rain(Reading(one, {}))
    ax.plot(years, one["amount"], color=colour, marker=marker, ms=4, label=label, gid="amount")
    lower, upper = one["amount_lower"].values, one["amount_upper"].values
    joined = len(years) > 1
    band(ax, years, lower, upper, joined=joined, color=colour, alpha=0.15 if joined else 1)


def _dots(colour: Any) -> dict[str, Any]:
    return {"marker": "o", "markersize": 3.5, "color": colour, "mec": "white", "mew": 0.3}


def _draw_storms(ax: Axes, storms: Storms, shortest: float, colour: Any) -> None:
    shown = storms.periods >= shortest
    years, amounts = storms.periods[shown], storms.amounts[shown]
    ax.plot(years, amounts, linestyle="none", gid="storms", zorder=3, **_dots(colour))


def _finish(
    layout: Layout, panels: list[Panel], levels: xr.Dataset, title: str, more: list[Line2D]
) -> None:
    years = levels["return_period"].values
    ticks = _TICKS[(years[0] * 0.999 <= _TICKS) & (years[-1] * 1.001 >= _TICKS)]
    ticks = years if len(years) <= len(ticks) + 1 or len(ticks) < 2 else ticks
    settings = json.loads(levels.attrs["xtail_settings"])
    annual = settings.get("annual")
    x_label = f"return period{' of annual maxima' if annual else ''} (years)"
    top = max(panel.ax.get_ylim()[1] for panel in panels)
    for panel in panels:
        panel.ax.set(xscale="log", ylim=(0, top), xlabel=x_label if panel.lowest else "")
        panel.ax.set_ylabel("rain (mm)" if panel.leftmost else "")
        panel.ax.set_xticks(ticks, [wording.plot_number(one) for one in ticks])
        panel.ax.minorticks_off()
        tidy(panel.ax)
    lines = panels[0].ax.get_legend_handles_labels()[0]
    legend(panels[0].ax, handles=[*lines[::-1], *more], loc="upper left")
    basis = wording.joined(depth_basis(settings), "95% intervals")
    if len(panels) > 1:
        layout.entitle(panels, f"{title}\n{basis}")
    else:
        panels[0].ax.set_title(f"{wording.joined(title, panels[0].label)}\n{basis}")
