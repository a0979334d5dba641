"""The tile step of `fit_risk`: exceedances for the pairs, and each site's tail and storms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.intervals import leaving_out
from xtail.base.jit import summing_kernel, writable
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile, TileContext, rank_tile
from xtail.engine.tiles import Subset, run_graphs
from xtail.errors import option
from xtail.ranks.amounts import Amounts
from xtail.ranks.exceedances import ExceedanceTile, Parts, exceedance_counts, top_steps
from xtail.ranks.ranking import RankedTile, rank_sites
from xtail.ranks.timeline import StepClasses
from xtail.record.record import Record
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
    """(month, site); no month without dates."""
    storms_by_month: Integers
    months: MonthCounts

    @classmethod
    def joined(cls, tiles: Sequence[Self], order: Integers) -> Self:
        return cls(
            SiteTails.joined([tile.tails for tile in tiles], order),
            np.hstack([tile.usable for tile in tiles])[:, order],
            np.hstack([tile.total_mm for tile in tiles])[order],
            max(tile.largest_mm for tile in tiles),
            np.hstack([tile.valid_by_month for tile in tiles])[:, order],
            np.hstack([tile.storms_by_month for tile in tiles])[:, order],
            MonthCounts.joined([tile.months for tile in tiles], order),
        )


@dataclass(frozen=True, eq=False)
class RiskTile(ExceedanceTile):
    summary: SiteSummary
    storms: StormCounts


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

    def __call__(self, amounts: Amounts, context: TileContext) -> RiskTile:
        group, depth = context.period.group, self.depth
        steps, parts = self.steps[group], self.parts[group]
        # The checks are of the values as they came: sums would hide running totals and seasons.
        ranks = as_given = rank_tile(amounts, context)
        single = depth.in_mm(amounts, steps)
        mm = depth.summed(single, steps)
        if not depth.keeps_ranks:
            ranks = rank_sites(Amounts.dry_at_zero(mm))

        counts = exceedance_counts(ranks.checks, self.levels)
        total_mm, largest_mm, rainy = _totals(writable(single))
        if depth.window > 1:
            rainy = np.count_nonzero(mm > TRACE_MM, axis=1)
        excesses = excess_counts(rainy, ranks, depth.steps_in_day)
        top = top_steps(ranks, max(counts.max(), excesses.max() + 1), self.seed)
        tile = ExceedanceTile.of(ranks, top, counts, parts)

        n_valid = leaving_out(np.bincount(parts.of_step)[:, None] - parts.totals(tile.gaps), axis=0)
        months, timeline = context.period.months, depth.timeline(steps, parts.of_step)
        years = ranks.checks.n_valid / self.steps_per_year[group]
        n_storms = np.ceil(PEAKS_A_YEAR * years - 0.01).astype(np.int64)
        sums, sample = RankedRain(mm, ranks), TailSample(top, excesses, excesses)
        if depth.window > 1:
            wanted = np.maximum(n_storms, MIN_PEAKS) * (excesses > 0)
            sample = TailSample.of_peaks(sums, Peaks.of(mm, ranks, wanted, timeline))
        oddities = RankedRain(single, as_given).oddities(_READINGS_PER_EXCESS * excesses)
        summary = SiteSummary(
            SiteTails.of(sums, sample, oddities, parts.of_step, n_valid),
            tile.usable,
            total_mm,
            largest_mm,
            _valid_by_month(as_given, months),
            _top_by_month(sample.steps, np.minimum(n_storms, sample.counts), months),
            MonthCounts.of(ranks, months, depth.steps_in_day),
        )
        tile = replace(tile, checks=as_given.checks, occupied_bits=as_given.occupied_bits)
        storms = StormCounts.of(mm, ranks, timeline, self.one_in)
        return RiskTile(**vars(tile), summary=summary, storms=storms)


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
    """(month, site). Months count from 1, so the first row is 0."""
    counts = np.zeros((0 if months is None else 13, len(ranks.slot)), np.int64)
    if months is not None:
        counts[:, ranks.slot >= 0] = StepClasses.of(months, 13).valid_steps(ranks).T
    return counts


def _top_by_month(top: Integers, counts: Integers, months: Integers | None) -> Integers:
    """(month, site): where the first `counts` of the `top` steps lie."""
    if months is None:
        return np.zeros((0, len(top)), np.int64)
    sites, places = np.nonzero(np.arange(top.shape[1]) < counts[:, None])
    cells = months[top[sites, places]].astype(np.int64) * len(top) + sites
    return np.bincount(cells, minlength=13 * len(top)).reshape(13, -1)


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


def gap_warnings(step: RiskStep, storms: Sequence[StormCounts]) -> Iterator[str]:
    if any(counts.hides_storms(step.depth.window) for counts in storms):
        yield (
            "Gaps leave no two sums in a row, so the length of storms is unknown, and there are no "
            f"return periods. Use a shorter {option('duration')}, or ask for chances with "
            f"{option('p=')}."
        )
