"""What a map shows: one field of a result, with its flags and its title."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail._upstream import computed_here
from xtail.base.arrays import Array, Booleans
from xtail.errors import XtailError, call, option, warn
from xtail.plot.arithmetic import Comparison, comparison_in, comparison_of_settings
from xtail.plot.panels import choose
from xtail.record.grid import Grid
from xtail.record.roles import SITE_INDEX
from xtail.results.covariate import BASELINE
from xtail.results.gis import along_pair, fields_on
from xtail.results.schema import declaration
from xtail.summaries import wording
from xtail.summaries.covariate import per_unit
from xtail.summaries.depths import depth_basis
from xtail.summaries.facts import MOSTLY_NOISE, USUAL_AT_ONE_LEVEL, flag_masks
from xtail.summaries.reading import ranked
from xtail.summaries.wording import Selection, duration

MOST_LINES = 3000

_FIRST_CHOICES = (
    *("eta", "probability", "chi", "theta"),
    *("site_eta_difference", "amount", "site_amount_slope", "site_factor", "tail_threshold", "pr"),
)
_AT_A_DISTANCE = ("eta", "theta", "chi")
_OF_THE_MAP = (*_AT_A_DISTANCE, "reach", "site_beta")
# Of a scale this wide, 95% of pure noise takes up a quarter.
_SPAN_IN_DEVIATIONS = 16
# `where` copies these to every site, which makes them look like fields.
_SETTINGS = ("at_distance", "reach_eta", "radius", "noise_share")
_MARKS = ("flag", "site_flag", "n", "extrapolated", "reach_extrapolated", "significant")
# These flags only say why a site is blank.
_BLANK = ("excluded", "empty")


@dataclass(frozen=True, eq=False)
class Subject:
    result: xr.Dataset
    name: str
    grid: Grid
    dims: tuple[Hashable, ...]
    """The grid's dimensions, or "pair"."""
    n_pairs: int
    """How many pairs the result had before the longest were left out."""
    comparison: Comparison | None = None
    """Whether the field is one result's less or over another's. It is known once computed."""

    @classmethod
    def of(cls, result: xr.Dataset | xr.DataArray, name: str | None) -> Self:
        if isinstance(result, xr.DataArray):
            if "site_a" in result.coords:
                raise XtailError(
                    "One variable of pairs no longer knows where its sites are. Map the whole "
                    f"result: xtail.plot.map(pairs, {result.name!r})."
                )
            name = name or str(result.name or "value")
            result = result.to_dataset(name=name)
        if not isinstance(result, xr.Dataset):
            raise XtailError(
                f"{call('plot.map')} needs an xtail result, not a {type(result).__name__}."
            )
        grid = Grid.of(result)
        result = along_pair(result) if "site_a" in result.coords else result
        dims = ("pair",) if "site_a" in result.coords else grid.dims
        fields = fields_on(result, dims)
        if not fields and result.attrs.get("xtail_kind") == "difference":
            raise XtailError(
                "Two different grids have no site in common, so their difference has no map. Use "
                f"{call('plot.curve')}, or bring the finer record onto the coarser one's grid "
                "first."
            )
        ordered = dict.fromkeys([*(key for key in _FIRST_CHOICES if key in fields), *fields])
        name = choose(name, ordered, "field to map")
        n_pairs = result.sizes.get("pair", 0)
        if dims == ("pair",):
            if not n_pairs:
                raise XtailError("This result holds no pair to map. Select more pairs.")
            if n_pairs > MOST_LINES:
                nearest = np.argpartition(result["distance"].values, MOST_LINES)[:MOST_LINES]
                result = result.isel(pair=np.sort(nearest))
        unused = [key for key in fields if key not in (name, *_SETTINGS, *_MARKS)]
        if name.startswith("site_amount_slope") and "covariate" in result.coords:
            unused.append("covariate")  # A slope holds at every value of it.
        return cls(result.drop_vars(unused), name, grid, dims, n_pairs)

    def computed(self, center: float | None = None) -> Self:
        """With its values in memory. Until then, a lazy field has not been read."""
        result = computed_here(self.result)
        subject = replace(self, result=result, comparison=comparison_in(result, self.name, center))
        subject._check_distances()
        return subject

    @property
    def field(self) -> xr.DataArray:
        return self.result[self.name]

    @property
    def other_dims(self) -> list[Hashable]:
        return [dim for dim in self.field.dims if dim not in self.dims]

    @property
    def neutral(self) -> float | None:
        """The value that means no change, if the field has one."""
        if self.comparison is not None:
            return self.comparison.neutral
        if self._is_ratio_by_covariate:
            return 1.0
        return 0.0 if wording.meaning(self.name).scale == "signed" else None

    @property
    def is_mostly_noise(self) -> bool:
        """Whether sampling noise makes most of the differences between sites, in every panel."""
        return bool(np.all(self._noise_share() > MOSTLY_NOISE))

    def least_span(self) -> float:
        """How wide the colour scale must be, so that noise takes up only a little of it."""
        if not self.is_mostly_noise:
            return 0.0
        values = self.field.where(np.isfinite(self.field))
        # Quantiles, since a reach has a long tail. They lie one standard deviation from the mean.
        low, high = (ranked(values, self.dims, share) for share in (0.16, 0.84))
        return _SPAN_IN_DEVIATIONS * float((high - low).max()) / 2

    def _noise_share(self, selection: Selection | None = None) -> Array:
        if self.comparison or self.name not in _OF_THE_MAP or "noise_share" not in self.result:
            return np.zeros(1)
        shares = self.result["noise_share"].isel(selection or {}, missing_dims="ignore").values
        known = shares[np.isfinite(shares)]
        return known if known.size else np.zeros(1)

    def values(self, selection: Selection) -> Array:
        return self._flat(self.field, selection).astype(np.float64)

    def scaled_values(self) -> Array:
        """What the colour scale must span: not the reference site's dependence on itself."""
        values = self.field.transpose(..., *self.dims).values.astype(np.float64)
        if (place := self.reference()) is not None:
            values = np.delete(values.reshape(-1, self.grid.size), place, axis=1)
        return values.ravel()

    def flags(self, selection: Selection) -> dict[str, Array]:
        """Where each reason for caution holds."""
        if self.comparison:
            return {}
        reasons = self._flag_bits(selection)
        beyond = "reach_extrapolated" if self.name == "reach" else "extrapolated"
        if (where := self._holds(beyond, selection)) is not None:
            reasons["extrapolated"] = where
        return reasons

    def significant(self, selection: Selection) -> Booleans | None:
        """Where there is more than chance at work, if the result says so."""
        return self._holds("significant", selection)

    def _holds(self, name: str, selection: Selection) -> Booleans | None:
        """Where a true-or-false variable is true, among the sites that have a value."""
        if name not in self.result or not set(self.result[name].dims) <= set(self.field.dims):
            return None
        return self._flat((self.result[name] > 0) & self.field.notnull(), selection)

    def _flag_bits(self, selection: Selection) -> dict[str, Array]:
        flag = self.result.get("site_flag", self.result.get("flag"))
        if flag is None or "flag_meanings" not in flag.attrs:
            return {}
        if not set(self.dims) <= set(flag.dims) <= set(self.field.dims):
            return {}
        bits = np.nan_to_num(self._flat(flag, selection)).astype(np.int64)
        if "n" in self.result and self.result["n"].dims == flag.dims:
            # Against a reference site, the sea is merely "too short".
            bits[self._flat(self.result["n"], selection) == 0] = 0
        masks = flag_masks(flag).items()
        unmarked = _BLANK + USUAL_AT_ONE_LEVEL if self._is_at_one_level() else _BLANK
        return {reason: bits & mask > 0 for reason, mask in masks if reason not in unmarked}

    def _is_at_one_level(self) -> bool:
        """Whether the flags are those of pairs that were all read at one level."""
        if self._is_compound:
            return True
        steps = self.result.get("k_steps")
        return "site_flag" not in self.result and steps is not None and bool(steps.notnull().any())

    def reference(self) -> int | None:
        """The flat position of the site that the field is relative to."""
        if "reference_site" not in self.result or self.comparison:
            return None
        numbers = np.unique(self.result["reference_site"].values)
        places = np.flatnonzero(self.grid.flat(SITE_INDEX) == numbers[0])
        return int(places[0]) if len(numbers) == len(places) == 1 else None

    @property
    def reference_place(self) -> dict[str, Any]:
        """The "place" and "position" of a reference that lies between the gauges."""
        attrs = self.result["reference_site"].attrs if "reference_site" in self.result else {}
        return attrs if "place" in attrs and not self.comparison else {}

    def title(self) -> str:
        text = wording.with_unit(wording.heading(self.name), self.field)
        stem = self.name.partition("_")[0]
        if self.name in ("amount", "pr") and (hours := self._setting("duration")) is not None:
            text = wording.with_unit(f"Rain in {duration(float(hours))}", self.field)
        if self.name in ("amount", "pr"):
            settings = json.loads(self.result.attrs.get("xtail_settings", "{}"))
            text = wording.joined(text, depth_basis(settings))
        if self.comparison:
            text = self.comparison.title(self.name, self.field)
        elif self._is_at_a_distance and (at := self._setting("at_distance")) is not None:
            text += f" at {wording.plot_quantity(at)}"
        elif stem == "reach" and (level := self._setting("reach_eta")) is not None:
            text += f": where η falls to {wording.plot_quantity(level)}"
        elif stem == "amount" and (years := self._setting("return_period")) is not None:
            # Along a dimension, the panel's label gives it.
            labelled = "return_period" in self.field.dims
            text += "" if labelled else f", {wording.plot_number(float(years))}-year event"
        if self._is_ratio_by_covariate and not self.comparison:
            compared = self.field.attrs["long_name"].partition(" over ")[0].capitalize()
            text = f"{compared} (1 = that at {wording.no_math(self.field.attrs[BASELINE])})"
        if self.name.startswith("site_amount_slope") and not self.comparison:
            settings = json.loads(self.result.attrs.get("xtail_settings", "{}"))
            if "covariate" in settings:
                text = f"{wording.heading(self.name)} {wording.no_math(per_unit(settings))}"
        if self._is_compound and not self.comparison:
            text = self._of_two_variables(text)
        if self.name == "site_eta_difference" and "record" in self.result.dims:
            text += "\n" + wording.no_math(" minus ".join(wording.records(self.result)[::-1]))
        if (radius := self._setting("radius")) is not None:
            text += f", window radius {wording.plot_quantity(radius)}"
        if (place := self.reference()) is not None:
            labels = self.grid.labels
            text += self._relative_to("the starred site" if labels is None else labels[place])
        elif self.reference_place:
            text += self._relative_to(self.reference_place["place"])
        if self.n_pairs > MOST_LINES:
            text += f"\nthe {MOST_LINES:,} shortest of {self.n_pairs:,} pairs"
        elif self.dims == ("pair",):
            text += " of each pair"
        if self.result.attrs.get("xtail_kind") == "return_period":
            text = f"{text}\n{self.result.attrs['subtitle']}".strip()
        if self.is_mostly_noise:
            text += "\nthe differences between sites are mostly noise"
        return text

    @property
    def _is_ratio_by_covariate(self) -> bool:
        return BASELINE in self.field.attrs

    @property
    def _is_compound(self) -> bool:
        return self.result.attrs.get("xtail_kind") == "compound"

    def _of_two_variables(self, heading: str) -> str:
        own = declaration(self.name, "compound")
        if own is not None and self.name.startswith(("ratio", "p_value", "season_factor")):
            heading = own.title or own.long_name.capitalize()
        settings = json.loads(self.result.attrs["xtail_settings"])
        names = f"{settings['variable'] or 'values'} and {settings['other']}"
        return f"{heading}\n{wording.no_math(names)}"

    def panel_note(self, selection: Selection) -> str:
        """What holds for one panel and not for all."""
        note = self._own_distance(selection)
        if not self.is_mostly_noise and np.all(self._noise_share(selection) > MOSTLY_NOISE):
            note += ", mostly noise"
        return note

    def _own_distance(self, selection: Selection) -> str:
        if not self._is_at_a_distance or self.comparison:
            return ""
        distance = (
            self.result["at_distance"].isel(selection, missing_dims="ignore").max(keep_attrs=True)
        )
        shared = self._setting("at_distance") is not None
        return "" if shared or distance.isnull() else f", at {wording.plot_quantity(distance)}"

    @property
    def is_by_amount(self) -> bool:
        return "amount" in self.result.coords

    @property
    def _is_at_a_distance(self) -> bool:
        stem = self.name.removeprefix("site_").partition("_")[0]
        return stem in _AT_A_DISTANCE and "at_distance" in self.result

    def _check_distances(self) -> None:
        if not self._is_at_a_distance or self.comparison is None:
            return
        if comparison_of_settings(self.result) is None:
            return
        neutral = self.comparison.neutral
        gap = float(abs(self.result["at_distance"] - neutral).max())
        if gap > 0:
            apart = f"{gap:.0%}" if neutral else f"{gap:g}"
            warn(
                f"The two fits give {self.name} at distances that are {apart} apart, which "
                f"alone makes a difference. Refit them with the same {option('at_distance')}."
            )

    def _relative_to(self, name: object) -> str:
        site = wording.no_math(name)
        if self.name != "probability":
            return f", with {site}" if self.name == "residual" else f" with {site}"
        if (years := self._setting("return_period")) is not None and years >= 1:
            return f"\ngiven a {wording.plot_number(float(years))}-year event at {site}"
        if (amount := self._setting("amount")) is not None:
            return f"\nof {wording.plot_quantity(amount)}, given one at {site}"
        if (chance := self._setting("p")) is not None:
            return f"\ngiven one at {site}, with p = {wording.plot_quantity(chance)}"
        return f"\ngiven one at {site}"

    def _setting(self, name: str) -> xr.DataArray | None:
        """A positive number that holds for every panel."""
        if name not in self.result:
            return None
        setting = self.result[name]
        values = np.unique(setting.values[setting.values > 0])
        return xr.DataArray(values[0], attrs=setting.attrs) if len(values) == 1 else None

    def _flat(self, variable: xr.DataArray, selection: Selection) -> Array:
        chosen = variable.isel(selection, missing_dims="ignore")
        return np.asarray(chosen.transpose(*self.dims).values).ravel()
