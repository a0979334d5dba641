"""The global search over a single parameter, compiled because it runs for every pair.

The criterion is linear in a pair's integrals b. With a free scale it is ⟨a/|a|, b⟩, and with a
fixed one ⟨a, b⟩ − |a|²/2. So its value and slope at each node are dot products with a table, every
local optimum shows as a change of sign in the slope, and a cubic between two nodes places it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from xtail.core.arrays import Array, Floats
from xtail.core.jit import kernel
from xtail.core.pair_table import IntegralTable

_LEVEL_STEP = 0.0125  # In log t: fine enough for linear interpolation to move θ̂ by under 1e-5.


@dataclass(frozen=True)
class Scan:
    nodes: Floats
    """The warped parameter. A kink appears twice, with its slope from either side."""
    values: Floats
    """(level, J + 1, node). The last row is log|a| with a free scale, else −|a|²/2."""
    slopes: Floats
    log_levels: tuple[float, float]
    free_scale: bool

    def best(self, integrals: Floats, level: Floats) -> tuple[Floats, Floats]:
        """The warped estimate and ζ for each row of unscaled integrals; NaN for an unusable row."""
        found, zeta = np.empty((2, len(integrals)))
        low, high = self.log_levels
        per_log = (len(self.values) - 1) / (high - low)
        tables = self.nodes, self.values, self.slopes
        _scan(integrals, level, *tables, low, per_log, self.free_scale, found, zeta)
        return found, zeta


def build_scan(table: IntegralTable, scale: Floats, free_scale: bool, count: int) -> Scan:
    low, high = table.log_levels or (0.0, 1.0)
    n_levels = math.ceil((high - low) / _LEVEL_STEP) + 1 if table.log_levels else 1
    level = np.exp(np.linspace(low, high, n_levels))[:, None]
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
    return Scan(np.concatenate(stretches), value, slope, (low, high), free_scale)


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


@kernel
def _scan(
    integrals: Array,
    level: Array,
    nodes: Array,
    values: Array,
    slopes: Array,
    lowest: float,
    per_log: float,
    free_scale: bool,
    found: Array,
    zeta: Array,
) -> None:
    n_levels, n_rows, n_nodes = values.shape
    last_row = n_rows - 1
    n_terms = last_row if free_scale else n_rows
    slope, b = np.empty(n_nodes), np.ones(n_rows)
    for pair in range(len(integrals)):
        found[pair] = zeta[pair] = np.nan
        below, above, up, unit = 0, 0, 0.0, 1.0
        if n_levels > 1:
            if not level[pair] > 0:
                continue
            place = min(max((math.log(level[pair]) - lowest) * per_log, 0.0), n_levels - 1.0)
            below = min(int(place), n_levels - 2)
            above, up = below + 1, place - below
            unit = 1.0 if free_scale else 1 / level[pair]
        down = 1 - up
        for j in range(last_row):
            b[j] = integrals[pair, j] * unit
        for i in range(n_nodes):
            slope[i] = 0.0
        for j in range(n_terms):
            lower, upper = b[j] * down, b[j] * up
            if n_levels > 1:
                for i in range(n_nodes):
                    slope[i] += lower * slopes[below, j, i] + upper * slopes[above, j, i]
            else:
                for i in range(n_nodes):
                    slope[i] += lower * slopes[0, j, i]

        best, node = -np.inf, 0
        while node < n_nodes:
            # Move to the next rise that ends. The parameter set's own ends count as such.
            if node > 0 or slope[0] > 0:
                while node < n_nodes and slope[node] <= 0:
                    node += 1
                if node == n_nodes:
                    break
                while node < n_nodes and slope[node] > 0:
                    node += 1
            left, right = max(node - 1, 0), min(node, n_nodes - 1)
            node += 1
            start = end = 0.0
            for j in range(n_terms):
                start += b[j] * (down * values[below, j, left] + up * values[above, j, left])
                end += b[j] * (down * values[below, j, right] + up * values[above, j, right])
            width = nodes[right] - nodes[left]
            first, last = slope[left] * width, slope[right] * width
            share = _summit(end - start, first, last)
            height = _cubic(start, end, first, last, share)
            if height > best:
                best = height
                found[pair] = nodes[right] - (1 - share) * width
                zeta[pair] = 1.0
                if free_scale:
                    j = last_row
                    log_norm = _cubic(
                        down * values[below, j, left] + up * values[above, j, left],
                        down * values[below, j, right] + up * values[above, j, right],
                        (down * slopes[below, j, left] + up * slopes[above, j, left]) * width,
                        (down * slopes[below, j, right] + up * slopes[above, j, right]) * width,
                        share,
                    )
                    zeta[pair] = height * math.exp(-log_norm)
