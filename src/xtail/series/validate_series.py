"""A model's series, set against a record."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.engine.checks import report_screening
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import TileContext, rank_tile
from xtail.engine.tiles import Subset, Tiles, run_graphs, yearly_steps
from xtail.errors import XtailError, call, option, warn
from xtail.models.months import MONTHS
from xtail.options import Options
from xtail.ranks.amounts import Amounts
from xtail.ranks.ranking import SiteChecks
from xtail.record.record import Data, Record
from xtail.results.build import Entry, build_result
from xtail.results.fitted.series import SeriesFit
from xtail.results.layout import Layout
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.validation_counts import fitted_sites, gather_amounts, groups_by_subset
from xtail.series import measures
from xtail.series.marks import UnbrokenAxis
from xtail.series.measures import Measures, Yardstick
from xtail.series.record_dates import step_seconds
from xtail.series.scores import (
    CHECKS,
    allowances_off,
    known_mean,
    scores,
    scores_of_true_model,
    usual_range,
)
from xtail.simulation.series import SeriesSource
from xtail.simulation.series_dates import DAY

_MOST_SITES = 100
_SIMULATED_VALUES, _N_SERIES = 20_000_000, (10, 30)
_LEAST_YEARS = 0.97
_FAR_OFF = 3
"""In allowances."""


def validate_series(
    fitted: SeriesFit, data: Data, var: Hashable | None, units: str | None, options: Options
) -> xr.Dataset:
    record = Record.of(data, var, options)
    layout = Layout.of(record)
    layout.check_names("validate_series")
    if (seconds := step_seconds(record)) != fitted.step_seconds:
        raise XtailError(
            f"The fit is of time steps of {fitted.step_seconds / 3600:g} h, and the data's last "
            f"{seconds / 3600:g} h. Resample the data to the fit's steps."
        )
    matched = fitted_sites(fitted, record)
    record = record.restricted(np.isin(np.arange(len(matched)), _chosen(matched, options.seed)))
    groups = groups_by_subset(fitted, record)
    depth = RainDepth.as_fitted(record, fitted.settings, units)
    found: list[dict[str, Entry] | None] = []
    with Tiles(record, unit=depth.unit).map(_InMm(depth)) as subsets:
        for entry in report_screening(record, subsets):
            warn(entry.text)
        yearly = yearly_steps(record, subsets)
        for subset, group, per_year in zip(subsets, groups, yearly, strict=True):
            series_fit = cast(SeriesFit | None, group)
            found.append(_compared(record, subset, series_fit, matched[record.sites], per_year))
    variables = layout.stacked(_with_blanks(found))
    _check(fitted, variables)

    labels = {
        "check": np.array(list(CHECKS)),
        "over": np.array(measures.OVER),
        "window": measures.windows(DAY / seconds) * seconds / 3600,
        "return_period": measures.RETURN_PERIODS,
        "calendar_month": np.arange(1, MONTHS + 1),
        "event_kind": np.array(list(measures.EVENTS)),
        "site_period": measures.SITE_PERIODS,
    }
    result = build_result(
        "validate_series",
        variables,
        inherited=layout.labels,
        settings=layout.settings | {"n_sites": len(record.sites), "step_seconds": seconds},
        coords={name: ([name], values) for name, values in labels.items()},
    )
    return result.assign_attrs(history="Made by xtail.validate")


def _chosen(matched: Integers, seed: int) -> Integers:
    """The sites of the data's grid to read. Gauges at one place are one site to the model."""
    known = np.flatnonzero(matched >= 0)
    known = known[np.unique(matched[known], return_index=True)[1]]
    return np.random.default_rng(seed).permutation(known)[:_MOST_SITES]


@dataclass(frozen=True, eq=False)
class _Rain:
    checks: SiteChecks
    occupied_bits: Array
    mm: Array


@dataclass(frozen=True, eq=False)
class _InMm:
    depth: RainDepth

    def __call__(self, amounts: Amounts, context: TileContext) -> _Rain:
        ranks, mm = rank_tile(amounts, context), self.depth.in_mm(amounts, context.period.steps)
        return _Rain(ranks.checks, ranks.occupied_bits, mm.astype(np.float32))


