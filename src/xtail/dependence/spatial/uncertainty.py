"""The sampling spread of a spatial fit, by the jackknife, the sandwich or the block bootstrap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.intervals import MIN_BLOCKS, SamplingError, dealt_parts, effective_blocks
from xtail.dependence.spatial.criterion import FitJob, FitPlan
from xtail.dependence.spatial.pair_sample import TOLERANCE, SampledPairs
from xtail.dependence.spatial.plan import Outcome, donors_of, fit_graph
from xtail.dependence.spatial.sandwich import Sandwich, sandwich_of_block
from xtail.dependence.spatial.strata import Cells, Strata
from xtail.engine.pair_graph import total_of_pairs
from xtail.engine.scheduling import progress_bar, run, task
from xtail.engine.tile_steps import MEMORY_BYTES, rank_again
from xtail.engine.tiles import Subset, run_graphs
from xtail.errors import XtailError, option
from xtail.options import MAX_SAMPLES, UNCERTAINTIES, check_choice, check_count
from xtail.ranks.ramps import RecordParts
from xtail.ranks.timeline import StepClasses
from xtail.record.input import Calendar
from xtail.record.record import Record, blocks_of_periods
from xtail.record.time.blocks import time_blocks

N_BOOT = 200
_MIN_BOOT = 5
_BLOCKS_PER_BATCH = 500
_MAX_BATCH = 50
_LENGTHS = ("reach", "site_beta", "site_stretch")


@dataclass(frozen=True, eq=False)
class Resampling:
    """How uncertainty is measured, and each period's blocks of time."""

    method: str | None
    """That of the parameters' and the curve's intervals, if they have any."""
    map_errors: bool
    n_boot: int
    by_period: Sequence[Integers]
    calendar: Calendar | None
    """Given where the blocks' length is left to xtail."""

    @classmethod
    def of(
        cls,
        record: Record,
        plan: FitPlan,
        uncertainty: str | bool | None,
        time_block: int | str | None,
        n_boot: int | None,
    ) -> Self:
        if n_boot is not None and uncertainty != "bootstrap":
            raise XtailError(
                f"{option('n_boot')} has no effect here. Pass {option('uncertainty', 'bootstrap')} "
                "with it."
            )
        if uncertainty is False and time_block is not None:
            raise XtailError(
                f"{option('time_block')} has no effect with {option('uncertainty', False)}. Leave "
                "one out."
            )
        method = None
        if uncertainty is True or (uncertainty is None and plan.at_level):
            method = "jackknife" if plan.has_jackknife else "asymptotic"
        elif uncertainty is not None and uncertainty is not False:
            check_choice("uncertainty", uncertainty, UNCERTAINTIES)
            method = uncertainty
        if method == "jackknife" and not plan.has_jackknife:
            raise XtailError(
                f"{option('uncertainty', 'jackknife')} is for the default form, method and "
                f"rectangles. With others, pass {option('uncertainty', 'asymptotic')} or "
                "'bootstrap'."
            )
        n_boot = check_count(
            "n_boot", N_BOOT if n_boot is None else n_boot, at_least=_MIN_BOOT, at_most=MAX_SAMPLES
        )
        needed = 0 if time_block is None else MIN_BLOCKS
        blocks = blocks_of_periods(record, time_block, needed, "a standard error")
        calendar = record.calendar if time_block is None else None
        return cls(method, uncertainty is not False, n_boot, blocks, calendar)

    def blocks(self, subset: Subset) -> Integers:
        """Each step's block. A member that is padded with NaN is cut as if it stood alone."""
        filled = np.flatnonzero(subset.occupied)
        if self.calendar is None or not len(filled) or subset.occupied[[0, -1]].all():
            return self.by_period[subset.group]
        start, end = filled[0], filled[-1] + 1
        own = time_blocks(self.calendar, subset.steps[start:end], None) + (start > 0)
        return np.pad(own, (start, len(subset.steps) - end), constant_values=(0, own[-1] + 1))

    def parts(self, subset: Subset) -> Integers:
        """Each step's part. Blocks without a value, as in padding, take no turn in the dealing."""
        blocks = self.blocks(subset)
        filled = np.bincount(blocks, subset.occupied) > 0
        return dealt_parts(np.maximum(filled.cumsum() - 1, 0))[blocks]

    def n_parts(self, subset: Subset) -> float:
        """Unequal ones count for fewer, and too few for none."""
        parts = self.parts(subset)[subset.occupied]
        return effective_blocks(parts) if parts.max(initial=0) + 1 >= MIN_BLOCKS else math.nan

    def with_parts(self, job: FitJob, subset: Subset, strata: Strata | None = None) -> FitJob:
        parts = RecordParts.of(self.blocks(subset), self.parts(subset))
        if strata is not None and subset.occupied.any():
            # The slope itself rests on the jackknife's sums.
            cells = Cells.of(strata, self.parts(subset), subset.occupied)
            return replace(
                job, parts=parts, jackknife=True, map_errors=self.map_errors, cells=cells
            )
        # The choice of a nugget rests on the jackknife, whichever intervals are asked for.
        wanted = self.method == "jackknife" or job.plan.optional_nugget
        jackknife = wanted and job.plan.has_jackknife and not math.isnan(self.n_parts(subset))
        return replace(job, parts=parts, jackknife=jackknife, map_errors=self.map_errors)


def sampling_error_of(
    record: Record, resampling: Resampling, subset: Subset, job: FitJob, outcome: Outcome
) -> SamplingError | None:
    if resampling.method is None:
        return None
    sampling = _spread(record, resampling, subset, job, outcome)
    if outcome.fit.dropped_nugget is None:
        return sampling
    shift = outcome.fit.dropped_nugget.shift
    return replace(sampling, covariance=sampling.covariance + np.outer(shift, shift))


