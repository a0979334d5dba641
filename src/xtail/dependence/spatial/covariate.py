"""What a covariate adds to a spatial fit: its checks, its strata and its variables."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.intervals import SamplingError, t_quantile
from xtail.dependence.spatial.criterion import FitJob, FitPlan
from xtail.dependence.spatial.minimiser import SpatialFit
from xtail.dependence.spatial.strata import MOST_STRATA, Strata
from xtail.dependence.spatial.uncertainty import Resampling
from xtail.engine.checks import named
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile
from xtail.engine.tiles import Subset, run_graphs
from xtail.errors import XtailError, option, warn
from xtail.models.base import LENGTH, SpatialModel
from xtail.models.months import MONTHS
from xtail.models.parameters import Parameters
from xtail.ranks.ranking import RankedTile
from xtail.ranks.timeline import StepClasses
from xtail.record.record import Record
from xtail.record.time.blocks import month_count, steps_in_day
from xtail.record.time.covariate import Covariate
from xtail.results.build import Entry
from xtail.results.covariate import At, covariate_setting, scale, slope_units
from xtail.results.fitted.moved import moved_from

_LEAST_YEARS = 6
_OTHER_SEASONS = 0.5
"""The share of the steps that would have to move to other months for the two halves to agree, times
the root of the years. The bias that this leaves then keeps in step with the slope's own error."""


def check_can_follow(plan: FitPlan, resampling: Resampling) -> None:
    covariate, parameters = option("covariate"), plan.parameters
    if not plan.has_jackknife:
        raise XtailError(
            f"{covariate} needs the default {option('form')}, {option('method')} and "
            f"{option('rectangles')}. Leave those out."
        )
    if resampling.method not in (None, "jackknife"):
        raise XtailError(
            f"With {covariate}, the intervals come from the jackknife. Leave "
            f"{option('uncertainty', resampling.method)} out."
        )
    lengths = _lengths(parameters)
    if not lengths:
        raise XtailError(
            f"{covariate} stretches a model's range, and the model {parameters.model.name} has "
            "none. Give a length the bounds (0, math.inf)."
        )
    if held := [name for name in lengths if name in parameters.fixed]:
        raise XtailError(
            f"{covariate} changes {held[0]}, which {option('fixed')} holds. Leave one of them out."
        )


def _lengths(parameters: Parameters) -> list[str]:
    """A covariate stretches them all. The first is called the range."""
    return [name for name, bounds in parameters.bounds.items() if bounds == LENGTH]


def slope_settings(covariate: Covariate | None, plan: FitPlan) -> dict[str, Any]:
    if covariate is None:
        return {}
    return covariate_setting(covariate) | {"range": _lengths(plan.parameters)[0]}


def strata_of(record: Record, covariate: Covariate) -> list[Strata]:
    """By period."""
    day_steps = steps_in_day(record.calendar)
    return [Strata.of(covariate.values[steps], day_steps) for steps in record.periods]


