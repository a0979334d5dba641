"""A process with a season: the month comes first, and the storms within it.

A site has about a hundred exceedances, so its quiet months hold one or none. Yet those months
decide how often it exceeds together with a site in the opposite season.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xtail.base.arrays import Array, Floats, Integers
from xtail.models.months import MONTHS
from xtail.models.processes.protocol import Process

_RUNS = 3
"""For each month. The months' numerical errors are independent, and partly cancel."""

_DONORS = 1024
"""Of more sites, so many lend their counts. Close cells of a grid count the same storms."""
_NEIGHBOURS = 48
"""A donor's weight falls off over the distance that holds so many."""
_SAME, _DIFFERENT = 20.0, 35.0
"""The χ² of two sites' counts, between which the weight falls to 0. One season gives about 11."""
_BATCH = 256
RARER = 4
"""One exceedance in so many is a rare one."""
_MOST_SHARPENING = 0.75
MOST_RATE = 15
"""Up to this multiple of its all-year chance, a month can be sharpened by the most."""
_SHAPE = 0.1
"""Of a generalised Pareto tail, as is usual for rain."""


@dataclass(frozen=True, eq=False)
class SeasonalProcess:
    """In month m, site i passes its all-year `level` with the chance `level` × rᵢₘ.

    `rates_beyond` gives the chances at other levels. None is over 1.
    """

    within: Process
    """The process within a month."""
    time_share: Floats
    """By month, from January."""
    rates: Floats
    """rᵢₘ on (month, site): above 0, with a mean of 1 over the time."""
    level: float = 0.01
    sharpening: float = 0.0
    months: Integers | None = None
    """The month of each field to simulate, from 0. By default they are drawn."""

    def take(self, sites: Integers) -> Self:
        return replace(self, within=self.within.take(sites), rates=self.rates[:, sites])

    def theta_gap(self, sites: Integers, distances: Floats) -> float:
        return self.within.theta_gap(sites, distances)

    def both_exceed(self, site: int, p: Floats) -> Floats:
        chances = self._chances_by_month(p)
        both = np.zeros(chances.shape[1:])
        for month in np.flatnonzero(self.time_share):
            both += self.time_share[month] * self.within.both_exceed(site, chances[month])
        both[:, site] = p if p.ndim == 1 else p[:, site]
        return both

    def chance_of_at_least(
        self, r: int, p: Floats, seed: int, runs: int = _RUNS
    ) -> tuple[Floats, Floats]:
        chances = self._chances_by_month(p)
        total, error = np.zeros(len(p)), np.zeros(len(p))
        for month in np.flatnonzero(self.time_share).tolist():
            chance, its_error = self.within.chance_of_at_least(
                r, chances[month], MONTHS * seed + month, runs
            )
            total += self.time_share[month] * chance
            error = np.hypot(error, self.time_share[month] * its_error)
        return total, error

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        months = self.drawn_months(n, rng) if self.months is None else self.months
        fields = self.within.simulate(n, rng)
        for month in np.unique(months):
            rows = months == month
            beyond = -np.expm1(-1 / fields[rows]) / self.level
            all_year = self._all_year(log_factor_of(self._rates[month], beyond, self.sharpening))
            fields[rows] = -1 / np.log1p(-all_year.clip(max=1 - 1e-16))
        return fields

    def drawn_months(self, n: int, rng: np.random.Generator) -> Integers:
        return rng.choice(MONTHS, n, p=self.time_share)

    def _in_month(self, month: int, log_factor: Floats) -> Floats:
        """The chances on (…, site), where the level is commoner than `level` by a factor."""
        beyond = rates_beyond(self._rates[month], log_factor, self.sharpening)
        return np.asarray(np.minimum(self.level * beyond, 1 - 1e-15))

    @cached_property
    def _rates(self) -> Floats:
        return np.minimum(self.rates, MOST_RATE) if self.sharpening else self.rates

    def _all_year(self, log_factor: Floats) -> Floats:
        total = np.zeros(log_factor.shape)
        for month in np.flatnonzero(self.time_share).tolist():
            total += self.time_share[month] * self._in_month(month, log_factor)
        return total

    def _chances_by_month(self, p: Floats) -> Floats:
        """On (month, level, site), such that their mean over the time is p. By bisection."""
        wanted = p.reshape(len(p), -1) + np.zeros(self.rates.shape[1])
        middle, step = np.zeros(wanted.shape), 256.0
        while step > 1e-14:
            middle += np.where(self._all_year(middle) < wanted, step, -step)
            step /= 2
        return np.array([self._in_month(month, middle) for month in range(MONTHS)])


def laid_on(calendar: Integers, months: Integers) -> Integers:
    """`months` in the order that puts as many as can be on a date of the same month."""
    laid, spare = np.full(len(calendar), -1), []
    for month, count in enumerate(np.bincount(months, minlength=MONTHS)):
        dates = np.flatnonzero(calendar == month)[:count]
        laid[dates] = month
        spare.append(count - len(dates))
    laid[laid < 0] = np.repeat(np.arange(MONTHS), spare)
    return laid


