"""The amounts whose rarity is asked for, as mm over each of a fit's durations."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.base.arrays import Booleans, Floats, as_array
from xtail.errors import XtailError, option
from xtail.options import suggestion
from xtail.record.time.dates import are_dates
from xtail.results.fitted import RiskFit
from xtail.risk.design.fields import OF_AN_ANSWER, SITE, without_codes
from xtail.risk.fit.durations import running_sums
from xtail.units import is_rate, mm_in_step

_SAME_LENGTH = 0.11
"""Months differ by so much."""
_PEAKS_TO_TELL, _PEAKS_AFTER_BLANKS = 30, 10


def as_data_array(
    amount: Any, fitted: RiskFit, var: Hashable | None, units: str | None
) -> xr.DataArray:
    """Plain numbers are mm, and a list of them lies along `amount`."""
    if isinstance(amount, xr.Dataset):
        names = [str(name) for name, values in amount.items() if values.ndim]
        usual = [
            name for name in (fitted.settings.get("variable"), "pr", "amount") if name in names
        ]
        name = var or next(iter(usual or names * (len(names) == 1)), None)
        if name not in amount:
            raise XtailError(
                f"Say which variable holds the rain, with {option('var=')}."
                f"{suggestion(str(name or ''), names)} There are {', '.join(names) or 'none'}."
            )
        amount = amount.set_coords({"duration"} & amount.keys())[name]
    if isinstance(amount, xr.DataArray):
        if amount.dtype.kind not in "iuf" or not amount.size:
            raise XtailError(
                f"The field must hold amounts of rain, and holds {amount.size} values of "
                f"{amount.dtype}. Check how it was selected."
            )
        return _of_durations(amount, fitted)
    values = as_array(amount)
    is_numeric = values.dtype.kind in "iuf" and values.ndim <= 1 and values.size > 0
    if not is_numeric or (values < 0).any() or np.isinf(values).any():
        raise XtailError(
            f"{option('amount')} must be mm of rain: a number that is 0 or more, a list of them, "
            f"or a field on the fit's sites, not {amount!r}."
        )
    if units is not None:
        raise XtailError(f"{option('units')} is for a field. Give plain numbers in mm.")
    values = values.astype(float)
    return xr.DataArray(values, {"amount": values}, ["amount"] * values.ndim, name="amount")


def _of_durations(amount: xr.DataArray, fitted: RiskFit) -> xr.DataArray:
    """Amounts that name their duration are rated at that duration alone."""
    if "duration" in amount.coords and not amount["duration"].ndim:
        amount = amount.expand_dims("duration")
    if "duration" not in amount.indexes or "duration" in fitted.sizes:
        return amount
    if fitted.duration not in amount.indexes["duration"]:
        raise XtailError(
            f"The fit is of {fitted.duration:g} h, and the amounts of other durations. Fit or "
            "select one of theirs."
        )
    return amount.sel(duration=fitted.duration)


@dataclass(frozen=True, eq=False)
class Observed:
    """Values on (…, `SITE`). A series in the fit's own time steps is summed over each duration."""

    given: xr.DataArray
    fitted: RiskFit
    units: str | None

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """Its dimensions that the fit does not have."""
        own = (*self.fitted.sizes, SITE)
        return {dim: size for dim, size in self.given.sizes.items() if dim not in own}

    def is_summed(self, group: RiskFit) -> bool:
        return self._window(group) > 1

    def in_mm(self, group: RiskFit) -> Floats:
        """On (*sizes, site)."""
        values, window = self._in_group(group), self._window(group)
        mm = values * self._mm_per_unit(group, is_one_step=window == _steps_in(group))
        if window == 1:
            self._check_is_one_total(group)
            return np.asarray(mm.values)
        assert self._time is not None
        (dim, days), order = self._time, np.argsort(self._time[1])
        series = mm.transpose(..., dim)
        flat, sums = (
            series.values.reshape(-1, len(days)),
            np.empty((mm.size // len(days), len(days))),
        )
        sums[:, order] = running_sums(flat[:, order], window, days[order], _step(group))
        return np.asarray(series.copy(data=sums.reshape(series.shape)).transpose(*mm.dims).values)

    @cached_property
    def _values(self) -> xr.DataArray:
        """With the fit's members, seasons and durations, where it has such dimensions too."""
        values = self.given.copy(data=without_codes(self.given.values, not self._is_in_mm))
        for dim in self.fitted.sizes.keys() & set(values.dims):
            labels = self.fitted.result[dim].values
            if dim in values.indexes and values.indexes[dim].is_unique:
                if values.indexes[dim].isin(labels).any():
                    values = values.reindex({dim: labels})
                    continue
            elif values.sizes[dim] == len(labels):
                continue
            raise XtailError(
                f"The amounts and the fit have other labels along {dim!r}. Select one in each, or "
                "give them the same."
            )
        return values.transpose(..., *self.sizes, SITE)

    def _in_group(self, group: RiskFit) -> xr.DataArray:
        return self._values.isel(group.where, missing_dims="ignore")

    @property
    def _is_in_mm(self) -> bool:
        """Plain numbers, and xtail's own answers and events, are totals over the duration."""
        given, is_ours = self.given, bool(OF_AN_ANSWER & self.given.coords.keys())
        if given.name == "amount" and self.fitted.settings.get("variable") != "amount":
            is_ours |= self._time is None
        return is_ours and self.units is None and given.attrs.get("units", "mm") == "mm"

    @cached_property
    def _time(self) -> tuple[Hashable, Floats] | None:
        """The dimension that has several dates, and those in days."""
        for name, coord in self.given.coords.items():
            if coord.ndim != 1 or coord.size < 2 or coord.dims[0] not in self.sizes:
                continue
            if isinstance(self.given.indexes.get(name), xr.CFTimeIndex) or coord.dtype.kind == "M":
                since = pd.to_timedelta(coord.values - coord.values[0])
                return coord.dims[0], np.asarray(since / pd.Timedelta(days=1))
        return None

    def _window(self, group: RiskFit) -> int:
        """How many of the values make one amount."""
        if self._time is None or self._is_in_mm:
            return 1
        if len(days := np.unique(self._time[1])) < len(self._time[1]):
            raise XtailError(
                "A date comes twice among these amounts, as where slices overlap. Keep one of "
                "each, as with .drop_duplicates('time'); or drop the dates, if they are totals."
            )
        apart, steps = np.diff(days).min(initial=np.inf) / _step(group), _steps_in(group)
        if apart >= steps - _SAME_LENGTH:
            self._check_is_no_coarser(days, group)
            return 1
        if abs(apart - 1) > _SAME_LENGTH:
            raise XtailError(
                f"The fit is of time steps of {24 * _step(group):g} h, and these amounts are "
                f"{24 * apart * _step(group):g} h apart. Resample them to the fit's steps."
            )
        if self._are_running_sums(steps):
            if len(np.unique(self.fitted.by_group("duration"))) == 1:
                return 1
            raise XtailError(
                "These amounts are running sums already, and the fit has several durations. Pass "
                "the record's own values, or select their duration in the fit."
            )
        return steps

    def _check_is_one_total(self, group: RiskFit) -> None:
        """A number may be set against any duration, but what fell on a date is of one."""
        is_dated = any(are_dates(coord.values) for coord in self.given.coords.values())
        is_shared = "duration" not in self.given.dims and self.fitted.sizes.get("duration", 1) > 1
        if is_dated and is_shared and _steps_in(group) > 1 and not self._is_in_mm:
            raise XtailError(
                "These amounts are of single dates, so they are totals over one duration, and the "
                "fit has several. Select theirs in the fit, or pass all the storm's time steps."
            )

    def _check_is_no_coarser(self, days: Floats, group: RiskFit) -> None:
        """Days that were picked out are fine. An unbroken series of longer steps is not."""
        steps, length = np.diff(days), group.duration / 24
        is_regular = len(steps) > 2 and np.ptp(steps) <= _SAME_LENGTH * steps.min()
        if is_regular and (1 + _SAME_LENGTH) * length < steps.min() < 32:
            raise XtailError(
                f"These amounts are {24 * steps.min():g} h apart, and the fit is of sums over "
                f"{group.duration:g} h. Fit or select that {option('duration')}; or, if they are "
                "picked steps, drop their dates."
            )

    def _are_running_sums(self, steps: int) -> bool:
        """A sum of several steps never exceeds its two neighbours together, as most peaks do."""
        if (peaks := self._peaks_of_sums) is None:
            return False
        if peaks.any(axis=1).sum() >= _PEAKS_TO_TELL:
            return True
        is_blank = np.asarray(np.isnan(self._series).all(axis=1))
        if not (is_blank[: steps - 1].all() and (self._series > 0).any()) or is_blank[:steps].all():
            return False
        if peaks.sum() < _PEAKS_AFTER_BLANKS:
            raise XtailError(
                "These amounts start blank, as running sums do, and are too few to tell whether "
                "they are. If so, drop their dates. If they are single time steps, leave out the "
                "blank ones."
            )
        return True

    @cached_property
    def _series(self) -> Floats:
        """(step, all else), in the order of time."""
        assert self._time is not None
        dim, days = self._time
        return self._values.transpose(dim, ...).values[np.argsort(days)].reshape(len(days), -1)

    @cached_property
    def _peaks_of_sums(self) -> Booleans | None:
        """Where the series peak; None if a value is too far above its neighbours for a sum."""
        series = self._series
        before, middle, after = series[:-2], series[1:-1], series[2:]
        if (middle > 1.001 * (before + after) + 1e-6 * np.nan_to_num(series).max()).any():
            return None
        return np.asarray((middle >= before) & (middle > after))

    def in_months_of(self, group: RiskFit) -> Booleans:
        """On (*sizes, 1): false at dates in months that the group has no steps in."""
        within = xr.Variable(tuple(self.sizes), np.ones(tuple(self.sizes.values()), bool))
        for coord in self.given.coords.values():
            if are_dates(coord.values) and set(coord.dims) <= set(self.sizes):
                within = within & coord.dt.month.isin(group.months).variable
        return np.asarray(within.values[..., None])

    def _mm_per_unit(self, group: RiskFit, is_one_step: bool) -> Any:
        if self._is_in_mm:
            return 1.0
        settings, stated = group.settings, self.given.attrs.get("units")
        as_fitted = settings["units"] if stated in (None, settings["stated_units"]) else stated
        unit = self.units or as_fitted
        mm = mm_in_step(unit, _step(group)) if isinstance(unit, str) else None
        if mm is None:
            raise XtailError(
                f"The unit {unit!r} is not a depth, a rate or a mass flux of water that xtail "
                f"knows. Pass {option('units=')}, such as 'mm', 'inch' or 'mm/day'."
            )
        if is_rate(unit) and not is_one_step:
            raise XtailError(
                f"{unit!r} is a rate, so these values could be sums or means over "
                f"{group.duration:g} h. Pass the storm's time steps, which xtail then adds up; or "
                f"totals with {option('units', 'mm')}."
            )
        dates = [coord for coord in self.given.coords.values() if hasattr(coord, "dt")]
        if is_rate(unit) and 27 < _step(group) < 32 and dates and "mon" not in unit.lower():
            return dates[0].dt.days_in_month.variable * mm / _step(group)
        return mm


def _step(group: RiskFit) -> float:
    return float(group.settings["step_days"])


def _steps_in(group: RiskFit) -> int:
    return round(group.duration / 24 / _step(group))
