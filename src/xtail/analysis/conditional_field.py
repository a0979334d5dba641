"""Where else it is extreme, when it is at one site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.results.build import build_result
from xtail.workflow.fitted_process import FittedProcess
from xtail.workflow.risk_levels import Levels


def conditional_field(
    fit: xr.Dataset,
    site: Mapping[str, Any],
    *,
    return_period: ArrayLike | None = None,
    p: ArrayLike | None = None,
) -> xr.Dataset:
    """Map the chance that each site exceeds its return level, given that one site does.

    Parameters
    ----------
    fit : xarray.Dataset
        A spatial fit with ``form="finite"`` or ``"copula"``, fresh or reopened.
    site : mapping
        Such as ``{"lat": -37, "lon": 144}`` (the nearest site is used) or ``{"station": "T0001"}``.
    return_period : float or sequence, optional
        The return period of the level at each single site, in years.
    p : float or sequence, optional
        In place of `return_period`: the chance that one site exceeds its level in a time step.

    Returns
    -------
    xarray.Dataset
        ``probability`` on the fit's sites, NaN where they were excluded or empty, and
        ``reference_site``.
    """
    model = FittedProcess.of(fit, "conditional_field")
    levels = Levels.of(model.fitted, return_period, p)
    reference = int(model.locate([site])[0])

    probability = np.full((*levels.p.shape, model.grid.size), np.nan)
    for index, sites, process in model.processes(also=reference):
        tail = levels.p[index]
        both = process.both_exceed(int(np.searchsorted(sites, reference)), tail)
        probability[index][:, sites] = both / tail[:, None]
    result = build_result(
        "conditional_field",
        {"probability": levels.entry(probability, model.grid), "reference_site": ((), reference)},
        settings=model.fitted.settings,
        coords=levels.coords(),
        grid=model.grid,
        inherited=model.fitted.group_coords,
    )
    result["probability"].attrs["long_name"] = "chance of an exceedance, given one at the site"
    return result
