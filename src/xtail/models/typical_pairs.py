"""Pairs of sites in classes of distance and direction, and what their seasons do to joint chances.

Sites that share a wet season exceed together more often than their storms alone would have it, and
sites with opposite ones less often. That ratio is tabulated against the correlation within a month.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.space import Space
from xtail.models.months import Seasons
from xtail.models.normal import both_above_level
from xtail.models.two_fields import TwoFields

N_CLASSES = 32
N_SECTORS = 12
SECTOR_WIDTH = 180 / N_SECTORS
ANGLES = np.linspace(0, np.pi / 2, 17)
"""The arcsines of the correlations in a table."""

_ANCHORS, _FAR, _NEAR = 128, 192, 32
_PAIRS_AND_LEVELS_IN_CELL = 48
_SMOOTHED_CLASSES = 1.0
_GOLDEN = (math.sqrt(5) - 1) / 2
_BATCH = 1024


def class_edges(span: float) -> Floats:
    """Finer at short range, where dependence changes fastest."""
    return span * np.linspace(0, 1, N_CLASSES + 1) ** 2


def class_of(distance: Array, span: float) -> Integers:
    # Off any round number, so that a regular grid's distances do not sit on the classes' edges.
    places = np.sqrt(distance / span) * (N_CLASSES - math.pi * 1e-7)
    return np.asarray(places.astype(np.int64).clip(max=N_CLASSES - 1))


def sector_of(direction: Array) -> tuple[Integers, Floats]:
    """Its number, and the degrees off its axis."""
    sector, offset = np.divmod(direction + SECTOR_WIDTH / 2, SECTOR_WIDTH)
    return sector.astype(np.int64) % N_SECTORS, offset - SECTOR_WIDTH / 2


def season_ratios(seasons: Seasons, first: Integers, second: Integers, p: Floats) -> Floats:
    """(pair, level, angle): χ with the pairs' seasons over χ without, in the months of both."""
    z, shares = seasons.thresholds(p[:, None]), seasons.time_share + np.zeros(seasons.a.shape)
    common = np.minimum(shares[:, first], shares[:, second])
    common = (common / common.sum(axis=0).clip(1e-300)).astype(np.float32)
    ratios = np.empty((common.shape[1], len(p), len(ANGLES)))
    all_year = -ndtri(p).reshape(-1, 1, 1)
    plain = _chi(all_year, all_year, np.ones((1, 1)))
    for start in range(0, len(ratios), _BATCH):
        pairs = slice(start, start + _BATCH)
        x, y = (z[..., end[pairs]].astype(np.float32) for end in (first, second))
        ratios[pairs] = _chi(x, y, common[:, pairs]) / plain
    return np.where(ratios > 0, ratios, 1)


def _chi(x: Array, y: Array, shares: Array) -> Floats:
    """By Plackett's integral over the angle. The midpoint rule's error cancels in a ratio."""
    p_x, p_y = ndtr(-x), ndtr(-y)
    squares, product = (x * x + y * y) / 2, x * y
    both = [(shares * p_x * p_y).sum(axis=1)]
    for angle in ((ANGLES[1:] + ANGLES[:-1]) / 2).tolist():
        exponent = (product * math.sin(angle) - squares) / math.cos(angle) ** 2
        density = (shares * np.exp(np.maximum(exponent, -80))).sum(axis=1)
        both.append(both[-1] + density * float(ANGLES[1] / (2 * np.pi)))
    single = (shares * (p_x + p_y)).sum(axis=1) / 2
    return np.asarray(np.transpose(both / single.clip(1e-30), (2, 1, 0)))


