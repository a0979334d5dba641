"""Where an amount is rated: at sites, or over catchments."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.errors import XtailError
from xtail.record.grid import Grid
from xtail.results.build import Entry
from xtail.results.fitted import RiskFit
from xtail.results.fitted.base import WITH_LIMITS
from xtail.results.levels import Levels
from xtail.risk.areal import LEAST_COVERED, catchment_levels, check_cover
from xtail.risk.catchments import Share
from xtail.risk.design.chosen_sites import ChosenSites
from xtail.risk.design.fields import SITE, at_sites, is_a_field
from xtail.risk.design.ladder import periods_of
from xtail.risk.design.small_catchments import Basins

_USUAL_YEARS, _MOST_AIMED_YEARS = (2, 100), 10_000
_AMOUNTS = [f"amount{end}" for end in WITH_LIMITS]


class Rated(ABC):
    fitted: RiskFit
    """With any places that it needs."""
    sizes: Mapping[Hashable, int]
    """The dimensions that it adds to the answer."""
    size: int
    grid: Grid | None = None
    coords: Mapping[str, Entry] = {}
    entries: Mapping[str, Entry] = {}
    read: Integers | None = None
    """The sites at which a field is read. None for amounts that are no field."""

    def __init__(self, fitted: RiskFit, given: xr.DataArray, dim: str | None) -> None:
        """Amounts along `dim`, the answer's own dimension, are one for each of its entries."""
        self._given = given
        is_ours = dim in given.dims and (dim not in fitted.grid.dims or given.name == "amount")
        self.given_on: tuple[Hashable, ...] = (dim,) if is_ours else ()
        self.is_field = not is_ours and is_a_field(given, fitted.grid)
        if self.is_field:
            self.given_on = fitted.grid.dims

    @property
    def n_read(self) -> int:
        return self.size if self.read is None else len(self.read)

    def values(self) -> xr.DataArray:
        """As they were given, on (…, `SITE`)."""
        given = self._given
        if self.read is not None:
            return at_sites(given, self.fitted.grid, self.read)
        if not self.given_on:
            return given.compute().expand_dims({SITE: self.size}, axis=-1)
        (dim,) = self.given_on
        labels = list(self.coords["catchment"][1] if self.grid is None else self.grid.flat(dim))
        index = given.indexes.get(dim)
        if index is not None and index.is_unique and np.isin(labels, index).all():
            given = given.sel({dim: labels})
        elif given.sizes[dim] != self.size or (index is not None and list(index) != labels):
            raise XtailError(
                f"The amounts along {dim!r} are not those of the {self.size} that were asked for. "
                "Give one for each, with the same labels or with none."
            )
        labelling = [name for name in given.coords if dim in given[name].dims]
        return given.drop_vars(labelling).rename({dim: SITE}).transpose(..., SITE).compute()

    def amounts(self, group: RiskFit, mm: Floats) -> Floats:
        """What is rated, on (…, site or catchment), from those values in mm."""
        return mm

    @abstractmethod
    def levels(self, group: RiskFit, rungs: Levels, mm: Floats) -> tuple[dict[str, Floats], Floats]:
        """Amounts and their limits on (rung, site or catchment), and each one's years of record.

        `mm` are the amounts that are to be rated.
        """

    @abstractmethod
    def storms_per_year(self, group: RiskFit, mm: Floats, rungs: Levels) -> Floats:
        """Those above these amounts, with the replicates first. It follows the group's `levels`."""

    def _blank(self, rungs: Levels) -> dict[str, Floats]:
        return {name: np.full((rungs.values.size, self.size), np.nan) for name in _AMOUNTS}


