"""The summaries of a risk model, and of its check against the record."""

import numpy as np
import xarray as xr

from xtail.base.neighbours import two_digits
from xtail.errors import XtailError, call
from xtail.results.fitted import RiskFit, read_risk_fit
from xtail.results.fitted.amounts import MIN_YEARS
from xtail.results.levels import EXTRAPOLATED
from xtail.results.settings import rests_on
from xtail.risk.validation_counts import LARGE_ERROR_FACTOR, MIN_DAYS
from xtail.risk.validation_levels import missed_levels
from xtail.summaries import facts, wording
from xtail.summaries.fits import NO_FIT, parameters
from xtail.summaries.page import RESULT, Step, Summary, Table
from xtail.summaries.reading import Column, Reading, place_of, ranked
from xtail.summaries.wording import listed, percent, quantity, top_share, unit, whole

_PERIODS = (10, 100)
_CHANCES = ("chi", "chi_lower", "chi_upper")


def fit_risk(reading: Reading) -> Summary:
    names = [*reading.settings["parameters"], "extremal_index"]
    found = facts.data_and_model(reading)
    found["Model"] += "; generalised Pareto tails for the amounts"
    found["Flags"] = facts.flag_fact(reading, "site_flag", "site estimates")
    if not reading.has("alpha"):
        return Summary("Risk model", NO_FIT, facts=found)
    if "distance" not in reading.result.dims:
        raise XtailError(
            f"{call('summary')} needs the whole model along 'distance'. Select only sites, seasons "
            "and members."
        )
    fitted = read_risk_fit(reading.result, call("summary"))
    distances = _round_distances(reading)
    reading = reading.adding(**_amounts(fitted), **_chances(fitted, distances))
    apart = [quantity(distance, unit(reading["distance"])) for distance in distances]
    rain, top = facts.rain(reading), reading.said("fitted_p", top_share)

    answer = f"With under {MIN_YEARS} years of data, there are no return levels. "
    columns = [Column(f"chi {i}", at, percent) for i, at in enumerate(apart)]
    along = ", along the bearing" if fitted.along_bearing else ""
    title = f"Chance of sharing an extreme of the top {top}, by distance{along}"
    tables = [reading.table(columns, title)]
    if reading.has("10-year"):
        answer = f"At the median site, the 10-year {rain} is {reading.said('10-year')}. "
        tables.insert(0, _amount_table(reading))
    # A chance near 0 or 1 would say little.
    middle = np.argmin([abs(reading[column.name].mean() - 0.4) for column in columns])
    answer += (
        f"An extreme at one site (its top {top} of time steps) is shared by a site "
        f"{apart[middle]} away with a chance of {reading.said(f'chi {middle}', percent)}."
    )
    return Summary(
        "Risk model",
        answer,
        [*tables, parameters(reading, names)],
        found,
        f"Before you report a number, check the model against the record with {call('validate')}.",
        steps=_steps(reading),
    )


