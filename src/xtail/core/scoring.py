"""How well fitted models predict counts of joint exceedances, and whether one does best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import xlogy

from xtail.core.arrays import Floats
from xtail.core.block import Block
from xtail.core.exceedances import Exceedances, by_class, count_exceedances
from xtail.core.intervals import t_quantile
from xtail.core.parameters import Parameters
from xtail.core.ranks import MIN_WET

FOLDS = 5
UNDECIDED = "undecided"

_RARER_BY = np.array([1, 3, 10, 30])
_MIN_EXCEEDANCES = 5
_LEAST_CHANCE = 1e-300

FittedModels = Sequence[tuple[Parameters, Floats]]


def scored_levels(level: float, n_times: int) -> Floats:
    """Quantiles at the fitted level and rarer ones, while a fold still has a few exceedances."""
    tails: Floats = level / _RARER_BY
    return 1 - tails[: max(2, int((tails * n_times / FOLDS >= _MIN_EXCEEDANCES).sum()))]


def _chances(block: Block, counts: Exceedances, models: FittedModels) -> list[Floats]:
    """(pair, u) for each model: the chance of a joint exceedance, given each site's own share."""
    direction = block.directions() if any(own.anisotropic for own, _ in models) else None
    shares = [own.clip(1) / counts.n.clip(2) for own in (counts.first_above, counts.second_above)]
    chances = []
    for parameters, point in models:
        family = parameters.model._family()
        with np.errstate(invalid="ignore"):
            linked = family._named(parameters.linked(point, block.distance, direction)[:, None])
            chances.append(np.clip(family.copula(*shares, **linked), _LEAST_CHANCE, 1 - 1e-9))
    return chances


def score_block(models: FittedModels, levels: Floats, block: Block) -> Floats:
    """The number of counts, and each model's sum of their binomial deviances."""
    counts = count_exceedances(block, levels, MIN_WET // FOLDS)
    scored = counts.usable & (counts.first_above > 0) & (counts.second_above > 0)
    hits, n = counts.both_above[scored], counts.n[scored]
    sums = [float(len(n))]
    for chances in _chances(block, counts, models):
        expected, misses = n * chances[scored], n - hits
        sums.append(
            2 * (xlogy(hits, hits / expected) + xlogy(misses, misses / (n - expected))).sum()
        )
    return np.array(sums)


def class_chances(models: FittedModels, levels: Floats, edges: Floats, block: Block) -> Floats:
    """By class of distance: common times, joint exceedances, and those that each model expects."""
    counts = count_exceedances(block, levels)
    expected = [counts.n * chances for chances in _chances(block, counts, models)]
    return by_class(block, edges, counts.usable, [counts.n, counts.both_above, *expected])


@dataclass(frozen=True, eq=False)
class Contest:
    scores: Floats
    differences: Floats
    errors: Floats
    winner: int | None

    @classmethod
    def of(cls, by_fold: Floats) -> Self:
        """A paired t test over the folds, of the best candidate against each other one."""
        by_fold = by_fold[np.isfinite(by_fold).all(axis=1)]
        if len(by_fold) < 2:
            unknown = np.full(by_fold.shape[1], np.nan)
            return cls(unknown, unknown, unknown, None)
        scores = by_fold.mean(axis=0)
        best = int(scores.argmin())
        gaps = by_fold - by_fold[:, [best]]
        differences, errors = gaps.mean(axis=0), gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))
        beaten = np.delete(differences > t_quantile(len(gaps) - 1) * errors, best)
        return cls(scores, differences, errors, best if beaten.all() else None)
