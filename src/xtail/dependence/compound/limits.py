"""Limits of θ for many pairs at once, from a table for each level.

They are those of `score_interval`: each θ is judged by its own standard error, so they hold where
joint extremes are few and where the estimate is 1. The fitted integrals stand for the observed.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from xtail.base.arrays import Floats
from xtail.base.intervals import CONFIDENCE
from xtail.dependence.pairs.covariance import standard_scores
from xtail.dependence.pairs.estimator import PairEstimator

_NODES = 0.5 + 0.4999 * np.linspace(0.02, 1, 36) ** 1.3
_LEVEL_STEP = 0.15
"""In the logarithm of the level."""
_Z = float(ndtri((1 + CONFIDENCE) / 2))


def theta_limits(
    estimator: PairEstimator, theta: Floats, level: Floats, n: Floats
) -> tuple[Floats, Floats]:
    """For estimates at these levels, each from as much as n independent time steps."""
    lower, upper = np.empty((2, len(theta)))
    classes = np.rint(np.log(level / 0.01) / _LEVEL_STEP).astype(np.int64)
    for number in np.unique(classes):
        pairs, tabled = classes == number, 0.01 * np.exp(number * _LEVEL_STEP)
        table = _table(estimator, min(tabled, 0.33))
        place = np.interp(theta[pairs], _NODES, np.arange(len(_NODES)))
        row = np.minimum(place.astype(np.int64), len(_NODES) - 2)
        share = (place - row)[:, None]
        scores = table[row] * (1 - share) + table[row + 1] * share
        # The count of joint extremes, and so the square of a score, goes as level^(2θ).
        steps = n[pairs] * (level[pairs] / tabled) ** (2 * theta[pairs])
        scores *= np.sqrt(steps)[:, None]
        upper[pairs] = _first_beyond(scores, _NODES, 1.0)
        lower[pairs] = _first_beyond(-scores[:, ::-1], _NODES[::-1], 0.5)
    return np.minimum(lower, theta), np.maximum(upper, theta)


@lru_cache(maxsize=64)
def _table(estimator: PairEstimator, level: float) -> Floats:
    return standard_scores(estimator, _NODES, level)


def _first_beyond(scores: Floats, nodes: Floats, bound: float) -> Floats:
    """Along each row, where the score first passes z; the `bound` if it never does."""
    is_beyond, rows = scores > _Z, np.arange(len(scores))
    after = np.maximum(is_beyond.argmax(axis=1), 1)
    low, high = scores[rows, after - 1], scores[rows, after]
    share = ((_Z - low) / (high - low).clip(1e-12)).clip(0, 1)
    crossing = nodes[after - 1] + share * (nodes[after] - nodes[after - 1])
    return np.where(is_beyond.any(axis=1), crossing, bound)
