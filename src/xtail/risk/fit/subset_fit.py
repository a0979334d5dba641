"""The risk fit of one member and group, at one duration, and its entries in the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xtail.base.flags import FitFlag, SiteFlag
from xtail.base.intervals import MIN_BLOCKS
from xtail.engine import checks
from xtail.engine.pair_graph import total_of_pairs
from xtail.engine.scheduling import merged, task
from xtail.engine.tiles import Subset, run_graphs
from xtail.record.record import Record
from xtail.record.time.month_weights import steps_by_month
from xtail.results.build import Entry
from xtail.risk.covariate.slopes import Growth, Slopes
from xtail.risk.covariate.trend import signed, trend
from xtail.risk.fit import variables
from xtail.risk.fit.class_counts import count_block
from xtail.risk.fit.dependence import Choices, Dependence
from xtail.risk.fit.duration_order import FittedTails
from xtail.risk.fit.odd_sites import OddSites
from xtail.risk.fit.part_year import PartYear
from xtail.risk.fit.peaks import in_step_chances
from xtail.risk.fit.storm_counts import StormCounts
from xtail.risk.fit.storm_entries import storm_entries
from xtail.risk.fit.tiles import (
    RiskStep,
    SiteSummary,
    site_order,
    storms_of,
    summary_of,
)

_SEASON_REACH = {"km": 500.0, "degrees": 4.5}
"""How far off a site may be that shows another one's stormy season."""


@dataclass(frozen=True, eq=False)
class SubsetFit:
    step: RiskStep
    subset: Subset
    sites: SiteSummary
    dependence: Dependence
    odd: OddSites
    storms: StormCounts
    slopes: Slopes | None


def fit_subsets(
    record: Record, step: RiskStep, subsets: Sequence[Subset], choices: Choices, growth: Growth
) -> list[SubsetFit]:
    count = partial(count_block, record.span, choices.anisotropy is not False)
    order, fits = site_order(subsets[0]), []
    for subset in subsets:
        pairs = total_of_pairs(subset.tiling, subset.tiles, count)
        summaries: list[Any] = [(task(summary_of, held), []) for held in subset.tiles]
        of_storms = merged([task(storms_of, held) for held in subset.tiles])
        counts, storms, *by_tile = run_graphs(
            record, [(pairs.total, pairs.progress_tasks), (of_storms, []), *summaries], "Pairs"
        )
        sites = SiteSummary.joined(by_tile, order)
        dependence = Dependence.of(
            record, subset, counts, step.levels, sites.usable, sites.months, choices
        )
        odd = _odd_sites(record, step, subset, sites)
        slopes = growth.get((subset.member, subset.group))
        fits.append(SubsetFit(step, subset, sites, dependence, odd, storms, slopes))
    return fits


def _odd_sites(record: Record, step: RiskStep, subset: Subset, sites: SiteSummary) -> OddSites:
    space = record.space
    if not record.options.screen:
        return OddSites.none(len(space))
    by_month = steps_by_month(record.calendar, subset.steps, subset.occupied)
    n_years = subset.occupied.sum() / step.steps_per_year[subset.group]
    reach = space.chord(_SEASON_REACH.get(space.unit, math.inf))
    part_year = PartYear.of(sites, space.points, by_month, n_years, reach)
    return OddSites.of(sites, space.points, step.depth.window, part_year)


def tails_of(record: Record, fit: SubsetFit, pool: float, per_year: float) -> FittedTails:
    step, subset, tails, odd = fit.step, fit.subset, fit.sites.tails, fit.odd
    timeline = step.depth.timeline(subset.steps, step.parts[subset.group].of_step)
    # Without dates, the levels are still those of days.
    storms = fit.storms.storms(timeline, np.nan_to_num(per_year, nan=365.25))

    unpooled = odd.unpooled | odd.without_amounts
    margins = tails.parameters(record.space.points, record.space.chord(pool), unpooled)
    margins["rate"] /= odd.part_year.storminess
    wet_share = odd.part_year.wet_share(tails)
    if step.depth.window > 1:
        margins = in_step_chances(margins, storms)
        margins["rate"] = np.minimum(margins["rate"], 0.99 * wet_share)
    if fit.slopes is not None:
        margins["scale"] *= fit.slopes.error_factors
    quantiles = odd.part_year.quantiles(tails, margins["rate"][0])
    fields = margins | {"wet_share": wet_share, "quantiles": quantiles}
    with_amounts = np.where(odd.without_amounts, np.float32(np.nan), 1)
    return FittedTails(storms, **{name: with_amounts * field for name, field in fields.items()})


def entries_of(
    record: Record, fit: SubsetFit, tails: FittedTails, per_year: float
) -> dict[str, Entry]:
    subset, n_valid = fit.subset, fit.sites.tails.n_valid
    # A part without a value, as in padding, would pass for a replicate that agrees exactly.
    informative = np.append(True, (n_valid[1:] < n_valid[0]).any(axis=1))
    known = np.where(informative, 1, np.float32(np.nan))
    margins = {"tail_rate": tails.rate, "tail_scale": tails.scale, "tail_shape": tails.shape}
    fields = {name: known[:, None] * field for name, field in margins.items()}

    lacks_tail = np.isnan(fields["tail_scale"][0])
    flag = fit.dependence.fit.flag | FitFlag.no_intervals * bool(informative.sum() <= MIN_BLOCKS)
    scalars: dict[str, Any] = {
        "steps_per_year": per_year,
        "n_years": subset.occupied.sum() / per_year,
        "flag": int(flag),
    }
    if fit.slopes is None:
        scalars |= signed("amount_trend", known * trend(fit.sites.trend_terms, scalars["n_years"]))
    site_flags = checks.site_flags(subset, SiteFlag.too_short * lacks_tail)
    return {
        **fit.dependence.entries(record, subset, known),
        **({} if fit.slopes is None else fit.slopes.entries(record, known)),
        **storm_entries(tails.storms, known),
        **{name: ((), value) for name, value in scalars.items()},
        "tail_threshold": record.on_grid(tails.quantiles[-1].astype(float)),
        **variables.replicated_fields(record, fields),
        "wet_share": record.on_grid(tails.wet_share),
        "quantile_amount": variables.fields_along("quantile", record, tails.quantiles),
        "site_years": record.on_grid(subset.checks.n_valid / per_year),
        "site_flag": record.on_grid(site_flags, SiteFlag.excluded),
    }
