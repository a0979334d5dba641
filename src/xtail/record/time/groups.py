"""The classes of time steps that `by=` asks for."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.groupers import Grouper, Resampler

from xtail.base.arrays import Array, Integers
from xtail.errors import XtailError, either, option
from xtail.options import suggestion
from xtail.record.decoding import loaded
from xtail.record.input import Groups, Input
from xtail.record.place.frame import portable
from xtail.record.source import Source, as_text, listing
from xtail.record.time.axis import axis_along
from xtail.record.time.dates import are_dates, days_of, spelt

_SEASONS = ("DJF", "MAM", "JJA", "SON")
_PARTS = ("season", "month", "quarter", "year", "hour", "day", "dayofyear", "dayofweek", "minute")
_UNNAMED = "group"
# More fractions than this are measurements, and no names of classes.
_MOST_FRACTIONS = 12

_SHORTEST_MONTH = 27
_SHORTEST_YEAR = 350
# As 100 * month + day.
_START_OF_YEAR, _MIDDLE_OF_YEAR, _END_OF_YEAR = 101, range(615, 717), (1230, 1231)


def group_steps(records: Input, by: Any, data: xr.Dataset | xr.DataArray) -> Groups | None:
    """Split the sorted time axis by label; steps without a label belong to no group."""
    if by is None:
        return None
    if isinstance(by, Grouper | Mapping):
        groups = _by_grouper(records, by, data)
    else:
        dim, labels = _labels(records, by, data)
        groups = _by_label(dim, labels[records.calendar.order])
    if not groups.steps:
        raise XtailError(
            f"{option('by=')} gives no time step a label. Pass labels that cover the record."
        )
    if len(groups.steps) > 1 and max(map(len, groups.steps)) == 1:
        raise XtailError(
            f"{option('by=')} gives every time step a label of its own, which leaves nothing to "
            f"rank. Pass classes, such as {option('by', 'time.season')}."
        )
    labels = groups.labels
    if labels.dtype.kind == "f" and len(labels) > _MOST_FRACTIONS and (labels % 1).any():
        raise XtailError(
            f"{option('by=')} has {len(labels):,} different values, and each would be fitted on "
            "its own. Pass classes of them" + either(", as in by=index > 0.5.", ".")
        )
    if groups.dim == records.time_dim:
        return replace(groups, dim=_UNNAMED)
    if groups.dim in records.values.dims or groups.dim in records.frame.variables:
        return replace(groups, dim=f"{groups.dim}_{_UNNAMED}")
    return groups


def _by_grouper(
    records: Input, by: Grouper | Mapping[Any, Any], data: xr.Dataset | xr.DataArray
) -> Groups:
    named = list(by.items()) if isinstance(by, Mapping) else [("time", by)]
    if len(named) != 1 or not isinstance(named[0][1], Grouper):
        raise XtailError(
            f"{option('by=')} takes one name with one of xarray's groupers, as in "
            "by={'time': SeasonGrouper(['NDJFM', 'JJAS'])}. To cross two groupings, pass a label "
            "for each step."
        )
    name, grouper = named[0]
    if name in ("time", records.time_dim):
        name, values = records.time_dim, _dates(records)
        if values is None:
            values = np.arange(len(records.calendar.order))
    else:
        name, values = _labels(records, str(name), data)
    return grouped(grouper, name, values[records.calendar.order])


def _by_label(dim: Hashable, labels: Array) -> Groups:
    known = ~pd.isna(labels)
    names = portable(xr.Variable("step", labels[known])).values
    if names.dtype.kind == "U":
        known[known] = names != ""
        names = names[names != ""]
    classes, member = np.unique(names, return_inverse=True)
    steps = np.split(
        np.flatnonzero(known)[np.argsort(member, kind="stable")],
        np.cumsum(np.bincount(member))[:-1],
    )
    order = list(range(len(classes)))
    if set(classes.tolist()) <= set(_SEASONS):
        order.sort(key=lambda index: _SEASONS.index(classes[index]))
    return Groups(dim, classes[order], [steps[index] for index in order])


def _labels(records: Input, by: Any, data: xr.Dataset | xr.DataArray) -> tuple[Hashable, Array]:
    """The groups' dimension, and a label for each step in the input's order."""
    if isinstance(by, str):
        names = data.variables if isinstance(data, xr.Dataset) else data.coords
        if by not in names:
            return _part_of_date(records, by, data)
        by = data[by]
    if isinstance(by, pd.Series) and isinstance(by.index, pd.DatetimeIndex | pd.PeriodIndex):
        by = xr.DataArray(by.to_numpy(), coords={"time": by.index.to_numpy()}, name=by.name)
    elif isinstance(by, pd.Series) and set(by.index.names) <= {"year", "month"}:
        by = by.to_xarray()
    if isinstance(by, xr.DataArray):
        return by.name if isinstance(by.name, str) else _UNNAMED, _aligned(records, by)
    # As objects, so that NaN among text does not become the label "nan".
    labels = by if isinstance(by, np.ndarray) else np.array(by, dtype=object)
    if np.ma.isMaskedArray(labels):
        labels = np.where(np.ma.getmaskarray(labels), np.array(None), labels.astype(object))
    return _UNNAMED, _one_per_step(records, labels)


def _one_per_step(records: Input, labels: Array) -> Array:
    size = records.values.sizes[records.time_dim]
    if labels.shape != (size,):
        raise XtailError(
            f"{option('by=')} needs one label for each of the {size:,} time steps, and has the "
            f"shape {labels.shape}. Pass such labels, a variable's name, or one like 'time.season'."
        )
    return labels


def _stamps(records: Input) -> Array | None:
    time = records.values.coords.variables.get(records.time_dim)
    return None if time is None else time.values


def _dates(records: Input) -> Array | None:
    return _stamps(records) if records.dates is None else records.dates


def _part_of_date(
    records: Input, by: str, data: xr.Dataset | xr.DataArray
) -> tuple[Hashable, Array]:
    axis, _, part = by.rpartition(".")
    along_time = [name for name in data.coords if data[name].dims == (records.time_dim,)]
    if axis not in ("time", records.time_dim, *along_time) or part not in _PARTS:
        choices = [f"time.{part}" for part in _PARTS]
        raise XtailError(
            f"{option('by', by)} is neither a variable of the data nor a part of the date."
            f"{suggestion(f'time.{by}' if by in _PARTS else by, choices)} "
            f"The parts are {listing(choices, len(choices))}."
        )
    stamps = _dates(records)
    if axis not in ("time", records.time_dim):
        stamps = portable(data[axis].variable).values
    if stamps is None or not are_dates(stamps):
        raise XtailError(
            f"{option('by', by)} needs dates, and {records.time_dim!r} holds none. Give it dates, "
            "or pass a label for each step."
        )
    dates = xr.DataArray(stamps).dt
    # xarray knows no quarters in model calendars.
    return part, ((dates.month + 2) // 3 if part == "quarter" else getattr(dates, part)).values


def _aligned(records: Input, by: xr.DataArray) -> Array:
    """Labels matched by time stamp, month or year where both sides have them, else by position."""
    ours, source = _stamps(records), Source.of(by)
    theirs = axis_along(source, by.dims[0]).stamps(source) if by.ndim == 1 else None
    dates = _dates(records)
    we_have_dates = ours is not None and are_dates(ours)
    they_have_dates = theirs is not None and are_dates(theirs)
    periods = numbered_periods(by) if we_have_dates and not they_have_dates else None
    off_time = set(by.dims) & {*records.other_dims, *records.frame.dims}
    if off_time or (by.ndim != 1 and periods is None):
        raise XtailError(
            f"{option('by=')} must lie along time alone, or on year and month, and "
            f"{by.name or 'it'!r} lies on {listing(by.dims) or 'no dimension'}. To choose sites, "
            f"use {option('mask=')}."
        )
    labels = loaded(by.variable).values.ravel()
    labels = as_text(labels) if labels.dtype.kind == "S" else labels
    is_by_step = by.dims == (records.time_dim,) and by.size == len(records.calendar.order)
    if dates is not None and periods is not None and not is_by_step:
        return _looked_up(labels, periods.keys(), periods.keys_of(dates), dates)
    if ours is None or theirs is None or (len(ours) == len(theirs) and _equal(ours, theirs)):
        return _one_per_step(records, labels)
    if we_have_dates != they_have_dates and by.dims[0] == records.time_dim:
        return _one_per_step(records, labels)
    keys, wanted = _keys(theirs), _keys(ours)
    if we_have_dates and they_have_dates and not pd.Index(wanted).isin(keys).all():
        periods = dated_periods(theirs)
        if periods is not None and dates is not None:
            keys, wanted = periods.keys(), periods.keys_of(dates)
    return _looked_up(labels, keys, wanted, ours)


def _looked_up(labels: Array, keys: Array, wanted: Array, stamps: Array) -> Array:
    """For each of the data's `stamps`, the label whose key it wants."""
    table = pd.DataFrame({"key": keys, "label": labels}).drop_duplicates()
    if table["key"].duplicated().any():
        raise XtailError(
            f"{option('by=')} gives one time several labels. Keep one label for each time."
        )
    rows = pd.Index(table["key"]).get_indexer(wanted)
    if (absent := rows < 0).any():
        raise XtailError(
            f"{option('by=')} has no entry for {absent.sum():,} of the {len(stamps):,} times, such "
            f"as {listing(spelt(stamps[absent][:3]))}. It needs one for every step, every month or "
            "every year of the data. Select the period that it covers, or add the missing entries "
            "as NaN, which leaves their steps out."
        )
    return np.asarray(labels[table.index[rows]])


