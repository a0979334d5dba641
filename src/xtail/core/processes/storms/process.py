"""The built-in models as one process on a set of sites."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.processes.storms.brown_resnick import brown_resnick_logs
from xtail.core.processes.storms.discs import Discs, disc_logs
from xtail.core.space import Space
from xtail.errors import XtailError
from xtail.options import check_number

MAX_SITES = 5_000
"""The Gaussian part needs a dense factor, and a product with it for every storm."""

# Sites are independent to the last digit well before this, and larger values would swamp the
# small ones in a covariance. The variogram c(1 − exp(−γ/c)) is valid wherever γ is.
_VARIOGRAM_CEILING = 1e9

_RANGES: dict[str, tuple[dict[str, Any], float]] = {
    "alpha": ({"above": 0}, 2),
    "beta": ({"above": 0}, np.inf),
    "nugget": ({"at_least": 0}, np.inf),
    "ratio": ({"above": 0}, np.inf),
    "bearing": ({}, np.inf),
    "weight": ({"at_least": 0}, 1),
    "storm_radius": ({"above": 0}, np.inf),
    # Heavier noise than this overflows.
    "noise": ({"at_least": 0.1}, np.inf),
    "wet_share": ({"above": 0}, 1),
}


def checked_parameters(parameters: Mapping[str, object], owner: str = "") -> dict[str, float]:
    """The values as floats, once they are seen to make a process."""
    checked = {}
    for name, value in parameters.items():
        lowest, highest = _RANGES[name]
        checked[name] = check_number(owner + name, value, **lowest)
        if checked[name] > highest:
            raise XtailError(f"{owner}{name} must be at most {highest:g}, not {value!r}.")
    return checked


@dataclass(frozen=True, eq=False)
class Process:
    """max{aZ, (1 − a)Z′}, where a is `weight` and Z′ is inverted Brown–Resnick.

    Z is made of `discs`, or is Brown–Resnick where there are none. Margins are unit Fréchet.
    """

    points: Floats
    alpha: float
    beta: float
    nugget: float
    weight: float
    discs: Discs | None = None

    @classmethod
    def of(cls, model: str, space: Space, parameters: Mapping[str, float]) -> Self:
        ratio, bearing = parameters.get("ratio", 1.0), parameters.get("bearing", 0.0)
        shape = parameters["alpha"], parameters["beta"], parameters.get("nugget", 0.0)
        points = space.stretched(ratio, bearing)
        if model != "max_mixture":
            return cls(points, *shape, weight=float(model == "brown_resnick"))
        discs = Discs.over(space, parameters["storm_radius"], ratio, bearing)
        return cls(points, *shape, parameters["weight"], discs)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def has_gaussian_storms(self) -> bool:
        return self.weight > 0 and self.discs is None

    def take(self, sites: Array) -> Self:
        discs = None if self.discs is None else self.discs.take(sites)
        return replace(self, points=self.points[sites], discs=discs)

    def distinct(self) -> tuple[Self, Integers]:
        """The process on one site for each position, in order, and which of them each site is."""
        _, first, inverse = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        kept = np.sort(first)
        return self.take(kept), np.searchsorted(kept, first)[inverse.ravel()]

    def variogram(self, sites: Array | list[int] | slice = slice(None)) -> Floats:
        """γ between each of `sites` and every site."""
        distance = cdist(self.points[sites], self.points)
        gamma = (distance / self.beta) ** self.alpha + self.nugget * (distance > 0)
        return np.asarray(-_VARIOGRAM_CEILING * np.expm1(-gamma / _VARIOGRAM_CEILING))

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        """`n` independent fields, on (field, site)."""
        process, columns = self.distinct()
        parts = []
        if self.weight < 1:
            parts.append((1 - self.weight) * _inverted(process._brown_resnick(n, rng)))
        if self.weight > 0:
            discs = process.discs
            logs = process._brown_resnick(n, rng) if discs is None else disc_logs(discs, n, rng)
            parts.append(self.weight * np.exp(logs, out=logs))
        fields = parts[0] if len(parts) == 1 else np.maximum(*parts)
        return fields if len(process) == len(self) else np.take(fields, columns, axis=1)

    def _brown_resnick(self, n: int, rng: np.random.Generator) -> Floats:
        # The products are many and small, so BLAS threads would mostly wait for each other.
        with _blas().limit(limits=1):
            return brown_resnick_logs(self.variogram(), n, rng)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _inverted(logs: Floats) -> Floats:
    """−1 / log(1 − exp(−1/Z)) in place of log Z, with no digits lost in either tail."""
    for step in (np.negative, np.exp, np.expm1, np.reciprocal, np.log1p, np.reciprocal):
        step(logs, out=logs)
    return logs
