"""Lazy pairs into a file, a chunk at a time. Only the calling process touches the file."""

import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.locks import HDF5_LOCK

from xtail.core.arrays import Array
from xtail.results.fetch import active_client, fetch_chunks

_PAIRS_PER_FILE_CHUNK = 2**16
_CHUNK_CACHE_BYTES = 2**22

Region = tuple[slice, ...]
Writer = Callable[[Hashable, Region, Array], None]


def write_eagerly(result: xr.Dataset, path: Path, *, as_zarr: bool, **keywords: Any) -> None:
    # Else xarray would ask the cluster for a lock on a file that only this process writes.
    with dask.config.set(scheduler="synchronous"):
        if as_zarr:
            # Format 2 is the one in which text and consolidated metadata are settled.
            result.to_zarr(path, zarr_format=2, **keywords)
        else:
            result.to_netcdf(path, engine="netcdf4", **keywords)


def stream_pairs(
    result: xr.Dataset, path: Path, *, as_zarr: bool, on_pairs: Callable[[int], object] | None
) -> None:
    on_pair = {name: part for name, part in result.variables.items() if "pair" in part.dims}
    lazy = {name: part.data for name, part in on_pair.items() if part.chunks}
    tally = _Tally(on_pair, next(iter(lazy), None), on_pairs)
    with _open(result, on_pair, path, as_zarr) as write:
        for name, part in on_pair.items():
            if name not in lazy:
                for start in range(0, result.sizes["pair"], 16 * _PAIRS_PER_FILE_CHUNK):
                    stop = min(start + 16 * _PAIRS_PER_FILE_CHUNK, result.sizes["pair"])
                    region = tuple(
                        slice(start, stop) if dim == "pair" else slice(None) for dim in part.dims
                    )
                    write(name, region, part[region].values)

        def store(name: Hashable, region: Region, values: Array) -> None:
            write(name, region, values)
            tally.add(name, values)

        if (client := active_client()) is not None:
            axes = {name: on_pair[name].get_axis_num("pair") for name in lazy}
            fetch_chunks(client, lazy, axes, store)
        else:
            targets: list[Any] = [_Target(name, store) for name in lazy]
            da.store(list(lazy.values()), targets, lock=False, scheduler="threads")


class _Target:
    """What `dask.array.store` assigns to."""

    def __init__(self, name: Hashable, store: Writer) -> None:
        self.name, self.store = name, store

    def __setitem__(self, region: Region, values: Array) -> None:
        self.store(self.name, region, values)

    def __dask_tokenize__(self) -> object:
        return self.name, id(self)


@dataclass
class _Tally:
    """Turns the values written of one variable into whole pairs."""

    variables: Mapping[Hashable, xr.Variable]
    counted: Hashable
    report: Callable[[int], object] | None
    values: int = 0

    def add(self, name: Hashable, values: Array) -> None:
        if self.report is not None and name == self.counted:
            per_pair = self.variables[name].size // self.variables[name].sizes["pair"]
            before, self.values = self.values, self.values + values.size
            self.report(self.values // per_pair - before // per_pair)


@contextmanager
def _open(
    result: xr.Dataset, on_pair: Mapping[Hashable, xr.Variable], path: Path, as_zarr: bool
) -> Iterator[Writer]:
    """Let xarray write a file of one blank pair, with all the metadata, and open it to grow."""
    blank = result.isel(pair=[0]).copy()
    blank = blank.copy(data=_blanks(blank.data_vars, on_pair))
    blank = blank.assign_coords(
        {
            name: blank[name].variable.copy(data=values)
            for name, values in _blanks(blank.coords, on_pair).items()
            if name in on_pair and on_pair[name].chunks
        }
    ).compute()
    step = min(result.sizes["pair"], _PAIRS_PER_FILE_CHUNK)
    encoding = {
        name: {
            "chunks" if as_zarr else "chunksizes": tuple(
                step if dim == "pair" else 1 for dim in part.dims
            )
        }
        for name, part in on_pair.items()
    }
    growing = {} if as_zarr else {"unlimited_dims": ["pair"]}
    write_eagerly(blank, path, as_zarr=as_zarr, encoding=encoding, **growing)

    # HDF5 is not thread-safe, and tasks may be reading the input under this same lock.
    lock: Any = threading.Lock() if as_zarr else HDF5_LOCK
    with lock:
        arrays, close = (_open_zarr if as_zarr else _open_netcdf)(path, on_pair)

    def write(name: Hashable, region: Region, values: Array) -> None:
        with lock:
            # After an interruption, tasks that were running still come here.
            if name in arrays and values.size:
                arrays[name][region] = values

    try:
        yield write
    finally:
        with lock:
            arrays.clear()
            close()


def _blanks(
    parts: Mapping[Any, xr.DataArray], on_pair: Mapping[Hashable, xr.Variable]
) -> dict[Hashable, Any]:
    return {
        name: np.full(part.shape, "" if part.dtype.kind in "OUT" else 0, dtype=part.dtype)
        if name in on_pair
        else part.data
        for name, part in parts.items()
    }


def _open_netcdf(
    path: Path, variables: Mapping[Hashable, xr.Variable]
) -> tuple[dict[Hashable, Any], Callable[[], object]]:
    file = netCDF4.Dataset(path, "a")
    file.set_auto_maskandscale(False)
    arrays = {name: file[str(name)] for name in variables}
    for array in arrays.values():
        array.set_var_chunk_cache(size=_CHUNK_CACHE_BYTES)
    return arrays, file.close


def _open_zarr(
    path: Path, variables: Mapping[Hashable, xr.Variable]
) -> tuple[dict[Hashable, Any], Callable[[], object]]:
    import zarr

    arrays = {name: zarr.open_array(path / str(name), mode="r+") for name in variables}
    for name, array in arrays.items():
        array.resize(variables[name].shape)
    return arrays, lambda: zarr.consolidate_metadata(path, zarr_format=2)
