"""What many kinds of result say alike: their data, their model and their flags."""

import shlex
from collections.abc import Collection

import numpy as np
import xarray as xr

from xtail.base.flags import SiteFlag
from xtail.engine.glossary import GLOSSARY
from xtail.errors import call
from xtail.record.grid import Grid
from xtail.record.roles import ROLE, SITE_INDEX
from xtail.results.covariate import COVARIATE
from xtail.results.meanings import MEANINGS
from xtail.results.schema import KINDS
from xtail.results.settings import rests_on
from xtail.summaries import wording
from xtail.summaries.page import RESULT, Step
from xtail.summaries.reading import Reading
from xtail.summaries.wording import counted, listed, number, percent, unit, whole

INTERVALS = "In brackets: 95% intervals, which cover sampling noise but not a wrong model."
OF_ANNUAL_MAXIMA = "Return periods are those of annual maxima."
ETA = "on a scale from 0.5 (unrelated extremes) to 1 (the strongest dependence)"
EXTRAPOLATED = "over five times the record's length, so it rests on the model more than on data"

RISK = Step("Risk in mm, with intervals", "rain.tail.fit_risk()", "xtail risk RAIN -o model.nc")

AS_TABLE = Step("As a table", "result.to_dataframe()")

MOSTLY_NOISE = 0.5
"""The share of a map's variance above which it is called mostly noise."""

NOTABLE_SEASON = 1.2
"""The factor on joint exceedances from which a shared season is told of, and drawn."""

USUAL_AT_ONE_LEVEL = ("few_joint", "at_bound", "dry_capped")
"""Unrelated series share few extremes, and have θ = 1. That is an answer, and no fault."""

_WELL_FILLED = 0.9


def is_rain(reading: Reading) -> bool:
    return bool(reading.settings.get("is_rain", True))


def on_to_risk(reading: Reading) -> list[Step]:
    """The next step for rain. Another quantity has no risk in mm."""
    if not is_rain(reading):
        return []
    if (covariate := reading.settings.get(COVARIATE)) is None:
        return [RISK]
    given, named = ('"time"', "time") if covariate["is_time"] else ("...", "SERIES")
    python, shell = f"rain.tail.fit_risk(covariate={given})", f"{RISK.shell} --covariate {named}"
    return [Step("How amounts and risk in mm follow it", python, shell)]


def intervals(reading: Reading, name: str) -> str:
    return INTERVALS if f"{name}_lower" in reading else ""


def drawing(why: str, plot: str, name: str | None = None) -> Step:
    return Step(
        why,
        f"result.tail.plot.{plot}({repr(name) if name else ''})",
        f"xtail plot {RESULT} --kind {plot}{f' --name {name}' if name else ''} -o {plot}.png",
    )


def data(reading: Reading) -> str:
    """Such as "pr at 40 sites, 1960-01-01 to 2009-12-31 (18,263 time steps); 780 pairs"."""
    settings, record = reading.settings, reading.settings.get("record", {})
    text = settings.get("variable") or "values"
    if count := settings.get("n_sites"):
        text += f" at the {counted(count, 'site')} chosen for the check"
    elif count := _sites_with_data(reading):
        text += f" at {counted(count, 'site')}"
    if record and not joined_along(reading) and not _is_relabelled(reading):
        dates = " to ".join(record["dates"])
        steps = counted(record["steps"], "time step")
        if record.get("filled", 1) < _WELL_FILLED:
            steps += f", which fill {percent(record['filled'])} of that time"
        text += f", {dates} ({steps})" if dates else f", {steps}"
    if settings.get("by"):
        text += f", by {settings['by']}"
    if "n_pairs" in reading and not set(reading.site_dims) & set(reading["n_pairs"].dims):
        text += f"; {reading.said('n_pairs', whole)} pairs fitted"
    for name, words in (("min_distance", "from"), ("max_distance", "up to")):
        if np.isfinite(limit := reading.single(name)):
            text += f"; distances {words} {number(limit)} {unit(reading[name])}".rstrip()
    return text


def part_of_year(reading: Reading) -> str:
    filled = reading.settings.get("record", {}).get("filled", 1)
    if filled >= _WELL_FILLED or reading.settings.get("by") or joined_along(reading):
        return ""
    return (
        f"The record fills only {percent(filled)} of its span. If it holds one part of the year, "
        "such as winter, these figures are for that part alone."
    )


