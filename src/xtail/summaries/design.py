"""The summaries of design rain: depth–duration–frequency tables, and how rare a storm was."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xtail.base.arrays import Array
from xtail.base.flags import SiteFlag
from xtail.record.time.dates import are_dates
from xtail.summaries import answers, facts, wording
from xtail.summaries.depths import depth_note
from xtail.summaries.durations import depth_tables
from xtail.summaries.page import RESULT, Step, Summary, Table
from xtail.summaries.reading import Column, Reading, place_of
from xtail.summaries.wording import Selection, number, whole

_COUNTED = (2, 10, 100)
_RAREST_SHOWN, _MOST_SITES = 5, 12
_OF_A_TABLE = ("duration", "return_period")
_DRAW = Step("Draw it", "result.tail.plot()", f"xtail plot {RESULT} -o picture.png")


def return_level(reading: Reading) -> Summary:
    """A table for each site that was chosen; or else the spread over all of them."""
    if reading.site_dims not in ((), ("site",)) or (
        reading.site_dims and "site_distance" not in reading
    ):
        return answers.return_level(reading)
    result = reading.result.set_coords("duration")
    result = result.expand_dims([dim for dim in _OF_A_TABLE if dim not in result.dims])
    reading = Reading(result, reading.settings)
    sites = [reading.isel(place) for place in reading.places(reading.site_dims)]
    tables = [
        table for one in sites[:_MOST_SITES] for table in depth_tables(one, "amount", _title(one))
    ]
    caveats = [depth_note(reading.settings)]
    if reading.settings.get("annual"):
        caveats.append(facts.OF_ANNUAL_MAXIMA)
    if any(map(_is_between, sites)):
        caveats.append("Between gauges, the intervals also cover the error of interpolation.")
    if len(sites) > _MOST_SITES:
        caveats.append(f"The first {_MOST_SITES} of {len(sites):,} sites are shown.")
    return Summary(
        "Design rain",
        _design_answer(reading),
        tables,
        _data_and_model(reading),
        " ".join(caveats).strip(),
        steps=[_DRAW, facts.AS_TABLE],
    )


def _design_answer(reading: Reading) -> str:
    if not reading.has("amount"):
        return "No site has enough years of data for a return level."
    known = reading["amount"].notnull()
    supported = known & (reading["extrapolated"] != 1)
    # The longest period that the record supports, at the first site and duration that have it.
    periods = reading["return_period"]
    rank = periods.where(supported, -periods).where(known).transpose(*known.dims)
    where = place_of(rank, np.nanargmax)
    named = {dim: at for dim, at in where.items() if dim in _named_dims(reading)}
    groups = reading["amount"].isel(named)
    others = place_of(groups.fillna(-1), np.argmax)
    one = reading.isel(named | others)
    start = f"{reading.label(others)}, the highest of {groups.size}: " if groups.size > 1 else ""
    beyond = " This lies far beyond the record." if one["extrapolated"] == 1 else ""
    return (
        f"{start}At {_site_name(one)}, the "
        f"{one.single('return_period'):g}-year {facts.rain(one)} is {one.said('amount')}.{beyond}"
    )


def _named_dims(reading: Reading) -> tuple[Hashable, ...]:
    return (*reading.site_dims, "catchment", "duration", "return_period", "amount")


def _site_name(one: Reading) -> str:
    return facts.site_name(one, one.single("site_index"))


def _is_between(one: Reading) -> bool:
    return one.single("gauge_distance") > one.single("site_distance")


def _title(one: Reading) -> str:
    title = f"Rain in mm at {_site_name(one)}"
    if _is_between(one):
        return f"{title}, {one.said('gauge_distance')} from the nearest gauge"
    if one.single("site_distance") > 0:
        return f"{title}, {one.said('site_distance')} from your point"
    return title


def _data_and_model(reading: Reading) -> dict[str, str]:
    """The sites that were asked for say nothing of how many were fitted."""
    counted_by_none = reading.adding(site_flag=xr.DataArray(SiteFlag.excluded.value))
    return facts.data_and_model(counted_by_none)


def dates_of(result: xr.Dataset) -> Hashable | None:
    """The coordinate that dates an observed storm, if it has a dimension."""
    dated = (name for name, one in result.coords.items() if one.ndim == 1 and are_dates(one.values))
    return next(dated, None)


def rarest(result: xr.Dataset) -> xr.Dataset:
    """Of rated time steps, the rarest at each site or catchment, with its date."""
    if (dates := dates_of(result)) is None:
        return result
    (dim,) = result[dates].dims
    periods = result["return_period"].compute()
    # Among infinite periods, the largest amount.
    amounts = result["amount"].where(periods == periods.fillna(-1).max([dim])).fillna(-1)
    return result.isel({dim: amounts.variable.reduce(np.argmax, [dim])})


def spelt(dates: Array) -> Array:
    """With the time of day, unless all are at midnight."""
    exact = np.datetime_as_string(dates, unit="s") if dates.dtype.kind == "M" else dates.astype(str)
    texts = [text.replace("T", " ").removesuffix(":00") for text in np.ravel(exact).tolist()]
    if all(text.endswith(" 00:00") for text in texts):
        texts = [text.removesuffix(" 00:00") for text in texts]
    return np.array(texts, object).reshape(dates.shape)


def return_period(reading: Reading) -> Summary:
    dates = dates_of(reading.result)
    result = rarest(reading.result)
    if dates is not None:
        when = xr.Variable(result[dates].dims, spelt(result[dates].values))
        result = result.assign(when=when.where(result["return_period"].variable.notnull(), "-"))
        result = result.drop_vars([dates])
    reading = Reading(result, reading.settings)
    columns = [Column("return_period", "once in")]
    columns = [Column("amount", "rain"), *columns] if "amount" in result.data_vars else columns
    if dates is not None:
        columns.append(Column("when", "ending" if reading.settings.get("summed") else "date"))
    is_on_a_map = bool(reading.site_dims) and "site_distance" not in reading
    note = facts.INTERVALS
    if dates is not None:
        note = f"Each row is the rarest among the time steps given. {note}"
    if not reading.has("return_period"):
        answer, tables = "No site has enough years of data for a return period.", []
    else:
        where = _rarest_place(reading)
        answer = _rarity_answer(reading, where)
        tables = [_rarity_table(reading, columns, note)]
        if is_on_a_map:
            tables = [_counts(reading), _rarest_sites(reading, where, columns, note)]
    caveat = facts.OF_ANNUAL_MAXIMA if reading.settings.get("annual") else ""
    if is_on_a_map and "amount" in result.data_vars:
        caveat += (
            " Each return period is that of one site. Somewhere among many sites, such rain falls "
            "far more often."
        )
    found = _data_and_model(reading)
    return Summary(
        "Rarity of rain", answer, tables, found, caveat.strip(), steps=[_DRAW, facts.AS_TABLE]
    )


def _rarest_place(reading: Reading) -> Selection:
    return place_of(reading["return_period"], np.nanargmax)


def _rarity_answer(reading: Reading, where: Selection) -> str:
    one = reading.isel(where)
    others = {dim: at for dim, at in where.items() if dim not in _named_dims(reading)}
    if "site_index" in one:
        place = f"at {_site_name(one)}"
    else:
        name = f" {wording.as_text(one['catchment'].item())}" if "catchment" in one else ""
        place = f"over the catchment{name}"
    count = int(reading["return_period"].count())
    start = wording.joined(reading.label(others), f"the rarest of {count:,}" if count > 1 else "")
    rain = f"{number(one.single('amount'))} mm of {facts.rain(one)} {place}"
    if (period := one.single("return_period")) == np.inf:
        verdict = "is more than the fitted tail allows"
    elif period < 1:
        verdict = "is no rare event: storms bring that much more than once a year"
    else:
        verdict = f"comes once in {one.said('return_period')}, on average"
    beyond = " This lies far beyond the record." if one["extrapolated"] == 1 else ""
    return f"{f'{start[0].upper()}{start[1:]}: ' if start else ''}{rain} {verdict}.{beyond}"


def _rarity_table(reading: Reading, columns: list[Column], note: str) -> Table:
    if (reading["extrapolated"] == 1).any():
        marks = xr.where(reading["extrapolated"] == 1, "yes", "").drop_attrs()
        reading, columns = reading.adding(marks=marks), [*columns, Column("marks", "extrapolated")]
        note += answers.extrapolation_note(reading)
    return reading.table(columns, note=note)


def _counts(reading: Reading) -> Table:
    periods, over = reading["return_period"], reading.site_dims
    counts = {"with a value": periods.count(over)}
    counts |= {f"{years} years or more": (periods >= years).sum(over) for years in _COUNTED}
    counts = {name: values.drop_attrs() for name, values in counts.items()}
    columns = [Column(name, style=whole) for name in counts]
    return reading.adding(**counts).table(columns, "Sites")


def _rarest_sites(reading: Reading, where: Selection, columns: list[Column], note: str) -> Table:
    """For the duration, season and member of the rarest."""
    others = {dim: at for dim, at in where.items() if dim not in reading.site_dims}
    one = reading.isel(others)
    periods = one["return_period"].fillna(-1)
    order = np.argsort(-periods.values, axis=None, kind="stable")[:_RAREST_SHOWN]
    cells = np.unravel_index(order[periods.values.flat[order] >= 0], periods.shape)
    rows = []
    for cell in zip(*cells, strict=True):
        site = one.isel(dict(zip(periods.dims, cell, strict=True)))
        rows.append([_site_name(site), *(site.cell(column, {}) for column in columns)])
    title = wording.joined("The rarest", reading.label(others))
    return Table(["site", *map(one.heading, columns)], rows, title, note)
