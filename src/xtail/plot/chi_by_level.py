"""How dependence changes as events get rarer, observed and under fitted models."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from xtail._upstream import computed_here
from xtail.base.arrays import Floats
from xtail.errors import XtailError, call, option
from xtail.plot import colours
from xtail.plot.panels import (
    Layout,
    Panel,
    choose,
    label_edges,
    legend,
)
from xtail.results.fitted import FITS, ModelArgument, read_fit
from xtail.results.gis import along_pair
from xtail.results.settings import read_settings
from xtail.summaries import wording

_MOST_CLASSES = 5
_MOST_PAIRS = 1000
_LINE_STYLES = ("-", "--", ":", "-.")
_SYMBOLS = {"chi": "χ(u)", "chi_log": "χ(u), log form", "chi_bar": r"$\bar\chi$(u)", "eta": "η(u)"}
_LEVELS = (0.01, 0.1, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999, 0.99999)


def chi(
    result: xr.Dataset,
    name: str = "chi",
    *,
    fits: xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset] = (),
    model: ModelArgument = None,
    ax: Axes | Sequence[Axes] | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot observed χ(u) against the level u, for up to five distance classes, beside models.

    Points that keep falling as u nears 1 show dependence that fades as events get rarer.

    Parameters
    ----------
    result : xarray.Dataset
        What `compare` or `chi` returned. A result by pair gets a line for each of up to 1,000
        pairs, spread over all distances.
    name : {"chi", "chi_log", "chi_bar", "eta"}
        The statistic. A comparison holds only "chi".
    fits : xarray.Dataset, or a sequence or mapping of them, optional
        Results of `fit_spatial` or `fit_risk`, drawn as lines. A mapping's keys name
        them. An anisotropic fit is averaged over directions.
    model : SpatialModel, optional
        Your own model, if one of the fits is of it.
    ax, col, row, col_wrap, figsize
        As in `xtail.plot.map`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    settings = read_settings(result, ("chi", "compare"), call("plot.chi"))
    held = {"chi": "observed_chi"} if "observed_chi" in result else {key: key for key in _SYMBOLS}
    name = choose(name, [key for key in held if held[key] in result], "statistic")
    result = _with_dims(result)
    observed = result[held[name]].sortby("u")
    by_pair = "pair" in observed.dims
    named = _named(fits)
    if by_pair and named:
        raise XtailError(
            f"Fits are drawn through distance classes. Call chi with {option('distance_bins')}."
        )
    models = {label: _implied(fit, result, settings, name, model) for label, fit in named.items()}
    if "model_chi" in result:
        candidates = result["model_chi"].transpose("candidate", ...)
        models = {
            wording.no_math(wording.model_name(settings, one["candidate"].item())): one
            for one in candidates
        } | models

    layout = Layout(ax, col, row, col_wrap, figsize)
    others = [dim for dim in observed.dims if dim not in ("pair", "distance", "u")]
    panels = layout.arrange(observed, others, (6.2, 4.0))
    if by_pair:
        _draw_pairs(panels, observed)
    else:
        _draw_classes(panels, result, observed, models, own_figure=ax is None)
    for panel in panels:
        _level_axis(panel.ax, observed["u"].values)
        if ax is None and panel is not panels[0]:
            panel.ax.sharey(panels[0].ax)
    panels[0].ax.autoscale(axis="y")
    label_edges(panels, "quantile level u (rarer →)", _SYMBOLS[name], name)
    title = "Dependence as events get rarer"
    if "verdict" in result.coords and not result["verdict"].ndim:
        title += (
            f"\nverdict: {wording.no_math(wording.model_name(settings, result['verdict'].item()))}"
        )
    layout.entitle(panels, title)
    return panels[0].ax


def _with_dims(result: xr.Dataset) -> xr.Dataset:
    """Restore the dimensions that selecting one level, class, pair or candidate took away."""
    dims = ["u", "distance", "candidate"] if "model_chi" in result else ["u", "distance"]
    if "site_a" in result.coords:
        result, dims = along_pair(result), ["u"]
    for dim in dims:
        if dim not in result.dims:
            names = ["model_chi"] if dim == "candidate" else list(result.data_vars)
            result = result.assign({key: result[key].expand_dims(dim) for key in names})
    return result


def _named(fits: Any) -> dict[str, xr.Dataset]:
    if isinstance(fits, Mapping) and not isinstance(fits, xr.Dataset):
        return {wording.no_math(label): fit for label, fit in fits.items()}
    named: dict[str, xr.Dataset] = {}
    alone = isinstance(fits, xr.Dataset) or not isinstance(fits, Iterable)
    for number, fit in enumerate([fits] if alone else fits, start=1):
        label = wording.no_math(
            wording.model_name(read_settings(fit, ("fit_spatial", "fit_risk"), "fits="))
        )
        named[f"{label} (fit {number})" if label in named else label] = fit
    return named


def _implied(
    fit: xr.Dataset, result: xr.Dataset, settings: dict[str, Any], name: str, given_model: Any
) -> xr.DataArray:
    """The statistic that a fitted process has at the result's distances and levels."""
    fitted = read_fit(fit, "fits=", FITS)
    if fitted.settings["distance_unit"] != settings["distance_unit"]:
        raise XtailError(
            f"The fit's distances are in {fitted.settings['distance_unit']}, and the observed "
            f"ones in {settings['distance_unit']}. Use one {option('metric')} for both."
        )
    if lacking := [dim for dim in fitted.sizes if dim not in result.dims]:
        raise XtailError(
            f"The fit has the dimension {lacking[0]!r}, and the observed values do not. "
            f"Select one fit, or use the same {option('by=')} for both."
        )
    matches = getattr(given_model, "name", None) == fitted.settings["model"]
    model = fitted.model(given_model if matches and not fitted.is_built_in else None)

    by_number = {
        int(np.ravel_multi_index(group.index, fitted.shape)): group for group in fitted.groups()
    }

    def joint(distances: Floats, u: float, number: int) -> Floats:
        distances = np.asarray(distances)
        both, known = np.full(distances.shape, np.nan), np.isfinite(distances)
        if number in by_number:
            both[known] = by_number[number].both_exceed(model, distances[known], 1 - u)
        return both

    u = result["u"]
    labels = {dim: fit[dim].variable for dim in fitted.sizes if dim in fit.indexes}
    numbers = np.arange(math.prod(fitted.shape)).reshape(fitted.shape)
    groups = xr.DataArray(numbers, labels, list(fitted.sizes))
    distance = computed_here(result["binned_distance"])
    along = [dim for dim in distance.dims if dim == "distance"]
    both = xr.apply_ufunc(
        joint,
        distance,
        u,
        groups,
        input_core_dims=[along, [], []],
        output_core_dims=[along],
        vectorize=True,
        join="left",
    )
    eta = np.log(1 - u) / np.log(both)
    statistics: dict[str, xr.DataArray] = {
        "chi": both / (1 - u),
        "chi_log": 2 - np.log(2 * u - 1 + both) / np.log(u),
        "chi_bar": 2 * eta - 1,
        "eta": eta,
    }
    return statistics[name]


