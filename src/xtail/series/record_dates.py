"""What a series takes from its record's dates: the step, the calendar and the months."""

import numpy as np

from xtail.base.arrays import Booleans, Integers
from xtail.errors import XtailError, call, either
from xtail.models.months import MONTHS
from xtail.record.record import Record
from xtail.record.time.blocks import month_count, spelt_length, step_days
from xtail.simulation.series_dates import DAY, STANDARD

LEAST_YEARS = 1.9
"""Two, but for a few lost steps. In a single year, a wet spell would pass for a wet season."""

_LEAST_OF_FULLEST, _ENOUGH_YEARS = 0.2, 2.7
"""A month has only strays if it has under this share of the fullest one's steps, and under three
years' worth, as February counts them."""
_NEARLY = 0.03


def step_seconds(record: Record) -> int:
    """Readings at a loose hour still make a whole number of steps in a day."""
    if record.calendar.days is None:
        raise XtailError(
            f"A series has seasons and spells, so it needs dates, and the time axis of "
            f"{record.name} holds none. Add them, or use {call('fit_risk')} for single events."
        )
    days = step_days(record.calendar)
    if days > 1 + _NEARLY:
        raise XtailError(
            f"A series needs time steps of a day or less, and those of {record.name} last "
            f"{spelt_length(days)}. Use the daily record, and "
            f"{either('resample', 'sum')} the series afterwards."
        )
    minutes = 1440 * days
    in_day = round(1 / days)
    if abs(minutes - round(minutes)) > 1e-3 or in_day == 1:
        return round(DAY / in_day)
    return 60 * round(minutes)


def calendar_name(record: Record) -> str:
    stamp = record.values[record.time_dim].values[0]
    name = getattr(stamp, "calendar", STANDARD)
    return STANDARD if name in ("standard", "gregorian") else str(name)


def months_in_record(record: Record, steps: Integers) -> Booleans:
    counts = _steps_by_month(record, steps)
    in_one = np.bincount(month_count(record.calendar)[steps]).max(initial=0)
    return np.asarray(counts > min(_LEAST_OF_FULLEST * counts.max(), _ENOUGH_YEARS * in_one))


def years_of_months(record: Record, steps: Integers, seconds: float) -> float:
    """How many times these steps fill the months that they have."""
    if not len(steps):
        return 0.0
    counts = _steps_by_month(record, steps)[months_in_record(record, steps)]
    return float(counts.mean() * seconds / DAY * MONTHS / record.calendar.days_per_year)


def _steps_by_month(record: Record, steps: Integers) -> Integers:
    assert record.calendar.months is not None
    return np.bincount(record.calendar.months[steps] - 1, minlength=MONTHS)
