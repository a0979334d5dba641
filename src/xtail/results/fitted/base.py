"""What every kind of fit answers, and what each must say for itself."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Booleans, Floats, Integers
from xtail.base.flags import SiteFlag
from xtail.base.space import Space, effective_distance
from xtail.errors import XtailError, call, either, mapping, option, warn
from xtail.models.base import SpatialModel
from xtail.models.built_in import BuiltInModel
from xtail.models.curve import PairCurve
from xtail.models.margins import Margins
from xtail.models.processes.protocol import Process
from xtail.models.registry import resolve_model
from xtail.models.storms import Storms
from xtail.record.grid import Grid
from xtail.record.roles import SITE_INDEX
from xtail.results.fitted.sites import Sites
from xtail.results.settings import is_built_in

ModelArgument = str | SpatialModel | type[SpatialModel] | None

WITH_LIMITS = ("", "_lower", "_upper")

_ON_SITES = ("site", "tail", "wet", "quantile")
_THETA_TOLERANCE = 0.01
_SITES_CHECKED = 16


class Fitted(ABC):
    """A fitted model. A *group* is one of its seasons, members or thresholds.

    Any dimension of the parameters makes groups. `groups` gives the same model at each one's
    `index`, and there it answers in plain arrays. Replicate 0 is the estimate itself.
    """

    level_name: ClassVar[str]
    """The variable with the fit's own level."""
    level_keywords: ClassVar[tuple[str, ...]]
    """The ways in which a level may be asked for."""
    ends: ClassVar[tuple[str, ...]]
    """The suffixes that each of its joint chances comes with."""
    counted_in: ClassVar[str] = ""
    """Added to the description of a return period."""

    def __init__(self, result: xr.Dataset, settings: dict[str, Any]) -> None:
        self.result, self.settings = result, settings
        scalars = (*settings["parameters"], self.level_name)
        for name in scalars:
            self.variable(name)
        self.result = _without_copies(result, scalars)
        self.sizes: dict[Hashable, int] = {}
        """The dimensions of the groups."""
        for name in scalars:
            self.sizes.update(self.result.variables[name].sizes)
        self.shape = tuple(self.sizes.values())
        self.sites = Sites(self.result, settings)
        self.index: tuple[int, ...] = ()

    # The whole fit

    def variable(self, name: str) -> xr.DataArray:
        self._bare(name)
        return self.result[name]

    def _bare(self, name: str) -> xr.Variable:
        """Without its coordinates, which take most of the time of a small question."""
        if name not in self.result.variables:
            raise XtailError(
                f"The fit has lost its variable {name!r}. Pass the whole Dataset that "
                f"{self.result.attrs['xtail_kind']} returned, and select from it without drop=True."
            )
        return self.result.variables[name]

    def by_group(self, name: str) -> Floats:
        return np.asarray(self._bare(name).set_dims(self.sizes).values, dtype=float)

    @property
    def grid(self) -> Grid:
        return self.sites.grid

    @property
    def space(self) -> Space:
        return self.sites.space

    @cached_property
    def group_coords(self) -> dict[Hashable, xr.Variable]:
        """The labels of the groups, also of one that was selected."""
        on_grid = self.grid.frame.coords
        return {
            name: coord.variable
            for name, coord in self.result.coords.items()
            if set(coord.dims) <= set(self.sizes) and name not in on_grid
        }

    def at(self, index: tuple[int, ...]) -> Self:
        """One group of the whole fit."""
        assert self.index in ((), index), "A group would hand on what it has cached."
        group = copy(self)
        group.index = index
        return group

    def groups(self) -> Iterator[Self]:
        """Those that were fitted."""
        columns = [self.by_group(name) for name in self.settings["parameters"]]
        was_fitted = np.asarray(np.isfinite(columns).all(axis=0))
        return (self.at(index) for index in np.ndindex(self.shape) if was_fitted[index])

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.settings, self.settings["model"])

    def model(self, given: ModelArgument) -> SpatialModel:
        name = self.settings["model"]
        if given is None and not self.is_built_in:
            raise XtailError(
                f"The fit is of your own model {name}, which is stored by name alone. "
                + either(f"Pass it again, as model={name}().", "Use it from Python.")
            )
        model = resolve_model(name if given is None else given)
        if model.name != name:
            raise XtailError(
                f"The fit is of the model {name}, not {model.name}. Pass that one as "
                f"{option('model=')}, or refit with the other."
            )
        if isinstance(model, BuiltInModel) and not self.is_built_in:
            raise XtailError(
                f"The fit is of your own model {name}, which is now a built-in's name. Give your "
                "model another name, and refit."
            )
        return model

    @cached_property
    def has_data(self) -> Booleans:
        """On (*groups, site): the sites that were neither excluded nor empty."""
        sizes = self.sizes | dict(zip(self.grid.dims, self.grid.shape, strict=True))
        flags = self.variable("site_flag").variable.set_dims(sizes).values
        return self._are_used(flags.reshape(*self.shape, -1))

    def _are_used(self, flags: Floats) -> Booleans:
        known = np.nan_to_num(flags, nan=SiteFlag.excluded).astype(int)
        absent = known & (SiteFlag.excluded | SiteFlag.empty)
        return np.asarray((absent == 0) & self.sites.has_position)

    def locate(
        self,
        sites: Sequence[Mapping[str, Any]],
        needs_amounts: Any = False,
        must_be_near: bool = False,
    ) -> Integers:
        """`needs_amounts` says, for all sites or for each, that it must have a margin."""
        found = np.array([self.grid.locate(site, must_be_near) for site in sites], dtype=np.int64)
        for site, at in zip(sites, found, strict=True):
            if not self.sites.has_position[at]:
                raise XtailError(f"The site {mapping(site)} has no position. Leave it out.")
        for place in np.flatnonzero(np.broadcast_to(needs_amounts, len(found))).tolist():
            self._check_amounts(sites[place], found[place])
        known = np.asarray(self.has_data.reshape(-1, self.grid.size).any(axis=0))
        outside = [dict(site) for site, at in zip(sites, found, strict=True) if not known[at]]
        if outside:
            warn(
                f"{len(outside)} of the sites, such as {outside[0]}, had no data or were left out "
                "of the fit. The model is carried over to them from the others."
            )
        return found

    def _check_amounts(self, site: Mapping[str, Any], found: int) -> None:
        raise self.lacks_amounts()

    def lacks_amounts(self) -> XtailError:
        return XtailError(
            f"{option('amount')} is in mm, and a spatial fit knows only ranks. Fit the amounts "
            f"with {call('ds.tail.fit_risk()')}, or pass a {option('return_period')}."
        )

    def processes(
        self, sites: Integers | None = None, also: int | None = None
    ) -> Iterator[tuple[Self, Integers, Process]]:
        """Each fitted group with its sites and process: on `sites`, or on those with data.

        `also` is then a site to include in any case. It warns where the process is not the fit's.
        """
        worst = 0.0
        for group in self.groups():
            chosen = sites
            if chosen is None:
                chosen = group.with_data if also is None else np.union1d(group.with_data, [also])
            if len(chosen):
                process = group.process(chosen)
                worst = max(worst, group._distortion(process, chosen))
                yield group, chosen, process
        if worst > _THETA_TOLERANCE:
            warn(
                "Over so large a part of the globe, the process (which runs on chords, with one "
                f"north) departs from the fitted curve by up to {worst:.2g} in theta. Refit on a "
                f"smaller {option('region=')}."
            )

    # One group

    @property
    def where(self) -> dict[Hashable, int]:
        """This group's place in the fit, for `isel`."""
        return dict(zip(self.sizes, self.index, strict=True))

    def _in_group(self, name: str) -> xr.Variable:
        whole = self._bare(name)
        # xarray fails to index a variable that was transposed while still on disk.
        return (whole if whole.chunks else whole.load()).isel(self.where, missing_dims="ignore")

    def values(self, name: str) -> Floats:
        """A variable in this group. A field has its sites on the last axis."""
        values = self._in_group(name)
        if "replicate" in values.dims:
            values = values.transpose("replicate", ...)
        if name.removeprefix("replicate_").partition("_")[0] not in _ON_SITES:
            return np.asarray(values.values)
        sites = dict(self._bare(SITE_INDEX).sizes)
        others = {dim: size for dim, size in values.sizes.items() if dim not in sites}
        return np.asarray(values.set_dims(others | sites).values).reshape(*others.values(), -1)

    def value(self, name: str) -> float:
        return float(self.values(name))

    @cached_property
    def estimate(self) -> dict[str, float]:
        return {name: self.value(name) for name in self.settings["parameters"]}

    @property
    def parameters(self) -> list[dict[str, float]]:
        """By replicate."""
        return [self.estimate]

    @cached_property
    def replicates(self) -> list[int]:
        """Those that could be fitted."""
        return [
            n
            for n, values in enumerate(self.parameters)
            if not np.isnan(list(values.values())).any()
        ]

    @cached_property
    def with_data(self) -> Integers:
        return np.flatnonzero(self._are_used(self.values("site_flag")))

    def curve(self, model: SpatialModel) -> PairCurve:
        curve = PairCurve.of(model, self.estimate, bool(self.settings.get("anisotropy")))
        if self.settings.get("eta_at_level"):
            return replace(curve, level=self.value(self.level_name))
        return curve

    def both_exceed(self, model: SpatialModel, distance: Floats, p: float) -> Floats:
        """The chance that two sites so far apart, in any direction, both pass the level p."""
        distance, directions = distance[:, None], np.arange(0, 180, 10)
        return np.asarray(self.curve(model).both_exceed(distance, np.array(p), directions).mean(1))

    def storms_theta(self, distance: Floats) -> Floats:
        """θ at the fit's level and along its bearing, without what the seasons add."""
        anisotropic = bool(self.settings.get("anisotropy"))
        storms = PairCurve.of(self.model(None), self.estimate, anisotropic)
        return storms.theta(distance, self.value(self.level_name))

    def _distortion(self, process: Process, sites: Integers) -> float:
        """The largest gap in θ between the process and the model as it was fitted."""
        if not self.space.spherical:
            return 0.0
        space, every = self.space.take(sites), np.arange(len(sites))
        some = every[:: -(-len(sites) // _SITES_CHECKED)]
        lengths = effective_distance(
            space.distance(some[:, None], every),
            space.bearing(some[:, None], every),
            self.estimate.get("ratio", 1.0),
            self.estimate.get("bearing", 0.0),
        )
        return process.theta_gap(some, lengths)

    # What a fit in mm adds

    def margins(self, sites: Integers, replicate: int = 0) -> Margins:
        """NaN where a site has no tail."""
        raise self.lacks_amounts()

    def limit_floors(self, sites: Integers) -> dict[str, Floats]:
        """By suffix: the least that a return level's limit may be, as a multiple of its own."""
        return {}

    def lacks_years(self) -> Booleans:
        """By group: whether the record is too short to turn chances into return periods."""
        return np.zeros(self.shape, bool)

    def are_short(self, sites: Integers) -> Booleans:
        """Those whose mm cannot be turned into years, in a group that is long enough for that."""
        return np.zeros(len(sites), bool)

    def check_years(self) -> None:
        """Refuse return periods in a group whose record is too short."""
        return

    def check_levels(self, sites: Integers, p: Floats, by_amount: Any) -> None:
        """Warn where (level, site) chances are commoner than the rain that was fitted."""
        return

    def check_process(self, needed_by: str, for_chances: bool) -> None:
        """Refuse a fit that says too little about many sites together."""
        return

    # What each kind says for itself

    @abstractmethod
    def storms(self, replicate: int = 0) -> Storms:
        """What turns a group's chances in one time step into storms a year, and back."""

    @property
    @abstractmethod
    def storms_per_year(self) -> Floats:
        """By replicate: the storms a year for each unit of chance, at a site's 1-year level."""

    @abstractmethod
    def process(self, sites: Integers, replicate: int = 0, valid: bool = True) -> Process:
        """Without `valid`, it may be good for pairs only, and quicker to make."""

    @abstractmethod
    def dependence(
        self, model: SpatialModel, distance: Floats, direction: Floats | None
    ) -> dict[str, Floats]:
        """What a group says of pairs, such as θ and η, with limits where it has them."""

    @abstractmethod
    def dependence_names(self, of_model: list[str]) -> list[str]:
        """The keys of `dependence`, given those of the model's own curve."""

    @abstractmethod
    def cure_for_misfit(self, at_named_sites: bool) -> str:
        """What to do where `validate` finds the model wrong."""


def _without_copies(fit: xr.Dataset, names: Collection[str]) -> xr.Dataset:
    """Undo `fit.where(mask)` for all but the fields: it copies each variable to every site."""
    spatial = set(fit[SITE_INDEX].dims) if SITE_INDEX in fit.coords else set()
    if not any(spatial & set(fit[name].dims) for name in names):
        return fit
    single = {}
    for name, copies in fit.data_vars.items():
        if (over := spatial & set(copies.dims)) and not str(name).startswith("site_"):
            lowest, highest = (
                copies.variable.compute().reduce(extreme.reduce, list(over), keep_attrs=True)
                for extreme in (np.fmin, np.fmax)
            )
            if lowest.equals(highest):
                single[name] = lowest
            elif name in names:
                raise XtailError(
                    f"The fit's {name} differs from site to site, so it is no longer one fit. "
                    "Pass each original fit on its own."
                )
    return fit.assign(single)
