"""One wide or long table as readings, each with its time and its station."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xtail.core.arrays import Array
from xtail.errors import XtailError
from xtail.inputs.rules import words
from xtail.inputs.source import listing
from xtail.inputs.tables import headings
from xtail.inputs.tables.dates import is_like_a_date, read_times, time_columns
from xtail.inputs.tables.headings import meaning
from xtail.inputs.tables.numbers import Notation
from xtail.inputs.tables.one_gauge import is_titled, listed_in, stated_above, with_station
from xtail.inputs.tables.positions import position_columns, read_positions
from xtail.inputs.tables.quality import Screening, is_about_values, marks_by_station
from xtail.inputs.tables.stations import StationList
from xtail.inputs.tables.table import Column, Table, table_of_frame
from xtail.inputs.tables.zones import written_zones

_DIMS = ("row", "column")
_ABOUT_TIME = words("date time year month day day_of_year hour minute zone")
_TOTALS = r"(?i)total|sum|somm|mean|average|mittel|moyenne|gesamt"
_DEPTHS = words("mm cm in inch inches mm/d mm/day mm/h 0.1mm") | {"0.1 mm"}


@dataclass(frozen=True, eq=False)
class Sheet:
    """Values on (row, column): a column for each station if `is_wide`, and else a single one."""

    times: Array
    zones: Column
    variables: dict[str, xr.Variable]
    is_wide: bool
    stations: Column
    """A cell for each column if `is_wide`, and else for each row; so have the fields below."""
    positions: dict[str, xr.Variable]
    names: Column | None = None
    numbers: Column | None = None
    """Ids that tell apart the stations that share a name."""

    @property
    def origin(self) -> str:
        return self.zones.origin


@dataclass(frozen=True, eq=False)
class Reader:
    """What all tables of one record are read with."""

    listed: StationList | None
    date_format: str | None
    notation: Notation
    screening: Screening

    def sheet(self, table: Table, names: Sequence[str]) -> Sheet:
        """`names` are those of the file, for a table that does not name its only station."""
        table = upright(table)
        timing = time_columns(table)
        if is_like_a_date(timing[0].heading):
            raise XtailError(
                f"{table.origin} has no row of headings. Add one, with 'date' and the stations' "
                "ids."
            )
        dated = dated_rows(table, timing[0])
        above = table.take(np.arange(np.argmax(dated)))
        places = [table.columns.index(column) for column in timing]
        table = table if dated.all() else table.take(dated)
        timing = [table.columns[place] for place in places]
        times, in_stamps = read_times(timing, self.date_format)
        rest = [one for one in table.columns if one not in timing and not _is_filler(one, table)]
        known = self.listed.among([one.heading for one in rest]) if self.listed else set()
        zone = next(
            (
                one
                for one in (*rest, *stated_above(table))
                if meaning(one.heading) == "zone" and one.heading not in known
            ),
            None,
        )
        zones = written_zones(table, timing, in_stamps, zone)
        rest = [
            one for one in rest if one.heading in known or meaning(one.heading) not in _ABOUT_TIME
        ]
        is_wide = len(known) > len(rest) / 2
        ids = None if is_wide else self._id_column(table, rest, times)
        if ids is None and not known and self._is_one_gauge(table, rest, names):
            table = with_station(table, names, self.listed)
            ids = table.columns[0]
        elif ids is None and not is_wide and (found := position_columns(table)):
            first, second = (column.cells for column in found.values())
            ids = Column.of("station", first + " " + second, timing[0].lines, table.origin)
        if ids is not None:
            return self._long(table, times, zones, ids, [one for one in rest if one is not ids])
        marks = {of: one for of, one in marks_by_station(rest).items() if one.heading not in known}
        rest = [one for one in rest if one not in marks.values()]
        rest = [one for one in rest if one.heading in known or self.notation.is_numeric(one)]
        sheet = self._wide(table, times, zones, rest, _rows_as_table(above, places[0], rest))
        rows = np.zeros(len(times), dtype=np.int64), times
        for column, values in zip(rest, sheet.variables["pr"].values.T, strict=True):
            if column in marks:
                self.screening.screen(values, column, [marks[column]], rows, self.notation)
        return sheet

    def _id_column(self, table: Table, rest: list[Column], times: Array) -> Column | None:
        """The column that names each row's station, which makes a table long."""
        named = [one for kind in ("id", "name") for one in rest if meaning(one.heading) == kind]
        repeats = len(np.unique(times)) <= len(times) / 1.5
        if (listed := self.listed) and rest and (named or repeats):
            return max(
                named or rest, key=lambda one: len(listed.among(list(one.texts))) / len(one.texts)
            )
        # A column headed "id" may only number the rows.
        return next((one for one in named if len(one.texts) < len(times)), next(iter(named), None))

    def _is_one_gauge(self, table: Table, rest: list[Column], names: Sequence[str]) -> bool:
        """Whether the columns of a table without ids are one gauge's variables, not stations."""
        stated = {meaning(column.heading) for column in stated_above(table)}
        if places := position_columns(table):
            is_named = stated & {"id", "name"} or self.listed
            return bool(is_named) and all(len(one.texts) == 1 for one in places.values())
        numeric = [
            one
            for one in rest
            if self.notation.is_numeric(one) and not is_about_values(one.heading)
        ]
        if any(headings.is_precipitation(one.heading) for one in rest):
            return bool(stated or self.listed)
        if len(numeric) != 1:
            return False
        if stated or self.listed is None:
            return bool(stated)
        return is_titled(table) or bool(listed_in(names, self.listed, table.origin))

    def _wide(
        self, table: Table, times: Array, zones: Column, columns: list[Column], about: Table
    ) -> Sheet:
        ids = [column.heading for column in columns]
        if not ids:
            raise XtailError(f"{table.origin} has no column of numbers. Give each station one.")
        if twice := [one for one, count in Counter(ids).items() if count > 1]:
            raise XtailError(f"{table.origin} has several columns for {listing(twice)}. Keep one.")
        values = np.column_stack(self.notation.amounts(columns, table.separator))
        rows = ({text.strip("()[]") for text in row.texts} for row in about.columns)
        attrs = next(({"units": min(row)} for row in rows if len(row) == 1 and row <= _DEPTHS), {})
        order = np.arange(len(ids))
        stations = Column("station", np.array(ids, dtype=object), order, order, table.origin)
        variables = {"pr": xr.Variable(_DIMS, values, attrs)}
        return Sheet(times, zones, variables, True, stations, read_positions(about, self.notation))

    def _long(
        self, table: Table, times: Array, zones: Column, ids: Column, columns: list[Column]
    ) -> Sheet:
        if "" in ids.texts:
            raise XtailError(
                f"The station is missing: {ids.place('')}. Give every row its station."
            )
        others = [one for one in columns if meaning(one.heading) == "id" and "" not in one.texts]
        numbers = next(
            (
                one
                for one in others
                if headings.is_number_of_station(one.heading) and len(one.texts) <= len(times) / 2
            ),
            None,
        )
        numbers = None if headings.is_number_of_station(ids.heading) else numbers
        variables = {}
        for column in table.columns[-1:] if table.attrs else self._amounts(table, columns):
            (values,) = self.notation.amounts([column], table.separator)
            rows = (numbers or ids).codes, times
            self.screening.screen(values, column, columns, rows, self.notation)
            attrs = {"units": unit} if (unit := headings.unit(column.heading)) else {}
            name = headings.BRACKETS.sub("", column.heading).strip() or column.heading
            variable = xr.Variable(_DIMS, values[:, None], attrs | dict(table.attrs))
            variables[column.heading if name in variables else name] = variable
        names = next((one for one in table.all("name") if one is not ids), None)
        positions = {} if self.listed else read_positions(table, self.notation)
        return Sheet(times, zones, variables, False, ids, positions, names, numbers)

    def _amounts(self, table: Table, columns: list[Column]) -> list[Column]:
        """The precipitation where a heading says so, else every column of numbers."""
        free = [column for column in columns if meaning(column.heading) is None]
        free = [column for column in free if not is_about_values(column.heading)] or free
        wanted = [column for column in free if headings.is_precipitation(column.heading)]
        numeric = [column for column in wanted or free if self.notation.is_numeric(column)]
        if not (found := numeric or wanted[:1]):
            raise XtailError(
                f"{table.origin} has no column of amounts among "
                f"{listing(column.heading for column in table.columns)}. Head it 'precipitation'."
            )
        return found


