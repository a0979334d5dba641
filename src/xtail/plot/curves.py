"""Dependence against distance, of one result or of several on the same axes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from xtail.base.arrays import Array, Floats
from xtail.base.flags import FitFlag
from xtail.errors import XtailError, call
from xtail.plot import colours
from xtail.plot.curve_sources import CurveData, Points, common_groups, common_name, log_axis_start
from xtail.plot.panels import Layout, Panel, band, choose, label_edges, labelled, plain_log_ticks
from xtail.results.fitted import FITS
from xtail.results.settings import read_settings
from xtail.summaries import wording

_INCHES = (5.4, 3.8)

_MOST_POINTS = 3000

_PAIR_STYLE: dict[str, Any] = {"color": "0.55", "alpha": 0.55, "linewidth": 0, "gid": "pairs"}
_GREYS = ListedColormap(np.linspace(0.95, 0.4, 64)[:, None] * np.ones(3))
_COMPASS = {0: "N–S", 45: "NE–SW", 90: "E–W", 135: "SE–NW"}
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvPX"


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
    """Plot the fitted curve and its band against distance, beside what the record shows.

    Up to 3,000 pairs are grey points, and more are a density. An anisotropic fit has a curve for
    each of four directions. On a domain much wider than the storms, distance is on a log scale.

    Parameters
    ----------
    result : xarray.Dataset, or a list of them
        What `fit_spatial`, `fit_risk`, `stability` or `pairwise` returned. Of a `difference`,
        both records are drawn, with the band of their difference around the second. A list is
        drawn on the same axes, each result with its dots and curve in its own colour.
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
    listed = isinstance(result, list | tuple)
    results: Any = result if listed else [result]
    if not results:
        raise XtailError(f"{call('plot.curve')} got an empty list. Pass one result or more.")
    overlaid = listed or labels is not None
    if not overlaid:
        read_settings(result, (*FITS, "pairwise", "difference"), call("plot.curve"))
    if not overlaid and results[0].attrs["xtail_kind"] == "difference":
        name, panels, notes = _draw_records(results[0], name, layout)
        _share_distances(panels, layout, None)
        _explain(panels, notes, name, own_figure=ax is None)
        title = f"Two records, at the level p = {float(results[0]['p'].max()):.2g}"
    else:
        sources = [CurveData.of(one, f"{call('plot.curve')} of several results") for one in results]
        name = common_name(sources, name)
        texts = _labels(sources, labels) if overlaid else None
        panels = _draw_sources(sources, name, texts, layout)
        title = _title(sources, name, overlaid)
    x_label = wording.with_unit("distance", results[0]["distance"])
    label_edges(panels, x_label, wording.symbol(name), name)
    layout.entitle(panels, title)
    return panels[0].ax


def _draw_sources(
    sources: Sequence[CurveData], name: str, labels: Sequence[str] | None, layout: Layout
) -> list[Panel]:
    """With `labels`, each source has one colour and a place in the key."""
    if labels is None:
        groups, dims = sources[0].result, sources[0].groups(name)
        styles = [Style()]
    else:
        groups = common_groups(sources, name)
        dims = list(groups.dims)
        styles = [Style.numbered(number) for number in range(len(sources))]
    panels = layout.arrange(groups, dims, _INCHES)
    drawn = []
    for panel in panels:
        for source, style in zip(sources, styles, strict=True):
            own = panel.selection
            if source.result is not groups:
                own = _matched(source, name, groups.isel(panel.selection))
            drawn.append((panel.ax, source.group(own), style))
    start = log_axis_start([group for _, group, _ in drawn], name)
    for ax, group, style in drawn:
        _draw_source(ax, replace(group, log_from=start), name, style)
    _share_distances(panels, layout, start)
    if labels is None:
        notes = [_parameters(sources[0].group(panel.selection)) for panel in panels]
        _explain(panels, notes, name, own_figure=layout.ax is None)
        return panels
    key = [style.key_entry(source) for source, style in zip(sources, styles, strict=True)]
    texts = list(labels)
    if any(line.get_gid() == "season" for line in panels[0].ax.lines):
        key.append(Line2D([], [], color="0.15", linestyle=":"))
        texts.append("seasons alone")
    box = panels[0].ax.legend(key, ["-"] * len(key), fontsize="small", edgecolor="none")
    # Set afterwards, as Matplotlib hides a label that starts with an underscore.
    for entry, text in zip(box.get_texts(), texts, strict=True):
        entry.set_text(text)
    return panels


def _share_distances(panels: Sequence[Panel], layout: Layout, log_from: float | None) -> None:
    if layout.ax is None:
        for panel in panels[1:]:
            panel.ax.sharex(panels[0].ax)
            panel.ax.sharey(panels[0].ax)
        panels[0].ax.autoscale()
    for panel in panels:
        if log_from is None:
            panel.ax.set_xlim(left=0)
        else:
            end = panel.ax.dataLim.x1 * 1.15
            panel.ax.set_xscale("log")
            panel.ax.set_xlim(log_from, end)
            steps = (1, 3) if end < 2000 * log_from else (1,)
            panel.ax.xaxis.set_major_locator(LogLocator(subs=steps))
            plain_log_ticks(panel.ax.xaxis)


