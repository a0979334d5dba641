"""The classes of time steps that `by=` asks for."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.core.arrays import Array
from xtail.errors import XtailError
from xtail.inputs.decoding import loaded
from xtail.inputs.place.frame import portable
from xtail.inputs.records import Groups, Records
from xtail.inputs.source import Source, as_text, listing
from xtail.inputs.time.axis import axis_along
from xtail.inputs.time.dates import are_dates, spelt
from xtail.options import suggestion

_SEASONS = ("DJF", "MAM", "JJA", "SON")
_PARTS = ("season", "month", "quarter", "year", "hour", "day", "dayofyear", "dayofweek", "minute")
_UNNAMED = "group"


def group_steps(records: Records, by: Any, data: xr.Dataset | xr.DataArray) -> Groups | None:
    """Split the sorted time axis by label; steps without a label belong to no group."""
    if by is None:
        return None
    dim, labels = _labels(records, by, data)
    if dim in records.values.dims or dim in records.frame.variables:
        dim = _UNNAMED if dim == records.time_dim else f"{dim}_{_UNNAMED}"
    labels = labels[records.calendar.order]
    known = ~pd.isna(labels)
    names = portable(xr.Variable("step", labels[known])).values
    if names.dtype.kind == "U":
        known[known] = names != ""
        names = names[names != ""]
    if not known.any():
        raise XtailError("by= gives no time step a label. Pass labels that cover the record.")
    classes, member = np.unique(names, return_inverse=True)
    if len(classes) == len(names) > 1:
        raise XtailError(
            "by= gives every time step a label of its own, which leaves nothing to rank. "
            "Pass classes, such as by='time.season'."
        )
    steps = np.split(
        np.flatnonzero(known)[np.argsort(member, kind="stable")],
        np.cumsum(np.bincount(member))[:-1],
    )
    order = list(range(len(classes)))
    if set(classes.tolist()) <= set(_SEASONS):
        order.sort(key=lambda index: _SEASONS.index(classes[index]))
    return Groups(dim, classes[order], [steps[index] for index in order])


def _labels(records: Records, by: Any, data: xr.Dataset | xr.DataArray) -> tuple[Hashable, Array]:
    """The groups' dimension, and a label for each step in the input's order."""
    if isinstance(by, str):
        names = data.variables if isinstance(data, xr.Dataset) else data.coords
        if by not in names:
            return _part_of_date(records, by, data)
        by = data[by]
    if isinstance(by, pd.Series) and isinstance(by.index, pd.DatetimeIndex):
        by = xr.DataArray(by.to_numpy(), coords={"time": by.index.to_numpy()}, name=by.name)
    if isinstance(by, xr.DataArray):
        return by.name if isinstance(by.name, str) else _UNNAMED, _aligned(records, by)
    # As objects, so that NaN among text does not become the label "nan".
    labels = by if isinstance(by, np.ndarray) else np.array(by, dtype=object)
    if np.ma.isMaskedArray(labels):
        labels = np.where(np.ma.getmaskarray(labels), np.array(None), labels.astype(object))
    return _UNNAMED, _one_per_step(records, labels)


def _one_per_step(records: Records, labels: Array) -> Array:
    size = records.values.sizes[records.time_dim]
    if labels.shape != (size,):
        raise XtailError(
            f"by= needs one label for each of the {size:,} time steps, and has the shape "
            f"{labels.shape}. Pass such labels, a variable's name, or one like 'time.season'."
        )
    return labels


def _stamps(records: Records) -> Array | None:
    time = records.values.coords.variables.get(records.time_dim)
    return None if time is None else time.values


def _part_of_date(
    records: Records, by: str, data: xr.Dataset | xr.DataArray
) -> tuple[Hashable, Array]:
    axis, _, part = by.rpartition(".")
    along_time = [name for name in data.coords if data[name].dims == (records.time_dim,)]
    if axis not in ("time", records.time_dim, *along_time) or part not in _PARTS:
        choices = [f"time.{part}" for part in _PARTS]
        raise XtailError(
            f"by={by!r} is neither a variable of the data nor a part of the date."
            f"{suggestion(f'time.{by}' if by in _PARTS else by, choices)} "
            f"The parts are {listing(choices, len(choices))}."
        )
    stamps = _stamps(records)
    if axis not in ("time", records.time_dim):
        stamps = portable(data[axis].variable).values
    if stamps is None or not are_dates(stamps):
        raise XtailError(
            f"by={by!r} needs dates, and {records.time_dim!r} holds none. Give it dates, or pass "
            "a label for each step."
        )
    dates = xr.DataArray(stamps).dt
    # xarray knows no quarters in model calendars.
    return part, ((dates.month + 2) // 3 if part == "quarter" else getattr(dates, part)).values


def _aligned(records: Records, by: xr.DataArray) -> Array:
    """Labels matched by time stamp where both sides have them, else by position."""
    if by.ndim != 1 or by.dims[0] in (*records.other_dims, *records.frame.dims):
        raise XtailError(
            f"by= must lie along time alone, and {by.name or 'it'!r} lies on "
            f"{listing(by.dims) or 'no dimension'}. To choose sites, use mask=."
        )
    labels = loaded(by.variable).values
    labels = as_text(labels) if labels.dtype.kind == "S" else labels
    source = Source.of(by)
    ours, theirs = _stamps(records), axis_along(source, by.dims[0]).stamps(source)
    if ours is None or theirs is None or (len(ours) == len(theirs) and _equal(ours, theirs)):
        return _one_per_step(records, labels)
    if are_dates(ours) != are_dates(theirs) and by.dims[0] == records.time_dim:
        return _one_per_step(records, labels)
    table = pd.DataFrame({"stamp": _keys(theirs), "label": labels}).drop_duplicates()
    if table["stamp"].duplicated().any():
        raise XtailError("by= gives one time several labels. Keep one label for each time.")
    rows = pd.Index(table["stamp"]).get_indexer(_keys(ours))
    if (absent := rows < 0).any():
        raise XtailError(
            f"by= has no entry for {absent.sum():,} of the {len(ours):,} times, such as "
            f"{listing(spelt(ours[absent][:3]))}. Bring it onto the data's times first, as in "
            f"by.reindex({by.dims[0]}=ds[{records.time_dim!r}]); steps left as NaN are dropped."
        )
    return np.asarray(labels[table.index[rows]])


def _equal(first: Array, second: Array) -> bool:
    return first.dtype.kind == second.dtype.kind != "O" and bool((first == second).all())


def _keys(stamps: Array) -> Array:
    """Stamps in a form that compares across calendars and resolutions."""
    if not are_dates(stamps):
        return stamps
    return np.char.replace(np.array(spelt(stamps)), " ", "T")
