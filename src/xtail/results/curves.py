"""Limits from replicates, and the curve of a risk fit at any distances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from xtail.base.arrays import Array, Floats
from xtail.base.intervals import interval
from xtail.base.neighbours import extent
from xtail.base.space import Space, chord_lengths
from xtail.models.months import Seasons
from xtail.models.normal import both_above_level
from xtail.models.two_fields import TwoFields
from xtail.models.typical_pairs import N_SECTORS, SECTOR_WIDTH, TypicalPairs, chi_of

_PLAIN = ("nugget", "bearing", "tail_shape", "share_slope")
_RANGES = {
    "alpha": (0, 2),
    "nugget": (0, np.inf),
    "ratio": (1, np.inf),
    "shower_share": (0, 1),
    "extremal_index": (0, 1),
    "error_factor": (1, np.inf),
    "probability": (0, 1),
    "theta": (0.5, 1),
    "eta": (0.5, 1),
    "chi": (0, 1),
}


def with_interval(name: str, replicates: Array, needs_all: bool = False) -> dict[str, Floats]:
    """An estimate with its 95% limits, from itself and its replicates on the first axis.

    With `needs_all`, a missing replicate leaves no limits: the estimate then hangs on the part that
    was left out, and the other replicates agree only because they all hold it.
    """
    limits = _RANGES.get(name.removeprefix("curve_").partition("_")[0], _RANGES.get(name))
    ends = interval(replicates, logarithmic=name not in _PLAIN)
    lower, upper = ends
    if limits is not None:  # Opposite seasons take an estimate itself past independence.
        lower, upper = np.clip(ends, np.fmin(limits[0], replicates[0]), limits[1])
    if needs_all:
        lower, upper = (
            np.where(np.isnan(replicates).any(axis=0), np.nan, x) for x in (lower, upper)
        )
    return {name: np.asarray(replicates[0], float), f"{name}_lower": lower, f"{name}_upper": upper}


@dataclass(frozen=True, eq=False)
class RiskCurve:
    """What a risk fit says of its typical pairs, over the whole year."""

    replicates: Sequence[TwoFields]
    space: Space
    """Of the sites with data, as are the seasons and the estimate's factors."""
    seasons: Seasons
    factors: Floats
    p: float
    along_bearing: bool
    """Without a direction, whether to read along the bearing, or over the pairs' own."""
    eta_at_level: bool = True
    """In the oldest fits, η is its limit."""

    @cached_property
    def _pairs(self) -> TypicalPairs:
        span = extent(self.space) if len(self.space) else 0.0
        model = self.replicates[0]
        is_local = model.has_showers and (self.factors != 1).any()
        local = (model, self.factors) if is_local else None
        return TypicalPairs.of(self.space, self.seasons, span or 1.0, np.array([self.p]), local)

    def values(self, distance: Floats, direction: Array | None = None) -> dict[str, Floats]:
        """θ, η and χ on (replicate, distance)."""
        chords = chord_lengths(self.space, distance)[:, None]
        shares, ratios = self._pairs.at(distance)
        directions: Array | None = np.arange(N_SECTORS) * SECTOR_WIDTH
        if direction is not None or self.along_bearing or "ratio" not in self.replicates[0].values:
            shares = np.ones((len(distance), 1))
            directions = None if direction is None else direction[:, None]
        chi = np.empty((len(self.replicates), len(distance)))
        for number, model in enumerate(self.replicates):
            rho = model.correlation(model.lengths(chords, directions), self.p)
            chi[number] = (chi_of(rho, self.p, np.log(ratios)) * shares).sum(axis=1)
        chi[:, distance == 0] = np.ceil(chi[:, distance == 0])
        theta = theta_of_chi(chi, self.p)
        eta = eta_of_chi(chi, self.p) if self.eta_at_level else 0.5 / theta
        return {"chi": chi, "theta": theta, "eta": eta}

    def with_limits(self, distance: Floats, direction: Array | None = None) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for name, replicates in self.values(distance, direction).items():
            found |= with_interval(name, replicates)
        return found


def theta_of_chi(chi: Floats, p: float) -> Floats:
    """That of the Gaussian pair which has this χ at the level p."""
    return np.asarray(1 / (1 + np.sin(np.interp(chi, *_chi_by_angle(p)))))


@lru_cache(maxsize=4)
def _chi_by_angle(p: float) -> tuple[Floats, Floats]:
    angles = np.linspace(0, np.pi / 2, 8193)
    return both_above_level(p, -ndtri(p), np.sin(angles)) / p, angles


def eta_of_chi(chi: Floats, p: float) -> Floats:
    """log p / log P(both)."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(p) / np.log(chi * p))
