"""Where a fit's sites are, and what they are called."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xtail.base.arrays import Booleans, Integers
from xtail.base.space import Space
from xtail.options import check_number
from xtail.record.grid import Grid
from xtail.record.roles import SITE_INDEX
from xtail.results.globe import wrap

_SITES_AROUND = 9
_LEVELS = ("return_period", "p", "amount")


class Point(NamedTuple):
    """A position on one of a grid's pairs of axes."""

    roles: tuple[str, str]
    first: float
    second: float

    @classmethod
    def of(cls, grid: Grid, site: object) -> "Point | None":
        """None for a site that is given in another way. Any level that it brings is passed over."""
        if not isinstance(site, Mapping):
            return None
        keys = [key for key in site if key not in _LEVELS or key in grid.frame.coords]
        wanted = {grid.coordinate(key): site[key] for key in keys}
        for roles in (("lon", "lat"), ("x", "y")):
            names = [grid.name(role) for role in roles]
            if set(wanted) == set(names):
                first, second = (check_number(f"The site's {one}", wanted[one]) for one in names)
                return cls(roles, first, second)
        return None

    def name(self, grid: Grid) -> str:
        first, second = (grid.name(role) for role in self.roles)
        return f"{first}={self.first:.8g}, {second}={self.second:.8g}"


@dataclass(frozen=True, eq=False)
class _GridWithPlaces(Grid):
    """A place is found by the point that made it. All else is looked for among the gauges."""

    places: Mapping[Point, int]

    def locate(self, site: Mapping[str, Any], must_be_near: bool = False) -> int:
        if (point := Point.of(self, site)) and point in self.places:
            return self.places[point]
        gauges = self.frame.isel({self.dims[0]: slice(min(self.places.values()))})
        return Grid(gauges).locate(site, must_be_near)


@dataclass(frozen=True, eq=False)
class Sites:
    """They are numbered over the whole grid."""

    result: xr.Dataset
    settings: Mapping[str, Any]
    places: Mapping[Point, int] = field(default_factory=dict)
    """The last sites, if any were added between the gauges for one question."""

    @cached_property
    def grid(self) -> Grid:
        grid = Grid.of(self.result)
        return _GridWithPlaces(grid.frame, self.places) if self.places else grid

    @cached_property
    def space(self) -> Space:
        return self.grid.space(self.settings["metric"])

    @cached_property
    def has_position(self) -> Booleans:
        return np.asarray(np.isfinite(self.space.points).all(axis=1))

    def names(self, sites: Integers) -> list[str]:
        names = dict(zip(sites.tolist(), self._own_names(sites), strict=True))
        names |= {site: point.name(self.grid) for point, site in self.places.items()}
        return [names[site] for site in sites.tolist()]

    def _own_names(self, sites: Integers) -> list[str]:
        grid = self.grid
        if grid.labels is not None:
            return [str(label) for label in grid.labels[sites]]
        names = [grid.name(role) for role in (("lon", "lat") if grid.name("lon") else ("x", "y"))]
        columns = {name: grid.flat(name) for name in names}
        return [", ".join(f"{name}={at[site]:g}" for name, at in columns.items()) for site in sites]

    def distance_from(self, site: Mapping[str, Any], found: int) -> float:
        """From the point that was asked for to the site that stands for it; 0 for a name."""
        if found in self.places.values():
            return 0.0
        point = {str(self.grid.coordinate(key)): value for key, value in site.items()}
        for roles in (("lon", "lat"), ("x", "y")):
            names = [str(self.grid.name(role)) for role in roles]
            if set(names) == set(point):
                both = {
                    name: ("site", [point[name], self.grid.flat(name)[found]]) for name in names
                }
                frame = xr.Dataset(
                    coords={name: (*both[name], self.grid.frame[name].attrs) for name in names}
                )
                pair = Grid(frame.assign_coords({SITE_INDEX: ("site", [0, 1])}))
                metric = self.settings["metric"] if pair.name("x") and pair.name("lon") else None
                if (space := pair.space(metric)).unit == self.space.unit:
                    return float(space.distance(0, 1))
                return self._carried_over(roles, [point[name] for name in names], found)
        return 0.0

    def _carried_over(self, roles: tuple[str, str], point: list[float], found: int) -> float:
        """That distance for a point on axes in another unit, by a plane through nearby sites."""
        offsets = np.column_stack(self.grid.positions(*roles) or ()) - point
        if roles[0] == "lon":
            offsets[:, 0] = wrap(offsets[:, 0])
        moves = self.space.points - self.space.points[found]
        placed = np.flatnonzero(np.isfinite(np.hstack([offsets, moves])).all(axis=1))
        near = placed[np.argsort(np.linalg.norm(moves[placed], axis=1))[:_SITES_AROUND]]
        slopes = np.linalg.lstsq(offsets[near] - offsets[found], moves[near])[0]
        return self.space.arc(np.linalg.norm(offsets[[found]] @ slopes, axis=1)).item()
