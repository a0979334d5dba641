"""The outcome of a spatial fit, as the variables of its result."""

import math
from typing import Any

import numpy as np

from xtail.base.arrays import Array, Floats
from xtail.base.flags import FitFlag, SiteFlag
from xtail.base.intervals import SamplingError, t_quantile
from xtail.base.space import SECTORS
from xtail.dependence.spatial.criterion import (
    JOINT,
    N_ESTIMATE_CLASSES,
    SINGLE,
    STEPS,
    FitJob,
    FitPlan,
)
from xtail.dependence.spatial.maps import map_errors
from xtail.dependence.spatial.minimiser import SpatialFit
from xtail.dependence.spatial.plan import Outcome
from xtail.dependence.spatial.seasons import MONTHS, by_month
from xtail.dependence.spatial.uncertainty import Resampling
from xtail.engine.checks import site_flags
from xtail.engine.tiles import Subset
from xtail.models.base import LENGTH, SpatialModel
from xtail.models.built_in import BuiltInModel
from xtail.models.processes.season import fitted_sharpening
from xtail.record.record import Record
from xtail.results.build import REASONS, Entry
from xtail.results.fitted.curve_entries import FittedCurve
from xtail.results.layout import count_entries
from xtail.results.schema import COVARIANCE_DIMS, N_CLASSES


def class_centres(low: float, high: float, count: int) -> Floats:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def fit_coords(plan: FitPlan, with_intervals: bool) -> dict[str, Entry]:
    coords = {
        "distance": (["distance"], class_centres(0, plan.span, N_CLASSES)),
        "estimate": (["estimate"], class_centres(*plan.estimate_range, N_ESTIMATE_CLASSES)),
        "reason": REASONS,
    }
    if plan.parameters.anisotropic:
        coords["direction"] = ["direction"], SECTORS
    if plan.seasonal:
        coords["calendar_month"] = ["calendar_month"], np.arange(1, MONTHS + 1)
    if with_intervals:
        coords |= {dim: ([dim], np.array(list(plan.parameters.bounds))) for dim in COVARIANCE_DIMS}
    return coords


def built_in_setting(*models: SpatialModel) -> dict[str, list[str]]:
    """Which of a result's models are xtail's, so that no later one is taken for a user's."""
    return {"built_in": [model.name for model in models if isinstance(model, BuiltInModel)]}


def fit_settings(plan: FitPlan) -> dict[str, Any]:
    parameters = plan.parameters
    return plan.pair_estimator.settings | {
        "model": parameters.model.name,
        **built_in_setting(parameters.model),
        "method": plan.method,
        "parameters": list(parameters.bounds),
        "fixed": dict(parameters.fixed),
        "anisotropy": parameters.anisotropic,
        "nugget": "nugget" in parameters.bounds,
        "eta_at_level": plan.at_level,
        "season": plan.seasonal,
    }


def fit_flag(fit: SpatialFit, sampling: SamplingError | None) -> FitFlag:
    lacking = sampling is not None and fit.found and np.isnan(sampling.errors).any()
    return fit.flag | FitFlag.no_intervals if lacking else fit.flag


def parameter_values(fit: SpatialFit) -> dict[str, float]:
    values = fit.parameters.values(fit.point)
    return values if fit.found else dict.fromkeys(values, math.nan)


def extrapolated(reach: Floats, longest_pair: float) -> Array:
    """As 0 and 1, since a boolean variable would stop two fits from being subtracted."""
    return (reach > longest_pair).astype(np.int8)


def fit_entries(
    record: Record,
    subset: Subset,
    job: FitJob,
    outcome: Outcome,
    resampling: Resampling,
    sampling: SamplingError | None,
) -> dict[str, Entry]:
    """One subset's variables."""
    plan, fit, counts = job.plan, outcome.fit, outcome.sums.counts
    scalars: dict[str, Any] = parameter_values(fit)
    if sampling is not None:
        intervals = parameter_intervals(fit, sampling)
        scalars |= intervals if fit.found else dict.fromkeys(intervals, math.nan)
    scalars |= {"n_pairs": counts.used, "flag": int(fit_flag(fit, sampling))}

    fields = subset.tiling.fields_in_site_order(outcome.fields)
    flags, pairs = site_flags(subset, fields.pop("site_flag")), fields.pop("site_pairs")
    swings, seasons = fields.pop("swings"), fields.pop("seasons")
    if resampling.map_errors:
        errors, noise = map_errors(
            fields["eta"], swings, resampling.n_parts(subset), _eta_error(job, fit, sampling)
        )
        if sampling is not None and resampling.method == "bootstrap":
            unknown = np.full(len(pairs), np.nan)
            fields |= {f"{name}_se": sampling.field_errors.get(name, unknown) for name in fields}
        else:
            fields["eta_se"] = errors
        n_blocks = len(np.unique(resampling.blocks(subset)[subset.occupied]))
        scalars |= {"noise_share": noise, "n_blocks": n_blocks}
    return {
        **{name: ((), value) for name, value in scalars.items()},
        **{name: record.on_grid(values) for name, values in fields.items()},
        "reach_extrapolated": record.on_grid(extrapolated(fields["reach"], fit.distances[1]), 0),
        "site_pairs": record.on_grid(pairs, 0),
        "site_flag": record.on_grid(flags, SiteFlag.excluded),
        **count_entries(counts, job.threshold),
        **_binned(plan, outcome),
        **_fitted_curve(fit, sampling).entries(class_centres(0, plan.span, N_CLASSES)),
        **(_season_entries(record, subset, job, outcome, seasons) if plan.seasonal else {}),
        **({} if sampling is None else _covariance_entries(fit, sampling)),
    }


