"""One site's values before they are ranked: fill values out, and the dry level found."""

import numpy as np

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.jit import kernel

# Numbers that archives write for "no value". A table's reader drops the usual ones on sight.
USUAL_FILL_CODES = (-9.99, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)
# In an array any of them could be a measurement, so it counts as a fill only where it lies far
# outside the rest of the site's values.
_FILL_CODES = np.array(
    [
        *USUAL_FILL_CODES,
        *(-9, -9.9, -8888, -9998, -9999.99, -32767, -32768, -999999),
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


def _blank_converted_fill(values: Array, lowest: float, highest: float) -> int:
    """A fill that a change of units has disguised: one value, far below rain that starts at 0."""
    if abs(values[values > lowest].min()) > _NEGATIVE_SHARE * highest:
        return 0
    fills = values == lowest
    values[fills] = np.nan
    return int(fills.sum())


FINDINGS = np.dtype([(name, np.int64) for name in ("n_fills", "n_negative", "rises", "falls")])


@kernel
def _changes(values: Array) -> Integers:
    counts = np.zeros((2, len(values)), np.int64)
    for site in range(len(values)):
        series, rises, falls = values[site], 0, 0
        for time in range(len(series) - 1):
            rises += series[time + 1] > series[time]
            falls += series[time + 1] < series[time]
        counts[0, site], counts[1, site] = rises, falls
    return counts


def clean(values: Array) -> tuple[Array, Floats]:
    """Turn the fills and infinities of (site, time) values into NaN, in place."""
    # R writes NA as a signalling NaN, which `fmin` and `fmax` do not skip.
    np.copyto(values, np.nan, where=np.isnan(values))
    lowest, highest = _extremes(values)
    fills = np.zeros(len(values), np.int64)
    for site in np.flatnonzero((lowest <= -8.9) | (highest >= 999)):
        fills[site] = _blank_coded_fills(values[site])
        lowest[site], highest[site] = _extremes(values[site])
    for site in np.flatnonzero((-lowest > highest) & (highest > 0)):
        fills[site] += _blank_converted_fill(values[site], lowest[site], highest[site])
        lowest[site], highest[site] = _extremes(values[site])
    levels, strays = np.maximum(lowest, 0), np.zeros_like(fills)
    for site in np.flatnonzero(lowest < -_NEGATIVE_SHARE * highest):
        negative = np.count_nonzero(values[site] < -_NEGATIVE_SHARE * abs(highest[site]))
        # Rain with a stray -1 still has its block of zeros; a variable that is truly negative
        # has none.
        if highest[site] > 0 and np.count_nonzero(values[site] == 0) > negative:
            strays[site] = negative
        else:
            levels[site] = lowest[site]
    findings = np.zeros(len(values), FINDINGS)
    findings["n_fills"], findings["n_negative"] = fills, strays
    findings["rises"], findings["falls"] = _changes(values)
    return findings, levels


def _extremes(values: Array) -> tuple[Floats, Floats]:
    lowest, highest = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    return lowest.astype(np.float64), highest.astype(np.float64)
