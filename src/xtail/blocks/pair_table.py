"""A lazy row for every pair, in the order (0, 1), (0, 2), …, whatever the tiles."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias

from xtail.blocks.ranking import HeldTile, checks_of, settled_threshold
from xtail.blocks.scheduling import task
from xtail.blocks.tiling import Tiling
from xtail.core.arrays import Array, Floats, Integers
from xtail.core.neighbours import Limits, pairs_within
from xtail.core.pairs.block import Block, Tile
from xtail.options import Threshold

CHUNK_PAIRS = 500_000

GEOMETRY = np.dtype([("site_a", np.int64), ("site_b", np.int64), ("distance", np.float64)])

Rows = Callable[..., Array]
"""Gives a structured row for each pair of a block; takes a threshold first if there is one."""


@dataclass(frozen=True, eq=False)
class _Chunk:
    """The pairs whose first site is in [start, end), and the tile pairs that hold them."""

    start: int
    end: int
    size: int
    tile_pairs: list[tuple[Tile, Tile]]
    limits: Limits

    @property
    def tile_numbers(self) -> list[int]:
        return sorted({tile.number for pair in self.tile_pairs for tile in pair})

    def parts(self) -> Iterator[tuple[tuple[Tile, Tile], Integers, Integers, Floats]]:
        for first, second in self.tile_pairs:
            in_chunk = np.flatnonzero((first.sites >= self.start) & (first.sites < self.end))
            points, numbers = second.space.points.copy(), second.sites.copy()
            a, b, chords = pairs_within(
                first.space.points[in_chunk], first.sites[in_chunk], points, numbers, self.limits
            )
            if len(a):
                yield (first, second), in_chunk[a], b, first.space.arc(chords)


class PairTable:
    """Lazy structured arrays along the pairs, all with the same chunks."""

    def __init__(self, tiling: Tiling) -> None:
        before = np.append(0, np.cumsum(tiling.partners))
        cuts = np.searchsorted(before, np.arange(CHUNK_PAIRS, before[-1], CHUNK_PAIRS))
        home = tiling.in_site_order([np.full(len(t.sites), t.number) for t in tiling.tiles])
        near = [tiling.near(tile) for tile in tiling.tiles]
        last = [tile.sites.max() for tile in tiling.tiles]
        self._chunks = []
        for start, end in itertools.pairwise(np.unique([0, *cuts, tiling.n_sites]).tolist()):
            tile_pairs = [
                (tiling.tiles[number], other)
                for number in np.unique(home[start:end])
                for other in near[number]
                if last[other.number] > start
            ]
            if size := int(before[end] - before[start]):
                self._chunks.append(_Chunk(start, end, size, tile_pairs, tiling.limits))

    def geometry(self) -> Any:
        """The two sites and their distance."""
        return self._array([[task(_geometry, chunk) for chunk in self._chunks]], (), GEOMETRY)

    def rows(
        self,
        layers: Sequence[Sequence[Delayed]],
        shape: tuple[int, ...],
        threshold: Threshold | None,
        rows: Rows,
        dtype: np.dtype[Any],
    ) -> Any:
        """What `rows` gives, on (*shape of the layers, pair)."""
        tasks = []
        for ranks in layers:
            checks = [task(checks_of, held) for held in ranks if threshold == Threshold()]
            settled = task(settled_threshold, threshold, *checks) if checks else threshold
            tasks.append(
                [
                    task(
                        _rows,
                        chunk,
                        rows,
                        len(shape),
                        settled,
                        *(ranks[i] for i in chunk.tile_numbers),
                    )
                    for chunk in self._chunks
                ]
            )
        return self._array(tasks, shape, dtype)

    def _array(
        self, tasks: list[list[Delayed]], shape: tuple[int, ...], dtype: np.dtype[Any]
    ) -> Any:
        assert len(tasks) == math.prod(shape)
        name = f"pairs-{uuid4().hex}"
        layer: dict[Any, Any] = {
            (name, *index, number): Alias((name, *index, number), chunk.key)
            for index, chunks in zip(np.ndindex(*shape), tasks, strict=True)
            for number, chunk in enumerate(chunks)
        }
        sources: list[Any] = [chunk for chunks in tasks for chunk in chunks]
        graph = HighLevelGraph.from_collections(name, layer, sources)
        chunks = (*((1,) * size for size in shape), tuple(chunk.size for chunk in self._chunks))
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _in_order(keys: list[Integers], parts: Sequence[Array]) -> Array:
    return np.concatenate(parts)[np.argsort(np.concatenate(keys))]


def _sort_keys(tiles: tuple[Tile, Tile], a: Integers, b: Integers) -> Integers:
    return (tiles[0].sites[a] << 32) + tiles[1].sites[b]


def _geometry(chunk: _Chunk) -> Array:
    keys, parts = [], []
    for tiles, a, b, distance in chunk.parts():
        keys.append(_sort_keys(tiles, a, b))
        parts.append(np.rec.fromarrays([tiles[0].sites[a], tiles[1].sites[b], distance], GEOMETRY))
    return np.asarray(_in_order(keys, parts), GEOMETRY)


def _rows(
    chunk: _Chunk, rows: Rows, n_leading: int, threshold: Threshold | None, *held: HeldTile
) -> Array:
    by_number = dict(zip(chunk.tile_numbers, held, strict=True))
    keys, parts = [], []
    for number, of_tile in itertools.groupby(chunk.parts(), key=lambda part: part[0][0].number):
        first = by_number[number].load()
        for tiles, a, b, distance in of_tile:
            block = Block(tiles, (first, by_number[tiles[1].number].load()), a, b, distance)
            keys.append(_sort_keys(tiles, a, b))
            parts.append(rows(threshold, block) if threshold else rows(block))
    return _in_order(keys, parts)[(np.newaxis,) * n_leading]