def upright(table: Table) -> Table:
    """A table with a row for each time, turned if it has a row for each station."""
    if sum(is_like_a_date(column.heading) for column in table.columns) <= len(table.columns) / 2:
        return table
    ids = table.first("id") or table.first("name") or table.columns[0]
    kept = [*position_columns(table).values()]
    kept += [column for column in table.columns if is_like_a_date(column.heading)]
    frame = pd.DataFrame([column.cells for column in kept], columns=ids.cells)
    frame.insert(0, "date", [column.heading for column in kept], allow_duplicates=True)
    turned = table_of_frame(frame, f"{table.origin} (transposed)")
    return replace(turned, separator=table.separator)


def dated_rows(table: Table, date: Column) -> Array:
    """The rows of the record, without the units above it and the totals and notes around it."""
    filled = table.filled()
    alone = (filled == 1) & ~date.matches(r"^[\d\s:./-]+$")
    totals = date.matches(_TOTALS)
    dated = date.matches(r"\d") & ~alone & ~totals
    if not dated.any():
        raise XtailError(f"{table.origin} has headings, and no dated rows under them.")
    first, last = np.flatnonzero(dated)[[0, -1]]
    lost = ~dated & (filled > 1) & ~totals
    lost[:first] = lost[last + 1 :] = False
    if lost.any():
        raise XtailError(
            f"Line {date.lines[lost][0]} of {table.origin} has values, and "
            f"{date.cells[lost][0]!r} for a date. Give every row its date."
        )
    return np.asarray(dated)


def _is_filler(column: Column, table: Table) -> bool:
    """An empty column without a heading, or the row numbers that pandas and R write first."""
    if column.heading and not column.heading.startswith("Unnamed: "):
        return False
    if column is table.columns[0] or not any(column.texts):
        return True
    raise XtailError(f"The column of {column.place(max(column.texts))} has no heading. Add one.")


def _rows_as_table(above: Table, labels_at: int, stations: list[Column]) -> Table:
    """The rows between headings and record, such as "lon" and "lat", as columns."""
    cells = {column.heading: column.cells for column in above.columns}
    frame = pd.DataFrame(
        [cells[station.heading] for station in stations], columns=above.columns[labels_at].cells
    )
    return table_of_frame(frame, above.origin)
