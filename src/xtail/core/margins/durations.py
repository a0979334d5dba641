"""Rain over a duration of several time steps, and the storms that it comes in."""

import numpy as np

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.jit import kernel, writable

_DECIMALS = 3


def running_sums(mm: Array, window: int, days: Floats, step: float) -> Floats:
    """(site, time) sums of the last `window` steps; NaN where one of those is missing or skipped.

    They are rounded, so that equal sums are tied whatever their order and the input's unit.
    """
    sums = np.full(mm.shape, np.nan)
    if (count := mm.shape[1] - window + 1) > 0:
        totals = np.pad(np.nancumsum(mm, axis=1, dtype=float), ((0, 0), (1, 0)))
        missing = np.pad(np.isnan(mm).cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        unbroken = days[window - 1 :] - days[:count] < (window - 0.5) * step
        whole = unbroken & (missing[:, window:] == missing[:, :count])
        sums[:, window - 1 :] = np.where(whole, totals[:, window:] - totals[:, :count], np.nan)
    return np.asarray(sums.round(_DECIMALS, out=sums))


def count_storms(
    top: Integers, wanted: Integers, days: Floats, pause: float, parts: Integers
) -> Integers:
    """(2, part): the storms and the marked steps, of each site's `wanted` largest storms.

    Steps are marked from the `top` down. Marks up to `pause` days apart are one storm.
    """
    counts = np.zeros((2, parts.max() + 1), np.int64)
    _count_storms(top, wanted, writable(days), pause, writable(parts), counts)
    return counts


@kernel
def _count_storms(
    top: Integers, wanted: Integers, days: Floats, pause: float, parts: Integers, counts: Integers
) -> None:
    for site, steps in enumerate(top):
        storms = 0
        for place, step in enumerate(steps):
            if step < 0 or storms >= wanted[site]:
                break
            before = after = np.inf
            for other in steps[:place]:
                lag = days[other] - days[step]
                before, after = (min(before, -lag), after) if lag < 0 else (before, min(after, lag))
            # A new mark starts a storm, lengthens one, or joins two.
            change = 1 - (before <= pause) - (after <= pause) + (before + after <= pause)
            storms += change
            counts[0, parts[step]] += change
            counts[1, parts[step]] += 1
