"""Chances that normal values exceed their levels: two together, or at least r of several.

Each run gives one unbiased estimate, from the same random numbers
whatever the correlations and levels, so that nearby models get nearby answers.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import root
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp, owens_t

from xtail.base.arrays import Array, Floats, Integers
from xtail.models.processes.storms.shocks import uniforms

_FAR = 37.0  # Beyond this a normal tail underflows.

_DRAWS, _LEAST_DRAWS = 4096, 256
_NEWTON_STEPS = 6
_JITTER = 1e-8
_SHIFTS = np.array([0.0, 0.35, 0.7, 1.0])


def both_above_level(p: Array | float, z: Array | float, rho: Any) -> Floats:
    """P(X > z, Y > z) = p − 2T(z, √((1 − ρ)/(1 + ρ))), where p = P(X > z) and ρ ≥ 0."""
    return np.asarray(np.maximum(p - 2 * owens_t(z, np.sqrt((1 - rho) / (1 + rho))), p * p))


def both_above(h: Array, k: Array, rho: Any) -> Floats:
    """P(X > h, Y > k), by Owen's T function (Owen, 1956)."""
    h, k = (np.where(np.abs(z) < 1e-12, 1e-12, np.clip(z, -_FAR, _FAR)) for z in (h, k))
    u, v = ndtr(-h), ndtr(-k)
    root = np.sqrt(np.maximum(1 - rho * rho, 1e-300))
    corners = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    joint = (u + v - (h * k < 0)) / 2 - corners
    # The terms cancel where the chance is tiny, and these bounds then hold the rounding.
    return np.asarray(np.clip(joint, u * v * (rho >= 0), np.minimum(u, v)))


def correlation_root(correlation: Floats) -> Floats:
    """A lower triangular factor. A smooth field's matrix is singular, so it gains a tiny nugget."""
    padded = correlation + _JITTER * np.eye(len(correlation))
    return np.asarray(np.linalg.cholesky(padded) / np.sqrt(1 + _JITTER))


