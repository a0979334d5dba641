"""Sites whose tails cannot be taken as they are: capped, spiked, or closed for a season."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.record.time.month_weights import UNEVEN_SHARE
from xtail.results.fitted.amounts import is_too_short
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

_CLOSED_SHARE = 0.15
"""Of a site's values, that lie in other months than the record's. A whole month makes 0.08."""
_LEAST_STORMS = 20
_LEAST_STORMINESS = 0.7
"""Below this, the missing months' storms are larger too, which no change of rate makes good."""
_HARMLESS_STORMINESS = (0.87, 1.15)
"""Within these, a return level is off by about 2% at most."""


@dataclass(frozen=True, eq=False)
class OddSites:
    capped: Booleans
    storminess: Floats
    """The rate of storms in a site's own months over that in all; NaN if it can have no amounts."""
    unpooled: Booleans
    """Those that take their neighbours' shape, and add nothing to it."""
    doubtful: Booleans
    """Those of them that chance cannot explain, even among so many sites."""

    @classmethod
    def none(cls, n_sites: int) -> Self:
        nowhere = np.zeros(n_sites, bool)
        return cls(nowhere, np.ones(n_sites), nowhere, nowhere)

    @classmethod
    def of(
        cls,
        sites: SiteSummary,
        points: Floats,
        window: int,
        steps_by_month: Floats,
        n_years: float,
        reach: float,
    ) -> Self:
        """Seasons are borrowed from within the `reach`, which is a straight-line length."""
        capped = sites.tails.capped
        storminess = _storminess(sites, points, steps_by_month, n_years, reach)
        sound = np.isfinite(sites.tails.moment_ratio[0] * storminess) & ~capped
        unpooled, doubtful = np.zeros((2, len(points)), bool)
        if sound.sum() > 1:
            unpooled[sound], doubtful[sound] = _unlike_neighbours(
                sites.tails.take(sound), points[sound], window
            )
        return cls(capped, storminess, unpooled, doubtful)

    @property
    def without_amounts(self) -> Booleans:
        return np.asarray(self.capped | np.isnan(self.storminess))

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
            np.isnan(self.storminess),
            "The gaps at {} fall in the same months, year after year, and no site nearby shows "
            "that the other months can stand for them. The fit gives no amounts there, and flags "
            "that too_short. For amounts in the other months alone, fit only those.",
        )
        yield (
            "closed_for_a_season",
            "corrected",
            (self.storminess != 1) & ~self.without_amounts,
            "The gaps at {} fall in the same months, year after year. The rate of storms there is "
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


def _storminess(
    sites: SiteSummary, points: Floats, steps_by_month: Floats, n_years: float, reach: float
) -> Floats:
    """See `OddSites`. The rates by month are those of the nearest sites that miss no season."""
    storminess, valid = np.ones(len(points)), sites.valid_by_month
    if not steps_by_month.any():
        return storminess
    weighted = sites.month_weights * valid
    own, whole = weighted / weighted.sum(axis=0).clip(1), steps_by_month / steps_by_month.sum()
    misplaced = np.abs(own - whole[:, None]).sum(axis=0) / 2
    years_open = n_years * (weighted / steps_by_month.clip(1)[:, None]).max(axis=0)
    has_tail = np.isfinite(sites.tails.mean_excess[0])
    uneven = np.flatnonzero(has_tail & (misplaced > UNEVEN_SHARE) & ~is_too_short(years_open))
    donors = np.flatnonzero(has_tail & (misplaced <= UNEVEN_SHARE))
    if not len(uneven):
        return storminess

    storms, steps = np.zeros((2, len(valid), len(uneven)))
    if len(donors):
        places = range(1, min(_NEIGHBOURS, len(donors)) + 1)
        distance, nearest = KDTree(points[donors]).query(points[uneven], places)
        storms = (sites.storms_by_month[:, donors[nearest]] * (distance <= reach)).sum(axis=-1)
        steps = (valid[:, donors[nearest]] * (distance <= reach)).sum(axis=-1)
    rates = storms / steps.clip(1)
    found = (own[:, uneven] * rates).sum(axis=0) / (whole @ rates).clip(1e-300)
    low, high = _HARMLESS_STORMINESS
    found[(found > low) & (found < high)] = 1
    found[found < _LEAST_STORMINESS] = np.nan
    unaided = np.where(misplaced[uneven] > _CLOSED_SHARE, np.nan, 1)
    storminess[uneven] = np.where(storms.sum(axis=0) >= _LEAST_STORMS, found, unaided)
    return storminess
