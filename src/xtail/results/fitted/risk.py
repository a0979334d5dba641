"""A risk fit: amounts in mm at each site, joined by a process, with replicates of both."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xtail.base.arrays import Floats, Integers
from xtail.errors import option
from xtail.models.base import SpatialModel
from xtail.models.months import Seasons
from xtail.models.processes.gaussian import (
    GaussianProcess,
    local_correlation,
    made_valid,
    nearest_correlation,
)
from xtail.models.processes.mixed import MixedProcess
from xtail.models.processes.protocol import Process
from xtail.models.registry import MODELS
from xtail.models.two_fields import LevelRange, TwoFields
from xtail.results.curves import RiskCurve
from xtail.results.fitted.amounts import FittedAmounts
from xtail.results.fitted.base import WITH_LIMITS

_SITES_AROUND = 255


class RiskFit(FittedAmounts):
    """Up to format 2, a fit has one field and no months, and its factors scale the variogram."""

    def cure_for_misfit(self, at_named_sites: bool) -> str:
        if at_named_sites and not self.settings["local"]:
            return (
                f"These sites differ from the rest: refit with {option('local', True)}, or on a "
                f"smaller {option('region=')}."
            )
        return f"Refit on a smaller {option('region=')}, or {option('by', 'time.season')}."

    @cached_property
    def models(self) -> list[TwoFields]:
        """By replicate."""
        shown = self.value("fitted_p")
        levels = LevelRange(1, shown, shown)
        if "shower_share" in self.settings["parameters"]:
            levels = LevelRange(self.value("share_from_p"), shown, self.value("share_to_p"))
        return [TwoFields(values, levels) for values in self.parameters]

    @cached_property
    def seasons(self) -> Seasons:
        """On the whole grid. A site without data takes those of the nearest that has."""
        if not self.settings.get("months"):
            return Seasons.none(self.grid.size)
        return Seasons.of(self._filled(self.values("site_season"), 0), self.values("time_share"))

    def _filled(self, fields: Floats, plain: float) -> Floats:
        known = np.isfinite(fields[0]) & self.sites.has_position
        lacking = ~known & self.sites.has_position
        if known.any() and lacking.any():
            points, fields = self.space.points, fields.copy()
            fields[:, lacking] = fields[:, known][
                :, KDTree(points[known]).query(points[lacking])[1]
            ]
        return np.nan_to_num(fields, nan=plain)

    @cached_property
    def factors(self) -> Floats:
        """(replicate, site), on the whole grid."""
        if "site_factor" not in self.result:
            return np.ones((len(self.parameters), self.grid.size))
        return np.asarray(np.nan_to_num(self.with_replicates("site_factor"), nan=1.0), float)

    def dependence_names(self, of_model: list[str]) -> list[str]:
        return [name + end for name in (*of_model, "chi") for end in WITH_LIMITS]

    @cached_property
    def pair_curve(self) -> RiskCurve:
        p, sites = self.value("fitted_p"), self.with_data
        space, seasons = self.space.take(sites), self.seasons.take(sites)
        eta_at_level = bool(self.settings.get("eta_at_level"))
        return RiskCurve(
            self.models, space, seasons, self.factors[0, sites], p, self.along_bearing, eta_at_level
        )

    def both_exceed(self, model: SpatialModel, distance: Floats, p: float) -> Floats:
        curve = replace(self.pair_curve, replicates=self.models[:1], p=p, along_bearing=False)
        return np.asarray(p * curve.values(distance)["chi"][0])

    @property
    def along_bearing(self) -> bool:
        """Whether a direction was asked for, so that a curve without one is read along it."""
        return self.settings["anisotropy"] is True

    def dependence(
        self, model: SpatialModel, distance: Floats, direction: Floats | None
    ) -> dict[str, Floats]:
        return self.pair_curve.with_limits(distance, direction)

    def storms_theta(self, distance: Floats) -> Floats:
        return 1 / (1 + self.models[0].correlation(distance, self.value("fitted_p")))

    def process(self, sites: Integers, replicate: int = 0, valid: bool = True) -> MixedProcess:
        model, factors = self.models[replicate], self.factors[replicate, sites]
        fields = self._fields(sites, replicate)
        if self.settings.get("local") and not model.has_showers:
            matrix = local_correlation(fields[0].variogram, factors) + self._repair(sites)
            fields = (replace(fields[0], matrix=made_valid(matrix) if valid else matrix),)
        key = sites.tobytes()
        if key not in self._seasons_of:  # Replicates share them, and what they have worked out.
            self._seasons_of.clear()
            self._seasons_of[key] = self.seasons.take(sites)
        return MixedProcess(fields, model.shares(factors), self._seasons_of[key])

    def _fields(self, sites: Integers, replicate: int) -> tuple[GaussianProcess, ...]:
        model = self.models[replicate]
        MODELS["gaussian"].checked(model.of_wide_field, "The fit's ")
        return model.fields(self.space.take(sites), self._centre)

    @cached_property
    def _centre(self) -> Floats:
        """Where north is taken, whichever sites are asked for."""
        return np.asarray(np.nanmean(self.space.points[self.with_data], axis=0))

    @cached_property
    def _seasons_of(self) -> dict[bytes, Seasons]:
        return {}

    def _repair(self, sites: Integers) -> Floats:
        """What makes the estimate's correlations valid, among these sites and those around them.

        Every replicate takes the same.
        """
        key = sites.tobytes()
        if key not in self._repairs:
            domain, points = np.union1d(self.with_data, sites), self.space.points
            gaps = KDTree(points[sites]).query(points[domain])[0]
            nearest = np.argsort(gaps, kind="stable")[: len(sites) + _SITES_AROUND]
            around = np.union1d(domain[nearest], sites)
            (field,) = self._fields(around, 0)
            matrix = local_correlation(field.variogram, self.factors[0, around])
            places = np.searchsorted(around, sites)
            self._repairs[key] = (nearest_correlation(matrix) - matrix)[np.ix_(places, places)]
        return self._repairs[key]

    @cached_property
    def _repairs(self) -> dict[bytes, Floats]:
        return {}

    def _distortion(self, process: Process, sites: Integers) -> float:
        # The fit is itself on chords, so only its north can differ.
        return super()._distortion(process, sites) if self.estimate.get("ratio", 1) > 1 else 0.0
