"""Dependence against distance: the pairs' estimates, and the fitted curve through them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from xtail.core.arrays import Array, Floats
from xtail.core.flags import FitFlag
from xtail.errors import XtailError
from xtail.plot import colours, wording
from xtail.plot.by_distance import as_eta, class_means, is_eta_of_theta
from xtail.plot.overlaid_curves import draw_several
from xtail.plot.panels import Layout, Panel, label_edges, share_axes
from xtail.plot.two_records import draw_records
from xtail.results.gis import along_pair
from xtail.results.settings import read_settings
from xtail.workflow.fitted import FITS, Fitted

MOST_POINTS = 3000

_CLASSES = 40
_INCHES = (5.4, 3.8)
_PAIR_STYLE: dict[str, Any] = {"color": "0.55", "alpha": 0.55, "linewidth": 0, "gid": "pairs"}
_MEAN_STYLE: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "none", "zorder": 3}
_GREYS = ListedColormap(np.linspace(0.95, 0.4, 64)[:, None] * np.ones(3))
_COMPASS = {0: "N–S", 45: "NE–SW", 90: "E–W", 135: "SE–NW"}


def curve(
    result: xr.Dataset | Sequence[xr.Dataset],
    name: str | None = None,
    *,
    labels: Sequence[object] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot the pairs' estimates against distance, with the fitted curve and its band.

    Up to 3,000 pairs are points. More are a density, shaded within each distance class. An
    anisotropic fit has a curve for each of four directions.

    Parameters
    ----------
    result : xarray.Dataset, or a list of them
        What `fit_spatial`, `fit_risk`, `stability` or `pairwise` returned. Of a `difference`,
        both records are drawn, with the band of their difference around the second. A list is
        drawn on the same axes, each result with its class means and curve in its own colour.
    name : str, optional
        Such as "eta". By default the parameter that was estimated for each pair.
    labels : sequence, optional
        The name of each result in the legend. By default its model and form.
    ax, col, row, col_wrap, figsize
        As in `xtail.plot.map`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    layout = Layout(ax, col, row, col_wrap, figsize)
    several = isinstance(result, list | tuple)
    results: Any = result if several else [result]
    if several or labels is not None:
        name, panels, title = draw_several(results, name, labels, layout)
    else:
        name, panels, title = _of_one(results[0], name, layout)
    if ax is None:
        share_axes(panels)
    for panel in panels:
        panel.ax.set_xlim(left=0)
    x_label = wording.with_unit("distance", results[0]["distance"])
    label_edges(panels, x_label, wording.symbol(name), name)
    layout.entitle(panels, title)
    return panels[0].ax


def _of_one(result: xr.Dataset, name: str | None, layout: Layout) -> tuple[str, list[Panel], str]:
    settings = read_settings(result, (*FITS, "pairwise", "difference"), "plot.curve")
    if result.attrs["xtail_kind"] == "pairwise":
        name, panels = _of_pairs(along_pair(result), name, layout)
        title, notes = "Estimates for pairs", [""] * len(panels)
    elif result.attrs["xtail_kind"] == "difference":
        name, panels, notes = draw_records(result, name, layout)
        title = f"Two records, at the level p = {float(result['p'].max()):.2g}"
    else:
        name, panels, notes = _of_fit(
            Fitted.of(result, "plot.curve", FITS).result, name, settings, layout
        )
        title = f"Fitted {wording.model_name(settings)} model ({settings['form']})"
        if name == "chi" and "fitted_p" in result:
            title += f", at p = {float(result['fitted_p'].max()):.2g}"
    _explain(panels, notes, name, own_figure=layout.ax is None)
    return name, panels, title


def _of_pairs(pairs: xr.Dataset, name: str | None, layout: Layout) -> tuple[str, list[Panel]]:
    estimates = [
        key
        for key, values in pairs.data_vars.items()
        if "pair" in values.dims and "rectangle" not in values.dims
    ]
    name = wording.choose(name, sorted(estimates, key=_rank), "estimate on pairs")
    if not pairs.sizes["pair"]:
        raise XtailError("This result holds no pair to plot. Select more pairs.")
    field = pairs[name].reset_coords(drop=True).to_dataset().assign(h=pairs["distance"].variable)
    field = field.compute()
    panels = layout.arrange(
        pairs[name], [dim for dim in pairs[name].dims if dim != "pair"], _INCHES
    )
    edges = np.linspace(0, float(field["h"].max()) or 1, _CLASSES + 1)
    for panel in panels:
        values = field[name].isel(panel.selection).values.astype(float)
        known = np.isfinite(values)
        distance, values = field["h"].values[known], values[known]
        if len(values) <= MOST_POINTS:
            panel.ax.scatter(distance, values, s=10, label="pairs", **_PAIR_STYLE)
        else:
            levels = np.histogram_bin_edges(values, 50)
            counts = np.histogram2d(distance, values, [edges, levels])[0]
            _density(panel.ax, edges, levels, counts)
        means = class_means(distance, values, edges)
        panel.ax.plot(*means, color=colours.DATA, label="class mean", gid="means", **_MEAN_STYLE)
    return name, panels


def _rank(name: Hashable) -> int:
    """Parameters come first, then eta, then the counts."""
    return (name == "eta") + 2 * (name in ("zeta", "n", "wet", "k", "m", "flag"))


def _of_fit(
    fit: xr.Dataset, name: str | None, settings: dict[str, Any], layout: Layout
) -> tuple[str, list[Panel], list[str]]:
    curves = [
        str(key).removeprefix("curve_")
        for key in fit.data_vars
        if str(key).startswith("curve_") and not str(key).endswith(("_lower", "_upper", "_se"))
    ]
    curves.sort(key=lambda key: f"binned_{key}" not in fit)
    name = wording.choose(name, curves, "fitted curve")
    estimated = curves[0]
    if name == "eta" and is_eta_of_theta(fit):
        fit, estimated = as_eta(fit), "eta"
    others = [dim for dim in fit[f"curve_{name}"].dims if dim != "distance"]
    panels = layout.arrange(fit, others, _INCHES)
    for panel in panels:
        one = fit.isel(panel.selection)
        # Joined fits have each other's distance classes too, with nothing in them.
        if "binned_pairs" in one and (filled := one["binned_pairs"].notnull().values).any():
            one = one.isel(distance=filled)
        if name == estimated and "histogram" in one:
            _histogram(panel.ax, one["histogram"].transpose("distance", "estimate"))
        if f"directional_curve_{name}" in one:
            _directions(panel.ax, one, name)
        else:
            _means_and_curve(panel.ax, one, name)
        _band(panel.ax, one, name)
    return (
        name,
        panels,
        [_parameters(fit.isel(p.selection), settings["parameters"]) for p in panels],
    )


def _explain(panels: list[Panel], notes: list[str], name: str, own_figure: bool) -> None:
    """Each panel's note in its empty corner; the key too, unless it can go under several."""
    handles: dict[str, Any] = {}
    for panel in panels:
        found, labels = panel.ax.get_legend_handles_labels()
        handles |= dict(zip(labels, found, strict=True))
    key = list(handles.values())
    if own_figure and len(panels) > 1:
        figure: Any = panels[0].ax.figure
        figure.legend(handles=key, loc="outside lower center", ncols=6, frameon=False)
        key = []
    corner: Any = {-1: "lower right", 1: "upper right", 0: "best"}[colours.strength(name)]
    for panel, note in zip(panels, notes, strict=True):
        if key or note:
            style = {"title_fontsize": "small", "fontsize": "small", "edgecolor": "none"}
            panel.ax.legend(handles=key, title=note, loc=corner, alignment="left", **style)
        key = []


