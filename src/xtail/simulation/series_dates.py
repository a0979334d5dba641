"""The dates of a simulated series, in any calendar."""

import datetime
import re
from dataclasses import dataclass
from typing import Any, Self

import cftime
import numpy as np
import xarray as xr

from xtail.base.arrays import Integers
from xtail.errors import XtailError, option
from xtail.models.months import MONTHS

FIRST_DATE = "2001-01-01"
STANDARD = "proleptic_gregorian"
DAY = 86_400
"""In seconds."""

_DATE = re.compile(r"(\d{1,6})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?)?)?")
_YEARS_IN_NANOSECONDS = range(1678, 2262)
# The stamps are held in memory, and those of other calendars are Python objects.
_MOST_STEPS, _MOST_OBJECTS = 200_000_000, 20_000_000


@dataclass(frozen=True)
class SeriesDates:
    calendar: str
    start: int
    """In seconds since the calendar's day 0."""
    step: int
    """In seconds."""
    count: int

    @classmethod
    def of(cls, start: object, years: int, step: int, calendar: str) -> Self:
        first = _date(FIRST_DATE if start is None else start, calendar)
        day = first.toordinal()
        same_month = cftime.datetime(first.year + years, first.month, 1, calendar=calendar)
        count = -(-(same_month.toordinal() + first.day - 1 - day) * DAY // step)
        if count > (most := _MOST_STEPS if _suits_numpy(first) else _MOST_OBJECTS):
            raise XtailError(
                f"{years:,} years have {count:,} time steps, and one call dates up to {most:,}. "
                f"Pass fewer years. The same seed with a later {option('start')} carries the "
                "series on."
            )
        return cls(
            calendar, DAY * day + 3600 * first.hour + 60 * first.minute + first.second, step, count
        )

    @property
    def first_number(self) -> int:
        """Steps are numbered from day 0, so that a date has the same rain whatever the start."""
        return self.start // self.step

    def months(self, start: int, stop: int) -> Integers:
        """Of the steps `start:stop`, counted from 0."""
        days = (self.start + self.step * np.arange(start, stop)) // DAY
        firsts = [
            cftime.datetime(year, month + 1, 1, calendar=self.calendar).toordinal()
            for year in range(self._at(start).year, self._at(stop - 1).year + 1)
            for month in range(MONTHS)
        ]
        return np.asarray((np.searchsorted(firsts, days, "right") - 1) % MONTHS)

    def stamps(self) -> xr.Variable:
        since = (self.step * np.arange(self.count)).astype("m8[s]")
        first, last = self._at(0), self._at(self.count - 1)
        if _suits_numpy(first):
            stamps = np.datetime64(first.isoformat(), "s") + since
            if first.year in _YEARS_IN_NANOSECONDS and last.year in _YEARS_IN_NANOSECONDS:
                stamps = stamps.astype("M8[ns]")
        else:
            # xarray knows a calendar by the class of its dates, which num2date chooses.
            origin = cftime.num2date(0, f"days since {FIRST_DATE}", self.calendar)
            stamps = origin + (first - origin) + since.astype(object)
        return xr.Variable("time", stamps, {"standard_name": "time", "axis": "T"})

    def _at(self, step: int) -> Any:
        day, second = divmod(self.start + step * self.step, DAY)
        noon = cftime.datetime.fromordinal(day, calendar=self.calendar)
        return noon + datetime.timedelta(seconds=second - 3600 * noon.hour)


def _suits_numpy(first: Any) -> bool:
    """xarray cannot save NumPy's dates if even the first lies after the year 9999."""
    return bool(first.calendar == STANDARD and first.year <= datetime.MAXYEAR)


def _date(start: object, calendar: str) -> Any:
    if isinstance(start, xr.DataArray) and start.size == 1:
        start = start.values.ravel()[0]
    found = _DATE.fullmatch(re.sub(r"(?<=:\d\d)\.0+$", "", str(start).strip()))
    try:
        if not found or not int(found[1]):
            raise ValueError(start)
        year, month, day = (int(part or 1) for part in found.groups()[:3])
        hour, minute, second = (int(part or 0) for part in found.groups()[3:])
        return cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)
    except ValueError:
        which = "" if calendar == STANDARD else f" of the record's {calendar} calendar"
        raise XtailError(
            f"{option('start')} must be a date{which}, such as '2001-01-01' or "
            f"'2001-10-01 09:00', not {start!r}."
        ) from None
