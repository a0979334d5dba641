"""How the range changes with a covariate: β = β₀ exp(s x).

The pass over the pairs is that of any fit. Its jackknife already tells by how much each stretch of
time moves a pair's joint extremes from their share, so those swings are summed by stratum too. In
each bin of pairs, the model must then match two things: the integrals of the whole record, and
their covariance with x over the strata. To first order that is least squares on every stratum.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from xtail.base.arrays import Floats
from xtail.base.flags import FitFlag
from xtail.base.intervals import MIN_BLOCKS, influences, slopes
from xtail.dependence.spatial.criterion import FitPlan, FitSums
from xtail.dependence.spatial.minimiser import RangeSlope, SpatialFit, weighted_means
from xtail.dependence.spatial.seasons import season_factors
from xtail.dependence.spatial.strata import Cells
from xtail.models.base import LENGTH
from xtail.models.search import within_half_turn

_STEEPEST = 3.0
"""In the logarithm of the range, for one standard deviation of the covariate."""
_TOLERANCE = 1e-5
_LEAST_VARIANCE = 1e-6
"""Of the covariate over a bin's steps, as a share of that over the record."""


@dataclass(frozen=True, eq=False)
class _Criterion:
    """Its point is the fit's, and then the slope for one standard deviation of the covariate."""

    plan: FitPlan
    fit: SpatialFit
    cells: Cells
    lags: Floats
    """(log distance, direction or log level; bin)."""
    root: Floats
    observed: Floats
    """(bin, rectangle)."""
    moved: Floats
    """(bin, cell): the cell's swing, as a share of the bin's ramp sum."""
    shares: Floats
    leverage: Floats
    """(bin, stratum): the means of t, and of t (x − Σ t x). See `Cells.shares`."""
    offsets: Floats
    """The strata's covariate, in standard deviations from its mean."""

    @classmethod
    def of(cls, plan: FitPlan, sums: FitSums, fit: SpatialFit, cells: Cells, spread: float) -> Self:
        swings, shares = np.split(sums.of_cells.sums, [len(cells.sizes)], axis=1)
        totals = sums.swings.sums[:, -1:]
        shares, leverage = np.split(shares / sums.bins.weights[:, None], 2, axis=1)
        return cls(
            plan,
            fit,
            cells,
            sums.bins.means[:, :3].T,
            *weighted_means(sums.bins),
            swings / np.where(totals > 0, totals, np.inf),
            shares,
            leverage / spread,
            cells.offsets / spread,
        )

    @cached_property
    def lengths(self) -> Floats:
        """1 for each parameter that the covariate stretches."""
        parameters = self.fit.parameters
        return np.array([parameters.bounds[name] == LENGTH for name in parameters.free], float)

    @cached_property
    def gain(self) -> Floats:
        """(bin, 1): one over the covariate's standard deviation; 0 where it hardly varies."""
        variance = self.leverage @ self.offsets
        return np.asarray(np.where(variance > _LEAST_VARIANCE, variance, np.inf)[:, None] ** -0.5)

    def by_stratum(self, point: Floats, stretch: float = 0.0) -> Floats:
        """(bin, stratum, rectangle): the model's integrals."""
        distance, direction, level = np.exp(self.lags[0]), self.lags[1], np.exp(self.lags[2])
        factor, count = season_factors(self.fit.ceiling, distance, level), len(self.offsets)
        points = point[:-1] + np.outer(point[-1] * self.offsets + stretch, self.lengths)
        linked = np.vstack([self.fit.parameters.linked(one, distance, direction) for one in points])
        curves = self.plan.model_estimator.curve(linked, np.tile(factor * level, count))
        return (curves.reshape(count, len(factor), -1) / factor[:, None]).swapaxes(0, 1)

    def residuals(self, point: Floats) -> Floats:
        """(whole record or covariance, bin, rectangle), flat."""
        expected = self.by_stratum(point)
        whole = np.einsum("bg,bgj->bj", self.shares, expected) - self.observed
        seen = (self.moved @ self.offsets[self.cells.stratum])[:, None] * self.observed
        covariance = np.einsum("bg,bgj->bj", self.leverage, expected) - seen
        return np.ravel([self.root * whole, self.root * self.gain * covariance])

    def surprises(self, point: Floats) -> Floats:
        """(bin, cell): `moved`, less what the fitted slope explains of it."""
        cells, rates = self.cells, self.by_stratum(point).sum(axis=2)
        mean = (self.shares * rates).sum(axis=1, keepdims=True)
        explained = self.shares * (rates / mean.clip(1e-300) - 1)
        within = cells.sizes / cells.by_stratum(cells.sizes).clip(1)[cells.stratum]
        return np.asarray(self.moved - explained[:, cells.stratum] * within)

    def deviations(self, point: Floats, box: tuple[Floats, Floats]) -> Floats:
        """(part, axis of the point): the jackknife to first order."""
        jacobian = slopes(self.residuals, point, *box).reshape(2, *self.observed.shape, -1)
        whole, covariance = np.einsum("kbja,bj->kba", jacobian, self.root * self.observed)
        surprises = self.surprises(point)
        centred = self.offsets[self.cells.stratum] - (self.shares @ self.offsets)[:, None]
        scores = whole.T @ surprises + covariance.T @ (self.gain * centred * surprises)
        curvature = np.einsum("kbja,kbjc->ac", jacobian, jacobian)
        return influences(self.cells.by_part(scores).T, curvature)

    def departures(self, point: Floats) -> tuple[Floats, Floats]:
        """By stratum: how far its own log range lies from the line, and the error of that."""
        step, cells = 1e-4, self.cells
        gradient = (self.by_stratum(point, step) - self.by_stratum(point, -step)) / (2 * step)
        gradient *= self.root[:, None]
        curvature = np.einsum("bg,bgj,bgj->g", self.shares, gradient, gradient)
        pulls = np.einsum("bgj,bj->bg", gradient, self.root * self.observed)
        with np.errstate(all="ignore"):
            moves = (pulls[:, cells.stratum] * self.surprises(point)).sum(axis=0)
            moves /= curvature[cells.stratum]
            # Each stratum has few cells, so all of them give the error of a step.
            per_step = np.nansum(np.square(moves * cells.by_stratum(cells.sizes)[cells.stratum]))
            errors = np.sqrt(per_step / cells.sizes.sum() / cells.by_stratum(cells.sizes))
        departures = np.bincount(cells.stratum, np.nan_to_num(moves), len(curvature))
        return np.where(curvature > 0, departures, np.nan), errors


