"""A risk fit: amounts in mm at each site, joined by a process, with replicates of both."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xtail.base.arrays import Floats, Integers
from xtail.errors import option
from xtail.models.base import SpatialModel
from xtail.models.processes.gaussian import (
    GaussianProcess,
    local_correlation,
    made_valid,
    nearest_correlation,
)
from xtail.models.processes.protocol import Process
from xtail.results.curves import curve_values, with_interval
from xtail.results.fitted.amounts import FittedAmounts
from xtail.results.fitted.base import WITH_LIMITS

_SITES_AROUND = 255


class RiskFit(FittedAmounts):
    def cure_for_misfit(self, at_named_sites: bool) -> str:
        if at_named_sites and not self.settings["local"]:
            return (
                f"These sites differ from the rest: refit with {option('local', True)}, or on a "
                f"smaller {option('region=')}."
            )
        return f"Refit on a smaller {option('region=')}, or {option('by', 'time.season')}."

    def dependence_names(self, of_model: list[str]) -> list[str]:
        return [name + end for name in (*of_model, "chi") for end in WITH_LIMITS]

    def dependence(
        self, model: SpatialModel, distance: Floats, direction: Floats | None
    ) -> dict[str, Floats]:
        p, at_level = self.value("fitted_p"), bool(self.settings.get("eta_at_level"))
        curves = curve_values(self.parameters, self.space, distance, direction, p, at_level)
        found: dict[str, Floats] = {}
        for name, replicates in curves.items():
            found |= with_interval(name, replicates)
        return found

    def process(self, sites: Integers, replicate: int = 0, valid: bool = True) -> GaussianProcess:
        whole, domain = self._process_around(sites, replicate)
        assert isinstance(whole, GaussianProcess)
        part = whole.take(np.searchsorted(domain, sites))
        if not self.settings.get("local"):
            return part
        matrix = local_correlation(part.variogram, self._factors[replicate, sites])
        matrix = matrix + self._repair(sites)
        return replace(part, matrix=made_valid(matrix) if valid else matrix)

    @cached_property
    def _factors(self) -> Floats:
        return np.nan_to_num(self.with_replicates("site_factor"), nan=1.0)

    def _repair(self, sites: Integers) -> Floats:
        """What makes the estimate's correlations valid, among these sites and those around them.

        Every replicate takes the same.
        """
        key = sites.tobytes()
        if key not in self._repairs:
            whole, domain = self._process_around(sites, 0)
            assert isinstance(whole, GaussianProcess)
            points = self.space.points
            gaps = KDTree(points[sites]).query(points[domain])[0]
            nearest = np.argsort(gaps, kind="stable")[: len(sites) + _SITES_AROUND]
            around = np.union1d(domain[nearest], sites)
            variogram = whole.variogram.take(np.searchsorted(domain, around))
            matrix = local_correlation(variogram, self._factors[0, around])
            places = np.searchsorted(around, sites)
            self._repairs[key] = (nearest_correlation(matrix) - matrix)[np.ix_(places, places)]
        return self._repairs[key]

    @cached_property
    def _repairs(self) -> dict[bytes, Floats]:
        return {}

    def _distortion(self, process: Process, sites: Integers) -> float:
        # The fit is itself on chords, so only its north can differ.
        return super()._distortion(process, sites) if self.settings["anisotropy"] else 0.0
