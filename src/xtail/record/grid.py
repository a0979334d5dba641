"""The sites that an input or a result lies on, read from its frame (see `record.roles`)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats
from xtail.base.space import Space
from xtail.errors import XtailError, mapping, option, warn
from xtail.options import Metric, check_number, suggestion
from xtail.record.roles import METRES, ROLE, SITE_INDEX
from xtail.units import AXIS_UNITS, axis_unit

_ALONE_KM = 25.0
"""How far a site stands for a point if there is no other to show a spacing."""
_ROLE_OF_KEY = {"lon": "lon", "longitude": "lon", "lat": "lat", "latitude": "lat"}


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells or stations. Every array here is flat, in the C order of `dims`."""

    frame: xr.Dataset

    @classmethod
    def of(cls, labelled: xr.Dataset | xr.DataArray) -> Self:
        """The grid of a result, of one of its fields, or of a frame."""
        if SITE_INDEX not in labelled.coords:
            raise XtailError(
                f"This has no {SITE_INDEX!r} coordinate, so it is not an xtail result on sites. "
                "Pass what fit_spatial, fit_local, reference_field or pairwise returned."
            )
        dims = set(labelled[SITE_INDEX].dims)
        on_grid = {
            name: coord.variable
            for name, coord in labelled.coords.items()
            if dims & set(coord.dims) or ROLE in coord.attrs or name == SITE_INDEX
        }
        return cls(xr.Dataset(coords=on_grid))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return self.frame[SITE_INDEX].dims

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame[SITE_INDEX].shape

    @property
    def size(self) -> int:
        return self.frame[SITE_INDEX].size

    def name(self, role: str) -> Hashable | None:
        """The name of the coordinate that plays `role`."""
        for name, variable in self.frame.variables.items():
            if role in variable.attrs.get(ROLE, "").split():
                return name
        return None

    def flat(self, name: Hashable) -> Array:
        """A coordinate's value at every site."""
        sizes = dict(zip(self.dims, self.shape, strict=True))
        values = np.asarray(self.frame.variables[name].set_dims(sizes).values).ravel()
        # R's NA is a signalling NaN, which even `nanmax` does not skip.
        return np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values

    def positions(self, first: str, second: str) -> tuple[Floats, Floats] | None:
        """Two roles' values at every site, such as "lon" and "lat", if the grid has them."""
        names = self.name(first), self.name(second)
        if None in names:
            return None
        return self.flat(names[0]).astype(np.float64), self.flat(names[1]).astype(np.float64)

    @cached_property
    def labels(self) -> Array | None:
        name = self.name("label")
        return None if name is None else self.flat(name)

    @property
    def crs_wkt(self) -> str | None:
        name = self.name("crs")
        return None if name is None else str(self.frame[name].attrs["crs_wkt"])

    @property
    def km_per_unit(self) -> float | None:
        """The unit of x and y, if it is a known length."""
        attrs = self.frame[self.name("x")].attrs
        if METRES in attrs:
            return float(attrs[METRES]) / 1000
        unit = axis_unit(str(attrs.get("units", "1")))
        return None if unit is None else float(AXIS_UNITS[unit] / 1000)

    def default_metric(self) -> Metric:
        return "euclidean" if self.name("lon") is None else "great_circle"

    def space(self, metric: Metric | None = None) -> Space:
        """The sites under a metric, in km wherever the coordinates' unit is a known length."""
        lonlat = self.positions("lon", "lat")
        if (metric or self.default_metric()) == "great_circle":
            if lonlat is None:
                raise XtailError(
                    f"{option('metric', 'great_circle')} needs longitude and latitude, or a grid "
                    f"mapping, and this input has neither. Pass {option('metric', 'euclidean')}, "
                    "or add them."
                )
            return Space.on_sphere(*lonlat)
        x, y = self.flat(self.name("x")).astype(float), self.flat(self.name("y")).astype(float)
        unit = str(self.frame[self.name("x")].attrs.get("units", "1"))
        if (km := self.km_per_unit) is not None:
            return Space.on_plane(km * x, km * y, "km")
        if lonlat is not None and (self.name("x") == self.name("lon") or unit.startswith("deg")):
            return Space.on_plane(unwrap_longitudes(lonlat[0]), lonlat[1], "degrees")
        return Space.on_plane(x, y, unit)

    def locate(self, site: Mapping[str, Any], must_be_near: bool = False) -> int:
        """The flat position of a site given by name, or of the one nearest to a point.

        A point far from the data gets a warning, or a refusal if it `must_be_near`.
        """
        if not isinstance(site, Mapping) or not site:
            raise XtailError(
                f"A site is a mapping such as {{'lat': -37, 'lon': 144}} or "
                f"{{'station': 'T0001'}}, not {site!r}."
            )
        wanted = {self.coordinate(key): value for key, value in site.items()}
        for roles in (("lon", "lat"), ("x", "y")):
            names = [self.name(role) for role in roles]
            if set(wanted) == set(names):
                point = [check_number(f"The site's {name}", wanted[name]) for name in names]
                return self._nearest(roles, point[0], point[1], must_be_near)
        return self._match(wanted)

    def coordinate(self, key: str) -> Hashable:
        """The coordinate that a key of a site's mapping stands for."""
        known = [str(name) for name in (*self.frame.coords, *self.dims)]
        if key in known:
            return key
        role = _ROLE_OF_KEY.get(key, "label" if key == "station" else key)
        if (name := self.name(role)) is not None:
            return name
        raise XtailError(
            f"The site's {key!r} is not a coordinate here.{suggestion(key, known)} "
            f"Use {', '.join(dict.fromkeys(known))}."
        )

    def _nearest(self, roles: tuple[str, str], first: float, second: float, strict: bool) -> int:
        positions = self.positions(*roles)
        assert positions is not None
        columns = np.append(positions[0], first), np.append(positions[1], second)
        if roles[0] == "lon" and abs(second) > 90:
            raise XtailError(f"A latitude of {second:g} is impossible. Are lat and lon swapped?")
        space = Space.on_sphere(*columns) if roles[0] == "lon" else Space.on_plane(*columns, "")
        sites = np.arange(self.size)
        gaps = space.distance(sites, self.size)
        nearest = int(np.nanargmin(gaps))
        if self.size > 1:
            reach = self._reach(space.distance(sites, nearest), nearest)
        else:
            reach = _ALONE_KM / (1 if roles[0] == "lon" else self.km_per_unit or 1e-300)
        if gaps[nearest] > reach:
            message = (
                f"The point {roles[0]}={first:g}, {roles[1]}={second:g} is far from the data: the "
                f"nearest site{', which is used,' * (not strict)} is {gaps[nearest]:.3g} "
                f"{space.unit_name} away. Check its signs and order."
            )
            if strict:
                raise XtailError(message)
            warn(message)
        return nearest

    def _reach(self, distances: Floats, site: int) -> float:
        """How far a site stands for a point: a cell on a grid, and else half the network."""
        if len(self.shape) != 2:
            return float(np.nanmax(distances) / 2)
        row, column = divmod(site, self.shape[1])
        around = distances.reshape(self.shape)[
            max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2
        ]
        return float(np.nanmax(around))

    def _match(self, wanted: Mapping[Hashable, Any]) -> int:
        matches = np.ones(self.shape, dtype=bool).ravel()
        for name, value in wanted.items():
            if np.array(value, dtype=object).size != 1:
                raise XtailError(f"The site's {name} must be one value, not {value!r}.")
            value = value.item() if isinstance(value, xr.DataArray) else value
            values = self.frame[name].broadcast_like(self.frame[SITE_INDEX]).transpose(*self.dims)
            as_text = values.values.ravel().astype(str)
            matches &= (as_text == str(value)) | (values.values.ravel() == value)
        if matches.sum() != 1:
            raise XtailError(
                f"{mapping(wanted)} matches {matches.sum()} sites, and must match one. "
                "Give a station's exact name, or both coordinates of a point."
            )
        return int(matches.argmax())


def unwrap_longitudes(lon: Floats) -> Floats:
    """Longitudes in one unbroken run, cut at their widest gap, whatever the convention."""
    ordered = np.unique(lon[np.isfinite(lon)] % 360)
    if not len(ordered):
        return lon
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    west = ordered[np.argmax(gaps >= gaps.max() - 1e-6)]
    west -= 360 * (west >= 180)
    return np.asarray(lon - 360 * np.floor((lon - west + 1e-9) / 360))