def _edges(centres: Floats) -> Floats:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middles[:1], middles, 2 * centres[-1:] - middles[-1:]])


def _histogram(ax: Axes, histogram: xr.DataArray) -> None:
    distance, estimate = histogram["distance"].values, histogram["estimate"].values
    counts = np.nan_to_num(histogram.values)
    if counts.sum() > MOST_POINTS:
        _density(ax, _edges(distance), _edges(estimate), counts)
        return
    rows, columns = np.nonzero(counts)
    areas = np.minimum(8 * counts[rows, columns], 80)
    ax.scatter(distance[rows], estimate[columns], s=areas, label="pairs", **_PAIR_STYLE)


def _density(ax: Axes, distances: Floats, estimates: Floats, counts: Array) -> None:
    # Near pairs are few and matter most, so each distance class has its own darkest shade.
    # Estimates pile up on their bounds, which must not set it.
    darkest = np.maximum(counts[:, 1:-1].max(axis=1, keepdims=True), 0.2 * counts.max(1)[:, None])
    shade = np.ma.masked_equal(counts / np.maximum(darkest, 1), 0)
    used = np.flatnonzero(counts.any(axis=0))
    low, high = used[0], used[-1] + 1
    mesh = ax.pcolormesh(
        distances, estimates[low : high + 1], shade.T[low:high], cmap=_GREYS, vmin=0, vmax=1
    )
    mesh.set(gid="density", rasterized=True)
    mesh.sticky_edges.y.clear()
    ax.fill([], [], color="0.7", label="density of pairs")