def _equal(first: Array, second: Array) -> bool:
    return first.dtype.kind == second.dtype.kind != "O" and bool((first == second).all())


def _keys(stamps: Array) -> Array:
    """Stamps in a form that compares across calendars and resolutions."""
    if not are_dates(stamps):
        return stamps
    return np.char.replace(np.array(spelt(stamps)), " ", "T")


def grouped(grouper: Grouper, name: Hashable, values: Array) -> Groups:
    """From a value for each sorted step. Classes keep the grouper's order, and may overlap."""
    steps = np.flatnonzero(~pd.isna(values))
    if isinstance(grouper, Resampler):
        # It needs increasing dates, and those of pooled members start again with each.
        steps = steps[np.argsort(values[steps], kind="stable")]
    known = xr.DataArray(values[steps], dims=[name], coords={name: values[steps]}, name=name)
    try:
        # A grouper keeps what it learns from the values.
        encoded = deepcopy(grouper).factorize(known)
    except (ValueError, TypeError, AttributeError, KeyError) as error:
        raise XtailError(
            f"{option('by=')} cannot group {name!r} with this {type(grouper).__name__} ({error}). "
            "Name what it is to group, as in by={'enso': BinGrouper([-9, -0.5, 0.5, 9])}."
        ) from None
    codes = np.atleast_2d(encoded.codes.values)
    used = np.unique(codes[codes >= 0])
    labels = portable(xr.Variable("label", np.asarray(encoded.full_index)[used])).values
    dim = "period" if isinstance(grouper, Resampler) else encoded.codes.name
    return Groups(dim, labels, [np.sort(steps[(codes == code).any(axis=0)]) for code in used])


