"""A fit's joint events, set against those that the record holds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtail.base.arrays import Booleans, Integers
from xtail.base.intervals import CONFIDENCE, MIN_BLOCKS, dealt_parts
from xtail.engine.checks import report_screening
from xtail.engine.tiles import Subset, Tiles
from xtail.errors import XtailError, call, warn
from xtail.options import Options
from xtail.ranks.exceedances import Parts
from xtail.record.record import Data, Record, blocks_of_periods
from xtail.record.time.blocks import steps_in_day
from xtail.results.build import Entry, build_result
from xtail.results.fitted import Fitted, RiskFit
from xtail.results.joint_event import JointEvent
from xtail.results.layout import Layout
from xtail.risk.covariate.history import scaling_to_fit, shifts_to_fit
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.fit.tiles import gather_exceedances
from xtail.risk.set_events import SetEvents
from xtail.risk.validation_counts import (
    LARGE_ERROR_FACTOR,
    MIN_DAYS,
    ExceedanceStep,
    compared,
    count_named_sites,
    count_random_sets,
    fitted_sites,
    gather_amounts,
    groups_by_subset,
)
from xtail.risk.validation_levels import PERIODS, SCOPES, compared_levels, missed_levels

_MOST_SITES = 200
_OF_THE_FIT = ("model", "form", "parameters", "local", "duration")
_DAILY_CHANCES = np.array([0.03, 0.01])
_RETURN_PERIODS = np.array([1.0, 5.0])


def validate_events(
    fitted: Fitted,
    data: Data,
    var: Hashable | None,
    sites: Sequence[Mapping[str, Any]] | None,
    covariate: Any,
    units: str | None,
    options: Options,
) -> xr.Dataset:
    record = Record.of(data, var, options)
    layout = Layout.of(record)
    layout.check_names("validate")
    matched, rng = fitted_sites(fitted, record), np.random.default_rng(options.seed)
    event = None if sites is None else JointEvent.of(fitted, sites, "all", None)
    record = record.restricted(_chosen(fitted, matched, event, rng))
    if len(record.sites) < 2 and event is None:
        raise XtailError("The fit and the data have one site in common. Pass two or more.")
    on_fit, events = matched[record.sites], SetEvents.drawn(record.space, rng)
    entries, fits = [], [fitted]
    if isinstance(fitted, RiskFit) and "duration" in fitted.sizes:
        each = range(fitted.sizes["duration"])
        fits = [RiskFit(fitted.result.isel(duration=place), fitted.settings) for place in each]
        layout = replace(layout, sizes={"duration": len(fits), **layout.sizes})
    shifts = shifts_to_fit(fitted, record, data, covariate)
    for one in fits:
        groups = groups_by_subset(one, record)
        step, rarities = _exceedance_step(one, record, groups, event, on_fit, units, len(fits) > 1)
        step = replace(step, scaling=scaling_to_fit(record, shifts, groups, on_fit))
        with Tiles(record, unit=step.depth.unit if step.depth else None).map(step) as subsets:
            for entry in report_screening(record, subsets) if one is fits[0] else ():
                warn(entry.text)
            for subset, group in zip(subsets, groups, strict=True):
                entries.append(_compared(record, subset, step, group, on_fit, event or events, rng))
    names = (
        events.names if event is None else [f"all of {'; '.join(fitted.sites.names(event.sites))}"]
    )
    variables = layout.stacked(entries)
    coords: dict[str, Entry] = {
        "event_kind": (["event_kind"], names),
        "rarity": (["rarity"], rarities),
    }
    if isinstance(fitted, RiskFit):
        coords |= {"scope": (["scope"], SCOPES), "return_period": (["return_period"], PERIODS)}
        coords["duration"] = fitted.result["duration"].dims, fitted.result["duration"].values
    if not np.isfinite(variables["expected"][1]).any():
        raise XtailError(
            "No event can be counted: the sites have too few wet time steps in common. Use a "
            "longer record."
        )
    _check_result(fitted, variables, event is not None)
    result = build_result(
        "validate",
        variables | {"confidence": ((), CONFIDENCE)},
        inherited=layout.labels,
        settings=layout.settings
        | {key: fitted.settings.get(key) for key in _OF_THE_FIT}
        | {"built_in": [fitted.settings["model"]], "n_sites": len(on_fit)},
        coords=coords,
    )
    if (off := missed_levels(result)).notnull().any():
        ratio = off.values.flat[np.nanargmax(np.abs(np.log(off.values)))]
        warn(
            f"The model's 1-year amounts are {ratio:.2f} times the record's. Check the unit, and "
            "that the record is of the same climate."
        )
    return result


def _compared(
    record: Record,
    subset: Subset,
    step: ExceedanceStep,
    group: Fitted | None,
    on_fit: Integers,
    events: SetEvents | JointEvent,
    rng: np.random.Generator,
) -> dict[str, Entry]:
    tile, calendar, seed = gather_exceedances(record, subset), record.calendar, record.options.seed
    if isinstance(events, SetEvents):
        months = None if calendar.months is None else calendar.months[subset.steps]
        counts = count_random_sets(events, tile, group, on_fit, months, rng)
    else:
        p = step.levels[subset.member, subset.group]
        counts = count_named_sites(events, tile, group, on_fit, p, seed)
    dates = subset.steps if calendar.days is None else np.floor(calendar.days[subset.steps] + 1e-6)
    entries = compared(*counts, dates, tile.parts)
    if (depth := step.depth) is not None:
        assert group is None or isinstance(group, RiskFit)
        mm = gather_amounts(record, subset)
        entries |= compared_levels(group, on_fit, mm, subset.steps, depth, seed)
    return entries


def _chosen(
    fitted: Fitted, matched: Integers, event: JointEvent | None, rng: np.random.Generator
) -> Booleans:
    """The sites of the data's grid to read."""
    chosen = np.zeros(len(matched), bool)
    if event is None:
        known = np.flatnonzero(matched >= 0)
        # Gauges at one place are one site to the model, and would pass for a perfect prediction.
        known = known[np.unique(matched[known], return_index=True)[1]]
        chosen[rng.permutation(known)[:_MOST_SITES]] = True
        return chosen
    for site, name in zip(event.sites, fitted.sites.names(event.sites), strict=True):
        if not (matched == site).any():
            raise XtailError(f"The data have no values at the site {name}. Leave it out.")
        chosen[(matched == site).argmax()] = True
    return chosen


