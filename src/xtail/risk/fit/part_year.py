"""The amounts of a whole year, at sites that close for some of its months.

The nearest sites that miss no season show how often each level is passed in those months.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit

from xtail.base.arrays import Array, Floats, Integers
from xtail.models.margins import N_QUANTILES
from xtail.record.time.month_weights import UNEVEN_SHARE
from xtail.results.fitted.amounts import is_too_short
from xtail.risk.fit.tails import SiteTails
from xtail.risk.fit.tiles import SiteSummary

_NEIGHBOURS = 12
_CLOSED_SHARE = 0.15
"""Of a site's values, that lie in other months than the record's. A whole month makes 0.08."""
_LEAST_STORMS = 20
_LEAST_STORMINESS = 0.7
"""Below this, the missing months' storms are larger too, which no change of rate makes good."""
_HARMLESS_STORMINESS = (0.87, 1.15)
"""Within these, a return level is off by about 2% at most."""
_LEAST_CHANCE = 1e-9


@dataclass(frozen=True, eq=False)
class PartYear:
    storminess: Floats
    """The rate of storms in a site's own months over that in all; NaN if it can have no amounts."""
    chances: dict[int, Floats]
    """By site that is corrected: the logits of some rising chances, in its months and in all."""

    @classmethod
    def none(cls, n_sites: int) -> Self:
        return cls(np.ones(n_sites), {})

    @classmethod
    def of(
        cls,
        sites: SiteSummary,
        points: Floats,
        steps_by_month: Floats,
        n_years: float,
        reach: float,
    ) -> Self:
        """Seasons are borrowed from within the `reach`, which is a straight-line length."""
        valid, found = sites.valid_by_month, cls.none(len(points))
        if not steps_by_month.any():
            return found
        weighted, whole = sites.month_weights * valid, steps_by_month / steps_by_month.sum()
        own = weighted / weighted.sum(axis=0).clip(1)
        misplaced = np.abs(own - whole[:, None]).sum(axis=0) / 2
        years_open = n_years * (weighted / steps_by_month.clip(1)[:, None]).max(axis=0)
        has_tail = np.isfinite(sites.tails.mean_excess[0])
        donors = np.flatnonzero(has_tail & (misplaced <= UNEVEN_SHARE))
        uneven = np.flatnonzero(has_tail & (misplaced > UNEVEN_SHARE))

        for site, near in zip(
            uneven.tolist(), _nearest(points, donors, uneven, reach), strict=True
        ):
            months, storms = np.array([own[:, site], whole]), sites.storms_by_month[:, near].sum(-1)
            storminess = np.nan if misplaced[site] > _CLOSED_SHARE else 1
            if storms.sum() >= _LEAST_STORMS:
                storminess = _storminess(*months @ (storms / valid[:, near].sum(-1).clip(1)))
                counts = sites.months.take(near)
                rates = counts.passed.sum(axis=-1) / counts.valid.sum(axis=-1).clip(1)
                found.chances[site] = logit((months @ rates[::-1].T).clip(_LEAST_CHANCE, 0.999))
            if not is_too_short(years_open[site]):
                found.storminess[site] = storminess
        return found

    def _in_all_months(self, site: int, p: Floats) -> Floats:
        own, whole = self.chances[site]
        return np.asarray(expit(logit(p) + np.interp(logit(p), own, whole - own)))

    def wet_share(self, tails: SiteTails) -> Floats:
        shares = tails.wet_share.copy()
        for site in self.chances:
            shares[site] = self._in_all_months(site, shares[site])
        return shares

    def quantiles(self, tails: SiteTails, rate: Array) -> Array:
        """The table whose chances fall from the whole year's wet share to its `rate`."""
        table, places = tails.quantiles.copy(), np.linspace(0, 1, N_QUANTILES)
        for site in self.chances:
            wet, last = tails.wet_share[site], rate[site] * self.storminess[site]
            logs = np.log(self._in_all_months(site, wet * (last / wet) ** places))
            moved = (logs - logs[0]) / (logs[-1] - logs[0])
            table[:, site] = np.interp(places, moved, table[:, site])
        return table


def _nearest(points: Floats, donors: Integers, sites: Integers, reach: float) -> list[Integers]:
    if not len(donors):
        return [donors] * len(sites)
    places = range(1, min(_NEIGHBOURS, len(donors)) + 1)
    found = zip(*KDTree(points[donors]).query(points[sites], places), strict=True)
    return [donors[nearest[distances <= reach]] for distances, nearest in found]


def _storminess(own_rate: float, whole_rate: float) -> float:
    ratio, (low, high) = own_rate / whole_rate, _HARMLESS_STORMINESS
    return 1 if low < ratio < high else ratio if ratio >= _LEAST_STORMINESS else np.nan
