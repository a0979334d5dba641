"""A model with values for its parameters, read at any distance and direction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq

from xtail.core.arrays import Array, Floats
from xtail.core.models.base import SpatialModel
from xtail.core.space import effective_distance


@dataclass(frozen=True, eq=False)
class PairCurve:
    """Without a direction, the distances of an anisotropic model are along its bearing."""

    model: SpatialModel
    values: Mapping[str, Any]
    """Those that the model's link takes."""
    anisotropy: tuple[float, float] | None = None
    """The ratio and the bearing."""

    @classmethod
    def of(cls, model: SpatialModel, values: Mapping[str, Any], anisotropic: bool) -> Self:
        shape = dict(values)
        return cls(
            model, shape, (shape.pop("ratio"), shape.pop("bearing")) if anisotropic else None
        )

    def lengths(self, distance: Array, direction: Any) -> Array:
        if self.anisotropy is None or direction is None:
            return distance
        return effective_distance(distance, direction, *self.anisotropy)

    def summary(self, distance: Array, direction: Any = None) -> dict[str, Floats]:
        """What is reported of pairs: the family's parameters and eta."""
        with np.errstate(all="ignore"):
            return self.model._summary(self.lengths(distance, direction), self.values)

    def expected(self, distance: Array, level: float, direction: Any = None) -> Mapping[str, Array]:
        """What the model expects of single pairs' estimates at a level."""
        with np.errstate(all="ignore"):
            return self.model._expected(self.lengths(distance, direction), self.values, level)

    def theta(self, distance: Array, level: float, direction: Any = None) -> Floats:
        with np.errstate(all="ignore"):
            return self.model._theta_at(self.lengths(distance, direction), self.values, level)

    def both_exceed(self, distance: Array, p: Array, direction: Any = None) -> Floats:
        member = self.model._member(self.lengths(distance, direction), self.values)
        return self.model._family().copula(p, p, **member)

    def reach(self, eta: float, span: float) -> float:
        """Where η first falls to `eta`: 0 if it starts below, infinite if it never does."""

        def excess(log_distance: Array) -> Floats:
            return self.summary(np.exp(log_distance))["eta"] - eta

        grid = math.log(span) + np.linspace(-60, 60, 481)
        below = excess(grid) <= 0
        if below[0] or not below.any():
            return 0.0 if below[0] else math.inf
        after = int(below.argmax())
        return math.exp(brentq(lambda x: excess(np.array([x]))[0], grid[after - 1], grid[after]))
