"""The levels at which a risk is asked for: return periods, chances or amounts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers, as_array
from xtail.errors import XtailError, option
from xtail.options import check_number, check_switch
from xtail.record.grid import Grid
from xtail.results.build import Entry
from xtail.results.curves import with_interval
from xtail.results.fitted import Fitted
from xtail.results.fitted.amounts import FLOOR_YEARS
from xtail.results.fitted.base import WITH_LIMITS
from xtail.results.ordered_limits import never_falling, rungs_for

KEYWORDS = ("return_period", "p", "amount")
EXTRAPOLATED = 5
"""Times the record's length, beyond which a return period is flagged."""
ANNUAL_PERIOD = "mean years between annual maxima above the amount"

_MOST_BYTES = 4e9
_FIRST_RUNG = {"return_period": 0.25, "p": 16.0}


@dataclass(frozen=True, eq=False)
class Levels:
    fitted: Fitted
    given: str
    values: Floats
    """As given: a scalar or a list."""
    annual: bool = False
    """Whether return periods are those of annual maxima, and not of storms."""

    @classmethod
    def of(cls, fitted: Fitted, annual: object = False, **keywords: object) -> Self:
        given = {name: value for name, value in keywords.items() if value is not None}
        if given.keys() - fitted.level_keywords:
            raise fitted.lacks_amounts()
        if len(given) != 1:
            in_mm = f", or {option('amount')} (in mm)" if "amount" in fitted.level_keywords else ""
            raise XtailError(
                f"Pass exactly one of {option('return_period')} (in years) and {option('p')} (the "
                f"chance that one site exceeds its level in a time step){in_mm}."
            )
        ((name, value),) = given.items()
        levels = cls(fitted, name, _positive(name, value), check_switch("annual", annual))
        if levels.annual and name != "return_period":
            raise XtailError(f"{option('annual', True)} needs a {option('return_period')}.")
        if name == "p" and (levels.values >= 1).any():
            raise XtailError(f"{option('p')} is a probability and must be below 1, not {value!r}.")
        if name == "return_period":
            levels._check_periods()
        return levels

    @property
    def years(self) -> Floats:
        """The return periods as mean years between storms: 1/T_annual = 1 − exp(−1/T)."""
        return -1 / np.log1p(-1 / self.values) if self.annual else self.values

    @property
    def settings(self) -> dict[str, Any]:
        """What an answer adds to those of its fit."""
        return {"annual": True} if self.annual else {}

    def labelled(self, answer: xr.Dataset) -> xr.Dataset:
        """An answer in mm, with its `return_period` described as it was asked for.

        The fit keeps its sites' durations in order. Here the same is made sure of for what is
        worked out from them, as by draws over a catchment or by kriging.
        """
        if self.annual:
            answer["return_period"].attrs["long_name"] = ANNUAL_PERIOD
        if "duration" not in answer.dims:
            return answer
        order = np.argsort(answer["duration"].values)
        for name in (stem + end for stem in ("amount", "point_amount") for end in WITH_LIMITS):
            if name in answer.data_vars:
                depths = np.moveaxis(answer[name].values, answer[name].get_axis_num("duration"), 0)
                depths[order] = np.maximum(depths[order], np.fmax.accumulate(depths[order]))
        return answer

    def _check_periods(self) -> None:
        """A group that knows no years gets NaN, as long as another has an answer."""
        if self.annual and self.values.min() <= 1:
            raise XtailError(
                f"With {option('annual', True)}, a {option('return_period')} must be over 1 year, "
                f"since a year has one maximum, and {self.values.min():g} is not. Pass a longer "
                f"one, or leave {option('annual')} out to count storms."
            )
        groups, shortest = list(self.fitted.groups()), self.years.min()
        usable = [group for group in groups if self._knows_years(group)]
        for group in usable or groups:
            yearly = float(group.storms().per_year(1.0))
            if not yearly > 0:
                raise XtailError(
                    "The fitted data had no dates, so a return period in years has no meaning. "
                    f"Pass {option('p')}, the chance of an exceedance in one time step."
                    if np.isnan(group.value("steps_per_year"))
                    else "No site of the fit has enough wet time steps, or enough in a row, for a "
                    f"return period. Pass {option('p')}."
                )
            if shortest * yearly <= 1:
                raise XtailError(
                    f"A {option('return_period')} of {shortest:g} years is not longer than one "
                    f"time step or storm ({1 / yearly:.3g} years). Pass a longer one."
                )
            group.check_years()

    def _knows_years(self, group: Fitted) -> bool:
        return bool(group.storms_per_year[0] > 0 and not group.lacks_years()[group.index])

    def check_size(self, n_sites: int, n_fields: int, n_working: int = 0) -> None:
        """For an answer of `n_fields` in every group, made from `n_working` in one at a time."""
        size = (
            8 * self.values.size * n_sites * (n_fields * math.prod(self.fitted.shape) + n_working)
        )
        if size > _MOST_BYTES:
            raise XtailError(
                f"{self.values.size:,} levels at {n_sites:,} sites would take {size / 1e9:,.1f} GB "
                f"of memory, and one call takes up to {_MOST_BYTES / 1e9:g} GB. Pass fewer values "
                f"of {option(self.given)} at a time, or select part of the fit."
            )

    def chances(self, group: Fitted, sites: Integers, replicate: int = 0) -> Floats:
        """(level, site): that each site exceeds in one time step."""
        values = self.values.reshape(-1, 1)
        if self.given == "amount":
            return group.margins(sites, replicate).chance(values)
        p = values
        if self.given == "return_period":
            p = group.storms(replicate).site_chance(self.years.reshape(-1, 1))
        if self.given == "return_period" and group.lacks_years()[group.index]:
            p = p * np.nan
        return p + np.zeros(len(sites))

    def amounts(self, group: Fitted, sites: Integers) -> dict[str, Floats]:
        """The mm at these return periods or chances, with their limits, on (level, site)."""
        margins = [group.margins(sites, replicate) for replicate in group.replicates]
        ladder = self.with_rungs()
        p = np.array([ladder.chances(group, sites[:1], one) for one in group.replicates])
        found = {f"amount{end}": np.empty((ladder.values.size, len(sites))) for end in WITH_LIMITS}
        for level in range(ladder.values.size):
            amounts = [one.amount(tail) for one, tail in zip(margins, p[:, level], strict=True)]
            for name, values in with_interval("amount", np.array(amounts)).items():
                found[name][level] = values
        return self.in_order("amount", found, floors=group.limit_floors(sites))

    def with_rungs(self) -> Self:
        """These return periods or chances, followed by the fixed ones that `in_order` needs."""
        rungs = self._rungs if self.given == "return_period" else 1 / self._rungs
        return replace(self, values=np.append(self.years, rungs), annual=False)

    def in_order(
        self,
        name: str,
        found: Mapping[str, Floats],
        sign: int = 1,
        floors: Mapping[str, Floats] | None = None,
    ) -> dict[str, Floats]:
        """An estimate and its limits at these levels, from those at the levels of `with_rungs`.

        With rarity the limits then never fall, or never rise if `sign` is -1. Nor are they below
        the `floors` that shorter durations set.
        """
        estimate = found[name][: self.values.size]
        lower, upper = (
            sign * never_falling(sign * found[name + end], self._rarities, self._rungs)
            for end in WITH_LIMITS[1:]
        )
        if floors and self.given == "return_period":
            lower, upper = (
                np.maximum(limit, self._floor(found[name + end], floors[end]))
                for limit, end in ((lower, "_lower"), (upper, "_upper"))
            )
        return {
            name: estimate,
            f"{name}_lower": np.minimum(lower, estimate),
            f"{name}_upper": np.maximum(upper, estimate),
        }

    def _floor(self, limits: Floats, ratios: Floats) -> Floats:
        """At these return periods, from a limit at the levels of `with_rungs`."""
        own = np.fmax.accumulate(limits[self.values.size :])[np.isin(self._rungs, FLOOR_YEARS)]
        floors = np.maximum.accumulate(np.nan_to_num(own * ratios[: len(own)]))
        nodes, asked = np.log(FLOOR_YEARS[: len(own)]), np.log(self._rarities)
        weights = [np.interp(asked, nodes, row, left=0) for row in np.eye(len(own))]
        return np.asarray(np.reshape(weights, (len(own), len(asked))).T @ floors)

    @property
    def _rarities(self) -> Floats:
        return (self.years if self.given == "return_period" else 1 / self.values).ravel()

    @property
    def _rungs(self) -> Floats:
        return rungs_for(self._rarities, _FIRST_RUNG[self.given])

    @property
    def dims(self) -> tuple[Any, ...]:
        return (*self.fitted.sizes, *[self.given] * self.values.ndim)

    def blank(self, *trailing: int) -> Floats:
        """NaN on (*groups, level, …)."""
        return np.full((*self.fitted.shape, self.values.size, *trailing), np.nan)

    def entry(self, values: Array, along: Grid | Mapping[str, int] | None = None) -> Entry:
        """Values on (*groups, level, …) with the dimensions that the result has."""
        sizes = (
            dict(zip(along.dims, along.shape, strict=True))
            if isinstance(along, Grid)
            else along or {}
        )
        shape = (*self.fitted.shape, *self.values.shape, *sizes.values())
        return (*self.dims, *sizes), values.reshape(shape)

    def coords(self) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        if self.given != "amount":
            other = self.blank()
            for group in self.fitted.groups():
                other[group.index] = self._other_level(group).ravel()
            other[self.fitted.lacks_years()] = np.nan
            entries["p" if self.given == "return_period" else "return_period"] = self.entry(other)
        return entries | {self.given: ([self.given] * self.values.ndim, self.values)}

    def _other_level(self, group: Fitted) -> Floats:
        """The chances of these return periods, or the return periods of these chances."""
        if self.given == "return_period":
            return group.storms().site_chance(self.years)
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / group.storms().per_year(self.values)


def _positive(name: str, given: object) -> Floats:
    values = as_array(given)
    numeric = values.dtype.kind in "iuf" and values.ndim <= 1 and values.size > 0
    if not numeric or not ((values > 0) & np.isfinite(values)).all():
        raise XtailError(
            f"{option(name)} must be a number above 0, or a list of them, not {given!r}."
        )
    for extreme in (values.min(), values.max()):
        check_number(name, extreme, at_least=1e-300, at_most=1e300)
    return values.astype(np.float64)
