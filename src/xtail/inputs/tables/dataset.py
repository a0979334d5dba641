"""Wide and long station tables, as one Dataset on (time, station)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.core.arrays import Array
from xtail.errors import XtailError
from xtail.inputs.source import listing
from xtail.inputs.tables import headings
from xtail.inputs.tables.dates import is_like_a_date, read_times, time_columns
from xtail.inputs.tables.headings import meaning
from xtail.inputs.tables.numbers import Notation
from xtail.inputs.tables.stations import (
    listed_among,
    match_stations,
    one_per_station,
    position_columns,
    read_positions,
    station_table,
)
from xtail.inputs.tables.text import Column, Table, read_table, table_of_frame
from xtail.inputs.time.dates import spelt
from xtail.inputs.time.step_checks import check_same_time_step

_DIMS = ("time", "station")
_ABOUT_TIME = ("date", "time", "year", "month", "day", "hour", "minute")
_TOTALS = r"(?i)total|sum|somm|mean|average|mittel|moyenne|gesamt"


@dataclass(frozen=True, eq=False)
class _Sheet:
    """One file's variables on (time, station), and which of those cells it speaks of."""

    origin: str
    times: Array
    ids: list[str]
    variables: dict[str, xr.Variable]
    covered: Array
    positions: dict[str, xr.Variable]


def open_tables(
    paths: Sequence[Path],
    stations: Any,
    date_format: str | None,
    notation: Notation,
    encoding: str | None,
) -> xr.Dataset:
    listed = None if stations is None else station_table(stations, encoding)
    sheets = [
        _read_sheet(read_table(path, encoding), listed, date_format, notation) for path in paths
    ]
    times, ids, variables = _merge(sheets)
    if listed is not None:
        match = match_stations(listed, ids, notation)
        labels, coords = match.ids, match.coords
    else:
        labels, coords = np.array(ids, dtype=str), _positions_in_sheets(sheets, ids)
    station = xr.Variable("station", labels, {"cf_role": "timeseries_id"})
    coordinates = {"time": times, "station": station, **coords}
    return xr.Dataset(variables, coordinates, {"featureType": "timeSeries"})


def _read_sheet(
    table: Table, listed: Table | None, date_format: str | None, notation: Notation
) -> _Sheet:
    if sum(is_like_a_date(column.heading) for column in table.columns) > len(table.columns) / 2:
        table = _turned(table)
    timing = time_columns(table)
    if is_like_a_date(timing[0].heading):
        raise XtailError(
            f"{table.origin} has no row of headings. Add one, with 'date' and the stations' ids."
        )
    dated = _dated_rows(table, timing[0])
    above = table.take(np.arange(np.argmax(dated)))
    positions = [table.columns.index(column) for column in timing]
    table = table if dated.all() else table.take(dated)
    timing = [table.columns[position] for position in positions]
    times = read_times(timing, date_format)
    rest = [one for one in table.columns if one not in timing and not _is_filler(one, table)]
    names = [column.heading for column in rest]
    known = set() if listed is None else listed_among(listed, names)
    rest = [one for one in rest if one.heading in known or meaning(one.heading) not in _ABOUT_TIME]
    ids = None if len(known) > len(rest) / 2 else _id_column(table, rest, times, listed)
    if ids is None:
        rest = [one for one in rest if one.heading in known or notation.is_numeric(one)]
        return _wide(table, times, rest, notation, _rows_as_table(above, positions[0], rest))
    return _long(table, times, ids, [column for column in rest if column is not ids], notation)


def _turned(table: Table) -> Table:
    """A table with a row for each station and a column for each time, the other way round."""
    ids = table.first("id") or table.first("name") or table.columns[0]
    kept = [*position_columns(table).values()]
    kept += [column for column in table.columns if is_like_a_date(column.heading)]
    frame = pd.DataFrame([column.cells for column in kept], columns=ids.cells)
    frame.insert(0, "date", [column.heading for column in kept], allow_duplicates=True)
    turned = table_of_frame(frame, f"{table.origin} (transposed)")
    return Table(turned.origin, turned.columns, table.separator)


def _dated_rows(table: Table, date: Column) -> Array:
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


def _id_column(
    table: Table, rest: list[Column], times: Array, listed: Table | None
) -> Column | None:
    """The column that names each row's station, which makes a table long."""
    named = [one for kind in ("id", "name") for one in rest if meaning(one.heading) == kind]
    repeats = len(np.unique(times)) <= len(times) / 1.5
    if listed is not None and (named or repeats):
        return max(
            named or rest,
            key=lambda one: len(listed_among(listed, list(one.texts))) / len(one.texts),
        )
    if named:
        # A column headed "id" may only number the rows.
        return next((one for one in named if len(one.texts) < len(times)), named[0])
    if places := position_columns(table):
        first, second = (column.cells for column in places.values())
        return Column.of("station", first + " " + second, table.columns[0].lines, table.origin)
    return None


def _rows_as_table(above: Table, labels_at: int, stations: list[Column]) -> Table:
    """The rows between headings and record, such as "lon" and "lat", as columns."""
    cells = {column.heading: column.cells for column in above.columns}
    frame = pd.DataFrame(
        [cells[station.heading] for station in stations], columns=above.columns[labels_at].cells
    )
    return table_of_frame(frame, above.origin)


