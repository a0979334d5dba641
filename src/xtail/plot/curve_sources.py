"""A fit or a table of pairs, read as dependence against distance."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail._upstream import computed_here
from xtail.base.arrays import Floats
from xtail.errors import XtailError, either, option
from xtail.plot.panels import choose, select_one
from xtail.results.fitted import FITS, SpatialFit, read_fit
from xtail.results.fitted.moved import spatial_fit_at
from xtail.results.gis import along_pair
from xtail.results.settings import is_built_in, read_settings
from xtail.summaries import wording
from xtail.summaries.facts import NOTABLE_SEASON

_COUNTS = ("zeta", "n", "wet", "k", "m", "flag")
_CLASSES = 40
_ENDS = ("", "_lower", "_upper")

# A domain is wide if dependence makes half of its fall, and nearly all, within these shares of it.
_HALF_WITHIN = 1 / 15
_NEARLY_ALL_WITHIN = 1 / 4
_NEARLY_ALL = 0.85
_DECADES_BEFORE_THE_BEND = 1.3


@dataclass(frozen=True)
class Points:
    distance: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class CurveData:
    """A fit, or the estimates for pairs."""

    result: xr.Dataset
    settings: dict[str, Any]
    log_from: float | None = None
    """Where the axis of distance starts, if it is logarithmic."""

    @classmethod
    def of(cls, result: xr.Dataset, needed_by: str) -> Self:
        settings = read_settings(result, (*FITS, "pairwise"), needed_by)
        if result.attrs["xtail_kind"] != "pairwise":
            return cls(read_fit(result, needed_by, FITS).result, settings)
        pairs = along_pair(result)
        if not pairs.sizes["pair"]:
            raise XtailError("This result holds no pair to plot. Select more pairs.")
        return cls(pairs, settings)

    @property
    def is_fit(self) -> bool:
        return "model" in self.settings

    @property
    def names(self) -> list[str]:
        """What it can draw. The parameter that was estimated for each pair comes first."""
        if self.is_fit:
            curves = [
                str(key).removeprefix("curve_")
                for key in self.result.data_vars
                if str(key).startswith("curve_")
                and not str(key).endswith(("_lower", "_upper", "_se"))
            ]
            return sorted(curves, key=lambda name: f"binned_{name}" not in self.result)
        estimates = [
            str(key)
            for key, values in self.result.data_vars.items()
            if "pair" in values.dims and "rectangle" not in values.dims
        ]
        return sorted(estimates, key=lambda name: (name in _COUNTS, name == "eta"))

    @property
    def description(self) -> str:
        kind = "pairs"
        if self.is_fit:
            form = "fit_risk" if "fitted_p" in self.result else self.settings["form"]
            kind = f"{wording.no_math(wording.model_name(self.settings))} ({form})"
        return wording.joined(kind, wording.no_math(wording.selected(self.result)))

    def levels(self, name: str) -> list[float]:
        """The chances p at which its groups give `name`; 0 stands for a limit."""
        variable = ""
        if name == "chi":
            variable = "fitted_p"
        elif name == "eta" and self.settings.get("eta_at_level"):
            variable = "fitted_p" if "fitted_p" in self.result else "level"
        levels = np.ravel(self.result.get(variable, 0.0))
        return [float(level) for level in levels[np.isfinite(levels)]]

    def groups(self, name: str) -> list[Hashable]:
        values = self.result[f"curve_{name}" if self.is_fit else name]
        return [dim for dim in values.dims if dim not in ("distance", "pair")]

    def group(self, selection: Mapping[Hashable, int]) -> "CurveData":
        """One season, member or threshold."""
        one = self.result.isel(selection)
        if self.is_fit and "binned_pairs" in one:
            # Joined fits have each other's distance classes too, with nothing in them.
            own = one["binned_pairs"].notnull().values
            if own.any():
                one = one.isel(distance=own)
        return CurveData(one, self.settings)

    def pairs(self, name: str) -> Points:
        """Each pair's estimate, of a result that is no fit."""
        both = {"h": self.result["distance"].variable, "value": self.result[name].variable}
        loaded = computed_here(xr.Dataset(both))
        values = loaded["value"].values.astype(float)
        known = np.isfinite(values)
        return Points(loaded["h"].values[known], values[known])

    def class_edges(self, pairs: Points) -> Floats:
        """Classes that are equally wide on the page."""
        longest = pairs.distance.max(initial=0) or 1
        if self.log_from is None:
            return np.linspace(0, longest, _CLASSES + 1)
        shortest = pairs.distance[pairs.distance > 0].min(initial=longest)
        return np.geomspace(0.99 * shortest, 1.01 * longest, _CLASSES + 1)

    def curve(self, name: str) -> dict[str, Points]:
        """A fit's curve, under "", and any limits, under "_lower" and "_upper"."""
        distance = self.result["distance"].values
        found = {
            end: Points(distance, self.result[f"curve_{name}{end}"].values)
            for end in _ENDS
            if f"curve_{name}{end}" in self.result
        }
        if self.log_from is None:
            return found
        fitted = read_fit(self.result, "plot.curve", FITS)
        if not isinstance(fitted, SpatialFit) or not fitted.is_built_in:
            return found
        # The fit's own classes are too coarse for a logarithmic axis.
        fine = np.geomspace(self.log_from, distance.max(), 120)
        for group in fitted.groups():
            values = group.dependence(fitted.model(None), fine, None)
            found |= {
                end: Points(fine, values[name + end]) for end in _ENDS if name + end in values
            }
        return found

    def at_mean_covariate(self) -> "CurveData | None":
        """A fit that follows a covariate, where the whole record's dots should lie on its curve."""
        if "covariate_mean" not in self.result or self.result["range_slope"].isnull():
            return None
        if not is_built_in(self.settings, self.settings["model"]):
            return None
        mean = float(self.result["covariate_mean"])
        return replace(self, result=spatial_fit_at(self.result, mean))

    def is_counted(self, name: str) -> bool:
        return self.is_fit and f"observed_{name}" in self.result

    def dots(self, name: str) -> Points | None:
        """What the record shows in each class: its counts if the fit has them, or else means."""
        if not self.is_fit:
            pairs = self.pairs(name)
            return _class_means(pairs, self.class_edges(pairs))
        if self.is_counted(name):
            values = self.result[f"observed_{name}"]
        else:
            values = self.estimated("binned_", name)
        if values is None:
            return None
        return Points(self.result["binned_distance"].values, values.values)

    def estimated(self, prefix: str, name: str) -> Any:
        """A variable of the pairs' own parameter, also of θ as η = 1/(2θ); None if it lacks."""
        if prefix + name in self.result:
            return self.result[prefix + name]
        if prefix + "theta" in self.result and self._is_eta_of_theta(name):
            return 0.5 / self.result[prefix + "theta"]
        return None

    def histogram(self, name: str) -> xr.DataArray | None:
        """A fit's pairs by distance and by their estimate of `name`."""
        if "histogram" not in self.result or self.log_from is not None:
            return None
        histogram = self.result["histogram"].transpose("distance", "estimate")
        if name == self.names[0]:
            return histogram
        if self._is_eta_of_theta(name):
            return histogram.assign_coords(estimate=0.5 / histogram["estimate"])
        return None

    def season_alone(self, name: str) -> Points | None:
        """What sites would show that shared their season and no storm, where that is notable."""
        if "season_factor" not in self.result or name not in ("theta", "eta", "chi"):
            return None
        factor, level = self.result["season_factor"].values, float(self.result["level"])
        known = factor > 0
        if not (np.abs(np.log(factor[known])) > np.log(NOTABLE_SEASON)).any():
            return None
        theta = 1 + np.log(factor[known]) / (2 * np.log(level))
        values = {"theta": theta, "eta": 0.5 / theta, "chi": factor[known] * level}
        return Points(self.result["binned_distance"].values[known], values[name])

    def _is_eta_of_theta(self, name: str) -> bool:
        if name != "eta" or "curve_theta" not in self.result:
            return False
        eta, theta = self.result["curve_eta"], self.result["curve_theta"]
        return bool(np.allclose(eta, 0.5 / theta, equal_nan=True))