def _matched(source: CurveData, name: str, chosen: xr.Dataset) -> dict[Hashable, int]:
    """Where a source has the labels of one panel."""
    return {
        dim: int((source.result[dim].values == chosen[dim].values).argmax())
        for dim in source.groups(name)
    }


def _title(sources: Sequence[CurveData], name: str, overlaid: bool) -> str:
    first = sources[0]
    if not any(source.is_fit for source in sources):
        title = "Class means" if overlaid else "Estimates for pairs"
    elif overlaid:
        title = "Fitted curves beside the record"
    else:
        model = wording.no_math(wording.model_name(first.settings))
        title = f"Fitted {model} model ({first.settings['form']})"
    levels = {f"{level:.2g}" for source in sources for level in source.levels(name)}
    if len(levels) == 1 and levels != {"0"}:
        title += f", at p = {levels.pop()}"
    return title


def _labels(sources: Sequence[CurveData], labels: Sequence[object] | None) -> list[str]:
    if labels is None:
        texts = [source.description for source in sources]
        if len(set(texts)) < len(texts):
            texts = [f"{number}: {text}" for number, text in enumerate(texts, 1)]
    else:
        listed = not isinstance(labels, str | bytes) and np.iterable(labels)
        texts = [wording.no_math(label) for label in labels] if listed else []
        if len(texts) != len(sources):
            raise XtailError(
                f"labels must list one label for each of the {len(sources)} results, not "
                f"{labels!r}."
            )
    return [
        f"{text}, along the bearing" if source.settings.get("anisotropy") is True else text
        for text, source in zip(texts, sources, strict=True)
    ]


def _explain(panels: list[Panel], notes: list[str], name: str, own_figure: bool) -> None:
    """Each panel's note in its empty corner; the key too, unless it can go under several."""
    key = list(labelled(*(panel.ax for panel in panels)).values())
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


def _parameters(source: CurveData) -> str:
    if not source.is_fit:
        return ""
    fit, names = source.result, source.settings["parameters"]
    if any(fit[name].isnull() for name in names):
        return "not fitted"
    parts = [f"{wording.symbol(name)} = {wording.plot_quantity(fit[name])}" for name in names]
    lines = [", ".join(parts[start : start + 2]) for start in range(0, len(parts), 2)]
    if reasons := [str(bit.name) for bit in FitFlag(int(fit.get("flag", 0)))]:
        lines.append(wording.flag_names(reasons))
    return "\n".join(lines)


@dataclass(frozen=True)
class Style:
    """By default that of a result which has its panel to itself."""

    dot_colour: str = colours.DATA
    line_colour: str = colours.MODEL
    marker: str = "o"
    dashes: Any = "-"
    alone: bool = True
    """Whether there is room for every pair, and for a curve in each direction."""

    @classmethod
    def numbered(cls, number: int) -> Self:
        """One colour for all the marks of one result among several."""
        turn, place = divmod(number, len(colours.CATEGORIES))
        colour, dashes = colours.CATEGORIES[place], _DASHES[turn % len(_DASHES)]
        return cls(colour, colour, _MARKERS[place], dashes, alone=False)

    @property
    def dots(self) -> dict[str, Any]:
        size = 4 if self.alone else 3.5
        return {"color": self.dot_colour, "marker": self.marker, "markersize": size, "zorder": 3}

    def key_entry(self, source: CurveData) -> Line2D:
        return Line2D([], [], linestyle=self.dashes if source.is_fit else "none", **self.dots)


def _draw_source(ax: Axes, source: CurveData, name: str, style: Style) -> None:
    """One group of one result."""
    if style.alone:
        _pairs(ax, source, name)
    directed = style.alone and source.estimated("directional_curve_", name) is not None
    if directed:
        _directions(ax, source, name)
    else:
        _dots(ax, source, name, style)
    if not source.is_fit:
        return
    curves = source.curve(name)
    if not directed:
        line: dict[str, Any] = {"color": style.line_colour, "ls": style.dashes, "linewidth": 2}
        curve = curves[""]
        ax.plot(curve.distance, curve.values, label="fit", gid="curve", zorder=2.9, **line)
    _curve_band(ax, source.result, curves, "0.2" if directed else style.line_colour)
    if style.alone and not directed and (whole := source.at_mean_covariate()):
        curve, line = whole.curve(name)[""], {"color": style.dot_colour, "ls": "--", "lw": 1}
        ax.plot(curve.distance, curve.values, label="fit, at the mean covariate", **line)
    season = source.season_alone(name)
    if season is not None:
        line = {"color": "0.15" if style.alone else style.line_colour, "ls": ":", "linewidth": 1.4}
        ax.plot(season.distance, season.values, label="seasons alone", gid="season", **line)