def _wide(
    table: Table, times: Array, columns: list[Column], notation: Notation, about: Table
) -> _Sheet:
    ids = [column.heading for column in columns]
    if not ids:
        raise XtailError(f"{table.origin} has no column of numbers. Give each station one.")
    if twice := [one for one, count in Counter(ids).items() if count > 1]:
        raise XtailError(f"{table.origin} has several columns for {listing(twice)}. Keep one.")
    _refuse_repeats(table, times, pd.Index(times).duplicated(), "")
    values = np.column_stack(notation.amounts(columns, table.separator))
    positions = read_positions(about, notation)
    variables = {"pr": xr.Variable(_DIMS, values)}
    return _Sheet(table.origin, times, ids, variables, ~np.isnan(values), positions)


def _long(
    table: Table, times: Array, ids: Column, columns: list[Column], notation: Notation
) -> _Sheet:
    if "" in ids.texts:
        raise XtailError(f"The station is missing: {ids.place('')}. Give every row its station.")
    axis, steps = np.unique(times, return_inverse=True)
    repeated = pd.Index(steps * len(ids.texts) + ids.codes).duplicated()
    _refuse_repeats(table, times, repeated, f" for {ids.texts[ids.codes[repeated.argmax()]]!r}")
    covered = np.zeros((len(axis), len(ids.texts)), dtype=bool)
    covered[steps, ids.codes] = True
    variables = {}
    for column in _value_columns(table, columns, notation):
        values = np.full(covered.shape, np.nan)
        values[steps, ids.codes] = notation.amounts([column], table.separator)[0]
        attrs = {"units": unit} if (unit := headings.unit(column.heading)) else {}
        name = headings.BRACKETS.sub("", column.heading).strip() or column.heading
        variables[column.heading if name in variables else name] = xr.Variable(_DIMS, values, attrs)
    names = list(ids.texts)
    positions = one_per_station(read_positions(table, notation), ids.codes, names, table.origin)
    return _Sheet(table.origin, axis, names, variables, covered, positions)


def _value_columns(table: Table, columns: list[Column], notation: Notation) -> list[Column]:
    """The precipitation where a heading says so, else every column of numbers."""
    free = [column for column in columns if meaning(column.heading) is None]
    wanted = [column for column in free if headings.is_precipitation(column.heading)]
    numeric = [column for column in wanted or free if notation.is_numeric(column)]
    if not (found := numeric or wanted[:1]):
        raise XtailError(
            f"{table.origin} has no column of amounts among "
            f"{listing(column.heading for column in table.columns)}. Head it 'precipitation'."
        )
    return found


def _refuse_repeats(table: Table, times: Array, repeated: Array, whose: str) -> None:
    if repeated.any():
        raise XtailError(
            f"{table.origin} holds the same time more than once, first{whose} on line "
            f"{table.columns[0].lines[repeated][0]}: "
            f"{listing(spelt(pd.unique(times[repeated])), 5)}. "
            "Keep one row for each station and time; in a long table, head the stations' "
            "column 'station'."
        )


def _merge(sheets: list[_Sheet]) -> tuple[Array, list[str], dict[str, xr.Variable]]:
    """Files that hold other times, other stations or both, as one sorted record."""
    first = sheets[0]
    contents = [
        ({name: one.attrs for name, one in sheet.variables.items()}, sheet.times.dtype.kind == "M")
        for sheet in sheets
    ]
    for sheet, content in zip(sheets, contents, strict=True):
        if content != contents[0]:
            raise XtailError(
                f"{first.origin} and {sheet.origin} differ in their variables, units or kind of "
                "time, so they are not parts of one record. Give them the same headings."
            )
    alike: dict[frozenset[str], list[tuple[str, Array]]] = {}
    for sheet in sheets:
        alike.setdefault(frozenset(sheet.ids), []).append((sheet.origin, sheet.times))
    for parts in alike.values():
        check_same_time_step(parts)
    times = np.unique(np.concatenate([sheet.times for sheet in sheets]))
    ids = pd.Index(list(dict.fromkeys(one for sheet in sheets for one in sheet.ids)))
    taken = np.zeros((len(times), len(ids)), dtype=bool)
    merged = {name: np.full(taken.shape, np.nan) for name in first.variables}
    for sheet in sheets:
        block = np.ix_(np.searchsorted(times, sheet.times), ids.get_indexer(sheet.ids))
        if (again := (taken[block] & sheet.covered).any(axis=1)).any():
            raise XtailError(
                f"{sheet.origin} repeats times that another file holds for the same station: "
                f"{listing(spelt(sheet.times[again]), 5)}. Keep one of each."
            )
        taken[block] |= sheet.covered
        for name, values in merged.items():
            values[block] = np.where(sheet.covered, sheet.variables[name].values, values[block])
    variables = {
        name: xr.Variable(_DIMS, values, first.variables[name].attrs)
        for name, values in merged.items()
    }
    return times, list(ids), variables


def _positions_in_sheets(sheets: list[_Sheet], ids: list[str]) -> dict[str, xr.Variable]:
    for sheet in sheets:
        if not sheet.positions or sheet.positions.keys() != sheets[0].positions.keys():
            raise XtailError(
                f"{sheet.origin} does not say where its stations are. Pass stations= (--stations "
                "on the command line), a table of their ids, longitudes and latitudes."
            )
    owners = pd.Index(ids).get_indexer([one for sheet in sheets for one in sheet.ids])
    positions = {
        name: xr.Variable.concat([sheet.positions[name] for sheet in sheets], "station")
        for name in sheets[0].positions
    }
    return one_per_station(positions, owners, ids, "The set of files")
