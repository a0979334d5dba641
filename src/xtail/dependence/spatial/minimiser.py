"""The paper's two spatial estimators, minimised over the binned sums."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtail.base.arrays import Floats
from xtail.base.flags import FitFlag
from xtail.base.intervals import influences, slopes
from xtail.base.sums import KeyedSums
from xtail.dependence.spatial.criterion import SEASON, SINGLE, STEPS, FitPlan, FitSums, coarsened
from xtail.dependence.spatial.seasons import ceiling_of, season_factors
from xtail.errors import XtailError, call, option
from xtail.models.curve import Ceiling, PairCurve
from xtail.models.parameters import Parameters
from xtail.models.search import (
    Residuals,
    lowest_point,
    valleys_of,
    within_half_turn,
)
from xtail.options import DAILY_LEVEL, LEAST_K

NO_DEPENDENCE_THETA = 0.95
_FLAT_THETA = 0.9
"""Estimates of θ stop at 1, so independent pairs average less. A curve through them is as flat as
the bound on its range allows, and may start this low."""
_DISTINCT_LOG_DISTANCE = 0.02
_DISTINCT_DEGREES = 5.0
_NUGGET_ERRORS = 2


class DroppedNugget(NamedTuple):
    """A nugget that was too small to keep."""

    estimate: float
    error: float
    shift: Floats
    """How far keeping it would have moved the other parameters. Their errors must allow for it."""


class RangeSlope(NamedTuple):
    """How the logarithm of the range follows a covariate."""

    value: float
    deviations: Floats
    """By part of the record, as the fit's are."""
    n_parts: float
    """Those that tell of the slope; NaN if they are too few for an error."""
    departures: Floats
    departure_errors: Floats
    """By stratum: how far its own logarithm lies from the line, and the error of that."""


@dataclass(frozen=True, eq=False)
class SpatialFit:
    parameters: Parameters
    """The plan's, but for a nugget that is held at 0."""
    point: Floats
    """NaN where the pairs cannot determine the model."""
    flag: FitFlag
    level: float
    at_level: bool
    """Whether η is reported at the `level`."""
    distances: tuple[float, float] = (math.nan, math.nan)
    """The shortest and the longest among the pairs used."""
    ceiling: Ceiling | None = None
    deviations: Floats | None = None
    """(part, parameter): how far each part of the record moves the point, if that was summed."""
    dropped_nugget: DroppedNugget | None = None
    slope: RangeSlope | None = None

    @property
    def found(self) -> bool:
        return FitFlag.too_short not in self.flag

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self.parameters.box(*self.distances)

    def curve(self, point: Floats | None = None) -> PairCurve:
        curve = self.parameters.curve(self.point if point is None else point)
        return replace(curve, level=self.level if self.at_level else None, ceiling=self.ceiling)


def minimise(plan: FitPlan, sums: FitSums, start: Floats | None = None) -> SpatialFit:
    """The global minimum, or the local one near `start`.

    An optional nugget stays only where it is over two standard errors: one that is fitted to
    noise can only be positive, and so would bias α upwards.
    """
    if not plan.optional_nugget or not sums.counts.used:
        return _minimum(plan, sums, start)
    bare = replace(plan, parameters=plan.parameters.without_nugget())
    if not _shows_a_nugget(plan.parameters, sums.bins):
        return _minimum(bare, sums, start)
    fit, place = _minimum(plan, sums, start), plan.parameters.free.index("nugget")
    if fit.deviations is None:
        return fit
    nugget, error = fit.point[place], float(np.linalg.norm(fit.deviations[:, place]))
    if nugget > _NUGGET_ERRORS * error:
        return fit
    # Where nothing depends on anything, a large nugget may have stood in for a short range.
    others, unrelated = np.delete(fit.point, place), FitFlag.no_dependence in fit.flag
    without = _minimum(bare, sums, None if unrelated else others)
    angles = [without.parameters.is_angle(name) for name in without.parameters.free]
    shift = np.where(unrelated | np.array(angles, bool), 0.0, others - without.point)
    return replace(without, dropped_nugget=DroppedNugget(nugget, error, shift))


