"""The tile step of `fit_risk`: exceedances for the pairs, and each site's tail and storms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers, joined_by_site
from xtail.base.intervals import leaving_out
from xtail.base.jit import summing_kernel, writable
from xtail.engine.scheduling import keep, task
from xtail.engine.tile_steps import HeldTile, TileContext, rank_tile
from xtail.engine.tiles import Subset, run_graphs
from xtail.models.months import MONTHS
from xtail.ranks.amounts import Amounts
from xtail.ranks.exceedances import ExceedanceTile, Parts, exceedance_counts, top_steps
from xtail.ranks.ranking import RankedTile, SiteChecks, rank_sites
from xtail.ranks.timeline import StepClasses
from xtail.record.record import Record
from xtail.record.time.month_weights import MonthWeights
from xtail.risk.covariate.scaling import Scaling, spread_coarse_readings
from xtail.risk.covariate.trend import trend_terms
from xtail.risk.fit.peaks import MIN_PEAKS, PEAKS_A_YEAR, Peaks
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.fit.seasons import MonthCounts
from xtail.risk.fit.storm_counts import StormCounts
from xtail.risk.fit.tails import TRACE_MM, RankedRain, SiteTails, TailSample, excess_counts

_READINGS_PER_EXCESS = 3
"""So many show whether a gauge is coarse or capped."""


@dataclass(frozen=True, eq=False)
class SiteSummary:
    """What the client needs of some sites, which are the last axis."""

    tails: SiteTails
    usable: Booleans
    """(level, site)."""
    total_mm: Floats
    largest_mm: float
    valid_by_month: Integers
    """(month, site), as are the next two. The counts are 0 without dates."""
    storms_by_month: Integers
    month_weights: Floats
    months: MonthCounts
    trend_terms: Array

    @classmethod
    def joined(cls, tiles: Sequence[Self], order: Integers) -> Self:
        return cls(
            joined_by_site([tile.tails for tile in tiles], order),
            np.hstack([tile.usable for tile in tiles])[:, order],
            np.hstack([tile.total_mm for tile in tiles])[order],
            max(tile.largest_mm for tile in tiles),
            np.hstack([tile.valid_by_month for tile in tiles])[:, order],
            np.hstack([tile.storms_by_month for tile in tiles])[:, order],
            np.hstack([tile.month_weights for tile in tiles])[:, order],
            joined_by_site([tile.months for tile in tiles], order),
            np.concatenate([tile.trend_terms for tile in tiles], axis=-1)[..., order],
        )


@dataclass(frozen=True, eq=False)
class RiskTile(ExceedanceTile):
    summary: SiteSummary
    storms: StormCounts


@dataclass(frozen=True, eq=False)
class SingleSteps:
    """A tile's own time steps, which all durations share."""

    mm: Array
    ranks: RankedTile
    total_mm: Floats
    largest_mm: float
    rainy: Integers
    years: Integers
    weights: MonthWeights
    oddities: tuple[Floats, Booleans]


@dataclass(frozen=True, eq=False)
class RiskStep:
    depth: RainDepth
    levels: Floats
    seed: int
    steps: Sequence[Integers]
    """By group, as are the next two."""
    parts: Sequence[Parts]
    steps_per_year: Sequence[float]
    one_in: int
    """Of so many sites, one shows how long common storms last."""
    scaling: Scaling | None = None
    """With a covariate, all is fitted to the amounts as they would be in the last year."""

    def __call__(self, amounts: Amounts, context: TileContext) -> RiskTile:
        return self.of(self.single_steps(amounts, context), context)

    def single_steps(self, amounts: Amounts, context: TileContext) -> SingleSteps:
        steps, per_year = (
            self.steps[context.period.group],
            self.steps_per_year[context.period.group],
        )
        mm = self.depth.in_mm(amounts, steps)
        readings = RankedRain(mm, rank_tile(amounts, context))
        total_mm, largest_mm, rainy = _totals(writable(mm))
        excesses = excess_counts(rainy, readings.ranks, max(1, round(1 / self.depth.step, 3)))
        oddities = readings.oddities(_READINGS_PER_EXCESS * excesses)
        valid = ~np.isnan(mm)
        years = self.depth.years(valid, steps, per_year)
        weights = MonthWeights.of(valid, self.depth.calendar, steps)
        if self.scaling is not None:
            spread_coarse_readings(readings, oddities[0], self.seed)
            oddities = np.zeros(len(mm)), oddities[1]
        return SingleSteps(
            mm, readings.ranks, total_mm, largest_mm, rainy, years, weights, oddities
        )

    def of(self, single: SingleSteps, context: TileContext) -> RiskTile:
        group, depth = context.period.group, self.depth
        steps, parts = self.steps[group], self.parts[group]
        # The checks are of the values as they came: sums would hide running totals and seasons.
        ranks = as_given = single.ranks
        mm = depth.summed(single.mm, steps)
        if self.scaling is not None:
            mm = self.scaling.applied(mm, context)
        if self.scaling is not None or not depth.keeps_ranks:
            ranks = rank_sites(Amounts.dry_at_zero(mm))

        counts = exceedance_counts(ranks.checks, self.levels)
        rainy = single.rainy if depth.window == 1 else _totals(mm)[2]
        excesses = excess_counts(rainy, ranks, depth.steps_in_day)
        top = top_steps(ranks, max(counts.max(), excesses.max() + 1), self.seed)
        tile = ExceedanceTile.of(ranks, top, counts, parts)

        n_valid = leaving_out(np.bincount(parts.of_step)[:, None] - parts.totals(tile.gaps), axis=0)
        months, timeline = context.period.months, depth.timeline(steps, parts.of_step)
        n_storms, spans = PEAKS_A_YEAR * single.years, timeline.spans(mm)
        sums, sample = RankedRain(mm, ranks), TailSample(top, excesses, excesses)
        if depth.window > 1:
            wanted = np.maximum(n_storms, MIN_PEAKS) * (excesses > 0)
            sample = TailSample.of_peaks(sums, Peaks.of(mm, ranks, wanted, timeline, spans))
        summary = SiteSummary(
            SiteTails.of(sums, sample, single.oddities, single.weights, parts.of_step, n_valid),
            tile.usable,
            single.total_mm,
            single.largest_mm,
            _valid_by_month(as_given, months),
            _top_by_month(sample.steps, np.minimum(n_storms, sample.counts), months),
            single.weights.by_month,
            MonthCounts.of(ranks, months, depth.steps_in_day),
            trend_terms(sums, top, excesses, tile, depth.decades[steps], months),
        )
        tile = replace(tile, checks=as_given.checks, occupied_bits=as_given.occupied_bits)
        storms = StormCounts.of(mm, ranks, timeline, spans, self.one_in)
        return RiskTile(**vars(tile), summary=summary, storms=storms)


