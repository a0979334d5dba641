"""How often two series would be extreme together by chance, and whether they are more often.

With aₘ and bₘ extremes among the nₘ common steps of month m, chance gives E = Σₘ aₘ bₘ / nₘ joint
ones, which is F times what it gives without a season. Extremes that last for days coincide in
runs, and the count's variance is then D E, with D = 1 + 2 Σ_τ A(τ) B(τ) / (a b). Here A(τ) and
B(τ) count each series' own pairs of extremes that lie τ steps apart.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainc, gammaincinv

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.intervals import CONFIDENCE
from xtail.base.jit import kernel, writable
from xtail.ranks.ranking import RankedTile
from xtail.ranks.timeline import StepClasses
from xtail.record.input import Calendar
from xtail.record.time.blocks import step_days, steps_in_day

_MEMORY_DAYS = 15
_STORM_DAYS = 2
_NEARLY_POISSON = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps that pairs are counted on."""

    months: StepClasses
    clock: Integers
    """In time steps since the record's start, gaps included."""
    memory: int
    """The steps over which a series' extremes may be related."""
    storm: int
    """Joint extremes up to so many steps apart belong to one storm."""

    @classmethod
    def of(cls, calendar: Calendar, steps: Integers) -> Self:
        if calendar.days is None or calendar.months is None:
            return cls(StepClasses.of(0 * steps), steps, _MEMORY_DAYS, _STORM_DAYS)
        clock = np.rint(calendar.days[steps] / step_days(calendar)).astype(np.int64)
        lengths = (round(days * steps_in_day(calendar)) for days in (_MEMORY_DAYS, _STORM_DAYS))
        return cls(StepClasses.of(calendar.months[steps] - 1), clock, *lengths)


class _Series(NamedTuple):
    """One side of the pairs."""

    slots: Integers
    order: Array
    ladders: Array
    starts: Integers
    n_wet: Integers
    """By pair, as the `slots` are."""

    @classmethod
    def of(cls, tile: RankedTile, sites: Integers) -> "_Series":
        ranks = writable(tile.order), writable(tile.ladders), writable(tile.starts)
        return cls(tile.slot[sites], *ranks, tile.checks.n_wet[sites])


@dataclass(frozen=True, eq=False)
class Coincidences:
    """By pair."""

    joint: Floats
    expected: Floats
    season_factor: Floats
    dispersion: Floats
    """D: the variance over the mean, were the two series unrelated."""
    storm_size: Floats
    """The same as the joint extremes themselves show it, and at least D."""

    @classmethod
    def of(
        cls,
        tiles: tuple[RankedTile, RankedTile],
        sites: tuple[Integers, Integers],
        k: Floats,
        timeline: Timeline,
    ) -> Self:
        """Of the pairs' top k ranks on their common steps. Both sites of each must have values."""
        first, second = map(_Series.of, tiles, sites)
        common = tiles[0].valid_bits[first.slots] & tiles[1].valid_bits[second.slots]
        words, bits, month_of_run = timeline.months.runs
        n_months = len(timeline.months.sizes)
        steps = np.bitwise_count(common[:, words] & bits) @ np.eye(n_months)[month_of_run]
        by_month, totals = np.zeros((2, len(k), n_months)), np.zeros((3, len(k)))
        times = writable(timeline.months.of_step), writable(timeline.clock)
        _count(first, second, common, k, *times, timeline.memory, timeline.storm, by_month, totals)

        joint, overlap, squared_storms = totals
        expected = (by_month.prod(axis=0) / np.maximum(steps, 1)).sum(axis=1)
        both = by_month.sum(axis=2).prod(axis=0)
        dispersion = 1 + 2 * overlap / np.maximum(both, 1)
        factor = np.where(both > 0, expected * steps.sum(axis=1) / np.maximum(both, 1), np.nan)
        storm_size = np.maximum(squared_storms / np.maximum(joint, 1), dispersion)
        return cls(joint, expected, factor, dispersion, storm_size)

    def p_value(self) -> Floats:
        """Of so many joint extremes or more, under a negative binomial law with E and D."""
        dispersion = np.maximum(self.dispersion, _NEARLY_POISSON)
        size = self.expected.clip(1e-9) / (dispersion - 1)
        return np.where(self.joint > 0, betainc(self.joint.clip(1), size, 1 - 1 / dispersion), 1.0)

    def ratio(self) -> dict[str, Floats]:
        """Joint extremes over chance's, with a Poisson count's limits for their storms."""
        storms, tail = self.joint / self.storm_size, (1 - CONFIDENCE) / 2
        lower = np.where(storms > 0, gammaincinv(storms.clip(1e-9), tail), 0)
        ends = {"": storms, "_lower": lower, "_upper": gammaincinv(storms + 1, 1 - tail)}
        each = self.storm_size / np.where(self.expected > 0, self.expected, np.nan)
        return {f"ratio{end}": count * each for end, count in ends.items()}


@kernel
def _extremes(series: _Series, pair: int, common: Array, k: float, room: Integers) -> Integers:
    """The common steps whose mid-rank among those is at most k, in the order of time.

    Those at the largest value always count, or a series with a ceiling would have none.
    """
    start = series.starts[series.slots[pair]]
    times, codes = series.order[start:], series.ladders[start:]
    count = place = 0
    while place < series.n_wet[pair]:
        above, code = count, codes[place]
        while place < series.n_wet[pair] and codes[place] == code:
            time = np.int64(times[place])
            if common[time // 64] >> np.uint64(time % 64) & np.uint64(1):
                room[count] = time
                count += 1
            place += 1
        if count > above and above + count + 1 > 2 * k:
            count = above or count
            break
    return np.sort(room[:count])


@kernel
def _pairs_apart(times: Integers, clock: Integers, memory: int) -> Floats:
    """A(τ)."""
    counts = np.zeros(memory + 1)
    for earlier in range(len(times)):
        for later in range(earlier + 1, len(times)):
            apart = clock[times[later]] - clock[times[earlier]]
            if apart > memory:
                break
            counts[apart] += 1
    return counts


@kernel
def _count(
    first: _Series,
    second: _Series,
    common: Array,
    k: Floats,
    month: Array,
    clock: Integers,
    memory: int,
    storm: int,
    by_month: Floats,
    totals: Floats,
) -> None:
    """Each series' extremes by month; and the joint ones, Σ A B, and Σ (storm's joint ones)²."""
    room = np.empty(len(clock), np.int64)
    for pair in range(len(k)):
        ours = _extremes(first, pair, common[pair], k[pair], room)
        theirs = _extremes(second, pair, common[pair], k[pair], room)
        for time in ours:
            by_month[0, pair, month[time]] += 1
        for time in theirs:
            by_month[1, pair, month[time]] += 1
        overlap = _pairs_apart(ours, clock, memory) * _pairs_apart(theirs, clock, memory)
        totals[1, pair] = overlap.sum()

        place, size, last = 0, 0, 0
        for time in ours:
            while place < len(theirs) and theirs[place] < time:
                place += 1
            if place < len(theirs) and theirs[place] == time:
                size = size + 1 if clock[time] - last <= storm else 1
                last = clock[time]
                totals[0, pair] += 1
                totals[2, pair] += 2 * size - 1