def read_table(table: Floats, rho: Array) -> Floats:
    """A table on (…, angle) at the correlations on (*more, …)."""
    places = np.arcsin(np.nan_to_num(rho).clip(0, 1)) / ANGLES[1]
    nodes = places.astype(np.int64).clip(max=len(ANGLES) - 2)
    rows = len(ANGLES) * np.arange(table.size // len(ANGLES)).reshape(table.shape[:-1])
    low, high = table.take(rows + nodes), table.take(rows + nodes + 1)
    return np.asarray(low + (places - nodes) * (high - low))


def chi_of(rho: Array, p: Array | float, log_ratios: Floats) -> Floats:
    """The all-year χ at the level p, of pairs with the correlation ρ within a month."""
    chi = both_above_level(p, -ndtri(p), rho) / p
    return np.asarray(np.minimum(chi * np.exp(read_table(log_ratios, rho)), 1))


@dataclass(frozen=True, eq=False)
class TypicalPairs:
    span: float
    counts: Floats
    """(sector, class): the pairs in a sample of them."""
    ratios: Floats
    """(sector, class, level, angle): the mean of `season_ratios`."""

    @classmethod
    def of(
        cls,
        space: Space,
        seasons: Seasons,
        span: float,
        p: Floats,
        local: tuple[TwoFields, Floats] | None = None,
    ) -> Self:
        """The sample follows from the positions alone, whatever their order.

        With a model and its sites' factors as `local`, the ratios hold what those do too.
        """
        a, b = _sample(space)
        cells = sector_of(space.bearing(a, b))[0] * N_CLASSES + class_of(space.distance(a, b), span)
        counts = np.bincount(cells, minlength=N_SECTORS * N_CLASSES)
        order = np.lexsort((np.arange(len(cells)) * _GOLDEN % 1, cells))
        places = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
        most = _PAIRS_AND_LEVELS_IN_CELL // max(len(p), 1)
        kept = order[places < most]
        pairs = np.array([a[kept], b[kept]])

        ratios = np.ones((len(kept), len(p), len(ANGLES)))
        if ratios.size and not seasons.is_flat:
            sites, (first, second) = np.unique(pairs, return_inverse=True)
            ratios = season_ratios(seasons.take(sites), first, second, p)
        if local is not None:
            model, factors = local
            chords = np.linalg.norm(np.subtract(*space.points[pairs]), axis=1)
            lengths, logs = model.lengths(chords, space.bearing(*pairs))[:, None], np.log(ratios)
            own = chi_of(model.correlation(lengths, p, factors[pairs, None]), p, logs)
            ratios *= (own / chi_of(model.correlation(lengths, p), p, logs))[..., None]
        means = np.ones((len(counts), *ratios.shape[1:]))
        filled, starts, sizes = np.unique(cells[kept], return_index=True, return_counts=True)
        if len(filled):
            means[filled] = np.add.reduceat(ratios, starts) / sizes[:, None, None]
        shape = N_SECTORS, N_CLASSES
        return cls(
            span, counts.reshape(shape).astype(float), means.reshape(*shape, *means.shape[1:])
        )

    def in_cells(self, by_sector: bool) -> Floats:
        """(sector or 1, class, level, angle). A cell without a pair takes those around it."""
        around = self._smoothed(self.counts[..., None, None] * self.ratios)
        if by_sector:
            return np.where(self.counts[..., None, None] > 0, self.ratios, around.sum(axis=0))
        counts = self.counts.sum(axis=0)[:, None, None]
        means = np.einsum("sc,scla->cla", self.counts, self.ratios) / counts.clip(1)
        return np.asarray(np.where(counts > 0, means, around.sum(axis=0))[None])

    def at(self, distance: Array) -> tuple[Floats, Floats]:
        """Smoothly: the directions' shares on (distance, sector), and (distance, level, angle)."""
        places = N_CLASSES * np.sqrt(np.nan_to_num(distance) / self.span) - 0.5
        places = places.clip(0, N_CLASSES - 1)
        nodes = places.astype(np.int64).clip(max=N_CLASSES - 2)

        def read(table: Floats) -> Floats:
            past = (places - nodes).reshape(-1, *[1] * (table.ndim - 1))
            return np.asarray(table[nodes] + past * (table[nodes + 1] - table[nodes]))

        ratios = self._smoothed(self.counts[..., None, None] * self.ratios).sum(axis=0)
        return read(self._smoothed(self.counts).T), read(ratios)

    def _smoothed(self, totals: Floats) -> Floats:
        """Totals on (sector, class, …), over the pairs of the classes around each."""
        if not self.counts.any():
            return np.full(totals.shape, 1 / N_SECTORS)
        apart = np.subtract.outer(np.arange(N_CLASSES), np.arange(N_CLASSES))
        # Each class counts alike, or the crowded ones would lend their values to all near them.
        pairs = self.counts.sum(axis=0)
        weights = np.exp(-np.square(apart / _SMOOTHED_CLASSES) / 2) / np.maximum(pairs, 30)
        weights /= (weights @ pairs)[:, None]
        return np.asarray(np.einsum("cd,sd...->sc...", weights, totals))


def _sample(space: Space) -> tuple[Integers, Integers]:
    """Some sites, each with others from all over and with its nearest. All pairs of a few."""
    by_position = np.lexsort(space.points.T)
    if len(space) <= _FAR:
        a, b = (by_position[end] for end in np.triu_indices(len(space), 1))
    else:
        tree = KDTree(space.points[by_position])
        spread = by_position[tree.indices[np.argsort(np.arange(len(space)) * _GOLDEN % 1)]]
        anchors = spread[:_ANCHORS]
        near = by_position[tree.query(space.points[anchors], _NEAR)[1]]
        partners = np.hstack([near, np.tile(spread[-_FAR:], (_ANCHORS, 1))])
        a, b = anchors.repeat(partners.shape[1]), partners.ravel()
    apart = (space.points[a] != space.points[b]).any(axis=1)
    return a[apart], b[apart]
