"""The areal reduction factor, from draws of the fitted fields.

A catchment's great storms come when S, the standardised weighted mean of the field, is high. So S
is stratified, mostly over high values, each field is kriged to its S, and weighted by S's density.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from xtail.base.arrays import Array, Floats, Integers
from xtail.models.margins import Margins
from xtail.models.normal import correlation_root
from xtail.models.processes.mixed import MixedProcess
from xtail.results.fitted import RiskFit
from xtail.risk.catchments import Share

_MOST_SITES = 256
_RUNS = (10, 40)
_AIMED_ERROR = 0.005
DRAWS = 10_000

# A wide catchment's great storm can be one local downpour, so low values of S keep some draws.
_LOWEST, _HIGH, _HIGHEST, _SHARE_LOW = -3.5, 1.5, 6.5, 0.2
_Z = np.linspace(-4, 9, 521)
_SMOOTHING = np.exp(np.linspace(-0.2, 0.2, 9))


def point_amount(
    group: RiskFit, replicate: int, sites: Integers, weights: Floats, p: Floats
) -> Floats:
    return np.asarray(group.margins(sites, replicate).amount(p[:, None]) @ weights)


def representatives(group: RiskFit, share: Share) -> tuple[Integers, Floats]:
    """At most 256 sites, each with the weight of the patch that it is the middle of."""
    points, patches = group.space.points[share.sites], [np.arange(len(share.sites))]
    if len(points) <= _MOST_SITES:
        return share.sites, share.weights
    while len(patches) < _MOST_SITES:
        # The heaviest patch is halved across its longest side.
        sizes = [share.weights[patch].sum() * (len(patch) > 1) for patch in patches]
        patch = patches.pop(int(np.argmax(sizes)))
        along = points[patch, np.ptp(points[patch], axis=0).argmax()]
        patches += np.array_split(patch[np.argsort(along, kind="stable")], 2)
    middles = [
        patch[np.square(points[patch] - points[patch].mean(axis=0)).sum(axis=1).argmin()]
        for patch in patches
    ]
    return share.sites[middles], np.array([share.weights[patch].sum() for patch in patches])


def reduction_factors(
    group: RiskFit, sites: Integers, weights: Floats, p: Floats, asked: slice, seed: int
) -> tuple[Floats, Floats]:
    """The reduction factor on (replicate, return period), and the draws' error at those asked."""

    def rain(replicate: int) -> ArealRain:
        margins = group.margins(sites, replicate)
        return ArealRain(group.process(sites, replicate), margins, weights)

    rng, estimate = np.random.default_rng(seed), rain(0)
    draws = partial(Draws.of, estimate.process, p[0, asked].min(), rng)
    first = draws()
    runs = [estimate.means(first)]
    for count in _RUNS:
        while len(runs) < count:
            runs.append(estimate.means(draws()))
        amount = exceeded(np.concatenate(runs), np.tile(first.chances / count, count), p[0])
        error = (
            np.std([exceeded(run, first.chances, p[0]) for run in runs], axis=0, ddof=1)
            / count**0.5
        )
        if (error <= _AIMED_ERROR * amount)[asked].all():
            break
    amounts = [
        amount,
        *(exceeded(rain(v).means(first), first.chances, p[v]) for v in group.replicates[1:]),
    ]
    point = np.array([point_amount(group, v, sites, weights, p[v]) for v in group.replicates])
    with np.errstate(invalid="ignore", divide="ignore"):
        return amounts / point, (error / point[0])[asked]


@dataclass(frozen=True, eq=False)
class Draws:
    """Random numbers, which every replicate of a model shares."""

    normals: Array
    """(field, draw, site)."""
    heights: Floats
    months: Integers
    chances: Floats

    @classmethod
    def of(cls, process: MixedProcess, rarest: float, rng: np.random.Generator) -> Self:
        """The months take turns, so that each has every height."""
        highest = max(_HIGHEST, 1.5 - ndtri(rarest))
        edges = np.interp(
            np.linspace(0, 1, DRAWS + 1), [0, _SHARE_LOW, 1], [_LOWEST, _HIGH, highest]
        )
        normals = rng.standard_normal((len(process.fields), DRAWS, len(process)), np.float32)
        in_record = np.flatnonzero(process.time_share)
        months = np.resize(in_record, DRAWS)
        chances = -np.diff(ndtr(-edges)) * len(in_record) * process.time_share[months]
        return cls(normals, (edges[1:] + edges[:-1]) / 2, months, chances)


class ArealRain:
    def __init__(self, process: MixedProcess, margins: Margins, weights: Floats) -> None:
        self.process = process
        lower = np.array([correlation_root(field.correlation()) for field in process.fields])
        heavy = process.shares.loadings(np.full(len(weights), process.shares.rarest))
        along = np.einsum("fs,fsn->fn", heavy * weights, lower)
        along /= np.linalg.norm(along)
        self._along = along.astype(np.float32)
        self._pull = np.einsum("fsn,fn->fs", lower, along).astype(np.float32)
        self._residual = (lower.mT - along[..., None] * self._pull[:, None]).astype(np.float32)
        self._table = (margins.amount(ndtr(-_Z)[:, None]) * weights).T.astype(np.float32).ravel()

    def means(self, draws: Draws) -> Floats:
        """The weighted mean in mm of each field."""
        parts = draws.normals @ self._along[..., None]
        # Each field's residual lacks its own part of S, and has yet to lose those of the others.
        heights = draws.heights.astype(np.float32)[:, None] - (parts.sum(axis=0) - parts)
        fields = draws.normals @ self._residual + heights * self._pull[:, None]
        fields = self.process.combined(fields, draws.months)
        places = ((fields - float(_Z[0])) / float(_Z[1] - _Z[0])).clip(0, len(_Z) - 1.001)
        nodes = places.astype(np.int32)
        places -= nodes
        nodes += len(_Z) * np.arange(fields.shape[1], dtype=np.int32)
        amounts = self._table.take(nodes) + places * np.diff(self._table).take(nodes)
        return np.asarray(amounts.sum(axis=1, dtype=float))


def exceeded(means: Floats, chances: Floats, p: Floats) -> Floats:
    """The amount that is passed with each chance p, smoothed over the draws around it."""
    order = np.argsort(-means)
    above = np.cumsum(chances[order]) - chances[order] / 2
    return np.asarray(
        np.interp(np.log(p[:, None] * _SMOOTHING), np.log(above), means[order]).mean(axis=1)
    )
