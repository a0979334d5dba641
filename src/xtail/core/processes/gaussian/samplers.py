"""Standard normal fields: exact from a dense factor, or by Vecchia's approximation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.blas import dtrmm

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.jit import kernel, writable
from xtail.core.processes.variogram import SiteVariogram
from xtail.core.processes.vecchia.chain import LANES, Chain


@dataclass(frozen=True, eq=False)
class DenseSampler:
    lower: Floats
    columns: Integers
    """The row of the factor for each site. Sites at one position share a row."""

    def normals(self, n: int, rng: np.random.Generator) -> Floats:
        free = rng.standard_normal((n, len(self.lower)))
        fields = dtrmm(1.0, self.lower, free.T, lower=True, overwrite_b=True).T
        return np.asarray(
            fields if len(self.lower) == len(self.columns) else fields[:, self.columns]
        )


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
            _by_field(values, writable(self.ranks), fields[start : start + LANES])
        return fields


Sampler = DenseSampler | ChainSampler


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
