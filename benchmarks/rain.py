"""Quick synthetic rain for timing: tied, partly dry, and about as dependent as Victoria's."""

import math
from functools import cache, partial

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import ndtri

WET_SHARE = 0.38
CELL_KM = 5.0
_WAVES = 200
_NET_CELLS = (3, 12, 48)
_NEAREST = 5
_RUN_CELLS = 2048
_CHUNK_VALUES = 2**24
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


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


def lazy_rain(n_cells=100_000, years=30, seed=0):
    """Daily mm to 0.1 mm on a global grid of at least `n_cells`, made a few days at a time.

    Storms are as many cells wide on any grid, so the work on a pair does not depend on its size.
    """
    n_rows = math.ceil(math.sqrt(n_cells / 2))
    lat, lon = _axes(n_rows)
    _smoothers(n_rows)
    time = xr.date_range("1991-01-01", f"{1990 + years}-12-31")
    days = da.arange(len(time), chunks=max(1, _CHUNK_VALUES // (2 * n_rows**2)))
    values = days.map_blocks(
        partial(_days_of_rain, n_rows, seed),
        new_axis=(1, 2),
        chunks=(days.chunks[0], len(lat), len(lon)),
        meta=np.empty((0, 0, 0), np.float32),
    )
    coords = {
        "time": time,
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.Dataset({"pr": (("time", "lat", "lon"), values, {"units": "mm"})}, coords)


def _axes(n_rows):
    step = 180 / n_rows
    return step * (np.arange(n_rows) + 0.5) - 90, step * np.arange(2 * n_rows)


def _on_sphere(lat, lon):
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


@cache
def _smoothers(n_rows):
    """For each run of cells, a sparse matrix that spreads noise from even nets of points."""
    lat, lon = np.radians(np.meshgrid(*_axes(n_rows), indexing="ij")).reshape(2, -1)
    nets = []
    for spacing in _NET_CELLS:
        count = max(2 * _NEAREST, round(4 / math.pi * (n_rows / spacing) ** 2))
        turns = np.arange(count) + 0.5
        nets.append(KDTree(_on_sphere(np.arcsin(2 * turns / count - 1), turns * _GOLDEN_ANGLE)))

    def smoother(cells, net):
        gaps, nearest = net.query(cells, _NEAREST + 1)
        weights = 1.001 - gaps[:, :-1] / gaps[:, -1:]
        weights /= np.linalg.norm(weights, axis=1, keepdims=True) * math.sqrt(len(nets))
        starts = np.arange(len(cells) + 1, dtype="i4") * _NEAREST
        entries = weights.astype("f4").ravel(), nearest[:, :-1].astype("i4").ravel(), starts
        return sparse.csr_array(entries, (len(cells), net.n))

    runs = np.array_split(_on_sphere(lat, lon), math.ceil(len(lat) / _RUN_CELLS))
    return [sparse.hstack([smoother(cells, net) for net in nets], "csr") for cells in runs]


def _days_of_rain(n_rows, seed, days):
    rng, smoothers = np.random.default_rng([seed, days[0]]), _smoothers(n_rows)
    noise = rng.standard_normal((smoothers[0].shape[1], len(days)), np.float32)
    values, start = np.empty((len(days), 2 * n_rows**2), np.float32), 0
    for smoother in smoothers:
        field = smoother @ noise
        field += np.float32(0.6) * rng.random(field.shape, np.float32)
        excess = np.maximum(field - np.float32(0.3 + ndtri(1 - WET_SHARE)), 0)
        values[:, start : start + len(field)] = (np.ceil(excess * (20 + 40 * excess)) / 10).T
        start += len(field)
    return values.reshape(len(days), n_rows, -1)
