"""Rain whose amounts and range follow a known warming, and series that come with it."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from support.known_rain import in_mm

RANGE_KM = 200.0


def warming(years, first=1961):
    """1.3 degrees in all, with the ups and downs of single years."""
    degrees = np.linspace(0, 1.3, years) + 0.1 * np.random.default_rng(1).standard_normal(years)
    coords = {"year": first + np.arange(years)}
    return xr.DataArray(degrees, coords, name="warming", attrs={"units": "K"})


def at_gauges(values, points, name="pr", units="mm", start="1961-01-01"):
    coords = {axis: ("station", points[:, i], {"units": "km"}) for i, axis in enumerate("xy")}
    coords |= {
        "time": xr.date_range(start, periods=len(values)),
        "station": [f"S{number}" for number in range(len(points))],
    }
    return xr.DataArray(values, coords, ("time", "station"), name, {"units": units})


def lasting(shocks, persistence):
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)


def changing_rain(degrees, growth=0.0, range_slope=0.0, n_sites=12, seed=0):
    """A Gaussian field with the correlation exp(−h / β), in mm that are multiplied by exp(b x)."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 200, (n_sites, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    fields, scales = [], []
    for year, x in zip(degrees["year"].values, degrees.values, strict=True):
        days = len(xr.date_range(f"{year}-01-01", f"{year}-12-31"))
        root = np.linalg.cholesky(np.exp(-distance / (RANGE_KM * np.exp(range_slope * x))))
        fields.append(rng.standard_normal((days, n_sites)) @ root.T)
        scales.append(np.full((days, 1), np.exp(growth * x)))
    values = in_mm(lasting(np.vstack(fields), 0.3)) * np.vstack(scales)
    return at_gauges(values, points, start=f"{degrees['year'].values[0]}-01-01").to_dataset()


def rain_and_wind(likeness=0.5, lag=0, season=0.0, years=20, n_sites=6, seed=0):
    """Wind follows the rain by `lag` days. `season` makes both high in the same months."""
    rng, days = np.random.default_rng(seed), round(365.25 * years)
    first, second = (lasting(rng.standard_normal((days, n_sites)), one) for one in (0.3, 0.6))
    second = likeness * np.roll(first, lag, axis=0) + np.sqrt(1 - likeness**2) * second
    cycle = season * np.cos(2 * np.pi * np.arange(days) / 365.25)[:, None]
    points = rng.uniform(0, 200, (n_sites, 2))
    rain = at_gauges(in_mm(first + cycle).round(1), points)
    wind = at_gauges((6 * np.exp(0.3 * (second + cycle))).round(1), points, "wind", "m s-1")
    return xr.Dataset({"pr": rain, "wind": wind})