def check_same_seasons(record: Record, covariate: Covariate, subset: Subset) -> None:
    """Storms differ by season, so years that lack a season would pass for a change of range."""
    steps, months = subset.steps[subset.occupied], record.calendar.months
    if months is None:
        return
    years = np.unique(month_count(record.calendar)[steps] // 12, return_inverse=True)[1]
    means = np.bincount(years, covariate.values[steps]) / np.bincount(years)
    is_high = (means > means.mean())[years] if len(means) >= _LEAST_YEARS else np.zeros(0, bool)
    if not is_high.any() or is_high.all():
        return
    halves = np.zeros(len(subset.steps), np.int64)
    halves[subset.occupied] = is_high
    classes = StepClasses.of(MONTHS * halves + months[subset.steps] - 1, 2 * MONTHS)
    graphs: list[Any] = [(task(_valid_steps, classes, held), []) for held in subset.tiles]
    by_step, by_site = zip(*run_graphs(record, graphs, ""), strict=True)
    n_sites = np.sum(by_step, axis=0)
    # Steps count by their pairs, or a few all-year gauges would hide a seasonal network.
    pairs = np.bincount(classes.of_step, n_sites * (n_sites - 1.0), 2 * MONTHS)
    if _misplaced(pairs) > (most := _OTHER_SEASONS / math.sqrt(len(means))):
        uneven = _misplaced(subset.tiling.in_site_order(by_site)) > most
        where = f" at {named(record, uneven)}" if uneven.any() else ""
        raise XtailError(
            f"The years in which the {option('covariate')} is low have data in other months than "
            f"those in which it is high{where}, so the seasons would pass for a change of range. "
            "Keep to the months that all years have, or to the years or sites that have all months."
        )


def _valid_steps(classes: StepClasses, held: HeldTile) -> tuple[Integers, Floats]:
    """The sites with a value at each step, and each site's steps in each class."""
    tile: RankedTile = held.load()
    by_site = np.zeros((len(tile.slot), len(classes.sizes)))
    by_site[tile.slot >= 0] = classes.valid_steps(tile)
    broken = tile.checks.n_valid[tile.slot >= 0] < tile.n_times
    bits = tile.valid_bits[np.flatnonzero(broken)].view(np.uint8)
    valid = np.unpackbits(bits, axis=1, count=tile.n_times, bitorder="little")
    return valid.sum(axis=0, dtype=np.int64) + (~broken).sum(), by_site


def _misplaced(counts: Array) -> Floats:
    """From counts on (…, half × month); NaN where a half has none."""
    halves = counts.reshape(*counts.shape[:-1], 2, MONTHS)
    with np.errstate(invalid="ignore"):
        shares = halves / halves.sum(axis=-1, keepdims=True)
    return np.asarray(np.abs(np.diff(shares, axis=-2)).sum(axis=(-2, -1)) / 2)


def slope_entries(
    covariate: Covariate, job: FitJob, fit: SpatialFit, sampling: SamplingError | None
) -> dict[str, Entry]:
    """One subset's variables. Its others hold at the mean of its covariate."""
    slope, cells, unit = fit.slope, job.cells, scale(covariate_setting(covariate))
    scalars = {
        "range_slope": math.nan,
        "covariate_mean": math.nan,
        "longest_pair": fit.distances[1],
    }
    means, ranges, errors = np.full((3, MOST_STRATA), np.nan)
    if slope is not None and cells is not None:
        scalars |= {"range_slope": slope.value, "covariate_mean": cells.centre / unit}
        values, used = fit.parameters.values(fit.point), slice(len(cells.strata))
        length = _lengths(fit.parameters)[0]
        means[used], errors[used] = cells.strata.means / unit, slope.departure_errors
        with np.errstate(over="ignore"):
            ranges[used] = values[length] * np.exp(slope.value * cells.offsets + slope.departures)
    by_stratum = {"stratum_covariate": means, "stratum_range": ranges}
    entries: dict[str, Entry] = {}
    if sampling is not None:
        limits, covariances = _slope_errors(fit, sampling)
        scalars |= limits
        entries["range_slope_covariance"] = ["parameter"], covariances
        with np.errstate(over="ignore", invalid="ignore"):
            factor = np.exp(t_quantile(sampling.freedom) * errors)
            by_stratum["stratum_range_lower"] = ranges / factor
            by_stratum["stratum_range_upper"] = ranges * factor
    entries |= {name: ((), value) for name, value in scalars.items()}
    return entries | {name: (["stratum"], values) for name, values in by_stratum.items()}


def _slope_errors(fit: SpatialFit, sampling: SamplingError) -> tuple[dict[str, float], Floats]:
    """The slope's error and limits, and its covariance with each of the parameters."""
    slope, names = fit.slope, list(fit.parameters.bounds)
    error = margin = value = math.nan
    covariances = np.full(len(names), np.nan)
    if slope is not None and fit.deviations is not None and not math.isnan(sampling.freedom):
        # The parts lose one degree of freedom to the mean, and one to the slope.
        freedom = slope.n_parts - 2
        factor, value = math.sqrt(slope.n_parts / freedom), slope.value
        error = factor * float(np.linalg.norm(slope.deviations))
        margin = t_quantile(freedom) * error
        of_fit = fit.deviations * math.sqrt(1 + 1 / sampling.freedom)
        covariances[:] = 0
        covariances[np.isin(names, fit.parameters.free)] = factor * slope.deviations @ of_fit
    limits = {"_se": error, "_lower": value - margin, "_upper": value + margin}
    return {f"range_slope{end}": number for end, number in limits.items()}, covariances


def at_covariate(fit: xr.Dataset, asked: At, model: SpatialModel) -> xr.Dataset:
    """The result that users get, from the one whose groups each hold at their own mean."""
    settings = json.loads(fit.attrs["xtail_settings"])
    if (fit["range_slope"].isnull() & fit[settings["parameters"][0]].notnull()).any():
        if fit["range_slope"].isnull().all():
            raise XtailError(
                f"{option('covariate')} does not vary over the steps that any two sites share, so "
                "no slope can be fitted. Check the gaps, or leave it out."
            )
        warn(
            f"In some members or groups, {option('covariate')} does not vary over the steps that "
            "have values. Their slope and range are NaN."
        )
    for end in ("", "_se", "_lower", "_upper"):
        if f"range_slope{end}" in fit:
            fit[f"range_slope{end}"].attrs["units"] = slope_units(settings)
    n_strata = int(fit["stratum_covariate"].count("stratum").max())
    fit = fit.isel(stratum=slice(n_strata))
    return moved_from(fit, fit["covariate_mean"], asked, model)
