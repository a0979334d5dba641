"""Estimates by distance, as the curves of one result and of several draw them."""

import numpy as np
import xarray as xr

from xtail.core.arrays import Floats


def class_means(distance: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The mean distance and the mean value in each class that has a finite value."""
    known = np.isfinite(values)
    distance, values = distance[known], values[known]
    count, distances, totals = (
        np.histogram(distance, edges, weights=weights)[0] for weights in (None, distance, values)
    )
    filled = count > 0
    return distances[filled] / count[filled], totals[filled] / count[filled]


def is_eta_of_theta(fit: xr.Dataset) -> bool:
    if "curve_theta" not in fit:
        return False
    return bool(np.allclose(fit["curve_eta"], 0.5 / fit["curve_theta"], equal_nan=True))


def as_eta(fit: xr.Dataset) -> xr.Dataset:
    """The estimates of θ as η = 1/(2θ)."""
    converted = {
        str(key).replace("theta", "eta"): 0.5 / fit[key]
        for key in ("binned_theta", "directional_binned_theta", "directional_curve_theta")
        if key in fit
    }
    fit = fit.assign(converted)
    return fit.assign_coords(estimate=0.5 / fit["estimate"]) if "estimate" in fit.coords else fit