def joined_along(reading: Reading) -> list[str]:
    """The dimensions along which fits were joined, which leaves the first one's attributes."""
    if "record" not in reading.settings:
        return []
    result = reading.result
    known = {*reading.settings["record"]["dims"], *reading.site_dims}
    known |= {COVARIATE} & reading.settings.keys()
    known |= {*KINDS[result.attrs["xtail_kind"]].variables} - {"duration"}
    # `curve` takes its distances on any dimensions.
    known |= {
        dim
        for name in ("distance", "direction")
        if name in result.coords
        for dim in result[name].dims
    }
    dims = dict.fromkeys(dim for values in result.data_vars.values() for dim in values.dims)
    return [str(dim) for dim in dims if dim not in known]


def _is_relabelled(reading: Reading) -> bool:
    """Whether it has a label that its record had not, as one selected from joined results has."""
    record, result = reading.settings["record"], reading.result
    if "labels" not in record or (SITE_INDEX in result.coords and not reading.site_dims):
        return False
    kind = KINDS[result.attrs["xtail_kind"]]
    return any(
        not coord.dims
        and ROLE not in coord.attrs
        and name not in (*record["dims"], COVARIATE)
        and not kind.reserves(str(name))
        and str(coord.values) not in record["labels"]
        for name, coord in result.coords.items()
    )


def _sites_with_data(reading: Reading) -> int:
    if "site_flag" not in reading:
        return reading.result[SITE_INDEX].size if SITE_INDEX in reading else 0
    return int(with_data(reading).sum())


def with_data(reading: Reading) -> xr.DataArray:
    flags = reading["site_flag"].fillna(SiteFlag.excluded.value).astype(int)
    used = (flags & (SiteFlag.excluded | SiteFlag.empty).value) == 0
    return used.any([dim for dim in used.dims if dim not in reading.site_dims])


def model(reading: Reading) -> str:
    settings = reading.settings
    name = wording.model_name(settings)
    direction = "a range that depends on direction"
    if settings.get("anisotropy") == "where clear":
        direction = "a direction where one shows"
    extras = [
        words
        for key, words in (
            ("months", "chances by month"),
            ("anisotropy", direction),
            ("nugget", "a nugget"),
            ("local", "a factor for each site"),
        )
        if settings.get(key)
    ]
    name += f" with {listed(extras)}" if extras else ""
    if rests_on(settings) == "fit_risk":
        fitted_to = f"counts of joint extremes of {rain(reading)}"
        return f"{name}, fitted to {fitted_to} ({call('fit_risk')})"
    method = f", method {settings['method']!r}" if "method" in settings else ""
    return f"{name}, form {settings['form']!r}{method}"


def data_and_model(reading: Reading) -> dict[str, str]:
    return {"Data": data(reading), "Model": model(reading)}


def rain(reading: Reading) -> str:
    """Such as "3-day rain"."""
    hours = [reading.settings.get("duration")]
    # Joined results keep the settings of the first, but each its own variable.
    if (
        "duration" in reading
        and reading["duration"].attrs.get("units") == MEANINGS["duration"].units
    ):
        hours = np.unique(reading["duration"]).astype(float).tolist()
    elif "duration" in reading:
        return "rain"  # The labels of a join have taken the place of the hours.
    lengths = [wording.duration(one) for one in hours if one and one > 0]
    if not lengths:
        return "rain"
    return listed([length.removesuffix("s").replace(" ", "-") for length in lengths]) + " rain"


def bias(reading: Reading) -> str:
    if reading.settings.get("form") != "limit":
        return ""
    text = (
        "The form 'limit' is the paper's estimator, and is biased. It serves to compare with "
        "published results."
    )
    return f"{text} For risk in mm, use {call('fit_risk')}." if is_rain(reading) else text


def eta_level(reading: Reading) -> str:
    """What η means, where it is that of the fitted level and not a limit."""
    if not reading.settings.get("eta_at_level"):
        return ""
    text = "eta is log p / log P(both sites exceed), at the fitted level"
    for name in ("fitted_p", "level"):
        if reading.has(name):
            return f"{text} p = {float(reading[name].median()):.2g}."
    return f"{text} p."