def _means_and_curve(ax: Axes, fit: xr.Dataset, name: str) -> None:
    if f"binned_{name}" in fit:
        means = fit["binned_distance"], fit[f"binned_{name}"]
        ax.plot(*means, color=colours.DATA, label="class mean", gid="means", **_MEAN_STYLE)
    fitted = fit["distance"], fit[f"curve_{name}"]
    ax.plot(*fitted, color=colours.MODEL, linewidth=2, label="fit", gid="curve", zorder=2.9)


def _directions(ax: Axes, fit: xr.Dataset, name: str) -> None:
    for place, marker in zip(range(fit.sizes["direction"]), "os^D", strict=False):
        sector, colour = fit.isel(direction=place), colours.CATEGORIES[place]
        style: dict[str, Any] = _MEAN_STYLE | {"marker": marker, "markersize": 3.5, "color": colour}
        ax.plot(sector["distance"], sector[f"directional_binned_{name}"], gid="means", **style)
        fitted = sector["distance"], sector[f"directional_curve_{name}"]
        ax.plot(*fitted, color=colour, gid="curve")
        angle = float(sector["direction"])
        style |= {"linestyle": "-", "label": _COMPASS.get(round(angle), angle)}
        ax.plot([], [], **style)


def _band(ax: Axes, fit: xr.Dataset, name: str) -> None:
    lower, upper = (fit.get(f"curve_{name}_{side}") for side in ("lower", "upper"))
    if lower is None or upper is None or lower.isnull().all():
        return
    along = "direction" in fit.dims
    ax.fill_between(
        fit["distance"].values,
        lower.values,
        upper.values,
        color="0.2" if along else colours.MODEL,
        alpha=0.22,
        linewidth=0,
        label=f"{float(fit.get('confidence', 0.95)):.0%} band" + " along the bearing" * along,
        gid="band",
        zorder=2,
    )


def _parameters(fit: xr.Dataset, names: Sequence[str]) -> str:
    if any(fit[name].isnull() for name in names):
        return "not fitted"
    parts = [f"{wording.symbol(name)} = {wording.quantity(fit[name])}" for name in names]
    lines = [", ".join(parts[start : start + 2]) for start in range(0, len(parts), 2)]
    if reasons := [str(bit.name) for bit in FitFlag(int(fit.get("flag", 0)))]:
        lines.append(wording.flagged(reasons))
    return "\n".join(lines)
