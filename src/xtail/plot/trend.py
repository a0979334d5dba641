"""The range of storms against a covariate."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xtail.base.intervals import t_quantile
from xtail.errors import XtailError, call, option
from xtail.plot import colours
from xtail.plot.panels import Layout, band, label_edges, legend
from xtail.results.covariate import COVARIATE, scale
from xtail.results.fitted import read_fit
from xtail.summaries import wording
from xtail.summaries.covariate import slope_words

_INCHES = (5.4, 3.8)


def trend(
    result: xr.Dataset,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    figsize: tuple[float, float] | None = None,
) -> Axes:
    """Plot the range against the covariate, beside what each part of the record shows.

    Parameters
    ----------
    result : xarray.Dataset
        What `fit_spatial` returned with a `covariate`.
    ax, col, row, col_wrap, figsize
        As in `xtail.plot.map`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    fitted = read_fit(result, call("plot.trend"))
    if COVARIATE not in fitted.settings:
        raise XtailError(
            f"{call('plot.trend')} needs a fit with a covariate. Refit with "
            f"{option('covariate', 'time')}, or with a series such as the warming."
        )
    fit, settings = fitted.result, fitted.settings
    for name in (COVARIATE, "range_slope", "stratum_range", "covariate_lowest"):
        fitted.variable(name)
    fit = fit.isel({COVARIATE: 0}, missing_dims="ignore")
    origin, fit = fit[COVARIATE], fit.drop_vars(COVARIATE)
    length = settings["range"]
    layout = Layout(ax, col, row, col_wrap, figsize)
    panels = layout.arrange(fit, fit["range_slope"].dims, _INCHES)
    change, per = slope_words(fit, settings)
    for panel in panels:
        one = fit.isel(panel.selection)
        _draw(panel.ax, one, length, float(origin), scale(settings))
        said = f"{change(one['range_slope'].item())} {wording.no_math(per)}"
        if "range_slope_lower" in one and one["range_slope_lower"].notnull():
            ends = (change(one[f"range_slope_{end}"].item()) for end in ("lower", "upper"))
            said += "\n({} to {})".format(*ends)
        legend(panel.ax, title=said, title_fontsize="small", alignment="left")
    x_label = wording.with_unit(wording.no_math(origin.attrs.get("long_name", COVARIATE)), origin)
    y_label = wording.with_unit(f"range {wording.symbol(length)}", fit["stratum_range"])
    label_edges(panels, x_label, y_label, "")
    layout.entitle(panels, "The range of storms")
    return panels[0].ax


def _draw(ax: Axes, fit: xr.Dataset, length: str, origin: float, unit: float) -> None:
    x = np.linspace(float(fit["covariate_lowest"]), float(fit["covariate_highest"]), 60)
    shift = (x - origin) * unit
    line = float(fit[length]) * np.exp(float(fit["range_slope"]) * shift)
    ax.plot(x, line, color=colours.MODEL, linewidth=2, label="fit", gid="curve")
    dots = fit["stratum_covariate"].values, fit["stratum_range"].values
    ax.plot(*dots, "o", color=colours.DATA, label="parts of the record", gid="means")
    if "covariance" not in fit:
        return
    at_origin = float(fit["covariance"].sel(parameter=length, other_parameter=length))
    variance = at_origin + 2 * shift * float(fit["range_slope_covariance"].sel(parameter=length))
    variance += np.square(shift * float(fit["range_slope_se"]))
    factor = np.exp(t_quantile(float(fit["freedom"])) * np.sqrt(variance))
    # Where the record sets the range no upper limit, a band would claim one.
    if np.isfinite(fit[f"{length}_upper"]):
        band(ax, x, line / factor, line * factor, color=colours.MODEL, label="95% band")
    limits = fit["stratum_range_lower"].values, fit["stratum_range_upper"].values
    band(ax, dots[0], *limits, joined=False, color=colours.DATA)
