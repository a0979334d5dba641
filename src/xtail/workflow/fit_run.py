"""A spatial fit from its study to its labelled result, at one threshold or several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtail.core.flags import FitFlag, SiteFlag
from xtail.core.spatial.criterion import FitPlan
from xtail.core.spatial.intervals import CONFIDENCE
from xtail.core.spatial.site_fields import FieldRequest
from xtail.inputs.time.year_length import steps_per_year
from xtail.options import Threshold
from xtail.results.build import Entry
from xtail.results.settings import CHECKSUM, checksum
from xtail.workflow import cautions
from xtail.workflow.fit_variables import fit_coords, fit_entries, fit_flag, fit_settings
from xtail.workflow.fitting import (
    caution_pairs,
    fit_layers,
)
from xtail.workflow.study import Study
from xtail.workflow.uncertainty import Resampling, sampling_error_of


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
    study.check_names(*plan.parameters.bounds, *plan.pair_estimator.names)
    with study.ranked() as layers:
        cautions.check_values(study, layers)
        jobs = [(layer, layer.settled(own)) for own in thresholds for layer in layers]
        outcomes = fit_layers(study, plan, jobs, request)
        caution_pairs(plan, jobs, outcomes)
        sampling_errors = [
            sampling_error_of(study, plan, request, resampling, number, *job, outcome)
            if resampling
            else None
            for number, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True))
        ]
    cautions.check_fits(
        [fit_flag(o.fit, s) for o, s in zip(outcomes, sampling_errors, strict=True)]
    )

    bootstrap = resampling is not None and resampling.method == "bootstrap"
    yearly = [
        steps_per_year(study.records.calendar, layer.steps, empty)
        for layer, empty in zip(layers, study.empty_steps(layers), strict=True)
    ]
    entries = []
    for number, (job, outcome, sampling) in enumerate(
        zip(jobs, outcomes, sampling_errors, strict=True)
    ):
        entries.append(fit_entries(study, plan, *job, outcome, sampling, bootstrap))
        entries[-1]["steps_per_year"] = (), yearly[number % len(layers)]
        if resampling:
            entries[-1]["n_blocks"] = (), resampling.blocks_of(number)[-1] + 1
    return [study.stacked(entries[i : i + len(layers)]) for i in range(0, len(jobs), len(layers))]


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
    scalars[CHECKSUM] = checksum(study.settings | settings)
    return study.result(
        kind,
        {**variables, **{name: ((), np.asarray(value)) for name, value in scalars.items()}},
        settings,
        coords={**fit_coords(plan), **coords},
        flags={"flag": FitFlag, "site_flag": SiteFlag},
    )
