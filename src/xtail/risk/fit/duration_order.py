"""A longer duration brings no less rain than a shorter one, and nor do its limits.

Tails that are fitted one by one can cross. The longer one is then raised as little as it takes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import boxcox

from xtail.base.arrays import Array, Floats
from xtail.models.margins import Margins
from xtail.models.storms import Storms
from xtail.results.build import Entry, build_result
from xtail.results.fitted import RiskFit, read_risk_fit
from xtail.results.fitted.amounts import FLOOR_YEARS, FLOORS
from xtail.results.levels import Levels

_YEARS = 2.0 ** np.arange(11)
_IN_RECORD = _YEARS < 10
_ABOVE, _LIMITS_ABOVE = 1.005, 1.01
"""Margins that keep the order between the return periods at which it is set."""
_MOST_RISE, _HALVINGS = 0.5, 12


@dataclass(frozen=True, eq=False)
class FittedTails:
    """The amounts of one subset at one duration."""

    storms: Sequence[Storms]
    """By replicate."""
    wet_share: Floats
    quantiles: Array
    rate: Array
    """(replicate, site), as are the rest."""
    scale: Array
    shape: Array

    @property
    def margins(self) -> Margins:
        return Margins(self.wet_share, self.quantiles, self.rate[0], self.scale[0], self.shape[0])

    @property
    def chances(self) -> Floats:
        return self.storms[0].site_chance(_YEARS)[:, None]

    def levels(self) -> Floats:
        return self.margins.amount(self.chances)


def in_order(by_duration: Sequence[FittedTails]) -> list[FittedTails]:
    """From the shortest duration, which stays as it is. Replicates move with their estimate."""
    ordered, floor = [by_duration[0]], np.array(np.nan)
    for tails in by_duration[1:]:
        floor = np.fmax(floor, _ABOVE * ordered[-1].levels())
        # Within the record all amounts are too low; beyond it, the tail is too light.
        heavier = _made_heavier(_scaled_up(tails, floor, _IN_RECORD), floor)
        ordered.append(_scaled_up(heavier, floor, slice(None)))
    return ordered


def _scaled_up(tails: FittedTails, floor: Floats, periods: Array | slice) -> FittedTails:
    levels = tails.levels()
    shortfall = floor / np.where(levels > 0, levels, np.nan)
    factor = np.fmax.reduce(shortfall[periods], axis=0, initial=1).astype(np.float32)
    return replace(tails, quantiles=factor * tails.quantiles, scale=factor * tails.scale)


def _made_heavier(tails: FittedTails, floor: Floats) -> FittedTails:
    """With the least shape that reaches the floor beyond the record.

    The scale falls as the shape rises, which keeps the last level within the record.
    """
    p, floor = tails.chances[~_IN_RECORD], floor[~_IN_RECORD]
    floor = np.where(p < tails.rate[0], floor, np.nan)
    sites = np.flatnonzero((tails.margins.amount(p) < floor).any(axis=0))
    margins = tails.margins.take(sites)
    kept = np.maximum(margins.rate / tails.chances[_IN_RECORD][-1], 2)

    def turned(rise: Floats) -> Margins:
        factor = boxcox(kept, margins.shape) / boxcox(kept, margins.shape + rise)
        return replace(margins, scale=factor * margins.scale, shape=margins.shape + rise)

    rise = np.full(len(sites), _MOST_RISE)
    for halving in range(1, _HALVINGS + 1):
        tried = rise - _MOST_RISE * 0.5**halving
        rise = np.where((turned(tried).amount(p) < floor[:, sites]).any(axis=0), rise, tried)
    scale, shape = tails.scale.copy(), tails.shape.copy()
    scale[:, sites] *= turned(rise).scale / margins.scale
    shape[:, sites] += rise
    return replace(tails, scale=scale, shape=shape)


def with_floors(fit: xr.Dataset) -> xr.Dataset:
    """A fresh fit along `duration`, with the floors that shorter durations set to the limits.

    They are kept as multiples of a site's own limits. So one duration that is selected still has
    them, and they carry over to catchments and to places between gauges.
    """
    fitted = read_risk_fit(fit, "fit_risk")
    ratios = np.full((*fitted.shape, len(FLOORS), len(FLOOR_YEARS), fitted.grid.size), np.nan, "f4")
    floors: dict[tuple[int, ...], Floats] = {}
    for group in fitted.groups():
        own, subset = _limits(group), group.index[1:]
        floor = floors.get(subset, np.zeros(own.shape))
        ratios[group.index] = floor / np.where(own > 0, own, np.nan)
        floors[subset] = np.fmax(floor, _LIMITS_ABOVE * np.fmax(own, floor))
    dims, shape = (*fitted.sizes, "floor_period", *fitted.grid.dims), fitted.grid.shape
    variables: dict[str, Entry] = {
        name: (dims, ratios[..., end, :, :].reshape(*fitted.shape, -1, *shape))
        for end, name in enumerate(FLOORS.values())
    }
    coords: dict[str, Entry] = {"floor_period": (["floor_period"], FLOOR_YEARS)}
    labelled = build_result(
        "fit_risk", variables, settings=fitted.settings, coords=coords, grid=fitted.grid
    )
    return fit.assign({name: labelled[name].variable for name in (*coords, *variables)})


def _limits(group: RiskFit) -> Floats:
    """(lower or upper, return period, site), before any floor."""
    limits = np.full((len(FLOORS), len(FLOOR_YEARS), group.grid.size), np.nan)
    if len(sites := group.with_years):
        found = Levels(group, "return_period", FLOOR_YEARS).amounts(group, sites)
        limits[..., sites] = [found[f"amount{end}"] for end in FLOORS]
    return limits
