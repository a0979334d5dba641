"""One pair's survival tail function, estimated and fitted."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xtail.plot import colours
from xtail.plot.panels import Layout, tidy
from xtail.results.settings import read_settings

_MOST_SLICES = 4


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
    read_settings(result, ("survival_tail_function",), "plot.survival_tail_function")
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
    panel.legend(title=heading, title_fontsize="small", fontsize="small", frameon=False)
    panel.set(xlabel="x", ylabel="c(x, y)", title="Survival tail function")
    tidy(panel)
    return panel
