"""An input's values as mm of rain over a duration."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from typing import Any, Self, TypeGuard, cast

import numpy as np
import pandas as pd

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.errors import XtailError, option, warn
from xtail.ranks.amounts import Amounts
from xtail.record.input import Calendar
from xtail.record.record import Record
from xtail.record.time.blocks import SHORTEST_MONTH, spelt_length, step_days, steps_in_day
from xtail.record.time.cell_methods import time_methods
from xtail.record.time.month_weights import MonthWeights
from xtail.record.time.step_checks import check_totals_of_steps
from xtail.record.time.year_length import years_of_sites
from xtail.risk.fit.durations import running_sums, storm_peaks
from xtail.risk.fit.storm_counts import Timeline
from xtail.units import is_rate, mm_in_step

Duration = str | timedelta | np.timedelta64 | None
Durations = Duration | Iterable[Duration]

_EXAMPLES = f"Pass {option('units=')}, such as 'mm', '0.1 mm', 'inch', 'mm/day' or 'kg m-2 s-1'."
# In mm a year. The wettest gauges have 12,000, and a short record of storms can have more.
_POSSIBLE, _USUAL = (5.0, 30_000.0), (60.0, 6_000.0)
_DESERT_SHOWER_MM = 2.0
_UNIT_OF_TERM = re.compile(r"\d *([A-Za-z]+)")
_WEEKS = re.compile(r"(?<![a-z])(?:weeks?|wks?|w)(?![a-z])")
_DAYS = re.compile(r"(?<![a-z])d(?![a-z])")
# pandas passes over these marks, and adds up or runs together what they part.
_LIST_MARK = re.compile(r"[,;/+&|]|\b(?:and|or|to)\b|\w *- *\d|\d +\d")


@dataclass(frozen=True, eq=False)
class RainDepth:
    unit: str
    mm_per_unit: float | Floats
    """By step of the sorted axis, where a rate is given for months of different lengths."""
    window: int
    """The time steps in the duration."""
    step: float
    days: Floats
    calendar: Calendar
    steps_in_day: float
    dry_is_given: bool

    @classmethod
    def of(cls, record: Record, units: str | None, duration: Duration) -> Self:
        calendar, unit = record.calendar, record.unit if units is None else units
        if not isinstance(unit, str) or not unit.strip():
            cause = (
                f"{option('units', units)} is no unit"
                if units is not None
                else f"{record.name} has no units"
            )
            raise XtailError(f"{cause}, so its amounts in mm are unknown. {_EXAMPLES}")
        check_totals_of_steps(record, record.name)
        step, dated = step_days(calendar), calendar.days is not None
        window = 1 if duration is None else _window(duration, step, dated)
        mm_per_unit = _mm_per_unit(record, unit, step)
        if units is None:
            _check_rate_is_not_summed(record, unit, step)
        days = (
            np.arange(len(calendar.order), dtype=float) if calendar.days is None else calendar.days
        )
        return cls(
            unit,
            mm_per_unit,
            window,
            step,
            days,
            calendar,
            steps_in_day(calendar, window),
            record.options.dry is not None,
        )

    @classmethod
    def of_each(cls, record: Record, units: str | None, durations: Durations) -> list[Self]:
        """From the shortest."""
        depth, calendar = cls.of(record, units, None), record.calendar
        given: list[Duration] = (
            list(durations) if is_list(durations) else [cast(Duration, durations)]
        )
        dated = calendar.days is not None
        windows = sorted(1 if one is None else _window(one, depth.step, dated) for one in given)
        if not windows or len(set(windows)) < len(windows):
            raise XtailError(
                f"{option('duration')} must list different lengths of time, such as "
                f"{option('duration', ['1D', '2D', '5D'])}, and was given {given!r}."
            )
        return [
            replace(depth, window=window, steps_in_day=steps_in_day(calendar, window))
            for window in windows
        ]

    @classmethod
    def as_fitted(
        cls,
        record: Record,
        settings: Mapping[str, Any],
        units: str | None,
        duration: Duration = None,
    ) -> Self:
        """Data that state no unit, or the same as a fit's did, are read in the one that it took."""
        taken = settings["units"] if record.unit in (None, settings["stated_units"]) else None
        return cls.of(record, units or taken, duration)

    def check_step(self, fitted_days: float) -> None:
        if abs(self.step / fitted_days - 1) > 0.03:
            raise XtailError(
                f"The fit is of time steps of {24 * fitted_days:g} h, and the data's last "
                f"{24 * self.step:g} h. Resample the data to the fit's steps."
            )

    @property
    def hours(self) -> float:
        return round(24 * self.window * self.step, 4)

    @property
    def decades(self) -> Floats:
        return self.days / (10 * float(np.nan_to_num(self.calendar.days_per_year, nan=365.25)))

    @property
    def keeps_ranks(self) -> bool:
        """Whether the amounts in mm rank as the input's values do."""
        return self.window == 1 and np.ndim(self.mm_per_unit) == 0

    def in_mm(self, amounts: Amounts, steps: Array) -> Array:
        """A tile's values at these steps of the sorted axis, with the dry ones at 0."""
        scale = (
            self.mm_per_unit[steps]
            if isinstance(self.mm_per_unit, np.ndarray)
            else self.mm_per_unit
        )
        dry = amounts.dry_levels[:, None] if self.dry_is_given else 0
        mm = np.where(amounts.values <= dry, 0, amounts.values)
        mm *= scale
        return mm

    def summed(self, mm: Array, steps: Array) -> Array:
        return (
            mm if self.window == 1 else running_sums(mm, self.window, self.days[steps], self.step)
        )

    def years(self, valid: Booleans, steps: Array, per_year: float) -> Array:
        """Each site's years of record, rounded up."""
        years = years_of_sites(valid, self.days[steps], self.calendar.days_per_year, per_year)
        return np.asarray(np.ceil(years - 1e-9), np.int64)

    def storms(self, sums: Array, steps: Array) -> tuple[Floats, Floats]:
        """One series' storms from the largest down, and how many each counts for."""
        peaks = storm_peaks(sums, self.days[steps], self.window, self.step)
        weights = MonthWeights.of(~np.isnan(sums)[None], self.calendar, steps)
        return sums[peaks].astype(float), weights.at(0, peaks)

    def timeline(self, steps: Array, parts: Integers) -> Timeline:
        return Timeline(self.days[steps], self.step, self.window, parts)

    def check_plausible(self, name: str, totals: Floats, counts: Array, largest: float) -> None:
        """Refuse a unit that makes the rain impossible, given each site's total and its steps."""
        yearly = 365.25 / self.step * totals[counts > 0] / counts[counts > 0]
        wetter, typical = np.percentile(yearly, [90, 50])
        cause = f"In the unit {self.unit!r}, {name} comes to about {typical:,.3g} mm a year"
        if (wetter < _POSSIBLE[0] and largest < _DESERT_SHOWER_MM) or typical > _POSSIBLE[1]:
            raise XtailError(f"{cause}, which cannot be right. {_EXAMPLES}")
        if counts.max() * self.step > 365 and (wetter < _USUAL[0] or typical > _USUAL[1]):
            likely = "inches" if wetter < _USUAL[0] else "tenths of a mm"
            warn(f"{cause}, which few places get. The values may be in {likely}. {_EXAMPLES}")


