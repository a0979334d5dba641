"""A record's amounts as they would have been at one value of the covariate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.engine.tile_steps import TileContext
from xtail.ranks.exceedances import top_steps
from xtail.risk.fit.readings import spread_over_intervals
from xtail.risk.fit.tails import RankedRain


@dataclass(frozen=True, eq=False)
class Scaling:
    sites: Integers
    """Those in use, by their rising numbers on the whole grid."""
    slopes: Mapping[tuple[int, int], Array]
    """By member and group, at those sites. NaN leaves a site as it is."""
    shifts: Floats
    """By step of the sorted axis: from the covariate there to the value that is wanted."""

    def applied(self, mm: Array, context: TileContext) -> Array:
        here = np.searchsorted(self.sites, context.site_numbers)
        slopes = np.nan_to_num(self.slopes[context.member, context.period.group][here])
        shifts = self.shifts[context.period.steps]
        factors = np.outer(slopes.astype(mm.dtype), shifts.astype(mm.dtype))
        np.exp(factors, out=factors)
        factors *= mm
        return factors


def spread_coarse_readings(readings: RankedRain, coarse_steps: Floats, seed: int) -> None:
    """In place, let equal readings fill their interval at random. Once scaled, none are equal."""
    n_wet, coarse = readings.ranks.checks.n_wet, np.flatnonzero(coarse_steps)
    if not len(coarse):
        return
    top = top_steps(readings.ranks, int(n_wet[coarse].max()), seed)
    for site in coarse.tolist():
        steps = top[site, : n_wet[site]]
        readings.mm[site, steps] = spread_over_intervals(
            readings.mm[site, steps], coarse_steps[site], np.arange(len(steps))
        )
