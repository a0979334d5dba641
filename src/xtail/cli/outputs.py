"""What a command leaves: a saved result, its summary, and pictures."""

import csv
import re
import shlex
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd
import xarray as xr
from dask.utils import format_bytes

from xtail.cli.files import open_saved
from xtail.cli.options import FLAGS, TABLES, Given
from xtail.cli.pictures import CHARTS, check_picture, draw
from xtail.cli.terminal import say
from xtail.engine.scheduling import progress_bar
from xtail.errors import XtailError, for_shell, warn
from xtail.io.stream import STREAMED, explaining_failure
from xtail.io.write import check_output, replacing, write_result
from xtail.record.time.dates import are_dates
from xtail.summaries.page import RESULT
from xtail.summaries.summary import summarise

_OPTIONS: tuple[str, ...] = ("output", "map", "plot")
_OTHER_FORMATS = (
    *(".csv", ".tsv", ".txt", ".xlsx", ".json", ".parquet", ".gz", ".zip"),
    *(".gpkg", ".shp", ".geojson", ".tif", ".tiff", ".grib", ".png", ".pdf", ".svg", ".jpg"),
)

ROWS = {
    "return_level": ("amount",),
    "return_period": ("return_period",),
    "joint_exceedance": ("probability", "site_amount"),
    "validate": ("observed",),
    "validate_series": ("score",),
    "areal": ("amount",),
    "compare": ("score",),
    "difference": ("chi",),
    "fit_local": ("eta",),
    "reference_field": ("flag",),
    "compound": ("flag",),
}
"""The results that are tables. There is a row for each value of these variables."""

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
# A spreadsheet reads 007 as 7, 1E5 as 100000 and 1-2 as a date, even in quotes.
_MISREAD = re.compile(r"(?!(0|[1-9]\d{0,14})$)\s*\d[\d\s.,:/%eE+-]*$")

_OF_THE_RECORD = (*TABLES, "var", "select", "deaccumulate", "coords", "mask", "region")
_MOST_FILES = 5


@dataclass(frozen=True)
class Outputs:
    path: Path | None
    pictures: Mapping[str, Path]
    """By the option that asked for each."""
    given: Given

    @classmethod
    def checked(cls, given: Given, function: str | None, read: list[str | Path]) -> Self:
        """Refuse before the work what would fail after it. With no `function`, -o is a picture."""
        paths = {name: given[name] for name in _OPTIONS if name in given}
        for number, (name, path) in enumerate(paths.items()):
            if name == "output" and function is not None:
                _check_format(path, is_table=function in ROWS)
            else:
                check_picture(path, FLAGS[name])
            for other in list(paths)[:number]:
                if path.resolve().is_relative_to(paths[other].resolve()):
                    lost = "the result" if other == "output" else "the map"
                    raise XtailError(
                        f"{FLAGS[name]} {path} would overwrite {lost}. Choose another path."
                    )
            check_output(path, read)
        return cls(paths.pop("output", None), paths, given)

    def deliver(self, result: xr.Dataset) -> None:
        with ExitStack() as stack:
            saved = None
            if self.path is not None and _is_csv(self.path):
                write_table(result, self.path)
            elif (saved := self.path) is not None:
                self._write(result, saved)
                if any(values.chunks for values in result.variables.values()):
                    # Lazy values would be computed again.
                    result = stack.enter_context(open_saved(saved))
            say(summary_text(result, saved, self.given, warnings=False))
            if self.path or self.pictures:
                say("")
            if self.path is not None:
                say(f"Wrote {self.path}")
            for name, path in self.pictures.items():
                draw([result], path, "map" if name == "map" else CHARTS.get(result.xtail_kind))
                say(f"Wrote {path}")

    def _write(self, result: xr.Dataset, path: Path) -> None:
        along = next((dim for dim in STREAMED if dim in result.dims), None)
        if along is None:
            write_result(result, path)
            return
        rows = "time steps" if along == "time" else f"{along}s"
        say(f"Writing {result.sizes[along]:,} {rows} ({format_bytes(result.nbytes)})...\n")
        progress = self.given.get("progress")
        with progress_bar(result.sizes[along], rows.capitalize(), progress) as bar:
            write_result(result, path, on_rows=bar.update)


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _check_format(path: Path, is_table: bool) -> None:
    if path.suffix.lower() in _OTHER_FORMATS and not (is_table and _is_csv(path)):
        formats, endings = "NetCDF or Zarr", ".nc or .zarr"
        if is_table:
            formats, endings = "NetCDF, Zarr or CSV", ".nc, .zarr or .csv"
        raise XtailError(
            f"Here -o writes {formats}, and {path} names another format. End it in {endings}."
        )


