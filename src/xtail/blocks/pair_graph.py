"""A statistic of all pairs, as a step on each block of the upper triangle and a merge."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dask.delayed import Delayed

from xtail.blocks.ranking import HeldTile
from xtail.blocks.scheduling import add, in_groups, merged, task
from xtail.blocks.tiling import Tiling
from xtail.core.neighbours import Limits
from xtail.core.pairs.block import PairBlock, Tile

Step = Callable[[PairBlock[Any]], tuple[Any, dict[int, Any]]]
"""Gives a block's share of a total, and its shares for tiles by their number. Shares add."""


@dataclass(frozen=True, eq=False)
class Reduction:
    total: Delayed
    by_tile: list[Delayed]
    progress_tasks: list[Delayed]


def reduce_pairs(
    tiling: Tiling,
    ranks: Sequence[Delayed],
    step_for: Callable[[Tile, Tile], tuple[Step | Delayed, Sequence[Tile]]],
) -> Reduction:
    """`step_for` gives the step of a pair of tiles, and the tiles that it has shares for."""
    blocks, shares = [], defaultdict(list)
    for first, second in tiling.blocks():
        step, targets = step_for(first, second)
        held = ranks[first.number], ranks[second.number]
        blocks.append(task(_block, (first, second), tiling.limits, step, *held))
        for number in {target.number for target in targets}:
            shares[number].append(blocks[-1])
    totals = [task(_add_totals, *group) for group in in_groups(blocks)]
    by_tile = [
        merged([task(_add_shares, number, *group) for group in in_groups(shares[number])])
        for number in sorted(shares)
    ]
    return Reduction(merged(totals), by_tile, totals)


def total_of_pairs(
    tiling: Tiling, ranks: Sequence[Delayed], step: Callable[[PairBlock[Any]], Any]
) -> Reduction:
    """The simple case, of a step that has a total only."""
    return reduce_pairs(tiling, ranks, lambda *_: (_TotalOnly(step), ()))


@dataclass(frozen=True, eq=False)
class _TotalOnly:
    step: Callable[[PairBlock[Any]], Any]

    def __call__(self, block: PairBlock[Any]) -> tuple[Any, dict[int, Any]]:
        return self.step(block), {}


def _block(
    tiles: tuple[Tile, Tile], limits: Limits, step: Step, first: HeldTile, second: HeldTile
) -> tuple[Any, dict[int, Any]]:
    ranks = first.load()
    return step(
        PairBlock.between(tiles, (ranks, ranks if second is first else second.load()), limits)
    )


def _add_totals(*outputs: tuple[Any, dict[int, Any]]) -> Any:
    return add(*(total for total, _ in outputs))


def _add_shares(number: int, *outputs: tuple[Any, dict[int, Any]]) -> Any:
    return add(*(shares[number] for _, shares in outputs))
