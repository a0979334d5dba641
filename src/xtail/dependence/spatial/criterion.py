"""The block step of a spatial fit: pairs reduced to sums, so that no array spans all pairs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Floats, Integers, distinct_small
from xtail.base.jit import bare_kernel
from xtail.base.space import SECTORS, effective_distance
from xtail.base.sums import Additive, KeyedSums, SideBySide
from xtail.dependence.pairs.estimator import (
    Estimates,
    PairEstimator,
    estimates_from,
    overlap_weights,
)
from xtail.dependence.pairs.settings import resolve_rectangles
from xtail.dependence.spatial.maps import CountedPairs, FieldRequest, TileSums, wet_shares
from xtail.dependence.spatial.seasons import SiteSeasons, month_columns, pair_factors
from xtail.dependence.spatial.strata import Cells
from xtail.models.parameters import Parameters
from xtail.options import DAILY_LEVEL, Threshold
from xtail.ranks.block import Block, PairCounts, usable
from xtail.ranks.pair_kernel import PairIntegrals, largest_edge, pair_integrals_at
from xtail.ranks.ramps import RampPairs, RecordParts
from xtail.ranks.timeline import StepClasses
from xtail.results.schema import N_CLASSES

# Widths of the bins that the criteria are summed over. With each bin's means they move the
# estimates by well under 0.1%.
_LOG_DISTANCE_STEP = 0.004
_LOG_LAG_STEP = 0.02
_DIRECTION_STEP = 2.0
_LOG_LEVEL_STEP = 0.02
_SITE_STEP = 0.1
_THINNED_SITE_STEP = 0.25
_THRESHOLDS_AT_ONCE = 8
_KEY_BITS = 20
_KEY_ZERO = 1 << (_KEY_BITS - 1)
N_ESTIMATE_CLASSES = 100
COUNTED = JOINT, SINGLE, STEPS, SEASON = range(4)
"""Sums over a class's pairs: of their joint and single exceedances, their steps, and their F."""

_RAMP_EDGE = 1.7
"""In thresholds. One square of this size weighs steps nearly as the paper's five rectangles do."""
_NO_SUMS = KeyedSums(np.zeros(0, np.int64), np.zeros((0, 1)))


@dataclass(frozen=True, eq=False)
class FitPlan:
    """All that a spatial fit is asked to do, apart from its data and its threshold."""

    parameters: Parameters
    method: str
    pair_estimator: PairEstimator
    """Fits single pairs."""
    model_estimator: PairEstimator
    """Gives the integrals of the model's own family."""
    span: float
    """The end of the last distance class."""
    thinned: bool = False
    seasonal: bool = False
    """Whether a shared season sets a ceiling."""
    optional_nugget: bool = False
    """Whether the nugget is held at 0 where the pairs cannot determine it."""

    @property
    def at_level(self) -> bool:
        """Whether η is reported at the fitted level, and not as a limit."""
        return self.model_estimator.form == "copula"

    @property
    def has_jackknife(self) -> bool:
        """Whether one ramp sum moves as the criterion's integrals do."""
        estimator = self.model_estimator
        usual = np.array_equal(estimator.rectangles, resolve_rectangles(None))
        return self.method == "joint" and estimator.form == "copula" and usual

    @property
    def site_step(self) -> float:
        """The width of the sites' bins, which take most of the memory on a large grid."""
        return _THINNED_SITE_STEP if self.thinned else _SITE_STEP

    @property
    def bin_origin(self) -> float:
        # Off any round number, so that a regular grid's distances do not sit on the bins' edges.
        return math.log(self.span) + math.pi * 1e-4

    @property
    def estimate_range(self) -> tuple[float, float]:
        low, high = next(iter(self.pair_estimator.family.bounds.values()))
        return float(low), float(high)

    def weights(self, found: Estimates, threshold: Threshold) -> Floats:
        edge = largest_edge(self.pair_estimator.rectangles)
        return overlap_weights(found.integrals.wet, edge, threshold)