def _minimum(plan: FitPlan, sums: FitSums, start: Floats | None) -> SpatialFit:
    parameters, level = plan.parameters, sums.counts.level
    if not sums.counts.used or shortfall(parameters, sums.bins):
        unfitted = np.full(len(parameters.free), np.nan)
        return SpatialFit(parameters, unfitted, FitFlag.too_short, level, plan.at_level)
    log_distance, ceiling = sums.bins.means[:, 0], None
    distances = math.exp(log_distance.min()), math.exp(log_distance.max())
    low, high = parameters.box(*distances)
    if plan.seasonal:
        pairs, lengths = sums.classes.sum(axis=0)[:, :2].T
        k, steps = sums.counted[:, [SINGLE, STEPS]].sum(axis=0) / pairs.sum()
        k = min(k, max(LEAST_K, DAILY_LEVEL * steps))
        ceiling = ceiling_of(pairs, lengths, sums.counted[:, SEASON], k)

    point, flag, deviations = np.zeros(0), FitFlag(0), None
    if parameters.free:
        if start is None:
            starts = valleys_of(
                parameters, _residuals(plan, coarsened(sums.bins), ceiling), low, high
            )
        else:
            starts = [start]
        fine = _residuals(plan, sums.bins, ceiling)
        point, flag = lowest_point(parameters, fine, starts, (low, high))
        point = within_half_turn(parameters, point)
        if len(sums.swings):
            deviations = _deviations(fine, sums, point, low, high)
    _check_link(parameters, point, sums.bins)
    flat = any(
        name == "beta" and at == end
        for name, at, end in zip(parameters.free, point, low, strict=True)
    )
    theta = float(np.min(parameters.curve(point).theta(np.array(distances[:1]), level)))
    flag |= FitFlag.no_dependence * (theta > (_FLAT_THETA if flat else NO_DEPENDENCE_THETA))
    return SpatialFit(
        parameters, point, FitFlag(flag), level, plan.at_level, distances, ceiling, deviations
    )


def _shows_a_nugget(parameters: Parameters, bins: KeyedSums) -> bool:
    """Whether there are distances to spare for one."""
    spare = _n_distinct(bins.means[:, 0], _DISTINCT_LOG_DISTANCE) > len(parameters.free)
    return spare and not shortfall(parameters, bins)


def _deviations(
    residuals: Residuals, sums: FitSums, point: Floats, low: Floats, high: Floats
) -> Floats:
    """The jackknife to first order: a part moves a bin's integrals as it moves its ramp sums."""
    root, observed = weighted_means(sums.bins)
    jacobian = slopes(residuals, point, low, high).reshape(*observed.shape, len(point))
    swings, totals = sums.swings.sums[:, :-1], sums.swings.sums[:, -1:]
    moved = swings / np.where(totals > 0, totals, np.inf)
    pulls = np.einsum("bja,bj->ba", jacobian, root * observed)
    return influences(moved.T @ pulls, np.einsum("bja,bjc->ac", jacobian, jacobian))


def shortfall(parameters: Parameters, bins: KeyedSums) -> str | None:
    """Why the pairs' layout cannot determine the free parameters, if so."""
    turning = [n for n in parameters.free if parameters.anisotropic and n in ("ratio", "bearing")]
    shape = [name for name in parameters.free if name not in turning]
    # Each distance fixes as many numbers as the family has parameters.
    per_lag = len(parameters.model._estimated_family().bounds)
    needed = math.ceil(len(shape) / per_lag)
    if (count := _n_distinct(bins.means[:, 0], _DISTINCT_LOG_DISTANCE)) < needed:
        return (
            f"The usable pairs lie at {count} distinct distance{'s' * (count > 1)}, and fitting "
            f"{' and '.join(shape)} needs {needed}. Hold a parameter, as with "
            f"{option('fixed', {shape[0]: 1})}, add sites, or use {call('pairwise')}."
        )
    directions = (bins.means[:, 1] + _DISTINCT_DEGREES / 2) % 180
    if (count := _n_distinct(directions, _DISTINCT_DEGREES)) <= len(turning):
        return (
            f"The usable pairs run in {count} direction{'s' * (count > 1)}, and fitting "
            f"{' and '.join(turning)} needs {len(turning) + 1}. Pass {option('anisotropy', False)}."
        )
    if turning:
        lags = np.column_stack(
            [bins.means[:, 0] / _DISTINCT_LOG_DISTANCE, directions / _DISTINCT_DEGREES]
        )
        if (count := len(np.unique(np.floor(lags), axis=0))) * per_lag < len(parameters.free):
            return (
                f"The usable pairs have {count} distinct combinations of distance and direction, "
                f"too few to fit {', '.join(parameters.free)}. Pass {option('anisotropy', False)}, "
                f"hold a parameter with {option('fixed=')}, or add sites."
            )
    return None


