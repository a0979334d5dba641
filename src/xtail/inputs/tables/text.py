"""A text file as headed columns, whatever its encoding, separator and surroundings."""

import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from xtail.core.arrays import Array, Booleans, Integers
from xtail.errors import XtailError, warn
from xtail.inputs.tables.headings import meaning

# Code pages cannot be told apart by a few names, so only one is a candidate.
_USUAL_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_SEPARATORS = ("\t", ";", "|", ",")
_SPACES = " "
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_SAMPLE_LINES = 300


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as codes into their distinct texts, so that each text is interpreted once."""

    heading: str
    texts: Array
    codes: Array
    lines: Integers
    origin: str

    @classmethod
    def of(cls, heading: str, cells: Any, lines: Integers, origin: str) -> Self:
        codes, raw = pd.factorize(cells, use_na_sentinel=False)
        merged, texts = pd.factorize(np.array([_bare(text) for text in raw.tolist()], dtype=object))
        return cls(heading, texts, merged.astype(np.int32)[codes], lines, origin)

    @property
    def cells(self) -> Array:
        return self.texts[self.codes]

    def take(self, rows: Array) -> Self:
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, texts=self.texts[used], codes=codes, lines=self.lines[rows])

    def matches(self, pattern: str) -> Booleans:
        """For each cell, whether the pattern is found in it."""
        search = re.compile(pattern).search
        return np.array([search(text) is not None for text in self.texts], dtype=bool)[self.codes]

    def place(self, text: str) -> str:
        """The first cell that holds a text, for a message."""
        line = self.lines[np.argmax(self.cells == text)]
        return f"{text!r} ({self.origin}, line {line}, column {self.heading!r})"


@dataclass(frozen=True, eq=False)
class Table:
    origin: str
    columns: list[Column]
    separator: str = ","

    def all(self, wanted: str) -> list[Column]:
        return [column for column in self.columns if meaning(column.heading) == wanted]

    def first(self, wanted: str) -> Column | None:
        return next(iter(self.all(wanted)), None)

    def take(self, rows: Array) -> Self:
        return replace(self, columns=[column.take(rows) for column in self.columns])

    def filled(self) -> Integers:
        """How many cells of each row hold anything."""
        return np.asarray(sum((column.texts != "")[column.codes] for column in self.columns))


def _bare(cell: object) -> str:
    """A cell without padding, or the wrapping by which spreadsheets keep it as text."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else str(cell)
    text = (cell if cell.isascii() else unicodedata.normalize("NFC", cell)).strip()
    if text[:1] in ("'", '"', "="):
        wrapped = re.fullmatch(r"""=?"(.*)"|'(.*?)'|'(\d+)""", text)
        return text if wrapped is None else wrapped[wrapped.lastindex or 0].strip()
    return text


def table_of_frame(frame: pd.DataFrame, origin: str) -> Table:
    lines = np.arange(len(frame)) + 1
    columns = [Column.of(str(name), cells, lines, origin) for name, cells in frame.items()]
    return Table(origin, columns)


def read_table(path: Path, encoding: str | None) -> Table:
    text = _INVISIBLE.sub("", _decode(path, encoding)).replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    numbered = ((number, line) for number, line in enumerate(io.StringIO(text)) if line.strip())
    sample = dict(islice(numbered, _SAMPLE_LINES))
    layouts = [found for mark in _SEPARATORS if (found := _layout(sample, mark))]
    if not any(layout.known for layout in layouts) and (found := _layout(sample, _SPACES)):
        layouts.append(found)
    if not layouts:
        raise XtailError(
            f"{path} is not NetCDF or Zarr, and holds no table: a row of headings with rows of "
            "values under it, separated by commas, semicolons, tabs, bars or spaces."
        )
    return _parse(path.name, text, max(layouts, key=lambda layout: layout.known))


def _decode(path: Path, encoding: str | None) -> str:
    try:
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise XtailError(f"{path} cannot be read: {error}.") from None
    # Zeros that only pad the end would count against the right encoding.
    raw = raw if b"\0" in raw.rstrip(b"\0") else raw.rstrip(b"\0")
    # No threshold: a table of numbers and marks looks like noise beside prose.
    candidates = [encoding] if encoding else _USUAL_ENCODINGS
    match = from_bytes(raw, cp_isolation=candidates, threshold=np.inf).best()
    if match is None or "\0" in (text := str(match).rstrip("\0")):
        raise XtailError(
            f"{path} is not NetCDF, Zarr or text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. "
            "If it is a table, name its encoding, as in encoding='cp1250'. If not, open it with "
            "another library and pass an xarray Dataset."
        )
    return text


