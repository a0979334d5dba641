"""Each site's seasons, by probit regression on how often it passes seven levels in each month.

A site's own counts are shrunk towards the fit of its neighbours, and that towards no season.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.pools import pooled_sums
from xtail.models.months import MONTHS, N_TERMS, OF_SLOPE, OF_WETNESS, PIVOT, Seasons
from xtail.ranks.ranking import MIN_WET, RankedTile
from xtail.ranks.timeline import StepClasses

_N_LEVELS, _COMMONEST, _RAREST_DAILY = 7, 0.5, 0.003
_TO_NEIGHBOURS, _TO_NO_SEASON = 2000.0, 100.0
_ANOTHER_SEASON = 0.2
"""Further than this from its neighbours' terms, as across a divide, a site is held less."""
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 20, 0.5, 0.005
_BATCH = 4096


@dataclass(frozen=True, eq=False)
class MonthCounts:
    """Sites are the last axis."""

    valid: Array
    """(month, site)."""
    passed: Array
    """(level, month, site); 0 at a site with too little rain."""

    @classmethod
    def of(cls, ranks: RankedTile, months: Integers | None, steps_in_day: float) -> Self:
        """`months` count from 1. Without dates there are no counts."""
        valid = np.zeros((MONTHS, len(ranks.slot)), np.float32)
        passed = np.zeros((_N_LEVELS, *valid.shape), np.float32)
        if months is None:
            return cls(valid, passed)
        classes, checks = StepClasses.of(months - 1, MONTHS), ranks.checks
        valid[:, ranks.slot >= 0] = classes.valid_steps(ranks).T
        wet = np.flatnonzero(checks.n_wet >= MIN_WET)
        most = np.minimum(checks.n_wet, _COMMONEST * checks.n_valid)[wet]
        least = np.clip(_RAREST_DAILY / steps_in_day * checks.n_valid[wet], 1, most)
        for level, depths in enumerate(np.rint(np.geomspace(most, least, _N_LEVELS))):
            passed[level][:, wet] = classes.top_steps(ranks, ranks.slot[wet], depths.astype(int)).T
        return cls(valid, passed)

    def take(self, sites: Array | slice) -> Self:
        return type(self)(self.valid[:, sites], self.passed[..., sites])

    @property
    def time_share(self) -> Floats:
        """(month, site): of each site's own steps."""
        return np.asarray(self.valid / self.valid.sum(axis=0, dtype=float).clip(1))

    def season_terms(self, points: Floats, radius: float) -> Floats:
        """(term, site), for `Seasons.of`; 0 at a site without counts.

        Fisher's scoring, with each level's rarity moved along so that its all-year chance holds.
        """
        terms = np.zeros((N_TERMS, len(points)))
        known = np.flatnonzero(self.passed[0].any(axis=0))
        if not len(known):
            return terms
        counts, points = self.take(known), points[known]
        batches = [slice(start, start + _BATCH) for start in range(0, len(known), _BATCH)]
        rarity = -ndtri(counts.passed.sum(axis=1) / counts.valid.sum(axis=0))
        found = np.zeros((len(known), N_TERMS))
        # Each site's information, with the right-hand side of its equations as a last column.
        equations = np.empty((*found.shape, N_TERMS + 1))
        for _ in range(_MOST_STEPS):
            for some in batches:
                information, score = counts.take(some)._scored(found[some], rarity[:, some])
                equations[some, :, :-1] = information
                equations[some, :, -1] = score + np.einsum("sij,sj->si", information, found[some])
            pooled = pooled_sums(equations.reshape(len(known), -1), points, radius, roughly=True)
            pooled = pooled.reshape(equations.shape)
            step = np.vstack(
                [_step(found[some], equations[some], pooled[some]) for some in batches]
            )
            lengths = np.abs(step).max(axis=1, keepdims=True)
            found += step * _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP)
            if np.sqrt(np.square(lengths).mean()) < _TOLERANCE:
                break
        terms[:, known] = found.T
        return terms

    def _scored(self, terms: Floats, rarity: Array) -> tuple[Floats, Floats]:
        """The information on (site, term, term) and the score. `rarity` is moved in place."""
        seasons = Seasons.of(terms.T, self.time_share)
        a, b = seasons.a.astype(np.float32), seasons.b.astype(np.float32)
        probits = (a - b * rarity[:, None]).clip(-6, 5)
        chance = ndtr(probits)
        density = np.exp(-probits * probits / 2) / np.float32(np.sqrt(2 * np.pi))
        gain = density / (chance * (1 - chance))
        weight = self.valid * gain * density
        misfit = (self.passed - self.valid * chance) * gain

        # The rarity is profiled out, as it takes up whatever all months have in common.
        along = weight * b
        scale = (along * b).sum(axis=1).clip(1e-6)
        move = (misfit * b).sum(axis=1) / scale
        misfit -= along * move[:, None]
        lever = b * (PIVOT - rarity[:, None])
        rarity -= move.clip(-1, 1)

        size = OF_WETNESS.shape[1]
        bases = np.zeros((2, MONTHS, N_TERMS))
        bases[0, :, :size], bases[1, :, size:] = OF_WETNESS, OF_SLOPE
        moments = [(weight * lever**power).sum(axis=0) for power in range(3)]
        information = sum(
            moments[i + j].T @ np.einsum("ma,mb->mab", bases[i], bases[j]).reshape(MONTHS, -1)
            for i, j in np.ndindex(2, 2)
        )
        coupled = np.concatenate([OF_WETNESS.T @ along, OF_SLOPE.T @ (along * lever)], axis=1)
        coupled = (coupled / np.sqrt(scale)[:, None]).transpose(2, 1, 0).copy()
        score = misfit.sum(axis=0).T @ bases[0] + (misfit * lever).sum(axis=0).T @ bases[1]
        return np.reshape(information, (-1, N_TERMS, N_TERMS)) - coupled @ coupled.mT, score


def _step(terms: Floats, own: Floats, pooled: Floats) -> Floats:
    """From the terms on (site, term) to the solution of each site's equations, once shrunk."""
    identity = np.eye(N_TERMS)
    prior = np.linalg.solve(pooled[..., :-1] + _TO_NO_SEASON * identity, pooled[..., -1:])
    apart = np.square(terms[..., None] - prior).sum(axis=1, keepdims=True)
    ridge = _TO_NEIGHBOURS / (1 + apart / _ANOTHER_SEASON**2)
    solved = np.linalg.solve(own[..., :-1] + ridge * identity, own[..., -1:] + ridge * prior)
    return np.asarray(solved[..., 0] - terms)
