"""What a gauge's readings stand for: intervals if they are coarse, and "or more" at a cap.

All but `may_be_tied` take one site's largest amounts in mm, from the top down.
"""

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel, writable

_SAME_MM = 0.005
_COARSE_SHARE = 0.04
"""Readings are fine unless one of them is this share of the largest. At 0.1 mm it is about 0.01."""
_USUAL_STEPS_MM = (0.1, 0.2, 0.254, 0.5, 1.0, 1.27, 2.0, 2.5, 2.54, 5.0, 6.35, 10.0)
_ALIKE = 1.3
"""Steps within this factor are rivals, as 0.1 inch is written 2 or 3 mm in whole numbers."""
_LEAST_AGREEMENT = 0.25
_WIDE_INTERVAL = 0.25
"""In mean excesses."""
_LEAST_AT_CAP = 5
_CHANCE_OF_CAP = 1e-6


@kernel
def may_be_tied(mm: Array, order: Array, starts: Integers, counts: Integers) -> Booleans:
    """The sites whose `counts` largest readings repeat enough for a coarse step or a cap."""
    tied, falling = np.zeros(len(mm), np.bool_), np.empty(counts.max(), mm.dtype)
    for site, count in enumerate(counts):
        run = max(2, int(_COARSE_SHARE * count))
        for place in range(count):
            falling[place] = mm[site, order[starts[site] + place]]
        for place in range(run, count):
            tied[site] |= falling[place - run] - falling[place] < _SAME_MM
        if count >= _LEAST_AT_CAP:
            tied[site] |= falling[0] - falling[_LEAST_AT_CAP - 1] < _SAME_MM
    return tied


def resolution(falling: Array) -> float:
    """The step in which all the readings were taken, or a good part of them; 0 if it is fine.

    The commonest readings lie a step apart, or a few. The step is the coarsest up to that gap for
    which the mean of cos(2π reading / step) is well above 0. That mean is the share of the readings
    that are multiples of the step, so it also finds a gauge that was coarse in some years only.
    """
    run = max(2, int(_COARSE_SHARE * len(falling)))
    if not (falling[:-run] - falling[run:] < _SAME_MM).any():
        return 0.0
    return float(_coarsest_step(writable(falling, float)))


@kernel
def _coarsest_step(falling: Floats) -> float:
    readings, counts = _tied_blocks(falling)
    if len(readings) > 3:
        readings, counts = readings[1:], counts[1:]  # The largest may be a cap.
    gap, remaining, commonest = np.inf, counts.copy(), np.zeros(4)
    for place in range(1, min(3, len(readings)) + 1):
        block = int(remaining.argmax())
        commonest[place], remaining[block] = readings[block], 0
        for other in commonest[:place]:
            gap = min(gap, abs(commonest[place] - other))

    steps = (*_USUAL_STEPS_MM, gap, gap / 2, gap / 3)
    agreement, total = np.zeros(len(steps)), counts.sum()
    least, coarsest = max(_LEAST_AGREEMENT, 2.5 / np.sqrt(total)), 0.0
    for number, step in enumerate(steps):
        if _SAME_MM < step <= _ALIKE * gap:
            for block, reading in enumerate(readings):
                agreement[number] += np.cos(2 * np.pi * reading / step) * counts[block] / total
            if agreement[number] > least:
                coarsest = max(coarsest, step)
    best = 0.0
    for number, step in enumerate(steps):
        if agreement[number] > least and step >= coarsest / _ALIKE:
            best, least = step, agreement[number]
    return best


def spread_over_intervals(falling: Array, step: float, places: Integers) -> Floats:
    """The amounts at some places, once equal readings fill their interval of ± step/2 in order.

    The record tells how many amounts pass each end of an interval. Between the ends, the logarithm
    of that number is taken to be a straight line, as in an exponential tail.
    """
    rising = np.rint(falling / -step)
    above = np.searchsorted(rising, rising[places], "left") + 0.5
    down_to = np.searchsorted(rising, rising[places], "right") + 0.5
    depth = np.log((places + 1) / above) / np.log(down_to / above)
    multiples = -rising[places].astype(float)
    return np.where(multiples > 0, step * (multiples + 0.5 - depth), falling[places])


def is_capped(falling: Array, step: float) -> bool:
    """Whether the largest reading comes too often for chance, as when a gauge overflows.

    In an exponential tail with the mean excess σ, the top n amounts lie within one step with the
    chance (1 − exp(−step/σ))ⁿ⁻¹.
    """
    if len(falling) < _LEAST_AT_CAP or falling[0] - falling[_LEAST_AT_CAP - 1] >= _SAME_MM:
        return False
    readings, counts = _tied_blocks(writable(falling, float))
    if len(readings) < 2:
        return False
    width = (step or float(-np.diff(readings).max())) / np.mean(falling - falling[-1])
    chance = (-np.expm1(-width)) ** (counts[0] - 1)
    # A record that repeats its years, or has a bounded tail, repeats the next readings too.
    stands_out = counts[0] > 2 * counts[1:4].max()
    # Wide intervals hold as many readings as a cap does, so there the abrupt end must tell.
    ends_abruptly = step and width > _WIDE_INTERVAL and np.gcd.reduce(counts[:-1]) == 1
    return bool(chance < _CHANCE_OF_CAP and (stands_out or ends_abruptly))


@kernel
def _tied_blocks(falling: Floats) -> tuple[Floats, Integers]:
    """The different readings, and how often each comes."""
    readings, counts, block = np.empty(len(falling)), np.zeros(len(falling), np.int64), -1
    for place, reading in enumerate(falling):
        if not place or falling[place - 1] - reading >= _SAME_MM:
            block += 1
            readings[block] = reading
        counts[block] += 1
    return readings[: block + 1], counts[: block + 1]
