"""The picture that suits a result, which `result.tail.plot()` draws."""

import inspect
from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from xtail import plot
from xtail.errors import XtailError, call
from xtail.options import suggestion
from xtail.plot.arithmetic import comparison_in, comparison_of_settings
from xtail.plot.estimates import estimates
from xtail.plot.footprint import rarities
from xtail.plot.frequency import design_curves
from xtail.plot.maps import draw_map
from xtail.plot.panels import Layout, describe
from xtail.record.roles import SITE_INDEX
from xtail.results.fitted import read_fit
from xtail.results.gis import fields_on
from xtail.results.settings import read_settings
from xtail.summaries import wording
from xtail.summaries.wording import selections

_CHARTS: dict[str, Callable[..., Axes]] = {
    "fit_risk": plot.curve,
    "pairwise": plot.curve,
    "difference": plot.curve,
    "stability": plot.stability,
    "compare": plot.chi,
    "chi": plot.chi,
    "areal": plot.areal,
    "validate": plot.validation,
    "fit_series": plot.series_fit,
    "validate_series": plot.series_validation,
    "survival_tail_function": plot.survival_tail_function,
}
_FIELDS_SHOWN = 6
_CURVE_INCHES = 4.8
_MOST_CURVES = 12


def overview(result: xr.Dataset | xr.DataArray, name: str | None = None, **keywords: Any) -> Axes:
    if isinstance(result, xr.DataArray):
        name = name or str(result.name or "value")
        result = result.to_dataset(name=name)
    chosen = plot_for(result, name)
    if name is not None:
        keywords["name"] = name
    taken = list(inspect.signature(chosen).parameters)[1:]
    unknown = [key for key in keywords if key not in taken]
    if unknown and "keywords" not in taken:
        raise XtailError(
            f"{unknown[0]!r} is not an option of this plot.{suggestion(unknown[0], taken)} "
            f"The options are {', '.join(taken)}."
        )
    return chosen(first_fields(result), **keywords)


def plot_for(result: xr.Dataset, name: str | None) -> Callable[..., Axes]:
    """The function that draws a result, or one of its variables."""
    kind = result.attrs.get("xtail_kind")
    if kind is None and name is None and SITE_INDEX not in result.coords:
        raise XtailError(
            f"This is not an xtail result. Plot what a call such as {call('fit_spatial')} "
            "returned, or use xarray's own .plot() for the rain itself."
        )
    fields = _fields(result)
    if kind == "return_period" and (not fields or "site_distance" in result) and not name:
        return rarities
    if kind == "return_level" and "site_distance" in result and name is None:
        return design_curves
    if name in fields and kind != "chi":
        return plot.map
    if _is_arithmetic(result):
        return plot.map if fields and name is None and kind != "chi" else estimates
    if name is None and kind == "fit_spatial" and "curve_eta" in result and fields:
        return map_and_curve
    if name is None and "site_eta_difference" in result:
        return plot.map
    if kind in _CHARTS and _can_chart(result, kind, name):
        return _CHARTS[kind]
    is_unknown = name is None or name not in result
    return plot.map if fields and is_unknown else estimates


def first_fields(result: xr.Dataset) -> xr.Dataset:
    """Of many simulated fields, a few."""
    if result.attrs.get("xtail_kind") == "return_period":
        return result
    for dim in ("event", "time"):
        if result.sizes.get(dim, 0) > 2 * _FIELDS_SHOWN:
            return result.isel({dim: slice(_FIELDS_SHOWN)})
    return result


def map_and_curve(
    result: xr.Dataset,
    *,
    ax: Any = None,
    col: Any = None,
    row: Any = None,
    col_wrap: int | None = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """A spatial fit's map, with its curve on the right. Seasons share the curve's panel."""
    settings = read_settings(result, ("fit_spatial",), "plot")
    # Where dependence lasts, the limit of η is 1 at every distance.
    name = "chi" if "chi" in result and not settings.get("eta_at_level") else "eta"
    fitted = read_fit(result, "plot")
    groups = selections(fitted.result, list(fitted.sizes))
    axes = Layout(ax).given_axes()
    if len(groups) > _MOST_CURVES or len(axes) == len(groups):
        return draw_map(result, name, Layout(ax, col, row, col_wrap, figsize), **keywords)
    if axes and len(axes) != len(groups) + 1:
        raise XtailError(
            f"This plot has {len(groups) + 1} panels, of which the curve is the last, and ax "
            f"holds {len(axes)}. Pass an Axes for each panel, or leave ax out."
        )
    layout = Layout(axes[:-1] or None, col, row, col_wrap, figsize, beside=_CURVE_INCHES)
    first: Any = draw_map(result, name, layout, **keywords)
    beside = axes[-1] if axes else first.figure.add_subplot(first.get_gridspec()[:, -1])
    if len(groups) == 1:
        plot.curve(fitted.result, name, ax=beside)
    else:
        fits = [fitted.result.isel(group) for group in groups]
        labels = [describe(fitted.result, group) for group in groups]
        plot.curve(fits, name, labels=labels, ax=beside)
    if not axes:
        # The colour bar next to it already says which end is the stronger.
        beside.set_ylabel(wording.symbol(name))
        beside.set_box_aspect(0.8)
        beside.set_title(beside.get_title().replace(", at p", "\nat p"))
    return first  # type: ignore[no-any-return]


def _fields(result: xr.Dataset) -> list[Any]:
    """The variables that a map can show."""
    if SITE_INDEX not in result.coords:
        return []
    if "site_a" in result.coords:
        return fields_on(result, ("pair",)) if "pair" in result.dims else []
    dims = result[SITE_INDEX].dims
    return fields_on(result, dims) if dims else []


def _is_arithmetic(result: xr.Dataset) -> bool:
    if comparison_of_settings(result):
        return True
    if result.attrs.get("xtail_kind") not in ("pairwise", "chi", "compare"):
        return False
    # These kinds keep no setting that would tell. Lazy pairs are not computed just to ask.
    names = [name for name in ("chi", "observed_chi", "eta") if name in result]
    return any(result[name].chunks is None and comparison_in(result, name) for name in names[:1])


def _can_chart(result: xr.Dataset, kind: str, name: str | None) -> bool:
    """Whether a kind's own plot can draw this selection and this variable."""
    if kind == "stability":
        return "k" in result.dims or "m" in result.dims
    return name is None or "name" in inspect.signature(_CHARTS[kind]).parameters
