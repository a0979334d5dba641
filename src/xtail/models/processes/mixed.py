"""The process of a risk fit: Gaussian fields whose shares change with the level, within months.

Within a month, any levels are passed as one Gaussian field's would be. Its correlations are those
of the fields, weighted by the loadings of each site's own level.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri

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
        both = np.concatenate([terms.sum(axis=1) for _, terms in self._by_month(site, p)])
        return _bounded(both, site, p)

    def both_exceed_with_replicates(
        self, site: int, p: Floats, replicates: Iterable[Self]
    ) -> Floats:
        """On (replicate, level, site), as `p` is. This process is the first, with the others after.

        They share its seasons, and move each chance by as much as they do in the month that brings
        most of it. That takes a tenth of the time that all months would.
        """
        both = np.empty(p.shape)
        # In that month, the two sites' thresholds are lines in their all-year normal values.
        starts, slopes = np.empty((2, 2, *p.shape[1:]))
        for levels, terms in self._by_month(site, p[0]):
            both[0, levels], month = terms.sum(axis=1), terms.argmax(axis=1)
            for end, sites in enumerate([np.array([site]), np.arange(len(self))]):
                seasons = self.seasons.take(sites)
                rarity = seasons.rarity(p[0, levels][:, sites])
                a, b = (of[month, np.arange(len(sites))] for of in (seasons.a, seasons.b))
                normals, rise = seasons.all_year(rarity)
                slopes[end, levels] = b / rise
                starts[end, levels] = b * rarity - a - b / rise * normals

        def in_that_month(process: Self, p: Floats) -> Floats:
            normals = -ndtri(p.clip(1e-250, 1 - 1e-15))
            ours, theirs = (
                starts[0] + slopes[0] * normals[:, [site]],
                starts[1] + slopes[1] * normals,
            )
            return both_above(ours, theirs, process.correlation(p, [site])[:, 0])

        scale = both[0] / in_that_month(self, p[0]).clip(1e-300)
        for number, process in enumerate(replicates, start=1):
            both[number] = scale * in_that_month(process, p[number])
        return _bounded(both, site, p)

    def _by_month(self, site: int, p: Floats) -> Iterator[tuple[slice, Floats]]:
        """A few levels at a time: each month's part of `both_exceed`, on (level, month, site)."""
        length = max(1, _BATCH // len(self))
        for start in range(0, len(p), length):
            levels = slice(start, start + length)
            z, rho = self.seasons.thresholds(p[levels]), self.correlation(p[levels], [site])
            yield levels, self.seasons.time_share * both_above(z[..., [site]], z, rho)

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


def _bounded(both: Floats, site: int, p: Floats) -> Floats:
    most = np.minimum(p[..., [site]], p)
    both[..., site] = most[..., site]
    return np.where(most == 0, 0, both.clip(0, most))
