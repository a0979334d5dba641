"""Series with everything that makes ranking hard, and their ranks the slow way."""

import numpy as np
from scipy.stats import rankdata


def awkward_rain(rng, n_sites, n_times, gaps=True):
    """Dependent series, each with its own share of zeros, rounding and gaps."""
    shared = rng.normal(size=n_times) * rng.uniform(0, 3, (n_sites, 1))
    values = rng.normal(size=(n_sites, n_times)) + shared
    for series in values:
        series[:] = np.maximum(series - np.quantile(series, rng.choice([0, 0.3, 0.7, 0.9])), 0)
        if step := rng.choice([0, 0.01, 0.2, 1]):
            series[:] = np.round(series / step) * step
        style = rng.integers(8) if gaps else 7
        if style < 2:
            series[rng.random(n_times) < rng.uniform(0, 0.5)] = np.nan
        elif style < 4:
            start = rng.integers(n_times)
            series[start : start + rng.integers(n_times)] = np.nan
        elif style == 4 and rng.random() < 0.3:
            series[:] = np.nan
    return values


def common_ranks(x, y):
    both = ~np.isnan(x + y)
    return rankdata(-x[both]), rankdata(-y[both]), np.flatnonzero(both)
