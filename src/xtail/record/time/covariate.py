"""What `covariate=` gives: one number for each time step of a record."""

from calendar import month_name
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.errors import XtailError, either, option
from xtail.options import suggestion
from xtail.ranks.amounts import without_fills
from xtail.record.decoding import loaded
from xtail.record.record import Data, Record
from xtail.record.source import Source, listing, without_pint
from xtail.record.time.axis import axis_along
from xtail.record.time.blocks import month_count, spelt_length, step_days
from xtail.record.time.dates import are_dates, spelt
from xtail.record.time.groups import Periods, numbered_periods
from xtail.record.time.matching import ABSENT, are_same, decimal_years, entries_at, step_of

YEARS_IN_DECADE = 10

_COVARIATE = option("covariate")
_FINER = 0.75
"""A step under this share of the record's is a finer one, and no matter of uneven months."""
_SAME = 1e-9
_NINES = (9.9, 9.99, 9.999, 99, 99.9, 99.99, 99.999, 999)
_MATTERS = 0.3
"""Of a covariate's variance. Two readings of its dates that differ by less give much the same
slope, as with the warming. Those of an index differ by about 1."""


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    units: str | None
    values: Floats
    """On the sorted time axis, in the unit that a slope is for. NaN at steps in no group."""
    recent: float
    """Their mean over the record's last year."""
    is_time: bool = False
    """If so, the `values` are calendar years over ten, and users speak of the years."""


def read_covariate(record: Record, given: Any, data: Data) -> Covariate | None:
    """Check `covariate=`, and match it to the record's steps. No rain is read."""
    if given is None:
        return None
    is_time = isinstance(given, str) and given in ("time", record.time_dim)
    units: str | None
    if is_time:
        name, units, values = "time", "decade", _decades(record)
    else:
        series = _as_series(record, given, data)
        name = series.name if isinstance(series.name, str) else "covariate"
        units = str(series.attrs["units"]) if series.attrs.get("units") else None
        values = _at_steps(record, series)

    used = np.unique(np.concatenate(record.periods))
    in_order = np.full(len(values), np.nan)
    in_order[used] = values[record.calendar.order[used]]
    _check_covers(record, used[~np.isfinite(in_order[used])])
    _check_varies(record, in_order)
    calendar = record.calendar
    days = used if calendar.days is None else calendar.days[used]
    last_year = used[days > days[-1] - np.floor(calendar.days_per_year)]
    # The offset keeps a value that is constant through the year exactly as it is.
    last = in_order[last_year[-1]]
    recent = float(last + np.mean(in_order[last_year] - last))
    return Covariate(name, units, in_order, recent, is_time)


def _dates(record: Record) -> Array | None:
    """In the input's order."""
    return record.dates if record.calendar.days is not None else None


def _decades(record: Record) -> Floats:
    dates = _dates(record)
    if dates is None:
        raise XtailError(
            f"{option('covariate', 'time')} needs dates, and {record.time_dim!r} holds none. Give "
            "it dates, or pass a value for each step."
        )
    return decimal_years(dates) / YEARS_IN_DECADE


def _as_series(record: Record, given: Any, data: Data) -> xr.DataArray:
    """As numbers in memory, on time or on year and month."""
    series = _as_data_array(record, given, data)
    if series.ndim > 1:
        series = series.squeeze(drop=True)
    elsewhere = set(series.dims) & {*record.other_dims, *record.grid.dims}
    if elsewhere or not (series.ndim == 1 or set(series.dims) == {"year", "month"}):
        raise XtailError(
            f"{_COVARIATE} must lie along time alone, or on year and month, and "
            f"{series.name or 'it'!r} lies on {listing(series.dims) or 'no dimension'}. Average "
            "it over its other dimensions, or select one series."
        )
    if series.dtype.kind not in "biuf":
        raise XtailError(
            f"{_COVARIATE} must hold numbers, and holds {series.dtype} values. Number two periods "
            f"as 0 and 1, or fit each class on its own with {option('by=')}."
        )
    if not series.size:
        raise XtailError(f"{_COVARIATE} holds no values. Select the years that the record has.")
    variable = loaded(without_pint(series.variable))
    values = _without_nines(without_fills(variable.values.astype(float)))
    return xr.DataArray(values, series.coords, series.dims, series.name, variable.attrs)


