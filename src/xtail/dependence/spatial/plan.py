"""What `fit_spatial`, `stability` and `compare` share: the plan of a fit, and running it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
from dask.delayed import Delayed

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.neighbours import default_at_distance
from xtail.base.sums import SideBySide
from xtail.dependence.pairs.estimator import PairEstimator
from xtail.dependence.pairs.settings import resolve_rectangles
from xtail.dependence.spatial.criterion import FitJob, FitPlan, FitSums, sum_block
from xtail.dependence.spatial.maps import Donors, FieldRequest, MapReader, no_fields, with_far_pairs
from xtail.dependence.spatial.minimiser import SpatialFit, minimise, shortfall
from xtail.dependence.spatial.range_slope import with_range_slope
from xtail.dependence.spatial.seasons import MONTHS, month_classes
from xtail.engine import checks
from xtail.engine.pair_graph import Step, reduce_pairs
from xtail.engine.scheduling import task
from xtail.engine.tiles import Subset, Tiles, run_graphs
from xtail.engine.tiling import Tiling
from xtail.errors import XtailError, option
from xtail.models.base import SpatialModel
from xtail.models.curve import PairCurve
from xtail.models.parameters import Parameters
from xtail.models.registry import resolve_model
from xtail.options import FORMS, LENGTHS, METHODS, Threshold, check_choice, check_number
from xtail.ranks.ranking import MIN_WET
from xtail.record.record import Record
from xtail.record.time.blocks import month_count, step_days, steps_in_day
from xtail.results.meanings import PARAMETERS
from xtail.results.schema import KINDS

Model = str | SpatialModel | type[SpatialModel]

REACH_ETA = 0.6
_SEASON_YEARS = 2


@dataclass(frozen=True, eq=False)
class ModelChoice:
    """The options of a fit that can be checked without the data."""

    parameters: Parameters
    method: str
    form: str
    optional_nugget: bool

    @classmethod
    def of(
        cls,
        model: Model,
        method: str | None,
        form: str | None,
        anisotropy: bool = False,
        nugget: bool | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> Self:
        """What is not given follows from the form. "limit" and "finite" take the paper's."""
        chosen = resolve_model(model)
        for name in chosen.bounds:
            holders = ("fit_spatial", "fit_local", "compare")
            in_use = any(KINDS[kind].reserves(name) for kind in holders)
            reserved = in_use and name not in PARAMETERS
            if reserved or name in chosen._estimated_family().bounds:
                raise XtailError(
                    f"The model {chosen.name} has a parameter {name!r}, a name that its results "
                    "need for something else. Rename the parameter."
                )
        if form is None:
            form = "copula" if chosen._family()._has_copula else "limit"
        _check_identifies(chosen, "form", form, FORMS, chosen._forms)
        if method is None:
            method = "joint" if form == "copula" else "least_squares"
        _check_identifies(chosen, "method", method, METHODS, chosen._methods)
        optional = nugget is None and form == "copula" and chosen._takes_nugget
        parameters = Parameters.of(
            chosen, anisotropy, optional if nugget is None else nugget, fixed
        )
        return cls(parameters, method, form, optional and "nugget" in parameters.free)

    def thins(self, thin: bool | None) -> bool:
        return self.form == "copula" if thin is None else thin

    def plan(self, tiles: Tiles, rectangles: Any = None, theta_ref: Any = None) -> FitPlan:
        record = tiles.record
        model, corners = self.parameters.model, resolve_rectangles(rectangles)
        single, family = model._estimated_family(), model._family()
        pairs = PairEstimator(single, corners, self.form, record.n_times, theta_ref)
        whole = pairs
        if type(family) is not type(single):
            if theta_ref is not None:
                raise XtailError(
                    f"The model {model.name} has a fixed scaling. Leave {option('theta_ref')} out."
                )
            whole = PairEstimator(family, corners, self.form, record.n_times)
        seasonal = model._fades and self.form == "copula" and self.method == "joint"
        return FitPlan(
            self.parameters,
            self.method,
            pairs,
            whole,
            record.span,
            bool(tiles.thinning),
            seasonal and any(_has_seasons(record, steps) for steps in record.periods),
            self.optional_nugget,
        )


