"""The slopes at which the scaled amounts show no trend: over the domain, and around each site."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats, joined_by_site
from xtail.base.pools import pooled_sums
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile
from xtail.engine.tiles import Tiles, run_graphs
from xtail.errors import XtailError, option, warn
from xtail.ranks.exceedances import Parts
from xtail.record.record import Record
from xtail.record.time.covariate import Covariate
from xtail.results.build import Entry
from xtail.results.covariate import COVARIATE, At, covariate_setting, scale, slope_units
from xtail.risk.covariate.scaling import Scaling
from xtail.risk.covariate.scores import TRIAL_SLOPES, ScoreStep, SiteScores
from xtail.risk.covariate.trend import signed
from xtail.risk.fit import variables
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.fit.tiles import site_order

_LEAST_RECORDS = 3
"""Where the sites around tell less than so many of the best records, the domain makes it up."""
_NOTHING = 1e-5
"""A variance of the covariate, as a share of the whole record's, that is mere rounding."""
_MOST_POOLED = 2**22
"""Scores at a time."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """Of one subset at one duration, for a unit of the covariate."""

    covariate: Covariate
    of_domain: Floats
    """By replicate."""
    of_sites: Array
    """(replicate, site); NaN where a site has no tail."""
    means: Floats
    """Of the covariate, over each site's steps."""

    @classmethod
    def of(
        cls, found: SiteScores, covariate: Covariate, x: Floats, points: Floats, radius: float
    ) -> Self:
        """`x` are the covariate's values in the subset, and `radius` a straight-line length."""
        known = np.flatnonzero(np.isfinite(found.mean))
        of_sites = np.full(found.information.shape, np.nan, np.float32)
        if not len(known):
            return cls(covariate, of_sites[:, 0].astype(float), of_sites, found.mean)
        information = found.information.sum(axis=-1, dtype=float)
        if information[0] < _NOTHING * len(known):
            raise XtailError(
                f"{option('covariate')} does not vary within any site's own record, other than "
                "with the time of year, so no slope can be fitted. Pass sites that have values "
                "both where it is low and where it is high, in every group and member."
            )
        domain = found.scores.sum(axis=-1, dtype=float)
        own = found.information[0, known].astype(float)
        least = min(information[0], _LEAST_RECORDS * own.max())
        around = pooled_sums(own[:, None], points[known], radius)[:, 0]
        borrowed = (least - around).clip(0) / information[0]

        batch = max(1, _MOST_POOLED // found.scores[0].size)
        for start in range(0, len(of_sites), batch):
            rows = slice(start, start + batch)
            scores = found.scores[rows][..., known]
            pooled = pooled_sums(scores.reshape(-1, len(known)).T, points[known], radius)
            pooled = pooled.T.reshape(scores.shape) + domain[rows, :, None] * borrowed
            of_sites[rows, known] = _roots(pooled)
        of_domain = _roots(domain[..., None])[:, 0]
        if (information < _NOTHING * information[0]).any():
            # All hangs on one part, and the other replicates agree only because they hold it.
            of_domain[1:], of_sites[1:] = np.nan, np.nan
        if np.abs(of_sites[0, known]).max() >= TRIAL_SLOPES[-1] * (1 - 1e-6):
            warn(
                f"Amounts change by a factor of over {np.exp(TRIAL_SLOPES[-1]):.1f} with one "
                "standard deviation of the covariate, and the slope is held there. Check that "
                "the record keeps one unit, and that it spans enough years."
            )
        spread = float(x.std())
        return cls(covariate, of_domain / spread, of_sites / spread, x.mean() + spread * found.mean)

    @property
    def error_factors(self) -> Array:
        """(replicate, site): how a replicate's own slope moves the amounts of the last year.

        At the site's mean of the covariate, the slope makes no difference.
        """
        exponents = (self.of_sites - self.of_sites[0]) * (self.covariate.recent - self.means)
        exponents[0] = 0
        return np.asarray(np.exp(exponents), np.float32)

    def entries(self, record: Record, known: Array) -> dict[str, Entry]:
        """`known` is 1 for each replicate that counts, and NaN for the rest."""
        as_named = self.means / scale(covariate_setting(self.covariate))
        of_sites = known[:, None] * self.of_sites
        fields = signed("site_amount_slope", of_sites) | {"site_covariate_mean": as_named}
        return {
            **variables.replicated_fields(record, {"site_amount_slope": of_sites}),
            **{name: record.on_grid(field) for name, field in fields.items()},
            **{
                name: ((), one)
                for name, one in signed("amount_slope", known * self.of_domain).items()
            },
        }


Growth = dict[tuple[int, int], Slopes]
"""The slopes of one duration, by member and group."""


def scaling_to_last_year(record: Record, growth: Growth) -> Scaling | None:
    if not growth:
        return None
    covariate = growth[0, 0].covariate
    estimates = {subset: one.of_sites[0] for subset, one in growth.items()}
    return Scaling(record.sites, estimates, covariate.recent - covariate.values)


def fit_growth(
    tiles: Tiles,
    covariate: Covariate | None,
    depths: Sequence[RainDepth],
    parts: Sequence[Parts],
    pool: float,
) -> list[Growth]:
    """For each duration, from one pass over the record. They are empty without a covariate."""
    record = tiles.record
    growths: list[Growth] = [{} for _ in depths]
    if covariate is None:
        return growths
    by_group = [covariate.values[steps] for steps in record.periods]
    step = ScoreStep(depths, [(x - x.mean()) / x.std() for x in by_group], parts)
    points, radius = record.space.points, record.space.chord(pool)
    with tiles.map(step, label="Slopes") as subsets:
        for subset in subsets:
            order = site_order(subset)
            for number, growth in enumerate(growths):
                tasks: list[Any] = [(task(_scores, number, held), []) for held in subset.tiles]
                found = joined_by_site(run_graphs(record, tasks, ""), order)
                growth[subset.member, subset.group] = Slopes.of(
                    found, covariate, by_group[subset.group], points, radius
                )
    return growths


def labelled(fit: xr.Dataset, covariate: Covariate | None) -> xr.Dataset:
    """With the value of the covariate that a fresh fit's amounts are for, and the slopes' unit."""
    if (recent := At.of_covariate(covariate, None)) is None:
        return fit
    for name in fit.data_vars:
        if "amount_slope" in str(name):
            fit[name].attrs["units"] = slope_units(recent.settings)
    return fit.assign_coords({COVARIATE: recent.coordinate()})


def _scores(number: int, held: HeldTile) -> SiteScores:
    scores: SiteScores = held.load().by_duration[number]
    return scores


def _roots(scores: Floats) -> Floats:
    """(replicate, site): where falling scores on (replicate, trial slope, site) pass 0."""
    above = (scores > 0).sum(axis=1).clip(1, len(TRIAL_SLOPES) - 1)
    before, after = (np.take_along_axis(scores, at[:, None], 1)[:, 0] for at in (above - 1, above))
    share = (before / (before - after).clip(1e-12)).clip(0, 1)
    return np.asarray(TRIAL_SLOPES[above - 1] + share * np.diff(TRIAL_SLOPES)[above - 1])
