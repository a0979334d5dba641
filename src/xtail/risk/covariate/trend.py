"""The trend of heavy rain through a record that is fitted without a covariate.

It is the first Newton step from no trend towards the `amount_slope` of ``covariate="time"``, and
needs only the top steps that the fit has found anyway.
"""

import numpy as np

from xtail.base import simd
from xtail.base.arrays import Array, Floats, Integers
from xtail.base.intervals import interval
from xtail.base.jit import kernel, writable
from xtail.models.months import MONTHS
from xtail.ranks.exceedances import ExceedanceTile
from xtail.risk.fit.tails import RankedRain

_LEAST_YEARS = 9.9
_CELLS = MONTHS + 1
"""Of each part: one for each month, and one for steps without dates."""
_AROUND = np.array([0.5, 2.0])
"""Times the tail's size: the places between which the amounts' fall with rank is measured."""


def trend_terms(
    sums: RankedRain,
    top: Integers,
    counts: Integers,
    tile: ExceedanceTile,
    decades: Floats,
    months: Integers | None,
) -> Array:
    """(2, replicate, site): the two sums whose ratio is the trend, from the `counts` top steps."""
    parts, decades = tile.parts, decades - decades.mean()
    cells = _CELLS * (parts.of_step + 1) + (0 if months is None else months)
    step_of_bit = np.zeros(64 * parts.words[-1], np.int64)
    step_of_bit[parts.bit_of_step] = np.arange(len(decades))
    size = _CELLS * (parts.count + 1)
    powers = np.array([np.bincount(cells, decades**power, size) for power in range(3)])
    arrays = top, counts, cells, decades, tile.gaps, step_of_bit, powers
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
    cells: Integers,
    x: Floats,
    gaps: Array,
    step_of_bit: Integers,
    powers: Floats,
) -> Array:
    """The top steps' sum of anomalies, and that of the variance of x in their months."""
    terms = np.zeros((2, powers.shape[1] // _CELLS, len(counts)), np.float32)
    # By cell: 1, x and x² over the steps with a value, then 1 and x over the top steps.
    sums, whole, kept = np.zeros((5, powers.shape[1])), np.zeros(5), np.zeros(5)
    for site in np.flatnonzero(counts):
        sums[:3], sums[3:] = powers, 0
        for word in range(len(gaps)):
            left = gaps[word, site]
            while left:
                step = step_of_bit[64 * word + simd.lowest_bit(left)]
                left &= left - np.uint64(1)
                sums[0, cells[step]] -= 1
                sums[1, cells[step]] -= x[step]
                sums[2, cells[step]] -= x[step] * x[step]
        for step in top[site, : counts[site]]:
            sums[3, cells[step]] += 1
            sums[4, cells[step]] += x[step]
        for month in range(_CELLS):
            for row in range(5):
                whole[row] = sums[row, month::_CELLS].sum()
            for replicate in range(terms.shape[1]):
                for row in range(5):
                    kept[row] = whole[row] - sums[row, _CELLS * replicate + month]
                mean = kept[1] / max(kept[0], 1)
                terms[0, replicate, site] += kept[4] - kept[3] * mean
                terms[1, replicate, site] += kept[3] * (kept[2] / max(kept[0], 1) - mean**2)
    return terms