def _without_nines(values: Floats) -> Floats:
    """Tables of indices mark gaps with codes that rain could have. Those lie far from the rest."""
    is_nines = np.isclose(np.abs(values)[..., None], _NINES, rtol=1e-6).any(axis=-1)
    others = values[np.isfinite(values) & ~is_nines]
    if not len(others) or not np.ptp(others):
        return values
    beyond = np.maximum(values - others.max(), others.min() - values)
    return np.where(is_nines & (beyond > np.ptp(others) / 2), np.nan, values)


def _as_data_array(record: Record, given: Any, data: Data) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given
    if isinstance(given, str):
        known = data.variables if isinstance(data, xr.Dataset) else data.coords
        if given in known:
            return data[given]
        names = ["time", *(str(name) for name in known if name != "time")]
        raise XtailError(
            f"{option('covariate', given)} is not a variable of the data.{suggestion(given, names)}"
            f" Pass 'time' for a trend, {either('a DataArray', 'a file')}, or one of "
            f"{listing(names[1:], 20)}."
        )
    if isinstance(given, pd.Series):
        return _from_pandas(record, given)
    if isinstance(given, np.ndarray | list | tuple | range):
        try:
            values: Floats = np.ma.filled(np.ma.asarray(given, float), np.nan)
        except (TypeError, ValueError):
            values = np.zeros(())
        if values.ndim == 1:
            return xr.DataArray(values, dims=[record.time_dim])
    raise XtailError(
        f"{_COVARIATE} must be one series of numbers: a DataArray on time or year, the name of a "
        f"variable, or 'time' for a trend. This {type(given).__name__} is none of those."
    )


def _from_pandas(record: Record, series: pd.Series) -> xr.DataArray:
    if pd.api.types.is_numeric_dtype(series):
        series = series.astype(float)
    names = [str(name).lower() for name in series.index.names]
    if set(names) <= {"year", "month"} and series.index.is_unique:
        return xr.DataArray.from_series(series.rename_axis(names))
    index = series.index.to_numpy()
    return xr.DataArray(series.to_numpy(), {record.time_dim: index}, name=series.name)


def _at_steps(record: Record, series: xr.DataArray) -> Floats:
    """In the input's order, with NaN where the series has no entry."""
    values, source = series.values.ravel(), Source.of(series)
    stamps = axis_along(source, series.dims[0]).stamps(source) if series.ndim == 1 else None
    own = record.values.coords.variables.get(record.time_dim)
    dates, size = _dates(record), len(record.calendar.order)
    if stamps is not None and own is not None and are_same(stamps, own.values):
        return values

    is_dated = stamps is not None and are_dates(stamps)
    is_by_step = series.dims == (record.time_dim,) and series.size == size
    if dates is not None and stamps is not None and is_dated:
        return _by_date(record, values, stamps, record.dates_beside(series, stamps))
    elif dates is not None and not is_by_step and (periods := _periods(series, stamps, dates)):
        places = _by_key(periods.keys(), periods.keys_of(dates))
        if list(periods.parts) == ["year"]:
            _check_winters(record, np.where(places == ABSENT, np.nan, values[places]))
    elif dates is None and own is not None and stamps is not None and not is_dated:
        places = _by_key(stamps, own.values)
    elif series.shape == (size,):
        return values
    else:
        lacking = "the record has no dates" if dates is None else "it has neither dates nor years"
        raise XtailError(
            f"{_COVARIATE} has {series.size:,} values for the record's {size:,} time steps, and "
            f"cannot be matched to them, as {lacking}. Give both dates, put it on a coordinate "
            "'year', or pass one value for each step."
        )
    return np.where(places == ABSENT, np.nan, values[places])


def _periods(series: xr.DataArray, stamps: Array | None, dates: Array) -> Periods | None:
    """Those of a series on years or months. Its years may go by another name, such as time."""
    periods = numbered_periods(series, "covariate")
    if periods is None and stamps is not None and stamps.dtype.kind in "iuf":
        parts = {"year": stamps.astype(np.int64)}
        if len(np.unique(parts["year"])) < len(np.unique(stamps)):
            # Decimal years, with each month at its start, which may be rounded, or its middle.
            year, month = np.divmod((12 * stamps + 0.25).astype(np.int64), 12)
            parts = {"year": year, "month": month + 1}
        years = Periods(parts)
        is_in_years = np.isin(years.keys_of(dates), years.keys()).any() and stamps.min() > 0
        return years if is_in_years else None
    return periods


