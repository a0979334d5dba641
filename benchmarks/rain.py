"""Quick synthetic rain for timing: tied, partly dry, and about as dependent as Victoria's."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

WET_SHARE = 0.38
CELL_KM = 5.0
_WAVES = 200


def rain(shape, n_days, seed=0, start="1960-01-01"):
    """Daily mm to 0.2 mm on a plane grid, from a Gaussian field made of random waves."""
    y, x = (CELL_KM * np.arange(size) for size in shape)
    layout = np.random.default_rng(0)
    numbers = layout.normal(size=(_WAVES, 2)) / np.abs(layout.normal(size=(_WAVES, 1))) / 750
    phases = (numbers[:, :1, None] * y[:, None] + numbers[:, 1:, None] * x).reshape(_WAVES, -1)
    waves = (np.vstack([np.cos(phases), np.sin(phases)]) * np.sqrt(0.92 / _WAVES)).astype("f4")
    rng = np.random.default_rng(seed + 1)
    values = np.empty((n_days, waves.shape[1]), np.float32)
    for days in np.array_split(values, max(1, values.nbytes // 2**24)):
        field = rng.standard_normal((len(days), len(waves)), np.float32) @ waves
        field += np.sqrt(0.08, dtype="f4") * rng.standard_normal(days.shape, np.float32)
        excess = np.maximum(field - np.float32(ndtri(1 - WET_SHARE)), 0)
        days[:] = np.ceil(5 * excess * (2 + 4 * excess)) / 5
    coords = {
        "time": xr.date_range(start, periods=n_days),
        "y": ("y", y, {"units": "km"}),
        "x": ("x", x, {"units": "km"}),
    }
    return xr.Dataset({"pr": (("time", "y", "x"), values.reshape(n_days, *shape))}, coords)


def with_gaps(data, share=0.2, runs=4, seed=0):
    """A copy in which every site lacks `share` of its values, in long runs of its own."""
    data, rng = data.copy(deep=True), np.random.default_rng(seed)
    series = data.pr.values.reshape(data.sizes["time"], -1).T
    stretch = series.shape[1] // runs
    length = round(share * stretch)
    for values in series:
        shift = rng.integers(len(values))
        for run in range(runs):
            first = shift + run * stretch + rng.integers(stretch - length)
            values[(first + np.arange(length)) % len(values)] = np.nan
    return data
