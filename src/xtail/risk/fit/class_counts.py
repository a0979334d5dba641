"""Joint exceedances of pairs, added up in classes of distance and direction."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from xtail.base.arrays import Floats
from xtail.base.flags import PairFlag
from xtail.base.sums import Additive
from xtail.models.typical_pairs import N_CLASSES, N_SECTORS, class_of, sector_of
from xtail.ranks.bit_counts import joint_counts
from xtail.ranks.block import ExceedanceBlock, PairCounts


@dataclass(frozen=True, eq=False)
class ClassCounts(Additive):
    pairs: PairCounts
    geometry: Floats
    """(3, sector, class): pairs, and their sums of distance and of degrees off the axis."""
    exceedances: Floats
    """(sector, class, [BOTH, EITHER], level, part)."""

    def of_all_directions(self) -> Self:
        geometry = self.geometry.sum(axis=1, keepdims=True)
        return type(self)(self.pairs, geometry, self.exceedances.sum(axis=0, keepdims=True))


def count_block(span: float, anisotropic: bool, block: ExceedanceBlock) -> ClassCounts:
    first, second = (np.asarray(tile.usable.any(axis=0)) for tile in block.ranks)
    short = ~(first[block.a] & second[block.b])
    flag = (
        PairFlag.too_short.value * short
        | PairFlag.colocated.value * block.colocated
        | PairFlag.identical.value * (block.copied & ~short)
    )
    block = block.take(flag == 0) if flag.any() else block
    bins, offset = class_of(block.distance, span), np.zeros(len(block))
    shape = (N_SECTORS if anisotropic else 1, N_CLASSES)
    if anisotropic:
        sector, offset = sector_of(block.directions())
        bins += N_CLASSES * sector
    size, weight = math.prod(shape), block.weight
    geometry = [np.bincount(bins, weight * term, size) for term in (1, block.distance, offset)]
    exceedances = joint_counts(block.ranks, block.a, block.b, bins, size, weight)
    return ClassCounts(
        PairCounts.of(flag, np.ones(len(flag))),
        np.reshape(geometry, (3, *shape)).astype(float),
        exceedances.reshape(*shape, *exceedances.shape[1:]),
    )
