"""A block of pairs: what every statistic is handed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.flags import LEFT_OUT, PairFlag
from xtail.base.neighbours import Limits, pairs_within
from xtail.base.space import Space
from xtail.base.sums import Additive, KeyedSums
from xtail.ranks.exceedances import ExceedanceTile
from xtail.ranks.ranking import RankedTile
from xtail.ranks.thinning import Thinning, kept_pairs

_SAME_PLACE = 1e-12

Held = TypeVar("Held", bound=RankedTile | ExceedanceTile)
_MEDIAN_LEVEL_STEP = 2e-4


@dataclass(frozen=True, eq=False)
class Tile:
    """Sites that lie close together."""

    number: int
    sites: Integers
    """Their places among all sites in use, which are in the input's order."""
    space: Space
    thinning: Thinning | None = None


@dataclass(frozen=True, eq=False)
class PairBlock(Generic[Held]):
    """Pairs of a site `a` of one tile and a site `b` of another, or of the same."""

    tiles: tuple[Tile, Tile]
    ranks: tuple[Held, Held]
    """What was made of each tile: its ranks, or its exceedances."""
    a: Integers
    b: Integers
    distance: Floats
    bands: Integers | None = None
    """Each pair's band of distance, where far pairs are thinned out."""

    @classmethod
    def between(cls, tiles: tuple[Tile, Tile], ranks: tuple[Held, Held], limits: Limits) -> Self:
        """Every pair within the limits, once, but for empty sites and pairs thinned out."""
        live = [np.flatnonzero(ranked.checks.n_valid) for ranked in ranks]
        ours, theirs = (tile.thinning for tile in tiles)
        if ours and theirs:
            here, there = (tile.space.points for tile in tiles)
            reaching = ours.reaching(here, there), theirs.reaching(there, here)
            live = [sites[within[sites]] for sites, within in zip(live, reaching, strict=True)]
        points = [tile.space.points[sites] for tile, sites in zip(tiles, live, strict=True)]
        # Between two tiles every pair counts; within one, the upper triangle.
        numbers_b = live[1] + (tiles[0].number != tiles[1].number) * len(tiles[0].sites)
        first, second = (points[0], live[0]), (points[1], numbers_b)
        if ours and theirs:
            sides = (*first, ours.squared_reach[live[0]]), (*second, theirs.squared_reach[live[1]])
            a, b, chords, bands = kept_pairs(*sides, limits, ours.edges.copy())
        else:
            a, b, chords, bands = *pairs_within(*first, *second, limits), None
        return cls(tiles, ranks, live[0][a], live[1][b], tiles[0].space.arc(chords), bands)

    def __len__(self) -> int:
        return len(self.a)

    def take(self, pairs: Array | slice) -> Self:
        bands = None if self.bands is None else self.bands[pairs]
        return type(self)(
            self.tiles, self.ranks, self.a[pairs], self.b[pairs], self.distance[pairs], bands
        )

    @cached_property
    def site_weights(self) -> tuple[Floats, Floats]:
        """How many sites each pair's `a` stands for, and its `b`."""
        ours, theirs = (tile.thinning for tile in self.tiles)
        if self.bands is None or not (ours and theirs):
            ones = np.ones(len(self))
            return ones, ones
        return 1 / ours.chances(self.a, self.bands), 1 / theirs.chances(self.b, self.bands)

    @cached_property
    def weight(self) -> Floats:
        """How many pairs each one stands for. Every sum over pairs is weighted by it."""
        of_a, of_b = self.site_weights
        return of_a if self.bands is None else of_a * of_b

    @property
    def swapped(self) -> Booleans:
        """Where b comes first in the input, and so is the pair's x."""
        return self.tiles[0].sites[self.a] > self.tiles[1].sites[self.b]

    @property
    def colocated(self) -> Booleans:
        return np.asarray(self.distance <= _SAME_PLACE * np.abs(self.tiles[0].space.points).max())

    @property
    def copied(self) -> Booleans:
        """Where the two sites' whole series rank alike."""
        first, second = (ranked.checks.fingerprint for ranked in self.ranks)
        return np.asarray(first[self.a] == second[self.b])

    def directions(self) -> Floats:
        first, second = (tile.space for tile in self.tiles)
        both = replace(first, points=np.concatenate([first.points, second.points]))
        return both.bearing(self.a, len(first) + self.b)


Block = PairBlock[RankedTile]
ExceedanceBlock = PairBlock[ExceedanceTile]


def usable(flag: Array) -> Array | slice:
    """The pairs that a spatial fit takes."""
    left_out = flag & LEFT_OUT.value
    return np.flatnonzero(left_out == 0) if left_out.any() else slice(None)


@dataclass(frozen=True, eq=False)
class PairCounts(Additive):
    pairs: int
    used: int
    flagged: Integers
    """For each `PairFlag`."""
    levels: KeyedSums

    @classmethod
    def of(cls, flag: Array, level: Floats, weights: Floats | None = None) -> Self:
        """`weights` are those of the usable pairs, where some stand for more than themselves."""
        levels = level[usable(flag)]
        keys = np.floor(np.log(levels) / _MEDIAN_LEVEL_STEP).astype(np.int64)
        combinations = np.bincount(flag)
        flagged = [combinations[np.arange(len(combinations)) & bit > 0].sum() for bit in PairFlag]
        by_level = KeyedSums.of(keys, np.ones(len(keys)) if weights is None else weights, [levels])
        return cls(len(flag), len(levels), np.array(flagged, np.int64), by_level)

    @property
    def level(self) -> float:
        """The median of k/n."""
        if not self.used:
            return math.nan
        below = self.levels.weights.cumsum()
        middle = np.searchsorted(below, [below[-1] / 2, (below[-1] + 1) / 2])
        return float(self.levels.means[middle].mean())
