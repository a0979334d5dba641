"""A fit's values at places between its gauges."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Floats
from xtail.base.flags import SiteFlag
from xtail.base.intervals import t_quantile
from xtail.models.kriging import NEIGHBOURS, Covariance, spacing
from xtail.results.fitted import Fitted
from xtail.results.places.covariance import NOISE, SCALARS

_PLACE, _NEIGHBOUR = "_place", "_neighbour"
_IN_LOGARITHMS = (
    *("tail_threshold", "tail_scale", "tail_rate", "quantile_amount", "wet_share", "site_factor"),
)


@dataclass(frozen=True, eq=False)
class Kriging:
    dim: Hashable
    """That of the sites."""
    points: Floats
    spacing: float
    gauges: xr.Variable
    """On (*subsets, place, neighbour), as are the shares."""
    shares: xr.Variable
    margin: xr.Variable
    """Half the interval of a log amount, on (*subsets, place); NaN in a subset without gauges."""

    @classmethod
    def of(cls, fitted: Fitted, points: Floats) -> Self:
        (dim,) = fitted.grid.dims
        sizes = dict(fitted.variable(SCALARS[0]).sizes)
        scalars = np.stack([fitted.variable(name).transpose(*sizes) for name in SCALARS], axis=-1)
        noise = fitted.variable(NOISE).transpose(*sizes, dim).values
        shape = (*sizes.values(), len(points), NEIGHBOURS)
        gauges, shares, margin = np.zeros(shape, int), np.zeros(shape), np.full(shape[:-1], np.nan)
        for index in np.ndindex(*sizes.values()):
            usable = np.flatnonzero(np.isfinite(noise[index]) & fitted.sites.has_position)
            if not len(usable):
                continue
            covariance = Covariance(*scalars[index])
            found = covariance.weights(fitted.space.points[usable], noise[index][usable], points)
            count = found.gauges.shape[1]
            gauges[index][:, :count], shares[index][:, :count] = usable[found.gauges], found.shares
            margin[index] = found.error * t_quantile(len(usable))
        dims = (*sizes, _PLACE, _NEIGHBOUR)
        return cls(
            dim,
            points,
            spacing(fitted.space.points[fitted.sites.has_position]),
            xr.Variable(dims, gauges),
            xr.Variable(dims, shares),
            xr.Variable(dims[:-1], margin),
        )


def kriged(name: str, field: xr.Variable, kriging: Kriging) -> list[xr.Variable]:
    """A variable at the gauges and at the places, on the same dimensions.

    Any number is a weighted mean of its neighbours'. Anything else is that of the nearest one.
    """
    field = field.compute()
    around = field.isel({kriging.dim: kriging.gauges})
    if name == "site_flag":
        found = kriging.margin.isnull() * SiteFlag.empty.value
    elif field.dtype.kind != "f":
        found = around.isel({_NEIGHBOUR: 0})
    elif name.removeprefix("replicate_") in _IN_LOGARITHMS:
        with np.errstate(divide="ignore"):
            logs = _mean(around.copy(data=np.log(around.values, dtype=float)), kriging.shares)
        found = logs.copy(data=np.exp(logs.values))
    else:
        found = _mean(around, kriging.shares)
    sizes = {**found.sizes, **field.sizes}
    del sizes[_PLACE], sizes[kriging.dim]
    at_places = found.set_dims(sizes | {_PLACE: len(kriging.points)}).values
    return [
        field.set_dims(sizes | {kriging.dim: field.sizes[kriging.dim]}),
        xr.Variable((*sizes, kriging.dim), at_places.astype(field.dtype)),
    ]


def _mean(values: xr.Variable, shares: xr.Variable) -> xr.Variable:
    """Over the neighbours that have a value."""
    known = shares * values.notnull()
    with np.errstate(invalid="ignore"):
        total = (values.where(known > 0, 0) * known).sum(_NEIGHBOUR, skipna=False)
        mean: xr.Variable = total / known.sum(_NEIGHBOUR, skipna=False)
    return mean
