"""The summary of two variables' dependence, and what lags show of the way that storms travel."""

import numpy as np
import xarray as xr

from xtail.record.grid import Grid
from xtail.record.roles import SITE_INDEX
from xtail.summaries import facts
from xtail.summaries.page import Summary
from xtail.summaries.reading import Column, Reading, place_of
from xtail.summaries.wording import counted, listed, percent, whole

_COMPASS = (
    *("north", "north-east", "east", "south-east"),
    *("south", "south-west", "west", "north-west"),
)
_CLEAR_DRIFT = 0.5
"""The share of the variance of the sites' delays that one direction must explain."""
_FEWEST_SITES = 8


def compound(reading: Reading) -> Summary:
    first, second = reading.settings.get("variable") or "values", reading.settings["other"]
    sites, names = list(reading.site_dims), ("eta", "chi", "ratio")
    typical = reading.adding(
        **{name: reading.over_sites(name) for name in (*names, "season_factor")},
        found=reading["significant"].sum(sites),
        tested=reading["eta"].count(sites),
    )
    if sites:
        limits = [f"{name}_{end}" for name in names for end in ("lower", "upper")]
        typical = Reading(typical.result.drop_vars(limits, errors="ignore"), typical.settings)
    columns = [
        Column("found", "sites significant", whole),
        Column("eta"),
        Column("chi", style=percent),
        Column("ratio", "times chance"),
    ]
    note = f"eta is {facts.ETA}. chi is how often one variable is extreme when the other is."
    found = {
        "Data": facts.data(reading).replace(first, f"{first} and {second}", 1),
        "Level": facts.eta_level(reading).replace("both sites", "both"),
        "Season": _season(typical),
        "Flags": facts.flag_fact(reading, "flag", "estimates", facts.USUAL_AT_ONE_LEVEL),
    }
    return Summary(
        "Extremes of two variables",
        _answer(typical, first, second) if reading.has("eta") else "No site has an estimate.",
        [typical.table(columns, "At the median site" if sites else "", note)],
        found,
        "Significant sites are chosen so that about a tenth of them may be false alarms. At the "
        "others, a link may be too weak for this record to show: see ratio_upper.",
        steps=[
            facts.drawing("Map the dependence", "map"),
            facts.drawing("Map how many times as often as by chance", "map", "ratio"),
        ],
    )


def _answer(typical: Reading, first: str, second: str) -> str:
    lead = ""
    if typical["eta"].size > 1:
        strongest = place_of(typical["eta"], np.nanargmax)
        lead, typical = (
            f"The link is strongest for {typical.label(strongest)}. ",
            typical.isel(strongest),
        )
    lag = int(typical["lag"].item()) if "lag" in typical else 0
    when = f", {counted(abs(lag), 'time step')} {'later' if lag > 0 else 'earlier'}," if lag else ""
    both = "At the median site, both" if typical["tested"].item() > 1 else "Both"
    if not typical.has("ratio"):
        return f"{lead}The record has too few extremes of {first} and {second} to test for a link."
    return (
        f"{lead}Extremes of {first} come with those of {second}{when} significantly often at "
        f"{whole(typical['found'].item())} of {counted(typical['tested'].item(), 'site')}. "
        f"{both} are extreme {typical.said('ratio')} times as often as chance and the season "
        "would have it."
    )


def _season(typical: Reading) -> str:
    factors = typical["season_factor"]
    if not ((factors > facts.NOTABLE_SEASON) | (factors < 1 / facts.NOTABLE_SEASON)).any():
        return ""
    return (
        f"by the time of year alone, the two are extreme together {typical.said('season_factor')} "
        "times as often as unrelated series. eta and chi include this; ratio and significant "
        "allow for it."
    )


def travel(reading: Reading, site: float) -> str:
    """Where extremes follow those of the reference site, and where they come before."""
    eta = reading["eta"]
    if set(eta.dims) != {"lag", *reading.site_dims} or eta.sizes["lag"] < 2:
        return ""
    eta = eta.where(reading[SITE_INDEX] != site)
    strongest = eta == eta.max("lag")
    # A site that is unrelated, or alike, at all lags has no strongest one.
    lags = eta["lag"].where(strongest & (strongest.sum("lag") == 1)).max("lag")
    signs = {"in the same time step": 0, "later": 1, "earlier": -1}
    told = [
        f"{when} at {counted(int((np.sign(lags) == sign).sum()), 'site')}"
        for when, sign in signs.items()
        if sign in np.sign(eta["lag"].values)
    ]
    text = f"Dependence is strongest {listed(told)}."
    if heading := _heading(reading, eta, site):
        text += f" Extremes come later towards the {heading}, so storms tend to travel that way."
    return text


def _heading(reading: Reading, eta: xr.DataArray, site: float) -> str:
    """Of the plane through the sites' mean lags, each weighted by its dependence."""
    grid = Grid.of(reading.result)
    weights = (eta - 0.5) ** 2
    delays = (weights * eta["lag"]).sum("lag") / weights.sum("lag").where(lambda total: total > 0)
    values = delays.transpose(*grid.dims).values.ravel()
    known, home = np.flatnonzero(np.isfinite(values)), np.flatnonzero(grid.flat(SITE_INDEX) == site)
    if len(known) < _FEWEST_SITES or not len(home) or not values[known].var():
        return ""
    space = grid.space(reading.settings["metric"])
    centre = space.take(home)
    east_and_north = np.vstack([centre.moved(1, bearing) - centre.points for bearing in (90, 0)])
    offsets = (space.points[known] - centre.points) @ east_and_north.T
    plane = np.column_stack([offsets, np.ones(len(known))])
    slopes = np.linalg.lstsq(plane, values[known])[0]
    if (plane @ slopes).var() < _CLEAR_DRIFT * values[known].var():
        return ""
    return _COMPASS[round(np.degrees(np.arctan2(slopes[0], slopes[1])) / 45) % len(_COMPASS)]
