"""Maps of fields and of pairs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.cm import ScalarMappable
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from xtail.base.arrays import Booleans, Floats
from xtail.errors import XtailError
from xtail.options import check_switch, suggestion
from xtail.plot import colours
from xtail.plot.basemap import Basemap, Shapes, cell_rings, pair_lines, site_points, view_of
from xtail.plot.colours import Colouring
from xtail.plot.footprint import footprint, is_rarity
from xtail.plot.panels import Layout, Panel
from xtail.plot.subject import Subject
from xtail.results.gis import pair_ends
from xtail.results.globe import wrap
from xtail.summaries import wording
from xtail.summaries.wording import selections

_INCHES = 5.6
_SIGNIFICANT = "significant, at a false discovery rate of 10%"
_COLOUR_KEYWORDS = [field.name for field in fields(Colouring)]

# Vector files with more shapes than this are slow to open.
_MOST_VECTORS = 5000
_NO_ESTIMATE = "0.85"
_CAUTION = "#D55E00"
_HATCH: dict[str, Any] = {
    "facecolor": "none",
    # A neutral grey shows on both ends of the scale, and tints neither.
    "edgecolor": "0.5",
    "linewidth": 0,
    "hatch": "///",
}
_STIPPLE: dict[str, Any] = _HATCH | {"edgecolor": "black", "hatch": "..."}
_DASHES = (0, (2, 2))

Style = dict[str, Any]


def map(
    result: xr.Dataset | xr.DataArray,
    name: str | None = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    figsize: tuple[float, float] | None = None,
    projection: Any = None,
    mark_flags: bool = True,
    add_colorbar: bool = True,
    cbar_kwargs: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Axes:
    """Map a field: cells for a grid, dots for stations, lines for pairs.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result with fields on its sites, such as that of `fit_spatial`, `return_level` or
        `difference`, or one of `pairwise`; one field of it; or the difference or ratio of two. Of
        more than 3,000 pairs, the shortest 3,000 are drawn.
    name : str, optional
        The variable. By default the result's main field, such as "eta" or "amount".
    ax : matplotlib.axes.Axes or sequence of them, optional
        Where to draw, one for each panel. Ordinary Axes get a map in degrees.
    col, row : str, optional
        The dimensions that panels run along. Up to two are placed unasked. Panels share one scale.
    col_wrap : int, optional
        Panels in a row.
    figsize : (float, float), optional
        Width and height in inches.
    projection : cartopy.crs.Projection, optional
        By default one that fits the sites.
    mark_flags : bool
        Hatch flagged cells, ring flagged stations and dash flagged pairs; and stipple the sites
        of a `difference` or a `compound` that are significant.
    add_colorbar, cbar_kwargs
        As in xarray.
    **keywords
        `cmap`, `vmin`, `vmax`, `norm`, `center`, `robust`, `levels` and `extend`, as in xarray.
        Others, such as `alpha`, go to Matplotlib's collection.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. Its `figure` holds the others.
    """
    return draw_map(
        result,
        name,
        Layout(ax, col, row, col_wrap, figsize),
        projection=projection,
        mark_flags=mark_flags,
        add_colorbar=add_colorbar,
        cbar_kwargs=cbar_kwargs,
        **keywords,
    )


def draw_map(
    result: xr.Dataset | xr.DataArray,
    name: str | None,
    layout: Layout,
    *,
    projection: Any = None,
    mark_flags: bool = True,
    add_colorbar: bool = True,
    cbar_kwargs: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Axes:
    """`map`, in a layout that may keep room for another plot."""
    for keyword, switch in (("mark_flags", mark_flags), ("add_colorbar", add_colorbar)):
        if switch is not None:
            check_switch(keyword, switch)
    if not isinstance(cbar_kwargs, Mapping | None):
        raise XtailError(f"cbar_kwargs must be a mapping of keywords, not {cbar_kwargs!r}.")
    if is_rarity(result):
        result, name, keywords = footprint(result, name, keywords)
    subject = Subject.of(result, name)
    # A lazy field with too many panels may be far too large to compute.
    layout.spread({dim: subject.field.sizes[dim] for dim in subject.other_dims})
    colouring = Colouring(**{key: keywords.pop(key) for key in _COLOUR_KEYWORDS if key in keywords})
    subject = subject.computed(colouring.center)
    scale, extend = colouring.scale(
        subject.name,
        subject.scaled_values(),
        neutral=subject.neutral,
        least_span=subject.least_span(),
    )
    scene = _Scene(subject, projection, next(iter(layout.given_axes()), None))
    style = {"cmap": scale.cmap, "norm": scale.norm, **_style(keywords, scene.dotted)}

    panels = layout.arrange(subject.field, subject.other_dims, scene.inches, **scene.subplot)
    scene.draw_background(panels)
    reasons: dict[str, None] = {}
    key: dict[str, Artist] = {}
    for panel in panels:
        flags = subject.flags(panel.selection) if mark_flags else {}
        reasons |= dict.fromkeys(reason for reason, where in flags.items() if where.any())
        sample = scene.draw(panel, list(flags.values()), style, len(panels))
        if mark_flags and (where := subject.significant(panel.selection)) is not None:
            text = _SIGNIFICANT if subject.result["significant"].any() else f"{_SIGNIFICANT}: none"
            key[text] = _stipple(panel.ax, scene.rings, scene.points, where)
    titled = [replace(one, label=one.label + subject.panel_note(one.selection)) for one in panels]
    layout.entitle(titled, subject.title())
    if reasons:
        key[wording.flag_names(reasons)] = sample
    if key:
        _explain_marks(panels, key, own_figure=layout.ax is None)
    if add_colorbar:
        _colour_bar(panels, subject, scale, {"extend": extend, **(cbar_kwargs or {})})
    return panels[0].ax


class _Scene:
    """The geometry that all panels share."""

    def __init__(self, subject: Subject, projection: Any, ax: Axes | None) -> None:
        grid = subject.grid
        self.subject = subject
        ends = pair_ends(grid, subject.result) if subject.dims == ("pair",) else None
        self.shown = _shown(subject) if ends is None else np.isin(np.arange(grid.size), ends)
        self.basemap = None
        if (lonlat := grid.positions("lon", "lat")) is not None:
            used = self.shown & np.isfinite(lonlat[0] + lonlat[1])
            self.basemap = Basemap.around(lonlat[0][used], lonlat[1][used], projection, ax)
        elif projection is not None or hasattr(ax, "projection"):
            raise XtailError(
                "This result has no longitude and latitude, so it cannot be projected. "
                "Draw it on ordinary Axes, with no projection."
            )
        self.points = site_points(grid, self.basemap)
        self.lines = None if ends is None else pair_lines(grid, ends, self.basemap)
        self.rings = cell_rings(grid, subject.result, self.basemap) if ends is None else None
        if self.rings is not None and _are_specks(self.rings.of(self.shown)):
            self.rings = None
        self.dotted = self.lines is None and self.rings is None

        outline = self.rings.of(self.shown) if self.rings else self.lines
        extent = self.points[self.shown]
        if outline is not None:
            extent = np.concatenate([extent, outline.points])
        if np.isnan(extent).any(axis=1).all():
            raise XtailError("No site is visible in this projection. Centre it on the sites.")
        smallest = self.basemap.width / 200 if self.basemap else 1.0
        self.view = view_of(extent, 0.03 if self.rings else 0.07, smallest)
        if self.basemap is not None:
            self.view = self.basemap.fit(self.view)

    @property
    def inches(self) -> tuple[float, float]:
        shape = np.sqrt((self.view[1] - self.view[0]) / (self.view[3] - self.view[2]))
        return _INCHES * max(shape, 0.85), _INCHES / shape

    @property
    def subplot(self) -> dict[str, Any]:
        return {"projection": self.basemap.projection} if self.basemap else {}

    def draw_background(self, panels: list[Panel]) -> None:
        for panel in panels:
            panel.ax.set(xlim=self.view[:2], ylim=self.view[2:])
        if self.basemap is not None:
            self.basemap.draw(panels, self.view)
            return
        grid = self.subject.grid
        axes = [grid.frame[grid.name(role)] for role in ("x", "y")]
        x, y = (wording.with_unit(wording.no_math(axis.name), axis) for axis in axes)
        for panel in panels:
            panel.ax.set(aspect="equal", xlabel=x if panel.lowest else "")
            panel.ax.set_ylabel(y if panel.leftmost else "")

    def draw(
        self, panel: Panel, flags: list[Booleans], style: dict[str, Any], n_panels: int
    ) -> Artist:
        values = self.subject.values(panel.selection)
        flagged = np.any([np.zeros(len(values), dtype=bool), *flags], axis=0)
        if (place := self.subject.reference()) is not None:
            _star(panel.ax, self.points[place])
            flagged[place] = False
            if self.dotted:
                values[place] = np.nan
        elif between := self.subject.reference_place:
            x, y = np.reshape(between["position"], (2, 1))
            if self.basemap is not None:
                x, y = self.basemap.project(wrap(x, self.basemap.centre), y).T
            _star(panel.ax, np.append(x, y))
        if self.lines is not None:
            panel.ax.plot(*self.points[self.shown].T, ".", color="0.15", markersize=4, zorder=3)
            strength = colours.strength(self.subject.name)
            return _lines(panel.ax, self.lines, values, flagged, style, strength)
        if self.rings is not None:
            return _cells(panel.ax, self.rings, values, flagged, style)
        area = np.clip(12_000 / self.shown.sum(), 3, 110) / np.sqrt(n_panels)
        return _dots(panel.ax, self.points, values, flagged, style, float(area))


def _are_specks(rings: Shapes) -> bool:
    """Whether cells would be lost on the page, as those of a grid thinned with its bounds are."""
    if not len(rings.owners):
        return True
    inked = sum(np.ptp(batch, axis=1).prod(axis=1).sum() for batch, _ in rings.batches)
    return bool(inked < 0.002 * np.ptp(rings.points, axis=0).prod())


def _shown(subject: Subject) -> Booleans:
    """The sites that the map must hold: a catchment, and not the continent it was cut from."""
    shown = np.zeros(subject.grid.size, dtype=bool)
    for selection in selections(subject.field, subject.other_dims):
        shown |= np.any(
            [~np.isnan(subject.values(selection)), *subject.flags(selection).values()], 0
        )
    if (place := subject.reference()) is not None:
        shown[place] = True
    return shown if shown.any() else ~shown


def _style(keywords: Mapping[str, Any], dotted: bool) -> dict[str, Any]:
    """Matplotlib's keywords under their full names, so that they replace the defaults."""
    style = normalize_kwargs(dict(keywords), Collection)
    for key in style:
        if not hasattr(PathCollection, f"set_{key}") and not (dotted and key in ("s", "marker")):
            known = [*_COLOUR_KEYWORDS, *(map.__kwdefaults__ or {})]
            raise XtailError(
                f"{key!r} is not an option of this map.{suggestion(key, known)} "
                f"The options are {', '.join(known)}, and those of Matplotlib's collections."
            )
    return style


