"""Rain from two fields whose shares change with the level, made the slow and obvious way."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import expit, ndtr, ndtri
from scipy.stats import multivariate_normal

from support import known_rain as known
from support.seasons import TIME_SHARE

_RARITIES = np.linspace(6.5, -1.5, 81)


@dataclass(frozen=True, eq=False)
class FadingRain:
    """In month m, a site passes the level of rarity u when its sum exceeds u − `wetness`[m]."""

    points: np.ndarray = field(default_factory=lambda: known.POINTS)
    wetness: np.ndarray = field(default_factory=lambda: np.zeros((12, 1)))
    """(month, site), or one column for all."""
    beta: float = 400
    shower_beta: float = 40
    share: float = 0.3
    """At p = 0.01."""
    slope: float = 0.7
    log_factors: np.ndarray | float = 0.0

    def correlations(self):
        distance = cdist(self.points, self.points)
        showers = np.exp(-distance / self.shower_beta) * np.where(distance > 0, 0.85, 1)
        return showers, np.exp(-distance / self.beta)

    def shower_share(self, p):
        heaviness = 2 * np.log(0.01 / np.clip(p, 0.001, 0.3)) / np.log(300)
        logit = np.log(self.share / (1 - self.share))
        return expit(logit + self.slope * heaviness + self.log_factors)

    def all_year(self, rarity):
        """(site,), at one rarity for all or at each site's own."""
        return TIME_SHARE @ ndtr(self.wetness - rarity) + np.zeros(len(self.points))

    def record(self, years, seed=0):
        template = known.known_rain(years, points=self.points)
        rng, wetness = np.random.default_rng(seed), self.wetness[template.time.dt.month - 1]
        showers, wide = (
            rng.standard_normal(template.pr.shape) @ np.linalg.cholesky(matrix).T
            for matrix in self.correlations()
        )
        normals, before = np.full(showers.shape, np.nan), None
        for rarity in _RARITIES:
            p = self.all_year(rarity)
            share = self.shower_share(p)
            over = np.sqrt(share) * showers + np.sqrt(1 - share) * wide + wetness - rarity
            if before is not None:
                crossing = -ndtri(p) + over / (over - before[0]) * (ndtri(p) - ndtri(before[1]))
                np.copyto(normals, crossing, where=np.isnan(normals) & (over > 0))
            before = over, p
        return template.assign(
            pr=template.pr.copy(data=known.in_mm(np.nan_to_num(normals, nan=-9)))
        )

    def chance_of_period(self, years):
        """At the first site. A storm starts on a day above the level that follows two below it."""

        def surplus(rarity):
            chances = ndtr(self.wetness[:, 0] - rarity)
            return TIME_SHARE @ (chances * (1 - chances) ** 2) * 365.25 * years - 1

        return self.all_year(brentq(surplus, 2, 15))[0]

    def all_exceed(self, sites, p):
        """At the all-year chances p, for all the sites or for each."""
        chances = np.full(len(self.points), 0.01)
        chances[sites] = p
        rarity = [brentq(lambda u, i=i: self.all_year(u)[i] - chances[i], -5, 15) for i in sites]
        share, (showers, wide) = self.shower_share(chances), self.correlations()
        matrix = np.sqrt(np.outer(share, share)) * showers
        matrix = (matrix + np.sqrt(np.outer(1 - share, 1 - share)) * wide)[np.ix_(sites, sites)]
        normal = multivariate_normal(cov=matrix, abseps=1e-4 * np.min(p), releps=1e-3, seed=0)
        limits = (self.wetness + np.zeros(len(self.points)))[:, sites] - rarity
        return float(TIME_SHARE @ normal.cdf(limits))


def wet_season(strength, opposite=False):
    """A `wetness` that peaks in January, or in July at the `opposite` sites."""
    return strength * np.cos(2 * np.pi * np.arange(12)[:, None] / 12 + np.pi * np.asarray(opposite))


def chi_by_distance(rain: xr.Dataset, points, p, edges):
    """The counted χ in each class of distance, with the pairs' distances and classes."""
    values = rain["pr"].values
    above = (values > np.quantile(values, 1 - p, axis=0)).astype(np.float32)
    pairs = np.triu_indices(len(points), 1)
    chi, distances = (above.T @ above / above.sum(axis=0))[pairs], cdist(points, points)[pairs]
    classes = np.digitize(distances, edges) - 1
    return np.bincount(classes, chi) / np.bincount(classes), distances, classes