def _round_distances(reading: Reading) -> list[float]:
    """Up to three round ones, among those of the pairs."""
    seen = reading["binned_distance"]
    low, high = float(seen.min()), float(seen.max())
    rounds = [digit * 10.0**power for power in range(-6, 10) for digit in (1, 2, 5)]
    within = [distance for distance in rounds if low <= distance <= high][-5:]
    if len(within) > 3:
        within = [within[0], within[len(within) // 2], within[-1]]
    return within or [two_digits(high)]


def _by_group(fitted: RiskFit, values: np.ndarray, units: str = "1") -> xr.DataArray:
    return xr.DataArray(values, dims=list(fitted.sizes), attrs={"units": units})


def _chances(fitted: RiskFit, distances: list[float]) -> dict[str, xr.DataArray]:
    found = np.full((*fitted.shape, len(distances), len(_CHANCES)), np.nan)
    for group in fitted.groups():
        ends = group.pair_curve.with_limits(np.array(distances))
        found[group.index] = np.transpose([ends[name] for name in _CHANCES])
    return {
        name.replace("chi", f"chi {i}"): _by_group(fitted, found[..., i, j])
        for i in range(len(distances))
        for j, name in enumerate(_CHANCES)
    }


def _amounts(fitted: RiskFit) -> dict[str, xr.DataArray]:
    """Return levels: the median, the lowest and the highest over the sites."""
    ends = {"": 0.5, "_lowest": 0.0, "_highest": 1.0}
    found = np.full((len(_PERIODS), len(ends), *fitted.shape), np.nan)
    for group in fitted.groups():
        margins = group.margins(group.with_years)
        for i, period in enumerate(_PERIODS):
            amounts = xr.DataArray(margins.amount(group.storms().site_chance(period)))
            for j, share in enumerate(ends.values()):
                found[(i, j, *group.index)] = ranked(amounts, amounts.dims, share)
    return {
        f"{period}-year{end}": _by_group(fitted, found[i, j], "mm")
        for i, period in enumerate(_PERIODS)
        for j, end in enumerate(ends)
    }


def _amount_table(reading: Reading) -> Table:
    years = float(reading["n_years"].min())
    beyond = [f"{period} years" for period in _PERIODS if period > EXTRAPOLATED * years]
    note = f"{beyond[0]} is {facts.EXTRAPOLATED}." if beyond else ""
    title = f"Return levels of {facts.rain(reading)}"
    if reading.dims("10-year"):
        columns = [Column(f"{period}-year") for period in _PERIODS]
        return reading.table(columns, f"{title}, at the median site", note)
    rows = [
        [f"{n}-year", *(reading.said(f"{n}-year{end}") for end in ("_lowest", "", "_highest"))]
        for n in _PERIODS
    ]
    return Table(["over the sites", "lowest", "median", "highest"], rows, title, note)


def _steps(reading: Reading) -> list[Step]:
    steps = [
        Step(
            "Check it against the record",
            "result.tail.validate(rain)",
            f"xtail validate {RESULT} RAIN",
        )
    ]
    if has_levels := bool(reading["10-year"].notnull().all()):
        steps.append(
            Step(
                "Return levels at each site, with intervals",
                "result.tail.return_level([10, 100])",
                f"xtail levels {RESULT} --return-period 10,100 -o levels.nc",
            )
        )
    tails = reading["tail_scale"].notnull()
    usable = tails.all([dim for dim in tails.dims if dim not in reading.site_dims])
    if usable.sum() >= 2:
        python, shell = facts.example_sites(reading, usable)
        amount = two_digits(float(reading["10-year" if has_levels else "tail_threshold"].max()))
        steps.append(
            Step(
                "How often two sites are hit at once",
                f"result.tail.joint_exceedance({python}, amount={amount:g})",
                f"xtail joint {RESULT} {shell} --amount {amount:g}",
            )
        )
    return steps


def validate(reading: Reading) -> Summary:
    factor, ratio = reading["error_factor"], reading["expected_over_observed"]
    judged = ratio.where((reading["days"] >= MIN_DAYS) & np.isfinite(ratio))
    logs = xr.DataArray(np.log(judged))
    columns = [
        Column("observed", style=whole, interval=False),
        Column("expected"),
        Column("expected_over_observed", "expected / observed"),
        Column("days", "days seen", whole),
    ]
    tables = [reading.table([Column("error_factor")])] if factor.size > 1 else []
    if ratio.sizes.get("event_kind", 1) == 1:
        event = wording.as_text(reading["event_kind"].values.ravel()[0])
        one = Reading(reading.result.squeeze(), reading.settings)
        tables.append(one.table(columns, f"Time steps with {event}", facts.INTERVALS))
    elif logs.notnull().any():
        by_rarity = reading.adding(
            typical=xr.DataArray(np.exp(_mean(logs))).drop_attrs(),
            lowest=ranked(judged, ["event_kind"], 0),
            highest=ranked(judged, ["event_kind"], 1),
            kinds=judged.count("event_kind"),
        )
        names = [Column(name) for name in ("typical", "lowest", "highest")]
        tables.append(
            by_rarity.table(
                [*names, Column("kinds", "kinds of event", whole)],
                "Expected over observed counts",
                f"1 is a match, and above 1 the model overstates. Events seen on under {MIN_DAYS} "
                "days are left out.",
            )
        )
    if "amount_ratio" in reading and reading.has("amount_ratio"):
        levels = [
            Column("amount", "model"),
            Column("observed_amount", "record"),
            Column("amount_ratio", "model / record", "{:.2f}".format),
        ]
        note = "The record's own 10-year level rests on a few storms, and is often off by a tenth."
        tables.append(reading.table(levels, "Return levels", note))
    steps = [facts.drawing("See each kind of event", "validation")]
    return Summary(
        "Validation",
        _verdict(reading, logs),
        tables,
        facts.data_and_model(reading),
        "Events rarer than those in the table cannot be checked, and rest on the model alone.",
        steps=steps if rests_on(reading.settings) == "fit_risk" else [*steps, facts.RISK],
    )


def _mean(logs: xr.DataArray) -> xr.DataArray:
    count = logs.count("event_kind")
    return logs.sum("event_kind") / count.where(count > 0)


def _verdict(reading: Reading, logs: xr.DataArray) -> str:
    factor = reading["error_factor"]
    if not reading.has("error_factor"):
        return f"The record cannot judge the model: no event was seen on {MIN_DAYS} days or more."
    off = missed_levels(reading.result)
    fails = (factor > LARGE_ERROR_FACTOR) | off.notnull()
    failed = [reading.label(where) for where in reading.places(factor.dims) if fails.isel(where)]
    text = "The model passes its check against the record"
    if failed:
        text = "The model fails its check against the record"
        text += f" in {listed(failed)}" if factor.size > 1 else ""
    elif factor.isnull().any():
        text += ", where that has events enough to judge"
    if off.notnull().any():
        ratios = reading.adding(off=off).said("off", "{:.2f}".format)
        text += f". Its 1-year amounts are {ratios} times the record's"
    text += (
        f". Its counts of joint events are typically off by a factor of "
        f"{reading.said('error_factor', '{:.2f}'.format)}, where a true model scores about 1.1 and "
        f"over {LARGE_ERROR_FACTOR:g} is poor."
    )
    if logs.notnull().any():
        worst = place_of(abs(logs), np.nanargmax)
        times = reading.cell(Column("expected_over_observed"), worst)
        which = f", for {reading.label(worst)}" if logs.size > 1 else ""
        text += f" At worst it expects {times} times what was seen{which}."
    return text
