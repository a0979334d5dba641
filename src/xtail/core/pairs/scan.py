"""The global search over a single parameter, compiled because it runs for every pair.

The criterion is linear in a pair's integrals b. With a free scale it is ⟨a/|a|, b⟩, and with a
fixed one ⟨a, b⟩ − |a|²/2. So its value and slope at each node are dot products with a table, every
local optimum shows as a change of sign in the slope, and a cubic between two nodes places it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import lambertw

from xtail.core.arrays import Array, Floats
from xtail.core.jit import kernel, summing_kernel
from xtail.core.pairs.integral_table import IntegralTable

# Levels are evenly spaced in log t + _CROWDING · t, and interpolated linearly. They crowd at high
# t, where chance coincidences swamp weak dependence and a small error moves the estimate far.
_LEVEL_STEP = 0.0125
_CROWDING = 12.0


class Scan(NamedTuple):
    nodes: Floats
    """The warped parameter. A kink appears twice, with its slope from either side."""
    values: Floats
    """(level, J + 1, node). The last row is log|a| with a free scale, else −|a|²/2."""
    slopes: Floats
    lowest_level: float
    """Warped, as is the next."""
    levels_per_unit: float
    free_scale: bool

    def best(self, integrals: Floats, level: Floats) -> tuple[Floats, Floats]:
        """The warped estimate and ζ from unscaled integrals. ζ is 0 where they all are."""
        found, zeta = np.empty((2, len(integrals)))
        _scan(integrals, level, (0,) * integrals.shape[1], self, found, zeta)
        return found, zeta


def build_scan(table: IntegralTable, scale: Floats, free_scale: bool, count: int) -> Scan:
    low, high = (end + _CROWDING * math.exp(end) for end in table.log_levels or (-1.0, 0.0))
    n_levels = math.ceil((high - low) / _LEVEL_STEP) + 1 if table.log_levels else 1
    level = lambertw(_CROWDING * np.exp(np.linspace(low, high, n_levels))).real[:, None] / _CROWDING
    stretches = table.axes[0].stretches(count)
    values, slopes = [], []
    for nodes in stretches:
        a = table.warped([nodes[None, :]], level)
        if free_scale:
            norm = np.linalg.norm(a, axis=-1, keepdims=True)
            rows = np.concatenate([a / norm / scale, np.log(norm)], axis=-1)
        else:  # In units of the level, in which a changes least from one level to the next.
            a /= level[..., None]
            rows = np.concatenate([a / scale, -(a**2).sum(-1, keepdims=True) / 2], axis=-1)
        differentiate = make_interp_spline(nodes, np.eye(count), k=5)(nodes, 1)
        values.append(rows.transpose(0, 2, 1))
        slopes.append((differentiate @ rows).transpose(0, 2, 1))
    value, slope = (np.ascontiguousarray(np.concatenate(p, axis=-1)) for p in (values, slopes))
    per_unit = (n_levels - 1) / (high - low)
    return Scan(np.concatenate(stretches), value, slope, low, per_unit, free_scale)


@kernel
def _cubic(start: float, end: float, first: float, last: float, s: float) -> float:
    """Hermite's cubic on [0, 1], from the values and slopes at both ends."""
    rise = end - start
    return start + s * (first + s * (3 * rise - 2 * first - last + s * (first + last - 2 * rise)))


@kernel
def _summit(rise: float, first: float, last: float) -> float:
    """Where that cubic peaks, given that its slope falls from first > 0 to last ≤ 0."""
    square, linear = 3 * (first + last - 2 * rise), 3 * rise - 2 * first - last
    divisor = math.sqrt(max(linear * linear - square * first, 0.0)) - linear
    return first / divisor if divisor > first else 1.0


@summing_kernel
def _scan(
    integrals: Array,
    level: Array,
    columns: tuple[int, ...],
    scan: Scan,
    found: Array,
    zeta: Array,
) -> None:
    """argmin ‖ζ a(θ) − b‖ for each pair (the paper's equation 3.6), with ζ = ⟨a, b⟩/⟨a, a⟩ or 1.

    `columns` has an item for each rectangle, so the compiler knows J and unrolls its loops.
    """
    nodes, values, slopes, lowest, per_unit, free_scale = scan
    n_levels, n_nodes, extra = len(values), len(nodes), len(columns)
    extra_weight = 0.0 if free_scale else 1.0
    # With a rise before the first node and a fall after the last, the bounds are optima as well.
    slope = np.zeros(n_nodes + 2)
    slope[0] = 1.0
    for pair in range(len(integrals)):
        found[pair] = zeta[pair] = np.nan
        below, up, unit = np.uint64(0), 0.0, 1.0
        if n_levels > 1:
            if not level[pair] > 0:
                continue
            warped = math.log(level[pair]) + _CROWDING * level[pair]
            place = min(max((warped - lowest) * per_unit, 0.0), n_levels - 1.0)
            below = np.uint64(min(int(place), n_levels - 2))
            up, unit = place - below, 1.0 if free_scale else 1 / level[pair]
        above, down = below + np.uint64(n_levels > 1), 1 - up

        if n_levels > 1:
            for i in range(n_nodes):
                lower = upper = 0.0
                for j in range(extra):
                    lower += integrals[pair, j] * slopes[below, j, i]
                    upper += integrals[pair, j] * slopes[above, j, i]
                fixed = down * slopes[below, extra, i] + up * slopes[above, extra, i]
                slope[i + 1] = unit * (down * lower + up * upper) + extra_weight * fixed
        else:
            for i in range(n_nodes):
                lower = 0.0
                for j in range(extra):
                    lower += integrals[pair, j] * slopes[0, j, i]
                slope[i + 1] = lower

        # Most pairs have one optimum, which this finds without a branch to mispredict.
        n_optima = places = 0
        for i in range(n_nodes):
            falls = (slope[i + 1] > 0) & (slope[i + 2] <= 0)
            n_optima, places = n_optima + falls, places + falls * (i + 1)
        n_optima += slope[1] <= 0
        best, after = -np.inf, places if n_optima == 1 else 0
        for _ in range(n_optima):
            while not (slope[after] > 0 and slope[after + 1] <= 0):
                after += 1
            left, right = np.uint64(max(after - 1, 0)), np.uint64(min(after, n_nodes - 1))
            width = nodes[right] - nodes[left]
            first, last = slope[after] * width, slope[after + 1] * width
            after += 1
            start = end = 0.0
            for j in range(extra):
                b = integrals[pair, j] * unit
                start += b * (down * values[below, j, left] + up * values[above, j, left])
                end += b * (down * values[below, j, right] + up * values[above, j, right])
            extra_start = down * values[below, extra, left] + up * values[above, extra, left]
            extra_end = down * values[below, extra, right] + up * values[above, extra, right]
            start, end = start + extra_weight * extra_start, end + extra_weight * extra_end
            share = _summit(end - start, first, last)
            height = _cubic(start, end, first, last, share)
            if height > best:
                best, found[pair], zeta[pair] = height, nodes[right] - (1 - share) * width, 1.0
                if free_scale:
                    first = down * slopes[below, extra, left] + up * slopes[above, extra, left]
                    last = down * slopes[below, extra, right] + up * slopes[above, extra, right]
                    log_norm = _cubic(extra_start, extra_end, first * width, last * width, share)
                    zeta[pair] = height * math.exp(-log_norm)
        total = 0.0
        for j in range(extra):
            total += integrals[pair, j]
        if total == 0:
            zeta[pair] = 0.0
