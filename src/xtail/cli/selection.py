"""--select: one label of a dimension, or the range FIRST..LAST with both ends."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.errors import XtailError
from xtail.options import suggestion

_MOST_LISTED = 12


def select(datasets: Sequence[xr.Dataset], labels: Mapping[str, str]) -> list[xr.Dataset]:
    """Cut each Dataset along those of the dimensions that it has."""
    chosen, dims = list(datasets), sorted({str(dim) for data in datasets for dim in data.dims})
    for dim, label in labels.items():
        if dim not in dims:
            raise XtailError(
                f"--select names {dim!r}, which is no dimension here.{suggestion(dim, dims)} "
                f"The dimensions are: {', '.join(dims) or 'none'}."
            )
        chosen = [_cut(data, dim, label) if dim in data.dims else data for data in chosen]
    return chosen


def _date(text: str) -> str:
    # pandas would guess at other spellings, such as 03/04/1990.
    if not re.fullmatch(r"\d{4}(-\d\d){0,2}([T ]\d\d(:\d\d){0,2})?", text):
        raise XtailError(
            f"--select cannot read the date {text!r}. Write it as 1961, 1961-06 or 1961-06-30, "
            "and a range as 1961..1990."
        )
    return text


def _cut(data: xr.Dataset, dim: str, label: str) -> xr.Dataset:
    index = data.get_index(dim)
    read: Callable[[str], Any] = index.dtype.type if index.dtype.kind in "iuf" else str
    if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        read = _date
    try:
        if ".." in label and not (read is str and label in index):
            ends = [read(end) if end else None for end in label.split("..", 1)]
            order = index.argsort()
            places = np.sort(order[index[order].slice_indexer(*ends)])
        else:
            places = index.get_loc(read(label))
        if (part := data.isel({dim: places})).sizes.get(dim, 1):
            return part
    except XtailError:
        raise
    except (KeyError, ValueError, TypeError, OverflowError):
        pass
    held = f"runs from {index.min()} to {index.max()}"
    if len(index) <= _MOST_LISTED:
        held = f"has {', '.join(map(str, index))}"
    raise XtailError(f"--select finds no {dim} {label!r}. That dimension {held}.")
