"""The process of a fit, on which joint probabilities and simulation rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.core.arrays import Booleans, Integers
from xtail.core.flags import SiteFlag
from xtail.core.models.registry import MODELS
from xtail.core.processes.protocol import Process
from xtail.core.space import Space, effective_distance
from xtail.errors import XtailError, warn
from xtail.results.grid import Grid
from xtail.workflow.fitted import Fitted

_THETA_TOLERANCE = 0.01
_SITES_CHECKED = 16


@dataclass(frozen=True, eq=False)
class FittedProcess:
    fitted: Fitted

    @classmethod
    def of(cls, fit: xr.Dataset, needed_by: str) -> Self:
        fitted = Fitted.of(fit, needed_by)
        if not fitted.is_built_in:
            raise XtailError(
                f"{needed_by} needs a whole process, and your own model {fitted.settings['model']} "
                f"describes pairs only. Refit with one of {', '.join(map(repr, MODELS))}."
            )
        # The limit form overstates joint risk: on Victoria's gauges it gave 0.72 for an observed
        # 0.59, where `finite` gave 0.58 and `copula` 0.48.
        if fitted.settings["form"] == "limit":
            raise XtailError(
                f"{needed_by} needs a fit with form='finite' or 'copula'. This one has "
                "form='limit', whose bias would carry into every joint probability. Refit with "
                f"{_refit(fitted)}, and any other options that you gave."
            )
        return cls(fitted)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.fitted.result)

    @cached_property
    def space(self) -> Space:
        return self.grid.space(self.fitted.settings["metric"])

    @cached_property
    def with_data(self) -> Booleans:
        """On (*groups, site): the sites that were neither excluded nor empty."""
        sizes = self.fitted.sizes | dict(zip(self.grid.dims, self.grid.shape, strict=True))
        flags = self.fitted.variable("site_flag").variable.set_dims(sizes).values
        absent = np.nan_to_num(flags, nan=SiteFlag.excluded).astype(int) & (
            SiteFlag.excluded | SiteFlag.empty
        )
        placed = np.isfinite(self.space.points).all(axis=1)
        return np.asarray((absent == 0).reshape(*self.fitted.shape, -1) & placed)

    def locate(self, sites: Sequence[Mapping[str, Any]]) -> Integers:
        found = np.array([self.grid.locate(site) for site in sites], dtype=np.int64)
        for site, point in zip(sites, self.space.points[found], strict=True):
            if not np.isfinite(point).all():
                raise XtailError(f"The site {dict(site)} has no position. Leave it out.")
        known = self.with_data.reshape(-1, self.grid.size).sum(axis=0) > 0
        if outside := [dict(site) for site, at in zip(sites, found, strict=True) if not known[at]]:
            warn(
                f"{len(outside)} of the sites, such as {outside[0]}, had no data or were left out "
                "of the fit. The model is carried over to them from the others."
            )
        return found

    def processes(
        self, sites: Integers | None = None, also: int | None = None
    ) -> Iterator[tuple[tuple[int, ...], Integers, Process]]:
        """Each fitted group's index, sites and process: on `sites`, or on those with data.

        `also` is then a site to include in any case.
        """
        model, worst = MODELS[self.fitted.settings["model"]], 0.0
        for index, parameters in self.fitted.groups():
            # North, for anisotropy, is taken at the centre of these, whichever are asked for.
            included = self.with_data[index].copy()
            included[[] if sites is None else sites] = True
            included[[] if also is None else also] = True
            domain = np.flatnonzero(included)
            if not len(domain):
                continue
            parameters = model.checked(parameters, "The fit's ")
            process = model.process(self.space.take(domain), parameters)
            chosen = domain if sites is None else sites
            process = process.take(np.searchsorted(domain, chosen))
            worst = max(worst, _distortion(process, self.space.take(chosen), parameters))
            yield index, chosen, process
        if worst > _THETA_TOLERANCE:
            warn(
                "Over so large a part of the globe, the process (which runs on chords, with one "
                f"north) departs from the fitted curve by up to {worst:.2g} in theta. Refit on a "
                "smaller region=."
            )


def _distortion(process: Process, space: Space, parameters: Mapping[str, float]) -> float:
    """The largest gap in θ between the process and the model as it was fitted."""
    if not space.spherical:
        return 0.0
    every = np.arange(len(space))
    some = every[:: -(-len(space) // _SITES_CHECKED)]
    lengths = effective_distance(
        space.distance(some[:, None], every),
        space.bearing(some[:, None], every),
        parameters.get("ratio", 1.0),
        parameters.get("bearing", 0.0),
    )
    return process.theta_gap(some, lengths)


def _refit(fitted: Fitted) -> str:
    settings = fitted.settings
    options: dict[str, Any] = {"form": "finite"}
    for name in ("m", "k"):
        asked = np.unique(fitted.result.get(f"{name}_requested", 0))
        if len(asked) == 1 and asked[0] > 0:
            options[name] = int(asked[0]) if asked[0] % 1 == 0 else float(asked[0])
            break
    defaults = {
        "model": "inverted_brown_resnick",
        "method": "least_squares",
        "metric": Grid.of(fitted.result).default_metric(),
    }
    for name in (*defaults, "anisotropy", "nugget", "fixed", "by"):
        if settings.get(name) and settings[name] != defaults.get(name):
            options[name] = settings[name]
    return f"ds.tail.fit_spatial({', '.join(f'{k}={v!r}' for k, v in options.items())})"
