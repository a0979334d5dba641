"""The fit for numbers that go into a report: in mm, counted in storms, and with intervals."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xtail.base.flags import FitFlag, SiteFlag
from xtail.base.intervals import CONFIDENCE, MIN_BLOCKS, dealt_parts
from xtail.engine import checks
from xtail.engine.pair_graph import total_of_pairs
from xtail.engine.scheduling import merged, task
from xtail.engine.tiles import Subset, Tiles, run_graphs, thinning_setting, yearly_steps
from xtail.errors import XtailError, call, option, warn
from xtail.options import SharedKeywords, check_number, check_switch, checked_options
from xtail.ranks.exceedances import MIN_EXCEEDANCES, Parts
from xtail.ranks.ranking import MIN_WET
from xtail.record.record import Data, Record, blocks_of_periods
from xtail.record.time.covariate import Covariate, read_covariate
from xtail.record.time.year_length import steps_per_year
from xtail.results.build import REASONS, Entry
from xtail.results.covariate import covariate_entries, covariate_setting
from xtail.results.layout import Layout
from xtail.results.places.covariance import with_covariance
from xtail.results.recording import Screened, keeping_warnings, note_screening
from xtail.results.settings import CHECKSUM, checksum
from xtail.risk.covariate.history import history
from xtail.risk.covariate.slopes import Growth, Slopes, fit_growth, labelled, scaling_to_last_year
from xtail.risk.covariate.trend import signed, trend
from xtail.risk.fit import variables
from xtail.risk.fit.class_counts import count_block
from xtail.risk.fit.count_fit import DAILY_LEVELS
from xtail.risk.fit.dependence import Choices, Dependence
from xtail.risk.fit.duration_order import FittedTails, in_order, with_floors
from xtail.risk.fit.odd_sites import OddSites
from xtail.risk.fit.peaks import in_step_chances
from xtail.risk.fit.rain_depth import Durations, RainDepth, is_list
from xtail.risk.fit.storm_counts import SAMPLED_SITES, StormCounts
from xtail.risk.fit.storm_entries import STEP_CHANCES, storm_entries
from xtail.risk.fit.tiles import (
    DurationsStep,
    RiskStep,
    SiteSummary,
    at_duration,
    site_order,
    storms_of,
    summary_of,
)

_POOL = {"km": 200.0, "degrees": 1.8}
_SEASON_REACH = {"km": 500.0, "degrees": 4.5}
"""How far off a site may be that shows another one's stormy season."""