def _by_key(keys: Array, wanted: Array) -> Integers:
    _check_distinct(keys)
    return np.asarray(pd.Index(keys).get_indexer(wanted))


def _by_date(record: Record, values: Floats, stamps: Array, dates: Array) -> Floats:
    _check_distinct(stamps)
    step, ours = step_of(stamps), step_days(record.calendar)
    if np.isinf(step):
        raise XtailError(f"{_COVARIATE} has one value, and must vary through the record.")
    if step < _FINER * ours:
        raise XtailError(
            f"{_COVARIATE} has a step of {spelt_length(step)}, which is finer than the record's "
            f"{spelt_length(ours)}. Average it to the record's step first, as with "
            ".resample(time='1D').mean()."
        )
    readings = [np.where(at == ABSENT, np.nan, values[at]) for at in entries_at(stamps, dates)]
    used = record.calendar.order[np.concatenate(record.periods)]
    first, *others = [one for one in readings if np.isfinite(one[used]).all()] or readings[:1]
    if others and np.var((first - others[0])[used]) > _MATTERS * np.var(first[used]):
        raise XtailError(
            f"{_COVARIATE} has a value every {spelt_length(step)}, on dates such as "
            f"{spelt(stamps[:1])[0]}, which do not say where its periods begin. For calendar "
            "years, give the years as numbers. Otherwise repeat each value for the months or days "
            "of its period"
            + either(", as with .reindex(time=rain['time'], method='ffill') or 'bfill'.", ".")
        )
    return first


def _check_winters(record: Record, values: Floats) -> None:
    """A yearly index of a season that spans New Year may bear the year of either end."""
    months, values = record.calendar.months, values[record.calendar.order]
    assert months is not None
    absent = np.setdiff1d(np.arange(1, 13), months)
    if not len(absent) or 1 in absent or 12 in absent or not np.isfinite(values).all():
        return
    seasons = np.unique((month_count(record.calendar) + 1 - absent[-1]) // 12, return_inverse=True)
    last = np.flatnonzero(np.diff(seasons[1], append=-1))
    if np.var(values - values[last][seasons[1]]) > _MATTERS * np.var(values):
        start = month_name[absent[-1] + 1]
        raise XtailError(
            f"The record's seasons run over New Year, and {_COVARIATE} is given by year, which "
            "would split each between two values. Date each value by the first day of its season, "
            f"in {start}, or give one for each month."
        )


def _check_distinct(keys: Array) -> None:
    if not pd.Index(keys).is_unique:
        raise XtailError(f"{_COVARIATE} gives one time several values. Keep one for each time.")


def _check_covers(record: Record, lacking: Integers) -> None:
    if not len(lacking):
        return
    ends = record.calendar.order[lacking[[0, -1]]]
    dates = _dates(record)
    first, last = (f"step {end}" for end in ends) if dates is None else spelt(dates[ends])
    raise XtailError(
        f"{_COVARIATE} does not cover the record: it has no value for {len(lacking):,} of the "
        f"{len(record.calendar.order):,} time steps, from {first} to {last}. A code such as -99.9 "
        "counts as no value. Fill those in, or "
        f"keep to the period that it covers, with {either('.sel(time=...)', '--select')}."
    )


def _check_varies(record: Record, values: Floats) -> None:
    for group, steps in enumerate(record.periods):
        if np.ptp(values[steps]) > _SAME * np.abs(values[steps]).max():
            continue
        where, cure = "the record", "Pass one that changes, or leave it out."
        if record.groups and len(record.periods) > 1:
            where = f"the group {record.groups.labels[group]}"
            cure = f"Each group is fitted on its own, so leave out {option('by')} or {_COVARIATE}."
        raise XtailError(
            f"{_COVARIATE} does not vary: it is {values[steps[0]]:g} throughout {where}, so no "
            f"slope can be fitted. {cure}"
        )
