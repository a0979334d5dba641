"""The dependence of a risk fit: showers and wide storms, in shares that change with the level.

ρ(h) = (w − n) exp(−(h/β_showers)^α) + (1 − w) exp(−(h/β)^α) for h > 0, where w is the showers'
share at the level and n the part of it that no other site has.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from xtail.base.arrays import Array, Floats
from xtail.base.space import Space, effective_distance
from xtail.models.processes.gaussian import GaussianProcess
from xtail.models.processes.variogram import SiteVariogram
from xtail.models.shares import Shares, heaviness

PARAMETERS = ("alpha", "beta", "nugget", "shower_beta", "shower_share", "share_slope")
DIRECTION = ("ratio", "bearing")
_COMMONER = 10


@dataclass(frozen=True)
class LevelRange:
    """The chances between which the shares change, and that at which parameters are given."""

    common: float
    shown: float
    rarest: float

    @classmethod
    def of(cls, fitted: Floats, shown: float) -> Self:
        """Catchment rain rests on commoner levels too, so the change goes on towards those."""
        return cls(min(_COMMONER * float(fitted.max()), 0.5), shown, float(fitted.min()))

    def heavier(self, p: Array | float) -> Floats:
        """λ at the chance p, less that at the level shown."""
        at = [heaviness(np.log(one), self.common, self.rarest) for one in (p, self.shown)]
        return np.asarray(at[0] - at[1])


@dataclass(frozen=True, eq=False)
class TwoFields:
    values: Mapping[str, Any]
    """Numbers, or arrays that broadcast. Without a `shower_share` there is one field."""
    levels: LevelRange

    @classmethod
    def of_replicates(cls, values: Mapping[str, Floats], levels: LevelRange) -> list[Self]:
        rows = np.array(list(values.values()), float).T.tolist()
        return [cls(dict(zip(values, row, strict=True)), levels) for row in rows]

    @property
    def has_showers(self) -> bool:
        return "shower_share" in self.values

    def lengths(self, chords: Array, direction: Any) -> Array:
        """Without a direction, along the bearing."""
        if direction is None or "ratio" not in self.values:
            return chords
        return effective_distance(chords, direction, self.values["ratio"], self.values["bearing"])

    def correlations(self, lengths: Array) -> tuple[Floats, Floats]:
        """The showers', and the wide storms'."""
        alpha = self.values["alpha"]
        wide = np.exp(-((lengths / self.values["beta"]) ** alpha))
        if not self.has_showers:
            return np.where(lengths > 0, 0, 1.0), wide
        showers = np.exp(-((lengths / self.values["shower_beta"]) ** alpha))
        return np.where(lengths > 0, self._shared * showers, 1), wide

    def shower_logit(self, p: Array | float) -> Floats:
        if not self.has_showers:
            return np.asarray(logit(-np.expm1(-self.values["nugget"])))
        slope = self.values["share_slope"]
        return np.asarray(logit(self.values["shower_share"]) + slope * self.levels.heavier(p))

    def correlation(
        self, lengths: Array, p: Array | float, factors: Floats | None = None
    ) -> Floats:
        """Within a month. The two sites' `factors` are on a first axis, and by default are 1."""
        showers, wide = self.correlations(lengths)
        if factors is None:
            share = expit(self.shower_logit(p))
            return np.asarray(share * showers + (1 - share) * wide)
        ours, theirs = expit(self.shower_logit(p) + np.log(factors))
        return np.asarray(
            np.sqrt(ours * theirs) * showers + np.sqrt((1 - ours) * (1 - theirs)) * wide
        )

    @property
    def of_wide_field(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if name not in PARAMETERS[3:]}

    def fields(self, space: Space, centre: Floats) -> tuple[GaussianProcess, ...]:
        """North is taken at the `centre`."""
        values = self.values
        points = space.stretched(values.get("ratio", 1.0), values.get("bearing", 0.0), centre)
        ranges = [(values["beta"], values["nugget"])]
        if self.has_showers:
            ranges = [(values["shower_beta"], -float(np.log(self._shared))), (values["beta"], 0.0)]
        variograms = (SiteVariogram(points, values["alpha"], *one) for one in ranges)
        return tuple(map(GaussianProcess, variograms))

    def shares(self, factors: Floats) -> Shares:
        if not self.has_showers:
            return Shares.of_one_field(len(factors))
        slope, levels = self.values["share_slope"], self.levels
        middle = float(self.shower_logit(levels.rarest)) - slope
        common = np.full(len(factors), levels.common)
        return Shares(np.array([[middle, 0]]), np.array([slope, 0]), common, factors, levels.rarest)

    @property
    def _shared(self) -> Floats:
        """The showers' correlation just beside a site. `nugget` is that of the whole variogram."""
        own = -np.expm1(-self.values["nugget"]) / self.values["shower_share"]
        return np.asarray(np.clip(1 - own, 1e-12, 1))
