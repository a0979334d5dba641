"""The block step of `compound`: one tile of each variable, paired site by site."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.flags import PairFlag
from xtail.dependence.compound.chance import Coincidences, Timeline
from xtail.dependence.compound.limits import theta_limits
from xtail.dependence.pairs.estimator import PairEstimator, estimates_from
from xtail.dependence.pairs.lags import Lag
from xtail.engine.tile_steps import HeldTile
from xtail.options import Threshold
from xtail.ranks.pair_kernel import PairIntegrals, pair_integrals, pair_overlaps
from xtail.ranks.ranking import RankedTile
from xtail.results.fitted.base import WITH_LIMITS

Fields = dict[str, Array]

_ESTIMATES = (
    *(name + end for name in ("theta", "eta", "chi", "ratio") for end in WITH_LIMITS),
    *("p_value", "season_factor"),
)
WITHOUT_A_PAIR = {"n": 0, "m": 0, "flag": PairFlag.too_short}


@dataclass(frozen=True, eq=False)
class CompoundJob:
    """That of one subset."""

    estimator: PairEstimator
    threshold: Threshold
    day_steps: float
    level: float
    """That of χ and of the counts, so that a map does not show how long each record is. It is NaN
    where the user has given k."""
    lags: Sequence[tuple[Lag, Timeline]]


def pair_sites(job: CompoundJob, first: HeldTile, second: HeldTile) -> list[Fields]:
    """By lag. The `second` holds the same sites, or one series for all of them."""
    ours, theirs = first.load(), second.load()
    return [
        _fields(job, (lag.of_first(ours), lag.of_second(theirs)), timeline)
        for lag, timeline in job.lags
    ]


def _fields(job: CompoundJob, tiles: tuple[RankedTile, RankedTile], timeline: Timeline) -> Fields:
    a = np.arange(len(tiles[0].slot))
    b = a % len(tiles[1].slot)
    integrals = _integrals(job, tiles, a, b)
    found = estimates_from(integrals, job.estimator, np.zeros(len(a), bool))
    fields: Fields = {name: np.full(len(a), np.nan) for name in _ESTIMATES}
    fields |= {"n": integrals.n, "k": integrals.k, "m": integrals.m, "flag": found.flag}
    known = np.flatnonzero(np.isfinite(found.level))
    if not len(known):
        return fields

    theta, level, k = found.fitted.parameters[known, 0], found.level[known], integrals.k[known]
    shown = level
    if np.isfinite(job.level):
        k = np.maximum(np.rint(2 * job.level * integrals.n[known]) / 2, 1)
        shown = k / integrals.n[known]
    counted = Coincidences.of(tiles, (a[known], b[known]), k, timeline)
    lower, upper = theta_limits(
        job.estimator, theta, level, integrals.n[known] / counted.storm_size
    )
    estimates = {"p_value": counted.p_value(), "season_factor": counted.season_factor}
    estimates |= {"theta": theta, "theta_lower": lower, "theta_upper": upper} | counted.ratio()
    for end, value in zip(WITH_LIMITS, (theta, upper, lower), strict=True):
        estimates |= {f"eta{end}": 0.5 / value, f"chi{end}": shown ** (2 * value - 1)}
    for name, values in estimates.items():
        fields[name][known] = values
    return fields


def _integrals(
    job: CompoundJob, tiles: tuple[RankedTile, RankedTile], a: Integers, b: Integers
) -> PairIntegrals:
    """As in `fit_pair`, each pair's own common steps set its default threshold."""
    counts, which = np.unique(pair_overlaps(*tiles, a, b)[0], return_inverse=True)
    ranks: Floats = np.array([job.threshold.or_default(n, job.day_steps).k for n in counts])[which]
    groups = [np.flatnonzero(ranks == k) for k in np.unique(ranks)]
    rectangles = job.estimator.rectangles
    parts = [
        pair_integrals(*tiles, a[pairs], b[pairs], rectangles, Threshold(k=ranks[pairs[0]]))
        for pairs in groups
    ]
    order = np.argsort(np.concatenate(groups))
    return PairIntegrals._make(np.concatenate(column)[order] for column in zip(*parts, strict=True))