@dataclass(frozen=True, eq=False)
class Periods:
    """The years, the months of the year, or both, that an index's entries stand for."""

    parts: dict[str, Integers]

    def keys(self) -> Integers:
        return np.asarray(100 * self.parts.get("year", 0) + self.parts.get("month", 0))

    def keys_of(self, dates: Array) -> Integers:
        """The key of the period that each date lies in, whatever its calendar."""
        fields = xr.DataArray(dates).dt
        return Periods({part: getattr(fields, part).values for part in self.parts}).keys()


def numbered_periods(index: xr.DataArray, keyword: str = "by=") -> Periods | None:
    """For an index that has numbers as its `year` or `month`, in the order of its flat values."""
    named = {
        part: loaded(index[part].variable)
        for part in ("year", "month")
        if part in index.coords and index[part].ndim and index[part].dtype.kind in "iuf"
    }
    if not named or {dim for one in named.values() for dim in one.dims} != set(index.dims):
        return None
    parts = {part: one.set_dims(index.sizes).values.ravel() for part, one in named.items()}
    if any((numbers % 1 != 0).any() for numbers in parts.values()):
        raise XtailError(
            f"{option(keyword)} has years or months that are not whole numbers. Give it dates."
        )
    if not np.isin(parts.get("month", 1), range(1, 13)).all():
        raise XtailError(
            f"{option(keyword)} has months outside 1 to 12. Number them from January, as 1."
        )
    return Periods({part: numbers.astype(np.int64) for part, numbers in parts.items()})


def dated_periods(dates: Array) -> Periods | None:
    """For an index whose dates lie a month or more apart."""
    spacing = np.diff(np.unique(days_of("by=", dates)))
    if not len(spacing) or spacing.min() < _SHORTEST_MONTH:
        return None
    fields = xr.DataArray(dates).dt
    if spacing.min() < _SHORTEST_YEAR:
        return Periods({"year": fields.year.values, "month": fields.month.values})
    days = 100 * fields.month.values + fields.day.values
    if not np.isin(days, [_START_OF_YEAR, *_MIDDLE_OF_YEAR, *_END_OF_YEAR]).all():
        raise XtailError(
            f"{option('by=')} has one label a year, on dates such as {spelt(dates[:1])[0]}, which "
            "do not say which months it is for. For calendar years, put it on a coordinate "
            "'year'. For water years and the like, give each month its label."
        )
    return Periods({"year": fields.year.values})