def as_table(result: xr.Dataset) -> pd.DataFrame:
    """Labels and names first, then the numbers; last, those that hold for every row."""
    leading = [result[name] for name in ROWS[result.attrs["xtail_kind"]] if name in result]
    dims = list(dict.fromkeys(dim for values in leading for dim in values.dims))
    result = result.drop_dims(set(result.dims) - set(dims))
    # A grid mapping is no column.
    result = result.drop_vars(
        [name for name in result.variables if "crs_wkt" in result[name].attrs]
    )
    labels = [name for name in result.coords if name not in dims]
    values = sorted(
        result.data_vars,
        key=lambda name: (result[name].dtype.kind in "biuf", not result[name].ndim),
    )
    if not dims:
        return result.expand_dims("row").to_dataframe().reset_index(drop=True)[[*labels, *values]]
    return result.to_dataframe(dim_order=dims).reset_index()[[*dims, *labels, *values]]


def write_table(result: xr.Dataset, path: Path) -> None:
    table = as_table(result)
    texts = dict.fromkeys(map(str, table.columns))
    for column in table.select_dtypes(exclude=["number", "bool"]):
        names = table[column].map(_as_text, na_action="ignore")
        if not are_dates(table[column].to_numpy()):
            texts |= dict.fromkeys(names.dropna().unique())
        table[column] = names.map(_guarded, na_action="ignore")
    with replacing(path) as draft, explaining_failure(path):
        # Without a byte-order mark, Excel garbles accents.
        table.rename(columns=lambda name: _guarded(str(name))).to_csv(
            draft, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8-sig"
        )
    if formulas := _some(filter(_FORMULA.match, texts)):
        warn(
            f"A spreadsheet would run names such as {formulas} as formulas, so in {path} each has "
            "an apostrophe before it. NetCDF output keeps them as they are."
        )
    if numbers := _some(filter(_MISREAD.match, texts)):
        warn(
            f"Names such as {numbers} are written as they are in {path}, but a spreadsheet may "
            "turn them into numbers or dates. Import their column as text."
        )


def _as_text(value: object) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _some(texts: Iterable[str]) -> str:
    return ", ".join(map(repr, list(texts)[:3]))


def summary_text(result: xr.Dataset, saved: Path | None, given: Given, warnings: bool) -> str:
    """Next steps need the file `saved`. They read the rain as the command `given` did."""
    page, record = summarise(result, for_shell), _record(given)
    steps = [
        replace(step, shell=step.shell.replace("RAIN", record))
        for step in page.steps
        if step.shell and saved
    ]
    return replace(page, warnings=page.warnings if warnings else [], steps=steps).text(file=saved)


def _record(given: Given) -> str:
    """The words that name the rain, or else the summary's own stand-in for them."""
    words = list(given.get("inputs", ()))
    if not 0 < len(words) <= _MOST_FILES:
        return "RAIN"
    for name in _OF_THE_RECORD:
        values = given.get(name, [])
        for value in values if isinstance(values, list) else [values]:
            words += [FLAGS[name]] if value is True else [FLAGS[name], str(value)]
    return "RAIN" if RESULT in shlex.join(words) else shlex.join(words)