class RatedSites(Rated):
    def __init__(self, fitted: RiskFit, sites: object, given: xr.DataArray) -> None:
        super().__init__(fitted, given, None if sites is None else "site")
        chosen = ChosenSites.of(fitted, sites, needs_record=self.is_field)
        self.fitted, self.grid, self.entries = chosen.fitted, chosen.grid, chosen.entries
        self.sizes = dict(zip(chosen.grid.dims, chosen.grid.shape, strict=True))
        self.size, self._sites = chosen.grid.size, chosen.numbers
        self.read = chosen.numbers if self.is_field else None

    def levels(self, group: RiskFit, rungs: Levels, mm: Floats) -> tuple[dict[str, Floats], Floats]:
        found, known = self._blank(rungs), np.isin(self._sites, group.with_years)
        if known.any():
            for name, values in rungs.amounts(group, self._sites[known]).items():
                found[name][:, known] = values
        return found, group.values("site_years")[self._sites]

    def storms_per_year(self, group: RiskFit, mm: Floats, rungs: Levels) -> Floats:
        return np.array(
            [
                group.storms(replicate).per_year(group.margins(self._sites, replicate).chance(mm))
                for replicate in group.replicates
            ]
        )


class RatedCatchments(Rated):
    """A field is known at the gauges alone, so their mean is rated as such a mean."""

    def __init__(self, fitted: RiskFit, catchments: Any, given: xr.DataArray, seed: int) -> None:
        is_labelled = "catchment" in given.dims
        super().__init__(fitted, given, "catchment" if is_labelled else None)
        basins = Basins(catchments, fitted, needs_record=self.is_field)
        self.fitted, self.size, self._seed = basins.fitted, len(basins), seed
        shares = {
            (group, number): basins.share(number, group.with_years)
            for group in self.fitted.groups()
            for number in range(self.size)
        }
        check_cover(shares, basins)
        self._shares = {(group.index, number): one for (group, number), one in shares.items()}
        self.sizes = {} if basins.labels is None else {"catchment": self.size}
        self.coords = {"catchment": (["catchment"], basins.labels)} if self.sizes else {}
        if is_labelled and not self.sizes:
            raise XtailError("The amounts are of several catchments. Select one, or pass them all.")
        if self.is_field:
            self.read = np.unique(np.concatenate([share.sites for share in shares.values()]))

    def amounts(self, group: RiskFit, mm: Floats) -> Floats:
        if self.read is None:
            return mm
        shares = (self._shares[group.index, number] for number in range(self.size))
        means = [
            mean_over(mm[..., np.searchsorted(self.read, share.sites)], share.weights)
            for share in shares
        ]
        return np.stack(means, axis=-1)

    def levels(self, group: RiskFit, rungs: Levels, mm: Floats) -> tuple[dict[str, Floats], Floats]:
        found, years = self._blank(rungs), np.full(self.size, np.nan)
        self._replicates = np.full((len(group.replicates), rungs.values.size, self.size), np.nan)
        for number in range(self.size):
            share = self._shares[group.index, number]
            if share.covered >= LEAST_COVERED:
                largest = np.nan_to_num(mm[..., number]).max()
                answers, self._replicates[..., number] = self._drawn(group, share, rungs, largest)
                for name in _AMOUNTS:
                    found[name][:, number] = answers[name]
                years[number] = group.values("site_years")[share.sites] @ share.weights
        return found, years

    def storms_per_year(self, group: RiskFit, mm: Floats, rungs: Levels) -> Floats:
        periods = [
            periods_of(mm, rungs.values, dict.fromkeys(_AMOUNTS, np.asarray(levels)))[
                "return_period"
            ]
            for levels in self._replicates
        ]
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.array(periods))

    def _drawn(
        self, group: RiskFit, share: Share, rungs: Levels, largest: float
    ) -> tuple[dict[str, Array], Floats]:
        """From the draws that `areal` makes for the usual periods, or up to that of `largest`."""
        first, last, most = np.searchsorted(rungs.values, (*_USUAL_YEARS, _MOST_AIMED_YEARS))
        with np.errstate(invalid="ignore"):  # The first rungs may be dry at a point.
            found = catchment_levels(group, share, rungs, self._seed, slice(first, last))
            needed = min(np.argmax(np.append(found[0]["amount"], np.inf) >= largest) + 1, most)
            if needed > last + 1:
                found = catchment_levels(group, share, rungs, self._seed, slice(first, needed))
        return found


def mean_over(mm: Array, weights: Floats) -> Floats:
    """Over the last axis. The sites with a value stand for the rest, if they weigh half or more."""
    known = ~np.isnan(mm) @ weights
    return np.asarray(np.nan_to_num(mm) @ weights / np.where(known >= LEAST_COVERED, known, np.nan))