def dry_pairs(reading: Reading) -> str:
    if "n_flagged" not in reading or "reason" not in reading["n_flagged"].dims:
        return ""
    counts = reading["n_flagged"]
    most = float(counts.where(counts["reason"].astype(str) == "dry_capped", 0).max())
    if not most > 0:
        return ""
    pairs = counted(most, "pair")
    if counts.ndim > 1:
        pairs = f"up to {pairs}"
    return (
        f"for {pairs}, the threshold was raised to stay among the wet time steps (dry_capped). "
        "This needs no action."
    )


def season(reading: Reading) -> str:
    """What a shared season adds, where that is notable."""
    if not reading.has("season_factor"):
        return ""
    low, high = float(reading["season_factor"].min()), float(reading["season_factor"].max())
    if low >= 1 / NOTABLE_SEASON and high <= NOTABLE_SEASON:
        return ""
    factor = f"{low:.2g}" if f"{low:.2g}" == f"{high:.2g}" else f"{low:.2g} to {high:.2g}"
    return (
        f"by the time of year alone, two sites exceed together {factor} times as often as "
        "unrelated ones. eta includes this; the parameters and the reach are the storms' own."
    )


def noise(reading: Reading) -> str:
    """Whether the map shows little but sampling noise."""
    if not reading.has("noise_share"):
        return ""
    shares = reading["noise_share"]
    noisy = shares.where(shares > MOSTLY_NOISE)
    if not noisy.count():
        return ""
    where = "" if noisy.count() == shares.size else f" in {int(noisy.count())} of the maps"
    said = reading.adding(noise_share=noisy).said("noise_share", percent)
    return (
        f"The differences between sites are mostly noise{where}: sampling explains {said} of "
        "their variance. Read the curve, and not the pattern on the map."
    )


def flag_masks(flag: xr.DataArray) -> dict[str, int]:
    """The bit of each reason. A flag that has lost its attributes says nothing."""
    masks = np.atleast_1d(flag.attrs.get("flag_masks", [])).astype(int).tolist()
    return dict(zip(flag.attrs.get("flag_meanings", "").split(), masks, strict=False))


def flagged(flag: xr.DataArray, things: str, apart_from: Collection[str] = ()) -> list[str]:
    """A sentence for each reason that holds somewhere."""
    values, found = np.nan_to_num(flag.values).astype(int), []
    for reason, mask in flag_masks(flag).items():
        count = np.count_nonzero(values & mask)
        if count and reason in GLOSSARY and reason not in apart_from:
            share = f" ({count:,} of {flag.size:,} {things})" if flag.size > 1 else ""
            found.append(f"{reason}: {GLOSSARY[reason].meaning}{share}.")
    return found


def flag_fact(reading: Reading, name: str, things: str, apart_from: Collection[str] = ()) -> str:
    return " ".join(flagged(reading[name], things, apart_from)) if name in reading else ""


def site_name(reading: Reading, index: float) -> str:
    """A site by its number in the whole grid, of which the result may now hold a part."""
    grid = Grid.of(reading.result)
    places = np.flatnonzero(grid.flat(SITE_INDEX) == index)
    if index == -1 and "reference_site" in reading:
        return str(reading.unread("reference_site").attrs.get("place", "between the gauges"))
    if not len(places):
        return f"number {whole(index)}"
    if grid.labels is not None:
        return wording.as_text(grid.labels[places[0]])
    return ", ".join(f"{key}={value:g}" for key, value in _position(grid, places[0]).items())


def _position(grid: Grid, place: int) -> dict[str, float]:
    roles = ("lat", "lon") if grid.name("lon") else ("x", "y")
    return {role: float(f"{grid.flat(grid.name(role))[place]:.6g}") for role in roles}


def example_sites(reading: Reading, usable: xr.DataArray) -> tuple[str, str]:
    """Two neighbouring sites of the result, as Python and as the shell write them."""
    grid = Grid.of(reading.result)
    places = np.flatnonzero(usable.transpose(*grid.dims).values)
    points = grid.space(reading.settings["metric"]).points[places]
    nearest = np.argsort(((points - points[len(places) // 2]) ** 2).sum(axis=1))[:2]
    sites = [_position(grid, place) for place in places[nearest]]
    words = (",".join(f"{key}={value}" for key, value in site.items()) for site in sites)
    return repr(sites), " ".join(f"--site {shlex.quote(word)}" for word in words)
