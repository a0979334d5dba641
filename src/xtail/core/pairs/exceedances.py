"""Counts of joint exceedances at fixed levels, for χ(u) and for scoring models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.flags import LEFT_OUT, PairFlag
from xtail.core.jit import bare_kernel, writable
from xtail.core.pairs.block import Block
from xtail.core.ranking.pair_kernel import FEW_JOINT, pair_overlaps
from xtail.core.ranking.ranks import MIN_WET
from xtail.core.ranking.strips.single import Alignment, PairList, aligned, prepare

_ROUNDING = 1e-9


class Exceedances(NamedTuple):
    """(pair, u) counts, with U = ascending mid-rank / (n + 1). They are 0 where not `known`."""

    n: Integers
    both_above: Integers
    both_below: Integers
    first_above: Integers
    second_above: Integers
    flag: Array

    @property
    def known(self) -> Array:
        return np.asarray(self.flag & (PairFlag.too_short | PairFlag.dry_capped).value == 0)

    @property
    def usable(self) -> Array:
        """What may be pooled over pairs."""
        return np.asarray(self.known & (self.flag & LEFT_OUT.value == 0))


def _code_limits(n: Integers, u: Floats) -> tuple[Floats, Floats]:
    """(pair, u): the largest code that is above the level, and the largest that is not below."""
    codes = 2 * np.outer(n + 1, 1 - u)
    return np.ceil(codes - _ROUNDING) - 1, np.floor(codes + _ROUNDING)


def count_exceedances(block: Block, u: Floats) -> Exceedances:
    """A level that reaches the dry times says nothing of the tail, and is `dry_capped`.

    For one that not even the largest value exceeds, the pair is `too_short`.
    """
    n, wet = pair_overlaps(*block.ranks, block.a, block.b)
    above, not_below = _code_limits(n, u)
    short = (wet < MIN_WET)[:, None] | (above < 2)
    capped = ~short & (not_below > 2 * wet[:, None])
    known = ~(short | capped)
    limits = np.hstack([above * known, not_below * known]).astype(np.int64)

    joint, marginal = np.zeros_like(limits), np.zeros((2, *limits.shape), np.int64)
    sides = (*block.ranks, block.a, block.b), (*block.ranks[::-1], block.b, block.a)
    for side, counts in zip(sides, marginal, strict=True):
        _count(*prepare(*side, n, np.asarray(known.any(axis=1))), limits, joint, counts)
    top, rest = slice(len(u)), slice(len(u), None)
    both_below = (n[:, None] - marginal[0, :, rest] - marginal[1, :, rest] + joint[:, rest]) * known
    flag = (
        PairFlag.too_short * short
        | PairFlag.dry_capped * capped
        | PairFlag.few_joint * (known & (joint[:, top] < FEW_JOINT))
        | PairFlag.colocated * block.colocated[:, None]
        | PairFlag.identical * (block.copied[:, None] & ~short)
    )
    first, second = marginal[:, :, top]
    return Exceedances(n[:, None] * known, joint[:, top], both_below, first, second, flag)


@bare_kernel
def _count(
    pairs: Alignment, listed: PairList, limits: Integers, joint: Integers, marginal: Integers
) -> None:
    """joint = #{max(r, s) ≤ limit} and marginal = #{r ≤ limit}, over the common times."""
    for i, pair in enumerate(listed.pairs):
        reach = 0
        for limit in limits[pair]:
            reach = max(reach, limit)
        r, s, _ = aligned(pairs, listed.a[i], listed.b[i], reach)
        for j, limit in enumerate(limits[pair]):
            both = first = 0
            for row in range(len(r)):
                both, first = both + (max(r[row], s[row]) <= limit), first + (r[row] <= limit)
            joint[pair, j], marginal[pair, j] = both, first


def count_by_period(
    block: Block, u: Floats, whole: Exceedances, periods: Integers
) -> tuple[Array, Array]:
    """(pair, u, period): the times at which both sites exceed, and at which either does.

    The levels are those of the whole record, and `periods` numbers its time steps.
    """
    n = whole.n.max(axis=1)
    limits = (_code_limits(n, u)[0] * whole.usable).astype(np.int64)
    twice_both, each = np.zeros((2, *limits.shape, periods.max() + 1), np.int32)
    for side in (*block.ranks, block.a, block.b), (*block.ranks[::-1], block.b, block.a):
        pairs, listed = prepare(*side, n, np.asarray(whole.usable.any(axis=1)))
        _count_by_period(pairs, listed, limits, writable(periods), twice_both, each)
    return twice_both // 2, each - twice_both // 2


@bare_kernel
def _count_by_period(
    pairs: Alignment,
    listed: PairList,
    limits: Integers,
    periods: Integers,
    both: Array,
    each: Array,
) -> None:
    """Add the two counts of `_count` to `both` and `each`, by the period of each time."""
    for i, pair in enumerate(listed.pairs):
        for j, limit in enumerate(limits[pair]):
            _, s, times = aligned(pairs, listed.a[i], listed.b[i], limit)
            for row in range(len(s)):
                period = np.uint64(periods[times[row]])
                each[pair, j, period] += 1
                both[pair, j, period] += s[row] <= limit


def chi_forms(n: Array, both_above: Array, both_below: Array, u: Floats) -> dict[str, Floats]:
    """χ(u) in both forms, χ̄(u) and η(u), from counts with u along the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        above, below = both_above / n, both_below / n
        eta = np.log(1 - u) / np.log(above) + 0.0
        chi_log = 2 - np.log(below) / np.log(u)
    return {"chi": above / (1 - u), "chi_log": chi_log, "chi_bar": 2 * eta - 1, "eta": eta}


def class_of(distance: Floats, edges: Floats) -> Integers:
    """A class holds its upper edge. Below the first is −1, and past the last is their number."""
    place = np.searchsorted(edges, distance * (1 - _ROUNDING), "right") - 1
    place[distance == edges[0]] = 0
    return place


def by_class(block: Block, edges: Floats, usable: Array, columns: Sequence[Array]) -> Floats:
    """(column, class, u) sums over the usable pairs. The first two are of 1 and of distance."""
    place = class_of(block.distance, edges)
    inside = usable & ((place >= 0) & (place < len(edges) - 1))[:, None]
    shape = len(edges) - 1, usable.shape[1]
    index = (place[:, None] * shape[1] + np.arange(shape[1]))[inside]
    terms = (
        np.broadcast_to(c, inside.shape)[inside]
        for c in (inside, block.distance[:, None], *columns)
    )
    if block.bands is not None:
        weight = np.broadcast_to(block.weight[:, None], inside.shape)[inside]
        terms = (weight * term for term in terms)
    return np.array(
        [np.bincount(index, t, shape[0] * shape[1]).reshape(shape) for t in terms], float
    )
