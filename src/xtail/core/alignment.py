"""A pair's two rank series side by side, from the top of the first site down.

The rows of a strip of 16 second sites are fetched in the first site's order and transposed, so
each pair gets two short contiguous series without a gather. Where a site has a value that its
partner lacks, its ranks are counted again without that time, for all 16 pairs at once. All of it
is done on demand, only as deep as is asked, and kept while the first site and the strip stay.
"""

from typing import NamedTuple

import numpy as np

from xtail.core import simd
from xtail.core.arrays import Array, Integers
from xtail.core.jit import bare_kernel, kernel, writable
from xtail.core.ranks import RankedTile
from xtail.core.simd import LANES

# What `Workspace.state` holds. Depths count rows from the top.
_SITE, _STRIP, _MASKED_STRIP, _MASKED_GROUP, _PAIR = range(5)
_FETCHED, _OWN_DEPTH, _OTHER_DEPTH, _MASKED_DEPTH, _LADDER_DEPTH, _TRANSLATED = range(5, 11)
_DEEPEST, _HINT = range(11, 13)


class Side(NamedTuple):
    """The arrays of a `RankedTile` that the kernels read, by slot."""

    codes: Array
    order: Array
    ladder: Array
    """The codes in the order of `order`; the padding is dry."""
    starts: Integers
    n_valid: Integers


class Workspace(NamedTuple):
    state: Integers
    exact_to: Array
    """(own or other, lane): recounted codes up to this one are final."""
    fetched: Array
    """(lane, row): the second sites' codes at the first site's times."""
    own: Array
    """(lane, row): the first site's codes, recounted without each second site's gaps."""
    other: Array
    """(lane, place): each second site's ladder, recounted without the first site's gaps."""
    translated: Array
    """One lane of `fetched`, looked up in `other`."""
    ladders: Array
    """(place, lane): the second sites' ladders."""
    present: Array
    """(place, lane): a bit for each of 16 first sites that has a value at that place's time."""
    rows: Array
    counting: Array
    valid_by_time: Array


class Alignment(NamedTuple):
    """All that `aligned` needs for pairs of two tiles."""

    first: Side
    second: Side
    work: Workspace


class Visit(NamedTuple):
    """Pairs in the order that reuses the most: by strip of second sites, then by first site."""

    pairs: Integers
    a: Integers
    b: Integers
    n: Integers


