"""The outcome of a spatial fit, as the variables of its result."""

import math
from functools import partial
from typing import Any

import numpy as np

from xtail.blocks.fitting import Outcome
from xtail.core.arrays import Array, Floats
from xtail.core.flags import FitFlag, PairFlag, SiteFlag
from xtail.core.models.base import SpatialModel
from xtail.core.models.built_in import BuiltInModel
from xtail.core.spatial.criterion import N_CLASSES, N_ESTIMATE_CLASSES, SECTORS, FitPlan, PairCounts
from xtail.core.spatial.intervals import SamplingError, band, parameter_intervals
from xtail.core.spatial.minimiser import SpatialFit
from xtail.options import Threshold
from xtail.results.build import Entry
from xtail.workflow.cautions import site_flags
from xtail.workflow.study import Layer, Study, threshold_entries

REASONS: Entry = ["reason"], np.array([flag.name for flag in PairFlag])


def class_centres(low: float, high: float, count: int) -> Floats:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def fit_coords(plan: FitPlan) -> dict[str, Entry]:
    coords = {
        "distance": (["distance"], class_centres(0, plan.span, N_CLASSES)),
        "estimate": (["estimate"], class_centres(*plan.estimate_range, N_ESTIMATE_CLASSES)),
        "reason": REASONS,
    }
    return coords | ({"direction": (["direction"], SECTORS)} if plan.parameters.anisotropic else {})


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
    }


def fit_flag(fit: SpatialFit, sampling: SamplingError | None) -> FitFlag:
    lacking = sampling is not None and fit.found and np.isnan(sampling.errors).any()
    return fit.flag | FitFlag.no_intervals if lacking else fit.flag


def parameter_values(plan: FitPlan, fit: SpatialFit) -> dict[str, float]:
    values = plan.parameters.values(fit.point)
    return values if fit.found else dict.fromkeys(values, math.nan)


def count_entries(counts: PairCounts, threshold: Threshold) -> dict[str, Entry]:
    flagged: dict[str, Entry] = {"n_flagged": (["reason"], counts.flagged)}
    return flagged | threshold_entries(threshold) | {"level": ((), counts.level)}


def extrapolated(reach: Floats, longest_pair: float) -> Array:
    """As 0 and 1, since a boolean variable would stop two fits from being subtracted."""
    return (reach > longest_pair).astype(np.int8)


def fit_entries(
    study: Study,
    plan: FitPlan,
    layer: Layer,
    threshold: Threshold,
    outcome: Outcome,
    sampling: SamplingError | None,
    with_field_errors: bool,
) -> dict[str, Entry]:
    """One layer's variables."""
    fit, counts = outcome.fit, outcome.sums.counts
    scalars: dict[str, Any] = parameter_values(plan, fit)
    if sampling is not None:
        intervals = parameter_intervals(plan.parameters, fit, sampling)
        scalars |= intervals if fit.found else dict.fromkeys(intervals, math.nan)
    scalars |= {"n_pairs": counts.used, "flag": int(fit_flag(fit, sampling))}

    fields = study.tiling.fields_in_site_order(outcome.fields)
    flags, pairs = site_flags(layer, fields.pop("site_flag")), fields.pop("site_pairs")
    if sampling is not None and with_field_errors:
        unknown = np.full(len(pairs), np.nan)
        fields |= {f"{name}_se": sampling.field_errors.get(name, unknown) for name in fields}
    return {
        **{name: ((), value) for name, value in scalars.items()},
        **{name: study.on_grid(values) for name, values in fields.items()},
        "reach_extrapolated": study.on_grid(extrapolated(fields["reach"], fit.distances[1]), 0),
        "site_pairs": study.on_grid(pairs, 0),
        "site_flag": study.on_grid(flags, SiteFlag.excluded),
        **count_entries(counts, threshold),
        **_binned(plan, outcome),
        **_curve_entries(plan, fit, sampling),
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
    return entries


def _curves(
    plan: FitPlan, fit: SpatialFit, point: Floats, direction: Any = None
) -> dict[str, Array]:
    fitted, distance = plan.parameters.curve(point), class_centres(0, plan.span, N_CLASSES)
    curves = {
        **fitted.expected(distance, fit.level, direction),
        **fitted.summary(distance, direction),
    }
    return {name: curve + distance * (0 if fit.found else np.nan) for name, curve in curves.items()}


def _curve_entries(
    plan: FitPlan, fit: SpatialFit, sampling: SamplingError | None
) -> dict[str, Entry]:
    def named(name: str, point: Floats) -> Array:
        return _curves(plan, fit, point)[name]

    entries: dict[str, Entry] = {}
    for name, curve in _curves(plan, fit, fit.point).items():
        entries[f"curve_{name}"] = ["distance"], curve
        if sampling is not None:
            least = min(0.5, curve.min()) if name == "eta" else 0.0
            limits = plan.pair_estimator.family.bounds.get(name, (least, 1.0))
            with np.errstate(invalid="ignore"):
                edges = band(partial(named, name), plan.parameters, fit, sampling, limits)
            entries |= {f"curve_{name}{end}": (["distance"], edge) for end, edge in edges.items()}
    if plan.parameters.anisotropic:
        by_sector = [_curves(plan, fit, fit.point, sector) for sector in SECTORS]
        for name in plan.pair_estimator.names:
            curves = np.array([sector[name] for sector in by_sector])
            entries[f"directional_curve_{name}"] = ["direction", "distance"], curves
    return entries
