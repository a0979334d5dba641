"""Weights that make a record stand for whole years, where it has some months in more years.

A gauge that was first read in summer only has too many summer storms for its length. So a month's
steps count in inverse proportion to the years in which the gauge has that month.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.record.input import Calendar
from xtail.record.time.blocks import month_count

UNEVEN_SHARE = 0.04
"""Of a site's values, that lie in the wrong months. A whole month makes 0.08."""
_MOST_WEIGHT = 5.0
"""Over that of the best-known month, so that a few stray years do not speak for a whole season."""
_MONTHS = np.arange(12)


@dataclass(frozen=True, eq=False)
class MonthWeights:
    by_month: Floats
    """(month, site). Their mean over a site's steps is 1."""
    months: Integers
    """Of each step, from 0."""

    @classmethod
    def of(cls, valid: Booleans, calendar: Calendar, steps: Integers) -> Self:
        """`valid` is on (site, step), for these `steps` of the axis."""
        if calendar.days is None or calendar.months is None or not len(steps):
            return cls(np.ones((len(_MONTHS), len(valid))), np.zeros(len(steps), np.int64))
        on_axis = month_count(calendar)
        starts = np.flatnonzero(np.diff(on_axis[steps], prepend=-1))
        own, sizes = on_axis[steps[starts]], np.diff(starts, append=len(steps))
        counts, gappy = np.tile(sizes, (len(valid), 1)), ~valid.all(axis=1)
        counts[gappy] = np.add.reduceat(valid[gappy], starts, axis=1, dtype=np.int32)
        in_month = (own % 12 == _MONTHS[:, None]).astype(float)

        # A group, such as a weather type, may well keep to some months. Only the axis should not.
        around = np.flatnonzero(np.bincount(on_axis))
        around = np.bincount(around[np.isin(around // 12, own // 12)] % 12, minlength=12)
        years = in_month @ (counts.T > 0) * (around / in_month.sum(axis=1).clip(1))[:, None]
        weights = 1 / np.maximum(years, years.max(axis=0).clip(1) / _MOST_WEIGHT)

        shares = in_month @ counts.T / counts.sum(axis=1).clip(1)
        weights /= (weights * shares).sum(axis=0).clip(1e-300)
        misplaced = (shares * np.abs(weights - 1)).sum(axis=0) / 2
        return cls(np.where(misplaced > UNEVEN_SHARE, weights, 1), on_axis[steps] % 12)

    @property
    def uneven_sites(self) -> Integers:
        return np.flatnonzero((self.by_month != 1).any(axis=0))

    def at(self, site: int | Integers, steps: Array) -> Floats:
        return np.asarray(self.by_month[self.months[steps], site])


def steps_by_month(calendar: Calendar, steps: Integers, occupied: Booleans) -> Floats:
    """The weighted number of a group's occupied steps in each month; all 0 without dates."""
    if calendar.months is None:
        return np.zeros(len(_MONTHS))
    weights = MonthWeights.of(occupied[None], calendar, steps)
    return np.bincount(weights.months[occupied], minlength=12) * weights.by_month[:, 0]
