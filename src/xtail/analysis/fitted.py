"""The model and its parameters, restored from a fresh or saved spatial fit."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.core.arrays import Floats
from xtail.core.models import MODELS, SpatialModel, resolve_model
from xtail.core.parameters import isotropic
from xtail.errors import XtailError
from xtail.results.build import read_settings
from xtail.results.grid import Grid

ModelArgument = str | SpatialModel | type[SpatialModel] | None


@dataclass(frozen=True, eq=False)
class Fitted:
    """A spatial fit. A *group* is one of its seasons, members or thresholds."""

    result: xr.Dataset
    settings: dict[str, Any]

    @classmethod
    def of(cls, fit: xr.Dataset, needed_by: str) -> Self:
        fitted = cls(fit, read_settings(fit, ("fit_spatial", "stability"), needed_by))
        for name in (*fitted.settings["parameters"], "level"):
            fitted.variable(name)
        return fitted

    def variable(self, name: str) -> xr.DataArray:
        if name not in self.result.variables:
            raise XtailError(
                f"The fit has lost its variable {name!r}. Pass the whole Dataset that "
                "fit_spatial returned."
            )
        return self.result[name]

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """The dimensions of the groups."""
        names = (*self.settings["parameters"], "level")
        return {dim: size for name in names for dim, size in self.result[name].sizes.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @cached_property
    def group_coords(self) -> dict[Hashable, xr.Variable]:
        """The labels of the groups, also of one that was selected."""
        on_grid = Grid.of(self.result).frame.coords
        return {
            name: coord.variable
            for name, coord in self.result.coords.items()
            if set(coord.dims) <= set(self.sizes) and name not in on_grid
        }

    def by_group(self, name: str) -> Floats:
        return np.asarray(self.variable(name).variable.set_dims(self.sizes).values, dtype=float)

    def groups(self) -> Iterator[tuple[tuple[int, ...], dict[str, float]]]:
        """The index and the parameters of each group that was fitted."""
        columns = {name: self.by_group(name) for name in self.settings["parameters"]}
        for index in np.ndindex(self.shape):
            parameters = {name: float(column[index]) for name, column in columns.items()}
            if np.isfinite(list(parameters.values())).all():
                yield index, parameters

    def model(self, given: ModelArgument) -> SpatialModel:
        name = self.settings["model"]
        if given is None and name not in MODELS:
            raise XtailError(
                f"The fit is of your own model {name}, which is stored by name alone. "
                f"Pass it again, as model={name}()."
            )
        model = resolve_model(name if given is None else given)
        if model.name != name:
            raise XtailError(
                f"The fit is of the model {name}, not {model.name}. Pass that one as model=, or "
                "refit with the other."
            )
        return model


def fitted_summary(
    fit: xr.Dataset,
    distance: xr.DataArray,
    direction: xr.DataArray | None = None,
    model: ModelArgument = None,
) -> dict[str, xr.DataArray]:
    """What the fitted model says of pairs, such as theta and eta, with the groups leading.

    Without `direction`, an anisotropic model is read along its bearing.
    """
    fitted = Fitted.of(fit, "The model's curve")
    resolved = fitted.model(model)
    lags = xr.broadcast(distance, xr.DataArray(np.nan) if direction is None else direction)
    sizes = fitted.sizes | dict(lags[0].sizes)
    distances, directions = (lag.variable.set_dims(sizes).values.astype(float) for lag in lags)

    # Even where no group was fitted, the answer has its names.
    somewhere = {name: min(sum(ends) / 2, ends[0] + 1) for name, ends in resolved.bounds.items()}
    names = resolved._summary(np.ones(1), somewhere)
    summary = {name: np.full(distances.shape, np.nan) for name in names}
    anisotropic = bool(fitted.settings.get("anisotropy"))
    for index, parameters in fitted.groups():
        along = None if direction is None else directions[index]
        lengths, own = isotropic(parameters, anisotropic, distances[index], along)
        for name, values in resolved._summary(np.ravel(lengths), own).items():
            summary[name][index] = np.reshape(values, np.shape(lengths))

    coords = {name: coord.variable for lag in lags for name, coord in lag.coords.items()}
    return {
        name: xr.DataArray(values, dims=list(sizes), coords=fitted.group_coords | coords)
        for name, values in summary.items()
    }
