"""The threshold k and the exact rectangle integrals of the empirical survival copula."""

import math
from typing import NamedTuple

import numpy as np

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.flags import PairFlag
from xtail.core.jit import bare_kernel, inlined, kernel, writable
from xtail.core.ranking import simd
from xtail.core.ranking.alignment import aligned, rows_to_pass
from xtail.core.ranking.ranks import MIN_WET, TIE_STEPS_PER_OCTAVE, RankedTile
from xtail.core.ranking.simd import LANES
from xtail.core.ranking.workspace import Alignment, PairList, prepare
from xtail.options import Threshold

FEW_JOINT = 10
COARSE_SHARE = 1.5
"""Ties are coarse where a tied block inside the rectangles is longer than this many times k.

Victoria's gauges reach 1.2 when rounded to 1 mm, which is harmless, and 2 to 4 at 5 mm.
"""

_TOO_SHORT, _DRY_CAPPED = int(PairFlag.too_short), int(PairFlag.dry_capped)
_FEW_JOINT, _COARSE_TIES = int(PairFlag.few_joint), int(PairFlag.coarse_ties)
_IDENTICAL = int(PairFlag.identical)


class PairIntegrals(NamedTuple):
    """A row for each pair. One that is too short has NaN for k and the integrals."""

    n: Integers
    wet: Integers
    k: Floats
    m: Integers
    integrals: Floats
    flag: Array


def largest_edge(rectangles: Floats) -> float:
    """The paper's T, and at least 1, since m is counted up to rank k itself."""
    return max(1.0, float(rectangles.max()))


def both_ways(rectangles: Floats) -> Floats:
    """The rectangles as they are, and with x and y swapped."""
    return np.ascontiguousarray([rectangles, rectangles[:, [2, 3, 0, 1]]], dtype=np.float64)


def pair_overlaps(
    first: RankedTile, second: RankedTile, a: Integers, b: Integers
) -> tuple[Integers, Integers]:
    """Each pair's common times, and the smaller of its wet counts on them."""
    sides = [
        tuple(map(writable, (t.slot, t.checks.n_valid, t.checks.n_wet, t.valid_bits, t.wet_bits)))
        for t in (first, second)
    ]
    return _overlaps(sides[0], sides[1], first.n_times, a, b)


def pair_integrals(
    first: RankedTile,
    second: RankedTile,
    a: Array,
    b: Array,
    rectangles: Floats,
    threshold: Threshold,
    swapped: Array | None = None,
) -> PairIntegrals:
    """The integrals of the pairs (a of `first`, b of `second`) over rows of (x0, x1, y0, y1).

    x belongs to a, but to b in the pairs marked `swapped`.
    """
    a, b = writable(a, np.int64), writable(b, np.int64)
    threshold = threshold.or_default(first.n_times)
    n, wet = pair_overlaps(first, second, a, b)
    out = PairIntegrals(
        n,
        wet,
        np.full(len(a), np.nan),
        np.zeros(len(a), np.int64),
        np.full((len(a), len(rectangles)), np.nan),
        np.full(len(a), _TOO_SHORT, np.int16),
    )
    pairs, listed = prepare(first, second, a, b, n, wet >= MIN_WET)
    oriented = both_ways(rectangles)
    swapped = np.zeros(len(a), np.bool_) if swapped is None else swapped
    edge = largest_edge(rectangles)
    _integrate(pairs, listed, oriented, swapped, edge, threshold.m or 0, threshold.k or 0.0, out)
    sides = [
        (writable(t.widest_tie), t.checks.n_valid[t.slot >= 0], t.checks.fingerprint[t.slot >= 0])
        for t in (first, second)
    ]
    _flag_ties_and_copies(sides[0], sides[1], listed, edge, out)
    return out


@kernel
def _overlaps(
    first: tuple[Array, ...], second: tuple[Array, ...], n_times: int, a: Integers, b: Integers
) -> tuple[Integers, Integers]:
    """n = #(valid at both), and w = the lesser of #(wet at one site and valid at the other)."""
    slot_a, n_valid_a, n_wet_a, valid_a, wet_a = first
    slot_b, n_valid_b, n_wet_b, valid_b, wet_b = second
    n, wet = np.zeros(len(a), np.int64), np.zeros(len(a), np.int64)
    for pair in range(len(a)):
        i, j = a[pair], b[pair]
        if n_valid_a[i] == n_times and n_valid_b[j] == n_times:
            n[pair], wet[pair] = n_times, min(n_wet_a[i], n_wet_b[j])
        elif n_valid_a[i] and n_valid_b[j]:
            i, j = np.uint64(slot_a[i]), np.uint64(slot_b[j])
            common = wet_first = wet_second = 0
            for word in range(valid_a.shape[1]):
                common += simd.count_bits(valid_a[i, word] & valid_b[j, word])
                wet_first += simd.count_bits(wet_a[i, word] & valid_b[j, word])
                wet_second += simd.count_bits(valid_a[i, word] & wet_b[j, word])
            n[pair], wet[pair] = common, min(wet_first, wet_second)
    return n, wet