@dataclass(frozen=True)
class _Layout:
    separator: str
    line: int
    headings: list[str]
    widest: int

    @property
    def known(self) -> int:
        return len({meaning(heading) for heading in self.headings} - {None})


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == _SPACES else line.rstrip("\n")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, StopIteration):
        return []
    return [_bare(cell) for cell in cells]


def _layout(sample: dict[int, str], separator: str) -> _Layout | None:
    """The row of headings under one separator: as wide as the body, with the most known names."""
    rows = {number: _split(line.lstrip("# "), separator) for number, line in sample.items()}
    comments = {number for number, line in sample.items() if line.startswith("#")}
    used = {n: max((i + 1 for i, c in enumerate(row) if c), default=0) for n, row in rows.items()}
    body = [n for n, width in used.items() if width > 1 and n not in comments]
    if not body:
        return None
    width = Counter(used[number] for number in reversed(body)).most_common(1)[0][0]
    candidates = [
        _Layout(separator, number, row[: used[number]], max(map(len, rows.values())))
        for number, row in rows.items()
        if number < body[-1]
        and used[number] >= max(width - 1, 2)
        and sum(map(bool, row)) > used[number] / 2 - (not row[0])
    ]
    best = max(
        candidates,
        key=lambda one: (
            one.known,
            any(meaning(heading) == "date" for heading in one.headings),
            one.line not in comments,
        ),
        default=None,
    )
    if best and len(best.headings) == width - 1:
        below = [used[number] for number in body if number > best.line]
        # R writes no heading over its row names.
        if (min(below) == width and sample[best.line].startswith('"')) or separator == _SPACES:
            return replace(best, headings=["", *best.headings])
    return best


def _parse(origin: str, text: str, layout: _Layout) -> Table:
    width, spaced = len(layout.headings), layout.separator == _SPACES
    body = text.split("\n", layout.line + 1)[-1]
    if "#" in body:
        body = re.sub(r"(?m)^#(?![\w/!]*[,;\t|]).*$", "", body)
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if spaced else layout.separator,
            names=range(max(layout.widest, width) + 1),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=not spaced,
        )
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        line = int(found[2]) + layout.line + 1 + (found[1] == "row") if found else layout.line + 2
        raise XtailError(_too_many_cells(origin, line, width)) from None
    lines = np.arange(len(frame)) + layout.line + 2
    headings = [*layout.headings, *[""] * (frame.shape[1] - width)]
    columns = [Column.of(name, frame[i], lines, origin) for i, name in enumerate(headings)]
    table = Table(origin, columns, layout.separator)
    repeats = np.all([one.cells == one.heading for one in columns[: min(width, 3)]], axis=0)
    filled = table.filled()
    # Rows of one cell are notes, or dates on which nothing was measured.
    kept = (filled > 0) & ~repeats
    numbers = [column.matches(r"^[-+.,]?\d[-+\d.,:/]*$") for column in columns[:4]]
    numeric = kept & (filled > 1) & np.any(numbers, axis=0)
    spills = numeric & (Table(origin, columns[width:]).filled() > 0)
    if spills.any():
        raise XtailError(_too_many_cells(origin, lines[spills][0], width))
    if spaced and (short := numeric & (filled < width)).any():
        raise XtailError(
            f"Line {lines[short][0]} of {origin} has fewer than {width} cells, and between spaces "
            "an empty cell cannot be placed. Write NA for missing values."
        )
    if not spaced and (open_ended := numeric & (columns[width - 1].cells == "")).any():
        _warn_of_short_rows(origin, body, np.flatnonzero(open_ended), layout)
    table = replace(table, columns=columns[:width])
    return table if kept.all() else table.take(kept)


def _warn_of_short_rows(origin: str, body: str, rows: Integers, layout: _Layout) -> None:
    lines, needed = body.split("\n"), len(layout.headings) - 1
    if short := [row for row in rows if lines[row].count(layout.separator) < needed]:
        warn(
            f"{origin} has {len(short):,} rows with fewer cells than headings, first on line "
            f"{short[0] + layout.line + 2}. Their last columns count as missing. If a cell was "
            "lost earlier in a row, restore its separator."
        )


def _too_many_cells(origin: str, line: int, width: int) -> str:
    return (
        f"Line {line} of {origin} has more cells than the {width} headings, or an unclosed quote. "
        "Quote cells that contain the separator, such as decimal commas."
    )
