"""Fields of rain in mm, each of which depends on the seed and its own number alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve
from scipy.special import ndtr, ndtri, softmax

from xtail.base.arrays import Array, Floats, Integers
from xtail.models.margins import Margins
from xtail.models.processes.blas import one_blas_thread
from xtail.models.processes.mixed import MixedProcess
from xtail.models.processes.vecchia.chain import LANES
from xtail.models.storms import Storms
from xtail.simulation.amounts import AmountTables

# A batch of fields shares a stream of random numbers, so changing these changes every draw.
_BATCH_VALUES, _LONGEST_BATCH = 2**20, 4096
_JITTER, _NUDGE = 1e-7, 1e-3
_GOLDEN = (math.sqrt(5) - 1) / 2


def batch_length(n_sites: int) -> int:
    return min(LANES * max(1, _BATCH_VALUES // (LANES * n_sites)), _LONGEST_BATCH)


@dataclass(frozen=True, eq=False)
class Given:
    """Amounts that are fixed at some of a process's sites."""

    places: Integers
    amounts: Floats
    p: Floats
    """Their all-year chances."""
    among: MixedProcess
    """The process on those sites."""

    @cached_property
    def normals(self) -> Floats:
        """(month, given site)."""
        return self.among.seasons.thresholds(self.p)

    def solved(self, right: Floats) -> Floats:
        """R⁻¹ `right`, where R holds the correlations among the given sites."""
        correlation = self.among.correlation(self.p) + _JITTER * np.eye(len(self.p))
        return np.asarray(solve(correlation, right, assume_a="pos"))

    @property
    def month_chances(self) -> Floats:
        """Each month's share of the time, times the density of the amounts in it."""
        seasons, z = self.among.seasons, self.normals
        log_density = np.log(seasons.b).sum(axis=1) - (z.T * self.solved(z.T)).sum(axis=0) / 2
        with np.errstate(divide="ignore"):
            return np.asarray(softmax(np.log(self.among.time_share) + log_density))


@dataclass(frozen=True, eq=False)
class EventSource:
    process: MixedProcess
    margins: Margins
    sites: Integers
    """Where the process's sites are, among the `size` of the whole grid."""
    size: int
    seed: tuple[int, ...]
    given: Given | None = None
    storms: tuple[Storms, float] | None = None
    """With the events a year, where each is to stand for a storm, and not for a time step."""

    def ready(self) -> "EventSource":
        """With the set-up made, so that threads and workers share it."""
        with one_blas_thread():
            _ = [field.sampler for field in self.process.fields], self._kriging, self._tables
            _ = self.process.is_plain or self.process.tables
        return self

    def months(self, start: int, stop: int) -> Integers:
        """Of the events `start:stop`, from 0. Any run of events holds each in its due share."""
        chances = self.process.time_share if self.given is None else self.given.month_chances
        offset = np.random.default_rng(self.seed).random()
        places = (offset + _GOLDEN * np.arange(start, stop)) % 1
        totals = np.cumsum(chances)
        return np.asarray(np.searchsorted(totals / totals[-1], places, "right"))

    def fields(self, start: int, stop: int) -> Array:
        """The events `start:stop`, on (event, site of the grid); NaN off the process's sites."""
        amounts = np.full((stop - start, self.size), np.nan, np.float32)
        length = batch_length(self.size)
        for first in range(start - start % length, stop, length):
            normals = self._normals(first // length, length)[max(start - first, 0) : stop - first]
            self._tables.fill(normals, self.sites, amounts[max(first - start, 0) :])
        if self.given is not None:
            amounts[:, self.sites[self.given.places]] = self.given.amounts
        return amounts

    def _normals(self, batch: int, length: int) -> Floats:
        """The all-year normal values. With given ones, the free fields are kriged to those."""
        rng = np.random.default_rng(
            np.random.SeedSequence(self.seed[0], spawn_key=(*self.seed[1:], batch))
        )
        months = self.months(batch * length, (batch + 1) * length)
        with one_blas_thread():
            fields = self.process.free_fields(length, rng)
            if (given := self.given) is not None:
                shifts, loadings, weights = self._kriging
                fields += shifts[:, None]
                free = (loadings[:, None] * fields[..., given.places]).sum(axis=0)
                fields += (given.normals[months] - free) @ weights
        return np.asarray(self.process.combined(fields, months))

    @cached_property
    def _kriging(self) -> tuple[Floats, ...]:
        """For each field: its mean, its loadings at the given sites, and R⁻¹ times its covariances.

        An amount is met more often where the sum falls as the level rises, which shifts the means.
        """
        if (given := self.given) is None:
            return ()
        nearby = ndtr(ndtri(given.p) + _NUDGE * np.array([[1], [0], [-1]]))
        lighter, loadings, heavier = np.moveaxis(given.among.shares.loadings(nearby), 1, 0)
        rho = np.array([field.correlation(given.places) for field in self.process.fields])
        shifts = np.einsum("fg,fgs->fs", (lighter - heavier) / (2 * _NUDGE), rho)
        return shifts, loadings, np.array([given.solved(one) for one in loadings[..., None] * rho])

    @cached_property
    def _tables(self) -> AmountTables:
        tables = AmountTables.of(self.margins)
        if self.storms is None:
            return tables
        storms, events = self.storms
        years = np.exp(-tables.log_chances.clip(-690)) / events
        return tables._replace(log_chances=np.log(storms.site_chance(years)))
