"""The tile step of `fit_risk`: exceedances for the pairs, and each site's tail and storms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xtail.base.arrays import Booleans, Floats, Integers
from xtail.base.intervals import leaving_out
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile, TileContext, rank_tile
from xtail.engine.tiles import Subset, run_graphs
from xtail.errors import option
from xtail.ranks.amounts import Amounts
from xtail.ranks.exceedances import ExceedanceTile, Parts, exceedance_counts, top_steps
from xtail.ranks.ranking import RankedTile, rank_sites
from xtail.ranks.timeline import StepClasses
from xtail.record.record import Record
from xtail.risk.fit.durations import count_waits, extremal_index
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.fit.seasons import MonthCounts
from xtail.risk.fit.tails import RankedRain, SiteTails, excess_counts

_STORMS_A_YEAR = 2
"""The largest, whose months tell a site's stormy season."""


@dataclass(frozen=True, eq=False)
class SiteSummary:
    """What the client needs of some sites, which are the last axis."""

    tails: SiteTails
    usable: Booleans
    """(level, site)."""
    total_mm: Floats
    largest_mm: float
    waits: Integers
    """What `count_waits` gives near the 1-year level."""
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
            np.sum([tile.waits for tile in tiles], axis=0),
            np.hstack([tile.valid_by_month for tile in tiles])[:, order],
            np.hstack([tile.storms_by_month for tile in tiles])[:, order],
            MonthCounts.joined([tile.months for tile in tiles], order),
        )


@dataclass(frozen=True, eq=False)
class RiskTile(ExceedanceTile):
    summary: SiteSummary


@dataclass(frozen=True, eq=False)
class RiskStep:
    depth: RainDepth
    levels: Floats
    seed: int
    steps: Sequence[Integers]
    """By group, as are the next two."""
    parts: Sequence[Parts]
    steps_per_year: Sequence[float]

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
        excesses = excess_counts(mm, ranks, depth.steps_in_day)
        years = depth.years(mm, steps, self.steps_per_year[group])
        top = top_steps(ranks, max(counts.max(), excesses.max(), 2 * years.max()), self.seed)
        tile = ExceedanceTile.of(ranks, top, counts, parts)

        n_valid = leaving_out(np.bincount(parts.of_step)[:, None] - parts.totals(tile.gaps), axis=0)
        storms, days, months = years * (excesses > 0), depth.days[steps], context.period.months
        sums, readings = RankedRain(mm, ranks), RankedRain(single, as_given)
        in_storms = np.minimum(_STORMS_A_YEAR * depth.window * years, excesses)
        summary = SiteSummary(
            SiteTails.of(sums, readings, depth.window, top, excesses, parts.of_step, n_valid),
            tile.usable,
            np.nansum(single, axis=1).astype(float),
            float(np.fmax.reduce(single, axis=None, initial=0)),
            count_waits(mm, top, storms, days, depth.step, depth.window, parts.of_step),
            _valid_by_month(as_given, months),
            _top_by_month(top, in_storms, months),
            MonthCounts.of(ranks, months, depth.steps_in_day),
        )
        tile = replace(tile, checks=as_given.checks, occupied_bits=as_given.occupied_bits)
        return RiskTile(**vars(tile), summary=summary)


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


def site_order(subset: Subset) -> Integers:
    """Where each site in use lies, when the tiles are laid end to end."""
    return np.argsort(np.concatenate([tile.sites for tile in subset.tiling.tiles]))


def gather_exceedances(record: Record, subset: Subset) -> ExceedanceTile:
    tiles = run_graphs(record, [(task(_exceedances, held), []) for held in subset.tiles], "")
    return ExceedanceTile.gathered(tiles, site_order(subset))


def _exceedances(held: HeldTile) -> ExceedanceTile:
    return ExceedanceTile.gathered([held.load()])


def gap_warnings(step: RiskStep, summaries: Sequence[SiteSummary]) -> Iterator[str]:
    totals = (sites.waits.sum(axis=-1) for sites in summaries)
    if any(
        looking[0] and np.isnan(extremal_index(looking, meeting, step.depth.window))
        for looking, meeting in totals
    ):
        yield (
            "Gaps leave no two sums in a row, so the length of storms is unknown, and there are no "
            f"return periods. Use a shorter {option('duration')}, or ask for chances with "
            f"{option('p=')}."
        )