def is_list(durations: Durations) -> TypeGuard[Iterable[Duration]]:
    is_text = isinstance(durations, str | bytes)
    return isinstance(durations, Iterable) and not is_text and getattr(durations, "ndim", 1) > 0


def _mm_per_unit(record: Record, unit: str, step: float) -> float | Floats:
    if (mm := mm_in_step(unit, step)) is None:
        raise XtailError(
            f"The unit {unit!r} of {record.name} is not a depth, a rate or a mass flux of water "
            f"that xtail knows. {_EXAMPLES}"
        )
    if not is_rate(unit):
        return mm
    calendar = record.calendar
    if calendar.days is None or calendar.months is None:
        raise XtailError(
            f"{unit!r} is a rate, and the time axis has no dates to give the length of a step. Add "
            f"dates, or pass {option('units=')} the depth in one step, such as 'mm'."
        )
    if not SHORTEST_MONTH < step < 32 or calendar.days_per_year == 360 or "mon" in unit.lower():
        return mm
    lengths = np.array([31, calendar.days_per_year - 337, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    return np.asarray(mm / step * lengths[calendar.months - 1])


def _check_rate_is_not_summed(record: Record, unit: str, step: float) -> None:
    """Hours in mm/h that are summed to days keep their unit, and would count 24 times."""
    methods = time_methods(record.values.attrs, record.time_dim)
    if methods[-1:] != ["sum"] or not is_rate(unit):
        return
    mm = mm_in_step(unit, step) or 1.0
    is_depth_in_step = np.isclose(mm, [1, 10, 25.4, 1000], rtol=0.05).any()
    # A flux per second that is marked as a sum has more often been converted from one.
    is_per_second = mm / step > 80_000
    if mm > 1 and not (is_depth_in_step or is_per_second):
        raise XtailError(
            f"By its cell_methods {record.name} is a sum over {spelt_length(step)}, but its unit "
            f"{unit!r} is a rate. Pass {option('units', 'mm')} if the values are each step's "
            f"total in mm, or {option('units', unit)} if they are mean rates."
        )


def _days_in(duration: Duration) -> float:
    if _is_several(duration):
        raise XtailError(
            f"{option('duration', duration)} names several durations in one. List them, as in "
            f"{option('duration', ['1D', '2D'])}."
        )
    try:
        # pandas would take a bare number for nanoseconds.
        if not isinstance(duration, str | timedelta | np.timedelta64) or str(duration).isdigit():
            raise ValueError
        length = _timedelta(duration) if isinstance(duration, str) else pd.Timedelta(duration)
        return float(length / pd.Timedelta(days=1))
    except (ValueError, OverflowError):
        raise XtailError(
            f"{option('duration')} must be a length of time, such as '3D' or '6h', not "
            f"{duration!r}."
        ) from None


def _is_several(duration: object) -> bool:
    if not isinstance(duration, str):
        return isinstance(duration, list | tuple | set | np.ndarray | pd.Index)
    if _LIST_MARK.search(duration):
        return True
    # "1D 12h" is one length, as its units get smaller. "1D 2D" is not.
    try:
        units = [_timedelta(f"1{unit}") for unit in _UNIT_OF_TERM.findall(duration)]
    except ValueError:
        return False
    return any(later >= earlier for earlier, later in pairwise(units))


def _timedelta(text: str) -> pd.Timedelta:
    # pandas would take months for minutes.
    if re.search(r"\d *M[SE]?$", text):
        raise ValueError(text)
    return pd.Timedelta(_DAYS.sub("D", _WEEKS.sub("W", text.lower())))


def _window(duration: Duration, step: float, dated: bool) -> int:
    days = _days_in(duration)
    if not dated:
        raise XtailError("duration needs dates, and the time axis holds none. Leave it out.")
    if not days / step > 0.5 or abs(days / step / round(days / step) - 1) > 0.03:
        raise XtailError(
            f"{option('duration', duration)} is not a whole number of the record's time steps, "
            f"which last {24 * step:g} h. Pass a multiple of that, or use a finer record."
        )
    return round(float(days) / step)
