"""Three bits for each value of a gauge, from which faults in its dates and its gaps show."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel
from xtail.base.simd import count_bits
from xtail.ranks.amounts import Amounts

VALID, WET, HEAVY = range(3)
EARLIER, SAME_DAY, LATER = range(3)

_HEAVY_SHARE = 0.03
_NEIGHBOURS = 6
_FEWEST_NEIGHBOURS = 3
_CANDIDATES = 60
_COMMON_DAYS = 1000
_OVER_SAME_DAY = 1.1
_OVER_OPPOSITE = 3
# Among gauges that share no storms, a few chance meetings would meet both ratios.
_FEWEST_MEETINGS = 10
_USUAL_WET_DAYS = 20
_WET_DAYS_MISSED = 10
_COMPLETE = 0.9


@dataclass(frozen=True, eq=False)
class Days:
    """The day, the month and the year of each step, all counted from the record's start."""

    of_step: Integers
    months: Integers
    """From the January of the first year."""
    per_year: float
    is_daily: bool

    @cached_property
    def starts(self) -> Integers:
        """The first step of each day that the axis has."""
        return np.flatnonzero(np.diff(self.of_step, prepend=-1))

    def by_day(self, bits: Array) -> Booleans:
        """Whether any step of each day has its bit set."""
        steps = np.unpackbits(bits, axis=-1, count=len(self.of_step), bitorder="little").view(bool)
        return steps if self.is_daily else np.logical_or.reduceat(steps, self.starts, axis=-1)

    def unbroken(self, bits: Array) -> Array:
        """(gauge, word): the bits of daily steps, on a run of days that skips none."""
        length = -(-(int(self.of_step[-1]) + 1) // 64) * 64
        if self.of_step[-1] + 1 == len(self.of_step):
            return np.pad(bits, ((0, 0), (0, length // 8 - bits.shape[1]))).view("<u8")
        whole = np.zeros((len(bits), length), bool)
        whole[:, self.of_step] = self.by_day(bits)
        return np.packbits(whole, axis=1, bitorder="little").view("<u8")


def gauge_bits(amounts: Amounts) -> Array:
    """(gauge, [VALID, WET, HEAVY], byte): the steps with a value, with rain, and in the top 3%.

    A negative code is no value here, whatever it turns out to mean.
    """
    values = amounts.values
    bits = np.empty((len(values), 3, -(-values.shape[1] // 8)), np.uint8)
    for series, dry, out in zip(values, amounts.dry_levels, bits, strict=True):
        valid, wet = series >= min(dry, 0), series > dry
        rain = np.compress(wet, series)
        lighter = len(rain) - max(round(_HEAVY_SHARE * np.count_nonzero(valid)), 1)
        heavy = series >= np.partition(rain, lighter)[lighter] if lighter > 0 else wet
        out[:] = np.packbits([valid, wet, heavy], axis=1, bitorder="little")
    return bits


def nearest_gauges(points: Floats) -> tuple[Floats, Integers]:
    """(gauge, place): the lengths to the nearest gauges, itself among them, and which they are."""
    lengths, nearest = KDTree(points).query(points, np.arange(1, min(len(points), _CANDIDATES) + 1))
    return lengths, nearest


@kernel
def joint_days(nearest: Integers, valid: Array, heavy: Array) -> tuple[Floats, Integers]:
    """(gauge, [EARLIER, SAME_DAY, LATER]): its heavy days that precede, meet or follow another's.

    Each is the median over its nearest gauges, and 0 where too few have a common record. With it
    comes the place among `nearest` of the last of those few. The bits are of consecutive days.
    """
    third = np.zeros(len(nearest), np.int64)
    medians, counts = np.zeros((len(nearest), 3)), np.empty((3, _NEIGHBOURS), np.int64)
    one, last = np.uint64(1), np.uint64(63)
    for gauge in range(len(nearest)):
        found = 0
        for place, other in enumerate(nearest[gauge]):
            common = early = same = late = 0
            mine_before = theirs_before = np.uint64(0)
            for word in range(valid.shape[1]):
                mine, theirs = heavy[gauge, word], heavy[other, word]
                common += count_bits(valid[gauge, word] & valid[other, word])
                early += count_bits((mine << one | mine_before >> last) & theirs)
                same += count_bits(mine & theirs)
                late += count_bits(mine & (theirs << one | theirs_before >> last))
                mine_before, theirs_before = mine, theirs
            if other != gauge and common > _COMMON_DAYS:
                counts[EARLIER, found], counts[SAME_DAY, found] = early, same
                counts[LATER, found] = late
                found += 1
                if found == _FEWEST_NEIGHBOURS:
                    third[gauge] = place
                if found == _NEIGHBOURS:
                    break
        for lag in range(3 * (found >= _FEWEST_NEIGHBOURS)):
            medians[gauge, lag] = _median(counts[lag, :found])
    return medians, third


@kernel
def _median(counts: Integers) -> float:
    """Of a few counts, which are sorted in place."""
    for end in range(len(counts), 1, -1):
        for i in range(1, end):
            if counts[i] < counts[i - 1]:
                counts[i], counts[i - 1] = counts[i - 1], counts[i]
    return float(counts[len(counts) // 2] + counts[(len(counts) - 1) // 2]) / 2


def a_day_off(joint: Floats, lag: int) -> Booleans:
    """The gauges that meet their neighbours' storms at this lag, rather than on the day."""
    lagged, opposite = joint[:, lag], joint[:, LATER - lag]
    return np.asarray(
        (lagged > _OVER_SAME_DAY * joint[:, SAME_DAY])
        & (lagged > _OVER_OPPOSITE * opposite)
        & (lagged >= _FEWEST_MEETINGS)
    )


def heavy_ratio(coded: Array, neighbours: Array) -> tuple[float, float]:
    """How often neighbours have heavy steps among the `coded` ones, as a multiple of the usual.

    With it comes how many one neighbour would usually have. `neighbours` are `gauge_bits`.
    """
    valid, heavy = neighbours[:, VALID], neighbours[:, HEAVY]
    n_valid, n_heavy, n_coded, seen = (
        np.bitwise_count(bits).sum(axis=1) for bits in (valid, heavy, valid & coded, heavy & coded)
    )
    usual = n_coded * n_heavy / np.maximum(n_valid, 1)
    able = np.flatnonzero(10 * n_coded > np.bitwise_count(coded).sum())[:_NEIGHBOURS]
    if not usual[able].sum():
        return np.nan, 0.0
    return float(seen[able].sum() / usual[able].sum()), float(usual[able].mean())


def rainless_spans(bits: Array, days: Days) -> Iterator[tuple[int, int, int]]:
    """(gauge, first step, end) of a year or more with no rain, where other years have plenty."""
    starts = np.append(
        np.arange(len(days.of_step)) if days.is_daily else days.starts, len(days.of_step)
    )
    months = days.months[starts[:-1]]
    # Any such span holds a run of dry bytes this long, which few gauges have.
    least = int(_COMPLETE * days.per_year * len(days.of_step) / len(months)) // 8 - 2
    for gauge, own in enumerate(bits):
        if np.diff(np.flatnonzero(own[WET]), prepend=-1, append=own.shape[1]).max() > least:
            valid, wet = days.by_day(own[:HEAVY])
            for start, end in _rainless_days(valid, wet, months, days.per_year):
                yield gauge, int(starts[start]), int(starts[end])


def _rainless_days(
    valid: Booleans, wet: Booleans, months: Integers, per_year: float
) -> Iterator[tuple[int, int]]:
    years, month = np.divmod(months, 12)
    wet_days, complete = np.bincount(years, wet), np.bincount(years, valid) >= _COMPLETE * per_year
    sound = complete & (wet_days > 0)
    if not sound.any() or np.median(wet_days[sound]) < _USUAL_WET_DAYS:
        return
    counted = valid & sound[years]
    chance = np.bincount(month, wet & counted, 12) / np.bincount(month, counted, 12).clip(1)
    missed, n_valid = (np.append(0, x.cumsum()) for x in (chance[month] * valid, valid))
    ends = np.concatenate([[-1], np.flatnonzero(wet), [len(wet)]])
    for start, end in zip((ends[:-1] + 1).tolist(), ends[1:].tolist(), strict=True):
        if n_valid[end] - n_valid[start] < _COMPLETE * per_year:
            continue
        whole = start + np.flatnonzero((complete & ~sound)[years[start:end]])
        if len(whole):
            # A true dry season may lie on either side of the calendar years.
            first, last = int(whole[0]), int(whole[-1]) + 1
            yield (
                start if missed[first] - missed[start] >= _WET_DAYS_MISSED else first,
                end if missed[end] - missed[last] >= _WET_DAYS_MISSED else last,
            )
        elif n_valid[end] - n_valid[start] >= max(per_year - 1, _COMPLETE * (end - start)):
            # Without that much in a row, it may be dry seasons alone, with the wet ones missing.
            yield start, end
