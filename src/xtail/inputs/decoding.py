"""Fill values, packing and valid ranges, for input that xarray has not decoded."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xtail._compat import is_in_memory
from xtail.core.arrays import Array
from xtail.inputs.chunks import workable
from xtail.inputs.source import values_of

_NUMBERS = ("_FillValue", "missing_value", "scale_factor", "add_offset")
PACKING = (*_NUMBERS, "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")


def is_as_stored(variable: xr.Variable) -> bool:
    """Whether the values are still those of a file: arithmetic keeps attributes, not encoding."""
    return "dtype" in variable.encoding or any(key in variable.attrs for key in PACKING)


def unpacked(variable: xr.Variable) -> xr.Variable:
    """The variable as xarray would have opened it by default; lazy if it was."""
    if variable.dtype.kind not in "iuf" or not any(key in variable.attrs for key in PACKING):
        return variable
    packing = {key: variable.attrs[key] for key in PACKING if key in variable.attrs}
    for key in set(_NUMBERS) & set(packing):
        if (number := _numbers(packing.pop(key))) is not None:
            packing[key] = number[()]
    bare = variable.to_base_variable().copy(deep=False)
    bare.attrs = packing
    bare.encoding = {key: item for key, item in variable.encoding.items() if key not in PACKING}
    with warnings.catch_warnings():
        # It reports two different fill values, and masks both, as is wanted.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        decoded = xr.decode_cf(xr.Dataset({"packed values": bare})).variables["packed values"]
    decoded.attrs = {key: item for key, item in variable.attrs.items() if key not in PACKING}
    return decoded.load() if is_in_memory(variable) else decoded


def loaded(variable: xr.Variable) -> xr.Variable:
    """A coordinate, decoded and in memory."""
    plain = xr.Variable(variable.dims, values_of(variable), variable.attrs, variable.encoding)
    return unpacked(plain)


def within_valid_range(name: Hashable, variable: xr.Variable) -> tuple[xr.Variable, list[str]]:
    """An unpacked variable with NaN outside its declared range, and any warning about that."""
    low, high = _valid_range(variable)
    if not (low < high and np.isfinite([low, high]).any()):
        return variable, []
    # Slightly negative amounts are dry steps, not missing ones.
    slack = 1e-3 * (high - low if np.isfinite(high - low) else 1)
    ready = workable(variable)
    outside = (ready < low - slack) | (ready > high + 1e-6 * abs(high))
    if is_in_memory(variable) and not outside.any():
        return variable, []
    doubt = (
        f"Values of {name!r} outside its declared valid range, {low:g} to {high:g}, count as "
        "missing. If its unit has changed since, delete the attributes valid_range, valid_min "
        "and valid_max."
    )
    return ready.where(~outside), [] if is_as_stored(variable) else [doubt]


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    both = _numbers(variable.attrs.get("valid_range"))
    ends = [_numbers(variable.attrs.get(key)) for key in ("valid_min", "valid_max")]
    if both is not None and both.size == 2:
        ends = list(both.reshape(2, 1))
    encoding = variable.encoding
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    limits = [-np.inf, np.inf]
    for side, end in enumerate(ends):
        if end is None or end.size != 1:
            continue
        if end.dtype.kind == "i" and encoding.get("_Unsigned") == "true":
            end = end.astype(f"u{stored.itemsize}")
        # CF gives the range in packed numbers; a float beside packed integers is a real amount.
        if end.dtype.kind == "f" and stored.kind != "f":
            limits[side] = end.item()
        else:
            limits[side if scale > 0 else 1 - side] = end.item() * scale + offset
    return limits[0], limits[1]


def _numbers(value: Any) -> Array | None:
    """A numeric attribute, which some writers store as text."""
    array = np.asarray(value)
    if array.dtype.kind in "iuf":
        return array
    try:
        return None if value is None else array.astype(float)
    except (TypeError, ValueError):
        return None