def _has_seasons(record: Record, steps: Integers) -> bool:
    """Within a year or two, one wet month is weather."""
    calendar = record.calendar
    if calendar.days is None or not len(steps):
        return False
    covered = np.ptp(calendar.days[steps]) + 2 * step_days(calendar)
    return bool(covered >= _SEASON_YEARS * calendar.days_per_year)


def _check_identifies(
    model: SpatialModel, name: str, value: str, known: Sequence[str], able: Sequence[str]
) -> None:
    check_choice(name, value, known)
    if value not in able:
        raise XtailError(
            f"{option(name, value)} cannot identify the model {model.name}. Pass "
            f"{option(name, able[0])}, or leave it out."
        )


def field_request(record: Record, at_distance: float | None, reach_eta: float) -> FieldRequest:
    if at_distance is None:
        at_distance = default_at_distance(record.space)
    else:
        at_distance = check_number("at_distance", at_distance, above=0, at_most=LENGTHS["at_most"])
    return FieldRequest(at_distance, check_number("reach_eta", reach_eta, above=0.5, below=1))


def fit_job(record: Record, plan: FitPlan, subset: Subset, threshold: Threshold) -> FitJob:
    """The fit of one subset, without maps or errors. The threshold is settled."""
    calendar = record.calendar
    usual = subset.settled(Threshold(), steps_in_day(calendar))
    level = min(threshold.k or math.inf, usual.k or 0) / (usual.k_steps or 1)
    months, filled = None, subset.steps[subset.occupied]
    if plan.seasonal and calendar.months is not None and _has_seasons(record, filled):
        years, month = np.divmod(month_count(calendar)[subset.steps], MONTHS)
        months = month_classes(month, years, subset.occupied)
    return FitJob(plan, threshold, level, months)


def donors_of(record: Record, subset: Subset) -> list[Donors]:
    """By tile: whose far pairs its sites' fields borrow. Without thinning there are none."""
    tiling, thinning = subset.tiling, subset.tiling.thinning
    if not thinning:
        return []
    homes = (
        tiling.in_site_order([np.full(len(tile.sites), tile.number) for tile in tiling.tiles]),
        tiling.in_site_order([np.arange(len(tile.sites)) for tile in tiling.tiles]),
    )
    stand_ins = thinning.stand_ins(record.space, subset.checks.n_wet >= MIN_WET)
    reach = record.space.arc(thinning.edges)[thinning.last_band]
    return [Donors.of(tile.sites, stand_ins, homes, reach) for tile in tiling.tiles]


@dataclass(frozen=True, eq=False)
class Outcome:
    sums: FitSums
    fit: SpatialFit
    fields: Sequence[dict[str, Array]]
    """By tile."""


def fit_subsets(record: Record, jobs: Sequence[tuple[Subset, FitJob]]) -> list[Outcome]:
    """The outcome of each job. Refuses if a plan can fit no subset.

    All the fits of a subset share one pass over its pairs.
    """
    by_subset: dict[Subset, list[FitJob]] = {subset: [] for subset, _ in jobs}
    for subset, job in jobs:
        by_subset[subset].append(job)
    graphs = [
        fit_graph(
            own,
            subset.tiling,
            subset.tiles,
            None,
            donors_of(record, subset) if own[0].request else [],
        )
        for subset, own in by_subset.items()
    ]
    outcomes = chain.from_iterable(run_graphs(record, graphs, "Pairs"))
    found = dict(zip(chain.from_iterable(by_subset.values()), outcomes, strict=True))
    for plan in dict.fromkeys(job.plan for job in found):
        own = [outcome for job, outcome in found.items() if job.plan is plan]
        fullest = max(own, key=lambda outcome: outcome.sums.counts.used)
        if fullest.sums.counts.used and not any(outcome.fit.found for outcome in own):
            cause = shortfall(fullest.fit.parameters, fullest.sums.bins)
            raise XtailError(cause or "The usable pairs are too few for a fit. Add sites.")
    return [found[job] for _, job in jobs]


