"""Which pairs of sites lie within the distance limits, and the lengths that geometry sets."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.jit import kernel, summing_kernel
from xtail.core.space import Space

# A pair exactly at a limit, as on a regular grid, is in, whatever the rounding.
_SLACK = 1e-9
_SAMPLE = 1500


class Limits(NamedTuple):
    """The squares of the shortest and the longest straight lines admitted."""

    low: float
    high: float

    @classmethod
    def of(cls, space: Space, min_distance: float | None, max_distance: float | None) -> "Limits":
        low, high = space.chord(min_distance or 0.0), space.chord(max_distance or math.inf)
        return cls((low * (1 - _SLACK)) ** 2, (high * (1 + _SLACK)) ** 2)


@summing_kernel
def count_partners(
    first: Floats, numbers_a: Integers, second: Floats, numbers_b: Integers, limits: Limits
) -> Integers:
    """For each first point, the second points within the limits that have a higher number."""
    counts = np.zeros(len(first), np.int64)
    squares, columns = np.empty(len(second)), second.T.copy()
    for i in range(len(first)):
        squared_chords(first[i], columns, squares)
        for j in range(len(second)):
            inside = (limits.low <= squares[j]) & (squares[j] <= limits.high)
            counts[i] += inside & (numbers_a[i] < numbers_b[j])
    return counts


@kernel
def pairs_within(
    first: Floats, numbers_a: Integers, second: Floats, numbers_b: Integers, limits: Limits
) -> tuple[Integers, Integers, Floats]:
    """The pairs that `count_partners` counts, and their straight-line lengths."""
    total = count_partners(first, numbers_a, second, numbers_b, limits).sum()
    a, b, chords = np.empty(total, np.int64), np.empty(total, np.int64), np.empty(total)
    squares, columns = np.empty(len(second)), second.T.copy()
    pair = np.uint64(0)
    for i in range(len(first)):
        squared_chords(first[i], columns, squares)
        for j in range(len(second)):
            if limits.low <= squares[j] <= limits.high and numbers_a[i] < numbers_b[j]:
                a[pair], b[pair], chords[pair] = i, j, math.sqrt(squares[j])
                pair += np.uint64(1)
    return a, b, chords


@kernel
def squared_chords(point: Floats, columns: Floats, out: Floats) -> None:
    """out[j] = ‖columns[:, j] − point‖²."""
    x, y, z = point[0], point[1], point[2]
    for j in range(len(out)):
        out[j] = (columns[0, j] - x) ** 2 + (columns[1, j] - y) ** 2 + (columns[2, j] - z) ** 2


def two_digits(value: float, rounding: str = "nearest") -> float:
    """`value` to two significant digits, to the nearest or "up"."""
    if value <= 0:
        return 0.0
    exponent = math.floor(math.log10(value)) - 1
    # Noise in the last digits must not decide a value that sits on a step, as 1.25 does.
    scaled = round(value / 10.0**exponent, 4)
    return float(f"{math.ceil(scaled) if rounding == 'up' else round(scaled)}e{exponent}")


def extent(space: Space) -> float:
    """The largest distance between sites: exact for few, within about 1% for many."""
    candidates: Array = np.arange(len(space))
    if len(space) > _SAMPLE:
        directions = np.random.default_rng(0).normal(size=(200, 3))
        reaches = (space.points @ direction for direction in directions)
        candidates = np.unique([(reach.argmin(), reach.argmax()) for reach in reaches])
    return float(space.arc(pdist(space.points[candidates]).max(initial=0.0)))


def default_at_distance(space: Space) -> float:
    """5 times the median distance to the nearest site, at most the median pair distance."""
    distinct = Space(np.unique(space.points, axis=0), space.spherical, space.unit)
    if len(distinct) < 2:
        return math.nan
    nearest = space.arc(KDTree(distinct.points).query(distinct.points, k=2)[0][:, 1])
    sample: Array = np.arange(len(distinct))
    if len(sample) > _SAMPLE:
        sample = np.random.default_rng(0).choice(sample, _SAMPLE // 3, replace=False)
    typical = np.median(space.arc(pdist(distinct.points[sample])))
    return two_digits(float(min(5 * np.median(nearest), typical)))
