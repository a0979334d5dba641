"""Brown–Resnick fields by extremal functions (Dombry, Engelke and Oesting, arXiv:1506.04430).

Site by site, storms are drawn from the strongest down until one is found that exceeds none of the
earlier sites' maxima. Most fail at a near neighbour, so each storm is first drawn at a few of
those only, and the rest of it is filled in if it passes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpstrf

from xtail.core.arrays import Booleans, Floats, Integers
from xtail.core.jit import kernel

_NEIGHBOURS = 16
_VALUES_PER_BATCH = 16_000_000


@dataclass(frozen=True, eq=False)
class _Screen:
    """A storm at the nearest earlier sites: `lower @ u - drift`, with u = `basis.T @ z`."""

    neighbours: Integers
    lower: Floats
    drift: Floats
    basis: Floats

    @classmethod
    def at(cls, site: int, gamma: Floats, factor: Floats) -> Self:
        neighbours = np.argsort(gamma[site, :site], kind="stable")[:_NEIGHBOURS]
        # A rotation, unlike kriging, divides by nothing, so a singular covariance does no harm.
        basis, upper = np.linalg.qr((factor[neighbours] - factor[site]).T)
        return cls(neighbours, np.ascontiguousarray(upper.T), gamma[site, neighbours] / 2, basis)


def brown_resnick_logs(gamma: Floats, n: int, rng: np.random.Generator) -> Floats:
    """Logarithms of `n` unit Fréchet fields, for the variogram matrix `gamma`."""
    order, factor = _factorise(gamma)
    gamma = gamma[np.ix_(order, order)]
    fields = np.empty((n, len(gamma)))
    batch = max(1, _VALUES_PER_BATCH // len(gamma))
    for start in range(0, n, batch):
        maxima = np.full((min(batch, n - start), len(gamma)), -np.inf)
        for site in range(len(gamma)):
            _add_storms(maxima, site, _Screen.at(site, gamma, factor), factor, gamma[site] / 2, rng)
        fields[start : start + batch, order] = maxima
    return fields


def _factorise(gamma: Floats) -> tuple[Integers, Floats]:
    """An order of the sites, and F such that F @ z has the variogram in that order.

    Pivoting finds the rank (2 or 3 at α = 2) and puts far sites first, so that later ones have
    earlier neighbours all around them.
    """
    covariance = (gamma[0, :, None] + gamma[0] - gamma) / 2
    lower, pivots, rank, _ = dpstrf(covariance, lower=True)
    lower[:, rank:] = 0
    columns = rank if 2 * rank < len(gamma) else len(gamma)
    return pivots.astype(np.int64) - 1, np.asfortranarray(np.tril(lower[:, :columns]))


def _correlated(normals: Floats, factor: Floats) -> Floats:
    if factor.shape[1] < len(factor):
        return normals @ factor.T
    return np.asarray(dtrmm(1.0, factor, normals.T, lower=True, overwrite_b=True).T)


def _add_storms(
    maxima: Floats,
    site: int,
    screen: _Screen,
    factor: Floats,
    drift: Floats,
    rng: np.random.Generator,
) -> None:
    arrivals = np.zeros(len(maxima))
    rows = np.arange(len(maxima))
    while len(rows):
        rows, drawn = _next_candidates(
            maxima, arrivals, rows, site, screen.neighbours, screen.lower, screen.drift, rng
        )
        if not len(rows):
            break
        normals = _normals(len(rows), factor.shape[1], rng)
        normals += (drawn - normals @ screen.basis) @ screen.basis.T
        rows = rows[~_merge(maxima, arrivals, rows, site, _correlated(normals, factor), drift)]


@kernel
def _normals(rows: int, columns: int, rng: np.random.Generator) -> Floats:
    # Compiled, since that is faster than NumPy's own loop.
    return rng.standard_normal((rows, columns))


@kernel
def _next_candidates(
    maxima: Floats,
    arrivals: Floats,
    rows: Integers,
    site: int,
    neighbours: Integers,
    lower: Floats,
    drift: Floats,
    rng: np.random.Generator,
) -> tuple[Integers, Floats]:
    """The fields with a further storm that passes the screen, and the normals drawn for it."""
    rank = lower.shape[1]
    found = np.empty_like(rows)
    drawn = np.empty((len(rows), rank))
    count = 0
    for row in rows:
        passed = False
        while not passed:
            arrivals[row] += rng.standard_exponential()
            strength = -np.log(arrivals[row])
            if strength <= maxima[row, site]:
                break
            passed = True
            for i in range(len(neighbours)):
                if i < rank:
                    drawn[count, i] = rng.standard_normal()
                value = strength - drift[i]
                for j in range(min(i + 1, rank)):
                    value += lower[i, j] * drawn[count, j]
                if value >= maxima[row, neighbours[i]]:
                    passed = False
                    break
        if passed:
            found[count] = row
            count += 1
    return found[:count], drawn[:count]


@kernel
def _merge(
    maxima: Floats, arrivals: Floats, rows: Integers, site: int, gaussian: Floats, drift: Floats
) -> Booleans:
    """Take in the storms that stay below all earlier sites' maxima, and say which did."""
    taken = np.ones(len(rows), dtype=np.bool_)
    for i, row in enumerate(rows):
        shift = -np.log(arrivals[row]) - gaussian[i, site]
        for other in range(site):
            if gaussian[i, other] + shift - drift[other] >= maxima[row, other]:
                taken[i] = False
                break
        if taken[i]:
            for other in range(site, len(drift)):
                value = gaussian[i, other] + shift - drift[other]
                maxima[row, other] = max(maxima[row, other], value)
    return taken
