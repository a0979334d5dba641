"""The sums over pairs of sites from which the four fields are fitted.

`bits` are those of `Marks`, and `probits` are on (site, level, month): Φ of one is the chance of a
mark. Each pair is taken in both orders, and is added to its class of distance.
"""

import math

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.jit import inlined, summing_kernel
from xtail.base.simd import count_bits
from xtail.models.months import MONTHS

ANGLES = np.linspace(0, np.pi / 2, 49)
"""The arcsines of the correlations at which the model's counts are tabulated."""
BOTH, MARKED, MODEL_MARKED, MODEL_BOTH = range(4)
"""Steps with both marks, and marks at either site, in the record; then the same in the model. Its
steps with both marks take a column for each of the `ANGLES`."""
BLOCKS_APART = (2, 3)
"""At long lags, sums over blocks of time are multiplied with those so many blocks later."""

_MIDDLES = (ANGLES[1:] + ANGLES[:-1]) / 2
_SINES, _SECANTS_SQUARED = np.sin(_MIDDLES), np.cos(_MIDDLES) ** -2
_PLACKETT = float(ANGLES[1]) / (2 * math.pi)


@summing_kernel
def add_short_lags(
    bits: tuple[Array, Array],
    probits: tuple[Floats, Floats],
    pairs: Integers,
    lags: Integers,
    runs: tuple[Array, Array, Array],
    sums: Floats,
) -> None:
    """Add the pairs, each an a, a b and a class, to `sums` on (class, level, lag, month, column).

    `runs` are those of the months, as `StepClasses` has them.
    """
    n_levels, later = sums.shape[1], np.zeros(bits[0].shape[1:], np.uint64)
    valid, table = np.empty((len(lags), MONTHS)), np.empty(len(ANGLES))
    for a, b, label in pairs:
        valid[:] = 0
        for place, lag in enumerate(lags):
            for first, second in ((bits[0][a], bits[1][b]), (bits[1][b], bits[0][a])):
                _shift(second, lag, later)
                _count(first, later, runs, valid[place], sums[label, :, place])
        for level in range(n_levels):
            for month in range(MONTHS):
                if not valid[:, month].any():
                    continue
                either = _tabulate(probits[0][a, level, month], probits[1][b, level, month], table)
                for place in range(len(lags)):
                    cell, steps = sums[label, level, place, month], valid[place, month]
                    cell[MODEL_MARKED] += steps * either
                    for angle in range(len(table)):
                        cell[MODEL_BOTH + angle] += steps * table[angle]


@inlined
def _shift(bits: Array, lag: int, later: Array) -> None:
    words, rest = lag // 64, np.uint64(lag % 64)
    for layer in range(len(bits)):
        source, target = bits[layer, words:], later[layer]
        for word in range(len(source) - 1):
            # In two shifts, as one by 64 is undefined.
            carried = (source[word + 1] << np.uint64(1)) << (np.uint64(63) - rest)
            target[word] = (source[word] >> rest) | carried


@inlined
def _count(
    first: Array, second: Array, runs: tuple[Array, Array, Array], valid: Floats, sums: Floats
) -> None:
    words, masks, months = runs
    for run in range(len(words)):
        word, month = np.uint64(words[run]), np.uint64(months[run])
        seen = first[0, word] & second[0, word] & masks[run]
        valid[month] += count_bits(seen)
        for level in range(len(sums)):
            ours, theirs = first[level + 1, word] & seen, second[level + 1, word] & seen
            if not ours | theirs:  # Each level's marks are among those of the one before.
                break
            sums[level, month, BOTH] += count_bits(ours & theirs)
            sums[level, month, MARKED] += count_bits(ours) + count_bits(theirs)


@inlined
def _tabulate(x: float, y: float, both: Floats) -> float:
    """Write Φ₂(x, y) at the `ANGLES`, by Plackett's integral, and return Φ(x) + Φ(y)."""
    of_x, of_y = _chance(x), _chance(y)
    both[0] = of_x * of_y
    for angle in range(len(_SINES)):
        exponent = (x * y * _SINES[angle] - (x * x + y * y) / 2) * _SECANTS_SQUARED[angle]
        both[angle + 1] = both[angle] + _PLACKETT * math.exp(max(exponent, -200.0))
    return of_x + of_y


@inlined
def _chance(probit: float) -> float:
    return math.erfc(-probit / math.sqrt(2)) / 2


@summing_kernel
def add_long_lags(
    bits: tuple[Array, Array],
    probits: tuple[Floats, Floats],
    pairs: Integers,
    length: int,
    months: Integers,
    sums: Floats,
) -> None:
    """Add Σ eᵢ eⱼ and Σ φᵢ φⱼ to `sums` on (class, level, band, 2).

    e is a mark less its chance, and φ the normal density at its probit: the ratio of the two sums
    is a small correlation. The first band has blocks of `length` steps, in these `months`, and each
    further band has blocks of twice the length.
    """
    blocks = np.empty((2, 2, len(months)), np.float32)
    counts = np.empty((2, 2, len(months)), np.float32)
    for a, b, label in pairs:
        _count_in_blocks(bits[0][a, 0], length, counts[0, 0])
        _count_in_blocks(bits[1][b, 0], length, counts[1, 0])
        for level in range(sums.shape[1]):
            for end, site in enumerate((a, b)):
                _count_in_blocks(bits[end][site, level + 1], length, counts[end, 1])
                _centre(counts[end], probits[end][site, level], months, blocks[end])
            for term in range(2):
                _add_bands(blocks[0, term], blocks[1, term], sums[label, level, :, term])


@inlined
def _count_in_blocks(bits: Array, length: int, counts: Array) -> None:
    word = in_words = earlier = 0
    for block in range(len(counts)):
        end = (block + 1) * length
        while word < end >> 6:
            in_words += count_bits(bits[word])
            word += 1
        mask = (np.uint64(1) << np.uint64(end & 63)) - np.uint64(1)
        so_far = in_words + count_bits(bits[word] & mask)
        counts[block], earlier = so_far - earlier, so_far


@summing_kernel
def _centre(counts: Array, probits: Floats, months: Integers, blocks: Array) -> None:
    chances = np.array([_chance(probit) for probit in probits])
    densities = np.exp(-probits * probits / 2) / math.sqrt(2 * math.pi)
    for block in range(len(months)):
        valid, month = counts[0, block], np.uint64(months[block])
        blocks[0, block] = counts[1, block] - valid * chances[month]
        blocks[1, block] = valid * densities[month]


@inlined
def _add_bands(ours: Array, theirs: Array, sums: Floats) -> None:
    """It overwrites the blocks with ever longer ones."""
    size = len(ours)
    for band in range(len(sums)):
        for apart in BLOCKS_APART:
            our_later, their_later, total = ours[apart:size], theirs[apart:size], 0.0
            for block in range(len(our_later)):
                total += ours[block] * their_later[block] + theirs[block] * our_later[block]
            sums[band] += total
        size //= 2
        for block in range(size):
            ours[block] = ours[2 * block] + ours[2 * block + 1]
            theirs[block] = theirs[2 * block] + theirs[2 * block + 1]