def _spread(
    record: Record, resampling: Resampling, subset: Subset, job: FitJob, outcome: Outcome
) -> SamplingError:
    fit, blocks = outcome.fit, resampling.blocks(subset)
    if not fit.found or math.isnan(resampling.n_parts(subset)):
        return SamplingError.unknown(len(fit.point))
    job = replace(job, plan=replace(job.plan, parameters=fit.parameters, optional_nugget=False))
    if resampling.method == "bootstrap":
        return _bootstrap(record, resampling, subset, job, outcome)
    if not fit.parameters.free:
        return SamplingError.of_influence(np.zeros((1, 0)), effective_blocks(blocks))
    if resampling.method == "jackknife" and fit.deviations is not None:
        return SamplingError.of_influence(fit.deviations, resampling.n_parts(subset))
    sandwich = _sandwich(record, subset, job, outcome, blocks)
    # Blocks in which no pair has a value, as in padding, tell nothing of the spread.
    informative = blocks[np.abs(sandwich.scores).sum(axis=(0, 2))[blocks] != 0]
    if len(np.unique(informative)) < MIN_BLOCKS:
        return SamplingError.unknown(len(fit.point))
    return SamplingError.of_influence(sandwich.deviations(), effective_blocks(informative))


def _sandwich(
    record: Record, subset: Subset, job: FitJob, outcome: Outcome, blocks: Integers
) -> Sandwich:
    """From as few pairs as give nearly the errors of all."""
    fit, plan = outcome.fit, job.plan

    def over(sample: SampledPairs | None) -> Sandwich:
        step = partial(sandwich_of_block, plan, job.threshold, fit, blocks, sample)
        reduction = total_of_pairs(subset.tiling, subset.tiles, step)
        graph = reduction.total, reduction.progress_tasks
        found: Sandwich = run_graphs(record, [graph], "Standard errors")[0]
        return found

    sample, drawn = SampledPairs.first(plan.parameters, fit, outcome.sums, subset.checks), None
    while sample is not None:
        drawn = over(sample) if drawn is None else drawn + over(sample)
        if (doubt := drawn.doubt(sample.gradients)) <= TOLERANCE:
            return drawn
        sample = sample.further(doubt)
    return over(None)


def _bootstrap(
    record: Record, resampling: Resampling, subset: Subset, job: FitJob, outcome: Outcome
) -> SamplingError:
    tiling, fit, blocks = subset.tiling, outcome.fit, resampling.blocks(subset)
    times = np.split(np.arange(len(blocks)), np.flatnonzero(np.diff(blocks)) + 1)
    # Blocks without a value, as in padding, are no sample.
    times = [steps for steps in times if subset.occupied[steps].any()]
    if len(times) < MIN_BLOCKS:
        return SamplingError.unknown(len(fit.point))
    # Drawn here, before any work, so that no scheduler can change them.
    rng = np.random.default_rng([record.options.seed, subset.group])
    draws = rng.integers(len(times), size=(resampling.n_boot, len(times)))
    fits_in_memory = MEMORY_BYTES // (4 * len(blocks) * tiling.n_sites)
    batch = max(1, min(_MAX_BATCH, _BLOCKS_PER_BATCH // len(tiling.blocks()), fits_in_memory))

    points, fields = [], _FieldVariances(tiling.fields_in_site_order(outcome.fields))
    donors = donors_of(record, subset)
    with progress_bar(len(draws), "Bootstrap", record.options.progress) as bar:
        for start in range(0, len(draws), batch):
            graphs = []
            for slot, draw in enumerate(draws[start : start + batch]):
                sample = np.concatenate([times[block] for block in draw])
                ranks = [
                    task(rank_again, sample, f"sample-{slot}-{tile}", held)
                    for tile, held in enumerate(subset.tiles)
                ]
                months = job.months and StepClasses.of(
                    job.months.of_step[sample], len(job.months.sizes)
                )
                again = replace(job, months=months, jackknife=False, map_errors=False)
                graphs.append(fit_graph([again], tiling, ranks, fit.point, donors)[0])
            for (replicate,) in run(graphs, [], "", progress=False):
                if replicate.fit.found:
                    points.append(replicate.fit.point)
                    fields.add(tiling.fields_in_site_order(replicate.fields))
            bar.update(len(graphs))
    if 2 * len(points) <= len(draws):
        return SamplingError.unknown(len(fit.point))

    deviations = np.array(points) - fit.point
    angles = [fit.parameters.is_angle(name) for name in fit.parameters.free]
    deviations = np.where(angles, (deviations + 90) % 180 - 90, deviations)
    count = effective_blocks(blocks[np.concatenate(times)])
    return SamplingError.of_replicates(deviations, fields.variances(), count)


class _FieldVariances:
    """Running variances of the site fields; lengths by way of their logarithms."""

    def __init__(self, fields: dict[str, Array]) -> None:
        self._centres = {
            name: field
            for name, field in fields.items()
            if field.dtype.kind == "f" and field.ndim == 1
        }
        self._moments = {name: np.zeros((3, len(field))) for name, field in self._centres.items()}

    def add(self, fields: dict[str, Array]) -> None:
        for name, centre in self._centres.items():
            with np.errstate(all="ignore"):
                value = fields[name]
                change = centre * np.log(value / centre) if name in _LENGTHS else value - centre
            known = np.isfinite(change)
            self._moments[name][:, known] += change[known] ** np.arange(3)[:, None]

    def variances(self) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            return {
                name: np.where(
                    count > 1, (squares - total**2 / count).clip(0) / (count - 1), np.nan
                )
                for name, (count, total, squares) in self._moments.items()
            }
