"""Each site's rainy steps, and its heavier ones, as bits along an unbroken axis of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.ranks.exceedances import top_steps
from xtail.ranks.ranking import MIN_WET, RankedTile
from xtail.record.input import Calendar

_CHANCES = np.array([0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001])
_RAREST_DAILY, _RAREST_IN_A_DAY = 0.001, 0.002
# A little under 1 and 0.1 mm, which a change of unit may have rounded down.
_RAINY_DAY, _RAINY_HOUR = 0.995, 0.095
_LEAST_RAINY = 20
_LONGEST_PAUSE_DAYS = 600
"""Beyond any lag that is looked at."""


def rainy_amount(steps_in_day: float) -> float:
    return _RAINY_DAY if steps_in_day <= 1 else _RAINY_HOUR


def heavier_levels(steps_in_day: float) -> Floats:
    """The chances at which the record is marked, beside each site's share of rainy steps."""
    return _CHANCES[min(_RAREST_DAILY, _RAREST_IN_A_DAY / steps_in_day) <= _CHANCES]


@dataclass(frozen=True, eq=False)
class UnbrokenAxis:
    """A record's steps, with room for those that it skips. Pauses of years are shortened."""

    rows: Integers
    """Where each of the record's steps lies."""
    months: Integers
    """By row, counted from 0. A skipped one has that of the step before."""
    steps_in_day: float

    @classmethod
    def of(cls, calendar: Calendar, steps: Integers, steps_in_day: float) -> Self:
        assert calendar.days is not None
        assert calendar.months is not None
        pauses = np.diff(calendar.days[steps]).clip(max=_LONGEST_PAUSE_DAYS)
        lengths = np.append(np.rint(pauses * steps_in_day).clip(1), 1).astype(np.int64)
        months = np.repeat(calendar.months[steps] - 1, lengths)
        return cls(np.cumsum(lengths) - lengths, months.astype(np.int64), steps_in_day)

    def __len__(self) -> int:
        return len(self.months)

    def pack(self, chosen: Booleans) -> Array:
        """(site, step) booleans as (site, word) bits. Two days of zeros follow, for the lags."""
        words = (len(self) + 2 * round(self.steps_in_day)) // 64 + 2
        padded = np.zeros((len(chosen), 64 * words), bool)
        padded[:, slice(len(self)) if len(self) == len(self.rows) else self.rows] = chosen
        return np.packbits(padded, axis=1, bitorder="little").view("<u8")


@dataclass(frozen=True, eq=False)
class Marks:
    bits: Array
    """(site, 1 + level, word): the steps with a value, then the rainy ones, then heavier ones."""
    chances: Floats
    """(level, site): the share of its steps that is marked; 0 at a site with too little rain."""

    @classmethod
    def of(cls, mm: Array, ranks: RankedTile, axis: UnbrokenAxis, seed: int) -> Self:
        rainy, checks = mm >= rainy_amount(axis.steps_in_day), ranks.checks
        n_rainy = np.count_nonzero(rainy, axis=1)
        n_rainy *= (n_rainy >= _LEAST_RAINY) & (checks.n_wet >= MIN_WET)
        wanted = np.outer(heavier_levels(axis.steps_in_day), checks.n_valid)
        counts = np.minimum(np.rint(wanted).clip(1), n_rainy).astype(np.int64)
        ranked = np.where(counts < n_rainy, counts, 0)
        top = top_steps(ranks, int(ranked.max()), seed)

        layers = [axis.pack(~np.isnan(mm)), axis.pack(rainy)]
        for depths in ranked:
            marked = rainy & (depths == 0)[:, None]
            sites, places = np.nonzero(np.arange(top.shape[1]) < depths[:, None])
            marked[sites, top[sites, places]] = True
            layers.append(axis.pack(marked))
        return cls(np.stack(layers, axis=1), np.vstack([n_rainy, counts]) / checks.n_valid.clip(1))
