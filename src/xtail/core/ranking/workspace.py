"""The arrays that the pair kernels read and write, set up for two tiles and a list of pairs.

A code is twice a mid-rank from the top, and a site's ladder is its codes in increasing order.
"""

from typing import Any, NamedTuple

import numpy as np

from xtail.core.arrays import Array, Integers
from xtail.core.jit import kernel, writable
from xtail.core.ranking.ranks import RankedTile
from xtail.core.ranking.simd import LANES


class Side(NamedTuple):
    """The arrays of a `RankedTile`, by slot."""

    codes: Array
    order: Array
    starts: Integers
    n_valid: Integers
    n_wet: Integers


class Workspace(NamedTuple):
    state: Integers
    fetched: Array
    """(lane, row): the second sites' codes at the first site's times."""
    recounted: Array
    """(lane, row): the first site's codes, recounted without each second site's gaps."""
    recounted_times: Array
    """By lane: the common times among the rows of `recounted`."""
    recounted_rows: Array
    """The last rows of `recounted`, not transposed."""
    other: Array
    """(lane, place): each second site's codes from the top, without the first site's gaps."""
    other_code: Array
    """By lane: where `other` goes on from."""
    joined: Integers
    """By lane: how far along its `ties` the tied blocks of `other` have their codes."""
    present: Array
    """(place, lane): a bit for each of 16 first sites that has a value at that place's time."""
    places: Array
    translated: Array
    """One lane of `fetched`, looked up at `places` in `other`."""
    rows: Array
    """Sixteen rows on their way to being transposed."""
    counting: Array


class Alignment(NamedTuple):
    first: Side
    second: Side
    ladders: Array
    """The first sites' codes, laid out as their `order` is; the padding is dry."""
    ties: Array
    """The start and the end of each tied block of the second sites, laid out likewise."""
    valid_by_time: Array
    """(strip, time): a bit for each of the first sites that has a value."""
    work: Workspace


class PairList(NamedTuple):
    """Pairs in the order that reuses the most: by strip of second sites, then by first site."""

    pairs: Integers
    a: Integers
    b: Integers
    n: Integers


def prepare(
    first: RankedTile, second: RankedTile, a: Integers, b: Integers, n: Integers, wanted: Array
) -> tuple[Alignment, PairList]:
    """Set up the `wanted` ones among the pairs of sites (a, b), which share n times."""
    if first.codes.dtype != second.codes.dtype:
        first, second = first.widened(), second.widened()
    one, two, dtype = _side(first), _side(second), first.codes.dtype
    listed = PairList(*_sort_by_strip(writable(first.slot), writable(second.slot), a, b, n, wanted))

    ladders, ties = np.empty_like(one.order), np.empty_like(two.order)
    _fill_ladders(one, _distinct(listed.a), ladders)
    valid_by_time = np.empty(one.codes.shape[:2], dtype)
    if len(recounted := _distinct(listed.b[listed.n < two.n_valid[listed.b]])):
        _list_ties(two, recounted, ties)
        _mark_valid(one.codes, _distinct(listed.a // LANES), valid_by_time)

    depth = int(max(np.diff(side.starts).max(initial=LANES) for side in (one, two)))
    # An odd number of cache lines a lane, or all 16 would compete for one cache set.
    length = (depth // 32 + 1 | 1) * 32
    work = Workspace(
        state=np.zeros(10, np.int64),
        fetched=_empty((LANES, length), dtype),
        recounted=_empty((LANES, length), dtype),
        recounted_times=_empty((LANES,), dtype),
        recounted_rows=_empty((LANES, LANES), dtype),
        other=_empty((LANES, length), dtype),
        other_code=_empty((LANES,), dtype),
        joined=np.zeros(LANES, np.int64),
        present=_empty((length, LANES), dtype),
        places=_empty((length,), dtype),
        translated=_empty((length,), dtype),
        rows=_empty((LANES, LANES), dtype),
        counting=np.arange(LANES, dtype=dtype),
    )
    return Alignment(one, two, ladders, ties, valid_by_time, work), listed


def _distinct(numbers: Integers) -> Integers:
    return np.flatnonzero(np.bincount(numbers))


def _empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """An array that starts on a cache line."""
    size = int(np.prod(shape))
    room = np.empty(size + 64, dtype)
    start = -room.ctypes.data % 64 // dtype.itemsize
    return room[start : start + size].reshape(shape)


def _side(tile: RankedTile) -> Side:
    counts = tile.checks.n_valid[tile.slot >= 0], tile.checks.n_wet[tile.slot >= 0]
    return Side(writable(tile.codes), writable(tile.order), writable(tile.starts), *counts)


@kernel
def _fill_ladders(side: Side, slots: Integers, ladders: Array) -> None:
    """Each site's codes in order. A tied block at places [p, e) has the code p + e + 1."""
    for slot in slots:
        strip, lane, start = side.codes[slot // LANES], np.uint64(slot % LANES), side.starts[slot]
        times, ladder, place = side.order[start:], ladders[start : side.starts[slot + 1]], 0
        while place < side.n_wet[slot]:
            code = strip[times[np.uint64(place)], lane]
            ladder[np.uint64(place)] = code
            place += 1
            if code != 2 * place:
                end = int(np.int64(code)) - place
                ladder[place:end] = code
                place = end
        ladder[place:] = np.iinfo(ladders.dtype).max - 1


@kernel
def _list_ties(side: Side, slots: Integers, ties: Array) -> None:
    """Each site's tied blocks as (p, e), with e = code − p − 1, and then an end mark."""
    for slot in slots:
        strip, lane, start = side.codes[slot // LANES], np.uint64(slot % LANES), side.starts[slot]
        times, place, listed = side.order[start:], 0, start
        while place < side.n_wet[slot]:
            code = strip[times[np.uint64(place)], lane]
            place += 1
            if code != 2 * place:
                end = int(np.int64(code)) - place
                ties[listed], ties[listed + 1] = place - 1, end
                place, listed = end, listed + 2
        ties[listed] = ties[listed + 1] = np.iinfo(ties.dtype).max


@kernel
def _mark_valid(codes: Array, strips: Integers, valid_by_time: Array) -> None:
    """Set bit i of valid_by_time[strip, t] if the strip's site i has a value at time t."""
    for strip in strips:
        for time in range(codes.shape[1]):
            bits = 0
            for lane in range(LANES):
                bits |= (codes[strip, time, lane] != np.iinfo(codes.dtype).max) << lane
            valid_by_time[strip, time] = bits


@kernel
def _sort_by_strip(
    slot_a: Integers, slot_b: Integers, a: Integers, b: Integers, n: Integers, wanted: Array
) -> tuple[Integers, Integers, Integers, Integers]:
    """A counting sort of the wanted pairs by (strip of b, slot of a)."""
    ends = np.zeros((len(slot_b) // LANES + 1) * len(slot_a) + 1, np.int64)
    for pair in range(len(a)):
        if wanted[pair]:
            ends[slot_b[b[pair]] // LANES * len(slot_a) + slot_a[a[pair]] + 1] += 1
    for key in range(1, len(ends)):
        ends[key] += ends[key - 1]
    listed = np.empty((4, ends[-1]), np.int64)
    for pair in range(len(a)):
        if wanted[pair]:
            first, second = slot_a[a[pair]], slot_b[b[pair]]
            key = second // LANES * len(slot_a) + first
            place = ends[key]
            ends[key] += 1
            listed[0, place], listed[1, place] = pair, first
            listed[2, place], listed[3, place] = second, n[pair]
    return listed[0], listed[1], listed[2], listed[3]
