"""A record cut into *strata*: a few groups of time steps with similar values of a covariate.

Each site is ranked within each stratum, and those ranks are merged into one series. Every stratum
then holds its share of the site's extremes, however amounts change with the covariate, and only
the way in which sites exceed together can differ between strata.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import bare_kernel, writable
from xtail.base.simd import LANES
from xtail.engine.tile_steps import TileContext, rank_tile
from xtail.options import Threshold
from xtail.ranks.amounts import Amounts
from xtail.ranks.block import Block
from xtail.ranks.ramps import RecordParts
from xtail.ranks.ranking import RankedTile, encode, sort_key
from xtail.ranks.timeline import StepClasses

MOST_STRATA = 5
_EXCEEDANCES_EACH = 25
_KEY_STEPS = 2**30


@dataclass(frozen=True, eq=False)
class Strata:
    """Those of one period."""

    classes: StepClasses
    means: Floats
    """Of the covariate, by stratum."""

    @classmethod
    def of(cls, covariate: Floats, day_steps: float) -> Self:
        """Of about equal size, with some 25 extremes of a site each. Equal values stay together."""
        usual = Threshold().or_default(len(covariate), day_steps).k or 0
        wanted = int(np.clip(usual // _EXCEEDANCES_EACH, 2, MOST_STRATA))
        values, places, sizes = np.unique(covariate, return_inverse=True, return_counts=True)
        below = sizes.cumsum()[:-1, None] / len(covariate)
        cuts = np.unique(np.abs(below - np.arange(1, wanted) / wanted).argmin(axis=0))
        of_step = np.searchsorted(cuts, np.arange(len(values)))[places]
        return cls(StepClasses.of(of_step), np.bincount(of_step, covariate) / np.bincount(of_step))

    def __len__(self) -> int:
        return len(self.means)


@dataclass(frozen=True, eq=False)
class RankingInStrata:
    """The step that ranks a tile within its period's strata."""

    by_period: Sequence[Strata]

    def __call__(self, amounts: Amounts, context: TileContext) -> RankedTile:
        return _merged(rank_tile(amounts, context), self.by_period[context.period.group])


def _merged(tile: RankedTile, strata: Strata) -> RankedTile:
    """Rank each wet step again, by its tail probability within its stratum, in the tile's place."""
    live = np.flatnonzero(tile.slot >= 0)
    n_wet, steps = tile.checks.n_wet, strata.classes.valid_steps(tile)
    of_step, counts = writable(strata.classes.of_step), np.zeros((2, len(strata)))
    widest_tie, hashes = np.zeros_like(tile.widest_tie), np.empty(len(n_wet), np.uint64)
    for strip, codes in enumerate(tile.codes):
        sites, first = live[LANES * strip :][:LANES], LANES * strip
        keys = np.full((len(sites), n_wet[sites].max()), np.iinfo(np.int64).max)
        ladders = tile.order, tile.ladders, tile.starts[first:]
        _list_keys(*ladders, n_wet[sites], of_step, steps[first:], counts, keys)
        keys.sort(axis=1)
        encode(keys, sites, n_wet, codes, *ladders, widest_tie[first:], hashes)
    # A block of tied amounts that the strata have split is no less coarse for that.
    widest_tie = np.maximum(np.maximum.accumulate(widest_tie, axis=1), tile.widest_tie)
    return replace(tile, widest_tie=widest_tie)