@dataclass(frozen=True, eq=False)
class FitSums(Additive):
    counts: PairCounts
    bins: KeyedSums
    """The criterion's sums. The first means are log distance, direction and log level."""
    classes: Floats
    """(sector, class of distance, [pairs, Σh, Σv, Σv·θ̂ for each parameter])."""
    histogram: Floats
    counted: Floats
    """(class of distance, column): the `COUNTED` columns."""
    swings: KeyedSums
    """For each of the `bins`: how each part of the record moves the ramp sums; and those sums."""
    map_curve: KeyedSums
    """See `CountedPairs.own_curve`."""
    of_cells: KeyedSums
    """With a covariate, for each of the `bins`: the swings by cell, and then `Cells.shares`."""


def coarsened(bins: KeyedSums) -> KeyedSums:
    """Far fewer bins, for the global search."""
    distance, direction, level = ((bins.keys >> _KEY_BITS * i) % (1 << _KEY_BITS) for i in range(3))
    merged = 12 if direction.any() else 40
    return bins.regrouped(_keys(distance // merged, direction // 10, level // 12))


def _keys(distance: Integers, direction: Integers | int, level: Integers | int) -> Integers:
    return distance + (direction << _KEY_BITS) + (level << 2 * _KEY_BITS)


def _steps(values: Array, step: float) -> Integers:
    return (values * (1 / step) + _KEY_ZERO).astype(np.int64)


@dataclass(frozen=True, eq=False)
class FitJob:
    plan: FitPlan
    threshold: Threshold
    level: float = DAILY_LEVEL
    """That of the seasons' shares, and a third of that of the maps' departures."""
    months: StepClasses | None = None
    """Given where a season is to be counted."""
    parts: RecordParts | None = None
    jackknife: bool = False
    map_errors: bool = False
    """Whether the criterion is summed by those parts, and whether the maps are."""
    request: FieldRequest | None = None
    """Given where the pass is to make the maps' sums."""
    anisotropy: tuple[float, float] | None = None
    """The fitted ratio and bearing, with which the maps' sums are over effective distance."""
    cells: Cells | None = None
    """Given where the range is to follow a covariate."""


def sum_block(jobs: Sequence[FitJob], block: Block) -> tuple[SideBySide, dict[int, SideBySide]]:
    """The block's share of each fit's `FitSums`, and if asked of its two tiles' `TileSums`.

    The fits have the same rectangles. The ranks are lined up once for several thresholds, and
    fits at one threshold share their integrals.
    """
    anisotropic = any(job.plan.parameters.anisotropic for job in jobs)
    with np.errstate(divide="ignore"):
        lags = np.log(block.distance), block.directions() if anisotropic else np.zeros(len(block))
    pairs = *block.ranks, block.a, block.b, jobs[0].plan.pair_estimator.rectangles
    thresholds, colocated = list(dict.fromkeys(job.threshold for job in jobs)), block.colocated
    shares = {}
    for start in range(0, len(thresholds), _THRESHOLDS_AT_ONCE):
        some = thresholds[start : start + _THRESHOLDS_AT_ONCE]
        integrals = dict(zip(some, pair_integrals_at(*pairs, some, block.swapped), strict=True))
        for job in jobs:
            if job.threshold in integrals:
                found = estimates_from(integrals[job.threshold], job.plan.pair_estimator, colocated)
                shares[job] = _sum_pairs(job, block, lags, found)
    totals, sites = zip(*(shares[job] for job in jobs), strict=True)
    return SideBySide(totals), {n: SideBySide([one[n] for one in sites]) for n in sites[0]}


@dataclass(frozen=True, eq=False)
class _UsablePairs:
    """The pairs of a block that have an estimate."""

    block: Block
    integrals: PairIntegrals
    level: Floats
    weights: Floats
    estimates: Floats
    log_distance: Floats
    direction: Floats

    @classmethod
    def of(cls, job: FitJob, block: Block, lags: tuple[Floats, Floats], found: Estimates) -> Self:
        used = usable(found.flag)
        return cls(
            block=block if isinstance(used, slice) else block.take(used),
            integrals=PairIntegrals._make(column[used] for column in found.integrals),
            level=found.level[used],
            weights=job.plan.weights(found, job.threshold)[used],
            estimates=np.ascontiguousarray(found.fitted.parameters[used]),
            log_distance=lags[0][used],
            direction=lags[1][used],
        )


def _sum_pairs(
    job: FitJob, block: Block, lags: tuple[Floats, Floats], found: Estimates
) -> tuple[FitSums, dict[int, TileSums]]:
    pairs = _UsablePairs.of(job, block, lags, found)
    counts = PairCounts.of(found.flag, found.level, pairs.block.weight)
    bins, swings, of_cells = _criterion_sums(job, pairs)
    classes, histogram, counted = _class_sums(job.plan, pairs, _season_factors(job, pairs.block))
    map_curve, by_tile = _map_sums(job, pairs)
    sums = FitSums(counts, bins, classes, histogram, counted, swings, map_curve, of_cells)
    return sums, by_tile


def _season_factors(job: FitJob, block: Block) -> Floats:
    """Each pair's F. Only the sites of these pairs are counted, which on a large grid are few."""
    if job.months is None:
        return np.ones(len(block))
    (ours, a), (theirs, b) = distinct_small(block.a), distinct_small(block.b)
    first = SiteSeasons.of(block.ranks[0], ours, job.months, job.level)
    second = SiteSeasons.of(block.ranks[1], theirs, job.months, job.level)
    return pair_factors((first, second), (a, b))


def _class_sums(
    plan: FitPlan, pairs: _UsablePairs, factors: Floats
) -> tuple[Floats, Floats, Floats]:
    """`FitSums.classes`, `histogram` and `counted`."""
    classes = np.zeros((len(SECTORS), N_CLASSES, 3 + pairs.estimates.shape[1]))
    histogram = np.zeros((N_CLASSES, N_ESTIMATE_CLASSES))
    counted = np.zeros((N_CLASSES, len(COUNTED)))
    block, integrals = pairs.block, pairs.integrals
    columns = block.distance, pairs.direction, block.weight, pairs.weights, pairs.estimates
    counts = integrals.m, integrals.k, integrals.n, factors
    ranges = plan.span, *plan.estimate_range
    _add_to_classes(*columns, *counts, ranges, classes, histogram, counted)
    return classes, histogram, counted


def _map_sums(job: FitJob, pairs: _UsablePairs) -> tuple[KeyedSums, dict[int, TileSums]]:
    """`FitSums.map_curve`, and the sums of the block's tiles by their numbers."""
    if job.request is None:
        return _NO_SUMS, {}
    block, log_distance = pairs.block, pairs.log_distance
    if job.anisotropy:
        log_distance = np.log(effective_distance(block.distance, pairs.direction, *job.anisotropy))
    mapped = CountedPairs.of(block, pairs.integrals.n, log_distance, job.level)
    by_distance = mapped.by_site(job.plan.bin_origin, job.plan.site_step)
    swings = mapped.swings(job.request.at_distance, job.parts if job.map_errors else None)
    first, second = (tile.number for tile in block.tiles)
    shares = [np.zeros((len(tile.sites), 0)) for tile in block.tiles]
    if job.months is not None and first == second:
        shares[0] = month_columns(block.ranks[0], job.months, job.level)
    ours, theirs = map(TileSums, by_distance, swings, shares)
    by_tile = {first: ours + theirs} if first == second else {first: ours, second: theirs}
    return mapped.own_curve(), by_tile


def _criterion_sums(job: FitJob, used: _UsablePairs) -> tuple[KeyedSums, KeyedSums, KeyedSums]:
    """`FitSums.bins`, `swings` and `of_cells`."""
    plan, block, pairs = job.plan, used.block, used.integrals
    anisotropic, log_level = plan.parameters.anisotropic, np.log(used.level)
    step = _LOG_LAG_STEP if anisotropic else _LOG_DISTANCE_STEP
    keys = _steps(used.log_distance - plan.bin_origin, step)
    if anisotropic:
        keys = _keys(keys, _steps(used.direction + 0.1, _DIRECTION_STEP), 0)
    place = [used.log_distance, used.direction, log_level]
    if plan.method == "least_squares":
        weights = used.weights * block.weight
        return KeyedSums.of(keys, weights, [*place, *used.estimates.T]), _NO_SUMS, _NO_SUMS

    estimator = plan.model_estimator
    if estimator.form != "limit":
        keys = _keys(keys, 0, _steps(log_level, _LOG_LEVEL_STEP))
    overlap = np.square(pairs.n, dtype=np.float64) * block.weight
    scaled = estimator.comparable(pairs.integrals, pairs.k) / estimator.scale
    if estimator.free_scale:
        return KeyedSums.of(keys, overlap, place, squared=scaled), _NO_SUMS, _NO_SUMS
    bins = KeyedSums.of(keys, overlap, [*place, *scaled.T])
    if not job.jackknife or job.parts is None:
        return bins, _NO_SUMS, _NO_SUMS
    ramps = RampPairs(block.ranks, block.a, block.b, pairs.n)
    edges = np.minimum(_RAMP_EDGE * used.level, wet_shares(block))
    rows = np.searchsorted(bins.keys, keys)
    parts = job.parts if job.cells is None else job.cells.timeline
    swings = ramps.swings(edges, parts, rows[None], (overlap / pairs.n)[None], len(bins))
    if job.cells is None:
        return bins, KeyedSums(bins.keys, swings), _NO_SUMS
    by_cell, totals = swings[:, :-1], swings[:, -1:]
    by_part = np.hstack([job.cells.by_part(by_cell), totals])
    of_cells = np.hstack([by_cell, job.cells.shares(block, rows, overlap, len(bins))])
    return bins, KeyedSums(bins.keys, by_part), KeyedSums(bins.keys, of_cells)


@bare_kernel
def _add_to_classes(
    distance: Floats,
    direction: Floats,
    stands_for: Floats,
    weights: Floats,
    estimates: Floats,
    joint: Integers,
    single: Floats,
    steps: Integers,
    factors: Floats,
    ranges: tuple[float, float, float],
    classes: Floats,
    histogram: Floats,
    counted: Floats,
) -> None:
    """Add (1, h, v, v θ̂) of each pair to its sector and class, and count θ̂ in the histogram."""
    span, low, high = ranges
    per_distance, per_estimate = N_CLASSES / span * (1 - 1e-9), N_ESTIMATE_CLASSES / (high - low)
    for pair in range(len(distance)):
        sector = np.uint64(direction[pair] * (1 / 45) + 0.5) & np.uint64(3)
        place = np.uint64(min(distance[pair] * per_distance, N_CLASSES - 1))
        weight = stands_for[pair] * weights[pair]
        classes[sector, place, 0] += stands_for[pair]
        classes[sector, place, 1] += stands_for[pair] * distance[pair]
        classes[sector, place, 2] += weight
        for j in range(estimates.shape[1]):
            classes[sector, place, 3 + j] += weight * estimates[pair, j]
        height = (estimates[pair, 0] - low) * per_estimate
        row = np.uint64(max(0.0, min(height, N_ESTIMATE_CLASSES - 1)))
        histogram[place, row] += stands_for[pair]
        counted[place, JOINT] += stands_for[pair] * joint[pair]
        counted[place, SINGLE] += stands_for[pair] * single[pair]
        counted[place, STEPS] += stands_for[pair] * steps[pair]
        counted[place, SEASON] += stands_for[pair] * factors[pair]
