"""The fit for numbers that go into a report: in mm, counted in storms, and with intervals."""

import math
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xtail.base.flags import FitFlag, SiteFlag
from xtail.base.intervals import CONFIDENCE, MIN_BLOCKS, dealt_parts
from xtail.engine import checks
from xtail.engine.tiles import Subset, Tiles, thinning_setting, yearly_steps
from xtail.options import SharedKeywords, check_number, check_switch, checked_options
from xtail.ranks.exceedances import Parts
from xtail.record.record import Data, Record, blocks_of_periods
from xtail.record.time.covariate import Covariate, read_covariate
from xtail.record.time.year_length import steps_per_year
from xtail.results.build import REASONS, Entry
from xtail.results.covariate import covariate_entries, covariate_setting
from xtail.results.layout import Layout
from xtail.results.places.covariance import with_covariance
from xtail.results.recording import keeping_warnings
from xtail.results.settings import CHECKSUM, checksum
from xtail.risk.covariate.history import history
from xtail.risk.covariate.slopes import fit_growth, labelled, scaling_to_last_year
from xtail.risk.fit.count_fit import DAILY_LEVELS
from xtail.risk.fit.dependence import Choices
from xtail.risk.fit.duration_order import in_order, with_floors
from xtail.risk.fit.fit_checks import check_amounts, check_duration, check_fits, report_odd_sites
from xtail.risk.fit.rain_depth import Durations, RainDepth, is_list
from xtail.risk.fit.storm_counts import SAMPLED_SITES
from xtail.risk.fit.storm_entries import STEP_CHANCES
from xtail.risk.fit.subset_fit import entries_of, fit_subsets, tails_of
from xtail.risk.fit.tiles import (
    DurationsStep,
    RiskStep,
    at_duration,
)

_POOL = {"km": 200.0, "degrees": 1.8}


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
            by_duration.append(fit_subsets(record, step, own, choices, growths[number]))
            if not number:
                check_amounts(record, by_duration[0])
            check_duration(step, by_duration[-1])
    fits = [fit for of_duration in by_duration for fit in of_duration]
    check_fits(fits)
    report_odd_sites(record, fits)

    by_subset = []
    for *own_fits, per_year in zip(*by_duration, yearly_steps(record, subsets), strict=True):
        tails = in_order([tails_of(record, fit, pool, per_year) for fit in own_fits])
        n_blocks: Entry = (), blocks[own_fits[0].subset.group][-1] + 1
        by_subset.append(
            [
                entries_of(record, fit, of_fit, per_year) | {"n_blocks": n_blocks}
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
