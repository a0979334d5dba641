"""A pair's two rank series side by side, from the top of the first site down.

The rows of a strip of 16 second sites are fetched in the first site's order and transposed, so
each pair gets two short contiguous series without a gather. Where a site has a value that its
partner lacks, its ranks are counted again without that time, for all 16 pairs at once: a tied
block's new code is the count above it, plus the count to its end, plus 1. All of it is done on
demand, only as deep as is asked, and kept while the first site and the strip stay.
"""

import numpy as np

from xtail.core.arrays import Array
from xtail.core.jit import bare_kernel, inlined
from xtail.core.ranking import simd
from xtail.core.ranking.simd import LANES
from xtail.core.ranking.workspace import Alignment

# What `Workspace.state` holds, each 0 at first. Sites and strips count from 1, depths in rows.
_SITE, _STRIP, _PAIR, _MASKED_STRIP, _MASKED_GROUP = range(5)
_FETCHED, _FIRST_DEPTH, _OTHER_DEPTH, _MASKED_DEPTH, _TRANSLATED = range(5, 10)

# Rows that are recounted at a time: few enough to stay in the fastest cache.
_STRIDE = 256


@inlined
def rows_to_pass(r: Array, limit: int) -> int:
    """The least multiple of 16 rows whose last code r is above `limit`."""
    # Without ties or gaps a row's code is twice its number, so this is a short walk.
    rows = np.uint64(limit // 2 // LANES * LANES + LANES)
    while r[rows - np.uint64(1)] <= limit:
        rows += np.uint64(LANES)
    return int(np.int64(rows))


@inlined
def aligned(pairs: Alignment, a: int, b: int, n: int, reach: int) -> tuple[Array, Array]:
    """The codes r and s of slots a and b on their n common times, with r increasing.

    Codes up to `reach` are exact and the others are above it, in `rows_to_pass(r, reach)` rows.
    `reach` must not exceed twice the pair's wet count.
    """
    work = pairs.work
    state, strip, lane = work.state, b // LANES, b % LANES
    if state[_SITE] != a + 1 or state[_STRIP] != strip + 1:
        state[_SITE], state[_STRIP] = a + 1, strip + 1
        state[_PAIR] = state[_FETCHED] = state[_FIRST_DEPTH] = state[_OTHER_DEPTH] = 0

    r = pairs.ladders[pairs.first.starts[a] :]
    if n < pairs.first.n_valid[a]:
        while not state[_FIRST_DEPTH] or 2 * work.recounted_times[lane] < reach:
            _recount_first(pairs, a, strip)
        r = work.recounted[lane]
    rows = rows_to_pass(r, reach)
    if rows > state[_FETCHED]:
        _fetch(
            pairs.second.codes[strip],
            pairs.first.order[pairs.first.starts[a] :],
            rows,
            state,
            work.fetched,
        )
    if n == pairs.second.n_valid[b]:
        return r, work.fetched[lane]
    _translate(pairs, a, b, reach, rows)
    return r, work.translated


@bare_kernel
def _fetch(strip: Array, order: Array, end: int, state: Array, fetched: Array) -> None:
    """fetched[lane, row] = strip[order[row], lane], for the rows up to `end`."""
    while state[_FETCHED] < end:
        simd.transpose_rows(strip, order[state[_FETCHED] :], fetched, state[_FETCHED])
        state[_FETCHED] += LANES


@bare_kernel
def _recount_first(pairs: Alignment, a: int, strip_number: int) -> None:
    """The first site's next codes: (common times above a tied block) + (those to its end) + 1."""
    work, start, strip = pairs.work, pairs.first.starts[a], pairs.second.codes[strip_number]
    order, ladder, rows = pairs.first.order[start:], pairs.ladders[start:], work.recounted_rows
    missing, one = simd.repeat(rows, np.iinfo(rows.dtype).max), simd.repeat(rows, 1)
    row = work.state[_FIRST_DEPTH]
    count = simd.load(work.recounted_times, 0) * simd.repeat(rows, row > 0)
    depth = min(row + _STRIDE, pairs.first.n_wet[a])
    # Fetching has no branch to mispredict, so it waits less for the rows that both need.
    _fetch(strip, order, depth, work.state, work.fetched)
    while row < depth:
        above, end = count, np.int64(ladder[np.uint64(row)]) - 1 - row
        for place in range(row, end):
            values = simd.load(strip, LANES * order[np.uint64(place)])
            count = count + simd.differs(values, missing)
        recounted = above + count + one
        for place in range(row, end):
            simd.store(rows, LANES * (place & (LANES - 1)), recounted)
            if place & (LANES - 1) == LANES - 1:
                simd.transpose_rows(rows, work.counting, work.recounted, place + 1 - LANES)
        row = end
    for place in range(row & (LANES - 1), LANES):
        simd.store(rows, LANES * place, missing)
    simd.transpose_rows(rows, work.counting, work.recounted, row & -LANES)
    simd.store(work.recounted_times, 0, count)
    work.state[_FIRST_DEPTH] = row


@bare_kernel
def _translate(pairs: Alignment, a: int, b: int, reach: int, end: int) -> None:
    """s = other[(code − 1) // 2], since that place lies in the middle of the code's tied block."""
    work = pairs.work
    state, lane, ties = work.state, b % LANES, pairs.ties[pairs.second.starts[b] :]
    ladder, joined = work.other[lane], work.joined[lane:]
    if state[_PAIR] != b + 1:
        state[_PAIR], state[_TRANSLATED] = b + 1, 0
    while not state[_OTHER_DEPTH] or _join_ties(ladder, ties, joined, state[_OTHER_DEPTH]) < reach:
        _recount_others(pairs, a, b // LANES)
        state[_TRANSLATED] = 0

    out, fetched, places = work.translated, work.fetched[lane], work.places
    one, last = simd.repeat(out, 1), simd.repeat(out, state[_OTHER_DEPTH] - 1)
    for row in range(state[_TRANSLATED], end, LANES):
        simd.store(places, row, simd.minimum((simd.load(fetched, row) - one) >> one, last))
    for row in range(state[_TRANSLATED], end, LANES):
        simd.store(out, row, simd.look_up(ladder, places, row))
    state[_TRANSLATED] = max(state[_TRANSLATED], end)


@inlined
def _join_ties(ladder: Array, ties: Array, joined: Array, depth: int) -> int:
    """Put each new tied block's code at its middle place; return the last code that is final."""
    i = np.uint64(joined[0])
    while ties[i + np.uint64(1)] < depth:
        start, end = ties[i], ties[i + np.uint64(1)]
        middle = np.uint64((np.int64(start) + np.int64(end)) >> 1)
        ladder[middle] = ((ladder[start] - 1) >> 1) + (ladder[np.uint64(end - 1)] >> 1) + 1
        i += np.uint64(2)
    joined[0] = i
    return int((np.int64(ladder[min(int(np.int64(ties[i])), depth - 1)]) - 1) & ~1)


@bare_kernel
def _recount_others(pairs: Alignment, a: int, strip: int) -> None:
    """The second sites' next codes, ties aside: 2 × (common times above) + 1, + 1 if common."""
    work, rows = pairs.work, pairs.work.rows
    done = work.state[_OTHER_DEPTH]
    depth = min(done + _STRIDE, len(work.places))
    _mark_present(pairs, a // LANES, strip, depth)
    if not done:
        for lane in range(LANES):
            work.joined[lane], work.other_code[lane] = 0, 1
    shift, one = simd.repeat(rows, a % LANES), simd.repeat(rows, 1)
    code = simd.load(work.other_code, 0)
    for start in range(done, depth, LANES):
        for row in range(LANES):
            present = (simd.load(work.present, LANES * (start + row)) >> shift) & one
            simd.store(rows, LANES * row, code + present)
            code = code + present + present
        simd.transpose_rows(rows, work.counting, work.other, start)
    simd.store(work.other_code, 0, code)
    work.state[_OTHER_DEPTH] = depth


@bare_kernel
def _mark_present(pairs: Alignment, group: int, strip: int, depth: int) -> None:
    """present[place, lane]: the bits of the first sites with a value at that wet place's time."""
    second, work = pairs.second, pairs.work
    state = work.state
    if state[_MASKED_STRIP] != strip + 1 or state[_MASKED_GROUP] != group + 1:
        state[_MASKED_STRIP], state[_MASKED_GROUP], state[_MASKED_DEPTH] = strip + 1, group + 1, 0
    valid = pairs.valid_by_time[group]
    for start in range(state[_MASKED_DEPTH], depth, LANES):
        for lane in range(LANES):
            slot = min(LANES * strip + lane, len(second.n_valid) - 1)
            place = second.starts[slot] + start
            marks = simd.repeat(valid, 0)
            if start < second.n_wet[slot]:
                last = simd.repeat(valid, min(second.n_wet[slot] - start, LANES) - 1)
                wet = simd.at_most(simd.load(work.counting, 0), last)
                marks = wet * simd.look_up(valid, second.order, place)
            simd.store(work.rows, LANES * lane, marks)
        simd.transpose_rows(work.rows, work.counting, work.present[start : start + LANES], 0)
    state[_MASKED_DEPTH] = max(state[_MASKED_DEPTH], depth)
