"""The names of xarray, Dask and Zarr that are not public, and so may move in an upgrade.

Each is imported where it is used, so that this file costs nothing to import.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from xtail.errors import XtailError

LOCKING_MODULES = ("xarray.backends.locks", "xarray.backends.file_manager")
"""Where xarray takes and frees its file locks."""


def is_in_memory(variable: Any) -> bool:
    """Whether an xarray Variable is loaded, rather than still on disk."""
    return bool(variable._in_memory)


def held_array(variable: Any) -> Any:
    """What an xarray Variable wraps, without the reading that `.data` would do."""
    return variable._data


def netcdf_lock() -> Any:
    """The lock under which xarray calls the netCDF and HDF5 libraries."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def check_zarr(path: Path) -> None:
    """Refuse a store unless the installed Zarr is one that xarray can drive."""
    try:
        import zarr
    except ImportError:
        found = "none"
    else:
        found = zarr.__version__
        if int(found.partition(".")[0]) >= 3:
            return
    raise XtailError(
        f"The Zarr store {path} needs version 3 of the zarr package, and {found} is installed. "
        "Run pip install --upgrade zarr, or use NetCDF."
    )


def new_store(path: Path, *, as_zarr: bool) -> Any:
    """An empty file for `Dataset.dump_to_store`, to be written by this process alone."""
    from xarray.backends import NetCDF4DataStore, ZarrStore

    if not as_zarr:
        # Left to choose, xarray would ask the cluster for a lock.
        return NetCDF4DataStore.open(str(path), mode="w", lock=netcdf_lock())
    # Format 2 is the one in which text and consolidated metadata are settled.
    return ZarrStore.open_group(
        str(path), mode="w", zarr_format=2, safe_chunks=False, consolidate_on_close=True
    )


def wait_for_zarr() -> None:
    """Until the writes that Zarr has begun are over: where one fails, it lets the others run on."""
    import asyncio

    from zarr.core.sync import sync

    async def others() -> None:
        await asyncio.gather(
            *asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True
        )

    sync(others())


def current_client() -> Any:
    """The `distributed.Client` that Dask would compute on, if any."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def callbacks_with(posttask: Callable[..., object]) -> list[Any]:
    """Dask's active callbacks and one more, in the form that `callbacks=` takes."""
    from dask.callbacks import Callback

    return [*Callback.active, Callback(posttask=posttask)._callback]
