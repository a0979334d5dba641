"""The site fields: the fitted curve, stretched along distance to suit each site's own pairs."""

import math
from dataclasses import dataclass

import numpy as np

from xtail.core.arrays import Array, Floats
from xtail.core.flags import SiteFlag
from xtail.core.jit import bare_kernel, inlined, writable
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
    shifts, room = np.full(len(sums.sums), np.nan), np.empty(sums.sums.shape[1:])
    _best_shifts(writable(sums.sums), table, logs[0], low, high, room, shifts)
    return np.exp(shifts), (shifts == low) | (shifts == high)


@inlined
def _misfit(bins: Floats, table: Floats, offset: float) -> float:
    """Σ v (θ(h/stretch) − θ̂)², the paper's equation 3.8 weighted, with θ read from `table`."""
    total = 0.0
    for row in range(len(bins)):
        position = (bins[row, LOG_DISTANCE] - offset) * (1 / _TABLE_STEP)
        node = min(max(int(position), 0), len(table) - 2)
        for j in range(table.shape[1]):
            value = table[node, j] + (position - node) * (table[node + 1, j] - table[node, j])
            error = value - bins[row, ESTIMATES + j]
            total += bins[row, WEIGHT] * error * error
    return total


@inlined
def occupied_means(sums: Floats, out: Floats) -> int:
    """List and count a site's bins that hold pairs, with the sums after the weight as means."""
    count = 0
    for row in range(len(sums)):
        if sums[row, WEIGHT]:
            for column in range(sums.shape[1]):
                divisor = sums[row, WEIGHT] if column > WEIGHT else 1.0
                out[count, column] = sums[row, column] / divisor
            count += 1
    return count


@bare_kernel
def _best_shifts(
    sums: Floats,
    table: Floats,
    origin: float,
    low: float,
    high: float,
    room: Floats,
    shifts: Floats,
) -> None:
    """For each site, the log stretch in [low, high] of least misfit, by golden section."""
    steps = int((high - low) / _SCAN_STEP) + 1
    step = (high - low) / steps
    for site in range(len(sums)):
        bins = room[: occupied_means(sums[site], room)]
        if not len(bins):
            continue
        best, least = low, np.inf
        for node in range(steps + 1):
            misfit = _misfit(bins, table, origin + low + node * step)
            if misfit < least:
                best, least = low + node * step, misfit
        left, right = max(low, best - step), min(high, best + step)
        inner = left + _GOLDEN * (right - left)
        least = _misfit(bins, table, origin + inner)
        for _ in range(30):
            probe = right + _GOLDEN * (left - right)
            misfit = _misfit(bins, table, origin + probe)
            if misfit < least:
                right, inner, least = inner, probe, misfit
            else:
                left, right = right, probe
        shifts[site] = inner
        for end in (low, high):
            if _misfit(bins, table, origin + end) <= least * (1 + 1e-12):
                shifts[site] = end
