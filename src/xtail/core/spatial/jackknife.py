"""Intervals from estimates that each leave out one part of the record."""

import numpy as np
from scipy.special import stdtrit

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.spatial.intervals import CONFIDENCE

MAX_PARTS = 20


def dealt_parts(blocks: Integers) -> Integers:
    """Deal time blocks in turn, so that a trend touches every part alike."""
    return blocks % MAX_PARTS


def leaving_out(by_part: Array, axis: int = -1) -> Floats:
    """On a new first axis: the total over all parts, then the total without each."""
    parts = np.moveaxis(np.asarray(by_part, float), axis, 0)
    total = parts.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - parts])


def jackknife(replicates: Array) -> tuple[Floats, Integers]:
    """The standard error over the first axis, and the replicates that it rests on.

    Replicates that are not finite are passed over. With under three, the error is NaN.
    """
    known = np.isfinite(replicates)
    count = known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(known, replicates, 0).sum(axis=0, dtype=float) / count
        squares = np.square(np.where(known, replicates - mean, 0)).sum(axis=0)
        return np.where(count > 2, np.sqrt(squares * (count - 1) / count), np.nan), count


def interval(variants: Array, logarithmic: bool = True) -> tuple[Floats, Floats]:
    """The t interval of an estimate that is followed, on the first axis, by its replicates.

    On the log scale, an estimate of 0 or infinity is its own interval.
    """
    estimate = np.asarray(variants[0], float)
    with np.errstate(all="ignore"):
        error, count = jackknife(np.log(variants[1:]) if logarithmic else variants[1:])
        margin = error * stdtrit(np.arange(-1.0, len(variants)), (1 + CONFIDENCE) / 2)[count]
        if not logarithmic:
            return estimate - margin, estimate + margin
        margin = np.where((estimate == 0) | np.isinf(estimate), 0, margin)
        return estimate * np.exp(-margin), estimate * np.exp(margin)
