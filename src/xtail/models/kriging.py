"""Ordinary kriging between gauges, with an exponential covariance and a nugget.

Between two places the covariance is sill · exp(−h/range). Each gauge adds a nugget of its own,
which holds both what is local to it and the noise of its record.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from xtail.base.arrays import Floats, Integers

NEIGHBOURS = 24

_BLOCK, _MOST_BLOCKS = 100, 16
_LOG_RANGES = np.log(np.geomspace(0.5, 64, 8))
"""In spacings of the gauges."""
_LOG_RATIOS = np.linspace(-6, 4, 21)
"""Of the nugget to the sill."""
_USUAL_SCATTER = 0.1
"""Of a logarithm. It counts as one more gauge, so that two that agree by luck prove nothing."""


@dataclass(frozen=True)
class Covariance:
    range: float
    sill: float
    nugget: float

    @classmethod
    def fitted(cls, points: Floats, values: Floats, noise: Floats) -> Self:
        """One for all the columns of (gauge, column) values, by restricted likelihood.

        `noise` is each gauge's nugget as a multiple of the usual one. The range and the nugget's
        share are means under the likelihood, since few gauges leave its peak to chance.
        """
        unit = spacing(points)
        blocks = [(points[one] / unit, values[one], noise[one]) for one in _blocks(points)]
        freedom = sum(len(block[0]) - 1 for block in blocks) + 1

        def likelihood(log_range: float, log_ratios: Floats) -> tuple[Floats, Floats]:
            shares = expit(log_ratios)
            squares, penalty = np.sum(
                [_contrasts(*one, np.exp(log_range), shares) for one in blocks], axis=0
            )
            at_a_spacing = 1 - (1 - shares) * np.exp(-np.exp(-log_range))
            variance = (squares + _USUAL_SCATTER**2 / at_a_spacing) / freedom
            return -(freedom * np.log(variance) + penalty + np.log(at_a_spacing)) / 2, variance

        belief = softmax(np.array([likelihood(one, _LOG_RATIOS)[0] for one in _LOG_RANGES]))
        log_range, log_ratio = belief.sum(axis=1) @ _LOG_RANGES, belief.sum(axis=0) @ _LOG_RATIOS
        variance, share = likelihood(log_range, np.array([log_ratio]))[1].item(), expit(log_ratio)
        return cls(unit * np.exp(log_range), variance * (1 - share), variance * share)

    def weights(self, gauges: Floats, noise: Floats, places: Floats) -> "Weights":
        """Of the gauges nearest to each place. None is negative.

        A mean with such weights lies among its gauges' values, and keeps any order that holds at
        all of them. A gauge whose weight would be negative is dropped, and the rest solved again.
        """
        count = min(NEIGHBOURS, len(gauges))
        distances, nearest = KDTree(gauges).query(places, range(1, count + 1))
        around, own = gauges[nearest], np.eye(count)
        among = self._at(np.linalg.norm(around[:, :, None] - around[:, None], axis=-1))
        among += own * self.nugget * noise[nearest][:, None]
        towards = self._at(distances)
        kept = np.ones(nearest.shape, bool)
        while True:
            system = np.where(kept[:, None] & kept[:, :, None], among, own)
            solved = np.linalg.solve(system, np.dstack([towards * kept, kept]))
            simple, of_mean = solved[..., 0], solved[..., 1]
            rest = (1 - simple.sum(axis=1)) / of_mean.sum(axis=1)
            shares = simple + rest[:, None] * of_mean
            if not (negative := kept & (shares < 0)).any():
                break
            kept &= ~negative
        variance = self.sill + self.nugget - 2 * (shares * towards).sum(axis=1)
        variance += np.einsum("pi,pij,pj->p", shares, among, shares)
        return Weights(nearest, shares * kept, np.sqrt(variance))

    def _at(self, distances: Floats) -> Floats:
        return np.asarray(self.sill * np.exp(-distances / self.range))


@dataclass(frozen=True, eq=False)
class Weights:
    gauges: Integers
    """(place, neighbour), nearest first; as are the shares."""
    shares: Floats
    error: Floats
    """By place: the standard deviation of what a gauge there would show, less the kriged value."""


def spacing(points: Floats, rank: int = 1) -> float:
    """The median distance from a gauge to the nearest other position, or to the `rank`th."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 1.0
    return float(np.median(KDTree(distinct).query(distinct, [min(rank + 1, len(distinct))])[0]))


def _blocks(points: Floats) -> list[Integers]:
    """Compact sets of gauges, each of which is given a mean of its own."""
    blocks = [np.arange(len(points))]
    while len(blocks[0]) > _BLOCK:
        halves = []
        for block in blocks:
            along = points[block, np.ptp(points[block], axis=0).argmax()]
            halves += np.array_split(block[np.argsort(along, kind="stable")], 2)
        blocks = halves
    return blocks[:: max(1, len(blocks) // _MOST_BLOCKS)]


def _contrasts(
    points: Floats, values: Floats, noise: Floats, reach: float, shares: Floats
) -> Floats:
    """For each share of the nugget: the squares about the mean, and the log-determinants."""
    scale = noise**-0.5
    spectrum, axes = np.linalg.eigh(np.exp(-cdist(points, points) / reach) * np.outer(scale, scale))
    ones, turned = scale @ axes, axes.T @ (scale[:, None] * (values - values.mean(axis=0)))
    precisions = 1 / (np.outer(1 - shares, spectrum.clip(0)) + shares[:, None])
    of_mean = precisions @ ones**2
    squares = precisions @ turned**2 - ((precisions * ones) @ turned) ** 2 / of_mean[:, None]
    return np.array([squares.mean(axis=1), np.log(of_mean) - np.log(precisions).sum(axis=1)])