def _dots(ax: Axes, source: CurveData, name: str, style: Style) -> None:
    dots = source.dots(name)
    if dots is not None:
        label = "counted in the record" if source.is_counted(name) else "class mean"
        if "range_slope" in source.result:
            label = "counted in the whole record"
        ax.plot(dots.distance, dots.values, ls="none", label=label, gid="means", **style.dots)


def _directions(ax: Axes, source: CurveData, name: str) -> None:
    means = source.estimated("directional_binned_", name)
    curves = source.estimated("directional_curve_", name)
    distance = curves["distance"].values
    for place, angle in enumerate(curves["direction"].values):
        style = Style.numbered(place)
        ax.plot(distance, means.isel(direction=place), ls="none", gid="means", **style.dots)
        ax.plot(distance, curves.isel(direction=place), color=style.line_colour, gid="curve")
        ax.plot([], [], label=_COMPASS.get(round(angle), angle), **style.dots)


def _curve_band(ax: Axes, fit: xr.Dataset, curves: dict[str, Points], colour: str) -> None:
    lower, upper = curves.get("_lower"), curves.get("_upper")
    if lower is None or upper is None or np.isnan(lower.values).all():
        return
    label = f"{float(fit.get('confidence', 0.95)):.0%} band"
    if "direction" in fit.dims:
        label += " along the bearing"
    style: dict[str, Any] = {"color": colour, "alpha": 0.22, "zorder": 2}
    band(ax, lower.distance, lower.values, upper.values, label=label, **style)


def _pairs(ax: Axes, source: CurveData, name: str) -> None:
    if not source.is_fit:
        _each_pair(ax, source, name)
        return
    histogram = source.histogram(name)
    if histogram is None:
        return
    distance, estimate = histogram["distance"].values, histogram["estimate"].values
    counts = np.nan_to_num(histogram.values)
    if counts.sum() > _MOST_POINTS:
        _density(ax, _edges(distance), _edges(estimate), counts)
        return
    rows, columns = np.nonzero(counts)
    areas = np.minimum(8 * counts[rows, columns], 80)
    ax.scatter(distance[rows], estimate[columns], s=areas, label="pairs", **_PAIR_STYLE)


def _each_pair(ax: Axes, source: CurveData, name: str) -> None:
    pairs = source.pairs(name)
    if len(pairs.values) <= _MOST_POINTS:
        ax.scatter(pairs.distance, pairs.values, s=10, label="pairs", **_PAIR_STYLE)
        return
    distances, levels = source.class_edges(pairs), np.histogram_bin_edges(pairs.values, 50)
    counts = np.histogram2d(pairs.distance, pairs.values, [distances, levels])[0]
    _density(ax, distances, levels, counts)


def _edges(centres: Floats) -> Floats:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middles[:1], middles, 2 * centres[-1:] - middles[-1:]])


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


def _draw_records(
    result: xr.Dataset, name: str | None, layout: Layout
) -> tuple[str, list[Panel], list[str]]:
    """The variable drawn, the panels, and a note for each."""
    name = choose(name, [key for key in ("chi", "eta") if key in result], "curve")
    if result.sizes.get("record") != 2 or "distance" not in result.dims:
        raise XtailError(
            f"{call('plot.curve')} draws both records against distance. Select neither record nor "
            "distance."
        )
    others = [dim for dim in result[name].dims if dim not in ("record", "distance")]
    panels = layout.arrange(result, others, _INCHES)
    for panel in panels:
        one = result.isel(panel.selection)
        _two_records(panel.ax, one.isel(distance=one["binned_pairs"].values > 0), name)
    return name, panels, [_verdict(result.isel(panel.selection)) for panel in panels]


def _two_records(ax: Axes, result: xr.Dataset, name: str) -> None:
    distance = result["binned_distance"].values
    for place, label in enumerate(map(wording.no_math, wording.records(result))):
        colour, values = (colours.DATA, colours.MODEL)[place], result[name].isel(record=place)
        ax.plot(distance, values, color=colour, marker="os"[place], ms=4, label=label, gid="record")
    # Added to the first record, the band lies around the second.
    first = result[name].isel(record=0)
    lower, upper = (
        (first + result[f"{name}_difference_{end}"]).values for end in ("lower", "upper")
    )
    label = f"{float(result['confidence']):.0%} band of the difference"
    style: dict[str, Any] = {"color": colours.MODEL, "alpha": 0.2, "linewidth": 8}
    band(ax, distance, lower, upper, joined=len(distance) != 1, label=label, **style)


def _verdict(result: xr.Dataset) -> str:
    if np.isnan(chance := float(result["p_value"])):
        return "not tested"
    return "p-value under 0.001" if chance < 0.001 else f"p-value {chance:.2g}"
