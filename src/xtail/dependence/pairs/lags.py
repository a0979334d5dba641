"""Pairs whose second series is taken some time steps after the first."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xtail.base.arrays import Integers, as_array
from xtail.errors import XtailError, option
from xtail.ranks.ranking import RankedTile
from xtail.ranks.resampling import resampled
from xtail.record.record import Record
from xtail.record.time.blocks import step_days
from xtail.results.build import Entry

_MOST_LAGS = 1000
_GAP = 1.5
"""In time steps. Months differ in length, and a missing row makes two."""


@dataclass(frozen=True, eq=False)
class Lag:
    """One lag within one period."""

    steps: int
    first: Integers
    """The places in the period whose partners, so many steps on, lie in it too."""

    def of_first(self, tile: RankedTile) -> RankedTile:
        return resampled(tile, self.first) if self.steps else tile

    def of_second(self, tile: RankedTile) -> RankedTile:
        if not self.steps:
            return tile
        moved = resampled(tile, self.first + self.steps)
        # Once it is moved, a series is no copy of itself.
        return replace(moved, checks=replace(moved.checks, fingerprint=~moved.checks.fingerprint))


@dataclass(frozen=True, eq=False)
class Lags:
    values: Integers
    """One lag has no axis, and a list has one."""
    by_period: list[list[Lag]]

    @classmethod
    def of(cls, record: Record, lag: Any) -> Self:
        values, by_period = _checked(lag), []
        for steps in record.periods:
            run = _unbroken_runs(record, steps)
            by_period.append(
                [Lag(one, _with_partners(run, one)) for one in values.ravel().tolist()]
            )
        return cls(values, by_period)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("lag",) * self.values.ndim

    @property
    def coordinate(self) -> Entry:
        return self.dims, self.values

    def joined(self, by_lag: list[dict[str, Entry]]) -> dict[str, Entry]:
        """Each lag's variables, along the dimension `lag` if there is one."""
        if not self.dims:
            return by_lag[0]
        return {
            name: ((*self.dims, *dims), np.array([one[name][1] for one in by_lag]))
            for name, (dims, _) in by_lag[0].items()
        }


def _checked(lag: Any) -> Integers:
    values = as_array(lag)
    is_usable = values.dtype.kind in "iuf" and values.ndim <= 1 and 0 < values.size <= _MOST_LAGS
    if not (is_usable and (np.abs(values) < 2**31).all() and (values % 1 == 0).all()):
        raise XtailError(
            f"{option('lag')} must be a whole number of time steps, or a flat list of up to "
            f"{_MOST_LAGS:,} of them, not {lag!r}."
        )
    if len(np.unique(values)) < values.size:
        raise XtailError(f"{option('lag')} lists a lag twice. Give each one once.")
    return values.astype(np.int64)


def _unbroken_runs(record: Record, steps: Integers) -> Integers:
    """A number for each step, which rises at each gap in the axis and after each other group."""
    breaks, stamps = np.diff(steps) > 1, record.values.coords.get(record.time_dim)
    if (days := record.calendar.days) is not None:
        breaks |= np.diff(days[steps]) > _GAP * step_days(record.calendar)
    elif stamps is not None and stamps.dtype.kind in "iufm" and len(stamps) > 1:
        numbers = stamps.values[record.calendar.order].astype(float)
        breaks |= np.diff(numbers[steps]) > _GAP * np.median(np.diff(numbers))
    return np.append(0, breaks.cumsum())


def _with_partners(run: Integers, lag: int) -> Integers:
    earlier = np.arange(max(len(run) - abs(lag), 0))
    earlier = earlier[run[earlier] == run[earlier + abs(lag)]]
    if not len(earlier):
        raise XtailError(
            f"{option('lag', lag)} is too long: the longest stretch without a gap, within one "
            f"group, has {np.bincount(run).max():,} time steps. Pass a shorter {option('lag')}."
        )
    return np.asarray(earlier - min(lag, 0))
