"""The asymptotic covariance of one pair's estimates: the paper's sandwich Σ/m.

A time step at scaled ranks (x, y) adds φ(x, y) to a rectangle's integral, and takes ψ₁(x) + ψ₂(y)
from it by pushing down the ranks of the others. The paper's A is the second moment of that
influence under the fitted model, which is summed here over a fine grid of cells.
"""

import numpy as np
from scipy.optimize import brentq

from xtail.base.arrays import Floats
from xtail.dependence.pairs.estimator import PairEstimator

_CELLS = 240
_SEARCH_CELLS = 48  # For an interval, which takes a variance at each of some twenty values.
_STEP = 1e-6


def pair_covariance(
    estimator: PairEstimator,
    parameters: Floats,
    zeta: float,
    n: int,
    k: float,
    m: int,
    cells: int = _CELLS,
) -> Floats:
    """The covariance of (*parameters, ζ, η), for an estimate inside the bounds."""
    family, level = estimator.family, k / n
    size = m / n if estimator.form == "limit" else zeta
    a, a_slopes, eta_slopes = _linearise(estimator, parameters, level)
    jacobian = np.column_stack([size * a_slopes, a] if estimator.free_scale else [a_slopes])
    sensitivity = np.linalg.pinv(jacobian / estimator.scale[:, None]) / estimator.scale
    of_parameters = sensitivity[: len(parameters)]
    of_zeta = sensitivity[-1] if estimator.free_scale else 0 * a
    sensitivity = np.vstack([of_parameters, of_zeta, eta_slopes @ of_parameters])

    edges, member = _edges(estimator.rectangles, cells), family._named(parameters)
    x, y = edges[1:, None], edges[1:]
    joint = np.zeros((len(edges), len(edges)))
    if estimator.form != "limit":
        # With the exact copula no term need be dropped, whatever the regime.
        joint[1:, 1:] = family.copula(level * x, level * y, **member)
        moment, mean = influence_moments(joint, edges, estimator.rectangles, level)
        covariance = zeta * (moment - np.outer(mean, mean))
    elif family._dependent(parameters):
        joint[1:, 1:] = family.c(x, y, **member)
        # Noise can put m/k above any χ that this c allows, and A would not be a covariance.
        steepest = max((np.diff(side) / np.diff(edges)).max() for side in (joint[-1], joint[:, -1]))
        chi = min(m / k, 1 / steepest)
        moment = influence_moments(chi * joint, edges, estimator.rectangles, 1.0)[0]
        covariance = size * moment / chi
    else:
        joint[1:, 1:] = family.c(x, y, **member)
        covariance = size * influence_moments(joint, edges, estimator.rectangles, None)[0]
    return np.asarray(sensitivity @ covariance @ sensitivity.T / n)


def score_interval(
    estimator: PairEstimator, integrals: Floats, estimate: float, n: int, k: float, z: float
) -> tuple[float, float]:
    """The values of a single parameter whose copula lies within z standard errors of the data.

    Each value is judged by its own standard error, as in Wilson's interval for a proportion. So
    the interval holds where joint extremes are few, and where the estimate is at a bound.
    """
    ((low, high),) = estimator.family.bounds.values()
    margin = _STEP * 100 * (high - low)  # At complete dependence the standard error is 0.

    def excess(value: float, side: int) -> float:
        """Positive where the value is too far to that side: -1 below, 1 above."""
        member = np.array([value])
        expected, slopes, _ = _linearise(estimator, member, k / n)
        sensitivity = np.linalg.pinv(slopes / estimator.scale[:, None])[0] / estimator.scale
        variance = pair_covariance(estimator, member, 1.0, n, k, 0, _SEARCH_CELLS)[0, 0]
        return float(side * sensitivity @ (expected - integrals) - z * np.sqrt(max(variance, 0)))

    def end(bound: float, side: int) -> float:
        inner = float(np.clip(estimate, low + margin, high - margin))
        if excess(inner, side) > 0:
            return estimate
        # Outwards in growing steps, as the test may have no power far from the estimate.
        for outer in inner + (bound - side * margin - inner) * np.array([0.1, 0.3, 0.6, 1]):
            if excess(outer, side) > 0:
                return float(brentq(excess, inner, outer, args=(side,), xtol=margin))
            inner = outer
        return bound

    return end(low, -1), end(high, 1)


