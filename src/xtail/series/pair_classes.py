"""Classes of distance with set shares of the pairs, and a sample of the pairs in each."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.neighbours import Limits
from xtail.base.space import Space

_SHARES = np.linspace(0.1, 0.9, 9) ** 1.5
_MOST_FINER, _FINER_BY, _NEIGHBOURS = 3, 4, 2
N_CLASSES = len(_SHARES) + _MOST_FINER + 2
"""The first is a site with itself. Some may stay empty."""

_PAIRS_IN_CLASS = 1000
_DISTANCES_SEEN, _FEWEST_ANCHORS = 4_000_000, 8
_GOLDEN = (math.sqrt(5) - 1) / 2
_SCATTER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class PairClasses:
    edges: Floats
    """Straight-line lengths, between the classes of two different sites."""
    shares: Floats
    """By class: its share of the pairs of different sites."""
    chances: Floats
    """By class: that a pair is in the sample."""
    median: float

    @classmethod
    def of(cls, space: Space, limits: Limits, sampled: bool) -> Self:
        """For the pairs within the limits. The sites' order does not matter."""
        points, n_sites = space.points[np.lexsort(space.points.T)], len(space)
        spread = np.argsort(np.arange(n_sites) * _GOLDEN % 1)
        anchors = spread[: max(_DISTANCES_SEEN // n_sites, _FEWEST_ANCHORS)]
        chords = cdist(points[anchors], points).ravel()
        chords = chords[(chords > 0) & (chords**2 >= limits.low) & (chords**2 <= limits.high)]
        chords = chords if len(chords) else np.ones(1)

        # On a fine grid the first class would reach far past a cell's neighbours.
        finest = min(_NEIGHBOURS * len(anchors) / len(chords), _SHARES[0])
        n_finer = min(int(math.log(_SHARES[0] / finest, _FINER_BY)), _MOST_FINER)
        finer = np.geomspace(finest, _SHARES[0], n_finer, endpoint=False)
        # A little past each quantile, on which many of a regular grid's distances would sit.
        edges = np.quantile(chords, np.append(finer, _SHARES), method="lower") * (1 + 1e-6)

        seen = np.bincount(1 + np.searchsorted(edges, chords), minlength=N_CLASSES)
        pairs = seen * n_sites / (2 * len(anchors))
        pairs[0] = n_sites
        chances = _PAIRS_IN_CLASS / pairs.clip(1) if sampled else np.ones(N_CLASSES)
        return cls(edges, seen / len(chords), chances, float(np.median(chords)))

    def labels(self, chords: Floats) -> Integers:
        return np.where(chords > 0, 1 + np.searchsorted(self.edges, chords), 0)

    def in_sample(self, labels: Integers, first: Array, second: Array, weights: Floats) -> Booleans:
        """By the two sites' fingerprints. A pair that stands for several has their chances."""
        mixed = (first + second) * _SCATTER
        luck = ((mixed ^ (mixed >> np.uint64(32))) * _SCATTER) / 2.0**64
        return np.asarray(luck <= self.chances[labels] * weights)
