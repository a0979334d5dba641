"""One site's values before they are ranked: fill values out, and the dry level found."""

import numpy as np

from xtail.core.arrays import Array
from xtail.core.jit import kernel

# Numbers that archives write for "no value". Each could also be a measurement, so it counts as a
# fill only where it lies far outside the rest of the site's values.
_FILL_CODES = np.array(
    [
        *(-9, -9.9, -9.99, -99, -99.9, -99.99, -999, -999.9, -999.99, -8888, -9998, -9999),
        *(-9999.9, -9999.99, -32767, -32768, -99999, -999999),
        *(999.9, 999.99, 9999, 9999.9, 32767, 65535, 99999, 999999),
    ]
)
_FILL_CLEARANCE = 3.0
_HUGE = 1e14
_HUGE_CLEARANCE = 1e5
_NEGATIVE_SHARE = 0.001


@kernel
def _is_suspect(value: float) -> bool:
    size = abs(value)
    if size < 8.9 or 0 < value < 999:
        return False
    for code in _FILL_CODES:
        if abs(value - code) <= 1e-6 * size:
            return True
    return size >= _HUGE


@kernel
def _extremes(values: Array) -> tuple[float, float]:
    lowest, highest = np.inf, -np.inf
    for value in values:
        lowest = value if value < lowest else lowest
        highest = value if value > highest else highest
    return lowest, highest


@kernel
def _varies(values: Array) -> bool:
    """Whether there are more than three different finite values."""
    first = second = third = np.nan
    for value in values:
        if np.isfinite(value) and value != first and value != second and value != third:
            if not np.isnan(third):
                return True
            first, second, third = value, first, second
    return False


@kernel
def _blank_coded_fills(values: Array) -> int:
    lowest, highest = 0.0, 0.0
    for value in values:
        if not np.isnan(value) and not _is_suspect(value):
            lowest, highest = min(lowest, value), max(highest, value)
    # Where all values are huge, as counts of molecules are, they differ, and fills do not.
    all_huge = lowest == highest == 0 and _varies(values)
    blanked = 0
    for time, value in enumerate(values):
        if not _is_suspect(value):
            continue
        if abs(value) >= _HUGE:
            apart = not all_huge and max(highest, -lowest) * _HUGE_CLEARANCE < _HUGE
        else:
            apart = abs(value) > _FILL_CLEARANCE * (highest if value > 0 else -lowest)
        if apart or np.isinf(value):
            values[time] = np.nan
            blanked += 1
    return blanked


@kernel
def _blank_converted_fill(values: Array, lowest: float, highest: float) -> int:
    """A fill that a change of units has disguised: one value, far below rain that starts at 0."""
    if not -lowest > highest > 0:
        return 0
    next_lowest = np.inf
    for value in values:
        if lowest < value < next_lowest:
            next_lowest = value
    if abs(next_lowest) > _NEGATIVE_SHARE * highest:
        return 0
    blanked = 0
    for time, value in enumerate(values):
        if value == lowest:
            values[time] = np.nan
            blanked += 1
    return blanked


@kernel
def clean(values: Array) -> tuple[int, float]:
    """Turn fill values and infinities into NaN, in place; return their count and the dry level."""
    lowest, highest = _extremes(values)
    fills = 0
    if lowest <= -8.9 or highest >= 999:
        fills = _blank_coded_fills(values)
        lowest, highest = _extremes(values)
    converted = _blank_converted_fill(values, lowest, highest)
    if converted:
        lowest, highest = _extremes(values)
    truly_negative = lowest < -_NEGATIVE_SHARE * highest
    level = lowest if truly_negative else max(lowest, 0.0)
    return fills + converted, level
