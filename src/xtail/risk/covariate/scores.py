"""The tile step behind `amount_slope`: what trend each site's top values keep at trial slopes.

Amounts are divided by exp(b x). A site's *score* is the sum of the anomalies of x over the largest
2% of those. It falls as b rises, and is 0 on average at the true slope. Values near the threshold
count in part, so that the score is smooth in b even at a coarse gauge.

An *anomaly* is x less its mean over the site's own steps in that calendar month. Years in which a
gauge ran only in the wet season would otherwise pass for wet years.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.intervals import leaving_out
from xtail.base.jit import kernel, summing_kernel, writable
from xtail.engine.tile_steps import TileContext
from xtail.models.months import MONTHS
from xtail.ranks.amounts import Amounts
from xtail.ranks.exceedances import Parts
from xtail.ranks.ranking import SiteChecks
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.fit.tails import TRACE_MM, tail_size

_RISING = np.array([0.04, 0.09, 0.16, 0.26, 0.4, 0.6, 0.9])
TRIAL_SLOPES: Floats = np.concatenate([-_RISING[::-1], [0], _RISING])
"""For one standard deviation of the covariate."""

_RAMP = 0.2
"""The width in log amount over which a value comes to count in full."""
_HALVINGS = 9
_BATCH = 64


@dataclass(frozen=True, eq=False)
class SiteScores:
    """Sites are the last axis, and the covariate is in standard deviations from its mean."""

    scores: Array
    """(replicate, trial slope, site)."""
    information: Array
    """(replicate, site): the top values' number, times the variance of the anomalies."""
    mean: Floats
    """Of the covariate, over the site's steps; NaN where it has no tail."""

    @classmethod
    def of(cls, mm: Array, x: Floats, months: Integers, parts: Parts, steps_in_day: float) -> Self:
        by_part = np.argsort(parts.of_step, kind="stable")
        ends = np.cumsum(np.bincount(parts.of_step))
        powers = np.zeros((3, parts.count, len(mm)))
        top = np.zeros((2, parts.count, len(TRIAL_SLOPES), len(mm)))
        means, by_month = _means(mm, x, months)
        x, months = x[by_part].astype(np.float32), months[by_part].astype(np.uint8)
        sizes, wet = np.zeros(len(mm)), np.empty((3, len(x) + 1), np.float32)
        for site, amounts in enumerate(writable(mm)):
            axis = by_part, ends, x, months
            wet_ends = _gather(amounts, *axis, by_month[site], wet, powers[..., site])
            rainy, n_valid = wet_ends[-1], powers[0, :, site].sum()
            sizes[site] = tail_size(rainy, n_valid, steps_in_day)
            if sizes[site]:
                wet_mm, wet_x, anomalies = (row[:rainy] for row in wet)
                _sum_top(np.log(wet_mm), wet_x, anomalies, wet_ends, sizes[site], top[..., site])

        (steps, total, squares), (counts, sums) = (
            map(_without_parts, one) for one in (powers, top)
        )
        mean = total / steps.clip(1)
        variance = (squares / steps.clip(1) - mean**2).clip(0)
        return cls(
            (sums - counts * mean[:, None]).astype(np.float32),
            (sizes * variance * steps / steps[0].clip(1)).astype(np.float32),
            np.where(sizes > 0, means, np.nan),
        )


def _without_parts(by_part: Floats) -> Floats:
    return leaving_out(by_part, axis=0)


@dataclass(frozen=True, eq=False)
class ScoredTile:
    checks: SiteChecks
    occupied_bits: Array
    by_duration: Sequence[SiteScores]