def _eta_error(job: FitJob, fit: SpatialFit, sampling: SamplingError | None) -> float | None:
    """The curve's standard error at the map's distance."""
    if sampling is None or job.request is None or not fit.found:
        return None
    return _fitted_curve(fit, sampling).eta_error(job.request.at_distance)


def _covariance_entries(fit: SpatialFit, sampling: SamplingError) -> dict[str, Entry]:
    names = list(fit.parameters.bounds)
    free, covariance = np.isin(names, fit.parameters.free), np.zeros((len(names), len(names)))
    covariance[np.ix_(free, free)] = sampling.covariance
    return {"covariance": (COVARIANCE_DIMS, covariance), "freedom": ((), sampling.freedom)}


def _season_entries(
    record: Record, subset: Subset, job: FitJob, outcome: Outcome, seasons: Array
) -> dict[str, Entry]:
    months, ceiling = record.calendar.months, outcome.fit.ceiling
    assert months is not None
    steps = np.bincount(months[subset.steps[subset.occupied]] - 1, minlength=MONTHS)
    time_share, live = steps / max(steps.sum(), 1), subset.checks.n_valid > 0
    shares, counts, sharpening = np.tile(time_share, (len(live), 1)), np.zeros(len(live)), 0.0
    if job.months is not None:
        # Months that every site lacks are no part of the record's year.
        filled = (steps / np.maximum(by_month(job.months.sizes), 1)).astype(np.float32)
        shares, rare = seasons[:, :MONTHS] * filled, seasons[:, MONTHS:] * filled
        counts = seasons[:, :MONTHS].sum(axis=1).round()
        sharpening = fitted_sharpening(shares, rare, time_share, record.space.points)
    with np.errstate(invalid="ignore"):
        shares = np.where(live[:, None], shares / shares.sum(axis=1, keepdims=True), np.nan)
    fields = [record.on_grid(column.astype(np.float32))[1] for column in shares.T]
    factors = np.full(N_CLASSES, np.nan)
    if ceiling is not None:
        factors[outcome.sums.classes[..., 0].any(axis=0)] = ceiling.factors
    return {
        "season_factor": (["distance"], factors),
        "season_level": ((), job.level),
        "season_sharpening": ((), sharpening),
        "time_share": (["calendar_month"], time_share),
        "month_share": (["calendar_month", *record.grid.dims], np.array(fields)),
        "site_exceedances": record.on_grid(counts.astype(np.int32), 0),
    }


def _binned(plan: FitPlan, outcome: Outcome) -> dict[str, Entry]:
    sectors = outcome.sums.classes
    whole = sectors.sum(axis=0)
    entries: dict[str, Entry] = {
        "binned_pairs": (["distance"], whole[:, 0].round().astype(np.int64)),
        "histogram": (["distance", "estimate"], outcome.sums.histogram.round().astype(np.int64)),
    }
    with np.errstate(invalid="ignore"):
        entries["binned_distance"] = ["distance"], whole[:, 1] / whole[:, 0]
        for column, name in enumerate(plan.pair_estimator.names, start=3):
            entries[f"binned_{name}"] = ["distance"], whole[:, column] / whole[:, 2]
            if plan.parameters.anisotropic:
                means = sectors[..., column] / sectors[..., 2]
                entries[f"directional_binned_{name}"] = ["direction", "distance"], means
    if plan.at_level:
        joint, single, steps = outcome.sums.counted[:, [JOINT, SINGLE, STEPS]].T
        with np.errstate(all="ignore"):
            eta = np.where(joint > 0, np.log(single / steps) / np.log(joint / steps), np.nan)
            counted = {"chi": joint / single, "eta": eta, "theta": 0.5 / eta}
        if outcome.fit.found:
            counted |= plan.pair_estimator.family._member_like(counted["theta"], outcome.fit.level)
        entries |= {f"observed_{name}": (["distance"], values) for name, values in counted.items()}
    return entries


def _fitted_curve(fit: SpatialFit, sampling: SamplingError | None) -> FittedCurve:
    level = fit.level if fit.found else math.nan
    return FittedCurve(fit.parameters, fit.point, fit.box, fit.curve(), level, sampling)


def parameter_intervals(fit: SpatialFit, sampling: SamplingError) -> dict[str, float]:
    """Symmetric on the scale of the search, and cut at the bounds. A fixed value has no error.

    The pairs do not determine a length that is longer than any of them, so it has no upper limit.
    """
    parameters, errors = fit.parameters, sampling.errors
    margin = t_quantile(sampling.freedom) * errors
    margin = np.where(
        [parameters.is_angle(name) for name in parameters.free], margin.clip(0, 90), margin
    )
    low, high = fit.box
    lower, upper = (parameters.values(np.clip(fit.point + s * margin, low, high)) for s in (-1, 1))
    error_of = dict(zip(parameters.free, errors, strict=True))
    result = {}
    for name, value in parameters.values(fit.point).items():
        scale = value if parameters.is_logarithmic(name) else 1.0
        result[f"{name}_se"] = error_of.get(name, 0.0) * scale
        result[f"{name}_lower"], result[f"{name}_upper"] = lower[name], upper[name]
        is_length = name in error_of and parameters.bounds[name] == LENGTH
        if is_length and value > fit.distances[1] and not np.isnan(upper[name]):
            result[f"{name}_upper"] = np.inf
    if fit.dropped_nugget:
        nugget, error, _ = fit.dropped_nugget
        result |= {
            "nugget_se": error,
            "nugget_upper": nugget + t_quantile(sampling.freedom) * error,
        }
    return result
