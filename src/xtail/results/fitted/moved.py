"""A spatial fit with a covariate, moved to other values of it.

Such a fit holds at the value of its coordinate `covariate`, and is there a fit like any other. So
an answer that takes `at=` moves the fit first, and needs to know no more of covariates.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xtail.base.arrays import Floats
from xtail.base.intervals import SamplingError, t_quantile
from xtail.errors import option
from xtail.models.base import LENGTH, SpatialModel
from xtail.models.parameters import Parameters
from xtail.options import LENGTHS
from xtail.results.covariate import COVARIATE, At, baseline, scale
from xtail.results.fitted import FITS, Fitted, ModelArgument, SpatialFit, read_fit
from xtail.results.fitted.curve_entries import FittedCurve
from xtail.results.kinds.covariate import AT_A_COVARIATE
from xtail.results.schema import COVARIANCE_DIMS

_NEEDED = ("range_slope", "longest_pair", "distance", "at_distance", "eta", "reach")


def spatial_fit_at(fit: xr.Dataset, at: Any, model: ModelArgument = None) -> xr.Dataset:
    """The same fit at these values of its covariate. A list of them gives it that dimension.

    Without `at`, and for a fit of another kind that has a covariate, it is the fit itself.
    """
    if at is None:
        return fit
    fitted = read_fit(fit, option("at"), FITS)
    asked = At.of_fit(fitted.result, fitted.settings, at)
    if asked is None or not isinstance(fitted, SpatialFit):
        return fit
    for name in (COVARIATE, *_NEEDED):
        fitted.variable(name)
    result = fitted.result
    if COVARIATE in result.dims:
        result = result.isel({COVARIATE: 0})
    return moved_from(result.drop_vars(COVARIATE), result[COVARIATE], asked, fitted.model(model))


def marked_by_covariate(answer: xr.Dataset, fitted: Fitted) -> xr.Dataset:
    """A `probability` from a spatial fit, with `extrapolated`, and its `ratio` along a list."""
    if "range_slope" not in fitted.result:
        return answer
    added = {"extrapolated": fitted.variable("extrapolated").variable.astype(bool)}
    if COVARIATE in answer.dims:
        chances = answer["probability"].variable
        first = chances.isel({COVARIATE: 0})
        added["ratio"] = chances / first.where(first > 0)
        meaning = "probability over that at the first value of the covariate"
        added["ratio"].attrs = chances.attrs | {"long_name": meaning} | baseline(answer)
        added["ratio"].encoding = dict(chances.encoding)
    return answer.assign(added)


def moved_from(
    fit: xr.Dataset, origins: xr.DataArray, asked: At, model: SpatialModel
) -> xr.Dataset:
    """`origins` are the values of the covariate at which the fit's groups now hold."""
    fitted = read_fit(fit, option("at"))
    starts = origins.variable.set_dims(fitted.sizes).values
    sizes = dict(zip(asked.dims, asked.labels.shape, strict=True)) | fitted.sizes
    moved: dict[str, xr.Variable] = {}
    for place, index in product(np.ndindex(asked.labels.shape), np.ndindex(fitted.shape)):
        shift = (asked.labels[place] - starts[index]) * scale(asked.settings)
        for name, values in _moved_group(fitted.at(index), model, shift).items():
            if name in fit and name not in moved:
                moved[name] = _blank_like(fit[name].variable, sizes)
            if name in moved:
                moved[name].values[(*place, *index)] = values
    meaning = {"long_name": AT_A_COVARIATE["extrapolated"].long_name}
    moved["extrapolated"] = xr.Variable(asked.dims, asked.extrapolated.astype(np.int8), meaning)
    return fit.assign(moved).assign_coords({COVARIATE: asked.coordinate()})


def _blank_like(old: xr.Variable, leading: dict[Hashable, int]) -> xr.Variable:
    sizes = leading | dict(old.sizes)
    encoding = {key: value for key, value in old.encoding.items() if key == "grid_mapping"}
    return xr.Variable(list(sizes), np.zeros(tuple(sizes.values()), old.dtype), old.attrs, encoding)