def _explain_marks(panels: list[Panel], key: Mapping[str, Artist], own_figure: bool) -> None:
    figure, entries = panels[0].ax.figure, (list(key.values()), list(key))
    if own_figure and isinstance(figure, Figure):
        figure.legend(*entries, loc="outside lower center", frameon=False, fontsize="small")
    else:
        panels[0].ax.legend(*entries, loc="lower left", fontsize="small")


def _colour_bar(
    panels: list[Panel], subject: Subject, scale: ScalarMappable, keywords: dict[str, Any]
) -> None:
    label = wording.with_unit(wording.symbol(subject.name), subject.field)
    if subject.comparison:
        label = subject.comparison.label(subject.name, subject.field)
    # The chance of an amount is high wherever the climate is wet, whatever the dependence.
    if not (subject.name == "probability" and subject.is_by_amount):
        label = colours.with_ends(label, subject.name)
    defaults: dict[str, Any] = {"label": label, "pad": 0.025, "aspect": 28}
    if "cax" not in keywords:
        defaults["ax"] = [panel.ax for panel in panels]
    is_ratio = subject.neutral == 1 and isinstance(scale.norm, LogNorm)
    if is_ratio:
        defaults |= {"ticks": np.geomspace(*scale.get_clim(), 5), "format": "{x:.3g}"}
    bar = panels[0].ax.figure.colorbar(scale, **defaults | keywords)
    if is_ratio:
        bar.minorticks_off()


