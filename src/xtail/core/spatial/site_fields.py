"""The site fields: the fitted curve, stretched along distance to suit each site's own pairs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.flags import SiteFlag
from xtail.core.jit import bare_kernel
from xtail.core.models.curve import PairCurve
from xtail.core.models.parameters import LENGTH_MARGIN
from xtail.core.spatial.criterion import FitPlan
from xtail.core.spatial.minimiser import SpatialFit
from xtail.core.spatial.sums import COUNT, ESTIMATES, LOG_DISTANCE, WEIGHT, SiteSums

_TABLE_STEP = 0.004
_SCAN_STEP = 0.25
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class FieldRequest:
    at_distance: float
    reach_eta: float


def site_fields(
    plan: FitPlan, request: FieldRequest, fit: SpatialFit, sums: SiteSums
) -> dict[str, Array]:
    """The fields of one tile, by the names that results give them."""
    curve = plan.parameters.curve(fit.point)
    pairs = sums.sums[..., COUNT].sum(axis=1).astype(np.int64)
    stretch, at_bound = np.full(len(pairs), np.nan), np.zeros(len(pairs), bool)
    if fit.found and sums.sums[..., WEIGHT].any():
        stretch, at_bound = _stretches(plan, curve, fit, sums)
    summary = curve.summary(request.at_distance / stretch)
    fields = {name: np.where(np.isnan(stretch), np.nan, value) for name, value in summary.items()}
    reach = curve.reach(request.reach_eta, plan.span) if fit.found else math.nan
    fields["reach"] = reach * stretch
    if name := curve.model._range:
        fields[f"site_{name}"] = curve.values[name] * stretch
    else:
        fields["site_stretch"] = stretch
    fields["site_pairs"], lacking = pairs, np.isnan(stretch) | (pairs == 0)
    fields["site_flag"] = SiteFlag.at_bound * at_bound | SiteFlag.few_pairs * lacking
    return fields


def _stretches(
    plan: FitPlan, curve: PairCurve, fit: SpatialFit, sums: SiteSums
) -> tuple[Floats, Array]:
    shortest, longest = fit.distances
    low, high = -math.log(LENGTH_MARGIN), math.log(LENGTH_MARGIN)
    if curve.model._range:
        length = curve.values[curve.model._range]
        low, high = low + math.log(shortest / length), high + math.log(longest / length)
    # Effective distances under anisotropy run past the longest true one.
    logs = np.arange(math.log(shortest) - high - 1, math.log(longest) - low + 4, _TABLE_STEP)
    expected = curve.expected(np.exp(logs), fit.level)
    table = np.column_stack([expected[name] + 0 * logs for name in plan.pair_estimator.names])
    weights = sums.sums[..., WEIGHT]
    occupied, counts = weights != 0, np.count_nonzero(weights, axis=1)
    bins = sums.sums[occupied]
    bins[:, LOG_DISTANCE:] /= bins[:, [WEIGHT]]
    ends = counts.cumsum()

    def misfits(shifts: Floats | float) -> Floats:
        found = np.empty(len(ends))
        _misfits(bins, ends, table, np.full(len(ends), logs[0] + shifts), found)
        return found

    shifts = np.where(counts > 0, _least(misfits, low, high), np.nan)
    return np.exp(shifts), (shifts == low) | (shifts == high)


def _least(misfits: Callable[[Floats | float], Floats], low: float, high: float) -> Floats:
    """For each site, the log stretch in [low, high] of least misfit, by golden section."""
    nodes, step = np.linspace(low, high, int((high - low) / _SCAN_STEP) + 2, retstep=True)
    best = nodes[np.argmin([misfits(node) for node in nodes], axis=0)]
    left, right = np.maximum(low, best - step), np.minimum(high, best + step)
    inner = left + _GOLDEN * (right - left)
    least = misfits(inner)
    for _ in range(30):
        probe = right + _GOLDEN * (left - right)
        misfit = misfits(probe)
        left, right, inner, least = np.where(
            misfit < least, [left, inner, probe, misfit], [right, probe, inner, least]
        )
    for end in (low, high):
        inner[misfits(end) <= least * (1 + 1e-12)] = end
    return np.asarray(inner)


@bare_kernel
def _misfits(bins: Floats, ends: Integers, table: Floats, offsets: Floats, out: Floats) -> None:
    """Σ v (θ(h/stretch) − θ̂)², the paper's equation 3.8 weighted, with θ read from `table`.

    `bins` holds means, and each site's rows end at `ends`.
    """
    start, last = 0, len(table) - 2
    for site in range(len(ends)):
        total = 0.0
        for row in range(start, ends[site]):
            position = (bins[row, LOG_DISTANCE] - offsets[site]) * (1 / _TABLE_STEP)
            node = 0 if position < 0 else last if position > last else np.int64(position)
            for j in range(table.shape[1]):
                value = table[node, j] + (position - node) * (table[node + 1, j] - table[node, j])
                error = value - bins[row, ESTIMATES + j]
                total += bins[row, WEIGHT] * error * error
        out[site], start = total, ends[site]
