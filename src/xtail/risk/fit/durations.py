"""Rain over a duration of several time steps, and the storms that it comes in."""

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel, writable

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


def count_waits(
    mm: Array,
    top: Integers,
    wanted: Integers,
    days: Floats,
    step: float,
    window: int,
    parts: Integers,
) -> Integers:
    """(2, lag, part): how far apart the exceedances in each site's `wanted` largest storms lie.

    Exceedances are added from the `top` down. Each looks back a lag at a time, until it meets
    another, a gap, or the end of the pause that parts two storms. The counts are of those that
    look at a lag, and of those that meet an exceedance there. All look at lag 0.
    """
    pause = (window + 0.25) * step + 1
    counts = np.zeros((2, int(pause / step) + 1, parts.max() + 1), np.int64)
    follows = np.diff(days, prepend=-np.inf) < 1.5 * step
    exceedances = _exceedances_in_storms(top, wanted, writable(days), pause)
    _count_waits(writable(mm), top, exceedances, follows, writable(parts), counts)
    return counts


def extremal_index(looking: Floats, meeting: Floats, window: int) -> Floats:
    """The share of exceedances that begin a storm, from `count_waits` with the lag last.

    It is Kaplan and Meier's product, so a storm that a gap cuts short does not pass for a short
    one. Without gaps that is the storms over the exceedances.
    """
    seen = looking > meeting
    share = np.prod(1 - seen * meeting / np.maximum(looking, 1), axis=-1)
    # Sums overlap, so they cannot be taken for single storms where none is seen beside another.
    return np.where(seen[..., int(window > 1)], share, np.nan)


@kernel
def _exceedances_in_storms(top: Integers, wanted: Integers, days: Floats, pause: float) -> Integers:
    exceedances = np.zeros(len(top), np.int64)
    for site, steps in enumerate(top):
        storms = 0
        for place, step in enumerate(steps):
            if step < 0 or storms >= wanted[site]:
                break
            before = after = np.inf
            for other in steps[:place]:
                lag = days[other] - days[step]
                before, after = (min(before, -lag), after) if lag < 0 else (before, min(after, lag))
            # A new exceedance starts a storm, lengthens one, or joins two.
            storms += 1 - (before <= pause) - (after <= pause) + (before + after <= pause)
            exceedances[site] += 1
    return exceedances


@kernel
def _count_waits(
    mm: Array,
    top: Integers,
    exceedances: Integers,
    follows: Booleans,
    parts: Integers,
    counts: Integers,
) -> None:
    marked_at = np.full(len(parts), -1)
    for site in range(len(top)):
        for step in top[site, : exceedances[site]]:
            marked_at[step] = site
        for step in top[site, : exceedances[site]]:
            counts[0, 0, parts[step]] += 1
            for lag in range(1, counts.shape[1]):
                if not follows[step - lag + 1] or np.isnan(mm[site, step - lag]):
                    break
                counts[0, lag, parts[step]] += 1
                if marked_at[step - lag] == site:
                    counts[1, lag, parts[step]] += 1
                    break
