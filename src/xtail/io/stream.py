"""A result into a file, lazy values a chunk at a time. Only the calling process touches the file.

xarray lays out the file and encodes the values. `to_netcdf` and `to_zarr` would also have the
workers write, and they may share no disk with the client.
"""

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

from xtail._upstream import current_client, new_store, own_scheduler
from xtail.base.arrays import Array
from xtail.errors import XtailError

STREAMED = ("pair", "event", "time")
"""The dimensions along which results may be larger than memory."""

_MOST_IN_FLIGHT = 256


@contextmanager
def explaining_failure(output: Path) -> Iterator[None]:
    """Refuse where writing fails. The NetCDF library gives no cause, only "HDF error"."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise XtailError(
            f"{output} could not be written ({getattr(error, 'strerror', None) or error}). The "
            "disk may be full, or a quota or a limit on file size reached. Make room, or choose "
            "another output path. Any older output is as it was."
        ) from error


def stream(
    result: xr.Dataset,
    draft: Path,
    output: Path,
    *,
    as_zarr: bool,
    on_rows: Callable[[int], object] | None,
) -> None:
    """Write to `draft`. Messages name `output`, whose place it is to take."""
    lazy = {name: part for name, part in result.variables.items() if part.chunks is not None}
    # Dask's chunks may differ in length, and Zarr's may not.
    encoding = {
        name: {"chunks": tuple(max(1, *sizes) for sizes in part.chunksizes.values())}
        for name, part in lazy.items()
        if as_zarr
    }
    n_rows = next((result.sizes[dim] for dim in STREAMED if dim in result.dims), 0) or 1
    with explaining_failure(output):
        writer, store = _Writer(output), new_store(draft, as_zarr=as_zarr)
    try:
        with explaining_failure(output):
            result.dump_to_store(store, writer=writer, encoding=encoding)
        sources, targets = writer.sources, writer.targets
        if on_rows and sources and (per_row := sources[0].size // n_rows):
            targets[0].report = lambda old, new: on_rows(new // per_row - old // per_row)
        if (client := current_client()) is None:
            da.store(sources, targets, lock=False, scheduler=own_scheduler() or "threads")
        elif sources:
            store_from_cluster(client, sources, targets, _streamed_chunks(lazy.values()))
    finally:
        with writer.lock, explaining_failure(output):
            for target in writer.targets:
                target.array = None
            store.close()


def _streamed_chunks(lazy: Iterable[xr.Variable]) -> tuple[int, ...]:
    """The chunks along the pairs, or else along the dimension that has the most."""
    along = [(dim, sizes) for part in lazy for dim, sizes in part.chunksizes.items()]
    return max(along, key=lambda one: (one[0] == "pair", len(one[1])), default=("", ()))[1]


@dataclass
class _Writer:
    """Takes each variable from xarray: writes it if it is in memory, and else keeps it."""

    output: Path
    sources: list[Any] = field(default_factory=list)
    targets: list[Any] = field(default_factory=list)
    lock: Any = field(default_factory=threading.Lock)

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if isinstance(source, da.Array):
            self.sources.append(source)
            self.targets.append(_Target(target, self.lock, self.output))
        else:
            target[region or ...] = source


@dataclass
class _Target:
    """A variable of the file. `report` hears how many values it held before and after a write."""

    array: Any
    lock: Any
    output: Path
    report: Callable[[int, int], object] = lambda old, new: None
    written: int = 0

    def __setitem__(self, region: tuple[slice, ...], values: Array) -> None:
        with self.lock:
            # After an interruption, tasks that were running still come here.
            if self.array is not None and values.size:
                with explaining_failure(self.output):
                    self.array[region] = values
                self.report(self.written, self.written + values.size)
                self.written += values.size

    def __dask_tokenize__(self) -> object:
        return id(self)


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
