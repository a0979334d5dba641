"""What a risk fit knows of single sites: amounts in mm, and the storms that they come in."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.errors import XtailError, either, mapping, option, warn
from xtail.models.margins import Margins
from xtail.models.storms import CHANCES, Storms
from xtail.results.build import Entry
from xtail.results.covariate import COVARIATE, scale
from xtail.results.fitted.base import WITH_LIMITS, Fitted

MIN_YEARS = 5
FLOORS = {"_lower": "tail_lower_floor", "_upper": "tail_upper_floor"}
FLOOR_YEARS: Floats = 4 ** np.arange(6, dtype=np.float64)
"""The return periods at which a fit of several durations keeps the floors of its limits."""
_ROUNDING = 0.01
"""Of a year, since five calendar years can be a day short of five mean ones."""


def is_too_short(years: Array | float) -> Array:
    return np.asarray(np.less(years, MIN_YEARS - _ROUNDING))


class FittedAmounts(Fitted):
    level_name = "fitted_p"
    level_keywords = ("return_period", "p", "amount")
    ends = WITH_LIMITS
    counted_in = ", counted in storms"

    def __init__(self, result: xr.Dataset, settings: dict[str, Any]) -> None:
        super().__init__(result, settings)
        if isinstance(settings["duration"], list):
            # The settings name all that were fitted, and some may have been selected since.
            self.settings = settings | {"duration": self.variable("duration").values.tolist()}

    @property
    def duration(self) -> float:
        """The hours over which rain was summed, in a fit or a group of one duration."""
        hours = self.settings["duration"]
        if isinstance(hours, list):
            hours = np.unique(self.values("duration") if self.index else hours).tolist()
            if len(hours) > 1:
                example = either(
                    f"fit.sel(duration={hours[0]:g})", f"--select duration={hours[0]:g}"
                )
                raise XtailError(f"The fit has several durations. Select one, as in {example}.")
            (hours,) = hours
        return float(hours)

    @property
    def duration_entries(self) -> dict[str, Entry]:
        """An answer's `duration`, unless that is among the `group_coords` which it inherits."""
        return {} if "duration" in self.group_coords else {"duration": ((), self.duration)}

    def limit_floors(self, sites: Integers) -> dict[str, Floats]:
        """On (return period, site), at `FLOOR_YEARS`."""
        if "floor_period" not in self.result.coords:
            return {}
        self._check_axis("floor_period", FLOOR_YEARS)
        return {end: self.values(name)[:, sites] for end, name in FLOORS.items()}

    def _check_axis(self, dim: str, labels: Floats) -> None:
        found = self.variable(dim).values
        if found.shape != labels.shape or not np.allclose(found, labels, atol=0):
            raise XtailError(f"The fit was cut or reordered along {dim!r}. Pass it as it was made.")

    def with_replicates(self, name: str) -> Floats:
        """The estimate followed by its replicates, on (replicate[, site])."""
        return np.concatenate([self.values(name)[None], self.values(f"replicate_{name}")])

    @cached_property
    def parameters(self) -> list[dict[str, float]]:
        names = self.settings["parameters"]
        columns = np.array([self.with_replicates(name) for name in names], float)
        return [dict(zip(names, row, strict=True)) for row in columns.T.tolist()]

    def storms(self, replicate: int = 0) -> Storms:
        return self._storms[replicate]

    @property
    def _has_one_index(self) -> bool:
        return bool(self.result.attrs.get("xtail_format", 1) < 3)

    @cached_property
    def _storms(self) -> list[Storms]:
        steps = self.value("steps_per_year")
        if self._has_one_index:
            indices = self.with_replicates("extremal_index")
            return [Storms.flat(steps, index) for index in indices]
        self._check_axis("step_chance", CHANCES)
        sites, networks = map(self.with_replicates, ("storm_index", "network_storm_index"))
        spread = self.values("network_spread")
        return [Storms(steps, *curves, spread) for curves in zip(sites, networks, strict=True)]

    @cached_property
    def storms_per_year(self) -> Floats:
        return self.value("steps_per_year") * self.with_replicates("extremal_index")

    @property
    def months(self) -> Integers:
        """The calendar months that a group has steps in; all, where the fit does not say."""
        if "time_share" not in self.result.variables:
            return np.arange(1, 13)
        return 1 + np.flatnonzero(self.values("time_share"))

    def lacks_years(self) -> Booleans:
        return is_too_short(self.by_group("n_years"))

    def are_short(self, sites: Integers) -> Booleans:
        if is_too_short(self.value("n_years")):
            return np.zeros(len(sites), bool)
        return np.isin(sites, self.with_amounts) & ~np.isin(sites, self.with_years)

    def check_years(self) -> None:
        years = self.value("n_years")
        if is_too_short(years):
            raise XtailError(
                f"Return periods need {MIN_YEARS} years of data, and this fit has {years:.3g}. Use "
                f"a longer record, or ask for the chance in one time step, with {option('p=')} or "
                f"{option('amount=')}."
            )

    def margins(self, sites: Integers, replicate: int = 0) -> Margins:
        margins = self._margins[replicate].take(sites)
        if COVARIATE not in self.settings:
            return margins
        on_scale, on_quantiles = (factors[replicate, sites] for factors in self._growth)
        return replace(
            margins, scale=on_scale * margins.scale, quantiles=on_quantiles * margins.quantiles
        )

    def growth(self, sites: Integers) -> Floats:
        """(replicate, site): the factor on the amounts of the record's last year."""
        return self._growth[0][self.replicates][:, sites]

    @cached_property
    def _growth(self) -> tuple[Floats, Floats]:
        """(replicate, site): from the stored amounts to those at this value of the covariate.

        The stored scales are each replicate's own for the last year. The quantiles are the
        estimate's, and a replicate's slope turns them about the site's mean of the covariate.
        """
        slopes = self.with_replicates("site_amount_slope") * scale(self.settings)
        recent = self.value("covariate_recent")
        logs = slopes * (self.value(COVARIATE) - recent)
        turned = (slopes - slopes[0]) * (recent - self.values("site_covariate_mean"))
        return np.exp(logs), np.exp(logs + turned)

    @cached_property
    def _margins(self) -> list[Margins]:
        """By replicate, on the whole grid; NaN where a site has no tail."""
        wet, table = (self.values(name) for name in ("wet_share", "quantile_amount"))
        if (table[1:] < table[:-1] * (1 - 1e-5)).any():
            raise XtailError("The fit was reordered along 'quantile'. Pass it as it was made.")
        names = ("tail_rate", "tail_scale", "tail_shape")
        tails = zip(*(self.with_replicates(name) for name in names), strict=True)
        return [Margins(wet, table, *tail) for tail in tails]

    @property
    def with_amounts(self) -> Integers:
        return self.with_data[np.isfinite(self._margins[0].scale[self.with_data])]

    @cached_property
    def with_years(self) -> Integers:
        """The sites whose record is long enough for return levels."""
        sites = self.with_amounts
        return sites[~is_too_short(self.values("site_years")[sites])]

    def _check_amounts(self, site: Mapping[str, Any], found: int) -> None:
        known = np.concatenate([[], *(group.with_amounts for group in self.groups())])
        if len(known) and found not in known:
            gaps = self.space.distance(known.astype(np.int64), found)
            (nearest,) = self.sites.names(known[[gaps.argmin()]].astype(np.int64))
            raise XtailError(
                f"The site {mapping(site)} has too little data for amounts in mm, or none. Use the "
                f"nearest that has, {gaps.min():.3g} {self.space.unit_name} away: {nearest}."
            )

    def check_levels(self, sites: Integers, p: Floats, by_amount: Any) -> None:
        margins = self.margins(sites)
        below = by_amount & (p > margins.rate)
        if self._has_one_index and below.any():
            threshold = margins.threshold[below.any(axis=0)].max()
            warn(
                f"An amount lies below the tail's threshold, which is up to {threshold:.3g} mm at "
                "these sites. This fit has not counted the storms at such levels, so return "
                "periods come out too short. Fit the record again."
            )
        if np.nanmax(p, initial=0) > (highest := self.value("highest_p")) * (1 + 1e-9):
            warn(
                f"A chance of {np.nanmax(p):.3g} in a time step is commoner than any that was "
                f"fitted ({highest:.3g}), and joint chances can be far off there. Ask for a rarer "
                "level."
            )
