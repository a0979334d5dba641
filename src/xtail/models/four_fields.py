"""The dependence of rain in space and in time: four fields, each with its range and its memory.

At a level with the shares wₖ, the correlation is Σ wₖ exp(−(h/βₖ)^α) rₖ(lag). The shares change
with the month, and from light rain to heavy.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from xtail.base.arrays import Array, Floats
from xtail.models.processes.gaussian import GaussianProcess
from xtail.models.processes.lasting import lag_correlation
from xtail.models.processes.variogram import SiteVariogram
from xtail.models.shares import Shares

PARTS = ("showers", "storms", "spells", "seasons")
LIGHT_AND_HEAVY = np.array([-1.0, 1.0])
"""The ends of the heaviness λ."""

_MOST_EXACT = 1_000
"""Four dense factors of more sites would be slower than Vecchia's chains."""


@dataclass(frozen=True, eq=False)
class FourFields:
    memory: Floats
    """In time steps, for each of the `PARTS`, as are `beta` and `slopes`."""
    beta: Floats
    logits: Floats
    """(month, part)."""
    slopes: Floats
    alpha: float
    nugget: float
    """The part of the showers' variance that a site shares with no other."""

    @classmethod
    def from_shares(
        cls, memory: Floats, beta: Floats, shares: Floats, alpha: float, nugget: float
    ) -> Self:
        """`shares` are those of `LIGHT_AND_HEAVY` rain, on (level, month, part)."""
        light, heavy = np.log(shares.clip(1e-300))
        slopes = (heavy - light).mean(axis=0) / 2
        return cls(memory, beta, light + slopes, slopes, alpha, nugget)

    def shares_at(self, heaviness: Floats) -> Floats:
        """(level, month, part)."""
        return np.asarray(softmax(self.logits + heaviness[:, None, None] * self.slopes, axis=-1))

    def in_space(self, chords: Array) -> Floats:
        """(part, chord): each field's correlation."""
        correlation = np.exp(-((chords / self.beta[:, None]) ** self.alpha))
        correlation[0] *= np.where(chords > 0, 1 - self.nugget, 1)
        return np.asarray(correlation)

    def in_time(self, lags: Array) -> Floats:
        """(lag, part): each field's correlation."""
        return lag_correlation(lags[:, None], self.memory)

    def fields(self, points: Floats) -> tuple[GaussianProcess, ...]:
        nuggets = [-math.log1p(-self.nugget), 0.0, 0.0, 0.0]
        approximate = len(points) > _MOST_EXACT
        return tuple(
            GaussianProcess(SiteVariogram(points, self.alpha, beta, nugget, approximate))
            for beta, nugget in zip(self.beta.tolist(), nuggets, strict=True)
        )

    def shares(self, rainy: Floats, rarest: float) -> Shares:
        return Shares(self.logits, self.slopes, rainy, np.ones(len(rainy)), rarest)