@keeping_warnings
def fit_risk(
    data: Data,
    var: Hashable | None = None,
    *,
    duration: Durations = None,
    covariate: Any = None,
    units: str | None = None,
    local: bool = True,
    anisotropy: bool | None = None,
    pool: float | None = None,
    time_block: int | str | None = None,
    thin: bool | None = None,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Fit how much rain each site gets, and how often sites get it together.

    The result answers `return_level`, `joint_exceedance`, `conditional_field`, `areal` and
    `simulate` in mm, with 95% intervals. Check it against the record with `validate`.

    Parameters
    ----------
    data, var
        As in `fit_spatial`.
    duration : str or timedelta, or a list of them, optional
        Fit running sums over this long, such as ``"3D"`` or ``"6h"``. By default one time step.
        A list gives one result along ``duration``, in hours, in which a longer duration never
        brings less rain.
    covariate : DataArray, str or "time", optional
        A series x that the amounts follow, such as the warming: on ``time`` or ``year``, or the
        name of a variable. ``"time"`` is a trend, in decades. Amounts then scale by exp(b x), and
        answers take `at`. Without it, they are for the record's years as a whole.
    units : str, optional
        The values' unit, in place of their ``units`` attribute: a depth, a rate or a mass flux,
        such as ``"0.1 mm"``, ``"inch"`` or ``"kg m-2 s-1"``.
    local : bool
        Let dependence vary over the map, by a factor for each site, as far as the record shows it.
    anisotropy : bool, optional
        Whether dependence may reach further in one direction. By default it may where the record
        shows that clearly.
    pool : float, optional
        Sites within this distance, and at least ten, share the shape of their tails and their
        slope. By default 200 km, or all sites where the unit of distance is unknown.
    time_block : int or {"year", "season", "month"}, optional
        Stretches of time that count as independent. By default the longest that gives ten.
    thin : bool, optional
        Above 1,024 sites, a weighted sample of the far pairs is used. False takes all pairs.
    **keywords
        As in `fit_spatial`. `seed` splits ties.

    Returns
    -------
    Dataset
        The two fields' parameters and their curve, `extremal_index`, each site's tail, seasons and
        factor, and the replicates behind every interval. With a covariate, b is ``amount_slope``
        over the domain and ``site_amount_slope`` around each site, and the tails are those of the
        record's last year. Without one, ``amount_trend`` is about the b of a decade.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> model = rain.tail.fit_risk()
    >>> model.tail.return_level([10, 100])["amount"].shape
    (2, 12)
    """
    options = checked_options(keywords, fit_risk)
    local = check_switch("local", local)
    anisotropy = None if anisotropy is None else check_switch("anisotropy", anisotropy)
    record = Record.of(data, var, options)
    series = read_covariate(record, covariate, data)
    tiles = Tiles(record, True if thin is None else thin, units)
    return fit_on_tiles(
        tiles,
        tiles.map,
        series=series,
        duration=duration,
        local=local,
        anisotropy=anisotropy,
        pool=pool,
        time_block=time_block,
    )


def fit_on_tiles(
    tiles: Tiles,
    read: Callable[[Any], AbstractContextManager[list[Subset]]],
    *,
    series: Covariate | None = None,
    duration: Durations = None,
    local: bool = False,
    anisotropy: bool | None = False,
    pool: float | None = None,
    time_block: int | str | None = None,
) -> xr.Dataset:
    """`read` maps a step over the tiles. `fit_series` adds its own work to that pass."""
    record, options, units = tiles.record, tiles.record.options, tiles.unit
    layout = Layout.of(record)
    layout.check_names("fit_risk")
    depths = RainDepth.of_each(record, units, duration)
    hours = [depth.hours for depth in depths] if is_list(duration) else depths[0].hours
    along: dict[Hashable, int] = {"duration": len(depths)} if is_list(duration) else {}
    layout = replace(layout, sizes={**along, **layout.sizes})
    tiles.check_pairs()
    if pool is None:
        pool = _POOL.get(record.space.unit, math.inf)
    elif np.ndim(pool) or pool != math.inf:
        pool = check_number("pool", pool, above=0)
    choices = Choices(local, anisotropy, pool)
    blocks = blocks_of_periods(record, time_block, MIN_BLOCKS, "an interval")
    yearly = [steps_per_year(record.calendar, steps) for steps in record.periods]
    parts = [Parts(dealt_parts(numbers)) for numbers in blocks]
    growths = fit_growth(tiles, series, depths, parts, pool)
    steps = [
        RiskStep(
            depth,
            DAILY_LEVELS / depth.steps_in_day,
            options.seed,
            record.periods,
            parts,
            np.nan_to_num(yearly, nan=365.25).tolist(),
            math.ceil(len(record.sites) / SAMPLED_SITES),
            scaling_to_last_year(record, growth),
        )
        for depth, growth in zip(depths, growths, strict=True)
    ]

    with read(DurationsStep(steps) if len(steps) > 1 else steps[0]) as subsets:
        checks.check_values(record, subsets)
        by_duration = []
        for number, step in enumerate(steps):
            own = [at_duration(one, number) for one in subsets] if len(steps) > 1 else subsets
            by_duration.append(_fit_subsets(record, step, own, choices, growths[number]))
            if not number:
                _check_amounts(record, by_duration[0])
            _check_duration(step, by_duration[-1])
    fits = [fit for of_duration in by_duration for fit in of_duration]
    _check(fits)
    _report_odd_sites(record, fits)

    by_subset = []
    for *own_fits, per_year in zip(*by_duration, yearly_steps(record, subsets), strict=True):
        tails = in_order([_tails(record, fit, pool, per_year) for fit in own_fits])
        n_blocks: Entry = (), blocks[own_fits[0].subset.group][-1] + 1
        by_subset.append(
            [
                _entries(record, fit, of_fit, per_year) | {"n_blocks": n_blocks}
                for fit, of_fit in zip(own_fits, tails, strict=True)
            ]
        )
    entries = [one for of_duration in zip(*by_subset, strict=True) for one in of_duration]

    settings = choices.settings(record) | {
        "duration": hours,
        "step_days": depths[0].step,
        "units": depths[0].unit,
        "stated_units": record.unit,
    }
    settings |= thinning_setting(record, subsets[0].tiling) | covariate_setting(series)
    stretches, starts = history(record, series)
    scalars = {"pool": pool, "confidence": CONFIDENCE}
    scalars[CHECKSUM] = checksum("fit_risk", layout.settings | settings)
    shared: dict[str, Entry] = {"duration": (tuple(along), hours)}
    shared |= {name: ((), value) for name, value in scalars.items()}
    result = layout.result(
        "fit_risk",
        layout.stacked(entries) | shared | covariate_entries(series) | stretches,
        settings,
        coords=choices.coords(record) | {"reason": REASONS, "step_chance": STEP_CHANCES} | starts,
        flags={"flag": FitFlag, "site_flag": SiteFlag},
    )
    result = labelled(result, series)
    result = with_covariance(result)
    return with_floors(result) if len(depths) > 1 else result


@dataclass(frozen=True, eq=False)
class _SubsetFit:
    step: RiskStep
    subset: Subset
    sites: SiteSummary
    dependence: Dependence
    odd: OddSites
    storms: StormCounts
    slopes: Slopes | None


def _fit_subsets(
    record: Record, step: RiskStep, subsets: Sequence[Subset], choices: Choices, growth: Growth
) -> list[_SubsetFit]:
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
        fits.append(_SubsetFit(step, subset, sites, dependence, odd, storms, slopes))
    return fits


def _odd_sites(record: Record, step: RiskStep, subset: Subset, sites: SiteSummary) -> OddSites:
    space, months = record.space, record.calendar.months
    if not record.options.screen:
        return OddSites.none(len(space))
    by_month = np.zeros(0, np.int64)
    if months is not None:
        by_month = np.bincount(months[subset.steps][subset.occupied], minlength=13)
    n_years = subset.occupied.sum() / step.steps_per_year[subset.group]
    reach = space.chord(_SEASON_REACH.get(space.unit, math.inf))
    return OddSites.of(sites, space.points, step.depth.window, by_month, n_years, reach)


def _report_odd_sites(record: Record, fits: Sequence[_SubsetFit]) -> None:
    for findings in zip(*(fit.odd.findings() for fit in fits), strict=True):
        check, action, _, template = findings[0]
        found = np.any([sites for _, _, sites, _ in findings], axis=0)
        if found.any():
            text = template.format(checks.named(record, found)) + checks.aside_note(0)
            names = checks.all_names(record, record.sites[found])
            note_screening([Screened(check, action, names, 0, text)])
            warn(text)


def _check_amounts(record: Record, fits: Sequence[_SubsetFit]) -> None:
    fits[0].step.depth.check_plausible(
        record.name,
        np.sum([fit.sites.total_mm for fit in fits], axis=0),
        np.sum([fit.subset.checks.n_valid for fit in fits], axis=0),
        max(fit.sites.largest_mm for fit in fits),
    )


def _check_duration(step: RiskStep, fits: Sequence[_SubsetFit]) -> None:
    if not any(len(fit.dependence.kept) for fit in fits):
        raise XtailError(
            f"{call('fit_risk')} needs two sites with "
            f"{math.ceil(MIN_EXCEEDANCES / step.levels[0]):,} time steps or more, of which "
            f"{MIN_WET} are wet. Use a longer record or longer groups, or a shorter "
            f"{option('duration')}."
        )


def _check(fits: Sequence[_SubsetFit]) -> None:
    shortest = [fit for fit in fits if fit.step is fits[0].step]
    checks.check_pair_flags([fit.dependence.counts.pairs for fit in shortest])
    if not any(np.isfinite(fit.dependence.fit.values["beta"][0]) for fit in fits):
        raise XtailError("No two sites have their wettest steps in a common period. Use others.")
    checks.check_fits([fit.dependence.fit.flag for fit in fits])
    if held := sorted({name for fit in fits for name in fit.dependence.fit.held}):
        warn(
            f"The pairs lie at too few distances or directions to fit {' and '.join(held)}, which "
            "take plain values. Answers hold for these sites, and not at other distances."
        )
    lacking = max(
        int((np.isnan(fit.sites.tails.mean_excess[0]) & (fit.subset.checks.n_valid > 0)).sum())
        for fit in fits
    )
    if lacking:
        warn(
            f"{lacking:,} sites have too few wet time steps for a tail, and give no amounts. They "
            "are flagged too_short. Use a longer record or longer groups to include them."
        )
    if any(fit.storms.hides_storms(fit.step.depth.window) for fit in fits):
        warn(
            "Gaps leave no two sums in a row, so the length of storms is unknown, and there are no "
            f"return periods. Use a shorter {option('duration')}, or ask for chances with "
            f"{option('p=')}."
        )


def _tails(record: Record, fit: _SubsetFit, pool: float, per_year: float) -> FittedTails:
    step, subset, tails, odd = fit.step, fit.subset, fit.sites.tails, fit.odd
    timeline = step.depth.timeline(subset.steps, step.parts[subset.group].of_step)
    # Without dates, the levels are still those of days.
    storms = fit.storms.storms(timeline, np.nan_to_num(per_year, nan=365.25))

    unpooled = odd.unpooled | odd.without_amounts
    margins = tails.parameters(record.space.points, record.space.chord(pool), unpooled)
    margins["rate"] /= odd.storminess
    if step.depth.window > 1:
        margins = in_step_chances(margins, storms)
        margins["rate"] = np.minimum(margins["rate"], 0.99 * tails.wet_share)
    if fit.slopes is not None:
        margins["scale"] *= fit.slopes.error_factors
    fields = margins | {"wet_share": tails.wet_share, "quantiles": tails.quantiles}
    with_amounts = np.where(odd.without_amounts, np.float32(np.nan), 1)
    return FittedTails(storms, **{name: with_amounts * field for name, field in fields.items()})


def _entries(
    record: Record, fit: _SubsetFit, tails: FittedTails, per_year: float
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
