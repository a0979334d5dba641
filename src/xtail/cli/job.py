"""From the options of a command to a call's data and keywords, and on to its files."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import xtail
from xtail._compat import check_zarr
from xtail.cli.options import Given, as_number, assignments
from xtail.cli.terminal import say
from xtail.errors import XtailError
from xtail.options import suggestion
from xtail.results.stream import explaining_failure
from xtail.results.write import check_output, replacing, write_result

_OPENING = ("stations", "date_format", "decimal", "missing", "encoding")
_OTHER_FORMATS = (
    *(".csv", ".tsv", ".txt", ".xlsx", ".json", ".parquet", ".gz", ".zip"),
    *(".gpkg", ".shp", ".geojson", ".tif", ".tiff", ".grib", ".png", ".pdf", ".svg", ".jpg"),
)
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Job:
    data: xr.Dataset
    keywords: dict[str, Any]
    output: Path | None
    picture: Path | None

    def write(self, result: xr.Dataset, **keywords: Any) -> None:
        assert self.output is not None
        write_result(result, self.output, **keywords)

    def report_and_draw(self) -> None:
        assert self.output is not None
        say(f"Wrote {self.output}")
        if self.picture is not None:
            # From the file, since lazy pairs would be computed again.
            with _open(self.output) as saved:
                save_picture(xtail.plot.map(saved), self.picture)
            say(f"Wrote {self.picture}")


@contextmanager
def prepared(inputs: list[str], given: Given) -> Iterator[Job]:
    """Check the outputs, open the inputs, and hold the cluster while the work is done."""
    keywords = dict(given)
    output, picture = keywords.pop("output", None), keywords.pop("map", None)
    address = keywords.pop("scheduler", None)
    opening = {name: keywords.pop(name) for name in _OPENING if name in keywords}
    read = [*inputs, *(given[name] for name in ("stations", "fit") if name in given)]
    read += [_split_part(given[name])[0] for name in ("mask", "region") if name in given]
    _check_outputs(output, picture, read)
    keywords = {name: _READERS.get(name, _same)(value) for name, value in keywords.items()}
    with ExitStack() as stack:
        paths = inputs[0] if len(inputs) == 1 else inputs
        data = stack.enter_context(xtail.open_dataset(paths, **opening))
        if address is not None:
            client = stack.enter_context(closing(_connect(address)))
            stack.enter_context(client.as_current())
        yield Job(data, keywords, output, picture)


def save_picture(ax: Any, path: Path, dpi: int = 200) -> None:
    import matplotlib.pyplot as plt

    with replacing(path) as draft, explaining_failure(path):
        ax.figure.savefig(draft, format=path.suffix[1:].lower(), dpi=dpi, bbox_inches="tight")
    plt.close(ax.figure)


def _check_outputs(output: Path | None, picture: Path | None, read: list[str | Path]) -> None:
    if output is not None:
        check_output(output, read)
        if output.suffix.lower() in _OTHER_FORMATS:
            raise XtailError(
                f"-o writes NetCDF or Zarr, and {output} names another format. End it in .nc or "
                ".zarr. In Python, to_geodataframe() turns that result into a table."
            )
    if output is None or picture is None:
        return
    from matplotlib.backend_bases import FigureCanvasBase

    # PGF needs LaTeX.
    if picture.suffix[1:].lower() not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise XtailError(f"--map {picture} names no kind of picture. End it in .png, .pdf or .svg.")
    if picture.resolve().is_relative_to(output.resolve()):
        raise XtailError(f"--map {picture} would overwrite the result. Choose another path.")
    check_output(picture, read)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        # As Dask's default, a client that failed to connect would stay in force.
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise XtailError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, such as "
            "tcp://HOST:8786, or leave --scheduler out to work on this computer."
        ) from error


def _open(path: Path) -> xr.Dataset:
    return xr.open_dataset(path, engine="zarr" if path.is_dir() else None)


def _load(option: str, path: Path) -> xr.Dataset:
    if not path.exists():
        raise XtailError(f"--{option} names {path}, which does not exist.")
    if path.is_dir():
        check_zarr(path)
    try:
        with _open(path) as opened:
            return opened.load()
    except (OSError, RuntimeError, ValueError) as error:
        raise XtailError(f"--{option} {path} cannot be read as NetCDF or Zarr.") from error


def _split_part(text: str) -> tuple[Path, str | None]:
    """FILE:NAME as a path and the variable or layer in it."""
    file, colon, name = text.rpartition(":")
    is_path = Path(text).exists() or not colon or "/" in name or "\\" in name
    return (Path(text), None) if is_path else (Path(file), name)


def _mask(text: str) -> xr.DataArray:
    path, name = _split_part(text)
    file = _load("mask", path)
    bounds = {variable.attrs.get("bounds") for variable in file.variables.values()}
    names = [str(key) for key, values in file.items() if values.ndim and key not in bounds]
    if name is None and len(names) == 1:
        return file[names[0]]
    if name not in file.variables:
        raise XtailError(
            f"{path} holds {', '.join(names) or 'no variable'}.{suggestion(name or '', names)} "
            f"Say which is the mask, as in --mask {path}:NAME."
        )
    return file[name]


def _region(text: str) -> Any:
    import geopandas as gpd

    path, layer = _split_part(text)
    if not path.exists():
        raise XtailError(f"--region names {path}, which does not exist.")
    try:
        layers = list(gpd.list_layers(path).dropna(subset="geometry_type")["name"])
        if layer is None and len(layers) == 1:
            layer = layers[0]
        if layers and layer not in layers:
            raise XtailError(
                f"{path} holds the layers {', '.join(layers)}.{suggestion(layer or '', layers)} "
                f"Say which is the region, as in --region {path}:{layers[0]}."
            )
        return gpd.read_file(path, layer=layer)
    except RuntimeError as error:
        raise XtailError(
            f"--region {path} cannot be read as polygons. Give a GeoPackage, GeoJSON or shapefile."
        ) from error


def _numbers(option: str, texts: list[str]) -> dict[str, float]:
    return {name: as_number(option, text) for name, text in assignments(option, texts).items()}


def _site(texts: list[str]) -> dict[str, Any]:
    """Two values are a point. One is a name, which keeps its leading zeros."""
    site = assignments("site", texts)
    return site if len(site) == 1 else _numbers("site", texts)


def _rectangles(texts: list[str]) -> Any:
    if len(texts) == 1 and "," not in texts[0]:
        return texts[0]
    return [[as_number("rectangles", edge) for edge in text.split(",")] for text in texts]


def _theta_ref(texts: list[str]) -> Any:
    if len(texts) == 1 and "=" not in texts[0]:
        return [as_number("theta_ref", value) for value in texts[0].split(",")]
    return _numbers("theta_ref", texts)


def _time_block(text: str) -> int | str:
    # int() itself refuses thousands of digits.
    return int(text) if text.isdecimal() and len(text) < 100 else text


def _same(value: Any) -> Any:
    return value


_READERS: dict[str, Any] = {
    "coords": lambda texts: assignments("coords", texts),
    "fit": lambda path: _load("fit", path),
    "fixed": lambda texts: _numbers("fixed", texts),
    "mask": _mask,
    "rectangles": _rectangles,
    "region": _region,
    "site": _site,
    "theta_ref": _theta_ref,
    "time_block": _time_block,
}
