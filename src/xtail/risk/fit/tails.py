"""Generalised Pareto tails by L-moments, with a shape that neighbouring sites share.

Above its threshold a site's excesses have l₁ = σ/(1 − ξ) and l₂/l₁ = 1/(2 − ξ) (Hosking and Wallis,
1987). One site's record says little of ξ, so l₂/l₁ is averaged over the sites around it.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel, writable
from xtail.base.pools import pooled_sums
from xtail.models.margins import N_QUANTILES
from xtail.ranks.ranking import MIN_WET, RankedTile
from xtail.record.time.month_weights import MonthWeights
from xtail.risk.fit.peaks import Peaks
from xtail.risk.fit.readings import is_capped, may_be_tied, resolution, spread_over_intervals

TAIL_SHARE = 0.02
MIN_EXCESSES = 5
TRACE_MM = 0.05

_TAIL_SHARE_OF_WET = 0.2
_SHAPES = (-1.0, 0.9)


@dataclass(frozen=True, eq=False)
class RankedRain:
    mm: Array
    """(site, time)."""
    ranks: RankedTile

    def order(self, site: int) -> Array:
        """A site's wet steps, from the wettest down."""
        start = self.ranks.starts[self.ranks.slot[site]]
        return self.ranks.order[start : start + self.ranks.checks.n_wet[site]]

    def falling(self, site: int, count: int) -> Array:
        """A site's largest amounts, from the top down."""
        return np.asarray(self.mm[site].take(self.order(site)[:count]))

    def steps_at(self, places: Integers) -> Integers:
        """The steps at (site, place) places from the top; any step where a site has no such."""
        listed = self.ranks.starts[self.ranks.slot, None] + places
        order = self.ranks.order if len(self.ranks.order) else np.zeros(1)
        return np.asarray(order.take(listed, mode="clip"), np.int64)

    def amounts_at(self, steps: Integers) -> Floats:
        return np.take_along_axis(self.mm, steps, axis=1).astype(float)

    def oddities(self, counts: Integers) -> tuple[Floats, Booleans]:
        """By site, from the `counts` largest readings: their coarse step or 0, and any cap."""
        ranks, counts = self.ranks, np.minimum(counts, self.ranks.checks.n_wet)
        steps, capped = np.zeros(len(counts)), np.zeros(len(counts), bool)
        tied = may_be_tied(
            writable(self.mm), writable(ranks.order), ranks.starts[ranks.slot], counts
        )
        for site in np.flatnonzero(tied).tolist():
            readings = self.falling(site, counts[site])
            steps[site] = resolution(readings)
            capped[site] = is_capped(readings, steps[site])
        return steps, capped


@dataclass(frozen=True, eq=False)
class TailSample:
    """What each site's tail is fitted to. Sites are the first axis."""

    steps: Integers
    """From the wettest down, and at least one more than are in the tail."""
    counts: Integers
    """Those in the tail; 0 where they are too few."""
    steps_above: Integers
    """All the time steps above the tail's threshold."""
    peaks: Peaks | None = None
    """None where every one of those is in the tail."""

    @classmethod
    def of_peaks(cls, sums: RankedRain, peaks: Peaks) -> Self:
        counts = peaks.counts * (peaks.counts >= MIN_EXCESSES)
        above = np.take_along_axis(peaks.places, counts[:, None], axis=1)[:, 0]
        return cls(sums.steps_at(peaks.places), counts, above * (counts > 0), peaks)


@dataclass(frozen=True, eq=False)
class SiteTails:
    """Sites are the last axis. A *replicate* is the whole record, or all but one part."""

    wet_share: Floats
    quantiles: Array
    n_valid: Array
    """(replicate, site), as are the rest."""
    n_excesses: Array
    mean_excess: Array
    moment_ratio: Array
    capped: Booleans
    """By site, as are the rest."""
    whole_share: Floats
    """As in `Peaks`."""
    peak_mm: Array
    peak_step: Integers
    peak_ratio: Array
    """The largest excess over the mean of the others."""

    @classmethod
    def of(
        cls,
        sums: RankedRain,
        sample: TailSample,
        oddities: tuple[Floats, Booleans],
        weights: MonthWeights,
        parts: Integers,
        n_valid: Array,
    ) -> Self:
        """`oddities` are those of the single readings."""
        (coarse_steps, capped), counts = oddities, sample.counts
        steps = sample.steps[:, : counts.max() + 1].clip(0)
        n_wet, nodes = _quantile_places(sums, sample, weights)
        quantiles, largest = _largest_amounts(sums, sample, steps, nodes, coarse_steps)
        excesses = largest - quantiles[-1][:, None]
        of_steps = weights.at(np.arange(len(steps))[:, None], steps)
        moments = _l_moments(excesses, of_steps, counts, parts[steps], len(n_valid))
        moments = moments.astype(np.float32)
        has_tail = np.where(counts > 0, 1, np.nan)
        with np.errstate(all="ignore"):
            count, mean, first = moments[0, 0], moments[1, 0], of_steps[:, 0]
            others = (mean * count - first * excesses[:, 0]) / (count - first)
            peak_ratio = np.where(others > 1e-6, excesses[:, 0] / others, np.nan)
            wet_share = has_tail * n_wet / n_valid[0]
        n_excesses, mean_excess, moment_ratio = moments
        return cls(
            wet_share,
            (has_tail * quantiles).astype(np.float32),
            n_valid.astype(np.float32),
            n_excesses,
            mean_excess,
            moment_ratio,
            capped & (counts > 0),
            np.ones(len(counts)) if sample.peaks is None else sample.peaks.whole_share,
            (has_tail * largest[:, 0]).astype(np.float32),
            steps[:, 0],
            peak_ratio.astype(np.float32),
        )

    def take(self, sites: Booleans) -> Self:
        return type(self)(*(getattr(self, field.name)[..., sites] for field in fields(self)))

    def parameters(self, points: Floats, radius: float, unpooled: Booleans) -> dict[str, Array]:
        """The rate, scale and shape on (replicate, site). `radius` is a straight-line length.

        The `unpooled` sites take their neighbours' shape, and add nothing to it.
        """
        known = np.flatnonzero(np.isfinite(self.moment_ratio[0]))
        pooled = np.isfinite(self.moment_ratio) & ~unpooled
        weights = np.where(pooled, self.n_excesses, 0)[:, known]
        terms = np.vstack([weights * np.nan_to_num(self.moment_ratio[:, known]), weights])
        shape = np.full(self.mean_excess.shape, np.nan, np.float32)
        with np.errstate(all="ignore"):
            if len(known):
                ratios, total = np.split(pooled_sums(terms.T, points[known], radius).T, 2)
                shape[:, known] = np.clip(2 - total / ratios, *_SHAPES)
            rate = np.where(np.isnan(shape), np.nan, self.n_excesses / self.n_valid)
        rate *= self.whole_share
        return {"rate": rate, "scale": self.mean_excess * (1 - shape), "shape": shape}


