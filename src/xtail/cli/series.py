"""A second series on the command line: a variable of the input, or a file of its own."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from xtail.cli import files
from xtail.errors import XtailError
from xtail.io.gauges.series_table import SeriesTable
from xtail.options import suggestion

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx")
_ARRAYS = (".nc", ".nc4", ".zarr")


def name_or_series(text: str, flag: str) -> str | xr.DataArray:
    """NAME as it is, or the series in FILE or FILE:NAME."""
    path, column = files.split_part(text)
    if path.suffix.lower() in _TABLES:
        return _from_table(path, column, flag)
    if path.suffix.lower() in _ARRAYS or (path.suffix and path.exists()):
        return files.variable(text, flag)
    return text


def negated(data: xr.Dataset, series: str | xr.DataArray) -> str | xr.DataArray:
    """With its low values on top. A name that is unknown is left for the call to refuse."""
    if isinstance(series, str):
        if series not in data.variables:
            return series
        series = data[series]
    if series.dtype.kind not in "iuf":
        return series
    # Turned over, a code such as -9999 is still one, but the valid range no longer holds.
    kept = ("units", "standard_name", "long_name", "grid_mapping")
    low = -(series if series.dtype.kind == "f" else series.astype(float))
    low.attrs = {key: value for key, value in series.attrs.items() if key in kept}
    return low.rename(f"low {series.name}")


def _from_table(path: Path, name: str | None, flag: str) -> xr.DataArray:
    with _without_table_options(flag):
        table = SeriesTable.read(path)
    found = [one for one in table.columns if name is None or one.heading.lower() == name.lower()]
    if not (names := [one.heading for one in table.columns]):
        raise XtailError(f"{flag} {path} has no numbers beside its times. Add a column of them.")
    if len(found) != 1:
        raise XtailError(
            f"Beside its times, {path} has the columns: {', '.join(names)}."
            f"{suggestion(name or '', names)} Name one, as in {flag} {path}:NAME."
        )
    with _without_table_options(flag):
        return table.series(found[0])


@contextmanager
def _without_table_options(flag: str) -> Iterator[None]:
    """The reader's cures name options that hold for the rain's tables alone."""
    try:
        yield
    except XtailError as error:
        cause = re.split(r"(?<=\.) (?=[A-Z])", str(error))[0]
        raise XtailError(
            f"{cause} {flag} reads a table in UTF-8 with a column headed 'year' or 'date'. Write "
            "each time once, as 1961 or 1961-06-30, and a number such as 0.25 beside it."
        ) from None