@dataclass(frozen=True, eq=False)
class ScoreStep:
    depths: Sequence[RainDepth]
    covariate: Sequence[Floats]
    """By group, as are the parts; in standard deviations from the group's mean."""
    parts: Sequence[Parts]

    def __call__(self, amounts: Amounts, context: TileContext) -> ScoredTile:
        group, steps = context.period.group, context.period.steps
        mm, x, parts = (
            self.depths[0].in_mm(amounts, steps),
            self.covariate[group],
            self.parts[group],
        )
        months = 0 * steps if context.period.months is None else context.period.months
        scores = [
            SiteScores.of(depth.summed(mm, steps), x, months, parts, depth.steps_in_day)
            for depth in self.depths
        ]
        # Nothing is ranked here. The fit's own pass checks the wet steps and looks for copies.
        valid, nothing = ~np.isnan(mm), np.zeros(len(mm), np.int64)
        n_valid = np.array([np.count_nonzero(site) for site in valid])
        checks = SiteChecks(n_valid, nothing, amounts.findings, nothing)
        occupied = np.packbits(valid.any(axis=0), bitorder="little")
        return ScoredTile(checks, np.pad(occupied, (0, -len(occupied) % 8)).view("<u8"), scores)


def _means(mm: Array, x: Array, months: Integers) -> tuple[Floats, Floats]:
    """Of x over each site's steps with a value: in all, and on (site, month)."""
    in_month = np.eye(MONTHS + 1, dtype=np.float32)[months]
    terms = np.hstack([in_month, in_month * x[:, None].astype(np.float32)])
    sums = np.vstack([~np.isnan(mm[at : at + _BATCH]) @ terms for at in range(0, len(mm), _BATCH)])
    steps, totals = np.split(sums.astype(float), 2, axis=1)
    return totals.sum(axis=1) / steps.sum(axis=1).clip(1), totals / steps.clip(1)


@kernel
def _gather(
    mm: Array,
    by_part: Integers,
    ends: Integers,
    x: Array,
    months: Array,
    by_month: Floats,
    wet: Array,
    powers: Floats,
) -> Integers:
    """List one site's rainy steps part by part, and return where each part ends.

    `wet` takes their mm, x and anomalies. `powers` takes the sums of 1, the anomaly and its square
    over each part's steps with a value.
    """
    wet_ends, start, count = np.zeros(len(ends), np.int64), 0, np.uint64(0)
    for part, end in enumerate(ends):
        steps, total, squares = 0, 0.0, 0.0
        for place in range(np.uint64(start), np.uint64(end)):
            amount, anomaly = mm[np.uint64(by_part[place])], x[place] - by_month[months[place]]
            wet[0, count], wet[1, count], wet[2, count] = amount, x[place], anomaly
            count += np.uint64(amount > TRACE_MM)
            if not np.isnan(amount):
                steps, total, squares = steps + 1, total + anomaly, squares + anomaly * anomaly
        powers[0, part], powers[1, part], powers[2, part] = steps, total, squares
        wet_ends[part], start = count, end
    return wet_ends


@summing_kernel
def _sum_top(
    logs: Array, x: Array, anomalies: Array, ends: Integers, size: float, top: Floats
) -> None:
    """`top`, on (2, part, trial slope), takes the top values' number and sum of anomalies."""
    lowest, highest, farthest = logs.min(), logs.max(), np.abs(x).max()
    scaled, zero, one = np.empty_like(logs), np.float32(0), np.float32(1)
    for trial, slope in enumerate(TRIAL_SLOPES):
        for place in range(len(logs)):
            scaled[place] = (logs[place] - np.float32(slope) * x[place]) * np.float32(1 / _RAMP)
        low = (lowest - abs(slope) * farthest) / _RAMP - 1
        high = (highest + abs(slope) * farthest) / _RAMP
        for _ in range(_HALVINGS):
            foot, count = np.float32((low + high) / 2), zero
            for place in range(len(scaled)):
                count += min(max(scaled[place] - foot, zero), one)
            low, high = (float(foot), high) if count > size else (low, float(foot))

        foot, start = np.float32((low + high) / 2), 0
        for part, end in enumerate(ends):
            values, covariate, count, total = scaled[start:end], anomalies[start:end], zero, zero
            for place in range(len(values)):
                weight = min(max(values[place] - foot, zero), one)
                count, total = count + weight, total + weight * covariate[place]
            top[0, part, trial], top[1, part, trial], start = count, total, end
