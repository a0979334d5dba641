"""The process of a risk fit: Gaussian fields whose shares change with the level, within months.

Within a month, any levels are passed as one Gaussian field's would be. Its correlations are those
of the fields, weighted by the loadings of each site's own level.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from xtail.base.arrays import Array, Floats, Integers
from xtail.models.months import Seasons
from xtail.models.normal import both_above, chance_of_at_least, within_bounds
from xtail.models.processes.gaussian import GaussianProcess
from xtail.models.processes.storms.shocks import REPLICATES
from xtail.models.shares import SearchTables, Shares

_BATCH = 2**16


@dataclass(frozen=True, eq=False)
class MixedProcess:
    """Levels `p` are all-year chances, on (level,) for all sites alike, or on (level, site)."""

    fields: tuple[GaussianProcess, ...]
    """The widest is the last."""
    shares: Shares
    seasons: Seasons
    months: Integers | None = None
    """The month of each field to simulate, from 0. By default they are drawn."""

    def __len__(self) -> int:
        return len(self.fields[0])

    def take(self, sites: Integers) -> Self:
        fields = tuple(field.take(sites) for field in self.fields)
        shares, seasons = self.shares.take(sites), self.seasons.take(sites)
        return replace(self, fields=fields, shares=shares, seasons=seasons)

    @property
    def is_plain(self) -> bool:
        """Whether it is one Gaussian field all year."""
        return len(self.fields) == 1 and self.seasons.is_flat

    @property
    def time_share(self) -> Floats:
        return self.seasons.time_share[:, 0]

    def correlation(self, p: Floats, sites: Array | list[int] | slice = slice(None)) -> Floats:
        """(…, some site, site), within a month, where the sites have the levels on (…, site)."""
        terms = (
            loading[..., sites, None] * loading[..., None, :] * field.correlation(sites)
            for loading, field in zip(self.shares.loadings(p), self.fields, strict=True)
        )
        return np.asarray(np.minimum(sum(terms), 1))

    def both_exceed(self, site: int, p: Floats) -> Floats:
        p = self._by_site(p)
        rho, both = self.correlation(p, [site]), np.empty(p.shape)
        in_record, length = self.time_share > 0, max(1, _BATCH // len(self))
        for start in range(0, len(p), length):
            levels = slice(start, start + length)
            z = self.seasons.thresholds(p[levels])[:, in_record]
            both[levels] = self.time_share[in_record] @ both_above(z[..., [site]], z, rho[levels])
        most = np.minimum(p[:, [site]], p)
        both[:, site] = most[:, site]
        return np.where(most == 0, 0, both.clip(0, most))

    def chance_of_at_least(
        self, r: int, p: Floats, seed: int, runs: int = REPLICATES
    ) -> tuple[Floats, Floats]:
        p = self._by_site(p)
        if len(self) <= 2:
            both = self.both_exceed(0, p)[:, -1]
            either = p.sum(axis=1) - both
            return (both if r == len(self) else either), np.zeros(len(p))
        in_record = self.time_share > 0
        z = self.seasons.thresholds(p.clip(1e-250, 1 - 1e-15))[:, in_record]
        found = chance_of_at_least(
            r, map(self.correlation, p), z, self.time_share[in_record], seed, runs
        )
        return within_bounds(found, r, p)

    def theta_gap(self, sites: Integers, distances: Floats) -> float:
        return self.fields[-1].theta_gap(sites, distances)

    def free_fields(self, n: int, rng: np.random.Generator) -> Floats:
        """Standard normal values on (field, draw, site)."""
        if len(self.fields) == 1:
            return self.fields[0].normals(n, rng)[None]
        return np.array([field.normals(n, rng) for field in self.fields])

    def combined(self, fields: Array, months: Integers) -> Array:
        """The all-year normal value that (field, draw, site) values make, in these months."""
        if self.is_plain:
            return np.asarray(fields[0])
        return self.tables.combined(fields, months)

    @cached_property
    def tables(self) -> SearchTables:
        return self.shares.tables(self.seasons)

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        months = self.months
        if months is None or self.seasons.is_flat:
            months = self.seasons.drawn_months(n, rng)
        normals = self.combined(self.free_fields(n, rng), months)
        return np.asarray(np.divide(-1, log_ndtr(normals, out=normals), out=normals))

    def _by_site(self, p: Floats) -> Floats:
        return np.broadcast_to(p.reshape(len(p), -1), (len(p), len(self)))
