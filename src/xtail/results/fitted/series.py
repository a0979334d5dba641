"""A model of rain with dates: a risk fit's amounts, seasons, and four fields with a memory."""

from functools import cached_property

import numpy as np
import xarray as xr

from xtail.base.arrays import Booleans, Floats, Integers
from xtail.errors import XtailError, option
from xtail.models.base import SpatialModel
from xtail.models.four_fields import PARTS, FourFields
from xtail.models.margins import N_QUANTILES
from xtail.models.months import MONTHS, N_TERMS, Seasons
from xtail.models.processes.mixed import MixedProcess
from xtail.record.roles import SITE_INDEX
from xtail.results.fitted.amounts import FittedAmounts
from xtail.results.settings import read_settings

RAINS = ("light", "heavy")

_LEAST_SITE_YEARS = 0.99
_AXES: dict[str, list[str] | list[int]] = {
    "part": list(PARTS),
    "rain": list(RAINS),
    "calendar_month": list(range(1, MONTHS + 1)),
}
_LENGTHS = {"quantile": N_QUANTILES, "season_term": N_TERMS}


class SeriesFit(FittedAmounts):
    level_name = "share_to_p"

    @property
    def step_seconds(self) -> int:
        return int(self.settings["step_seconds"])

    @property
    def calendar(self) -> str:
        return str(self.settings["calendar"])

    def with_replicates(self, name: str) -> Floats:
        """It has the estimate alone."""
        return self.values(name)[None]

    @cached_property
    def four_fields(self) -> FourFields:
        shares = self._in_group("share").transpose("rain", "calendar_month", "part").values
        memory = self.values("memory") * 86_400 / self.step_seconds
        return FourFields.from_shares(
            memory, self.values("beta"), shares, self.value("alpha"), self.value("nugget")
        )

    @property
    def has_month(self) -> Booleans:
        return np.asarray(self.values("in_record") > 0)

    @cached_property
    def simulated(self) -> Integers:
        """The sites that get a series."""
        sites = self.with_amounts
        return sites[self.values("site_years")[sites] >= _LEAST_SITE_YEARS]

    def process(self, sites: Integers, replicate: int = 0, valid: bool = True) -> MixedProcess:
        """That of a single time step."""
        rainy = self.values("site_rainy_share")[sites].astype(float)
        return MixedProcess(
            self.four_fields.fields(self._points(sites)),
            self.four_fields.shares(rainy, self.value("share_to_p")),
            Seasons.of(self.values("site_season")[:, sites], self.values("time_share")),
        )

    def _points(self, sites: Integers) -> Floats:
        """Copies of one series lie at its original, or at the first of them, and so rain alike."""
        originals = self.values("site_original")[sites]
        order = np.argsort(originals != self.grid.flat(SITE_INDEX)[sites], kind="stable")
        labels, first = np.unique(originals[order], return_index=True)
        return np.asarray(
            self.space.points[sites[order[first]]][np.searchsorted(labels, originals)]
        )

    def dependence(
        self, model: SpatialModel, distance: Floats, direction: Floats | None
    ) -> dict[str, Floats]:
        """Each field's correlation."""
        return dict(zip(PARTS, self.four_fields.in_space(distance), strict=True))

    def dependence_names(self, of_model: list[str]) -> list[str]:
        return list(PARTS)

    def cure_for_misfit(self, at_named_sites: bool) -> str:
        return f"Refit on a smaller {option('region=')}, or on years without a break or a trend."


def is_series_fit(fit: object) -> bool:
    return isinstance(fit, xr.Dataset) and fit.attrs.get("xtail_kind") == "fit_series"


def read_series_fit(fit: xr.Dataset, needed_by: str) -> SeriesFit:
    settings = read_settings(fit, ("fit_series",), needed_by)
    changed = [dim for dim, length in _LENGTHS.items() if fit.sizes.get(dim) != length]
    for dim, labels in _AXES.items():
        if dim not in fit.dims or fit[dim].values.astype(type(labels[0])).tolist() != labels:
            changed.append(dim)
    if changed:
        raise XtailError(
            f"{needed_by} needs the whole model along {changed[0]!r}, and this one was cut, joined "
            "or reordered there. Pass it as it was made, or select sites or members."
        )
    return SeriesFit(fit, settings)