def chance_of_at_least(
    r: int, correlations: Iterable[Floats], z: Floats, time_share: Floats, seed: int, runs: int
) -> Floats:
    """(run, level): that r or more sites pass their values z, which are on (level, month, site).

    Each level has its own matrix of correlations.
    """
    n_months, n_sites = z.shape[1:]
    found = np.empty((runs, len(z)))
    if r == n_sites:
        draws = max(_DRAWS // 2 // n_months, _LEAST_DRAWS)
        points = np.array([_points(n_months * draws, n_sites, seed, run) for run in range(runs)])
        logs = np.log(points).reshape(runs, n_months, draws, n_sites).transpose(3, 1, 0, 2)
        logs = logs.reshape(n_sites, n_months, -1)
        for level, correlation in enumerate(correlations):
            weights = time_share @ _all_above(correlation, z[level], logs)
            found[:, level] = weights.reshape(runs, -1).mean(axis=1)
        return found
    by_run = [_points(_DRAWS, n_sites + 2, seed, run) for run in range(runs)]
    normals = [ndtri(points[:, 2:]) for points in by_run]
    for level, correlation in enumerate(correlations):
        lower = correlation_root(correlation)
        for run, points in enumerate(by_run):
            free = normals[run] @ lower.T
            found[run, level] = _some_above(correlation, z[level], time_share, r, points, free)
    return found


def within_bounds(found: Floats, r: int, p: Floats) -> tuple[Floats, Floats]:
    """The mean of (run, level) chances at (level, site) levels, and its numerical error."""
    # Scaled first, since the square of a rare chance underflows.
    scale = found.max(axis=0).clip(min=np.finfo(float).tiny)
    error = scale * (found / scale).std(axis=0) / np.sqrt(max(len(found) - 1, 1))
    most = p.min(axis=1) if r == p.shape[1] else np.minimum(p.sum(axis=1) / r, 1)
    return found.mean(axis=0).clip(p.max(axis=1) * (r == 1), most), error


@lru_cache(maxsize=4)
def _points(count: int, dimensions: int, seed: int, run: int) -> Floats:
    """Every replicate of a fit asks for the same. Sobol's points come in powers of 2."""
    whole = 1 << (count - 1).bit_length()
    return uniforms(whole, dimensions, np.random.default_rng([seed, run]))[:count]


def _all_above(correlation: Floats, z: Floats, logs: Floats) -> Floats:
    """(month, draw), from log uniforms on (site, month, draw): each site given the earlier ones.

    The draws are tilted towards the event (Botev, arXiv:1603.04166), so that the relative error
    stays small however rare it is.
    """
    lower = correlation_root(correlation)
    spread = np.diag(lower)
    lower, limits = lower / spread[:, None], z / spread
    normals, weight = np.empty(logs.shape), np.zeros(logs.shape[1:])
    for site, shift in enumerate(_tilts(lower, limits).T[..., None]):
        expected = np.tensordot(lower[site, :site], normals[:site], 1)
        tail = log_ndtr(shift + expected - limits[:, [site]])
        weight += tail
        if site < len(lower) - 1:  # The last has no tilt, and none comes after it.
            normals[site] = shift - ndtri_exp(tail + logs[site])
            weight += shift * (shift / 2 - normals[site])
    return np.asarray(np.exp(weight))


def _tilts(lower: Floats, limits: Floats) -> Floats:
    """By month, the minimax tilt (Lᵀ − I) h(t), where t + (LLᵀ − I) h(t) = limits.

    h is the hazard. Any tilt gives an unbiased estimate, so a rough solution costs only precision.
    The likeliest month is solved with care, and the others by a few of Newton's steps from there.
    """
    identity = np.eye(len(lower))
    coupling = lower @ lower.T - identity
    size = np.sqrt(np.diag(coupling) + 1)

    def mismatch(t: Floats, limits: Floats) -> tuple[Floats, Floats]:
        hazard = _hazard(t)
        slopes = identity + coupling * (hazard * (hazard - t))[..., None, :]
        return (t + hazard @ coupling - limits) / size, slopes / size[:, None]

    likeliest = limits[(limits / size).sum(axis=1).argmin()]
    start = np.where(size > 3, -3.0, np.minimum(likeliest / size, 0))
    start[0] = min(likeliest[0], 1)
    found = root(mismatch, start, (likeliest,), jac=True, method="lm", options={"xtol": 1e-6}).x
    points, lengths = np.tile(found, (len(limits), 1)), np.ones((len(limits), 1))
    errors, slopes = mismatch(points, limits)
    for _ in range(_NEWTON_STEPS * (len(limits) > 1)):
        if np.abs(errors).max() < 0.01:
            break
        tried = points - lengths * np.linalg.solve(slopes, errors[..., None])[..., 0]
        new_errors, new_slopes = mismatch(tried, limits)
        better = np.square(new_errors).sum(axis=1) < np.square(errors).sum(axis=1)
        points[better], errors[better] = tried[better], new_errors[better]
        slopes[better] = new_slopes[better]
        lengths = np.where(better[:, None], 1, lengths / 4)
    return np.asarray(_hazard(points) @ (lower - identity))


def _hazard(t: Floats) -> Floats:
    return np.asarray(np.sqrt(2 / np.pi) / erfcx(np.maximum(t, -37) / np.sqrt(2)))


def _some_above(
    correlation: Floats, z: Floats, time_share: Floats, r: int, points: Floats, free: Floats
) -> float:
    """Σp · E[1(N ≥ r)/N], where a site and month, drawn by their chance p, pass their level.

    The `free` fields are kriged to that. For r above 1 their mean is also shifted, by a mixture
    whose density is divided out, so that widespread events are met often.
    """
    p = ndtr(-z)
    chances = (time_share[:, None] * p).T.ravel()
    drawn = np.searchsorted(np.cumsum(chances)[:-1], points[:, 0] * chances.sum())
    site, month = np.divmod(drawn, len(z))
    height = -ndtri((points[:, 1] * p[month, site]).clip(1e-300))
    fields = free + correlation[site] * (height - free[np.arange(len(free)), site])[:, None]
    weight = np.ones(len(free))
    if r > 1:
        fields, weight = _widened(correlation, fields, z, month, site, height, r)
    count = np.maximum((fields > z[month]).sum(axis=1), 1)
    return float(chances.sum() * np.mean(weight * (count >= r) / count))


def _widened(
    correlation: Floats,
    fields: Floats,
    z: Floats,
    month: Integers,
    site: Integers,
    height: Floats,
    r: int,
) -> tuple[Floats, Floats]:
    """Lift the mean of the r sites most like the drawn one towards their levels, given that one."""
    limits = z[z.argmin(axis=0)]  # In each site's wettest month.
    likely = np.argsort(limits - correlation * np.diag(limits)[:, None], axis=1, kind="stable")[
        :, :r
    ]
    means = np.zeros(correlation.shape)
    np.put_along_axis(means, likely, 1 / r, axis=1)
    with_sites = means @ correlation
    with_drawn = np.diag(with_sites)
    residual = with_sites - with_drawn[:, None] * correlation
    spread = np.sqrt(np.maximum((residual * means).sum(axis=1), 1e-6))[site]
    expected = with_drawn[site] * height
    needed = np.maximum(((means @ z.T)[site, month] - expected) / spread + 0.5, 0)
    shifts = needed[:, None] * _SHIFTS
    # Drawn in long runs, since neighbouring points of the sequence are not independent.
    taken = np.arange(len(fields)) * len(_SHIFTS) // len(fields)
    fields = fields + (needed * _SHIFTS[taken] / spread)[:, None] * residual[site]
    score = ((fields * means[site]).sum(axis=1) - expected) / spread
    with np.errstate(over="ignore"):
        return fields, 1 / np.exp(shifts * (score[:, None] - shifts / 2)).mean(axis=1)
