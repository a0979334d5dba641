"""A spatial fit from its study to its labelled result, at one threshold or several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtail.core.flags import FitFlag, SiteFlag
from xtail.core.spatial.criterion import FitPlan
from xtail.core.spatial.intervals import CONFIDENCE
from xtail.core.spatial.site_fields import FieldRequest
from xtail.errors import warn
from xtail.options import Threshold
from xtail.results.build import Entry
from xtail.results.settings import CHECKSUM, checksum
from xtail.workflow import cautions
from xtail.workflow.fit_variables import fit_coords, fit_entries, fit_flag, fit_settings
from xtail.workflow.fitting import caution_pairs, fit_layers
from xtail.workflow.study import Study
from xtail.workflow.uncertainty import Resampling, sampling_error_of

_UNRELATED_THETA, _MOST_PAIRS = 0.95, 0.75


def fit_at_thresholds(
    study: Study,
    plan: FitPlan,
    request: FieldRequest,
    resampling: Resampling | None,
    thresholds: Sequence[Threshold],
) -> list[dict[str, Entry]]:
    """The variables of a fit at each threshold, from one ranking."""
    for threshold in thresholds:
        threshold.check_length(study.n_times)
    study.check_names("fit_spatial", *plan.parameters.bounds, *plan.pair_estimator.names)
    with study.ranked() as layers:
        cautions.check_values(study, layers)
        jobs = [(layer, layer.settled(asked)) for asked in thresholds for layer in layers]
        (outcomes,) = fit_layers(study, [plan], jobs, request)
        caution_pairs(plan, jobs, outcomes)
        errors = [
            sampling_error_of(study, plan, request, resampling, *job, outcome)
            if resampling
            else None
            for job, outcome in zip(jobs, outcomes, strict=True)
        ]
    cautions.check_fits([fit_flag(o.fit, e) for o, e in zip(outcomes, errors, strict=True)])

    bootstrap = resampling is not None and resampling.method == "bootstrap"
    yearly, entries = dict(zip(layers, study.steps_per_year(layers), strict=True)), []
    for (layer, threshold), outcome, error in zip(jobs, outcomes, errors, strict=True):
        entries.append(fit_entries(study, plan, layer, threshold, outcome, error, bootstrap))
        entries[-1]["steps_per_year"] = (), yearly[layer]
        if resampling:
            entries[-1]["n_blocks"] = (), resampling.blocks[layer.group][-1] + 1
    if plan.method == "least_squares" and any(map(_is_mostly_unrelated, entries)):
        warn(
            f"Over {_MOST_PAIRS:.0%} of the pairs lie too far apart to share storms. Their noise "
            "outweighs the near pairs, so the curve and its parameters can be far off. Pass "
            "method='joint', which it does not sway."
        )
    return [study.stacked(entries[i : i + len(layers)]) for i in range(0, len(jobs), len(layers))]


def _is_mostly_unrelated(entries: Mapping[str, Entry]) -> bool:
    """No estimate of θ passes 1, so those of unrelated pairs average less, and pull the curve."""
    if "curve_theta" not in entries or int(entries["flag"][1]) & FitFlag.no_dependence:
        return False
    pairs, theta = entries["binned_pairs"][1], entries["curve_theta"][1]
    return bool(pairs[theta > _UNRELATED_THETA].sum() > _MOST_PAIRS * pairs.sum())


def labelled_fit(
    kind: str,
    study: Study,
    plan: FitPlan,
    request: FieldRequest,
    resampling: Resampling | None,
    variables: Mapping[str, Entry],
    coords: Mapping[str, Entry],
) -> xr.Dataset:
    scalars: dict[str, Any] = dict(vars(request))
    if resampling:
        scalars["confidence"] = CONFIDENCE
        if resampling.method == "bootstrap":
            scalars["n_boot"] = resampling.n_boot
    settings = fit_settings(plan) | {"uncertainty": resampling and resampling.method}
    scalars[CHECKSUM] = checksum(kind, study.settings | settings)
    return study.result(
        kind,
        {**variables, **{name: ((), np.asarray(value)) for name, value in scalars.items()}},
        settings,
        coords={**fit_coords(plan), **coords},
        flags={"flag": FitFlag, "site_flag": SiteFlag},
    )
