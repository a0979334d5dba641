"""The estimators, written the slow and obvious way, one pair at a time."""

import numpy as np
from scipy.stats import rankdata

RECTANGLES = np.array(
    [[0, 1, 0, 1], [0, 2, 0, 2], [0.5, 1.5, 0.5, 1.5], [0, 1, 0, 3], [0, 3, 0, 1]], dtype=float
)


def dry_level(series):
    if np.isnan(series).all():
        return 0.0
    lowest, highest = np.nanmin(series), np.nanmax(series)
    negative = (series < -0.001 * highest).sum()
    return lowest if negative >= max((series == 0).sum(), 1) else max(lowest, 0.0)


def pair(x, y, *, m=None, k=None, rectangles=RECTANGLES, dry=None):
    """n, wet, k, m, capped and the integrals; only n and wet if the pair is too short."""
    levels = [dry_level(series) if dry is None else dry for series in (x, y)]
    both = ~np.isnan(x) & ~np.isnan(y)
    x, y, n = x[both], y[both], both.sum()
    wet = min((x > levels[0]).sum(), (y > levels[1]).sum())
    if wet < 60:
        return {"n": n, "wet": wet}
    r, s = rankdata(-x).astype(float), rankdata(-y).astype(float)
    larger = np.sort(np.maximum(r, s))
    if k is None:
        k = larger[m - 1] if m <= n else np.inf
    cap = wet / max(1, rectangles.max())
    capped, k = k > cap, min(k, cap)
    integrals = [
        np.sum(
            np.clip(x1 - np.maximum(x0, r / k), 0, None)
            * np.clip(y1 - np.maximum(y0, s / k), 0, None)
        )
        / n
        for x0, x1, y0, y1 in rectangles
    ]
    joint = (larger <= k).sum()
    return {"n": n, "wet": wet, "k": k, "m": joint, "capped": capped, "integrals": integrals}


def power_integrals(theta, rectangles=RECTANGLES):
    """∫ (xy)^θ over each rectangle, along a new last axis."""
    power = np.asarray(theta)[..., None] + 1
    x0, x1, y0, y1 = rectangles.T
    return (x1**power - x0**power) * (y1**power - y0**power) / power**2


def misfit(theta, integrals):
    """‖ζ a(θ) − b‖² at the best ζ."""
    scale = power_integrals(0.6)
    a, b = power_integrals(theta) / scale, np.asarray(integrals) / scale
    zeta = (a * b).sum(axis=-1, keepdims=True) / (a * a).sum(axis=-1, keepdims=True)
    return ((zeta * a - b) ** 2).sum(axis=-1)


def theta_hat(integrals):
    grid = np.linspace(0.5, 1, 25_001)
    return grid[misfit(grid, integrals).argmin()] if np.any(integrals) else 1.0


def haversine(lon_a, lat_a, lon_b, lat_b):
    lon_a, lat_a, lon_b, lat_b = np.radians(np.broadcast_arrays(lon_a, lat_a, lon_b, lat_b))
    half = np.sin((lat_b - lat_a) / 2) ** 2
    half = half + np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_b - lon_a) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(half))
