"""The summaries of what is asked of a model: amounts, chances and simulated fields."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xtail.errors import call
from xtail.summaries import durations, facts, wording
from xtail.summaries.depths import depth_basis, depth_note
from xtail.summaries.page import Step, Summary, Table
from xtail.summaries.reading import Column, Reading, place_of
from xtail.summaries.wording import counted, listed, number, percent, top_share, whole

_NO_PARAMETERS = ("Conventions", "source", "model", "metric", "distance_unit")


def _headline(reading: Reading, name: str, most: str = "highest") -> tuple[Reading, str]:
    """The case to say in a sentence, and the words that name it.

    It is the season, member or catchment where `name` is highest, at the first level or at the
    longest return period that the record supports.
    """
    values = reading.over_sites(name)
    where = {dim: 0 for dim in values.dims if dim in ("return_period", "amount", "p")}
    if "return_period" in where and "extrapolated" in reading:
        for place in np.argsort(reading["return_period"].values).tolist():
            longer = where | {"return_period": place}
            one = reading.isel(longer)
            if one.has(name) and not _beyond(one):
                where = longer
    if "duration" in values.dims:
        where["duration"] = 0
    groups = values.isel(where)
    chosen = place_of(groups.fillna(-1), np.argmax)
    among = f", the {most} of {groups.size}" if groups.size > 1 else ""
    is_named = "catchment" in chosen and reading["catchment"].dtype.kind in "OSUT"
    noun = "Catchment " if is_named else ""
    labels = reading.label(dict(sorted(chosen.items(), key=lambda item: item[0] != "catchment")))
    start = f"{noun}{labels}{among}: " if chosen else ""
    return reading.isel(where | chosen), start


def _beyond(one: Reading) -> str:
    """A sentence for an answer that is an extrapolation, at most of its sites if it has any."""
    if "extrapolated" not in one:
        return ""
    known = one["amount" if "amount_lower" in one else "probability"].notnull()
    mostly = 2 * (known & (one["extrapolated"] == 1)).sum() >= max(1, int(known.sum()))
    return " This lies far beyond the record." if mostly else ""


def _extrapolation(reading: Reading) -> tuple[Reading, list[Column], str]:
    """With a column that marks the extrapolated rows, if there are any, and its note."""
    if "extrapolated" not in reading or not (marked := reading["extrapolated"] == 1).any():
        return reading, [], ""
    marks = xr.where(marked, "yes", "")
    if over := [dim for dim in reading.site_dims if dim in marked.dims]:
        marks = xr.apply_ufunc(
            lambda count: f"at {counted(count, 'site')}" if count else "",
            marked.sum(over),
            vectorize=True,
            output_dtypes=[object],
        )
    columns = [Column("marks", "extrapolated")]
    return reading.adding(marks=marks.drop_attrs()), columns, extrapolation_note(reading)


def extrapolation_note(reading: Reading) -> str:
    causes = [] if "range" in reading.settings else [f"a return period is {facts.EXTRAPOLATED}"]
    if "covariate" in reading.settings:
        causes.append("the covariate is far beyond the record's values")
    return f" Extrapolated: {'; or '.join(causes)}."


def return_level(reading: Reading) -> Summary:
    def at_median(name: str) -> xr.DataArray:
        """The limits are those of the site that has the median amount."""
        is_median = reading["amount"] == reading.over_sites("amount")
        return reading.adding(chosen=reading[name].where(is_median)).over_sites("chosen")

    spread, columns = reading.spread("amount")
    limits = {f"median amount{end}": at_median(f"amount{end}") for end in ("_lower", "_upper")}
    spread, marks, note = _extrapolation(spread.adding(**limits))
    answer = "No site has enough years of data for a return level."
    if reading.has("amount"):
        one, start = _headline(spread, "amount")
        answer = (
            f"{start}The {one.single('return_period'):g}-year {facts.rain(one)} is "
            f"{one.said('median amount')} at the median site, and runs from "
            f"{one.said('lowest amount')} to {one.said('highest amount')} over the sites. Storms "
            f"bring more than that once in so many years, on average.{_beyond(one)}"
        )
    return Summary(
        "Return levels",
        answer,
        [spread.table([*columns, *marks], "Over the sites", facts.INTERVALS + note)],
        _data_and_model(reading, "amount"),
        steps=[
            facts.drawing("Map them", "map", "amount"),
            Step("For a GIS", "result.tail.to_geodataframe()"),
        ],
    )


def _data_and_model(reading: Reading, name: str) -> dict[str, str]:
    """Counting only the sites that have an answer."""
    return facts.data_and_model(reading.adding(site_flag=reading[name].isnull().astype(int)))


def areal(reading: Reading) -> Summary:
    one, start = _headline(reading, "amount")
    marked, marks, note = _extrapolation(reading)
    columns = [
        Column("amount", "catchment rain"),
        Column("point_amount", "point rain", interval=False),
        Column("reduction_factor", "reduction factor"),
    ]
    sizes = [Column("area"), Column("n_sites", "sites", whole)]
    tables, of_sizes = [marked.table([*columns, *marks], note=facts.INTERVALS + note)], reading
    if durations.has_durations(reading):
        tables = [
            *durations.depth_tables(reading, "amount", "Catchment rain (mm)"),
            *durations.plain_tables(reading, "reduction_factor", "Areal reduction factor"),
        ]
        of_sizes = reading.isel({"duration": -1})
    annual = facts.OF_ANNUAL_MAXIMA if reading.settings.get("annual") else ""
    return Summary(
        wording.joined("Catchment rain", depth_basis(reading.settings)),
        f"{start}The {one.single('return_period'):g}-year {facts.rain(one)}, averaged over the "
        f"catchment, is {one.said('amount')}. That is {percent(one.single('reduction_factor'))} of "
        f"the {number(one.single('point_amount'))} mm at a point, since a storm is not at its "
        f"heaviest everywhere at once.{_beyond(one)}",
        [
            *tables,
            of_sizes.table([*sizes, Column("covered_share", "share with data", percent)]),
        ],
        facts.data_and_model(reading),
        f"{annual} {depth_note(reading.settings)}".strip(),
        steps=[facts.drawing("Plot it against the return period", "areal"), facts.AS_TABLE],
    )


def _level(one: Reading) -> str:
    """What a site must exceed."""
    if "site_amount" in one:
        amounts = [f"{number(amount)} mm" for amount in np.atleast_1d(one["site_amount"].values)]
        if len(set(amounts)) == 1:
            return f"{amounts[0]} of {facts.rain(one)}"
        periods = {number(period) for period in np.atleast_1d(one["site_return_period"].values)}
        if len(periods) > 1 or not one.has("site_return_period"):
            return f"their own amounts of {facts.rain(one)} ({listed(amounts)})"
        return f"their own {periods.pop()}-year {facts.rain(one)}"
    if "amount" in one:
        return f"{one.single('amount'):g} mm of {facts.rain(one)}"
    if (period := one.single("return_period")) >= 1:
        return f"their own {number(period)}-year {facts.rain(one)}"
    return f"their own top {top_share(one.single('p'))} level"


def joint_exceedance(reading: Reading) -> Summary:
    # Seasons differ in length, so the likeliest in a time step need not be so in a year.
    yearly_rate = (1 / reading["joint_return_period"]).fillna(reading["probability"])
    one, start = _headline(reading.adding(rate=yearly_rate), "rate", "likeliest")
    count, least = len(reading.settings["sites"]), reading.settings["at_least"]
    who = f"At least {least} of the {count} sites"
    if least == count:
        who = {1: "The site", 2: "Both sites"}.get(count, f"All {count} sites")
    event = f"{start}{who} exceed {_level(one)}{' together' if least > 1 else ''}"
    if least == 1:
        event = event.replace(" exceed ", " exceeds ").replace("their own", "its own")
    stem = "joint_return_period" if reading.has("joint_return_period") else "probability"
    if not one.has("probability"):
        answer = "The model has no answer for these sites."
    elif one.has("joint_return_period"):
        by = reading.settings.get("by")
        yearly = -math.expm1(-1 / one.single("joint_return_period"))
        answer = (
            f"{event} once in {one.said('joint_return_period')}, on average. That is a chance of "
            f"{percent(yearly)} in any year{f', from that {by} alone' if by else ''}.{_beyond(one)}"
        )
    else:
        answer = f"{event} with a chance of {one.said('probability')} in a time step."
    marked, marks, note = _extrapolation(reading)
    cases = {"_no_fading": "no fading", "_independent": "independent"}
    columns = [
        Column(stem, "once in" if stem != "probability" else "chance in a time step"),
        *(Column(stem + case, words, interval=False) for case, words in cases.items()),
    ]
    in_mm = "site_amount" in reading
    note = (
        "'No fading' supposes that rarer storms are no more local than those on record. Report "
        "both figures: the commoner is the cautious one. 'Independent' supposes no link between "
        f"the sites.{note}"
    )
    found = facts.data_and_model(reading)
    table = marked.table([*columns, *marks], note=f"{facts.INTERVALS} {note}" if in_mm else note)
    head = [text.replace("return period", "level at each site") for text in table.head]
    tables = [replace(table, head=head)]
    if in_mm:
        tables.append(_site_table(one, reading["probability"].size > 1))
        caveat, step = "", facts.AS_TABLE
    else:
        names = str(reading.result.attrs.get("event", "")).partition(": ")[2].split("; ")
        found = {"Sites": listed(names)} | found
        step = facts.RISK
        caveat = (
            "This comes from a spatial fit, which counts time steps, has no interval, and can be "
            f"far off for many sites. For a report, use {call('fit_risk')}."
        )
    title = wording.joined("Joint exceedance", depth_basis(reading.settings))
    return Summary(title, answer, tables, found, caveat, steps=[step])


def _site_table(one: Reading, first_of_several: bool) -> Table:
    columns = [
        Column("site_name", "site"),
        Column("site_distance", "from your point"),
        Column("site_amount", "amount"),
        Column("site_return_period", "alone, once in"),
    ]
    title = "The sites used"
    if first_of_several:
        title += ", with the amounts of the answer above"
    table = one.table(columns, title)
    numbered = len(table.head) - len(columns)
    return Table(table.head[numbered:], [row[numbered:] for row in table.rows], title, table.note)


def conditional_field(reading: Reading) -> Summary:
    site = reading.single("reference_site")
    others = reading["probability"].where(reading["site_index"] != site)
    likely = (others > 0.5).sum([dim for dim in reading.site_dims if dim in others.dims])
    spread, columns = reading.adding(probability=others).spread("probability", percent)
    spread = spread.adding(likely=likely.drop_attrs())
    one, start = _headline(spread, "probability")
    level = _level(one)
    return Summary(
        wording.joined("Chances given an extreme at one site", depth_basis(reading.settings)),
        f"{start}When the site {facts.site_name(reading, site)} exceeds "
        f"{level.replace('their own', 'its')}, the median chance that another site exceeds "
        f"{'its own' if 'their' in level else 'it'} too is "
        f"{one.said('median probability', percent)}, and the highest is "
        f"{one.said('highest probability', percent)}.",
        [spread.table([*columns, Column("likely", "sites over 50%", whole)], "At the other sites")],
        _data_and_model(reading, "probability"),
        steps=[facts.drawing("Map it", "map")],
    )


def event_set(reading: Reading) -> Summary:
    fields, settings = reading.unread("pr"), reading.settings
    count, sites = fields.sizes.get("event", 1), reading.unread("site_index").size
    answer = f"{counted(count, 'simulated field')} of {facts.rain(reading)} in mm, "
    answer += f"on {counted(sites, 'site')}."
    tables = []
    if "year" in reading:
        answer += _years_of_events(reading)
    if "given_amount" in reading:
        answer += " All have the given amounts, and show what may fall elsewhere in such a storm."
        columns = [Column("given_amount", "amount"), Column("given_return_period", "once in")]
        tables.append(reading.table(columns))
    size = f"{number(fields.nbytes / 1e6)} MB"
    fitted = facts.data(Reading(reading.result.drop_vars("site_index"), settings))
    first = "result['pr'].isel(event=0)" if "event" in fields.dims else "result['pr']"
    return Summary(
        "Simulated events",
        answer,
        tables,
        {
            "Data": fitted,
            "Model": facts.model(reading),
            "Fields": f"{size}{'' if fields.chunks is None else ', lazy'}; seed {settings['seed']}",
        },
        "The fields are independent of each other: they are not a series in time.",
        steps=[
            Step("Map one", f"{first}.tail.plot.map()"),
            Step("Save them", "result.to_netcdf('events.nc')"),
        ],
    )


def _years_of_events(reading: Reading) -> str:
    """The years that the set stands for, which its labels no longer tell once it is cut."""
    span = reading.settings.get("years")
    if not span or "event" not in reading:
        return ""
    events, years = np.ravel(reading["event"]), counted(span, "year")
    if len(np.unique(events)) < len(events) or reading["year"].max() > span:
        return " They were joined from several sets, or drawn again from one."
    if events.max() + 1 == len(events) and reading["year"].max() == span:
        return f" They fall in {years}. Over whole years, return levels come as often as due."
    return f" They are a selection from a set of {years}."


def fields(reading: Reading) -> Summary:
    """What `simulate_process` makes, and `simulate` from a spatial fit: data, ready to fit."""
    values, attrs = reading.unread("pr"), reading.result.attrs
    count = values.sizes.get("time", 1)
    places = values.dims[values.dims.index("time") + 1 :] if "time" in values.dims else values.dims
    sites = math.prod(values.sizes[dim] for dim in places)
    truth = [
        f"{name} = {number(float(value))}"
        for name, value in attrs.items()
        if name not in _NO_PARAMETERS and isinstance(value, int | float)
    ]
    name = wording.model_name({"built_in": [attrs["model"]]}, attrs["model"])
    scale = "The values are made-up amounts, to try the method on."
    if "wet_share" not in attrs:
        scale = (
            "The values are not in mm but on the unit Fréchet scale, where x is exceeded with the "
            f"chance 1 - exp(-1/x). For fields in mm, simulate from {call('fit_risk')}."
        )
    model = ", ".join([name, *truth])
    if attrs.get("distance_unit", "1") != "1":
        model += f"; distances in {attrs['distance_unit']}"
    return Summary(
        "Simulated fields",
        f"{counted(count, 'independent field')} of the {name} model, on {counted(sites, 'site')}.",
        facts={"Model": model},
        caveat=scale,
        steps=[Step("Fit them as you would a record", "result.tail.fit_spatial()")],
    )
