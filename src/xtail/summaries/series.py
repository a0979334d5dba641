"""The summaries of a model of rain with dates, of its series, and of their check."""

import calendar

import numpy as np
import xarray as xr

from xtail.errors import call
from xtail.record.time.blocks import spelt_length
from xtail.record.time.dates import spelt
from xtail.results.fitted.series import read_series_fit
from xtail.series.scores import CHECKS
from xtail.summaries import facts
from xtail.summaries.fits import NO_FIT
from xtail.summaries.page import RESULT, Step, Summary, Table
from xtail.summaries.reading import Column, Reading
from xtail.summaries.wording import MISSING, as_text, counted, listed, number, percent

_MODEL = (
    "four Gaussian fields, each with a range and a memory, whose shares change with the month and "
    "the amount; generalised Pareto tails"
)
_LIMITS = "Storms do not move, and there is no daily cycle and no trend."


def _step(reading: Reading) -> str:
    return spelt_length(reading.settings["step_seconds"] / 86_400)


def fit_series(reading: Reading) -> Summary:
    reading = Reading(read_series_fit(reading.result, call("summary")).result, reading.settings)
    found = {"Data": facts.data(reading), "Model": _MODEL}
    found["Flags"] = facts.flag_fact(reading, "site_flag", "site estimates")
    if not reading.has("alpha"):
        return Summary("Model of rain with dates", NO_FIT, facts=found)
    in_record = reading["in_record"] > 0
    shares = reading["share"].where(in_record).sum("calendar_month", min_count=1)
    shares = (shares / in_record.sum("calendar_month")).drop_attrs()
    reading = reading.adding(
        **{
            rain: shares.isel(rain=place, drop=True)
            for place, rain in enumerate(("light", "heavy"))
        },
        lasts=_lasting(reading),
    )
    columns = [
        Column("memory", "memory"),
        Column("beta", "range"),
        Column("light", "share in light rain", percent),
        Column("heavy", "share in heavy rain", percent),
    ]
    note = "Shares are means over the months. A field with a small share has a poorly known range."
    answer = f"It simulates rain in steps of {_step(reading)}{_months(in_record)}."
    if reading.has("lasts"):
        answer += (
            " A rainy step at a site is followed by another with a chance of "
            f"{reading.said('lasts', percent)}."
        )
    return Summary(
        "Model of rain with dates",
        answer,
        [reading.table(columns, "The four fields", note)],
        found,
        f"{_LIMITS} Check the series against the record with {call('validate')}.",
        steps=[
            Step(
                "Check it against the record",
                "result.tail.validate(rain)",
                f"xtail validate {RESULT} RAIN",
            ),
            Step(
                "Simulate a series",
                "result.tail.simulate(years=100, seed=1)",
                f"xtail simulate {RESULT} --years 100 --seed 1 -o series.nc",
            ),
        ],
    )


def _lasting(reading: Reading) -> xr.DataArray:
    """The model's chance that a site's rainy step is followed by another."""
    chi = reading["model_chi"].isel(rain=0, drop=True)
    own = (reading["binned_distance"] == 0) & (reading["lag"] == reading.settings["duration"])
    dims = [dim for dim in ("distance_class", "lag") if dim in chi.dims]
    return chi.where(own).sum(dims, min_count=1).drop_attrs()


def _months(in_record: xr.DataArray) -> str:
    anywhere = in_record.any([dim for dim in in_record.dims if dim != "calendar_month"]).values
    names = [calendar.month_abbr[month] for month in (1 + np.flatnonzero(anywhere)).tolist()]
    return "" if anywhere.all() else f", in the record's months alone: {listed(names, 11)}"


def series(reading: Reading) -> Summary:
    rain, settings = reading.unread("pr"), reading.settings
    stamps = np.ravel(reading.unread("time").values)
    first, last = spelt(stamps[[0, -1]])
    size = f"{number(rain.nbytes / 1e6)} MB{'' if rain.chunks is None else ', lazy'}"
    return Summary(
        "Simulated series",
        f"Rain in mm on {counted(reading.unread('site_index').size, 'site')}, in "
        f"{counted(len(stamps), 'step')} of {_step(reading)}, from {first} to {last}.",
        facts={
            "Data": facts.data(Reading(reading.result[[]], settings)),
            "Model": _MODEL,
            "Series": f"{size}; seed {settings['seed']}",
        },
        caveat=f"The dates give the seasons, and forecast nothing. {_LIMITS}",
        steps=[
            Step("Yearly totals", "result['pr'].groupby('time.year').sum(min_count=1)"),
            Step("Save it", "result.to_netcdf('series.nc')"),
        ],
    )


def validate_series(reading: Reading) -> Summary:
    if "check" not in reading.result.dims:
        reading = Reading(reading.result.expand_dims("check"), reading.settings)
    judged = reading["score"].notnull()
    failed = judged & (reading["passed"] == 0)
    groups = [dim for dim in judged.dims if dim != "check"]
    names = [as_text(name) for name in reading["check"].values[failed.any(groups).values]]
    total = int(judged.any(groups).sum())
    answer = f"The series pass all {counted(total, 'check')} that the record allows."
    if names:
        answer = (
            f"The series pass {total - len(names)} of {counted(total, 'check')} against the "
            f"record, and miss {listed(names, len(CHECKS))}."
        )
    step = Step("See the checks", "result.tail.plot()", f"xtail plot {RESULT} -o check.png")
    return Summary(
        "Validation of a series",
        answer,
        [_checks(reading, [str(dim) for dim in groups])],
        {"Data": facts.data(reading), "Model": _MODEL},
        "Levels beyond ten years are not checked, and rest on the model alone.",
        steps=[step],
    )


def _checks(reading: Reading, groups: list[str]) -> Table:
    """A row for each check, over all members."""
    rows = []
    for place, name in enumerate(map(as_text, reading["check"].values)):
        one = reading.isel({"check": place})
        if not one.has("score"):
            rows.append([name, MISSING, MISSING, "", CHECKS[name].meaning])
            continue
        usual = f"{one['score_lowest'].min():.2f} to {one['score_highest'].max():.2f}"
        missed = (one["score"].notnull() & (one["passed"] == 0)).any()
        score = one.said("score", "{:.2f}".format)
        rows.append([name, score, usual, "missed" if missed else "passed", CHECKS[name].meaning])
    note = "A true model scores in the range shown, on a record of this length. A check passes a "
    note += "little beyond that" + (
        f", and must do so for each {listed(groups)}." if groups else "."
    )
    return Table(["check", "score", "a true model", "", "what it is"], rows, "", note)
