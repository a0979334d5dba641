"""The trend of heavy rain through a record that is fitted without a covariate.

It is the first Newton step from no trend towards the `amount_slope` of ``covariate="time"``, and
needs only the top steps that the fit has found anyway.
"""

import numpy as np

from xtail.base import simd
from xtail.base.arrays import Array, Floats, Integers
from xtail.base.intervals import interval
from xtail.base.jit import kernel, writable
from xtail.ranks.exceedances import ExceedanceTile
from xtail.risk.fit.tails import RankedRain

_LEAST_YEARS = 9.9
_AROUND = np.array([0.5, 2.0])
"""Times the tail's size: the places between which the amounts' fall with rank is measured."""


def trend_terms(
    sums: RankedRain, top: Integers, counts: Integers, tile: ExceedanceTile, decades: Floats
) -> Array:
    """(2, replicate, site): the two sums whose ratio is the trend, from the `counts` top steps."""
    parts, decades = tile.parts, decades - decades.mean()
    by_bit = np.zeros(64 * parts.words[-1])
    by_bit[parts.bit_of_step] = decades
    powers = np.array([np.bincount(parts.of_step, decades**power) for power in range(3)])
    arrays = top, counts, parts.of_step, decades, tile.gaps, parts.words, by_bit, powers
    terms = _terms(*map(writable, arrays))

    places = (counts[:, None] * _AROUND).astype(np.int64)
    high, low = np.log(sums.amounts_at(sums.steps_at(places)).clip(1e-9)).T
    terms[0] *= np.where(counts > 0, high - low, 0) / np.log(_AROUND[1] / _AROUND[0])
    return terms


def trend(terms: Array, years: float) -> Floats:
    """By replicate: the change in the logarithm of the amounts in a decade."""
    score, information = terms.sum(axis=-1, dtype=float)
    is_known = (information > 0) & (years >= _LEAST_YEARS)
    return np.asarray(score / np.where(is_known, information, np.nan))


def signed(name: str, replicates: Array) -> dict[str, Floats]:
    """A slope with its limits, from itself and its replicates on the first axis."""
    lower, upper = interval(replicates, logarithmic=False)
    return {name: np.asarray(replicates[0], float), f"{name}_lower": lower, f"{name}_upper": upper}


@kernel
def _terms(
    top: Integers,
    counts: Integers,
    part_of_step: Integers,
    x: Floats,
    gaps: Array,
    words: Integers,
    x_by_bit: Floats,
    powers: Floats,
) -> Array:
    """The top steps' sum of x less its mean, and their number times its variance."""
    n_parts = powers.shape[1]
    terms = np.zeros((2, n_parts + 1, len(counts)), np.float32)
    # By part: 1, x and x² over the steps with a value, then 1 and x over the top steps.
    sums, kept = np.zeros((5, n_parts + 1)), np.zeros(5)
    for site in np.flatnonzero(counts):
        sums[:], sums[:3, 1:] = 0, powers
        for part in range(n_parts):
            for word in range(words[part], words[part + 1]):
                left = gaps[word, site]
                while left:
                    value = x_by_bit[64 * word + simd.lowest_bit(left)]
                    left &= left - np.uint64(1)
                    sums[0, part + 1] -= 1
                    sums[1, part + 1] -= value
                    sums[2, part + 1] -= value * value
        for step in top[site, : counts[site]]:
            sums[3, part_of_step[step] + 1] += 1
            sums[4, part_of_step[step] + 1] += x[step]
        whole = sums.sum(axis=1)
        for replicate in range(n_parts + 1):
            for row in range(5):
                kept[row] = whole[row] - sums[row, replicate]
            mean = kept[1] / max(kept[0], 1)
            terms[0, replicate, site] = kept[4] - kept[3] * mean
            terms[1, replicate, site] = kept[3] * (kept[2] / max(kept[0], 1) - mean**2)
    return terms
