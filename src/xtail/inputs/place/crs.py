"""A grid's coordinate reference system, and true positions through it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtail.core.arrays import Array, Floats
from xtail.inputs import rules
from xtail.inputs.rules import attribute
from xtail.inputs.source import Source, listing
from xtail.units import AXIS_UNITS, axis_factor

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

_OFFSETS = ("false_easting", "false_northing")
_EQUATOR_METRES = 4.0075e7


@dataclass(frozen=True, eq=False)
class GridMapping:
    name: Hashable
    crs: "CRS"
    attrs: Mapping[str, Any]

    @property
    def is_rotated(self) -> bool:
        return bool(self.crs.is_geographic and self.crs.is_derived)

    @property
    def is_lonlat(self) -> bool:
        return bool(self.crs.is_geographic and not self.crs.is_derived)

    @property
    def unit(self) -> str | None:
        """The unit of x and y where they state none."""
        if self.crs.is_geographic:
            return "degrees"
        metres = self.crs.axis_info[0].unit_conversion_factor
        sizes = AXIS_UNITS.items()
        return next((unit for unit, size in sizes if abs(size / metres - 1) < 1e-8), None)

    def lonlat(self, x: Array, y: Array, unit: str) -> tuple[Floats, Floats]:
        """Longitude and latitude in degrees, NaN where a point is off the Earth."""
        from pyproj import CRS, Transformer

        scale = 1.0
        if self.crs.is_projected and (metres := axis_factor(unit, "m")):
            scale = metres / self.crs.axis_info[0].unit_conversion_factor
        elif self.crs.is_projected and unit in rules.RADIANS:
            scale = float(self.attrs.get("perspective_point_height", np.nan))
        # Staying on the grid's datum needs no shift grids, and so no network.
        earth = self.crs.source_crs if self.is_rotated else self.crs.geodetic_crs
        assert earth is not None
        if earth.axis_info[0].unit_name != "degree" or _meridian(earth):
            earth = CRS.from_epsg(4326)
        transformer = Transformer.from_crs(self.crs, earth, always_xy=True)
        found = transformed(transformer, *(scale * axis.astype(np.float64) for axis in (x, y)))
        lon, lat = np.where(np.isfinite(found).all(axis=0), found, np.nan)
        return lon.reshape(x.shape), lat.reshape(x.shape)


def transformed(transformer: "Transformer", x: Array, y: Array) -> Floats:
    """Points in another CRS, flat, as two rows."""
    # With one more point, pyproj never takes an array for a scalar.
    return np.array(transformer.transform(np.append(x, 0), np.append(y, 0)))[:, :-1]


def _meridian(crs: "CRS") -> float:
    return crs.prime_meridian.longitude if crs.prime_meridian else 0.0


def find_mapping(source: Source, variable: xr.Variable, unit: str) -> GridMapping | str | None:
    """The variable's grid mapping; or, where one is declared and unusable, the reason.

    `unit` is that of x and y.
    """
    declared = [word.rstrip(":") for word in attribute(variable, "grid_mapping").split()][:1]
    marked = [
        name
        for name, one in source.variables.items()
        if any(key in one.attrs for key in rules.MAPPING_MARKS)
        and one is not variable
        and (one.size == 1 or "grid_mapping_name" in one.attrs)
    ]
    names = [name for name in declared if name in source.variables] or marked
    if len(names) > 1:
        return f"it names none of the grid mappings {listing(names)} in a grid_mapping attribute"
    if names:
        attrs = dict(source.variables[names[0]].attrs)
        crs = _read(attrs, unit)
        if crs is None:
            return f"its grid mapping {names[0]!r} cannot be read; give that a crs_wkt attribute"
        return GridMapping(names[0], crs, attrs)
    for holder in (variable.attrs, source.attrs):
        if crs := _read({key: holder[key] for key in rules.CRS_TEXTS if key in holder}, unit):
            return GridMapping("crs", crs, {})
    if declared:
        return (
            f"its grid mapping {declared[0]!r} is absent; pass the whole Dataset with var=, "
            "or open it with decode_coords='all'"
        )
    return None


def _read(attrs: Mapping[str, Any], unit: str) -> "CRS | None":
    readings: list[Any] = [str(attrs[key]) for key in rules.CRS_TEXTS if key in attrs]
    if "grid_mapping_name" in attrs:
        place = sum(key in attrs for key in ("crs_wkt", "spatial_ref"))
        readings.insert(place, _parameters(attrs, unit))
    return next(filter(None, map(_parse, readings)), None)


def _parameters(attrs: Mapping[str, Any], unit: str) -> tuple[tuple[str, Any], ...]:
    """CF parameters in a hashable form, in metres as pyproj wants them."""
    plain = {key: np.squeeze(item).tolist() for key, item in attrs.items()}
    offsets = {key: plain[key] for key in _OFFSETS if isinstance(plain.get(key), int | float)}
    metres = axis_factor(unit, "m") or 1.0
    # CF gives them in the unit of x and y, yet some grids in km give them in metres.
    if all(abs(offset) * metres < _EQUATOR_METRES for offset in offsets.values()):
        plain |= {key: offset * metres for key, offset in offsets.items()}
    return tuple(
        (key, tuple(item) if isinstance(item, list) else item)
        for key, item in plain.items()
        if key not in rules.CRS_TEXTS
    )


@lru_cache(maxsize=32)
def _parse(reading: str | tuple[tuple[str, Any], ...]) -> "CRS | None":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        if isinstance(reading, str):
            crs = CRS(reading.replace("+init=", ""))
        else:
            crs = CRS.from_cf(dict(reading))
    except (CRSError, KeyError, TypeError, ValueError):
        return None
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
    return crs if crs.is_projected or crs.is_geographic else None
