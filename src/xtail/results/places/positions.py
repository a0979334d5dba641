"""Where points lie in a network: on all of its axes, and among its gauges."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.space import Space
from xtail.errors import XtailError
from xtail.models.kriging import spacing
from xtail.record.grid import Grid
from xtail.record.roles import SITE_INDEX
from xtail.results.fitted.sites import Point
from xtail.results.globe import wrap

_LONLAT, _XY = ("lon", "lat"), ("x", "y")
_GAUGES_AROUND = 9
_SAME_IN_SPACINGS, _SAME_IN_KM = 0.01, 0.1
_RANK, _REACH_IN_SPACINGS = 4, 5


def frame_with(grid: Grid, points: Sequence[Point]) -> xr.Dataset:
    """The grid's frame, with the points after its sites. They borrow their other labels."""
    (dim,) = grid.dims
    borrowed = np.append(np.arange(grid.size), np.zeros(len(points), int))
    own: dict[Hashable, Array] = {
        SITE_INDEX: grid.flat(SITE_INDEX).max() + 1 + np.arange(len(points)),
        **_on_all_axes(grid, points),
    }
    coords = {
        name: variable.to_base_variable().isel({dim: borrowed}, missing_dims="ignore")
        for name, variable in grid.frame.variables.items()
    }
    for name, values in own.items():
        coords[name] = xr.Variable([dim], np.append(grid.flat(name), values), coords[name].attrs)
    return xr.Dataset(coords=coords)


def _on_all_axes(grid: Grid, points: Sequence[Point]) -> dict[Hashable, Floats]:
    given = np.array([(point.first, point.second) for point in points])
    in_degrees = np.array([point.roles == _LONLAT for point in points])
    if (impossible := in_degrees & (np.abs(given[:, 1]) > 90)).any():
        raise XtailError(
            f"A latitude of {given[impossible][0, 1]:g} is impossible. Are lat and lon swapped?"
        )
    lonlat, xy = given.copy(), given.copy()
    if grid.name("lon") not in (None, grid.name("x")):
        xy[in_degrees] = _converted(grid, given[in_degrees], _LONLAT, _XY)
        lonlat[~in_degrees] = _converted(grid, given[~in_degrees], _XY, _LONLAT)
    columns = zip((*_XY, *_LONLAT), np.hstack([xy, lonlat]).T, strict=True)
    return {name: column for role, column in columns if (name := grid.name(role)) is not None}


def _converted(
    grid: Grid, given: Floats, source: tuple[str, str], target: tuple[str, str]
) -> Floats:
    """By the grid mapping, or else by a plane through the nearest gauges."""
    if grid.crs_wkt is not None and len(given):
        # pyproj is slow to import, and most networks need none.
        from pyproj import Transformer

        from xtail.results.grid_mapping import LONLAT, native_crs, native_scale

        crs = native_crs(grid)
        scale, onto = native_scale(grid, crs), Transformer.from_crs(LONLAT, crs, always_xy=True)
        if source == _LONLAT:
            return np.asarray(np.column_stack(onto.transform(*given.T)) / scale)
        x, y = scale * given.T
        return np.column_stack(onto.transform(x, y, direction="INVERSE"))
    known = np.column_stack([*(grid.positions(*source) or ()), *(grid.positions(*target) or ())])
    known, found = known[np.isfinite(known).all(axis=1)], np.empty(given.shape)
    for row, point in enumerate(given):
        offsets = known[:, :2] - point
        if source == _LONLAT:
            offsets[:, 0] = wrap(offsets[:, 0])
        near = np.argsort(np.hypot(*offsets.T))[:_GAUGES_AROUND]
        moves = known[near, 2:] - known[near[0], 2:]
        if target == _LONLAT:
            moves[:, 0] = wrap(moves[:, 0])
        slopes = np.linalg.lstsq(offsets[near] - offsets[near[0]], moves)[0]
        found[row] = known[near[0], 2:] - offsets[near[0]] @ slopes
    return found


class Network:
    """The gauges from which amounts are kriged."""

    def __init__(self, space: Space, sites: Integers) -> None:
        self.sites = sites
        self._gauges = gauges = space.take(sites)
        self._tree = KDTree(np.unique(gauges.points, axis=0))
        self.spacing = spacing(gauges.points)

    def gaps(self, points: Floats) -> Floats:
        """From each point to the nearest gauge. One that a map cannot show is endlessly far."""
        gaps, placed = np.full(len(points), np.inf), np.isfinite(points).all(axis=1)
        gaps[placed] = self._tree.query(points[placed])[0]
        return self._gauges.arc(gaps)

    def are_gauges(self, points: Floats) -> Booleans:
        """A gauge's position, typed to a few decimals, still means the gauge."""
        most = _SAME_IN_KM if self._gauges.unit == "km" else np.inf
        return self.gaps(points) <= min(_SAME_IN_SPACINGS * self.spacing, most)

    def are_far(self, points: Floats) -> Booleans:
        """Beyond several spacings of the gauges there, or beyond half of a small network."""
        gauges, gaps = self._tree.data, self.gaps(points)
        nearest = gauges[self._tree.query(np.nan_to_num(points, posinf=0, neginf=0))[1]]
        local = self._tree.query(nearest, [min(_RANK + 1, len(gauges))])[0][:, 0]
        extent = float(np.linalg.norm(np.ptp(gauges, axis=0)))
        reach = _REACH_IN_SPACINGS * np.maximum(local, spacing(gauges, _RANK))
        reach = np.maximum(reach.clip(extent / 10, extent / 2), self.spacing)
        return np.asarray(gaps > self._gauges.arc(reach))
