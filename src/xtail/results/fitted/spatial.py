"""A spatial fit: ranks alone, with one estimate and perhaps a shared season."""

from dataclasses import replace
from functools import partial

import numpy as np

from xtail.base.arrays import Floats, Integers
from xtail.base.intervals import SamplingError, band
from xtail.errors import XtailError, call, either, option
from xtail.models.base import SpatialModel
from xtail.models.curve import Ceiling, PairCurve
from xtail.models.months import MONTHS
from xtail.models.parameters import Parameters
from xtail.models.processes.protocol import Process
from xtail.models.processes.season import SeasonalProcess, steadied_rates
from xtail.models.registry import MODELS
from xtail.models.storms import Storms
from xtail.options import LENGTHS
from xtail.record.roles import SITE_INDEX
from xtail.results.fitted.base import WITH_LIMITS, Fitted
from xtail.results.schema import COVARIANCE_DIMS, N_CLASSES

_FAULTS = {
    "limit": "whose bias would carry into every joint probability",
    "finite": "which leaves the number of joint extremes free",
}


class SpatialFit(Fitted):
    """It counts time steps, as if each were a storm."""

    level_name = "level"
    level_keywords = ("return_period", "p")
    ends = ("",)

    def storms(self, replicate: int = 0) -> Storms:
        return Storms.flat(self.value("steps_per_year"), 1.0)

    @property
    def storms_per_year(self) -> Floats:
        return np.array([self.value("steps_per_year")])

    def cure_for_misfit(self, at_named_sites: bool) -> str:
        return f"Use {call('fit_risk')} for risk."

    def curve(self, model: SpatialModel) -> PairCurve:
        curve = super().curve(model)
        if not self.settings.get("season"):
            return curve
        distances, factors = self.values("binned_distance"), self.values("season_factor")
        # Joining fits of other distances adds classes, which are NaN.
        if factors.ndim != 1 or len(factors) < N_CLASSES:
            raise XtailError(
                "The fit was cut along distance, and has lost its season_factor there. Pass the "
                "whole fit, and ask for distances with fit.tail.curve(distances)."
            )
        known = np.isfinite(factors)
        return replace(curve, ceiling=Ceiling(distances[known], factors[known]))

    def dependence_names(self, of_model: list[str]) -> list[str]:
        ends = WITH_LIMITS if "covariance" in self.result else ("",)
        return [name + end for name in of_model for end in ends]

    def dependence(
        self, model: SpatialModel, distance: Floats, direction: Floats | None
    ) -> dict[str, Floats]:
        curve = self.curve(model)
        found = curve.summary(distance, direction)
        if "covariance" not in self.result:
            return found
        parameters = Parameters.of(
            model, curve.anisotropy is not None, self.settings["nugget"], None
        )
        names = list(parameters.bounds)
        matrix = self.result["covariance"].sel(dict.fromkeys(COVARIANCE_DIMS, names))
        covariance = matrix.variable.isel(self.where, missing_dims="ignore").values
        sampling = SamplingError(covariance, self.value("freedom"))
        point, box = (
            parameters.point(self.estimate),
            parameters.box(LENGTHS["at_least"], LENGTHS["at_most"]),
        )

        def moved(name: str, at: Floats) -> Floats:
            bare = parameters.curve(at)
            there = replace(curve, values=bare.values, anisotropy=bare.anisotropy)
            return there.summary(distance, direction)[name]

        for name in list(found):
            with np.errstate(invalid="ignore"):
                edges = band(
                    name, partial(moved, name), point, box, sampling, model._family().bounds
                )
            found |= {name + end: edges[end] for end in ("_lower", "_upper")}
        return found

    def check_process(self, needed_by: str, for_chances: bool) -> None:
        if not self.is_built_in:
            raise XtailError(
                f"{needed_by} needs a whole process, and your own model {self.settings['model']} "
                f"describes pairs only. Refit with one of {', '.join(map(repr, MODELS))}."
            )
        form = self.settings["form"]
        if form == "limit" or (form == "finite" and for_chances):
            raise XtailError(
                f"{needed_by} cannot use a fit with {option('form', form)}, {_FAULTS[form]}. Refit "
                f"with {self._refit()}, or with {call('ds.tail.fit_risk()')}."
            )

    def _refit(self) -> str:
        """The default call, with the options that say what was fitted and not how."""
        settings = self.settings
        defaults = {
            "model": "inverted_brown_resnick",
            "metric": self.grid.default_metric(),
        }
        options = [
            option(name, settings[name])
            for name in (*defaults, "anisotropy", "fixed", "by")
            if settings.get(name) and settings[name] != defaults.get(name)
        ]
        return either(
            f"ds.tail.fit_spatial({', '.join(options)})", " ".join(["xtail fit", *options])
        )

    def process(self, sites: Integers, replicate: int = 0, valid: bool = True) -> Process:
        # North, for anisotropy, is taken at the centre of all these, whichever are asked for.
        domain, model = np.union1d(self.with_data, sites), MODELS[self.settings["model"]]
        whole = model.process(self.space.take(domain), model.checked(self.estimate, "The fit's "))
        process = whole.take(np.searchsorted(domain, sites))
        if not self.settings.get("season"):
            return process
        time_share = self._by_month("time_share")
        time_share = time_share / time_share.sum()
        counts = self._by_month("month_share") * self.values("site_exceedances")
        rates = steadied_rates(np.nan_to_num(counts.T), time_share, self.space.points, sites)
        if np.allclose(rates, 1):
            return process
        level, sharpening = self.value("season_level"), self.value("season_sharpening")
        return SeasonalProcess(process, time_share, rates, level, sharpening)

    def _by_month(self, name: str) -> Floats:
        """On (month[, site])."""
        variable = self._in_group(name)
        if variable.sizes.get("calendar_month") != MONTHS:
            raise XtailError(
                "The fit has lost some of its months. Do not select along calendar_month; for one "
                f"season's answer, refit with {option('by', 'time.season')}."
            )
        if name == "time_share":
            return np.asarray(variable.values, float)
        sizes = {"calendar_month": MONTHS, **self.result[SITE_INDEX].sizes}
        return np.asarray(variable.set_dims(sizes).values, float).reshape(MONTHS, -1)
