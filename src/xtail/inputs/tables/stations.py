"""A table of stations, and the matching of a record's ids to it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.core.arrays import Array, Integers
from xtail.errors import XtailError
from xtail.inputs.files.opening import find_files
from xtail.inputs.source import listing
from xtail.inputs.tables.headings import meaning, unit
from xtail.inputs.tables.numbers import Notation
from xtail.inputs.tables.text import Column, Table, read_table, table_of_frame

_DEGREES = {"lon": "degrees_east", "lat": "degrees_north"}
_PLACES = ("lon", "lat", "x", "y", "elevation")


def station_table(stations: Any, encoding: str | None) -> Table:
    """A path, a DataFrame or a GeoDataFrame of points, as a table."""
    if not isinstance(stations, pd.DataFrame):
        path, *more = find_files(stations)
        if more:
            raise XtailError(f"stations= names {len(more) + 1} files. Pass one table.")
        return read_table(path, encoding)
    frame = stations
    if hasattr(frame, "crs"):
        if not (frame.geom_type.dropna() == "Point").all():
            raise XtailError("stations= has shapes other than points. Pass their centroids.")
        points = frame.geometry.to_crs(4326) if frame.crs else frame.geometry
        names = ("lon", "lat") if frame.crs else ("x", "y")
        replaced = [name for name in frame if meaning(str(name)) in names]
        frame = pd.DataFrame(frame.drop(columns=[points.name, *replaced]))
        frame = frame.assign(**{names[0]: points.x, names[1]: points.y})
    indexed = not isinstance(frame.index, pd.RangeIndex) and frame.index.name not in frame
    return table_of_frame(frame.reset_index() if indexed else frame, "stations=")


def position_columns(table: Table) -> dict[str, Column]:
    """Longitude and latitude, else x and y, else nothing."""
    for names in (("lon", "lat"), ("x", "y")):
        found = [table.all(name) for name in names]
        if not all(found):
            continue
        for name, columns in zip(names, found, strict=True):
            if any((one.cells != columns[0].cells).any() for one in columns[1:]):
                raise XtailError(
                    f"{table.origin} has several columns that could be {name}: "
                    f"{listing(one.heading for one in columns)}. Keep one."
                )
        return {name: columns[0] for name, columns in zip(names, found, strict=True)}
    return {}


def read_positions(table: Table, notation: Notation) -> dict[str, xr.Variable]:
    """The position in each row."""
    columns = position_columns(table)
    if "x" in columns:
        values = notation.amounts(list(columns.values()), table.separator, fills=[-9999])
        units = [unit(column.heading) for column in columns.values()]
    else:
        values = [notation.angles(column) for column in columns.values()]
        units = list(_DEGREES.values())
        for one, column in zip(values, columns.values(), strict=True):
            if _counts_backward(column.heading) and not (one < 0).any():
                one *= -1
    return {
        name: xr.Variable("station", one, {"units": text} if text else {})
        for name, one, text in zip(columns, values, units, strict=False)
    }


def _counts_backward(heading: str) -> bool:
    """Whether degrees run westward or southward, as under "longitude (°W)" or "lat (deg S)"."""
    words = set(re.findall(r"[a-z]+", re.sub(r"º|deg(rees?)?", " ", unit(heading).lower())))
    words -= {"decimal", "dd", "positive", "is"}
    return len(words) == 1 and words <= {"w", "west", "westward", "s", "south", "southward"}


@dataclass(frozen=True, eq=False)
class Match:
    ids: Array
    coords: dict[str, xr.Variable]


def _key_columns(table: Table, ids: Sequence[str]) -> list[Column]:
    """The columns with the best claim to list `ids`: by their heading, then by their cells."""
    wanted, exact = set(map(_loose, ids)), set(ids)

    def claim(column: Column) -> tuple[int, ...]:
        listed = len(wanted.intersection(map(_loose, column.texts)))
        headed = meaning(column.heading) == "id"
        spelt_alike = len(exact.intersection(column.texts))
        return headed and 2 * listed > len(ids), listed, headed, spelt_alike, column.heading != ""

    columns = [one for one in table.columns if meaning(one.heading) not in _PLACES]
    claims = {column: claim(column) for column in columns or table.columns}
    return [column for column in claims if claims[column] == max(claims.values())]


def listed_among(table: Table, ids: Sequence[str]) -> set[str]:
    listed = set(map(_loose, _key_columns(table, ids)[0].texts))
    return {one for one in ids if _loose(one) in listed}


def _loose(text: str) -> str:
    """An id without what spreadsheets and R do to it: case, zeros, punctuation, a leading X."""
    text = unicodedata.normalize("NFKC", text).casefold()
    number = re.fullmatch(r"x?0*(\d+)([.,]0+)?", text)
    return number[1] if number else re.sub(r"[\W_]+", " ", text)


def match_stations(table: Table, ids: Sequence[str], notation: Notation) -> Match:
    """The positions and names of `ids`, from a table that lists them in any order."""
    if not position_columns(table):
        raise XtailError(
            f"{table.origin} has no columns of positions; its headings are "
            f"{listing(one.heading for one in table.columns)}. Head them 'lon' and 'lat', or 'x' "
            "and 'y' on a plane."
        )
    key, *rivals = _key_columns(table, ids)
    owners, rows = _rows(key, ids)
    for rival in rivals:
        if not np.array_equal(_rows(rival, ids)[1], rows):
            raise XtailError(
                f"In {table.origin} both {key.heading!r} and {rival.heading!r} could hold the "
                "stations' ids, and they disagree. Keep one of the two columns."
            )
    used = table.take(rows)
    positions = read_positions(used, notation)
    coords = one_per_station(positions, owners, ids, table.origin)
    first = np.unique(owners, return_index=True)[1]
    if (name := used.first("name")) and name.heading != key.heading:
        coords["station_name"] = xr.Variable("station", name.cells[first].astype(str))
    # Whichever table kept an id's leading zeros has its true spelling.
    spellings = [
        listed
        if listed.isdigit() and not (in_data.isdigit() and len(in_data) > len(listed))
        else in_data
        for in_data, listed in zip(ids, key.cells[rows[first]], strict=True)
    ]
    return Match(np.array(spellings, dtype=str), coords)


def _rows(key: Column, ids: Sequence[str]) -> tuple[Integers, Integers]:
    """Pairs of an id's position and a row that lists it."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    taken = set(ids)
    for row, text in enumerate(key.cells):
        exact.setdefault(text, []).append(row)
        if text not in taken:
            loose.setdefault(_loose(text), []).append(row)
    found = [exact.get(one) or loose.pop(_loose(one), []) for one in ids]
    if absent := [one for one, rows in zip(ids, found, strict=True) if not rows]:
        raise XtailError(
            f"{len(absent):,} of the {len(ids):,} stations are not listed in {key.origin}: "
            f"{listing(absent)}. Its column {key.heading!r} holds {listing(key.texts, 3)}. Add "
            "them there, or take them out of the record."
        )
    return np.repeat(np.arange(len(ids)), list(map(len, found))), np.concatenate(found)


def one_per_station(
    positions: dict[str, xr.Variable], owners: Array, ids: Sequence[str], origin: str
) -> dict[str, xr.Variable]:
    """Positions given in many rows, as one for each id; a station with two is refused."""
    single = {}
    for name, variable in positions.items():
        grouped = pd.Series(variable.values).groupby(owners)
        if (moved := (grouped.nunique() > 1).to_numpy()).any():
            raise XtailError(
                f"{origin} gives more than one {name} for {listing(np.array(ids)[moved])}. Keep "
                "one position for each station, or give each position an id of its own."
            )
        single[name] = xr.Variable("station", grouped.first().to_numpy(copy=True), variable.attrs)
    return single