def _compared(
    record: Record, subset: Subset, group: SeriesFit | None, on_fit: Integers, per_year: float
) -> dict[str, Entry] | None:
    if group is None or not len(subset.steps):
        return None
    calendar = record.calendar
    assert calendar.days is not None
    axis = UnbrokenAxis.of(calendar, subset.steps, DAY / group.step_seconds)
    mm = np.full((len(on_fit), len(axis)), np.nan, np.float32)
    mm[:, axis.rows] = gather_amounts(record, subset)

    # Months that the fit lacks are no part of the year that is compared.
    n_seen = np.count_nonzero(~np.isnan(mm))
    mm[:, ~group.has_month[axis.months]] = np.nan
    counts = np.count_nonzero(~np.isnan(mm), axis=1)
    per_year *= counts.sum() / max(n_seen, 1)
    kept = np.flatnonzero(np.isin(on_fit, group.simulated) & (counts > _LEAST_YEARS * per_year))
    if len(kept) < 2:
        return None
    days = calendar.days[subset.steps] - calendar.days[subset.steps[subset.occupied][0]]
    years = np.interp(np.arange(len(axis)), axis.rows, days).clip(0) // calendar.days_per_year
    mm = mm[kept]
    yardstick = Yardstick.of(
        record.space.take(kept), axis, years.astype(np.int64), per_year, ~np.isnan(mm)
    )
    rainy_from = yardstick.rainy_between_readings(mm)

    source = task(SeriesSource.of(group, on_fit[kept]).ready)
    series = [
        task(_measure_series, yardstick, rainy_from, (record.options.seed, number), source)
        for number in range(int(np.clip(_SIMULATED_VALUES // mm.size, *_N_SERIES)))
    ]
    simulated = run_graphs(record, [(one, [one]) for one in series], "Series")
    return _entries(yardstick.measure(mm, rainy_from), simulated)


def _measure_series(
    yardstick: Yardstick, rainy_from: Floats, seed: tuple[int, ...], source: SeriesSource
) -> Measures:
    """One with the record's own months and gaps."""
    mm = np.empty(yardstick.seen.shape[::-1], np.float32)
    source.fill(seed, 0, yardstick.axis.months, np.arange(len(yardstick.seen)), mm)
    return yardstick.measure(np.ascontiguousarray(mm.T), rainy_from)


def _entries(observed: Measures, simulated: list[Measures]) -> dict[str, Entry]:
    found = scores(Measures.mean(simulated), observed)
    usual = usual_range(scores_of_true_model(simulated))
    entries: dict[str, Entry] = {
        "score": (["check"], found),
        "score_lowest": (["check"], usual[0]),
        "score_highest": (["check"], usual[1]),
        "passed": (["check"], allowances_off(found, usual) <= 1),
        "n_series": ((), len(simulated)),
    }
    n_sites = len(observed.monthly)

    def level(one: Measures) -> Floats:
        logs = np.log(np.where(np.isnan(observed.levels), np.nan, one.levels))
        return np.exp([known_mean(part, -1) for part in np.split(logs, [n_sites], axis=-1)])

    shown: dict[str, tuple[list[str], Any]] = {
        "level": (["over", "window", "return_period"], level),
        "monthly_mean": (["calendar_month"], lambda one: known_mean(one.monthly, 0)),
        "storms": (["event_kind", "site_period"], lambda one: one.storms),
    }
    for name, (dims, read) in shown.items():
        samples = np.array([read(one) for one in simulated])
        lowest, highest = usual_range(samples)
        entries |= {
            f"observed_{name}": (dims, read(observed)),
            f"simulated_{name}": (dims, known_mean(samples, 0)),
            f"simulated_{name}_lowest": (dims, lowest),
            f"simulated_{name}_highest": (dims, highest),
        }
    return entries


def _with_blanks(found: Sequence[dict[str, Entry] | None]) -> list[dict[str, Entry]]:
    if (first := next(filter(None, found), None)) is None:
        raise XtailError(
            "The data have no two of the fit's sites with a year of values, in the months that "
            "were fitted. Use a longer record."
        )
    blank: dict[str, Entry] = {
        name: (dims, np.full_like(values, np.nan if np.asarray(values).dtype.kind == "f" else 0))
        for name, (dims, values) in first.items()
    }
    return [one or blank for one in found]


def _check(fitted: SeriesFit, variables: Mapping[str, Entry]) -> None:
    found, *usual = (variables[f"score{end}"][1] for end in ("", "_lowest", "_highest"))
    far_off = (allowances_off(found, np.array(usual)) > _FAR_OFF).reshape(-1, len(CHECKS))
    if names := [name for name, off in zip(CHECKS, far_off.T, strict=True) if off.any()]:
        warn(
            f"The series are far from the record in {', '.join(names)}. See "
            f"{call('plot.series_validation')}. {fitted.cure_for_misfit(False)}"
        )


def refuse_sites(sites: object) -> None:
    if sites is not None:
        raise XtailError(
            f"{option('sites')} names a joint event, which a fit of {call('fit_risk')} answers. A "
            f"series is checked at all its sites, or at those of a {option('mask=')} or a "
            f"{option('region=')}."
        )
