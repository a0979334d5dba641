"""What a fit keeps of its covariate, and the values of it that `at=` asks for.

A trend has two units: its slope is for a decade, and users name its values by calendar years.
Results hold such values as users name them, and `scale` turns them into the slope's unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Booleans, Floats, as_array
from xtail.errors import XtailError, option
from xtail.record.time.covariate import YEARS_IN_DECADE, Covariate
from xtail.results.build import Entry

COVARIATE = "covariate"
"""The name of the setting, of the coordinate and of its dimension."""

BASELINE = "baseline"

_KEPT = ("covariate_lowest", "covariate_highest", "covariate_recent")
_MOST_VALUES = 1000
_MOST_WIDTHS = 50


def covariate_setting(covariate: Covariate | None) -> dict[str, Any]:
    if covariate is None:
        return {}
    kept = {"name": covariate.name, "units": covariate.units, "is_time": covariate.is_time}
    return {COVARIATE: kept}


def covariate_entries(covariate: Covariate | None) -> dict[str, Entry]:
    if covariate is None:
        return {}
    return {name: ((), value) for name, value in zip(_KEPT, _kept(covariate), strict=True)}


def _kept(covariate: Covariate) -> Floats:
    values = np.array([np.nanmin(covariate.values), np.nanmax(covariate.values), covariate.recent])
    return np.asarray(values / scale(covariate_setting(covariate)))


def scale(settings: Mapping[str, Any]) -> float:
    """What turns a value of the covariate, as results hold it, into the unit of a slope."""
    return 1 / YEARS_IN_DECADE if settings[COVARIATE]["is_time"] else 1.0


def slope_units(settings: Mapping[str, Any]) -> str:
    """As CF writes them, such as "K-1"."""
    if settings[COVARIATE]["is_time"]:
        return "0.1 year-1"
    units = settings[COVARIATE]["units"] or "1"
    if units == "1":
        return units
    return f"{units}-1" if units.isidentifier() else f"({units})-1"


def baseline(answer: xr.Dataset) -> dict[str, str]:
    """The attribute that tells what a `ratio` is to, even once other values are selected."""
    values = answer[COVARIATE]
    words = values.attrs.get("long_name", COVARIATE), f"{values.values[0]:g}"
    return {BASELINE: " ".join([*words, values.attrs.get("units", "1")]).removesuffix(" 1")}


@dataclass(frozen=True, eq=False)
class At:
    """The values of a covariate that an answer is for."""

    labels: Floats
    """As users name them. One value has no axis, and a list has one."""
    settings: Mapping[str, Any]
    lowest: float
    highest: float
    """Those of the record, in the same unit."""

    @classmethod
    def of_fit(cls, fit: xr.Dataset, settings: Mapping[str, Any], at: Any) -> Self | None:
        """None for a fit without a covariate, which then takes no `at`."""
        if COVARIATE not in settings:
            return cls.of_covariate(None, at)
        kept = [np.unique(fit.get(name, np.nan)) for name in _KEPT]
        lowest, highest, recent = (values[np.isfinite(values)] for values in kept)
        if not (len(lowest) and len(highest) and len(recent)):
            raise XtailError(
                f"The fit has lost one of its variables {', '.join(_KEPT)}. Pass the whole Dataset."
            )
        labels = recent.max() if at is None else _checked(at)
        return cls(np.asarray(labels, float), settings, lowest.min(), highest.max())

    @classmethod
    def of_covariate(cls, covariate: Covariate | None, at: Any) -> Self | None:
        """The same before the fit is made, so that a wrong `at` costs no work."""
        if covariate is None:
            if at is not None:
                raise XtailError(
                    f"{option('at')} is a value of a covariate, and the fit has none. Fit with "
                    f"{option('covariate=')}, or leave {option('at')} out."
                )
            return None
        lowest, highest, recent = _kept(covariate)
        labels = recent if at is None else _checked(at)
        return cls(np.asarray(labels, float), covariate_setting(covariate), lowest, highest)

    def __post_init__(self) -> None:
        if (absurd := self._widths_beyond() > self._most_widths()).any():
            unit = "a calendar year" if self.is_time else "in the covariate's own unit"
            raise XtailError(
                f"{option('at', self.labels[absurd].flat[0], 'g')} is too far from the record, "
                f"whose covariate runs from {self.lowest:.6g} to {self.highest:.6g}. Pass a value "
                f"that is {unit}."
            )

    @property
    def is_time(self) -> bool:
        return bool(self.settings[COVARIATE]["is_time"])

    @property
    def dims(self) -> tuple[str, ...]:
        return (COVARIATE,) * self.labels.ndim

    @property
    def values(self) -> Floats:
        """In the unit that a slope is for, as `Covariate.values` are."""
        return self.labels * scale(self.settings)

    @property
    def extrapolated(self) -> Booleans:
        """Further beyond the record's values than those are from each other."""
        return self._widths_beyond() > 1

    def coordinate(self) -> xr.Variable:
        """Its long name is that of the covariate, which pictures and summaries then use."""
        kept = self.settings[COVARIATE]
        attrs = {"long_name": "year" if self.is_time else kept["name"]}
        if kept["units"] and not self.is_time:
            attrs["units"] = kept["units"]
        return xr.Variable(self.dims, self.labels, attrs)

    def _widths_beyond(self) -> Floats:
        beyond = np.maximum(self.labels - self.highest, self.lowest - self.labels)
        return np.asarray(beyond / (self.highest - self.lowest))

    def _most_widths(self) -> float:
        """Beyond these, a value is in another unit: decades for years, or kelvin for anomalies."""
        if self.is_time:
            return min(_MOST_WIDTHS, 1000 / (self.highest - self.lowest))
        return _MOST_WIDTHS


def _checked(at: Any) -> Floats:
    values = as_array(at)
    is_usable = values.dtype.kind in "iuf" and values.ndim <= 1 and 0 < values.size <= _MOST_VALUES
    if not is_usable or not np.isfinite(values).all():
        raise XtailError(
            f"{option('at')} must be a value of the covariate, or a flat list of up to "
            f"{_MOST_VALUES:,} of them, not {at!r}."
        )
    if len(np.unique(values)) < values.size:
        raise XtailError(f"{option('at')} lists a value twice. Give each one once.")
    return values.astype(float)