def standard_scores(estimator: PairEstimator, values: Floats, level: float) -> Floats:
    """(found, tried): the score of `score_interval` for one time step, among these `values`."""
    linearised = [_linearise(estimator, np.array([value]), level) for value in values]
    integrals, scores = np.array([one[0] for one in linearised]), []
    for value, (expected, slopes, _) in zip(values, linearised, strict=True):
        sensitivity = np.linalg.pinv(slopes / estimator.scale[:, None])[0] / estimator.scale
        variance = pair_covariance(estimator, np.array([value]), 1.0, 1, level, 0, _SEARCH_CELLS)
        scores.append((expected - integrals) @ sensitivity / np.sqrt(max(variance[0, 0], 1e-12)))
    return np.column_stack(scores)


def influence_moments(
    joint: Floats, edges: Floats, rectangles: Floats, margin: float | None
) -> tuple[Floats, Floats]:
    """The second moments (J, J) and means (J,) of the influences on the integrals.

    `joint` is the measure of [0, x] × [0, y] at the `edges`. Each margin has the density `margin`;
    None leaves their effect out, as under asymptotic independence.
    """
    x0, x1, y0, y1 = rectangles.T
    centres = (edges[1:, None] + edges[:-1, None]) / 2
    widths, heights = x1 - np.clip(centres, x0, x1), y1 - np.clip(centres, y0, y1)
    influence = widths[:, None] * heights
    mass = np.diff(np.diff(joint, axis=0), axis=1)
    if margin is not None:
        # One more row and column hold the steps that are extreme at one site alone.
        influence = np.pad(influence, ((0, 1), (0, 1), (0, 0)))
        influence[:-1] -= _displacement(joint, edges, rectangles)[:, None] / margin
        influence[:, :-1] -= _displacement(joint.T, edges, rectangles[:, [2, 3, 0, 1]]) / margin
        mass = np.pad(mass, (0, 1))
        mass[:-1, -1] = margin * np.diff(edges) - np.diff(joint[:, -1])
        mass[-1, :-1] = margin * np.diff(edges) - np.diff(joint[-1])
    influence, mass = influence.reshape(-1, len(rectangles)), mass.ravel()
    return influence.T @ (mass[:, None] * influence), mass @ influence


def _displacement(joint: Floats, edges: Floats, rectangles: Floats) -> Floats:
    """∫∫ ∂joint/∂x over the part of each rectangle to the right of each cell's centre."""
    columns = []
    for x0, x1, y0, y1 in np.searchsorted(edges, rectangles):
        strip = np.asarray(np.trapezoid(joint[:, y0 : y1 + 1], edges[y0 : y1 + 1]))
        remaining = strip[x1] - strip[np.clip(np.arange(len(edges)), x0, x1)]
        columns.append((remaining[1:] + remaining[:-1]) / 2)
    return np.column_stack(columns)


def _edges(rectangles: Floats, cells: int) -> Floats:
    """Cell edges that include the rectangles' own, and close in on the axes."""
    sides = np.union1d(rectangles, 0.0)
    fine = sides[-1] * np.linspace(0, 1, cells + 1) ** 2
    return np.union1d(sides, fine[np.abs(fine[:, None] - sides).min(axis=1) > 1e-6 * sides[-1]])


def _linearise(
    estimator: PairEstimator, parameters: Floats, level: float
) -> tuple[Floats, Floats, Floats]:
    """The unscaled integrals (J,), their slopes (J, P), and the slopes of η (P,)."""
    family = estimator.family
    low, high = np.array(list(family.bounds.values())).T
    steps = _STEP * (high - low) * np.where(parameters > (low + high) / 2, -1, 1)
    nudged = np.vstack([parameters, parameters + np.diag(steps)])
    members = family._named(nudged)
    if estimator.form == "limit":
        a = family._integrals(estimator.rectangles, **members)
    else:
        a = family._copula_integrals(estimator.rectangles, level, **members)
    eta = estimator.reported_eta(nudged, level)
    return a[0], (a[1:] - a[0]).T / steps, (eta[1:] - eta[0]) / steps