def prepare(
    first: RankedTile, second: RankedTile, a: Integers, b: Integers, n: Integers, wanted: Array
) -> tuple[Alignment, Visit]:
    """Set up the `wanted` ones among the pairs of sites (a, b), which share n times."""
    if first.codes.dtype != second.codes.dtype:
        first, second = first.widened(), second.widened()
    visit = Visit(*_sort_by_strip(writable(first.slot), writable(second.slot), a, b, n, wanted))
    used_a, used_b = _slots_to_unpack(visit, _valid_by_slot(first), _valid_by_slot(second))

    dtype = first.codes.dtype
    depth = int(max(np.diff(tile.starts).max(initial=LANES) for tile in (first, second)))
    # An odd number of cache lines a lane, or all 16 would compete for one cache set.
    length = (depth // 32 + 1 | 1) * 32
    state = np.zeros(13, np.int64)
    state[: _PAIR + 1] = -1
    work = Workspace(
        state,
        np.zeros((2, LANES), dtype),
        *(_empty((LANES, length), dtype) for _ in range(3)),
        _empty((length,), dtype),
        *(_empty((length, LANES), dtype) for _ in range(3)),
        np.arange(length, dtype=dtype),
        np.zeros(first.n_times, dtype),
    )  # type: ignore[call-arg]
    return Alignment(_side(first, used_a), _side(second, used_b), work), visit


def _empty(shape: tuple[int, ...], dtype: np.dtype[np.unsignedinteger]) -> Array:
    """An array that starts on a cache line."""
    size = int(np.prod(shape))
    room = np.empty(size + 64, dtype)
    start = -room.ctypes.data % 64 // dtype.itemsize
    return room[start : start + size].reshape(shape)


def _valid_by_slot(tile: RankedTile) -> Integers:
    return tile.checks.n_valid[tile.slot >= 0]


def _side(tile: RankedTile, used: Array) -> Side:
    codes, order, starts = writable(tile.codes), writable(tile.order), writable(tile.starts)
    ladder = np.empty_like(order)
    _fill_ladders(codes, order, starts, tile.checks.n_wet[tile.slot >= 0], used, ladder)
    return Side(codes, order, ladder, starts, _valid_by_slot(tile))


@kernel
def _fill_ladders(
    codes: Array, order: Array, starts: Integers, n_wet: Integers, used: Array, ladder: Array
) -> None:
    for slot in np.flatnonzero(used):
        strip, end = codes[slot // LANES], starts[slot] + n_wet[slot]
        times, own = order[starts[slot] : end], ladder[starts[slot] : end]
        for place in range(len(times)):
            own[place] = strip[times[place], slot % LANES]
        ladder[end : starts[slot + 1]] = np.iinfo(codes.dtype).max - 1


@kernel
def _sort_by_strip(
    slot_a: Integers, slot_b: Integers, a: Integers, b: Integers, n: Integers, wanted: Array
) -> tuple[Integers, Integers, Integers, Integers]:
    ends = np.zeros((len(slot_b) // LANES + 1) * len(slot_a) + 1, np.int64)
    for pair in range(len(a)):
        if wanted[pair]:
            ends[slot_b[b[pair]] // LANES * len(slot_a) + slot_a[a[pair]] + 1] += 1
    for key in range(1, len(ends)):
        ends[key] += ends[key - 1]
    visit = np.empty((4, ends[-1]), np.int64)
    for pair in range(len(a)):
        if wanted[pair]:
            first, second = slot_a[a[pair]], slot_b[b[pair]]
            key = second // LANES * len(slot_a) + first
            place = ends[key]
            ends[key] += 1
            visit[0, place], visit[1, place] = pair, first
            visit[2, place], visit[3, place] = second, n[pair]
    return visit[0], visit[1], visit[2], visit[3]


@kernel
def _slots_to_unpack(visit: Visit, valid_a: Integers, valid_b: Integers) -> tuple[Array, Array]:
    used_a, used_b = np.zeros(len(valid_a), np.bool_), np.zeros(len(valid_b), np.bool_)
    for i in range(len(visit.a)):
        used_a[visit.a[i]] = True
        used_b[visit.b[i]] |= visit.n[i] < valid_b[visit.b[i]]
    return used_a, used_b


@bare_kernel
def aligned(pairs: Alignment, a: int, b: int, n: int, reach: int) -> tuple[Array, Array]:
    """The codes r and s of slots a and b on their n common times, with r increasing.

    Codes up to `reach` are exact and the others are above it. Rows are valid up to the end of the
    vector in which r passes `reach`, which must not exceed twice the pair's wet count.
    """
    first, second, work = pairs
    state, strip, lane = work.state, b // LANES, b % LANES
    if state[_SITE] != a or state[_STRIP] != strip:
        state[_SITE], state[_STRIP], state[_PAIR] = a, strip, -1
        state[_FETCHED] = state[_OWN_DEPTH] = state[_OTHER_DEPTH] = 0
        state[_HINT], state[_DEEPEST] = state[_DEEPEST], 0
    order = first.order[first.starts[a] : first.starts[a + 1]]
    r = first.ladder[first.starts[a] : first.starts[a + 1]]
    state[_DEEPEST] = max(state[_DEEPEST], reach)

    if n < first.n_valid[a]:
        while state[_OWN_DEPTH] == 0 or work.exact_to[0, lane] < reach:
            depth = min(_deeper(state, _OWN_DEPTH, first.n_valid[a] / n), len(order))
            _recount_own(second.codes[strip], order, r, depth, work)
        r = work.own[lane]
    # Neighbouring rows nearly always pass `reach`, so this is a short walk.
    rows = min(reach // 2, len(order) - 1) // LANES * LANES
    while r[rows + LANES - 1] <= reach:
        rows += LANES
    rows += LANES
    for start in range(state[_FETCHED], rows, LANES):
        simd.transpose_rows(second.codes[strip], order, start, work.fetched)
    state[_FETCHED] = max(state[_FETCHED], rows)
    if n == second.n_valid[b]:
        return r, work.fetched[lane]

    while state[_OTHER_DEPTH] == 0 or work.exact_to[1, lane] < reach:
        depth = min(_deeper(state, _OTHER_DEPTH, second.n_valid[b] / n), len(work.counting))
        _recount_others(pairs, a, strip, depth)
        state[_PAIR] = -1
    if state[_PAIR] != b:
        state[_PAIR], state[_TRANSLATED] = b, 0
    if rows > state[_TRANSLATED]:
        _translate(work, lane, state[_TRANSLATED], rows)
        state[_TRANSLATED] = rows
    return r, work.translated


@bare_kernel
def _deeper(state: Integers, which: int, thinning: float) -> int:
    """Rows to recount: enough for the deepest pair of the last site, or half as many again."""
    likely = 0.55 * max(state[_HINT], state[_DEEPEST]) * min(thinning, 1.5)
    return (int(max(likely, 1.5 * state[which])) // LANES + 4) * LANES


@bare_kernel
def _recount_own(strip: Array, order: Array, ladder: Array, depth: int, work: Workspace) -> None:
    """A tied block's new code is the count above it, plus the count to its end, plus 1."""
    rows = work.rows
    missing, one = simd.repeat(rows, np.iinfo(rows.dtype).max), simd.repeat(rows, 1)
    count = above = previous = simd.repeat(rows, 0)
    for row in range(depth):
        code = simd.repeat(rows, ladder[row])
        above = simd.where_equal(code, previous, above, count)
        count = count + simd.differs(simd.load(strip, LANES * order[row]), missing)
        simd.store(rows, LANES * row, above + count + one)
        previous = code
    simd.store(work.exact_to, 0, above + above)
    recounted = simd.load(rows, LANES * (depth - 1))
    for start in range(depth - LANES, -1, -LANES):
        for row in range(start + LANES - 1, start - 1, -1):
            code = simd.repeat(rows, ladder[row])
            recounted = simd.where_equal(code, previous, recounted, simd.load(rows, LANES * row))
            simd.store(rows, LANES * row, recounted)
            previous = code
        simd.transpose_rows(rows, work.counting, start, work.own)
    work.state[_OWN_DEPTH] = depth


@bare_kernel
def _recount_others(pairs: Alignment, a: int, strip: int, depth: int) -> None:
    """As `_recount_own`, down each lane's own ladder."""
    work = pairs.work
    rows, ladders = work.rows, work.ladders
    _mark_present(pairs, a // LANES, strip, depth)
    bit, one = simd.repeat(rows, 1 << a % LANES), simd.repeat(rows, 1)
    count = above = previous = zero = simd.repeat(rows, 0)
    for place in range(depth):
        code = simd.load(ladders, LANES * place)
        above = simd.where_equal(code, previous, above, count)
        count = count + simd.differs(simd.load(work.present, LANES * place) & bit, zero)
        simd.store(rows, LANES * place, above + count + one)
        previous = code
    simd.store(work.exact_to, LANES, above + above)
    recounted = simd.load(rows, LANES * (depth - 1))
    for start in range(depth - LANES, -1, -LANES):
        for place in range(start + LANES - 1, start - 1, -1):
            code = simd.load(ladders, LANES * place)
            recounted = simd.where_equal(code, previous, recounted, simd.load(rows, LANES * place))
            simd.store(rows, LANES * place, recounted)
            previous = code
        simd.transpose_rows(rows, work.counting, start, work.other)
    work.state[_OTHER_DEPTH] = depth


@bare_kernel
def _mark_present(pairs: Alignment, group: int, strip: int, depth: int) -> None:
    """Fill `ladders` and `present`, which last for a whole strip of first sites."""
    first, second, work = pairs
    state, missing = work.state, np.iinfo(work.rows.dtype).max
    if state[_MASKED_STRIP] != strip:
        state[_MASKED_STRIP], state[_LADDER_DEPTH], state[_MASKED_DEPTH] = strip, 0, 0
    if state[_MASKED_GROUP] != group:
        state[_MASKED_GROUP], state[_MASKED_DEPTH] = group, 0
        codes, absent = first.codes[group], simd.repeat(work.rows, missing)
        for lane in range(LANES):
            work.rows[0, lane] = 1 << lane
        bits, zero = simd.load(work.rows, 0), simd.repeat(work.rows, 0)
        for time in range(len(codes)):
            valid = simd.where_equal(simd.load(codes, LANES * time), absent, zero, bits)
            work.valid_by_time[time] = simd.total(valid)
    for lane in range(LANES):
        slot = min(LANES * strip + lane, len(second.n_valid) - 1)
        start, length = second.starts[slot], second.starts[slot + 1] - second.starts[slot]
        order, ladder = second.order[start:], second.ladder[start:]
        for place in range(state[_LADDER_DEPTH], depth):
            work.ladders[place, lane] = ladder[min(place, length - 1)]
        for place in range(state[_MASKED_DEPTH], min(depth, length)):
            work.present[np.uint64(place), lane] = work.valid_by_time[order[np.uint64(place)]]
        for place in range(max(state[_MASKED_DEPTH], length), depth):
            work.present[place, lane] = 0
    state[_LADDER_DEPTH] = max(state[_LADDER_DEPTH], depth)
    state[_MASKED_DEPTH] = max(state[_MASKED_DEPTH], depth)


@bare_kernel
def _translate(work: Workspace, lane: int, start: int, end: int) -> None:
    """Look the fetched codes up in the recounted ladder: (code − 1) / 2 is a place in its block."""
    out, ladder = work.translated, work.other[lane]
    one, last = simd.repeat(out, 1), simd.repeat(out, work.state[_OTHER_DEPTH] - 1)
    for row in range(start, end, LANES):
        simd.store(out, row, simd.minimum((simd.load(work.fetched[lane], row) - one) >> one, last))
    for row in range(start, end, LANES):
        for offset in range(LANES):
            place = np.uint64(row + offset)
            out[place] = ladder[out[place]]
