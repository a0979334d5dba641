"""The files that a command reads besides the rain: results, masks and polygons."""

from pathlib import Path
from typing import Any

import xarray as xr

from xtail._upstream import check_zarr
from xtail.cli.options import ARGUMENTS, Given
from xtail.errors import XtailError
from xtail.options import suggestion

_WITH_A_PART = ("mask", "region", "catchments", "outlines", "covariate", "other")
_MOST_BYTES_IN_MEMORY = 2**27


def named_in(given: Given) -> list[str | Path]:
    """Every file or pattern that the command reads."""
    paths: list[str | Path] = []
    for name, value in given.items():
        if name in _WITH_A_PART:
            paths.append(split_part(value)[0])
        elif name in (*ARGUMENTS, "stations", "stations_b", "fit"):
            paths += value if isinstance(value, list) else [value]
    return paths


def open_saved(file: str | Path, flag: str = "") -> xr.Dataset:
    """NetCDF or Zarr, in memory unless it is large."""
    path = _existing(Path(file), flag)
    if path.is_dir():
        check_zarr(path)
    engine = "zarr" if path.is_dir() else None
    try:
        with xr.open_dataset(path, engine=engine) as opened:
            if opened.nbytes <= _MOST_BYTES_IN_MEMORY:
                return opened.load()
        return xr.open_dataset(path, engine=engine, chunks="auto")
    except (OSError, RuntimeError, ValueError) as error:
        raise XtailError(
            f"{_typed(flag, path)} cannot be read as NetCDF or Zarr."
            + ("" if flag else " Give a result that was saved with -o as .nc or .zarr.")
        ) from error


def variable(text: str, flag: str = "") -> xr.DataArray:
    """FILE:NAME, or the only variable of FILE."""
    path, name = split_part(text)
    file = open_saved(path, flag)
    bounds = {one.attrs.get("bounds") for one in file.variables.values()}
    names = [str(key) for key, values in file.items() if values.ndim and key not in bounds]
    if name is None and len(names) == 1:
        return file[names[0]]
    if name not in file.variables:
        raise XtailError(
            f"{path} holds {', '.join(names) or 'no variable'}.{suggestion(name or '', names)} "
            f"Say which to use, as in {_typed(flag, path)}:NAME."
        )
    return file[name]


def polygons(text: str, flag: str = "") -> Any:
    """FILE:LAYER, or the only layer of FILE."""
    import geopandas as gpd

    path, layer = split_part(text)
    try:
        layers = gpd.list_layers(_existing(path, flag)).dropna(subset="geometry_type")
        names = list(layers["name"])
        if layer is None and len(names) == 1:
            layer = names[0]
        if names and layer not in names:
            raise XtailError(
                f"{path} holds the layers {', '.join(names)}.{suggestion(layer or '', names)} "
                f"Say which to use, as in {_typed(flag, path)}:{names[0]}."
            )
        if names:
            return gpd.read_file(path, layer=layer)
    except RuntimeError:
        pass
    raise XtailError(
        f"{_typed(flag, path)} cannot be read as polygons. Give a GeoPackage, GeoJSON or shapefile."
    )


def catchments(text: str, label: str | None) -> Any:
    """Weights from NetCDF or Zarr, or polygons that are named by one of their columns."""
    if _existing(path := split_part(text)[0]).suffix.lower() in (".nc", ".nc4", ".zarr"):
        if label is not None:
            raise XtailError(f"--label is for polygons, and {path} holds weights. Leave it out.")
        return variable(text)
    table = polygons(text)
    columns = [str(column) for column in table.columns.drop(table.geometry.name)]
    usable = [name for name in columns if table[name].is_unique and table[name].notna().all()]
    if label is not None and label not in usable:
        raise XtailError(
            f"--label {label!r} is not a column of {path} with a different value in every row."
            f"{suggestion(label, usable)} Such columns are: {', '.join(usable) or 'none'}."
        )
    label = label or next((name for name in usable if name.lower() == "name"), None)
    return table if label is None else table.set_index(label)


def _existing(path: Path, flag: str = "") -> Path:
    if not path.exists():
        raise XtailError(f"{_typed(flag, path)} does not exist.")
    return path


def _typed(flag: str, path: Path) -> str:
    return f"{flag} {path}" if flag else str(path)


def split_part(text: str) -> tuple[Path, str | None]:
    """FILE:NAME as a path and the variable or layer in it."""
    file, colon, name = text.rpartition(":")
    is_path = Path(text).exists() or not colon or "/" in name or "\\" in name
    return (Path(text), None) if is_path else (Path(file), name)