def check_fitted_pairs(jobs: Sequence[FitJob], outcomes: Sequence[Outcome]) -> None:
    plan = jobs[0].plan
    biased = plan.method == "least_squares" and plan.pair_estimator.form == "limit"
    cure = (
        "The paper's least squares is then biased: leave out form and method." if biased else None
    )
    counts = [outcome.sums.counts for outcome in outcomes]
    checks.check_pairs_used(counts, [job.threshold for job in jobs], cure)


def fit_graph(
    jobs: Sequence[FitJob],
    tiling: Tiling,
    ranks: Sequence[Delayed],
    start: Floats | None = None,
    donors: Sequence[Donors] = (),
) -> tuple[Delayed, list[Delayed]]:
    """A task giving each job's `Outcome`, with any requested fields; and tasks that mark progress.

    Under thinning the fields need each tile's `donors`.
    """
    mapped = jobs[0].request is not None
    # Under anisotropy the sites' sums are over effective distance, which only the fit can tell.
    twice = mapped and any(job.plan.parameters.anisotropic for job in jobs)
    step = partial(sum_block, [replace(job, request=None) for job in jobs] if twice else jobs)
    reduction = reduce_pairs(tiling, ranks, lambda *tiles: (step, tiles * (mapped and not twice)))
    fits = task(_fits, jobs, start, reduction.total)
    maps, progress_tasks = reduction, reduction.progress_tasks
    if twice:
        second_step = task(_with_anisotropy, jobs, fits)
        maps = reduce_pairs(tiling, ranks, lambda *tiles: (second_step, tiles))
        progress_tasks = progress_tasks + maps.progress_tasks
    readers = task(_readers, jobs, fits, maps.total)
    if donors:
        sources = [(of_tile, [maps.by_tile[n] for n in of_tile.tiles]) for of_tile in donors]
        fields = [task(_fields, jobs, of_tile, readers, *sums) for of_tile, sums in sources]
    else:
        fields = [task(_fields, jobs, None, readers, sums) for sums in maps.by_tile]
    return task(_outcomes, reduction.total, fits, *fields), progress_tasks


def _fits(jobs: Sequence[FitJob], start: Floats | None, sums: SideBySide) -> list[SpatialFit]:
    fits = []
    for job, part in zip(jobs, sums.parts, strict=True):
        fit = minimise(job.plan, part, start)
        fits.append(with_range_slope(job.plan, part, fit, job.cells) if job.cells else fit)
    return fits


def _with_anisotropy(jobs: Sequence[FitJob], fits: Sequence[SpatialFit]) -> Step:
    turned = [
        replace(job, jackknife=False, anisotropy=fit.curve().anisotropy if fit.found else None)
        for job, fit in zip(jobs, fits, strict=True)
    ]
    return partial(sum_block, turned)


def _readers(
    jobs: Sequence[FitJob], fits: Sequence[SpatialFit], sums: SideBySide
) -> list[MapReader | PairCurve]:
    """For a job without a fit, its model's curve, which knows the fields' names."""
    return [
        MapReader.of(fit.curve(), fit.level, job.request, part.map_curve, job.plan.span)
        if fit.found and job.request
        else fit.curve()
        for job, fit, part in zip(jobs, fits, sums.parts, strict=True)
    ]


def _fields(
    jobs: Sequence[FitJob],
    donors: Donors | None,
    readers: Sequence[MapReader | PairCurve],
    *by_tile: SideBySide,
) -> list[dict[str, Array]]:
    """One tile's fields for each job, from its own sums or from those of its `donors`."""
    fields = []
    for job, reader, *sums in zip(jobs, readers, *(tile.parts for tile in by_tile), strict=True):
        own = sums[0]
        if donors and job.request:
            bins = job.plan.bin_origin, job.plan.site_step
            own = with_far_pairs(donors, *bins, job.request, *sums)
        found = reader.fields(own) if isinstance(reader, MapReader) else no_fields(reader, own)
        fields.append(found | {"seasons": own.seasons.astype(np.float32)})
    return fields


def _outcomes(
    sums: SideBySide, fits: Sequence[SpatialFit], *by_tile: Sequence[dict[str, Array]]
) -> list[Outcome]:
    by_job = zip(sums.parts, fits, *by_tile, strict=True)
    return [Outcome(part, fit, fields) for part, fit, *fields in by_job]
