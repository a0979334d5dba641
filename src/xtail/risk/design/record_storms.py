"""The largest storms in a record, at one site or over one catchment."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile, TileContext, rank_tile
from xtail.engine.tiles import Tiles, run_graphs
from xtail.errors import XtailError
from xtail.options import Options
from xtail.ranks.amounts import Amounts
from xtail.ranks.ranking import SiteChecks
from xtail.record.record import Data, Record
from xtail.results.fitted import RiskFit
from xtail.results.layout import Layout
from xtail.risk.areal import LEAST_COVERED
from xtail.risk.covariate.history import scaling_to_fit, shifts_to_fit
from xtail.risk.covariate.scaling import Scaling
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.validation_counts import fitted_sites, keywords_of

_GRINGORTEN = 0.44


@dataclass(frozen=True, eq=False)
class Storms:
    amounts: Floats
    """From the largest down."""
    periods: Floats
    """In years, by their ranks."""


def record_storms(
    fitted: RiskFit,
    data: Data,
    sites: Integers,
    weights: Floats,
    var: Hashable | None = None,
    units: str | None = None,
    covariate: Any = None,
) -> dict[tuple[int, ...], Storms]:
    """By the index of each group, for the weighted mean of these sites of the fit.

    The record is read and screened as the fit's was, and scaled to the fit's covariate.
    """
    record = Record.of(data, var, Options.from_keywords(keywords_of(fitted)))
    depth = RainDepth.as_fitted(record, fitted.settings, units)
    depth.check_step(fitted.settings["step_days"])
    on_fit = np.zeros(fitted.grid.size + 1)
    on_fit[sites] = weights
    matched = fitted_sites(fitted, record)
    on_record = on_fit[matched]
    if on_record.sum() < LEAST_COVERED:
        raise XtailError("The data lack the sites that are asked for. Pass those that were fitted.")
    record = record.restricted(on_record > 0)

    found = {}
    shifts = shifts_to_fit(fitted, record, data, covariate)
    # Each duration has its own slopes, and so needs a reading of its own.
    for groups in [list(fitted.groups())] if shifts is None else _by_duration(fitted):
        of_subsets = [
            next((group for group in groups if _is_of(group, record, labels)), None)
            for labels in record.subset_labels()
        ]
        scaling = scaling_to_fit(record, shifts, of_subsets, matched[record.sites])
        step = partial(_weighed, depth, on_record, scaling)
        with Tiles(record, unit=depth.unit).map(step) as subsets:
            for subset in subsets:
                tasks: list[Any] = [(task(_sums, held), []) for held in subset.tiles]
                total, weight = np.sum(run_graphs(record, tasks, ""), axis=0)
                mean = total / np.where(weight >= LEAST_COVERED, weight, np.nan)
                for group in groups:
                    if _is_of(group, record, subset.labels):
                        found[group.index] = _storms(group, record, subset.steps, mean, depth)
    if not found:
        raise XtailError(
            "The data have none of the fit's seasons or members. Select one in each, or pass the "
            "record that was fitted."
        )
    return found


def _by_duration(fitted: RiskFit) -> list[list[RiskFit]]:
    found: dict[float, list[RiskFit]] = {}
    for group in fitted.groups():
        found.setdefault(group.duration, []).append(group)
    return list(found.values())


@dataclass(frozen=True, eq=False)
class _WeighedTile:
    checks: SiteChecks
    occupied_bits: Array
    sums: Floats
    """(2, step): the weighted mm, and the weight of the sites that have a value."""


def _weighed(
    depth: RainDepth,
    weights: Floats,
    scaling: Scaling | None,
    amounts: Amounts,
    context: TileContext,
) -> _WeighedTile:
    ranked, mm = rank_tile(amounts, context), depth.in_mm(amounts, context.period.steps)
    if scaling is not None:
        mm = scaling.applied(mm, context)
    sums = weights[context.site_numbers] @ np.array([np.nan_to_num(mm), ~np.isnan(mm)])
    return _WeighedTile(ranked.checks, ranked.occupied_bits, sums)


def _sums(held: HeldTile) -> Floats:
    return np.asarray(held.load().sums)


def _is_of(group: RiskFit, record: Record, places: Mapping[Hashable, int]) -> bool:
    """Whether a subset of the record has the group's season and member."""
    own = group.result.isel(group.where)
    labels = Layout.of(record).labels
    for dim, place in places.items():
        if dim in own.coords and dim in labels:
            if own[dim].values != labels[dim].values[place]:
                return False
        elif group.where.get(dim) != place:
            return False
    by = group.settings.get("by")
    return by is None or by in places


def _storms(
    group: RiskFit, record: Record, steps: Integers, mm: Floats, depth: RainDepth
) -> Storms:
    if (months := record.calendar.months) is not None:
        mm = np.where(np.isin(months[steps], group.months), mm, np.nan)
    depth = replace(depth, window=round(group.duration / 24 / depth.step))
    sums = depth.summed(mm[None], steps)[0]
    peaks, counts = depth.storms(sums, steps)
    years = np.isfinite(sums).sum() / group.value("steps_per_year")
    return Storms(peaks, years / (np.cumsum(counts) - _GRINGORTEN * counts))
