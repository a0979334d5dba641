"""A record's amounts as they would have been at one value of the covariate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.jit import kernel
from xtail.engine.tile_steps import TileContext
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
    for site in np.flatnonzero(coarse_steps).tolist():
        steps = readings.order(site).astype(np.int64)
        # The stream follows from the site's own ranks, as that of `top_steps` does.
        rng = np.random.default_rng([seed, int(readings.ranks.checks.fingerprint[site])])
        _spread(readings.mm[site], steps, coarse_steps[site], rng.random(len(steps)))


@kernel
def _spread(mm: Array, steps: Integers, resolution: float, luck: Floats) -> None:
    """As `spread_over_intervals`, for all of the falling `steps`, and with ties shuffled."""
    multiples, start = np.rint(mm[steps] / resolution), 0
    while start < len(steps) and multiples[start] > 0:
        end = start + 1
        while end < len(steps) and multiples[end] == multiples[start]:
            end += 1
        width = np.log((end + 0.5) / (start + 0.5))
        for place in range(start, end):
            other = place + int(luck[place] * (end - place))
            steps[place], steps[other] = steps[other], steps[place]
            depth = np.log((place + 1) / (start + 0.5)) / width
            mm[steps[place]] = resolution * (multiples[start] + 0.5 - depth)
        start = end