def with_range_slope(plan: FitPlan, sums: FitSums, fit: SpatialFit, cells: Cells) -> SpatialFit:
    """The fit of the whole record, fitted again with a slope. It then holds at the mean of x."""
    if not fit.found:
        return fit
    leverage = cells.sizes * np.square(cells.offsets[cells.stratum])
    spread = math.sqrt(leverage.sum() / cells.sizes.sum())
    if np.count_nonzero(cells.by_stratum(cells.sizes)) < 2:
        return fit
    criterion = _Criterion.of(plan, sums, fit, cells, spread)
    if not criterion.gain.any():
        return fit

    low, high = np.append(fit.box[0], -_STEEPEST), np.append(fit.box[1], _STEEPEST)
    with np.errstate(all="ignore"):
        found = least_squares(
            criterion.residuals,
            np.append(fit.point, 0.0),
            bounds=(low, high),
            ftol=_TOLERANCE,
            gtol=1e-12,
        )
    # What the whole record left on a bound, such as α = 2, stays there unless the slope frees it.
    on_bound = (fit.point == low[:-1]) | (fit.point == high[:-1])
    stays = np.append(on_bound & np.isclose(found.x[:-1], fit.point, atol=1e-4), False)
    point = np.where(stays, np.append(fit.point, 0.0), found.x)
    flag = fit.flag
    if abs(point[-1]) > 0.999 * _STEEPEST:
        flag |= FitFlag.at_bound

    deviations = criterion.deviations(point, (low, high))
    # Parts count for the slope by how far their covariate lies from its mean.
    by_part = cells.by_part(leverage)
    n_parts = float(by_part.sum() ** 2 / np.square(by_part).sum())
    departures, errors = criterion.departures(point)
    slope = RangeSlope(
        value=point[-1] / spread,
        deviations=deviations[:, -1] / spread,
        n_parts=n_parts if n_parts >= MIN_BLOCKS else math.nan,
        departures=departures,
        departure_errors=errors,
    )
    return replace(
        fit,
        point=within_half_turn(fit.parameters, point[:-1]),
        flag=flag,
        deviations=deviations[:, :-1],
        slope=slope,
    )
