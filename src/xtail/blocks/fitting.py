"""The graph of spatial fits that share a pass: blocks to sums, to fits, and to site fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from dask.delayed import Delayed

from xtail.blocks.pair_graph import Step, reduce_pairs
from xtail.blocks.scheduling import task
from xtail.blocks.tiling import Tiling
from xtail.core.arrays import Array, Floats
from xtail.core.spatial.criterion import FitJob, FitSums, sum_block
from xtail.core.spatial.minimiser import SpatialFit, minimise
from xtail.core.spatial.site_fields import FieldRequest, site_fields
from xtail.core.spatial.stand_ins import Lenders, with_far_pairs
from xtail.core.spatial.sums import SideBySide


@dataclass(frozen=True, eq=False)
class Outcome:
    sums: FitSums
    fit: SpatialFit
    fields: Sequence[dict[str, Array]]
    """By tile."""


def fit_graph(
    jobs: Sequence[FitJob],
    tiling: Tiling,
    ranks: Sequence[Delayed],
    request: FieldRequest | None,
    start: Floats | None = None,
    lenders: Sequence[Lenders] = (),
) -> tuple[Delayed, list[Delayed]]:
    """A task giving each job's `Outcome`, with any requested fields; and tasks that mark progress.

    Under thinning the fields need each tile's `lenders`.
    """
    # Under anisotropy the sites' sums are over effective distance, which only the fit can tell.
    twice = request is not None and any(job.plan.parameters.anisotropic for job in jobs)
    by_site = request is not None and not twice
    step = partial(sum_block, jobs, by_site)
    reduction = reduce_pairs(tiling, ranks, lambda *tiles: (step, tiles * by_site))
    fits = task(_fits, jobs, start, reduction.total)
    by_tile, progress_tasks = reduction.by_tile, reduction.progress_tasks
    if twice:
        second_step = task(_with_anisotropy, jobs, fits)
        again = reduce_pairs(tiling, ranks, lambda *tiles: (second_step, tiles))
        by_tile, progress_tasks = again.by_tile, progress_tasks + again.progress_tasks
    if lenders and request:
        sources = [(of_tile, [by_tile[n] for n in of_tile.tiles]) for of_tile in lenders]
        fields = [task(_fields, jobs, request, of_tile, fits, *sums) for of_tile, sums in sources]
    else:
        fields = [task(_fields, jobs, request, None, fits, sums) for sums in by_tile]
    return task(_outcomes, reduction.total, fits, *fields), progress_tasks


def _fits(jobs: Sequence[FitJob], start: Floats | None, sums: SideBySide) -> list[SpatialFit]:
    return [minimise(job.plan, part, start) for job, part in zip(jobs, sums.parts, strict=True)]


def _with_anisotropy(jobs: Sequence[FitJob], fits: Sequence[SpatialFit]) -> Step:
    turned = []
    for job, fit in zip(jobs, fits, strict=True):
        values = job.plan.parameters.values(fit.point)
        anisotropy = (values["ratio"], values["bearing"]) if fit.found else None
        turned.append(replace(job, anisotropy=anisotropy))
    return partial(sum_block, turned, True)


def _fields(
    jobs: Sequence[FitJob],
    request: FieldRequest,
    lenders: Lenders | None,
    fits: Sequence[SpatialFit],
    *by_tile: SideBySide,
) -> list[dict[str, Array]]:
    """One tile's fields for each job, from its own sums or from those of its `lenders`."""
    fields = []
    for job, fit, *sums in zip(jobs, fits, *(tile.parts for tile in by_tile), strict=True):
        own = (
            with_far_pairs(lenders, job.plan.bin_origin, job.plan.site_step, *sums)
            if lenders
            else sums[0]
        )
        fields.append(site_fields(job.plan, request, fit, own))
    return fields


def _outcomes(
    sums: SideBySide, fits: Sequence[SpatialFit], *by_tile: Sequence[dict[str, Array]]
) -> list[Outcome]:
    by_job = zip(sums.parts, fits, *by_tile, strict=True)
    return [Outcome(part, fit, fields) for part, fit, *fields in by_job]