@bare_kernel
def _integrate(
    pairs: Alignment,
    listed: PairList,
    rectangles: Floats,
    swapped: Array,
    edge: float,
    m: int,
    k: float,
    out: PairIntegrals,
) -> None:
    """∫ Q̂(kx/n, ky/n) over each rectangle: the paper's equations 3.2 and 3.5.

    Given m, k is the m-th smallest max(r, s) (its section 3.1). It is at most wet / `edge`.
    Thresholds here are in codes, which are twice the ranks.
    """
    guess = 4 * m
    for i, pair in enumerate(listed.pairs):
        a, b, n, wet = listed.a[i], listed.b[i], listed.n[i], out.wet[pair]
        cap = 2 * wet / edge
        threshold, joint = 2 * k, -1
        if m:
            reach = min(guess + guess // 4 + 1, int(cap))
            while True:
                r, s = aligned(pairs, a, b, n, reach)
                found, joint = _mth_smallest(r, s, m, min(guess, reach), reach)
                if joint >= m or reach == int(cap):
                    break
                reach = guess = min(2 * reach, int(cap))
            threshold, guess = found if joint >= m else np.inf, max(found, 1)
        flag = _DRY_CAPPED if threshold > cap else 0
        threshold = min(threshold, cap)

        reach = min(max(math.ceil(edge * threshold), 2 * MIN_WET), 2 * wet)
        r, s = aligned(pairs, a, b, n, reach)
        if joint < 0:
            joint = joint_count(r, s, int(threshold))[0]
        if joint < FEW_JOINT:
            flag |= _FEW_JOINT
        if _same_ranks(r, s, pairs.work.fetched[b % LANES], reach):
            flag |= _IDENTICAL
        out.k[pair], out.m[pair], out.flag[pair] = threshold / 2, joint, flag
        oriented = rectangles[int(swapped[pair])]
        for j in range(len(oriented)):
            x0, x1 = threshold * oriented[j, 0], threshold * oriented[j, 1]
            y0, y1 = threshold * oriented[j, 2], threshold * oriented[j, 3]
            out.integrals[pair, j] = _rectangle_sum(r, s, x0, x1, y0, y1) / (n * threshold**2)


@inlined
def joint_count(r: Array, s: Array, limit: int) -> tuple[int, int, int]:
    """#{max(r, s) ≤ limit}, which is n Q̂ on the diagonal (the paper's equation 3.2).

    Also returns the largest such maximum, and a bound from below on the next one.
    """
    top, limits = np.iinfo(r.dtype).max, simd.repeat(r, limit)
    count = above = simd.repeat(r, 0)
    below = simd.repeat(r, top)
    rows = rows_to_pass(r, limit)
    for row in range(0, rows, LANES):
        larger = simd.maximum(simd.load(r, row), simd.load(s, row))
        count = count + simd.at_most(larger, limits)
        # The difference wraps around, so values just above the limit give the largest ones.
        below, above = simd.minimum(below, limits - larger), simd.maximum(above, limits - larger)
    following = min(limit + 1 + top - simd.largest(above), np.int64(r[rows - 1]))
    return simd.total(count), limit - simd.smallest(below), int(following)


@inlined
def _mth_smallest(r: Array, s: Array, m: int, guess: int, reach: int) -> tuple[int, int]:
    """The m-th smallest max(r, s) and the count up to it; or `reach` and a count under m."""
    low = low_count = high_count = 0
    high = reach + 1
    probe, steps = guess, 0
    while True:
        count, largest, following = joint_count(r, s, probe)
        if count >= m:
            high, high_count = largest, count
        else:
            low, low_count = following, count
        if count == m or low >= high:
            return (high, high_count) if high_count else (reach, low_count)
        steps += 1
        if not high_count:
            probe = int(low * (m + 0.5) / (low_count + 0.5)) if steps < 6 else reach
        elif steps < 6:
            probe = low + int((high - low) * (m - low_count) / (high_count - low_count))
        else:
            probe = (low + high) // 2
        probe = max(low, min(probe, high - 1))


@inlined
def _same_ranks(r: Array, s: Array, unrecounted: Array, reach: int) -> bool:
    """Whether the sites rank all their common times alike, down to `reach`."""
    row = compared = 0
    while r[row] <= reach:
        if unrecounted[row] != np.iinfo(r.dtype).max:
            if r[row] != s[row]:
                return False
            compared += 1
        row += 1
    return 2 * compared >= MIN_WET


@inlined
def _whole_scale(start: float, end: float) -> int:
    """A small factor that makes both edges whole numbers that fit 16 bits; 0 if there is none."""
    for scale in range(1, 7):
        if scale * (end - start) >= 2**15 - 1 or scale * (end + 1) >= 2**16 - 1:
            break
        error = abs(scale * start - np.rint(scale * start)) + abs(
            scale * end - np.rint(scale * end)
        )
        if error < 1e-13 * end:
            return scale
    return 0


@inlined
def _rectangle_sum(r: Array, s: Array, x0: float, x1: float, y0: float, y1: float) -> float:
    """Σ (x1 − max(x0, r))₊ (y1 − max(y0, s))₊, in whole numbers wherever the edges allow."""
    scale_x, scale_y = _whole_scale(x0, x1), _whole_scale(y0, y1)
    # Rounding must not carry an edge of exactly twice the wet count on to the next code.
    rows = rows_to_pass(r, int(x1 * (1 - 1e-14)))
    if not (scale_x and scale_y):
        return _sum_in_floats(r[:rows], s, x0, x1, y0, y1)

    width, height = int(scale_x * (x1 - x0) + 0.5), int(scale_y * (y1 - y0) + 0.5)
    end_x = simd.repeat(r, int(scale_x * x1 + 0.5))
    end_y = simd.repeat(r, int(scale_y * y1 + 0.5))
    factor_x, past_x = simd.repeat(r, scale_x), simd.repeat(r, int(x1) + 1)
    factor_y, past_y = simd.repeat(r, scale_y), simd.repeat(r, int(y1) + 1)
    widths, heights = simd.repeat(r, width), simd.repeat(r, height)
    # As many rows at a time as cannot overflow the 32-bit sums.
    run = LANES * int((2**31 - 1) / max(width * height, 1))
    total = start = 0
    while start < rows:
        sums, end = simd.no_products(), min(start + run, rows)
        if scale_x == scale_y == 1 and x0 == y0 == 0:
            for row in range(start, end, LANES):
                u, v = simd.excess(end_x, simd.load(r, row)), simd.excess(end_y, simd.load(s, row))
                sums = simd.add_products(sums, u, v)
        else:
            for row in range(start, end, LANES):
                u = simd.excess(end_x, factor_x * simd.minimum(simd.load(r, row), past_x))
                v = simd.excess(end_y, factor_y * simd.minimum(simd.load(s, row), past_y))
                sums = simd.add_products(sums, simd.minimum(u, widths), simd.minimum(v, heights))
        total, start = total + simd.total(sums), end
    return total / (scale_x * scale_y)


@bare_kernel
def _sum_in_floats(r: Array, s: Array, x0: float, x1: float, y0: float, y1: float) -> float:
    """The sum of `_rectangle_sum`, for any edges."""
    total = 0.0
    for row in range(len(r)):
        total += max(x1 - max(x0, r[row]), 0.0) * max(y1 - max(y0, s[row]), 0.0)
    return total


@bare_kernel
def _flag_ties_and_copies(
    first: tuple[Array, ...],
    second: tuple[Array, ...],
    listed: PairList,
    edge: float,
    out: PairIntegrals,
) -> None:
    """Flag a tie longer than max(`COARSE_SHARE` × k, 1) above rank T·k, and equal series."""
    for i, pair in enumerate(listed.pairs):
        for (widest_tie, n_valid, _), slot in ((first, listed.a[i]), (second, listed.b[i])):
            site_k = out.k[pair] * n_valid[slot] / listed.n[i]
            coarse = max(COARSE_SHARE * site_k, 1.0)
            if widest_tie[slot, -1] > coarse:
                step = int(TIE_STEPS_PER_OCTAVE * np.log2(edge * site_k))
                out.flag[pair] |= _COARSE_TIES * (widest_tie[slot, step] > coarse)
        # Ties broken at random hide a copy from the ranks, but not from the hash.
        if first[2][listed.a[i]] == second[2][listed.b[i]]:
            out.flag[pair] |= _IDENTICAL
