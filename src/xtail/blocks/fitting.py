"""The graph of one spatial fit: blocks to sums, sums to the fit, and the fit to site fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from dask.delayed import Delayed

from xtail.blocks.pair_graph import Step, reduce_pairs
from xtail.blocks.scheduling import task
from xtail.blocks.tiling import Tiling
from xtail.core.arrays import Array, Floats
from xtail.core.spatial.criterion import FitPlan, FitSums, sum_block
from xtail.core.spatial.minimiser import SpatialFit, minimise
from xtail.core.spatial.site_fields import FieldRequest, site_fields
from xtail.core.spatial.stand_ins import Lenders, with_far_pairs
from xtail.core.spatial.sums import SiteSums
from xtail.options import Threshold


@dataclass(frozen=True, eq=False)
class Outcome:
    sums: FitSums
    fit: SpatialFit
    fields: Sequence[dict[str, Array]]
    """By tile."""


def fit_graph(
    plan: FitPlan,
    tiling: Tiling,
    ranks: Sequence[Delayed],
    threshold: Threshold,
    request: FieldRequest | None,
    start: Floats | None = None,
    lenders: Sequence[Lenders] = (),
) -> tuple[Delayed, list[Delayed]]:
    """A task giving the `Outcome`, with any requested fields; and tasks that mark progress.

    Under thinning the fields need each tile's `lenders`.
    """
    step = partial(sum_block, plan, threshold)
    reduction = reduce_pairs(tiling, ranks, lambda *tiles: (step, tiles))
    fit = task(_fit, plan, start, reduction.total)
    by_tile, progress_tasks = reduction.by_tile, reduction.progress_tasks
    if request is not None and plan.parameters.anisotropic:
        # The sites' sums are over effective distance, which only the fit can tell.
        second_step = task(_with_anisotropy, plan, threshold, fit)
        again = reduce_pairs(tiling, ranks, lambda *tiles: (second_step, tiles))
        by_tile, progress_tasks = again.by_tile, progress_tasks + again.progress_tasks
    fields = _fields(plan, request, fit, by_tile, lenders) if request else []
    return task(_outcome, reduction.total, fit, *fields), progress_tasks


def _fields(
    plan: FitPlan,
    request: FieldRequest,
    fit: Delayed,
    by_tile: Sequence[Delayed],
    lenders: Sequence[Lenders],
) -> list[Delayed]:
    if not lenders:
        return [task(site_fields, plan, request, fit, sums) for sums in by_tile]
    return [
        task(_thinned_fields, plan, request, of_tile, fit, *(by_tile[n] for n in of_tile.tiles))
        for of_tile in lenders
    ]


def _thinned_fields(
    plan: FitPlan, request: FieldRequest, lenders: Lenders, fit: SpatialFit, *by_tile: SiteSums
) -> dict[str, Array]:
    sums = with_far_pairs(lenders, plan.bin_origin, plan.site_step, *by_tile)
    return site_fields(plan, request, fit, sums)


def _fit(plan: FitPlan, start: Floats | None, sums: FitSums) -> SpatialFit:
    return minimise(plan, sums, start)


def _with_anisotropy(plan: FitPlan, threshold: Threshold, fit: SpatialFit) -> Step:
    values = plan.parameters.values(fit.point)
    anisotropy = (values["ratio"], values["bearing"]) if fit.found else None
    return partial(sum_block, plan, threshold, anisotropy=anisotropy)


def _outcome(sums: FitSums, fit: SpatialFit, *fields: dict[str, Array]) -> Outcome:
    return Outcome(sums, fit, fields)
