"""Rain whose amounts, storms and joint chances are known in closed form."""

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri
from scipy.stats import genpareto, multivariate_normal

WET_SHARE = 0.4
WET_AMOUNTS = genpareto(0.1, scale=7)
PERSISTENCE = 0.3
POINTS = np.random.default_rng(0).uniform(0, 200, (30, 2))


def correlation(points=POINTS):
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    return np.exp(-distance / 300 - 0.05 * (distance > 0))


def in_mm(normals):
    return WET_AMOUNTS.isf(np.minimum(ndtr(-normals) / WET_SHARE, 1))


def known_rain(years, seed=0, points=POINTS, persistence=PERSISTENCE, matrix=None):
    """A Gaussian field that lasts from day to day, as daily mm at gauges."""
    rng, days = np.random.default_rng(seed), round(365.25 * years)
    root = np.linalg.cholesky(correlation(points) if matrix is None else matrix)
    shocks = rng.standard_normal((days + 50, len(points))) @ root.T
    normals = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)[50:]
    coords = {name: ("station", points[:, i], {"units": "km"}) for i, name in enumerate("xy")}
    coords |= {
        "station": [f"S{number}" for number in range(len(points))],
        "time": xr.date_range("1971-01-01", periods=days),
    }
    return xr.Dataset({"pr": (("time", "station"), in_mm(normals), {"units": "mm"})}, coords)


def all_exceed(matrix, p):
    normal = multivariate_normal(cov=matrix, abseps=1e-4 * np.min(p), releps=1e-4, seed=0)
    return float(normal.cdf(np.full(len(matrix), ndtri(p))))


def chance_of_amount(mm):
    return WET_SHARE * WET_AMOUNTS.sf(mm)


def amount_of_chance(p):
    return WET_AMOUNTS.isf(p / WET_SHARE)


def chance_of_period(years):
    """The daily chance of the level above which a storm starts once in so many years.

    A storm starts on a day above the level that follows two days below it.
    """
    lags = PERSISTENCE ** np.abs(np.subtract.outer(range(3), range(3)))

    def surplus(p):
        pairs = all_exceed(lags[:2, :2], p) + all_exceed(lags[::2, ::2], p)
        return (p - pairs + all_exceed(lags, p)) * 365.25 * years - 1

    return brentq(surplus, 0.9 / 365.25 / years, 2 / 365.25 / years, rtol=1e-4)
