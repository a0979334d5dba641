"""Station lists in columns of fixed width, where a space may be part of a name."""

import io
import re

import numpy as np
import pandas as pd

from xtail.inputs.tables.headings import meaning
from xtail.inputs.tables.table import Table, table_of_frame

_FIRST_LINES = 100
_NUMBER = r"[-+]?\d[\d.,:°'\"]*[NSEW]?"
_DECIMAL = re.compile(r"\d[.,:°]\d")


def read_fixed_width(text: str, origin: str) -> Table | None:
    """None unless a row of headings stands over columns that hold positions."""
    lines = text.replace("\N{NO-BREAK SPACE}", " ").split("\n")
    for at, line in enumerate(lines[:_FIRST_LINES]):
        header = re.sub(r"^#", " ", line)
        kinds = set(map(meaning, header.split()))
        if re.search(r'[,;|\t"]', header) or not (kinds >= {"lon", "lat"} or kinds >= {"x", "y"}):
            continue
        rows = _rows(lines, at)
        for split in (_aligned, _name_last) if rows else ():
            frame = split(header, list(rows.values()))
            if frame is not None and _holds_positions(
                table := table_of_frame(frame, origin, [*rows])
            ):
                return table
    return None


def _rows(lines: list[str], header: int) -> dict[int, str]:
    """The stations' lines by their numbers, without rules, comments and the notes below."""
    rows = {
        number: line
        for number, line in enumerate(lines[header + 1 :], header + 2)
        if len(re.findall(r"\d+", line)) > 1 and not re.match(r"# \D", line)
    }
    decimals = {number: _DECIMAL.search(line) is not None for number, line in rows.items()}
    if sum(decimals.values()) < len(rows) / 2:
        return rows
    return {number: line for number, line in rows.items() if decimals[number]}


def _aligned(header: str, rows: list[str]) -> pd.DataFrame | None:
    """Columns that part wherever the headings and all rows have a space."""
    width = max(map(len, [header, *rows]))
    letters = np.array([header, *rows], dtype=f"U{width}").view(np.uint32).reshape(-1, width)
    used = letters > ord(" ")
    spans: list[list[int]] = []
    for start, end in np.flatnonzero(np.diff(used.any(axis=0), prepend=0, append=0)).reshape(-1, 2):
        is_headed, is_filled = used[0, start:end].any(), used[1:, start:end].any()
        # A word of a name or of a heading can stand clear of the rest.
        if spans and not (is_headed and is_filled) and (is_filled or start == spans[-1][1] + 1):
            spans[-1][1] = end
        else:
            spans.append([start, end])
    frame = pd.read_fwf(
        io.StringIO("\n".join(rows)), colspecs=spans, header=None, dtype=str, na_filter=False
    )
    return frame.set_axis([header[start:end].strip() for start, end in spans], axis=1)


def _name_last(header: str, rows: list[str]) -> pd.DataFrame | None:
    """An id, numbers and then a name, under headings that need not stand over them."""
    headings = header.split()
    at = next((at for at, one in enumerate(headings) if meaning(one) == "name"), 0)
    cells = [[*row.split(maxsplit=at), ""][: at + 1] for row in rows]
    if not at or any(len(row) <= at for row in cells):
        return None
    frame = pd.DataFrame(cells, columns=headings[: at + 1])
    if not frame.iloc[:, 1:at].stack().str.fullmatch(_NUMBER).all():
        return None
    frame.iloc[:, at] = frame.iloc[:, at].str.replace(r"\s\s.*", "", regex=True)
    return frame


def _holds_positions(table: Table) -> bool:
    found = [table.first("lon") or table.first("x"), table.first("lat") or table.first("y")]
    is_whole = all(one is not None and one.matches(rf"^({_NUMBER}|\D*)$").all() for one in found)
    # Headings that ran together show that the columns are not aligned after all.
    ran_together = any(
        sum(meaning(word) is not None for word in one.heading.split()) > 1
        for one in table.columns
        if meaning(one.heading) is None
    )
    return is_whole and not ran_together and all(one and one.matches(r"\d").any() for one in found)
