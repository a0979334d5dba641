"""Days on which a gauge was not read, and that its record does not show as plain gaps.

Their rain is in the next reading, or they are stored as zeros. Or dry days are not listed at all.
"""

from collections.abc import Iterator

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.engine.screening import gauge_days
from xtail.engine.screening.evidence import Evidence, Setting
from xtail.engine.screening.faults import SITES, Fault
from xtail.engine.screening.gauge_days import HEAVY, VALID, WET, Days
from xtail.errors import either, option

_WEEK = 7
_DEVIATIONS = 5.0
_FEWEST_HEAVY, _SHARE_OF_HEAVY = 15, 0.05
"""The heavy days that a fault must touch to be sure, and the share of them to matter."""
_OVER_USUAL, _UNDER_USUAL = 1.7, 0.8
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 5, 2
_LONG_DRY_DAYS, _FEWEST_WET_AROUND, _WET_IN_STORMS = 28, 8, 0.9
_FEWEST_LONE_SHOWERS, _LEAST_UNLISTED = 50, 0.05


def totals_of_several_days(evidence: Evidence, setting: Setting, points: Floats) -> Iterator[Fault]:
    """As when Monday's reading holds the weekend's rain."""
    days = setting.days
    if days is None or not days.is_daily:
        return
    valid, wet, heavy = (days.unbroken(evidence.bits[:, row]) for row in (VALID, WET, HEAVY))
    doubted = _after_gaps(valid, heavy, points) | _of_unread_weekdays(valid, wet, heavy)
    doubted[evidence.findings["lowest"] < 0] = 0  # Their dry days would pass for gaps.
    if len(sites := np.flatnonzero(doubted.any(axis=1))):
        text = (
            f"The readings at {SITES} are too heavy after short gaps, or after weekdays that are "
            "seldom wet, as when Monday's holds the rain of the weekend. They are totals of "
            "several days, and count as missing, as do such weekdays."
        )
        by_day = np.unpackbits(doubted[sites].view(np.uint8), axis=1, bitorder="little")
        steps = np.packbits(by_day[:, days.of_step], axis=1, bitorder="little")
        yield Fault("totals_of_several_days", "missing", text, sites, steps=steps)


def _after_gaps(valid: Array, heavy: Array, points: Floats) -> Array:
    """All the readings that follow a gap of under a week, at gauges where those are too heavy.

    Gaps may come with a season or with storms. So they must also be heavier than the readings of
    the day after, and than the neighbours' own.
    """
    first = valid & ~_later(valid, 1)
    first &= np.bitwise_or.reduce([_later(valid, lag) for lag in range(2, _WEEK + 1)])
    plain = valid & ~first
    usual = np.fmax(_rate(heavy, plain), _rate(heavy, plain & _later(first, 1)))
    seen, n_first = _count(heavy & first), _count(first)
    matters = seen >= np.maximum(_FEWEST_HEAVY, _SHARE_OF_HEAVY * _count(heavy))
    if len(suspects := np.flatnonzero(matters & _are_too_many(seen, n_first * usual))):
        near = gauge_days.nearest_gauges(points)[1][suspects, : _NEIGHBOURS + 1]
        shared = plain[near] & first[suspects, None]
        around = _count(heavy[near] & shared).sum(axis=1) / _count(shared).sum(axis=1).clip(1)
        usual[suspects] = np.fmax(usual[suspects], around)
    return np.where((matters & _are_too_many(seen, n_first * usual))[:, None], first, 0)


def _of_unread_weekdays(valid: Array, wet: Array, heavy: Array) -> Array:
    """The weekdays that are too seldom wet, with the one that follows them if it is too heavy.

    A weaker habit moves return levels by less than the loss of these days would.
    """
    numbers = np.arange(64 * valid.shape[1]) % _WEEK
    weekdays = np.packbits(numbers == np.arange(_WEEK)[:, None], 1, "little").view("<u8")
    n_valid, n_wet, n_heavy = (
        np.column_stack([_count(bits & weekday) for weekday in weekdays])
        for bits in (valid, wet, heavy)
    )
    # At least three days of a week are read as they should be.
    wet_rate, heavy_rate = (np.sort(n / n_valid.clip(1))[:, [-3]] for n in (n_wet, n_heavy))
    expected = n_valid * wet_rate
    unread = n_wet < np.minimum(_UNDER_USUAL * expected, expected - _DEVIATIONS * np.sqrt(expected))
    after = np.roll(unread, 1, axis=1) & ~unread
    unread &= (after & _are_too_many(n_heavy, n_valid * heavy_rate)).any(axis=1, keepdims=True)
    doubted = unread | np.roll(unread, 1, axis=1)
    found = np.zeros_like(valid)
    for gauges, weekday in zip(doubted.T, weekdays, strict=True):
        found[gauges] |= valid[gauges] & weekday
    return found


