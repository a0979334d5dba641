"""A second series on the command line: a variable of the input, or a file of its own."""

from pathlib import Path

import pandas as pd
import xarray as xr

from xtail.cli import files
from xtail.errors import XtailError
from xtail.options import suggestion

_TABLES = (".csv", ".tsv", ".txt")
_ARRAYS = (".nc", ".nc4", ".zarr")
_PERIODS = ("year", "month")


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


def _from_table(path: Path, column: str | None, flag: str) -> xr.DataArray:
    """Its first column holds years or ISO dates. A column of months may follow the years."""
    try:
        table = pd.read_csv(
            path,
            sep=None,
            engine="python",
            comment="#",
            encoding="utf-8-sig",
            skipinitialspace=True,
        )
    except FileNotFoundError:
        raise XtailError(f"{flag} {path} does not exist.") from None
    except Exception as error:  # pandas and csv raise errors of many kinds on free text.
        raise XtailError(f"{flag} {path} cannot be read as a table ({error}).") from None
    headings = [str(name) for name in table.columns]
    n_keys = 2 if tuple(name.lower() for name in headings[:2]) == _PERIODS else 1
    names = headings[n_keys:]
    if column is None and len(names) == 1:
        column = names[0]
    if column not in names:
        raise XtailError(
            f"After its times, {path} has the columns: {', '.join(names) or 'none'}."
            f"{suggestion(column or '', names)} It needs a line of headings, years or dates in the "
            f"first column, and values in another, named as in {flag} {path}:NAME."
        )
    keys = table.iloc[:, :n_keys]
    try:
        values = pd.to_numeric(table[column])
        if all(pd.api.types.is_numeric_dtype(dtype) for dtype in keys.dtypes):
            index = pd.MultiIndex.from_frame(keys, names=_PERIODS[:n_keys])
        else:
            dates = pd.to_datetime(keys.iloc[:, 0], format="ISO8601")
            index = pd.MultiIndex.from_arrays([dates], names=["time"])
        return xr.DataArray.from_series(values.set_axis(index))
    except (ValueError, TypeError) as error:
        raise XtailError(
            f"{flag} {path} needs each year or date once, written as 1961 or 1961-06-30, with a "
            f"number beside it ({str(error).splitlines()[0]})."
        ) from None
