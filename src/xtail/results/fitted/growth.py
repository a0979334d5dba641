"""A risk fit with a covariate, moved to other values of it, and the ratios between those.

Its amounts are stored for the record's last year. `FittedAmounts.margins` scales them to the value
of the coordinate `covariate`, so to move a fit is to set that coordinate.
"""

from typing import Any

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats
from xtail.base.intervals import interval
from xtail.errors import option
from xtail.results.covariate import COVARIATE, At, baseline
from xtail.results.fitted import Fitted, ModelArgument, RiskFit, read_fit
from xtail.results.fitted.base import WITH_LIMITS
from xtail.results.fitted.moved import marked_by_covariate, spatial_fit_at
from xtail.results.kinds.covariate import AT_A_COVARIATE
from xtail.results.meanings import declared_in
from xtail.results.schema import KINDS


def fit_at(fit: xr.Dataset, at: Any, model: ModelArgument = None) -> xr.Dataset:
    """A fit of either kind at these values of its covariate. A list is its first groups' axis."""
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("xtail_kind") != "fit_risk":
        return spatial_fit_at(fit, at, model)
    if at is None and "covariate_recent" not in fit:
        return fit
    fitted = read_fit(fit, option("at"), ["fit_risk"])
    asked = At.of_fit(fitted.result, fitted.settings, at)
    if asked is None:
        return fit
    first = fitted.settings["parameters"][0]
    sizes = dict(zip(asked.dims, asked.labels.shape, strict=True)) | fitted.sizes
    moved = fitted.result.drop_vars(COVARIATE, errors="ignore")
    moved = moved.assign_coords({COVARIATE: asked.coordinate()})
    return moved.assign({first: fitted.variable(first).variable.set_dims(sizes)})


class Ratios:
    """An answer over that at the first value of the covariate, with limits from its replicates.

    The two share most of their error, which the ratio of each replicate's own cancels.
    """

    def __init__(self, fitted: Fitted, *shape: int) -> None:
        """`shape` is that of the answer in one group."""
        self._fitted = fitted
        self.are_wanted = isinstance(fitted, RiskFit) and COVARIATE in fitted.sizes
        self._firsts: dict[tuple[Any, ...], Array] = {}
        self._factors = np.full((2 * self.are_wanted, *fitted.shape, *shape), np.nan)

    def add(self, group: Fitted, replicates: Array, where: Any = ..., part: int = 0) -> None:
        """The estimate and its replicates, for the `where` of a group's answer. Parts add up."""
        if not self.are_wanted:
            return
        key = part, *group.index[1:]
        if not group.index[0]:
            self._firsts[key] = replicates
        if key in self._firsts:
            with np.errstate(all="ignore"):
                factors = _limit_factors(replicates / self._firsts[key])
            for limits, found in zip(self._factors, factors, strict=True):
                limits[group.index][where] = found

    def marked(self, answer: xr.Dataset, compared: xr.Variable | None = None) -> xr.Dataset:
        """The answer with `extrapolated`, and along a list with the `ratio` of what is compared."""
        fitted = self._fitted
        if not isinstance(fitted, RiskFit):
            return marked_by_covariate(answer, fitted)
        if COVARIATE not in fitted.settings:
            return answer
        asked = At.of_fit(fitted.result, fitted.settings, fitted.variable(COVARIATE).values)
        assert asked is not None
        added = {"extrapolated": _extrapolated(answer, asked)}
        if self.are_wanted and compared is not None:
            with np.errstate(all="ignore"):
                ratio = compared.values / compared.values[0]
                lower, upper = self._factors.reshape(2, *ratio.shape)
                limits = (
                    np.where(lower == 0, 0, ratio * lower),
                    np.where(np.isinf(upper), np.inf, ratio * upper),
                )
            declared = KINDS[answer.attrs["xtail_kind"]].variables
            for end, values in zip(WITH_LIMITS, (ratio, *limits), strict=True):
                meaning = declared_in(declared, f"ratio{end}")
                assert meaning is not None
                attrs = compared.attrs | {"long_name": meaning.long_name, "units": "1"}
                attrs |= baseline(answer)
                added[f"ratio{end}"] = xr.Variable(compared.dims, values, attrs)
        return answer.assign(added)


def _limit_factors(ratios: Floats) -> tuple[Floats, Floats]:
    """The limits over the estimate. A replicate with 0 or infinity leaves that side open."""
    lower, upper = (limit / ratios[0] for limit in interval(ratios))
    is_unknown = np.isnan(ratios[1:]).all(axis=0) | np.isnan(ratios[0])
    is_lacking = np.isnan(ratios).any(axis=0)
    lower = np.where((ratios == 0).any(axis=0) | is_lacking, 0, lower)
    upper = np.where(np.isinf(ratios).any(axis=0) | is_lacking, np.inf, upper)
    return np.where(is_unknown, np.nan, lower), np.where(is_unknown, np.nan, upper)


def _extrapolated(answer: xr.Dataset, asked: At) -> xr.Variable:
    meaning = AT_A_COVARIATE["extrapolated"].long_name
    far = xr.Variable(asked.dims, asked.extrapolated, {"long_name": meaning})
    if "extrapolated" not in answer:
        return far
    rare = answer["extrapolated"].variable
    either = rare.copy(data=rare.values | far.set_dims(dict(rare.sizes)).values)
    either.attrs["long_name"] += f", or {meaning.removeprefix('whether ')}"
    return either
