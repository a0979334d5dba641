"""The summaries of spatial fits, and of the calls that help to choose one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xtail.errors import call, option
from xtail.results.settings import is_built_in, rests_on
from xtail.summaries import facts, wording
from xtail.summaries.compound import travel
from xtail.summaries.covariate import covariate_fact, slope_sentence, slope_words
from xtail.summaries.page import RESULT, Step, Summary, Table
from xtail.summaries.reading import Column, Reading
from xtail.summaries.wording import number, percent, quantity, unit

NO_FIT = "Nothing could be fitted. The warnings and flags say why."

_FOR_RISK = f"This fit describes dependence. For risk in mm, use {call('fit_risk')}."

_MEANINGS = {
    "alpha": "shape; smaller is a faster drop close by",
    "beta": "range; larger is wider storms",
    "nugget": "drop between even the closest sites",
    "ratio": "longest range over shortest",
    "bearing": "of the longest range, east of north",
    "shower_beta": "range of the showers, which add to those storms",
    "shower_share": "the showers' part of the variance",
    "share_slope": "above 0 where heavier rain is more local",
    "weight": "weight of the disc-shaped storms",
    "storm_radius": "radius of the disc-shaped storms",
    "extremal_index": "storms for each extreme time step",
}


def parameters(reading: Reading, names: Sequence[str]) -> Table:
    """Down the page with their meanings for one fit, and across it for several."""
    columns, settings = [Column(name) for name in names], reading.settings
    built_in = is_built_in(settings, settings["model"])
    meanings = {name: _MEANINGS.get(name, "") if built_in else "" for name in names}
    for name in settings.get("fixed", ()):
        meanings[name] = f"held fixed; {meanings[name]}".removesuffix("; ")
    note = facts.INTERVALS if any(reading.has(f"{name}_lower") for name in names) else ""
    if "beta_upper" in reading and np.isposinf(reading["beta_upper"]).any():
        note += " The sites are too close together to set an upper limit on beta."
    if reading.dims(*names):
        key = " ".join(f"{name}: {text}." for name, text in meanings.items() if text)
        return reading.table(columns, "Parameters", f"{key} {note}")
    rows = [[reading.heading(one), reading.cell(one, {}), meanings[one.name]] for one in columns]
    return Table(["parameter", "estimate", "meaning"], rows, note=note)


def _fields(reading: Reading, names: Sequence[str]) -> list[Table]:
    def heading(name: str) -> str:
        at = name in ("eta", "chi", "theta")
        return f"{name} at {reading.said('at_distance')}" if at else reading.heading(Column(name))

    names = [name for name in names if reading.has(name)]
    if not names:
        return []
    if set(reading.dims(*names)) - set(reading.site_dims):
        medians = {f"median {name}": reading.over_sites(name).drop_attrs() for name in names}
        columns = [Column(f"median {name}", heading(name)) for name in names]
        return [reading.adding(**medians).table(columns, "At the median site")]
    rows = [
        [heading(name), *(number(float(reading.over_sites(name, q))) for q in (0, 0.5, 1))]
        for name in names
    ]
    return [Table(["over the sites", "lowest", "median", "highest"], rows)]


def _strength(reading: Reading) -> str:
    """How strong dependence is, and how far it reaches, at the median site."""
    names = [name for name in ("eta", "chi", "reach") if reading.has(name)]
    typical = reading.adding(**{name: reading.over_sites(name) for name in names})
    at = reading.said("at_distance")
    if "chi" in names and not reading.settings.get("eta_at_level"):
        return (
            f"However rare an extreme at the typical site is, a site {at} away shares it "
            f"{typical.said('chi', percent)} of the time (chi)."
        )
    if "eta" not in names:
        return "No site has an estimate of its own."
    text = f"Between typical sites {at} apart, eta is {typical.said('eta')}, {facts.ETA}."
    if "reach" not in names:
        return text
    level = reading.said("reach_eta")
    if np.isinf(typical["reach"].min()):
        return f"{text} It does not fall to {level} at any distance."
    text += (
        f" The reach, the distance at which it has fallen to {level}, is {typical.said('reach')}."
    )
    if "reach_extrapolated" in reading:
        beyond = float(reading["reach_extrapolated"].sum() / reading["reach"].count())
        if beyond >= 0.5:
            text += " At most sites that is farther than any pair fitted, and so an extrapolation."
    return text


def _fit_facts(reading: Reading) -> dict[str, str]:
    found = facts.data_and_model(reading)
    if reading.has("level"):
        middle = float(reading["level"].median())
        found["Model"] += f", on about the top {percent(middle)} of the time steps"
    return found | {
        "Covariate": covariate_fact(reading),
        "Level": facts.eta_level(reading),
        "Season": facts.season(reading),
        "Dry pairs": facts.dry_pairs(reading),
    }


def fit_spatial(reading: Reading) -> Summary:
    names = reading.settings["parameters"]
    steps = [
        Step("Draw the map and the curve", "result.tail.plot()", f"xtail plot {RESULT} -o fit.png"),
        *facts.on_to_risk(reading),
    ]
    table = parameters(reading, names)
    if not any(f"{name}_lower" in reading for name in names):
        advice = f"For intervals, pass {option('uncertainty', 'jackknife')}."
        table = replace(table, note=f"{table.note} {advice}".strip())
    for_risk = _FOR_RISK if facts.is_rain(reading) else ""
    answer, tables = _strength(reading) if reading.has(names[0]) else NO_FIT, [table]
    if reading.has("range_slope"):
        answer = f"{slope_sentence(reading, 'range_slope', 'The range of storms')} {answer}"
        steps.insert(0, facts.drawing("Draw the range against the covariate", "trend"))
        if reading["range_slope"].size > 1:
            slopes = reading.adding(range_slope=reading["range_slope"].drop_attrs())
            change, per = slope_words(reading.result, reading.settings)
            column = Column("range_slope", per, change)
            tables.append(slopes.table([column], "Change in the range"))
    return Summary(
        "Spatial fit",
        answer,
        [*tables, *_fields(reading, ("chi", "eta", "reach"))],
        _fit_facts(reading) | {"Flags": facts.flag_fact(reading, "site_flag", "site estimates")},
        f"{facts.noise(reading)} {facts.bias(reading) or for_risk}".strip(),
        steps=steps,
    )


def stability(reading: Reading) -> Summary:
    names = reading.settings["parameters"]
    found = "; ".join(f"{name} is {reading.said(name)}" for name in names)
    return Summary(
        "Stability of a fit",
        f"Over the thresholds tried, {found}. Choose one from a stretch where they change little.",
        [parameters(reading, names)],
        facts.data_and_model(reading) | {"Dry pairs": facts.dry_pairs(reading)},
        facts.bias(reading),
        steps=[facts.drawing("Look for a flat stretch", "stability")],
    )


def fit_local(reading: Reading) -> Summary:
    found = _fit_facts(reading)
    found["Model"] += f", in a window of radius {reading.said('radius')} around each site"
    return Summary(
        "Local fits",
        _strength(reading),
        _fields(reading, ("chi", "eta", "reach", "alpha", "beta")),
        found | {"Flags": facts.flag_fact(reading, "flag", "windows")},
        f"{facts.noise(reading)} {facts.bias(reading)}".strip(),
        steps=[facts.drawing("Map the dependence", "map"), *facts.on_to_risk(reading)],
    )


def compare(reading: Reading) -> Summary:
    verdicts = [wording.as_text(one) for one in reading["verdict"].values.ravel()]
    said = {
        name: "no model predicts clearly better than the others"
        if name == "undecided"
        else f"the {wording.model_name(reading.settings, name)} model predicts best"
        for name in verdicts
    }
    if len(said) > 1:
        said = {n: f"{text} in {verdicts.count(n)} of {len(verdicts)}" for n, text in said.items()}
    tables = [
        reading.table(
            [
                Column("score", style=lambda score: f"{score:.5g}"),
                Column("score_difference", "behind the best"),
                Column("score_difference_se", "its standard error"),
                *(Column(name) for name in ("alpha", "beta") if name in reading),
            ],
            note="A lower score is better.",
        )
    ]
    if len(verdicts) > 1:
        tables.insert(0, reading.table([Column("verdict")]))
    return Summary(
        "Comparison of models",
        f"For pairs of sites, in time blocks that were kept out of the fit, "
        f"{'; '.join(said.values())}.",
        tables,
        {"Data": facts.data(reading)},
        "The score is for pairs. It does not tell which model is right for many sites at once"
        + (f", so take risk from {call('fit_risk')}." if facts.is_rain(reading) else "."),
        steps=[facts.drawing("Set the models beside the data", "chi"), *facts.on_to_risk(reading)],
    )


def curve(reading: Reading) -> Summary:
    names = [name for name in ("chi", "eta", "theta") if name in reading] or ["eta"]
    name, several = names[0], reading["distance"].size > 1
    at = "Over these distances" if several else f"At {reading.said('distance')}"
    if name == "eta":
        answer = f"{at}, eta is {reading.said(name)}, {facts.ETA}."
    else:
        extreme = "a very rare extreme"
        if rests_on(reading.settings) == "fit_risk":
            extreme = f"extreme {facts.rain(reading)} (at the fit's fitted_p, as a rule 1% of days)"
        answer = f"{at}, {extreme} is shared {reading.said(name, percent)} of the time (chi)."
    return Summary(
        "Fitted curve",
        answer,
        [reading.table([Column(name) for name in names], note=facts.intervals(reading, name))],
        facts.data_and_model(reading)
        | {"Covariate": covariate_fact(reading), "Level": facts.eta_level(reading)},
        facts.bias(reading),
        steps=[facts.AS_TABLE],
    )


def reference_field(reading: Reading) -> Summary:
    name = "eta" if "eta" in reading else "chi"
    site = reading.single("reference_site")
    others = reading[name].where(reading["site_index"] != site)
    spread, columns = reading.adding(**{name: others}).spread(name)
    scale = f", {facts.ETA}" if name == "eta" else ""
    usual = facts.USUAL_AT_ONE_LEVEL if "lag" in reading and reading.has("k_steps") else ()
    far = quantity(float(reading["distance"].max()), unit(reading["distance"]))
    return Summary(
        "Dependence on one site",
        f"Between the site {facts.site_name(reading, site)} and the others, up to {far} away, the "
        f"median {name} is {spread.said(columns[1].name)}{scale}. {travel(reading, site)}".strip(),
        [spread.table(columns, f"{name} over the other sites")],
        {
            "Data": facts.data(reading),
            "Level": facts.eta_level(reading),
            "Flags": facts.flag_fact(reading, "flag", "pairs", usual),
        },
        facts.bias(reading),
        steps=[facts.drawing("Map it", "map")],
    )
