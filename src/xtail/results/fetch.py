"""The chunks of lazy arrays, brought from a cluster no faster than the client can use them."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from dask.array.core import slices_from_chunks
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

_MOST_IN_FLIGHT = 256


def store_from_cluster(
    client: Any, arrays: list[Any], targets: list[Any], along: tuple[int, ...]
) -> None:
    """`dask.array.store` with the writing done here, in order on the axis chunked as `along`.

    A window of pieces is submitted at a time, so that workers cannot run far ahead. Tasks that
    several pieces need, such as a tile's ranks, are computed once and held on the cluster.
    """
    graph = dict(HighLevelGraph.merge(*(array.dask for array in arrays)))
    by_start = defaultdict(list)
    for array, target in zip(arrays, targets, strict=True):
        axes = [axis for axis, sizes in enumerate(array.chunks) if sum(sizes) == sum(along)]
        axes.sort(key=lambda axis: array.chunks[axis] != along)
        regions = slices_from_chunks(array.chunks)
        for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
            start = region[axes[0]].start if axes else 0
            by_start[start].append((target, region, (array.name, *index)))
    pieces = [by_start[start] for start in sorted(by_start)]

    def submit(keys: list[Any]) -> list[Any]:
        return list(client.get(cull(graph, keys)[0], keys, sync=False))

    shared = _shared_keys(graph, ([key for *_, key in piece] for piece in pieces))
    held = submit(shared) if shared else []
    graph.update(zip(shared, held, strict=True))
    flying: deque[list[Any]] = deque()
    try:
        for number, piece in enumerate(pieces):
            # Asked each time, as an adaptive cluster grows with the work.
            window = min(2 * sum(client.nthreads().values()) + 2, _MOST_IN_FLIGHT)
            for ahead in pieces[number + len(flying) : number + window]:
                flying.append(submit([key for *_, key in ahead]))
            for (target, region, _), values in zip(piece, client.gather(flying[0]), strict=True):
                target[region] = values
            flying.popleft()
    finally:
        # A traceback would otherwise keep the cluster working on them.
        for kept in (flying, held, graph):
            kept.clear()


def _shared_keys(graph: Mapping[Any, Any], pieces: Iterable[list[Any]]) -> list[Any]:
    """The last tasks on the way to a piece that an earlier piece needs too."""
    first_needed_by: dict[Any, int] = {}
    shared = {}
    for number, wanted in enumerate(pieces):
        while wanted:
            key = wanted.pop()
            if key not in first_needed_by:
                first_needed_by[key] = number
                wanted.extend(get_dependencies(graph, key))
            elif first_needed_by[key] != number:
                shared[key] = number
    return list(shared)
