"""From all-year normal values to mm, by each site's margin."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.jit import kernel
from xtail.models.margins import N_QUANTILES, Margins

# Between these normal values, the logarithm of the chance is linear to within 2e-6.
_LOWEST, _PER_UNIT = -9.0, 256
_LOG_CHANCES = log_ndtr(-np.arange(_LOWEST, 40, 1 / _PER_UNIT))


class AmountTables(NamedTuple):
    log_chances: Floats
    """Of the levels that a ladder of normal values stand for."""
    margins: Floats
    """(site, [log of the wet share, log of the tail's rate, scale, shape])."""
    quantiles: Array
    """(site, node)."""

    @classmethod
    def of(cls, margins: Margins) -> "AmountTables":
        columns = np.array([margins.wet_share, margins.rate, margins.scale, margins.shape], float)
        columns[:2] = np.log(columns[:2])
        return cls(
            _LOG_CHANCES, columns.T.copy(), margins.quantiles.T.astype(np.float32, order="C")
        )

    def fill(self, normals: Array, sites: Integers, amounts: Array) -> None:
        """Write the amounts of (step, site) normal values to `amounts[:, sites]`."""
        _to_amounts(normals, *self, sites, amounts)


@kernel
def _to_amounts(
    normals: Floats,
    log_chances: Floats,
    margins: Floats,
    quantiles: Array,
    sites: Integers,
    amounts: Array,
) -> None:
    """amounts[:, sites] = `Margins.amount`(Φ(−normals)), in runs that stay in the cache."""
    for run in range(0, len(sites), 128):
        for event in range(len(normals)):
            for site in range(run, min(run + 128, len(sites))):
                at = (normals[event, site] - _LOWEST) * _PER_UNIT
                at = min(max(at, 0.0), len(log_chances) - 2.0)
                row = int(at)
                chance = log_chances[row] + (at - row) * (log_chances[row + 1] - log_chances[row])
                wet, rate, amount = margins[site, 0], margins[site, 1], 0.0
                if chance <= rate:
                    shape, rarity = margins[site, 3], rate - chance
                    growth = math.expm1(shape * rarity) / shape if shape else rarity
                    amount = quantiles[site, N_QUANTILES - 1] + margins[site, 2] * growth
                elif chance <= wet:
                    place = (N_QUANTILES - 1) * (chance - wet) / (rate - wet)
                    node = min(int(place), N_QUANTILES - 2)
                    low, high = quantiles[site, node], quantiles[site, node + 1]
                    amount = low + (place - node) * (high - low)
                amounts[event, sites[site]] = amount
