"""Rain over a duration of several time steps."""

import numpy as np
from scipy.signal import find_peaks

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel, writable

_PER_MM = 1000.0


def running_sums(mm: Array, window: int, days: Floats, step: float) -> Floats:
    """(site, time) sums of the last `window` steps; NaN where one of those is missing or skipped.

    They are rounded, so that equal sums are tied whatever their order and the input's unit.
    """
    sums = np.full(mm.shape, np.nan)
    if (count := mm.shape[1] - window + 1) > 0:
        unbroken = days[window - 1 :] - days[:count] < (window - 0.5) * step
        _add_up(writable(mm), window, unbroken, sums)
    return sums


def storm_peaks(sums: Array, days: Floats, window: int, step: float) -> Integers:
    """Where one series' storms peak, from the largest down. Two have more than a day between."""
    places = 1 + np.rint((days - days[0]) / step).astype(int)
    unbroken = np.zeros(places.max() + 2)
    unbroken[places] = np.nan_to_num(sums)
    peaks = find_peaks(unbroken, distance=int(window + 0.25 + 1 / step) + 1)[0]
    falling = peaks[np.argsort(-unbroken[peaks], kind="stable")]
    return np.asarray(np.searchsorted(places, falling))


@kernel
def _add_up(mm: Array, window: int, unbroken: Booleans, sums: Floats) -> None:
    totals = np.zeros(mm.shape[1] + 1)
    for site in range(len(mm)):
        total, since_gap = 0.0, 0
        for step in range(mm.shape[1]):
            if np.isnan(mm[site, step]):
                since_gap = 0
            else:
                total, since_gap = total + mm[site, step], since_gap + 1
            totals[step + 1] = total
            if since_gap >= window and unbroken[step + 1 - window]:
                sums[site, step] = np.rint((total - totals[step + 1 - window]) * _PER_MM) / _PER_MM