def _exceedance_step(
    fitted: Fitted,
    record: Record,
    groups: Sequence[Fitted | None],
    event: JointEvent | None,
    on_fit: Integers,
    units: str | None,
    among_durations: bool,
) -> tuple[ExceedanceStep, list[str]]:
    settings, calendar, depth = fitted.settings, record.calendar, None
    if isinstance(fitted, RiskFit):
        hours = fitted.duration if calendar.days is not None else None
        depth = RainDepth.as_fitted(record, settings, units, f"{hours}h" if hours else None)
        depth.check_step(settings["step_days"])
    chances = _DAILY_CHANCES / (depth.steps_in_day if depth else steps_in_day(calendar))
    rarities = [
        *(f"p = {p:.2g}" for p in (_DAILY_CHANCES if among_durations else chances)),
        *(f"{years:g}-year" for years in _RETURN_PERIODS),
    ]
    if among_durations:  # Sums shorter than a day each have their part of a day's chance.
        rarities[: len(chances)] = [f"{text} a day" for text in rarities[: len(chances)]]
    order = np.argsort(on_fit)[np.argsort(np.argsort(event.sites))] if event else np.arange(0)
    all_given = event is not None and None not in event.site_levels

    levels, amounts = {}, np.full(len(on_fit), np.inf)
    for number, group in enumerate(groups):
        p = np.zeros((len(rarities), len(on_fit)))
        if group is not None:
            yearly = np.nan_to_num(group.storms().site_chance(_RETURN_PERIODS))
            p += np.append(chances, np.where(yearly < 0.5, yearly, 0))[:, None]
            if event is not None:
                given = event.chances(group)[0]
                p[:, order] = np.where(np.isnan(given), p[:, order], given)
                p[:, order[event.by_amount]] = np.nan
                amounts[order] = np.nan_to_num(event.asked_as("amount")[0], nan=np.inf)
        levels[divmod(number, len(record.periods))] = p[:1] if all_given else p
    blocks = blocks_of_periods(record, None, MIN_BLOCKS, "an interval")
    parts = [Parts(dealt_parts(numbers)) for numbers in blocks]
    step = ExceedanceStep(
        depth, record.options.seed, record.periods, parts, levels, record.sites, amounts
    )
    return step, ["as given"] if all_given else rarities


def _check_result(fitted: Fitted, variables: Mapping[str, Entry], named: bool) -> None:
    factors, ratios, days = (
        variables[n][1] for n in ("error_factor", "expected_over_observed", "days")
    )
    if np.isnan(factors).all():
        warn(
            f"No event was seen on {MIN_DAYS} days or more, so there is no error_factor. Compare "
            "observed with expected, or check commoner levels or a longer record."
        )
    if not (large := factors > LARGE_ERROR_FACTOR).any():
        return
    logs = np.log(ratios[large][(days[large] >= MIN_DAYS) & np.isfinite(ratios[large])])
    lean = logs.mean() / np.abs(logs).mean()
    direction = "overstates some joint events and understates others"
    if abs(lean) > 0.5:
        direction = f"{'overstates' if lean > 0 else 'understates'} joint events"
    cure = fitted.cure_for_misfit(named)
    where = "" if large.size == 1 else f" in {large.sum()} of {large.size} groups"
    warn(
        f"The model {direction}{where}: its error_factor is {np.nanmax(factors):.2f}, where a true "
        f"model has about 1.1. See {call('plot.validation()')}. {cure}"
    )
