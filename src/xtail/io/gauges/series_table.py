"""A table of times with other series than rain, such as the yearly warming or a river's flow."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xtail.base.arrays import Array
from xtail.errors import XtailError
from xtail.io.gauges.dates import read_times, time_columns
from xtail.io.gauges.numbers import Notation
from xtail.io.gauges.parts import read_parts
from xtail.io.gauges.sheets import dated_rows
from xtail.io.gauges.table import Column
from xtail.io.gauges.text import read_table
from xtail.io.gauges.zones import in_one_zone


@dataclass(frozen=True, eq=False)
class SeriesTable:
    times: Array
    """Dates, or plain numbers, which are taken for years."""
    columns: list[Column]
    """Those of numbers."""
    separator: str

    @classmethod
    def read(cls, path: Path) -> Self:
        """Of a workbook, the first sheet."""
        part = read_parts(path, None)[0]
        table = part.content
        table = read_table(table, part.origin) if isinstance(table, str) else table
        places = [table.columns.index(column) for column in time_columns(table)]
        table = table.take(dated_rows(table, table.columns[places[0]]))
        timing = [table.columns[place] for place in places]
        times, zones = read_times(timing, None)
        times = in_one_zone(times, [zones], np.zeros(len(times), np.int64))
        if (again := pd.Index(times).duplicated()).any():
            raise XtailError(f"Line {timing[0].lines[again][0]} of {path} repeats an earlier time.")
        others = [one for one in table.columns if one.heading and one not in timing]
        return cls(times, list(filter(Notation().is_numeric, others)), table.separator)

    def series(self, column: Column) -> xr.DataArray:
        (values,) = Notation().amounts([column], self.separator)
        dim = "time" if self.times.dtype.kind == "M" else "year"
        return xr.DataArray(values, {dim: self.times}, name=column.heading).sortby(dim)
