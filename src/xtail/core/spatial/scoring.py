"""How well fitted models predict joint exceedances, and whether one does best.

Of the held-out times at which either site of a pair exceeds a level, the number at which both do
is binomial. Counting against those times rather than against all of them takes out the luck of a
wet or a dry fold, which says nothing about dependence. The levels come from the whole record: in
a fold's own few ranks joint exceedances run low, and would favour the models that fade.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import xlogy

from xtail.core.arrays import Floats, Integers
from xtail.core.models.parameters import Parameters
from xtail.core.pairs.block import Block
from xtail.core.pairs.exceedances import Exceedances, by_class, count_by_period, count_exceedances
from xtail.core.spatial.intervals import t_quantile

FOLDS = 5
UNDECIDED = "undecided"

_MAX_PERIODS = 4 * FOLDS
_RARER_BY = np.array([1, 3, 10, 30])
_MIN_EXCEEDANCES = 5
_LEAST_CHANCE = 1e-12
_BATCH = 20_000

FittedModels = Sequence[tuple[Parameters, Floats]]


def scored_levels(level: float, n_times: int) -> Floats:
    """Quantiles at the fitted level and rarer ones, while each site still has some exceedances."""
    tails: Floats = level / _RARER_BY
    return 1 - tails[: max(2, int((tails * n_times >= _MIN_EXCEEDANCES).sum()))]


def dealt_periods(blocks: Integers, occupied: Integers) -> Integers:
    """Deal the occupied time blocks in turn, so that a trend touches every fold alike.

    Period p belongs to fold p % FOLDS.
    """
    return np.asarray(np.searchsorted(occupied, blocks).clip(max=len(occupied) - 1) % _MAX_PERIODS)


def _shares(counts: Exceedances) -> list[Floats]:
    return [above.clip(1) / counts.n.clip(2) for above in (counts.first_above, counts.second_above)]


def _chances(block: Block, counts: Exceedances, models: FittedModels) -> Floats:
    """(model, pair, u): the chance of a joint exceedance, given each site's own share."""
    direction = block.directions() if any(model.anisotropic for model, _ in models) else None
    chances = []
    for parameters, point in models:
        family = parameters.model._family()
        with np.errstate(invalid="ignore"):
            linked = family._named(parameters.linked(point, block.distance, direction)[:, None])
            chances.append(family.copula(*_shares(counts), **linked))
    return np.array(chances)


@dataclass(frozen=True, eq=False)
class ScoreSums:
    n_counts: float
    """One for each pair, level and fold."""
    saturated: float
    """−2 log likelihood of a model that met every count."""
    losses: Floats
    """(period, candidate): −2 log likelihood."""
    trials: Floats
    """By period."""

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def score_block(
    by_fold: Sequence[FittedModels], levels: Floats, periods: Integers, block: Block
) -> ScoreSums:
    """Score each fold's periods with the models that were fitted without them."""
    size = int(periods.max()) + 1
    n_counts = saturated = 0.0
    losses, trials = np.zeros((size, len(by_fold[0]))), np.zeros(size)
    for start in range(0, len(block), _BATCH):
        part = block.take(slice(start, start + _BATCH))
        whole = count_exceedances(part, levels)
        weight = part.weight[:, None, None]
        both, either = (weight * c for c in count_by_period(part, levels, whole, periods))
        trials += either.sum(axis=(0, 1))
        for fold, models in enumerate(by_fold):
            held_out = slice(fold, None, FOLDS)
            hits, misses = both[..., held_out], either[..., held_out] - both[..., held_out]
            joint = _chances(part, whole, models)
            chance = np.clip(
                joint / (sum(_shares(whole)) - joint), _LEAST_CHANCE, 1 - _LEAST_CHANCE
            )
            chance[:, ~whole.usable] = 0.5
            for outcomes, logs in ((hits, np.log(chance)), (misses, np.log1p(-chance))):
                losses[held_out] -= 2 * np.einsum("sup,csu->pc", outcomes, logs)
                seen = outcomes.sum(axis=2)
                saturated -= 2 * xlogy(seen, seen / either[..., held_out].sum(axis=2).clip(1)).sum()
            n_counts += part.weight @ either[..., held_out].any(axis=2).sum(axis=1)
    return ScoreSums(n_counts, saturated, losses, trials)


def class_chances(models: FittedModels, levels: Floats, edges: Floats, block: Block) -> Floats:
    """By class of distance: common times, joint exceedances, and those that each model expects."""
    counts = count_exceedances(block, levels)
    expected = counts.n * _chances(block, counts, models)
    return by_class(block, edges, counts.usable, [counts.n, counts.both_above, *expected])


@dataclass(frozen=True, eq=False)
class Comparison:
    scores: Floats
    differences: Floats
    errors: Floats
    winner: int | None

    @classmethod
    def unscored(cls, n_candidates: int) -> Self:
        unknown = np.full(n_candidates, np.nan)
        return cls(unknown, unknown, unknown, None)

    @classmethod
    def of(cls, sums: ScoreSums) -> Self:
        """A paired t test over the periods, of the best candidate against each other one."""
        count = int(np.count_nonzero(sums.trials))
        if count < 2:
            return cls.unscored(sums.losses.shape[1])
        scores = (sums.losses.sum(axis=0) - sums.saturated) / sums.n_counts
        best = int(scores.argmin())
        gaps = (sums.losses - sums.losses[:, [best]]) / sums.n_counts
        differences = gaps.sum(axis=0)
        surprises = gaps - np.outer(sums.trials / sums.trials.sum(), differences)
        errors = np.sqrt(np.square(surprises).sum(axis=0) * count / (count - 1))
        beaten = np.delete(differences > t_quantile(count - 1) * errors, best)
        return cls(scores, differences, errors, best if beaten.all() else None)
