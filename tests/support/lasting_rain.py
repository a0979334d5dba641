"""Rain with known spells and seasons, made without xtail's own simulation."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

SHOWERS, STORMS = (0.3, 0.04, 30.0), (0.7, 0.8, 300.0)
"""A share, a memory in days, and a range in km."""
SEASON = 0.35
"""How far the normal value swings over the year. January is the wettest month."""

_PARTS_OF_STEP = 8


def _field(points, memory, reach, count, rng):
    """Means over each step of a finely sampled AR(1) field. `memory` is in steps."""
    phi = np.exp(-1 / (memory * _PARTS_OF_STEP))
    noise = rng.standard_normal((count * _PARTS_OF_STEP, len(points)))
    means = lfilter([1], [1, -phi], noise, axis=0).reshape(count, -1, len(points)).mean(axis=1)
    return means / means.std() @ np.linalg.cholesky(np.exp(-cdist(points, points) / reach)).T


@cache
def _rain(n_sites, years, hours, calendar, seed):
    rng = np.random.default_rng(seed)
    points = np.random.default_rng(0).uniform(0, 150, (n_sites, 2))
    time = xr.date_range(
        "1981", str(1981 + years), freq=f"{hours}h", calendar=calendar, inclusive="left"
    )
    normal = sum(
        np.sqrt(share) * _field(points, 24 * memory / hours, reach, len(time), rng)
        for share, memory, reach in (SHOWERS, STORMS)
    )
    normal += SEASON * np.cos(2 * np.pi * (np.asarray(time.month)[:, None] - 1) / 12)
    mm = np.sqrt(hours / 24) * 12 * np.expm1(0.5 * (normal - 0.3).clip(0))
    coords = {name: ("station", points[:, axis], {"units": "km"}) for axis, name in enumerate("xy")}
    return xr.Dataset(
        {"pr": (("time", "station"), mm.astype(np.float32), {"units": "mm"})},
        coords | {"time": time, "station": np.arange(n_sites)},
    )


def lasting_rain(n_sites=8, years=10, hours=24, calendar="standard", seed=0):
    return _rain(n_sites, years, hours, calendar, seed).copy(deep=True)


@cache
def _fit():
    return lasting_rain().tail.fit_series()


def lasting_fit():
    return _fit().copy(deep=True)