@bare_kernel
def _list_keys(
    order: Array,
    ladders: Array,
    starts: Integers,
    n_wet: Integers,
    of_step: Array,
    steps: Floats,
    counts: Floats,
    keys: Integers,
) -> None:
    """Keys for `encode`, of (mid-rank − ½) / steps within the stratum. `counts` is room."""
    for lane in range(len(n_wet)):
        times, codes = order[starts[lane] :], ladders[starts[lane] :]
        for stratum in range(counts.shape[1]):
            counts[0, stratum], counts[1, stratum] = 0, 0
        start = 0
        while start < n_wet[lane]:
            # counts[0] is what lies above this tied block, and counts[1] what lies in it.
            end = start
            while end < n_wet[lane] and codes[end] == codes[start]:
                counts[1, of_step[times[end]]] += 1
                end += 1
            for place in range(start, end):
                stratum = of_step[times[place]]
                chance = (counts[0, stratum] + counts[1, stratum] / 2) / steps[lane, stratum]
                keys[lane, place] = sort_key(int(chance * _KEY_STEPS), int(np.int64(times[place])))
            for place in range(start, end):
                stratum = of_step[times[place]]
                counts[0, stratum] += counts[1, stratum]
                counts[1, stratum] = 0
            start = end


@dataclass(frozen=True, eq=False)
class Cells:
    """The strata of one subset, cut again by the parts of its jackknife."""

    strata: Strata
    timeline: RecordParts
    """Its parts are the cells that hold any step."""
    stratum: Integers
    part: Integers
    sizes: Floats
    """By cell: its stratum, its part, and its steps that have a value at any site."""

    @classmethod
    def of(cls, strata: Strata, parts: Integers, occupied: Booleans) -> Self:
        numbers, of_step = np.unique(
            parts * len(strata) + strata.classes.of_step, return_inverse=True
        )
        part, stratum = np.divmod(numbers, len(strata))
        sizes = np.bincount(of_step, occupied).astype(float)
        return cls(strata, RecordParts.of(of_step, of_step), stratum, part, sizes)

    @property
    def centre(self) -> float:
        """The covariate's mean, which is where the sums of the whole record hold."""
        return float(np.average(self.strata.means[self.stratum], weights=self.sizes))

    @property
    def offsets(self) -> Floats:
        """By stratum."""
        return self.strata.means - self.centre

    def by_part(self, by_cell: Floats) -> Floats:
        """Sums over the last axis."""
        return np.asarray(by_cell @ np.eye(self.part.max() + 1)[self.part])

    def by_stratum(self, by_cell: Floats) -> Floats:
        return np.asarray(by_cell @ np.eye(len(self.strata))[self.stratum])

    def shares(self, block: Block, rows: Integers, weights: Floats, n_rows: int) -> Floats:
        """(row, 2 × stratum): the pairs' weighted sums of t and of t (x − Σ t x).

        t is a stratum's share of the pair's common steps. A pair that has only the late years
        says less of a trend, and these sums tell how much.
        """
        first, second = (self.strata.classes.valid_steps(tile) for tile in block.ranks)
        filled, offsets = self.by_stratum(self.sizes), self.offsets
        if (first == filled).all() and (second == filled).all():
            shares = filled / filled.sum()
            columns = np.concatenate([shares, shares * offsets])
            return np.outer(np.bincount(rows, weights, n_rows), columns)
        slots = block.ranks[0].slot[block.a], block.ranks[1].slot[block.b]
        out = np.zeros((n_rows, 2 * len(offsets)))
        _add_shares(first / np.maximum(filled, 1), second, *slots, offsets, rows, weights, out)
        return out


@bare_kernel
def _add_shares(
    cover: Floats,
    steps: Floats,
    a: Integers,
    b: Integers,
    offsets: Floats,
    rows: Integers,
    weights: Floats,
    out: Floats,
) -> None:
    """Within a stratum, two sites' gaps are taken to be unrelated."""
    count = len(offsets)
    for pair in range(len(a)):
        total, moment = 1e-300, 0.0
        for stratum in range(count):
            common = cover[a[pair], stratum] * steps[b[pair], stratum]
            total, moment = total + common, moment + common * offsets[stratum]
        for stratum in range(count):
            share = weights[pair] * cover[a[pair], stratum] * steps[b[pair], stratum] / total
            out[rows[pair], stratum] += share
            out[rows[pair], count + stratum] += share * (offsets[stratum] - moment / total)
