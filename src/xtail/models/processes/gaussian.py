"""The Gaussian field as a `Process`: its draws, and correlations that vary over the map."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.jit import kernel
from xtail.models.normal import both_above, chance_of_at_least, correlation_root, within_bounds
from xtail.models.processes.storms.shocks import REPLICATES
from xtail.models.processes.variogram import SiteVariogram
from xtail.models.processes.vecchia.chain import LANES, Chain

_BLOCK = 512


@dataclass(frozen=True, eq=False)
class ChainSampler:
    chain: Chain
    nugget: float
    ranks: Integers
    """The place of each site in the chain."""

    @classmethod
    def of(cls, variogram: SiteVariogram, columns: Integers) -> Self:
        chain = Chain.for_correlation(variogram)
        return cls(chain, variogram.nugget, np.argsort(chain.sites)[columns])

    def normals(self, n: int, rng: np.random.Generator) -> Floats:
        fields = np.empty((n, len(self.ranks)))
        for start in range(0, n, LANES):
            values = self.chain.draw(rng)
            if self.nugget:
                _add_nugget(values, self.nugget, rng)
            _by_field(values, self.ranks, fields[start : start + LANES])
        return fields


@dataclass(frozen=True, eq=False)
class DenseSampler:
    lower: Floats
    columns: Integers
    """The row of the factor for each site. Sites at one position share a row."""

    def normals(self, n: int, rng: np.random.Generator) -> Floats:
        fields = rng.standard_normal((n, len(self.lower)))
        # From the last block back, the product skips the factor's zeros and can be made in place.
        for start in reversed(range(0, len(self.lower), _BLOCK)):
            block, known = slice(start, start + _BLOCK), slice(start + _BLOCK)
            fields[:, block] = fields[:, known] @ self.lower[block, known].T
        return fields if len(self.lower) == len(self.columns) else fields.take(self.columns, axis=1)


Sampler = DenseSampler | ChainSampler


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """Levels `p` are on (level,) for all sites alike, or on (level, site)."""

    variogram: SiteVariogram
    matrix: Floats | None = None
    """The correlations, where they vary over the map and so are not exp(−γ)."""

    def __len__(self) -> int:
        return len(self.variogram.points)

    def take(self, sites: Integers) -> Self:
        matrix = None if self.matrix is None else self.matrix[np.ix_(sites, sites)]
        return replace(self, variogram=self.variogram.take(sites), matrix=matrix)

    def correlation(self, sites: Array | list[int] | slice = slice(None)) -> Floats:
        """Between each of `sites` and every site."""
        return np.exp(-self.variogram(sites)) if self.matrix is None else self.matrix[sites]

    def normals(self, n: int, rng: np.random.Generator) -> Floats:
        """`n` independent fields with standard normal margins, on (field, site)."""
        return self.sampler.normals(n, rng)

    @cached_property
    def sampler(self) -> Sampler:
        """The set-up of the draws, which is made once."""
        distinct, columns = self.variogram.distinct()
        process = self.take(distinct)
        if self.matrix is None and not process.variogram.is_exact:
            return ChainSampler.of(process.variogram, columns)
        return DenseSampler(correlation_root(process.correlation()), columns)

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        fields = self.normals(n, rng)
        return np.asarray(np.divide(-1, log_ndtr(fields, out=fields), out=fields))

    def both_exceed(self, site: int, p: Floats) -> Floats:
        p = self._by_site(p)
        z, most = -ndtri(p), np.minimum(p[:, [site]], p)
        both = both_above(z[:, [site]], z, self.correlation([site]))
        return np.where(most == 0, 0, both.clip(0, most))

    def chance_of_at_least(
        self, r: int, p: Floats, seed: int, runs: int = REPLICATES
    ) -> tuple[Floats, Floats]:
        p = self._by_site(p)
        if len(self) <= 2:
            both = self.both_exceed(0, p)[:, -1] if len(self) == 2 else p[:, 0]
            return (both if r == len(self) else p.sum(axis=1) - both), np.zeros(len(p))
        z = -ndtri(p.clip(1e-250, 1 - 1e-15))[:, None]
        found = chance_of_at_least(r, [self.correlation()] * len(p), z, np.ones(1), seed, runs)
        return within_bounds(found, r, p)

    def theta_gap(self, sites: Integers, distances: Floats) -> float:
        gammas = np.array([self.variogram(sites), self.variogram.at(distances)])
        return float(np.ptp(1 / (1 + np.exp(-gammas)), axis=0).max())

    def _by_site(self, p: Floats) -> Floats:
        return np.broadcast_to(p.reshape(len(p), -1), (len(p), len(self)))


@kernel
def _add_nugget(values: Array, nugget: float, rng: np.random.Generator) -> None:
    """√c Z + √(1 − c) ε, with c = exp(−nugget), has c times Z's correlation."""
    kept, added = np.exp(-nugget / 2), np.sqrt(-np.expm1(-nugget))
    for site in range(len(values)):
        for lane in range(LANES):
            values[site, lane] = kept * values[site, lane] + added * rng.standard_normal()


@kernel
def _by_field(values: Array, ranks: Integers, fields: Floats) -> None:
    """fields[i, site] = values[ranks[site], i], in runs of sites that stay in the cache."""
    for start in range(0, len(ranks), 256):
        for lane in range(len(fields)):
            for site in range(start, min(start + 256, len(ranks))):
                fields[lane, site] = values[ranks[site], lane]


def local_correlation(variogram: SiteVariogram, factors: Floats) -> Floats:
    """As the formula has it, which need not be a valid matrix."""
    return np.asarray(np.exp(-variogram() * np.sqrt(np.outer(factors, factors))))


def nearest_correlation(matrix: Floats) -> Floats:
    """The valid correlation matrix that is nearest in the sum of squares."""
    return _nearest(matrix.tobytes(), len(matrix))


@lru_cache(maxsize=4)
def _nearest(entries: bytes, size: int) -> Floats:
    """It is (G + diag y)₊ where y minimises ½‖(G + diag y)₊‖² − Σy (Malick, 2004)."""
    matrix = np.frombuffer(entries).reshape(size, size)

    def dual(shifts: Floats) -> tuple[float, Floats]:
        root = _positive_root(matrix + np.diag(shifts))
        squares = np.square(root)
        return np.square(squares.sum(axis=0)).sum() / 2 - shifts.sum(), squares.sum(axis=1) - 1

    if _is_valid(matrix):
        return matrix
    options = {"gtol": 1e-3, "ftol": 0, "maxiter": 40}
    shifts = minimize(dual, np.zeros(size), jac=True, method="L-BFGS-B", options=options).x
    return made_valid(matrix + np.diag(shifts))


def made_valid(matrix: Floats) -> Floats:
    """A nearly valid matrix without its negative part, and with 1 on the diagonal."""
    if (np.diag(matrix) == 1).all() and _is_valid(matrix):
        return matrix
    root = _positive_root(matrix)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(np.minimum(root @ root.T, 1))


def _positive_root(matrix: Floats) -> Floats:
    variances, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.sqrt(variances.clip(0)))


def _is_valid(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix + 1e-10 * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True
