"""How often pairs of sites are marked together, at once and some time apart, by class."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from xtail.base.arrays import Booleans, Floats, Integers
from xtail.base.jit import writable
from xtail.base.sums import Additive
from xtail.engine.pair_graph import Reduction, Step, reduce_pairs
from xtail.engine.tiles import Subset
from xtail.models.months import MONTHS
from xtail.ranks.block import PairBlock, Tile
from xtail.ranks.timeline import StepClasses
from xtail.series.lag_kernels import (
    ANGLES,
    BLOCKS_APART,
    MODEL_BOTH,
    add_long_lags,
    add_short_lags,
)
from xtail.series.marks import UnbrokenAxis
from xtail.series.pair_classes import N_CLASSES, PairClasses

LONG_LEVELS = 3
"""Rarer marks say too little at long lags."""

_LONGEST_BLOCK_DAYS = 64


@dataclass(frozen=True, eq=False)
class Lags:
    """In time steps."""

    short: Integers
    blocks: Integers
    """The length of each band's blocks."""

    @classmethod
    def of(cls, steps_in_day: float) -> Self:
        within_day = np.array([1 / 24, 1 / 8, 1 / 4, 1 / 2, 1]) * steps_in_day
        short = np.union1d(np.arange(4), within_day.astype(np.int64))
        first_days = 2 if steps_in_day <= 1 else 1
        doublings = np.arange(np.log2(_LONGEST_BLOCK_DAYS / first_days) + 1).astype(np.int64)
        return cls(short, round(first_days * steps_in_day) << doublings)

    def mean_in_bands(self, memory: Floats, at_one: Floats) -> Floats:
        """(band, part): the mean of at_one × φ^(lag − 1) over the pairs of steps in each band."""
        lengths = self.blocks[:, None]
        in_block = np.expm1(-lengths / memory) / np.expm1(-1 / memory) / lengths
        between = np.mean([np.exp((1 - apart) * lengths / memory) for apart in BLOCKS_APART], 0)
        return np.asarray(at_one * in_block**2 * between)


@dataclass(frozen=True, eq=False)
class LagCounts(Additive):
    n_pairs: Floats
    """By class, as is the sum of their `chords`."""
    chords: Floats
    short: Floats
    """What `add_short_lags` sums, and `long` what `add_long_lags` does."""
    long: Floats


@dataclass(frozen=True, eq=False)
class Counting:
    axis: UnbrokenAxis
    lags: Lags
    classes: PairClasses
    levels: Integers
    """Those of the marks that are counted."""

    def graph(self, subset: Subset, probits: Floats, live: Booleans) -> Reduction:
        """`probits` are on (site, level, month). Only `live` sites count."""
        of_tiles = [(probits[tile.sites], live[tile.sites]) for tile in subset.tiling.tiles]

        def step_for(first: Tile, second: Tile) -> tuple[Step, tuple[()]]:
            return partial(self._count, of_tiles[first.number], of_tiles[second.number]), ()

        return reduce_pairs(subset.tiling, subset.tiles, step_for)

    def _count(
        self, ours: tuple[Floats, Booleans], theirs: tuple[Floats, Booleans], block: PairBlock[Any]
    ) -> tuple[LagCounts, dict[int, Any]]:
        pairs, chords = self._sample(block, ours[1], theirs[1])
        shape = N_CLASSES, len(self.levels), len(self.lags.short), MONTHS
        short = np.zeros((*shape, MODEL_BOTH + len(ANGLES)))
        long = np.zeros((N_CLASSES, min(LONG_LEVELS, len(self.levels)), len(self.lags.blocks), 2))
        if len(pairs):
            layers = np.append(0, 1 + self.levels)
            first, second = (writable(tile.marks.bits[:, layers]) for tile in block.ranks)
            given = (first, second), (writable(ours[0]), writable(theirs[0])), pairs
            months, length = self.axis.months, int(self.lags.blocks[0])
            add_short_lags(*given, writable(self.lags.short), StepClasses.of(months).runs, short)
            add_long_lags(*given, length, months[::length].copy(), long)
        totals = (np.bincount(pairs[:, 2], term, N_CLASSES) for term in (None, chords))
        n_pairs, lengths = (total.astype(float) for total in totals)
        return LagCounts(n_pairs, lengths, short, long), {}

    def _sample(
        self, block: PairBlock[Any], ours: Booleans, theirs: Booleans
    ) -> tuple[Integers, Floats]:
        """Each pair's two sites and its class, and its straight-line length."""
        block = block.take(ours[block.a] & theirs[block.b] & ~block.colocated & ~block.copied)
        a, b, weights = block.a, block.b, block.weight
        first, second = block.tiles
        if first.number == second.number:
            own = np.flatnonzero(ours)
            a, b, weights = np.append(a, own), np.append(b, own), np.append(weights, ours[own])
        chords = np.linalg.norm(first.space.points[a] - second.space.points[b], axis=1)
        labels, (here, there) = self.classes.labels(chords), block.ranks
        kept = self.classes.in_sample(
            labels, here.checks.fingerprint[a], there.checks.fingerprint[b], weights
        )
        return np.column_stack([a, b, labels])[kept].astype(np.int64), chords[kept]