def _cells(ax: Axes, rings: Shapes, values: Floats, flagged: Booleans, style: Style) -> Artist:
    """Draw cells, and return the legend's sample of a flagged one."""
    known = rings.of(~np.isnan(values))
    many = len(known.owners) > _MOST_VECTORS
    # Smoothed cells need an edge of their own colour, or the background shows between them.
    defaults: Style = {"antialiased": not many, "linewidth": 0 if many else 0.4}
    defaults |= {"edgecolor": "face", "rasterized": many, "zorder": 2}
    filled = PolyCollection(known.each, gid="field", **defaults | style)
    filled.set_array(_drawable(values[known.owners], style))
    ax.add_collection(filled, autolim=False)
    return _hatched(ax, rings.of(flagged), _HATCH, "flagged")


def _stipple(ax: Axes, rings: Shapes | None, points: Floats, where: Booleans) -> Artist:
    """Dot cells, or else stations, and return the legend's sample."""
    if rings is not None:
        return _hatched(ax, rings.of(where), _STIPPLE, "significant")
    dot: Style = {"marker": "o", "linestyle": "none", "mfc": "black", "mec": "white", "mew": 0.6}
    if where.any():
        size = float(np.clip(50 / np.sqrt(len(points)), 1.2, 4.5))
        ax.plot(*points[where].T, markersize=size, gid="significant", zorder=3.2, **dot)
    return Line2D([], [], markersize=5, **dot)


