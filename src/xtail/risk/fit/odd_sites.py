"""Sites whose tails cannot be taken as they are: capped, spiked, or closed for a season."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.risk.fit.part_year import PartYear
from xtail.risk.fit.tails import SiteTails
from xtail.risk.fit.tiles import SiteSummary

_NEIGHBOURS = 12
_MAD_TO_DEVIATION = 1.4826
_ODD_CHANCE = 1e-3
"""Under this, a site's largest amount keeps it out of the pooled shape."""
_ODD_DEVIATIONS = 4.0
_TOLD_CHANCE = 1e-3
"""That any site of a sound record is so odd. Under this the user is told."""
_SHAPE_MARGIN = 0.05


@dataclass(frozen=True, eq=False)
class OddSites:
    capped: Booleans
    part_year: PartYear
    unpooled: Booleans
    """Those that take their neighbours' shape, and add nothing to it."""
    doubtful: Booleans
    """Those of them that chance cannot explain, even among so many sites."""

    @classmethod
    def none(cls, n_sites: int) -> Self:
        nowhere = np.zeros(n_sites, bool)
        return cls(nowhere, PartYear.none(n_sites), nowhere, nowhere)

    @classmethod
    def of(cls, sites: SiteSummary, points: Floats, window: int, part_year: PartYear) -> Self:
        capped = sites.tails.capped
        sound = np.isfinite(sites.tails.moment_ratio[0] * part_year.storminess) & ~capped
        unpooled, doubtful = np.zeros((2, len(points)), bool)
        if sound.sum() > 1:
            unpooled[sound], doubtful[sound] = _unlike_neighbours(
                sites.tails.take(sound), points[sound], window
            )
        return cls(capped, part_year, unpooled, doubtful)

    @property
    def without_amounts(self) -> Booleans:
        return np.asarray(self.capped | np.isnan(self.part_year.storminess))

    def findings(self) -> Iterator[tuple[str, str, Booleans, str]]:
        """Each check with its action, its sites, and a text with a place for their names."""
        yield (
            "capped",
            "left out",
            self.capped,
            "The largest amount at {} comes again and again, as when a gauge overflows. The fit "
            "gives no amounts there, and flags that too_short.",
        )
        yield (
            "closed_for_storms",
            "left out",
            np.isnan(self.part_year.storminess),
            "The gaps at {} fall in the same months, year after year, and no site nearby shows "
            "that the other months can stand for them. The fit gives no amounts there, and flags "
            "that too_short. For amounts in the other months alone, fit only those.",
        )
        yield (
            "closed_for_a_season",
            "corrected",
            (self.part_year.storminess != 1) & ~self.without_amounts,
            "The gaps at {} fall in the same months, year after year. The amounts there are "
            "corrected from the seasons of the sites nearby.",
        )
        yield (
            "odd_tail",
            "left out",
            self.doubtful,
            "The largest amounts at {} are unlike those of the sites nearby, and are left out of "
            "the tail's shape that they share. They may be true, so they still count in the levels "
            "there: check them.",
        )


def _unlike_neighbours(tails: SiteTails, points: Floats, window: int) -> tuple[Booleans, Booleans]:
    """The sites that are odd, and those that are odd beyond chance. See `OddSites`."""
    n_sites = len(points)
    near = _nearest_others(points)
    ratio, n_storms = tails.moment_ratio[0], tails.n_excesses[0]
    usual = np.median(ratio[near], axis=1)
    shape = (2 - 1 / usual.clip(0.1)).clip(-0.5, 0.9)

    scatter = _MAD_TO_DEVIATION * np.median(np.abs(ratio[near] - usual[:, None]), axis=1)
    error = np.sqrt(_variance_of_ratio(shape) * (1 / n_storms + 1.5 / n_storms[near].sum(axis=1)))
    deviations = (ratio - usual) / np.maximum(error, scatter)
    if near.shape[1] < 3:
        deviations[:] = 0  # So few cannot tell which of them is the odd one.

    # The margin and the last term allow for the errors of the shape and of the scale.
    heavy = shape.clip(0, 0.5) + _SHAPE_MARGIN + 1 / n_storms
    peak = np.nan_to_num(tails.peak_ratio) / (1 - shape.clip(0, 0.5))
    chance_of_peak = n_storms * (1 + heavy * peak) ** (-1 / heavy)

    same_storm = np.abs(tails.peak_step[near] - tails.peak_step[:, None]) <= window
    lone = ~(same_storm & (tails.peak_mm[near] >= tails.peak_mm[:, None] / 2)).any(axis=1)
    too_heavy = lone & ((chance_of_peak < _ODD_CHANCE) | (deviations > _ODD_DEVIATIONS))
    odd = too_heavy | (deviations < -_ODD_DEVIATIONS)
    if odd.all():
        odd[:] = False
    # The ratio is skewed, and real sites differ, so its deviations count for less.
    chance = np.minimum(chance_of_peak, ndtr(-np.abs(deviations) / 1.5))
    return odd, odd & (chance * n_sites < _TOLD_CHANCE)


def _nearest_others(points: Floats) -> Integers:
    """(site, neighbour). A site need not be its own first, where several are in one place."""
    count = min(_NEIGHBOURS + 1, len(points))
    near = KDTree(points).query(points, count)[1]
    itself_last = np.argsort(near == np.arange(len(points))[:, None], axis=1, kind="stable")
    return np.asarray(np.take_along_axis(near, itself_last[:, :-1], axis=1))


def _variance_of_ratio(shape: Array) -> Floats:
    """Of l₂/l₁, times the number of excesses. It follows from Hosking and Wallis (1987)."""
    shape = np.minimum(shape, 0.35)  # It is infinite from 0.5, but not in a finite sample.
    above = (1 - shape) * (1 - shape + 2 * shape**2)
    return np.asarray(above / ((1 - 2 * shape) * (3 - 2 * shape) * (2 - shape) ** 2))
