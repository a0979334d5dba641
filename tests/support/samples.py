"""Small simulated records with known parameters."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xtail

quietly = pytest.mark.filterwarnings("ignore::xtail.XtailWarning")


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    return {"lon": rng.uniform(142, 145, count), "lat": rng.uniform(-38, -36, count)}


def plane(rows, columns, step=10.0):
    return xr.Dataset(
        coords={
            "y": ("y", step * np.arange(rows), {"units": "km"}),
            "x": ("x", step * np.arange(columns), {"units": "km"}),
        }
    )


@cache
def _gauges(count, days, gaps):
    data = xtail.simulate_process(
        "inverted_brown_resnick", scattered(count), days, alpha=1, beta=200, wet_share=0.5, seed=1
    )
    data["pr"] = data.pr.round(1)
    rng = np.random.default_rng(2)
    for series in data.pr.values.T[: count // 2 if gaps else 0]:
        start = rng.integers(days)
        series[start : start + rng.integers(days // 2)] = np.nan
    return data


def gauges(count=24, days=3000, gaps=True):
    """Rounded, half dry, and with long gaps at half of the stations."""
    return _gauges(count, days, gaps).copy(deep=True)


@cache
def _cells(rows, columns, days):
    sites = plane(rows, columns)
    return xtail.simulate_process(
        "inverted_brown_resnick", sites, days, alpha=1, beta=60, wet_share=0.6, seed=3
    )


def cells(rows=7, columns=9, days=2000):
    return _cells(rows, columns, days).copy(deep=True)


def assert_same_numbers(first, second, names=None, rtol=1e-6):
    for name in names or first.data_vars:
        np.testing.assert_allclose(first[name], second[name], rtol=rtol, atol=1e-9, err_msg=name)