def _n_distinct(values: Floats, apart: float) -> int:
    ordered, count, place = np.sort(values), 0, 0
    while place < len(ordered):
        count, place = count + 1, int(np.searchsorted(ordered, ordered[place] + apart, "right"))
    return count


def _check_link(parameters: Parameters, point: Floats, bins: KeyedSums) -> None:
    """Outside its bounds a family is not a distribution, whatever the criterion says."""
    distance, family = np.exp(bins.means[:, 0]), parameters.model._family()
    linked = family._named(parameters.linked(point, distance, bins.means[:, 1]))
    for name, (low, high) in family.bounds.items():
        if (outside := (linked[name] < low - 1e-9) | (linked[name] > high + 1e-9)).any():
            raise XtailError(
                f"The fitted model {parameters.model.name} gives {name} = "
                f"{linked[name][outside][0]:.4g} at the distance {distance[outside][0]:.4g}. "
                f"Make its link() keep {name} between {low:g} and {high:g}."
            )


def weighted_means(bins: KeyedSums) -> tuple[Floats, Floats]:
    """Each bin's root weight, such that the weighted means have length 1; and those means."""
    observed, root = bins.means[:, 3:], np.sqrt(bins.weights / bins.weights.sum())[:, None]
    return root / np.linalg.norm(root * observed).clip(1e-12), observed


def _residuals(plan: FitPlan, bins: KeyedSums, ceiling: Ceiling | None) -> Residuals:
    """A vector whose squared length is the criterion, up to a constant and a factor."""
    means, estimator = bins.means, plan.model_estimator
    distance, direction, level = np.exp(means[:, 0]), means[:, 1], np.exp(means[:, 2])
    observed, root = means[:, 3:], np.sqrt(bins.weights / bins.weights.sum())[:, None]

    def linked(point: Floats) -> Floats:
        return plan.parameters.linked(point, distance, direction)

    if plan.method == "least_squares":
        return lambda point: (root * (linked(point) - observed)).ravel()
    if not estimator.free_scale:
        root, factor = weighted_means(bins)[0], season_factors(ceiling, distance, level)

        def misfit(point: Floats) -> Floats:
            expected = estimator.curve(linked(point), factor * level) / factor[:, None]
            return np.ravel(root * (expected - observed))

        return misfit

    # Σbbᵀ is that of at most J stand-in pairs, whose misfits then add up to the real pairs'.
    size = len(estimator.scale)
    spread, axes = np.linalg.eigh(observed.reshape(-1, size, size))
    owner, axis = np.nonzero((spread > 1e-13 * spread[:, -1:]) | (np.arange(size) == size - 1))
    stand_ins = axes[owner, :, axis] * np.sqrt(spread[owner, axis].clip(0))[:, None] * root[owner]
    stand_ins /= np.linalg.norm(stand_ins).clip(1e-12)

    def profiled(point: Floats) -> Floats:
        curve = estimator.curve(linked(point), level)
        unit = (curve / np.linalg.norm(curve, axis=1, keepdims=True))[owner]
        return np.ravel(stand_ins - np.einsum("ij,ij->i", unit, stand_ins)[:, None] * unit)

    return profiled
