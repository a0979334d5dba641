"""Depth–duration–frequency tables: a row for each duration, a column for each return period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xtail.errors import call
from xtail.results.fitted import read_risk_fit
from xtail.results.levels import EXTRAPOLATED
from xtail.summaries import facts, wording
from xtail.summaries.depths import depth_basis, depth_note
from xtail.summaries.page import Summary, Table
from xtail.summaries.reading import MOST_ROWS, Column, Reading

_PERIODS = np.array([2.0, 5, 10, 20, 50, 100])
_MOST_PERIODS = 6
_MOST_WITH_LIMITS = 3
"""More columns leave no room for intervals beside the estimates, and these get their own table."""


def has_durations(reading: Reading) -> bool:
    return "duration" in reading.result.dims and "duration" in reading.result.coords


def with_depths(summary: Summary, reading: Reading) -> Summary:
    """A risk fit's summary, saying what its depths are of; with several durations, as a table."""
    caveat = f"{depth_note(reading.settings)} {summary.caveat}".strip()
    if not has_durations(reading) or not summary.tables:
        return replace(summary, caveat=caveat)
    medians = _median_levels(reading)
    if not medians.has("amount"):
        return replace(summary, caveat=caveat)
    ten_years = medians.isel({"return_period": _PERIODS.tolist().index(10)})
    title = wording.joined("Rain at the median site (mm)", depth_basis(reading.settings))
    return replace(
        summary,
        answer=f"At the median site, the 10-year rain is {ten_years.said('amount')}.",
        tables=[_table(medians, Column("amount"), title, starred=True), *summary.tables[1:]],
        caveat=caveat,
    )


def _median_levels(reading: Reading) -> Reading:
    fitted = read_risk_fit(reading.result, call("summary"))
    amounts = np.full((*fitted.shape, len(_PERIODS)), np.nan)
    for group in fitted.groups():
        if len(sites := group.with_years):
            levels = group.margins(sites).amount(group.storms().site_chance(_PERIODS)[:, None])
            amounts[group.index] = np.quantile(levels, 0.5, axis=1, method="nearest")
    dims, years = (*fitted.sizes, "return_period"), fitted.by_group("n_years")[..., None]
    table = xr.Dataset(
        {
            "amount": (dims, amounts, {"units": "mm"}),
            "extrapolated": (dims, EXTRAPOLATED * years < _PERIODS),
        },
        {**fitted.group_coords, "return_period": _PERIODS},
    )
    return Reading(table, reading.settings)


def depth_tables(reading: Reading, name: str, title: str) -> list[Table]:
    """Of a variable in mm, with its limits. A star marks what is extrapolated."""
    tables = []
    for part in _by_periods(reading):
        if part.result.sizes.get("return_period", 1) <= _MOST_WITH_LIMITS:
            tables.append(_table(part, Column(name), title, facts.INTERVALS, starred=True))
            continue
        tables.append(_table(part, Column(name, interval=False), title, starred=True))
        tables += [
            _table(part, Column(name + end), f"{words} 95% limits (mm)")
            for end, words in (("_lower", "Lower"), ("_upper", "Upper"))
        ]
    return tables


def plain_tables(reading: Reading, name: str, title: str) -> list[Table]:
    return [_table(part, Column(name, interval=False), title) for part in _by_periods(reading)]


def _by_periods(reading: Reading) -> list[Reading]:
    if "return_period" not in reading.result.dims:
        return [reading]
    order = np.argsort(reading["return_period"].values)
    starts = range(0, len(order), _MOST_PERIODS)
    return [reading.isel({"return_period": order[at : at + _MOST_PERIODS]}) for at in starts]


def _table(
    reading: Reading, column: Column, title: str, note: str = "", starred: bool = False
) -> Table:
    others = [dim for dim in reading.dims(column.name) if dim not in ("duration", "return_period")]
    periods, places = np.ravel(reading["return_period"]), reading.places([*others, "duration"])
    shown = max(1, 2 * MOST_ROWS // reading["duration"].size) * reading["duration"].size
    rows = []
    for where in places[:shown]:
        labels = [wording.as_text(reading.result[dim].values[where[dim]]) for dim in others]
        cells = []
        for place in range(len(periods)):
            at = where | {"return_period": place}
            is_beyond = starred and reading.at("extrapolated", at) == 1
            cells.append(reading.cell(column, at) + ("*" if is_beyond else ""))
        rows.append([*labels, wording.duration(reading.at("duration", where)), *cells])
    notes: Sequence[str] = (
        f"{len(places) - shown:,} more rows are not shown." if len(places) > shown else "",
        note,
        "* Far beyond the record." if any(row[-1].endswith("*") for row in rows) else "",
    )
    head = [*map(str, others), "duration", *(f"{years:g}-year" for years in periods)]
    return Table(head, rows, title, " ".join(filter(None, notes)))