def _class_means(pairs: Points, edges: Floats) -> Points:
    count, distances, totals = (
        np.histogram(pairs.distance, edges, weights=weights)[0]
        for weights in (None, pairs.distance, pairs.values)
    )
    filled = count > 0
    return Points(distances[filled] / count[filled], totals[filled] / count[filled])


def common_name(sources: Sequence[CurveData], name: str | None) -> str:
    """The variable to draw, which all the sources must have in one meaning."""
    if len(sources) == 1:
        what = "fitted curve" if sources[0].is_fit else "estimate on pairs"
        return choose(name, sources[0].names, what)
    units = list(dict.fromkeys(source.settings["distance_unit"] for source in sources))
    if len(units) > 1:
        raise XtailError(
            f"These results have distances in {' and in '.join(map(repr, units))}, so they cannot "
            f"share an axis. Refit them with one {option('metric')}, on coordinates that have "
            "their units."
        )
    common = [key for key in sources[0].names if all(key in source.names for source in sources)]
    levels = {f"{level:.6g}" for source in sources for level in source.levels("chi")}
    if "chi" in common and len(levels) > 1:
        if name == "chi":
            raise XtailError(
                "These results give chi at different levels, so its curves cannot be compared. "
                f"Plot {either(repr('eta'), '--name eta')}."
            )
        common.remove("chi")
    return choose(name, common, "curve in common with the others")


