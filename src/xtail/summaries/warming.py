"""Which climate a risk fit or its answer is for, and how heavy rain changes."""

from dataclasses import replace

import xarray as xr

from xtail.errors import option
from xtail.results.covariate import COVARIATE
from xtail.results.settings import rests_on
from xtail.summaries import facts
from xtail.summaries.covariate import covariate_fact, slope_sentence, slope_words
from xtail.summaries.page import RESULT, Step, Summary
from xtail.summaries.reading import Column, Reading
from xtail.summaries.wording import number

_AS_A_TREND = {COVARIATE: {"is_time": True}}
_COMPARED = {
    "return_level": "The amount",
    "areal": "The amount",
    "return_period": "The frequency of such rain",
    "joint_exceedance": "The frequency of the event",
    "conditional_field": "The chance",
}


def with_climate(summary: Summary, reading: Reading) -> Summary:
    kind = reading.result.attrs["xtail_kind"]
    if rests_on(reading.settings) != "fit_risk" or kind not in (*_COMPARED, "fit_risk", "simulate"):
        return summary
    if COVARIATE not in reading.settings:
        summary = replace(summary, facts={**summary.facts, "Years": _years(reading)})
        return _with_trend(summary, reading) if reading.has("amount_trend") else summary

    # Where there are return periods, their own tables tell what is extrapolated.
    has_periods = kind not in ("conditional_field", "simulate")
    marks = ["extrapolated"] if has_periods else []
    told = covariate_fact(
        Reading(reading.result.drop_vars(marks, errors="ignore"), reading.settings)
    )
    summary = replace(summary, facts={**summary.facts, "Covariate": told})
    if kind == "fit_risk":
        return _with_slope(summary, reading)
    if reading.result.sizes.get(COVARIATE, 1) > 1 and reading.has("ratio"):
        return _with_ratio(summary, reading, _COMPARED[kind])
    return summary


def _years(reading: Reading) -> str:
    dates = reading.settings.get("record", {}).get("dates")
    # Joined results keep the dates of the first alone, and their data are then told without any.
    if not dates or dates[0] not in facts.data(reading):
        return ""
    first, last = (date.rsplit("-", 2)[0] for date in dates)
    if first == last:
        return f"figures are for {first}"
    return f"figures are for {first} to {last} as a whole, and not for the last years alone"


def _with_trend(summary: Summary, reading: Reading) -> Summary:
    told = slope_sentence(Reading(reading.result, _AS_A_TREND), "amount_trend", "heavy rain")
    summary = replace(summary, facts={**summary.facts, "Trend": told})
    if not ((reading["amount_trend_lower"] > 0) | (reading["amount_trend_upper"] < 0)).any():
        return summary
    caveat = (
        "Heavy rain shows a trend, so the last years differ from these figures. For theirs, fit "
        f"with {option('covariate', 'time')}."
    )
    return replace(summary, caveat=f"{summary.caveat} {caveat}".strip())


def _with_slope(summary: Summary, reading: Reading) -> Summary:
    if not reading.has("amount_slope"):
        return summary
    change, per = slope_words(reading.result, reading.settings)
    spread, columns = reading.spread("site_amount_slope", change)
    columns = [replace(one, heading=f"{one.heading} site") for one in columns]
    bare = {
        name: spread[name].drop_attrs() for name in ("amount_slope", *(c.name for c in columns))
    }
    table = spread.adding(**bare).table(
        [Column("amount_slope", "whole domain", change), *columns],
        f"Change in heavy rain {per}",
        "A site's slope is shared with the sites around it, and is less sure than the domain's.",
    )
    ends = [f"{reading.single(f'covariate_{end}'):.4g}" for end in ("lowest", "recent")]
    steps = [
        facts.drawing("Map the change", "map", "site_amount_slope"),
        Step(
            "Compare two values of the covariate",
            f"result.tail.return_level(100, at=[{', '.join(ends)}])",
            f"xtail levels {RESULT} --return-period 100 --at {','.join(ends)}",
        ),
    ]
    can_compare = "nan" not in ends and ends[0] != ends[1]
    return replace(
        summary,
        answer=f"{summary.answer} {slope_sentence(reading, 'amount_slope', 'Heavy rain')}",
        tables=[*summary.tables[:1], table, *summary.tables[1:]],
        steps=[*summary.steps, *steps[: 1 + can_compare]],
    )


def _with_ratio(summary: Summary, reading: Reading, subject: str) -> Summary:
    is_one = (reading["ratio"] == 1) | reading["ratio"].isnull()
    if not is_one.isel({COVARIATE: 0}).all():
        return summary  # The value that the ratios are to has been left out, or moved.
    first = reading.label({COVARIATE: 0})
    others, where = _at_median(reading.isel({COVARIATE: slice(1, None)}))
    if is_one.all():
        caveat = (
            "Each value of the covariate has its own levels, and dependence does not change, so "
            f"the ratio is 1. To see what growing amounts do, ask for an {option('amount')}."
        )
        return replace(summary, caveat=f"{summary.caveat} {caveat}".strip())

    if reading.result.attrs["xtail_kind"] == "return_level":  # All levels grow alike.
        others = Reading(
            others.result.isel(return_period=0, missing_dims="ignore"), others.settings
        )
    last = others.isel({COVARIATE: -1})
    if len({_times(one) for one in last["ratio"].values.ravel()}) == 1:
        last = last.isel(dict.fromkeys(last["ratio"].dims, 0))
    text = (
        f"{subject}{where} is {last.said('ratio', _times)} times as high at "
        f"{others.label({COVARIATE: -1})} as at {first}."
    )
    if not ((last["ratio_lower"] > 1) | (last["ratio_upper"] < 1)).any():
        text += (
            " That is no clear change, but any ratio within the interval agrees with the record."
        )
    table = others.table([Column("ratio", style=_times)], f"Ratio to {first}{where}")
    return replace(summary, answer=f"{summary.answer} {text}", tables=[*summary.tables, table])


def _times(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.1 <= ratio < 10 else number(ratio)


def _at_median(reading: Reading) -> tuple[Reading, str]:
    """Over a map, the median ratio with its own limits; and words for that."""
    ratio = reading["ratio"]
    is_map = bool(reading.site_dims) and "site_distance" not in reading
    if not is_map:
        return reading, ""
    is_median = ratio == reading.over_sites("ratio")
    found: dict[str, xr.DataArray] = {
        name: reading.adding(chosen=reading[name].where(is_median)).over_sites("chosen")
        for name in ("ratio", "ratio_lower", "ratio_upper")
    }
    return reading.adding(**found), " at the median site"