def steadied_rates(counts: Floats, time_share: Floats, points: Floats, wanted: Integers) -> Floats:
    """How many times its all-year chance each `wanted` site has in each month, on (month, site).

    `counts` are exceedances on (site, month). A site without any takes the nearest one's season.
    The answer at a site does not depend on which others are wanted.
    """
    rates = np.ones((len(time_share), len(wanted)))
    in_record = time_share > 0
    counts = counts[:, in_record]
    known = np.flatnonzero((counts.sum(axis=1) > 0) & np.isfinite(points).all(axis=1))
    if not len(known):
        return rates
    sites, lacking = wanted.copy(), ~np.isin(wanted, known)
    if lacking.any():
        sites[lacking] = known[KDTree(points[known]).query(points[wanted[lacking]])[1]]
    time_share = time_share[in_record]
    donors = _Donors(counts, points, np.random.default_rng(0).permutation(known)[:_DONORS])
    # Pooling flattens a season that shifts across the map. Pooling the pooled counts shows by how
    # much, and that is put back (Tukey's twicing).
    once = _shrunk(donors.pooled(donors.sites, donors.counts_lent) + donors.counts_lent, time_share)
    lent = np.hstack([donors.counts_lent, once * donors.counts_lent.sum(axis=1, keepdims=True)])
    pooled, pooled_twice = np.hsplit(donors.pooled(sites, lent), 2)
    shares = _shrunk(pooled + counts[sites], time_share)
    pooled_twice += shares * counts[sites].sum(axis=1, keepdims=True)
    restored = shares**2 / pooled_twice
    rates[in_record] = (restored / restored.sum(axis=1, keepdims=True) / time_share).T
    return rates


def rates_beyond(rates: Floats, log_factor: Floats | float, sharpening: float) -> Floats:
    """Months' chances as multiples of a level's, once that level is commoner by a factor.

    With no sharpening the months keep their shares, as when only the chance of rain has a season.
    With some, rarer rain keeps more strictly to its season, as it does when the season is in the
    scale of generalised Pareto amounts. Commoner levels always keep the shares.
    """
    amounts = (rates**-_SHAPE - sharpening) * np.exp(-_SHAPE * np.minimum(log_factor, 0))
    return np.asarray((sharpening + amounts) ** (-1 / _SHAPE) * np.exp(np.maximum(log_factor, 0)))


def log_factor_of(rates: Floats, beyond: Floats, sharpening: float) -> Floats:
    """The inverse of `rates_beyond`."""
    amounts = (np.minimum(beyond, rates) ** -_SHAPE - sharpening) / (rates**-_SHAPE - sharpening)
    return np.asarray(np.log(np.maximum(beyond / rates, 1)) - np.log(amounts) / _SHAPE)


def fitted_sharpening(counts: Array, rare: Array, time_share: Floats, points: Floats) -> float:
    """The `sharpening` of `rates_beyond`, or 0 where it is under two standard errors.

    `counts` are exceedances on (site, month), and `rare` the largest of them.
    """
    known = np.flatnonzero(rare.sum(axis=1) > 0)
    sites = np.random.default_rng(0).permutation(known)[:_DONORS]
    if not len(sites):
        return 0.0
    counts, rare = counts[sites].astype(float), rare[sites].astype(float)
    rates = steadied_rates(counts, time_share, points[sites], np.arange(len(sites)))
    rates = np.minimum(rates.T, MOST_RATE)
    typical = np.exp(np.average(np.log(rates), weights=counts, axis=1))[:, None]
    tried = np.linspace(0, _MOST_SHARPENING, 76)
    likelihood = np.empty(len(tried))
    for place, one in enumerate(tried):
        kept = rates_beyond(rates, log_factor_of(typical, typical / RARER, one), one) / rates
        likelihood[place] = (rare * np.log(kept / (counts * kept).sum(axis=1)[:, None])).sum()
    best = likelihood.argmax()
    return float(tried[best]) if likelihood[best] - likelihood[0] > 2 else 0.0


@dataclass(frozen=True, eq=False)
class _Donors:
    counts: Floats
    points: Floats
    """Both are of all sites."""
    sites: Integers

    @property
    def counts_lent(self) -> Floats:
        return self.counts[self.sites]

    def pooled(self, sites: Integers, lent: Floats) -> Floats:
        """For each site, the sum of `lent` over the near donors whose counts agree with its own."""
        totals, places = self.counts_lent.sum(axis=1), self.points[self.sites]
        roots = np.sqrt(self.counts_lent / totals[:, None])
        apart = np.sort(cdist(places, places, "sqeuclidean"), axis=1)
        squared_reach = apart[:, min(_NEIGHBOURS, len(places) - 1)].clip(min=1e-300)

        pooled = np.empty((len(sites), lent.shape[1]))
        for start in range(0, len(sites), _BATCH):
            batch = sites[start : start + _BATCH]
            own_totals = self.counts[batch].sum(axis=1, keepdims=True)
            # Freeman and Tukey's χ², on square roots, which holds for small counts too.
            overlap = np.sqrt(self.counts[batch] / own_totals) @ roots.T
            chi_squared = (1 - overlap) * (8 / (1 / own_totals + 1 / totals))
            weights = ((_DIFFERENT - chi_squared) / (_DIFFERENT - _SAME)).clip(0, 1)
            squared = cdist(self.points[batch], places, "sqeuclidean")
            reach = squared_reach[squared.argmin(axis=1), None]
            weights *= np.exp(-np.minimum(squared, 100 * reach) / (2 * reach))
            weights[batch[:, None] == self.sites] = 0
            pooled[start : start + _BATCH] = weights @ lent
        return pooled


def _shrunk(counts: Floats, time_share: Floats) -> Floats:
    """Shares, moved towards no season by the part of their χ² that chance explains.

    That is James and Stein's rule. It also leaves every month some chance.
    """
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts / totals
    chi_squared = totals * ((shares - time_share) ** 2 / time_share).sum(axis=1, keepdims=True)
    by_chance = max(len(time_share) - 1, 1)
    noise = by_chance / np.maximum(chi_squared, by_chance)
    return np.asarray((1 - noise) * shares + noise * time_share)