@dataclass(frozen=True, eq=False)
class DurationTiles:
    checks: SiteChecks
    occupied_bits: Array
    by_duration: Sequence[RiskTile]


@dataclass(frozen=True, eq=False)
class DurationsStep:
    """Several durations from one reading of a tile."""

    steps: Sequence[RiskStep]

    def __call__(self, amounts: Amounts, context: TileContext) -> DurationTiles:
        single = self.steps[0].single_steps(amounts, context)
        tiles = [step.of(single, context) for step in self.steps]
        return DurationTiles(single.ranks.checks, single.ranks.occupied_bits, tiles)


def at_duration(subset: Subset, number: int) -> Subset:
    """What a `DurationsStep` made of one duration, as if its own step had made it."""
    parted = [task(_one_duration, number, held) for held in subset.tiles]
    return replace(subset, tiles=keep(parted, [], "", progress=False))


def _one_duration(number: int, held: HeldTile) -> HeldTile:
    return HeldTile.of(held.load().by_duration[number], held.scratch, f"{held.name}-{number}")


@summing_kernel
def _totals(mm: Array) -> tuple[Floats, float, Integers]:
    """Each site's total, the largest amount of all, and each site's steps with over a trace."""
    totals, rainy = np.zeros(len(mm)), np.zeros(len(mm), np.int64)
    # A maximum by step, and not by site, can be taken in vectors.
    largest = np.zeros(mm.shape[1], mm.dtype)
    for site in range(len(mm)):
        amounts, total, count = mm[site], 0.0, 0
        for step in range(len(amounts)):
            amount = amounts[step]
            total += amount if amount > 0 else 0
            count += amount > TRACE_MM
            largest[step] = amount if amount > largest[step] else largest[step]
        totals[site], rainy[site] = total, count
    return totals, float(largest.max()), rainy


def _valid_by_month(ranks: RankedTile, months: Integers | None) -> Integers:
    counts = np.zeros((MONTHS, len(ranks.slot)), np.int64)
    if months is not None:
        counts[:, ranks.slot >= 0] = StepClasses.of(months - 1, MONTHS).valid_steps(ranks).T
    return counts


def _top_by_month(top: Integers, counts: Integers, months: Integers | None) -> Integers:
    """(month, site): where the first `counts` of the `top` steps lie."""
    if months is None:
        return np.zeros((MONTHS, len(top)), np.int64)
    sites, places = np.nonzero(np.arange(top.shape[1]) < counts[:, None])
    cells = (months[top[sites, places]].astype(np.int64) - 1) * len(top) + sites
    return np.bincount(cells, minlength=MONTHS * len(top)).reshape(MONTHS, -1)


def summary_of(held: HeldTile) -> SiteSummary:
    tile: RiskTile = held.load()
    return tile.summary


def storms_of(held: HeldTile) -> StormCounts:
    tile: RiskTile = held.load()
    return tile.storms


def site_order(subset: Subset) -> Integers:
    """Where each site in use lies, when the tiles are laid end to end."""
    return np.argsort(np.concatenate([tile.sites for tile in subset.tiling.tiles]))


def gather_exceedances(record: Record, subset: Subset) -> ExceedanceTile:
    tiles = run_graphs(record, [(task(_exceedances, held), []) for held in subset.tiles], "")
    return ExceedanceTile.gathered(tiles, site_order(subset))


def _exceedances(held: HeldTile) -> ExceedanceTile:
    return ExceedanceTile.gathered([held.load()])
