"""The chunks of lazy arrays, brought from a cluster no faster than the client can use them."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import get_scheduler
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

from xtail.core.arrays import Array

_MOST_IN_FLIGHT = 256


def active_client() -> Any:
    """The `distributed.Client` that would compute here, if any."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def fetch_chunks(
    client: Any,
    arrays: Mapping[Hashable, Any],
    axes: Mapping[Hashable, int],
    use: Callable[[Hashable, tuple[slice, ...], Array], None],
) -> None:
    """Call `use(name, region, values)` for every chunk, in order along each array's axis.

    A window of pieces is submitted at a time, so that workers cannot run far ahead. Tasks that
    several pieces need, such as a tile's ranks, are computed once and held on the cluster.
    """
    graph = dict(HighLevelGraph.merge(*(array.dask for array in arrays.values())))
    by_start = defaultdict(list)
    for name, array in arrays.items():
        regions = slices_from_chunks(array.chunks)
        for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
            by_start[region[axes[name]].start].append((name, region, (array.name, *index)))
    pieces = [by_start[start] for start in sorted(by_start)]

    def submit(keys: list[Any]) -> list[Any]:
        return list(client.get(cull(graph, keys)[0], keys, sync=False))

    shared = _shared_keys(graph, ([key for *_, key in piece] for piece in pieces))
    held = submit(shared) if shared else []
    graph.update(zip(shared, held, strict=True))
    window = min(2 * sum(client.nthreads().values()) + 2, _MOST_IN_FLIGHT)
    flying: deque[list[Any]] = deque()
    try:
        for number, piece in enumerate(pieces):
            for ahead in pieces[number + len(flying) : number + window]:
                flying.append(submit([key for *_, key in ahead]))
            for (name, region, _), values in zip(piece, client.gather(flying[0]), strict=True):
                use(name, region, values)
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
