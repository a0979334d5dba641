"""The chance of a site's level in each month, given its chance over the whole year.

A level has the chance Φ(aₘ − bₘu) in month m. Its *rarity* u is such that the mean of those over
the time is its all-year chance. So aₘ says how wet the month is, and bₘ how its tail differs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from xtail.base.arrays import Array, Floats, Integers

MONTHS = 12
N_TERMS = 10
PIVOT = 2.0
"""The rarity at which the harmonics of aₘ hold alone, whatever bₘ."""

RARITIES = np.linspace(-3, 8, 45)
_TOLERANCE = 1e-9
_MOST_STEPS = 40
_BATCH, _MOST_KEPT = 2048, 10_000


def harmonics(count: int) -> Floats:
    """(month, term): the cosine and sine of one wave a year, then of two, and so on."""
    angles = np.outer(np.arange(0.5, MONTHS), np.arange(1, count + 1)) * (2 * np.pi / MONTHS)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(MONTHS, -1)


OF_WETNESS, OF_SLOPE = harmonics(3), harmonics(2)


@dataclass(frozen=True, eq=False)
class Seasons:
    """All on (month, site). Without a season there is one month."""

    a: Floats
    b: Floats
    time_share: Floats
    """It may have one column for all sites."""

    @classmethod
    def of(cls, terms: Array, time_share: Floats) -> Self:
        """From the coefficients of `OF_WETNESS` and then of `OF_SLOPE`, on (term, site)."""
        wetness, slope = np.split(np.asarray(terms, float), [OF_WETNESS.shape[1]])
        b = np.exp(OF_SLOPE @ slope)
        time_share = time_share.reshape(MONTHS, -1)
        time_share = np.where(time_share.any(axis=0), time_share, 1 / MONTHS)  # Without any data.
        return cls(OF_WETNESS @ wetness + PIVOT * (b - 1), b, time_share)

    @classmethod
    def none(cls, n_sites: int) -> Self:
        return cls(np.zeros((1, n_sites)), np.ones((1, n_sites)), np.ones((1, 1)))

    @property
    def is_flat(self) -> bool:
        return len(self.a) == 1

    def take(self, sites: Array | slice) -> Self:
        shares = self.time_share if self.time_share.shape[1] == 1 else self.time_share[:, sites]
        return replace(self, a=self.a[:, sites], b=self.b[:, sites], time_share=shares)

    def drawn_months(self, n: int, rng: np.random.Generator) -> Integers:
        """Counted from 0."""
        if self.is_flat:
            return np.zeros(n, np.int64)
        return rng.choice(MONTHS, n, p=self.time_share.mean(axis=1))

    def thresholds(self, p: Array) -> Floats:
        """(…, month, site): the normal values that the all-year chances on (…, site) stand for."""
        if self.is_flat:
            return np.asarray(-ndtri(p)[..., None, :] + self.a)
        key = p.shape, p.tobytes()
        if key not in self._thresholds:
            if len(self._thresholds) * p.size > _MOST_KEPT:
                self._thresholds.clear()
            self._thresholds[key] = self.b * self.rarity(p)[..., None, :] - self.a
        return self._thresholds[key]

    @cached_property
    def _thresholds(self) -> dict[tuple[tuple[int, ...], bytes], Floats]:
        """A question asks for the same ones many times over."""
        return {}

    def rarity(self, p: Array) -> Floats:
        """By Newton's method on the all-year normal value, which is nearly linear in it."""
        wanted = -ndtri(np.clip(p, 1e-250, 1 - 1e-15)) + np.zeros(self.a.shape[1])
        rarity = wanted.copy()
        for _ in range(_MOST_STEPS):
            found, slope = self.all_year(rarity)
            step = (wanted - found) / slope
            rarity += step
            # The next step would be about the square of this one.
            if not (np.square(step) > _TOLERANCE).any():
                break
        return np.asarray(rarity)

    def all_year(self, rarity: Floats) -> tuple[Floats, Floats]:
        """On (…, site): the normal value of the all-year chance, and its slope in the rarity."""
        probits = self.a - self.b * rarity[..., None, :]
        probits = np.where(self.time_share > 0, probits, -np.inf)
        logs = log_ndtr(probits)
        most = logs.max(axis=-2, keepdims=True)
        log_chance = most[..., 0, :] + np.log((self.time_share * np.exp(logs - most)).sum(axis=-2))
        normal = -ndtri_exp(np.minimum(log_chance, -1e-16))
        densities = np.exp((np.square(normal)[..., None, :] - np.square(probits)) / 2)
        return normal, (self.time_share * self.b * densities).sum(axis=-2).clip(1e-3)

    @cached_property
    def normal_table(self) -> Array:
        """(site, node): the all-year normal value at each of `RARITIES`."""
        table = np.empty((self.a.shape[1], len(RARITIES)), np.float32)
        for start in range(0, len(table), _BATCH):
            sites = slice(start, start + _BATCH)
            table[sites] = self.take(sites).all_year(RARITIES[:, None])[0].T
        return table