def _hatched(ax: Axes, marked: Shapes, pattern: Style, gid: str) -> Artist:
    if len(marked.owners):
        paths = [Path.make_compound_path_from_polys(batch) for batch, _ in marked.batches]
        outline = Path.make_compound_path(*paths)
        with mpl.rc_context({"hatch.linewidth": 0.6}):
            patch = PathPatch(outline, gid=gid, zorder=2.1, **pattern)
        patch.set_rasterized(len(marked.owners) > _MOST_VECTORS)
        patch.set_in_layout(False)
        ax.add_artist(patch)
    return Patch(**pattern)


def _dots(
    ax: Axes, points: Floats, values: Floats, flagged: Booleans, style: Style, area: float
) -> Artist:
    """Draw stations, and return the legend's sample of a flagged one."""
    known = ~np.isnan(values)
    defaults: Style = {"s": area, "edgecolor": "0.15", "linewidth": 0.5 * (area > 12), "zorder": 3}
    defaults["rasterized"] = len(points) > _MOST_VECTORS
    style = defaults | style
    x, y = points.T
    ax.scatter(x[known], y[known], c=_drawable(values[known], style), gid="field", **style)
    if not known.all():
        ax.scatter(x[~known], y[~known], s=area / 4, c=_NO_ESTIMATE, ec="0.5", lw=0.4, zorder=2.8)
    ring: Style = {"marker": "o", "linestyle": "none", "mfc": "none", "mec": _CAUTION, "mew": 1.2}
    if flagged.any():
        size = 1.6 * np.sqrt(area)
        ax.plot(*points[flagged].T, markersize=size, gid="flagged", zorder=3.1, **ring)
    return Line2D([], [], markersize=9, **ring)


def _lines(
    ax: Axes, shapes: Shapes, values: Floats, flagged: Booleans, style: Style, strength: int
) -> Artist:
    """Draw pairs, the strongest on top, and return the legend's sample of a flagged one."""
    known = shapes.of(~np.isnan(values))
    order = np.argsort((strength or 1) * values[known.owners])
    each, owners = known.each, known.owners[order]
    defaults: Style = {
        "linewidth": float(np.clip(25 / np.sqrt(len(values)), 0.6, 2)),
        "zorder": 2.6,
    }
    defaults["linestyle"] = [_DASHES if mark else "solid" for mark in flagged[owners]] or "solid"
    drawn = LineCollection([each[place] for place in order], gid="field", **defaults | style)
    drawn.set_array(_drawable(values[owners], style))
    ax.add_collection(drawn, autolim=False)
    return Line2D([], [], color="0.3", linestyle=_DASHES)


def _star(ax: Axes, point: Floats) -> None:
    ax.plot(*point, marker="*", ms=15, mfc="white", mec="black", mew=0.8, gid="site", zorder=4)


def _drawable(values: Floats, style: Style) -> Floats:
    """An endless reach belongs off the top of the scale, where Matplotlib would leave it blank."""
    norm = style["norm"]
    return np.nan_to_num(values, posinf=2 * norm.vmax - norm.vmin, neginf=2 * norm.vmin - norm.vmax)
