"""A fit with more sites: the points of one question that lie between its gauges."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from xtail.errors import XtailError
from xtail.record.grid import Grid
from xtail.results.fitted import Fitted, RiskFit
from xtail.results.fitted.sites import Point, Sites
from xtail.results.places.covariance import NOISE
from xtail.results.places.interpolation import Kriging, kriged
from xtail.results.places.placed_fit import PlacedFit
from xtail.results.places.positions import Network, frame_with

Fit = TypeVar("Fit", bound=Fitted)


def network_of(fitted: Fitted) -> Network | None:
    """None for a grid, and for a fit that knows nothing of the places between its gauges."""
    if not isinstance(fitted, RiskFit) or NOISE not in fitted.result or len(fitted.grid.dims) != 1:
        return None
    noise = fitted.result[NOISE].variable.transpose(..., *fitted.grid.dims).values
    usable = np.isfinite(noise).reshape(-1, fitted.grid.size).any(axis=0)
    usable &= fitted.sites.has_position
    return Network(fitted.space, np.flatnonzero(usable)) if usable.any() else None


def with_places(fitted: Fit, sites: object) -> Fit | RiskFit:
    """The same fit, in which `locate` finds a site of its own for each point that is no gauge.

    Whatever else is among `sites` is left for `locate` to find or to refuse.
    """
    network = network_of(fitted)
    if network is None or not isinstance(sites, Iterable):
        return fitted
    grid = fitted.grid
    points = list(dict.fromkeys(filter(None, (Point.of(grid, site) for site in sites))))
    if not points:
        return fitted
    space = Grid(frame_with(grid, points)).space(fitted.settings["metric"])
    positions = space.points[grid.size :]
    for far in np.flatnonzero(network.are_far(positions)).tolist():
        raise XtailError(
            f"The point {points[far].name(grid)} is far from the data: the nearest gauge with "
            f"amounts is {network.gaps(positions)[far]:,.0f} {space.unit_name} away. Check its "
            "signs and order, or fit gauges that lie around it."
        )
    between = np.flatnonzero(~network.are_gauges(positions))
    return with_points(fitted, [points[place] for place in between])


def with_points(fitted: Fit, points: Sequence[Point]) -> Fit | RiskFit:
    """With a site for each point, after its own and in this order."""
    if not points:
        return fitted
    grid, result = fitted.grid, fitted.result
    frame = frame_with(grid, points)
    space = Grid(frame).space(fitted.settings["metric"])
    kriging = Kriging.of(fitted, space.points[grid.size :])
    (dim,) = grid.dims
    fields = {
        name: xr.Variable.concat(kriged(str(name), field.variable, kriging), dim)
        for name, field in result.data_vars.items()
        if dim in field.dims
    }
    longer = result.drop_dims([dim]).assign_coords(frame.variables).assign(fields)
    placed = PlacedFit(longer, fitted.settings, kriging)
    numbers = {point: grid.size + number for number, point in enumerate(points)}
    placed.sites = Sites(placed.result, fitted.settings, numbers)
    return placed


def at_gauges(answer: xr.Dataset, fitted: Fitted) -> xr.Dataset:
    """An answer on the sites of a fit, without the places that were added to it.

    A place that it is relative to gets the number −1, with its name and position as attributes.
    """
    if not (places := fitted.sites.places):
        return answer
    grid = fitted.grid
    answer = answer.isel({grid.dims[0]: slice(-len(places))})
    if "reference_site" in answer:
        ((point, site),) = places.items()
        axes = grid.positions("lon", "lat") or grid.positions("x", "y") or ()
        answer["reference_site"] = answer["reference_site"].copy(data=-1)
        answer["reference_site"].attrs |= {
            "place": point.name(grid),
            "position": [axis[site] for axis in axes],
        }
    return answer
