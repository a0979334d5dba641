"""Which entry of another series holds at each step of a record, whatever their calendars."""

from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.record.time.blocks import SHORTEST_MONTH, spacing
from xtail.record.time.dates import days_of

ABSENT = -1

_MEAN_MONTH = 30.4
_MIDDLE_OF_YEAR = range(615, 717)
"""As 100 × month + day."""
_SHORTEST_MONTH_DAYS = 28
_SECONDS = 86_400


def are_same(first: Array, second: Array) -> bool:
    if first.shape != second.shape or first.dtype.kind != second.dtype.kind:
        return False
    try:
        return bool((first == second).all())
    except TypeError:  # Dates of different calendars cannot be compared.
        return False


def step_of(dates: Array) -> float:
    """The days between dates that may come in any order; infinite for a single one."""
    days = np.unique(days_of("time", dates))
    return spacing(days) if len(days) > 1 else np.inf


def entries_at(stamps: Array, dates: Array) -> list[Integers]:
    """For each of the `dates`, the place of the stamp whose period holds it, or `ABSENT`.

    The stamps are distinct, and at least two. Where they can be read in two ways there are two
    answers, the usual one first: a week may bear its first day or its last, and 1 July may be the
    middle of a year or the start of one.
    """
    step = step_of(stamps)
    theirs, ours = (xr.DataArray(one).dt for one in (stamps, dates))
    if step >= SHORTEST_MONTH:
        length = round(step / _MEAN_MONTH)
        return [_within(first, length, _months(ours)) for first in _first_months(theirs, length)]
    calendar = theirs.calendar
    starts, wanted = _seconds(theirs, calendar), _seconds(ours, calendar)
    if step > 0.99:
        # A day is stamped at any of its hours.
        days, length = starts // _SECONDS, round(step)
        return [
            _within(days - back, length, wanted // _SECONDS) for back in sorted({0, length - 1})
        ]
    # A stamp that is a little late, as a logger's may be, still holds for its own step.
    slack = int(min(step, step_of(dates)) * _SECONDS / 2) - 1
    return [_within(starts - max(slack, 0), round(step * _SECONDS), wanted)]


def _within(starts: Array, length: int, wanted: Array) -> Integers:
    order = np.argsort(starts, kind="stable")
    places = np.searchsorted(starts[order], wanted, "right") - 1
    is_held = (places >= 0) & (wanted - starts[order][places] < length)
    return np.where(is_held, order[places], ABSENT)


def _months(fields: Any) -> Integers:
    """Since the year 0."""
    return np.asarray(12 * fields.year.values + fields.month.values - 1, np.int64)


def _first_months(fields: Any, length: int) -> list[Integers]:
    """Where periods of some months may begin, from stamps on their first, last or middle day."""
    months, days = _months(fields), fields.day.values
    found = []
    if length == 12 and np.isin(100 * fields.month.values + days, _MIDDLE_OF_YEAR).all():
        found.append(months - months % 12)
    if (days == 1).all():
        return [*found, months]
    if (days >= _SHORTEST_MONTH_DAYS).all():
        return [*found, months - (length - 1)]
    return found or [months - length // 2]


def _seconds(fields: Any, calendar: str) -> Integers:
    """In this calendar. A day that it lacks, such as 29 February, counts as the one before."""
    places, months = pd.factorize(_months(fields))

    def first_days(months: Integers) -> Integers:
        firsts = (cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months)
        return np.array([first.toordinal() for first in firsts], np.int64)

    starts, ends = first_days(months)[places], first_days(months + 1)[places]
    days = np.minimum(starts + fields.day.values - 1, ends - 1)
    clock = 3600 * fields.hour.values + 60 * fields.minute.values + fields.second.values
    return np.asarray(days * _SECONDS + clock)


def decimal_years(dates: Array) -> Floats:
    """Such as 2020.5 for the middle of 2020."""
    fields = xr.DataArray(dates).dt
    days = fields.dayofyear.values - 1 + fields.hour.values / 24
    return np.asarray(fields.year.values + days / fields.days_in_year.values, float)