def _draw_classes(
    panels: list[Panel],
    result: xr.Dataset,
    observed: xr.DataArray,
    models: dict[str, xr.DataArray],
    own_figure: bool,
) -> None:
    others = [dim for dim in observed.dims if dim != "distance"]
    filled = np.flatnonzero(observed.notnull().any(others).values)
    if len(filled) > _MOST_CLASSES:
        # Dependence changes fastest at short distances, so more classes are taken there.
        spread = np.linspace(0, 1, _MOST_CLASSES) ** 2 * (len(filled) - _MOST_CLASSES)
        filled = filled[spread.round().astype(int) + np.arange(_MOST_CLASSES)]
    styles = dict(zip(models, itertools.cycle(_LINE_STYLES)))
    handles = []
    for place, colour, marker in zip(filled, colours.shades(len(filled)), "os^Dv", strict=False):
        points: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4.5}
        points["linestyle"] = "none" if models else "-"
        low, high = (
            result[f"distance_{end}"].isel(distance=place, missing_dims="ignore")
            for end in ("from", "to")
        )
        span = f"{wording.plot_number(float(low))}–{wording.plot_quantity(high)}"
        handles.append(Line2D([], [], label=f"observed, {span}", **points))
        for panel in panels:
            where = {**panel.selection, "distance": place}
            panel.ax.plot(observed["u"], observed.isel(where), gid="observed", zorder=3, **points)
            for label, values in models.items():
                line = values.isel(where).sortby("u")
                panel.ax.plot(line["u"], line, styles[label], color=colour, lw=1.3, gid=label)
    handles += [Line2D([], [], color="0.3", ls=style, label=key) for key, style in styles.items()]
    legend(panels[0].ax, handles=handles, outside="right" if own_figure else None, loc="best")


def _draw_pairs(panels: list[Panel], observed: xr.DataArray) -> None:
    order = np.argsort(observed["distance"].values)
    step = max(1, math.ceil(len(order) / _MOST_PAIRS))
    chosen = computed_here(observed.isel(pair=np.sort(order[::step])))
    chosen = chosen.sortby("distance", ascending=False)
    norm = Normalize(0, float(chosen["distance"].max()))
    for panel in panels:
        values = chosen.isel(panel.selection).transpose("pair", "u").values
        points = np.dstack(np.broadcast_arrays(chosen["u"].values, values))
        lines = LineCollection(list(points), norm=norm, linewidth=0.6, gid="observed")
        lines.set_array(chosen["distance"].values)
        panel.ax.add_collection(lines)
    label = wording.with_unit("distance", chosen["distance"])
    panels[0].ax.figure.colorbar(lines, ax=[panel.ax for panel in panels], label=label)


def _level_axis(ax: Axes, u: Any) -> None:
    """Spread out the levels near 1."""
    ax.set_xscale("logit")
    ticks = [level for level in _LEVELS if u.min() <= level <= u.max()]
    ax.set_xticks(ticks if len(ticks) > 2 else u[:: max(1, len(u) // 5)])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda level, _: f"{level:.4g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    odds = u / (1 - u)
    limits = np.array([odds.min() / 1.15, odds.max() * 1.15])
    ax.set_xlim(*limits / (1 + limits))