def excess_counts(rainy: Integers, ranks: RankedTile, steps_in_day: float) -> Integers:
    """The steps in each site's tail; 0 where they are too few.

    The `rainy` steps have over a trace, or a desert's tail would be made of a model's drizzle.
    """
    sizes = tail_size(np.minimum(rainy, ranks.checks.n_wet), ranks.checks.n_valid, steps_in_day)
    return np.asarray(np.rint(sizes) * (ranks.checks.n_wet >= MIN_WET), np.int64)


def tail_size(rainy: Array, n_valid: Array, steps_in_day: float) -> Floats:
    wanted = np.minimum(TAIL_SHARE / steps_in_day * n_valid, _TAIL_SHARE_OF_WET * rainy)
    return np.asarray(wanted * (wanted >= MIN_EXCESSES))


def _quantile_places(
    sums: RankedRain, sample: TailSample, weights: MonthWeights
) -> tuple[Floats, Integers]:
    """Each site's weighted wet steps, and how many steps pass each quantile, on (site, node)."""
    n_wet, above = sums.ranks.checks.n_wet.astype(float), sample.steps_above
    powers = np.linspace(0, 1, N_QUANTILES)
    places = np.rint(n_wet[:, None] * (above / n_wet.clip(1))[:, None] ** powers).astype(np.int64)
    for site in weights.uneven_sites[sample.counts[weights.uneven_sites] > 0].tolist():
        passing = np.append(0, np.cumsum(weights.at(site, sums.order(site))))
        n_wet[site] = passing[-1]
        wanted = passing[-1] * (passing[above[site]] / passing[-1]) ** powers
        places[site] = np.rint(np.interp(wanted, passing, np.arange(len(passing))))
    return n_wet, places


def _largest_amounts(
    sums: RankedRain, sample: TailSample, steps: Integers, nodes: Integers, coarse_steps: Floats
) -> tuple[Floats, Floats]:
    """The (node, site) quantiles up to the threshold, and the (site, place) amounts at `steps`."""
    n_wet, counts = sums.ranks.checks.n_wet[:, None].clip(1), sample.counts
    # The amount that c steps exceed lies between the c-th largest and the next.
    around = np.hstack([nodes - 1, nodes]).clip(0, n_wet - 1)
    ends, largest = sums.amounts_at(sums.steps_at(around)), sums.amounts_at(steps)
    for site in np.flatnonzero(coarse_steps * counts).tolist():
        falling, step = sums.falling(site, n_wet[site, 0]), coarse_steps[site]
        ends[site] = spread_over_intervals(falling, step, around[site])
        if sample.peaks is not None:
            falling = falling[sample.peaks.places[site][sample.peaks.places[site] >= 0]]
        places = np.arange(min(counts[site] + 1, len(falling)))
        largest[site, places] = spread_over_intervals(falling, step, places)
    quantiles = (ends[:, :N_QUANTILES] + ends[:, N_QUANTILES:]).T / 2
    if sample.peaks is not None:
        beside = np.take_along_axis(largest, (counts[:, None] - [1, 0]).clip(0), axis=1)
        quantiles[-1] = beside.mean(axis=1)
        quantiles = np.minimum(quantiles, quantiles[-1])
    return quantiles, largest


@kernel
def _l_moments(
    excesses: Floats, weights: Floats, counts: Integers, parts: Integers, n_replicates: int
) -> Floats:
    """(3, replicate, site): the weighted count, l₁ and l₂/l₁ of falling excesses.

    l₂ is half the weighted mean of the differences between two of them.
    """
    moments = np.full((3, n_replicates, len(counts)), np.nan)
    sums = np.empty((4, n_replicates))
    count, total, pairs, differences = sums[0], sums[1], sums[2], sums[3]
    for site in range(len(counts)):
        sums[:] = 0
        for place in range(counts[site]):
            excess, weight = excesses[site, place], weights[site, place]
            left_out = parts[site, place] + 1
            for replicate in range(n_replicates):
                kept = weight if replicate != left_out else 0.0
                differences[replicate] += kept * (total[replicate] - count[replicate] * excess)
                pairs[replicate] += kept * count[replicate]
                total[replicate] += kept * excess
                count[replicate] += kept
        for replicate in range(n_replicates if counts[site] else 0):
            moments[0, replicate, site] = count[replicate]
            if pairs[replicate] > 0 and total[replicate] > 0:
                mean = total[replicate] / count[replicate]
                moments[1, replicate, site] = mean
                moments[2, replicate, site] = differences[replicate] / (2 * pairs[replicate] * mean)
    return moments