def _later(words: Array, days: int) -> Array:
    before = np.pad(words[:, :-1], ((0, 0), (1, 0)))
    return np.asarray(words << np.uint64(days) | before >> np.uint64(64 - days))


def _count(words: Array) -> Integers:
    return np.asarray(np.bitwise_count(words).sum(axis=-1, dtype=np.int64))


def _rate(marked: Array, among: Array) -> Floats:
    return np.asarray(_count(marked & among) / _count(among).clip(1))


def _are_too_many(seen: Integers, usual: Array) -> Booleans:
    return np.asarray(seen > np.maximum(_OVER_USUAL * usual, usual + _DEVIATIONS * np.sqrt(usual)))


def months_of_zeros(evidence: Evidence, setting: Setting, points: Floats) -> Iterator[Fault]:
    """A gauge that stays dry for months through its neighbours' storms, which it else shares."""
    days, bits = setting.days, evidence.bits
    if days is None or not setting.near:
        return
    # A long dry spell holds this many dry bytes in a row.
    least = _LONG_DRY_DAYS * len(days.of_step) // len(days.starts) // 8 - 1
    dry = np.cumsum((bits[:, WET] == 0) & (bits[:, VALID] > 0), axis=1, dtype=np.int32)
    if not len(suspects := np.flatnonzero((dry[:, least:] - dry[:, :-least] == least).any(axis=1))):
        return
    lengths, nearest = gauge_days.nearest_gauges(points)
    found = {}
    for gauge in suspects.tolist():
        others = nearest[gauge][(nearest[gauge] != gauge) & (lengths[gauge] <= setting.near)]
        if len(others) >= _FEWEST_NEIGHBOURS:
            closed = _closed_days(bits[gauge], bits[others[:_NEIGHBOURS]], days)
            if closed.any():
                by_step = np.repeat(closed, np.diff(days.starts, append=len(days.of_step)))
                found[gauge] = np.packbits(by_step, bitorder="little")
    if found:
        text = (
            f"Months on end have no rain at {SITES}, through storms that hit the gauges around. "
            "These are gaps that were stored as zeros, and count as missing."
        )
        steps = np.array(list(found.values()))
        yield Fault("months_of_zeros", "missing", text, np.array(list(found)), steps=steps)


def _closed_days(own: Array, neighbours: Array, days: Days) -> Booleans:
    valid, wet, _ = days.by_day(own)
    n_valid, n_wet, n_heavy = days.by_day(neighbours).sum(axis=0, dtype=np.int8)
    rains, pours = (
        valid & (n_valid >= _FEWEST_NEIGHBOURS) & (2 * n > n_valid) for n in (n_wet, n_heavy)
    )
    spell, dry = np.cumsum(wet), valid & ~wet
    is_long = np.bincount(spell, dry) >= _LONG_DRY_DAYS
    closed = dry & (is_long & (np.bincount(spell, dry & rains) >= _FEWEST_WET_AROUND))[spell]
    is_sure = (pours & closed).sum() >= max(_FEWEST_HEAVY, _SHARE_OF_HEAVY * pours.sum())
    # In a rain shadow, it misses their storms at other times too.
    shares_storms = (pours & wet).sum() >= max(
        _FEWEST_HEAVY, _WET_IN_STORMS * (pours & ~closed).sum()
    )
    closed[1:] |= closed[:-1]  # The next reading may hold all that fell meanwhile.
    return np.asarray(closed & is_sure & shares_storms)


def dry_steps_left_out(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """A table of wet days alone has many with rain at one gauge, and none without any."""
    days, live = setting.days, evidence.n_valid > 0
    if days is None or setting.step_days is None or evidence.findings["lowest"][live].any():
        return
    valid, wet = evidence.bits[:, VALID], evidence.bits[:, WET]
    listed, somewhere = np.bitwise_or.reduce(valid), np.bitwise_or.reduce(wet)
    skips = np.diff(days.of_step[np.flatnonzero(np.unpackbits(listed, bitorder="little"))])
    skips = skips[skips < _LONG_DRY_DAYS]  # Longer ones are seasons or years that were left out.
    if len(skips) >= (1 - _LEAST_UNLISTED) * skips.sum() / setting.step_days:
        return
    twice = np.bitwise_or.reduce(np.bitwise_or.accumulate(wet)[:-1] & wet[1:])
    if _count(somewhere & ~twice) >= _FEWEST_LONE_SHOWERS * _count(listed & ~somewhere).clip(1):
        cure = either(", as .resample(time='1D').sum().fillna(0) does for days.", ".")
        text = (
            f"{setting.name} is hardly ever dry at all gauges, and many steps are absent, as when "
            "only wet ones are listed. Heavy rain would then seem too common. Add the dry steps "
            f"as zeros{cure} If none were left out, pass {option('screen', False)}."
        )
        yield Fault("dry_steps_left_out", "refused", text, np.flatnonzero(live))
