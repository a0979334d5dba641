"""Derivatives by finite differences."""

from collections.abc import Callable

import numpy as np

from xtail.core.arrays import Array, Floats

_STEP = 1e-4


def slopes(function: Callable[[Floats], Floats], at: Floats, low: Array, high: Array) -> Floats:
    """Derivatives along the last axis of `at`, by differences that stay inside the bounds."""
    columns = []
    for axis in range(at.shape[-1]):
        step = np.eye(at.shape[-1])[axis] * _STEP * min(1.0, high[axis] - low[axis])
        ahead, behind = np.minimum(at + step, high), np.maximum(at - step, low)
        columns.append((function(ahead) - function(behind)) / (ahead - behind)[..., axis, None])
    return np.stack(columns, axis=-1)
