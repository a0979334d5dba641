"""Labelled results with a row for each pair, lazy when the input is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from dask.array.utils import meta_from_array
from dask.delayed import Delayed

from xtail.blocks.pair_table import CHUNK_PAIRS, PairTable, Rows
from xtail.blocks.ranking import rank_tile
from xtail.blocks.scheduling import run
from xtail.core.arrays import Array
from xtail.core.flags import PairFlag
from xtail.errors import warn
from xtail.options import Threshold
from xtail.results.build import Entry
from xtail.workflow.study import Study, threshold_entries

_MAX_INDEXED_PAIRS = 10_000_000


def structured(columns: Mapping[str, Array], dtype: np.dtype[Any]) -> Array:
    rows = np.empty(len(next(iter(columns.values()))), dtype)
    for name in dtype.names or ():
        rows[name] = columns[name]
    return rows


def pair_result(
    study: Study,
    kind: str,
    rows: Rows,
    dtype: np.dtype[Any],
    inner: tuple[str, Array],
    settings: Mapping[str, Any],
    threshold: Threshold | None = None,
) -> xr.Dataset:
    """A variable for each field of `dtype`. Fields that are vectors run along `inner`.

    Given a threshold, `rows` takes each layer's own before the block.
    """
    for note in study.records.notes:
        warn(note)
    table = PairTable(study.tiling)
    layers, _, scratch = study.tile_graph(rank_tile)
    values = table.rows(layers, study.shape, threshold, rows, dtype)
    geometry = table.geometry()
    if not study.is_lazy:
        try:
            values, geometry = _computed(values, study), _computed(geometry, study)
        finally:
            if scratch is not None:
                scratch.close()
    elif len(geometry) <= CHUNK_PAIRS:
        # At hand, so that pairs can be selected by site or distance without a computation.
        geometry = geometry.compute(scheduler="synchronous")

    coords: dict[str, Entry] = {inner[0]: ([inner[0]], inner[1])}
    coords["distance"] = ["pair"], _column(geometry, "distance")
    for side in "ab":
        sites = _looked_up(study.sites, geometry[f"site_{side}"])
        coords[f"site_{side}"] = ["pair"], sites
        if study.grid.labels is not None:
            coords[f"label_{side}"] = ["pair"], _looked_up(_portable(study.grid.labels), sites)
    # An index is always in memory. Without one, `sel(pair=...)` takes the same numbers.
    if len(geometry) <= _MAX_INDEXED_PAIRS:
        coords["pair"] = ["pair"], np.arange(len(geometry))
    variables: dict[str, Entry] = {
        name: (
            (*study.sizes, "pair", inner[0])[: values.ndim + dtype[name].ndim],
            _column(values, name),
        )
        for name in dtype.names or ()
    }
    variables |= threshold_entries(threshold) if threshold else {}
    return study.result(kind, variables, settings, coords=coords, flags={"flag": PairFlag})


def _portable(labels: Array) -> Array:
    return labels.astype(str) if labels.dtype == object else labels


def _computed(array: Any, study: Study) -> Array:
    chunks: list[Delayed] = array.to_delayed(optimize_graph=False).ravel().tolist()
    parts = run(chunks, chunks, "Pairs", study.options.progress)
    return np.concatenate([part.ravel() for part in parts]).reshape(array.shape)


def _column(rows: Any, name: str) -> Any:
    """A field on its own, so that it does not keep the whole rows alive."""
    column = rows[name]
    if isinstance(column, np.ndarray):
        return np.ascontiguousarray(column)
    return column.map_blocks(np.ascontiguousarray, meta=meta_from_array(column))


def _looked_up(table: Array, index: Any) -> Any:
    if isinstance(index, np.ndarray):
        return table[index]
    return index.map_blocks(table.take, meta=table[:0])