def _moved_group(group: Fitted, model: SpatialModel, shift: float) -> dict[str, Any]:
    one = group.result.isel(group.where)
    settings, names = group.settings, group.settings["parameters"]
    parameters = Parameters.of(model, settings["anisotropy"], settings["nugget"], None)
    lengths = [name for name in names if parameters.bounds[name] == LENGTH]
    is_length = np.isin(list(parameters.bounds), lengths)
    log_stretch = float(one["range_slope"]) * shift

    here = FittedCurve(
        parameters,
        parameters.point(group.estimate),
        parameters.box(LENGTHS["at_least"], LENGTHS["at_most"]),
        group.curve(model),
        group.value("level"),
        None,
    )
    there = replace(here, point=np.where(is_length, here.point + log_stretch, here.point))
    found: dict[str, Any] = {}
    if "covariance" in one:
        order = list(parameters.bounds)
        before = one["covariance"].sel(dict.fromkeys(COVARIANCE_DIMS, order)).values
        with_slope = one["range_slope_covariance"].sel(parameter=order).values
        variance, along = float(one["range_slope_se"]) ** 2, shift * is_length
        cross = np.outer(along, with_slope)
        after = before + cross + cross.T + variance * np.outer(along, along)
        here = replace(here, sampling=SamplingError(before, float(one["freedom"])))
        there = replace(there, sampling=SamplingError(after, float(one["freedom"])))
        stored = [order.index(str(name)) for name in one["parameter"].values]
        found["covariance"] = after[np.ix_(stored, stored)]
        found["range_slope_covariance"] = (with_slope + variance * along)[stored]
    found |= _lengths(there, lengths, float(one["longest_pair"]))
    if np.isnan(there.point).any():
        found |= {str(name): np.nan for name in one if "curve_" in str(name)}
    else:
        curves = there.entries(one["distance"].values)
        found |= {name: values for name, (_, values) in curves.items()}
    return found | _maps(one, here, there, math.exp(log_stretch))


def _lengths(there: FittedCurve, names: list[str], longest_pair: float) -> dict[str, Any]:
    """With limits as the fit gives them: open above where no pair is as long."""
    found, values = {}, there.parameters.values(there.point)
    for name in names:
        found[name] = values[name]
        if there.sampling is not None:
            error = there.sampling.errors[there.parameters.free.index(name)]
            with np.errstate(over="ignore"):
                factor = np.exp(t_quantile(there.sampling.freedom) * error)
            is_open = values[name] > longest_pair and not np.isnan(factor)
            found[f"{name}_se"] = values[name] * error
            found[f"{name}_lower"] = values[name] / factor
            found[f"{name}_upper"] = np.inf if is_open else values[name] * factor
    return found


def _maps(one: xr.Dataset, here: FittedCurve, there: FittedCurve, stretch: float) -> dict[str, Any]:
    """Each site keeps its departure from the curve, and its own noise."""
    found = {name: one[name].values * stretch for name in ("reach", "site_beta") if name in one}
    found["reach_extrapolated"] = found["reach"] > float(one["longest_pair"])
    distance = np.array([float(one["at_distance"])])
    before, after = here.curve(), there.curve()
    if np.isnan(there.point).any():
        return found | dict.fromkeys(("theta", "eta", "chi", "eta_se"), np.nan)
    change = after.theta(distance, here.level) - before.theta(distance, here.level)
    theta: Floats = np.maximum(0.5 / one["eta"].values + change, 0.5)
    found |= after.summary_at_theta(theta, distance[0], here.level)
    if "eta_se" in one and here.sampling is not None:
        old, new = (curve.eta_error(distance[0]) for curve in (here, there))
        own = (np.square(one["eta_se"].values) - old**2).clip(0)
        found["eta_se"] = np.sqrt(own + new**2)
    return found