def common_groups(sources: Sequence[CurveData], name: str) -> xr.Dataset:
    """The labels of the panels. A result without a dimension is drawn in all of its panels."""
    found: dict[Hashable, xr.Variable] = {}
    for source in sources:
        for dim in source.groups(name):
            own = source.result[dim].variable
            first = found.setdefault(dim, own)
            if set(first.values.tolist()) != set(own.values.tolist()):
                raise XtailError(
                    f"These results have different labels along {dim!r}. Select the same ones in "
                    f"each, as in {select_one(dim)}."
                )
    return xr.Dataset(coords=found)


def log_axis_start(groups: Sequence[CurveData], name: str) -> float | None:
    """Where a logarithmic axis of distance should start; None if an even one shows every bend."""
    profiles = [_profile(group, name) for group in groups]
    profiles = [one for one in profiles if len(one.values) > 2]
    if not profiles:
        return None
    span = max(one.distance[-1] for one in profiles)
    bend = min(_fallen_by(one, 0.5) for one in profiles)
    level_from = min(_fallen_by(one, _NEARLY_ALL) for one in profiles)
    if not (0 < bend < _HALF_WITHIN * span and level_from < _NEARLY_ALL_WITHIN * span):
        return None
    start = bend / 10**_DECADES_BEFORE_THE_BEND
    for group in groups:
        dots = group.dots(name)
        if dots is not None:
            start = min(start, 0.8 * dots.distance[dots.distance > 0].min(initial=np.inf))
    return float(start)


def _profile(group: CurveData, name: str) -> Points:
    """Dependence against distance: the storms' own where the model is known, without seasons."""
    fitted = read_fit(group.result, "plot.curve", FITS) if group.is_fit else None
    if fitted is None:
        # Classes that are even in distance could hide the whole bend in the first one.
        points = replace(group, log_from=0.0).dots(name)
        assert points is not None
        distance, values = points.distance, points.values
    elif fitted.is_built_in:
        distance = float(group.result["distance"].max()) * np.geomspace(1e-4, 1, 100)
        values = np.full(distance.shape, np.nan)
        for one in fitted.groups():
            values = one.storms_theta(distance)
    else:
        distance, values = group.result["distance"].values, group.result[f"curve_{name}"].values
    known = np.isfinite(values)
    return Points(distance[known], values[known])


def _fallen_by(profile: Points, share: float) -> float:
    """The last distance at which dependence has not yet made this share of its whole fall."""
    far = np.median(profile.values[profile.distance >= profile.distance[-1] / 2])
    fall = far - profile.values[0]
    made = (profile.values - profile.values[0]) * np.sign(fall)
    return float(profile.distance[made <= share * abs(fall)][-1])
