"""From the chance of an event in one time step to the storms a year that bring it, and back.

A storm can pass a level in several steps. The extremal index θ is the storms for each such step, so
an event with the chance P comes in P θ storms for each step of the year.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xtail.base.arrays import Floats

CHANCES = 0.3 / 1.7 ** np.arange(32)
"""At which the curves are given. Between them log θ is linear in log P, and beyond them flat."""

_RARITIES = -np.log(CHANCES)
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True, eq=False)
class Storms:
    """Two curves of θ at `CHANCES`. Along both, P θ falls as P does."""

    steps_per_year: float
    site: Floats
    """For one site above its level."""
    network: Floats
    """For any site of the network above its level."""
    spread: Floats
    """How many times as likely that is as one site, where one site has each of the `CHANCES`."""

    @classmethod
    def flat(cls, steps_per_year: float, index: float) -> Self:
        """With one θ for every event."""
        curve = np.full(len(CHANCES), index)
        return cls(steps_per_year, curve, curve, np.ones(len(CHANCES)))

    def per_year(self, chance: ArrayLike, commonest: ArrayLike | None = None) -> Floats:
        """The storms a year of an event at one site, or at several.

        For several, `commonest` is the largest of the sites' own chances. The more the event's
        chance passes it, the nearer θ lies to the network's.
        """
        chance = np.asarray(chance, float)
        index = _read(self.site, chance)
        if commonest is None:
            return np.asarray(self.steps_per_year * chance * index)
        single = np.minimum(chance, commonest)
        spread = np.log(_read(self.spread, single)).clip(_LEAST_SPREAD)
        weight = np.minimum((_rarity(single) - _rarity(chance)) / spread, 1)
        index = index * (_read(self.network, chance) / index) ** weight
        # A wider event has at least one site's storms, and they are no shorter.
        of_single = _read(self.site, single)
        in_a_step = np.clip(chance * index, single * of_single, chance * of_single)
        return np.asarray(self.steps_per_year * in_a_step)

    def site_chance(self, years: ArrayLike) -> Floats:
        """The chance in a time step of the level that a site passes once in so many years."""
        return self._chance(self.site, years)

    def catchment_chance(self, years: ArrayLike) -> Floats:
        """The same for the mean over a catchment of several sites."""
        return self._chance(self._catchment, years)

    @property
    def _catchment(self) -> Floats:
        return np.sqrt(self.site * np.minimum(self.network, self.site))

    def _chance(self, curve: Floats, years: ArrayLike) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            storms = 1 / (np.asarray(years, float) * self.steps_per_year)
        if np.isnan(curve).any():
            return np.asarray(storms * np.nan)
        logs = np.log(curve)
        return np.asarray(storms / np.exp(np.interp(_rarity(storms), _RARITIES - logs, logs)))


def _rarity(chance: Floats) -> Floats:
    return np.asarray(-np.log(np.maximum(chance, 1e-320)))


def _read(curve: Floats, chance: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(_rarity(chance), _RARITIES, np.log(curve))))
