"""A risk fit whose last sites are kriged, with the error of that in every interval.

Replicate r's amounts at a place are multiplied by exp(s·cᵣ), where s is the error there and the
contrasts c have a jackknife variance of 1.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xtail.base.arrays import Floats, Integers
from xtail.base.intervals import MIN_BLOCKS, t_quantile
from xtail.models.margins import Margins
from xtail.results.fitted import RiskFit
from xtail.results.places.covariance import level
from xtail.results.places.interpolation import Kriging

_YEARS = (200, 2)


class PlacedFit(RiskFit):
    def __init__(self, result: xr.Dataset, settings: dict[str, Any], kriging: Kriging) -> None:
        super().__init__(result, settings)
        self._kriging = kriging

    def margins(self, sites: Integers, replicate: int = 0) -> Margins:
        margins = super().margins(sites, replicate)
        if not replicate:
            return margins
        factors = self._error_factors[replicate, sites]
        return replace(
            margins, quantiles=factors * margins.quantiles, scale=factors * margins.scale
        )

    @cached_property
    def _error_factors(self) -> Floats:
        """(replicate, site); 1 at the gauges."""
        moves, replicates = np.zeros((len(self.parameters), self.grid.size)), self.replicates[1:]
        if len(replicates) >= MIN_BLOCKS:
            margin = self._kriging.margin.isel(self.where, missing_dims="ignore").values
            contrasts = _contrasts(_waves(self._kriging, len(replicates)), self._own_noise())
            moves[replicates, -len(margin) :] = contrasts * margin / t_quantile(len(replicates) - 1)
        return np.exp(moves)

    def _own_noise(self) -> list[Floats]:
        """A rare and a common log level on (replicate, place), as the gauges' records move them."""
        places = np.arange(self.grid.size)[-len(self._kriging.points) :]
        plain = [RiskFit.margins(self, places, replicate) for replicate in self.replicates[1:]]
        return [np.log([level(self, margins, years) for margins in plain]) for years in _YEARS]


def _waves(kriging: Kriging, count: int) -> Floats:
    """(replicate, place): alike at places that are close, and unrelated a spacing apart.

    So are the errors of kriging. A place has the same waves whatever else is asked with it.
    """
    rng = np.random.default_rng(0)
    directions, phases = rng.standard_normal((count, 3)), rng.uniform(0, 2 * np.pi, (count, 1))
    return np.asarray(np.cos(2 * directions @ kriging.points.T / kriging.spacing + phases))


def _contrasts(waves: Floats, own_noise: list[Floats]) -> Floats:
    """At right angles to a place's own noise, so that the two variances add up."""
    count = len(waves)
    columns = np.nan_to_num([np.ones(waves.shape), *own_noise[: count - 2], waves])
    axes, sizes = np.linalg.qr(columns.T)
    return np.asarray(axes[..., -1].T * np.copysign(np.sqrt(count / (count - 1)), sizes[:, -1, -1]))
