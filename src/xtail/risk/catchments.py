"""How much each site counts in a catchment, from an outline, a mask or weights."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from pyproj import CRS, Transformer
from scipy.spatial import KDTree

from xtail.base.arrays import Array, Floats, Integers
from xtail.errors import XtailError, call
from xtail.record.grid import Grid
from xtail.record.place import regions
from xtail.results.fitted.sites import Point
from xtail.results.globe import polygons, to_lonlat, to_vectors, wrap
from xtail.results.grid_mapping import LONLAT
from xtail.results.outlines import Outlines, cell_outlines
from xtail.risk.catchment_masks import read_masks

_SLIVER = 1e-6
_SPACINGS, _LEAST_SPACING_KM = 3.3, 5.0
_CYLINDER = CRS(proj="cea", datum="WGS84")
_PIECES_OF_AN_EDGE = 256
_WIDEST_ON_A_PLANE = 60
"""Degrees from a catchment's middle, beyond which no flat map keeps gauges' distances."""


@dataclass(frozen=True, eq=False)
class Share:
    """A catchment among the sites that have data."""

    sites: Integers
    weights: Floats
    """They add up to 1."""
    area: float
    covered: float
    """The share of the catchment for which these sites speak."""


@dataclass(frozen=True, eq=False)
class Plane:
    """A catchment and the gauges, one for each position, on a map that keeps areas."""

    shape: Any
    sites: Integers
    gauges: Floats
    km_per_unit: float | None
    from_degrees: Transformer | None

    def points(self, positions: Floats) -> list[Point]:
        """On the fit's own axes."""
        if self.from_degrees is None:
            return [Point(("x", "y"), x, y) for x, y in positions.tolist()]
        east, north = positions.T
        degrees = np.column_stack(self.from_degrees.transform(east, north, direction="INVERSE"))
        return [Point(("lon", "lat"), lon, lat) for lon, lat in degrees.tolist()]


class Catchments:
    """`labels` is None for a single catchment, which has no dimension."""

    def __init__(self, given: Any, grid: Grid, labelled: xr.Dataset) -> None:
        self._grid, self._cells = grid, cell_outlines(grid, labelled)
        self._on_earth = grid.name("lon") is not None
        self._weights, self._shapes, self._crs = None, [], None
        self._shares: dict[tuple[int, int], Share] = {}
        if isinstance(given, xr.DataArray):
            self.labels, self._weights = read_masks(given, grid, self._cells is not None)
        else:
            self.labels, shapes, self._crs = _outlines(given, self._on_earth)
            self._shapes = [self._read(shape, number) for number, shape in enumerate(shapes)]

    def _read(self, shape: Any, number: int) -> tuple[Any, CRS | None]:
        """The ground that an outline encloses, as a valid shape, and the CRS that it is in."""
        which = "The catchment" + ("" if self.labels is None else f" {self.labels[number]}")
        crs = self._crs
        regions.check_vertices(shape, which)
        if crs is not None and crs.is_projected:
            torn = regions.unprojected_if_torn(shape, crs)
            if torn is not None:
                shape, crs = torn, LONLAT
        if crs is not None and crs.is_geographic:
            if (np.abs(shapely.bounds(shape)) > [720, 90] * 2).any():
                raise XtailError(
                    f"{which} is not in degrees of longitude and latitude, and has no CRS that "
                    "says what it is in. Pass it with one, as "
                    "geopandas.GeoSeries([polygon], crs=...)."
                )
            lon, lat = self._positions().T
            shape = regions.on_the_map(shape, lon, lat, which)
        parts = shapely.get_parts(regions.mended(shape))
        parts = parts[shapely.area(parts) > 0]
        if not len(parts):
            raise XtailError(
                f"{which} has no area. Pass a polygon; for a point, use {call('return_level')}."
            )
        return shapely.multipolygons(parts), crs

    def _positions(self) -> Floats:
        positions = self._grid.positions(*(("lon", "lat") if self._on_earth else ("x", "y")))
        assert positions is not None
        return np.column_stack(positions)

    def __len__(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def share(self, number: int, known: Integers) -> Share:
        # Seasons, members and durations mostly know the same sites.
        key = number, hash(known.tobytes())
        if key not in self._shares:
            self._shares[key] = self._share(number, known)
        return self._shares[key]

    def _share(self, number: int, known: Integers) -> Share:
        if self._weights is not None:
            sites, weights, area = self._of_weights(self._weights(number))
            total = weights.sum()
        else:
            shape, crs = self._shapes[number]
            area = self._area(shape, crs)
            if self._cells is None:
                return self._of_gauges(number, area, known)
            sites, weights, total = self._of_cells(self._cells, shape, crs)
        kept = np.isin(sites, known) & (weights > _SLIVER * weights.max(initial=0))
        return Share(
            sites[kept], weights[kept] / weights[kept].sum(), area, weights[kept].sum() / total
        )

    def _of_weights(self, given: Floats) -> tuple[Integers, Floats, float]:
        """Values that reach 1 and no more are shares of cells. Other weights tell no area."""
        sites = np.flatnonzero(given)
        weights = given[sites]
        if self._cells is None or abs(weights.max() - 1) > _SLIVER:
            return sites, weights, np.nan
        areas = self._areas(_cell_shapes(self._cells, sites), self._cells.crs)
        # A mask times the cosine of latitude reaches 1 at the equator, and has the areas in it.
        if np.ptp(weights) > _SLIVER and np.allclose(weights, areas / areas.max(), rtol=0.02):
            return sites, weights, float(areas.sum())
        return sites, weights * areas, float(weights @ areas)

    def _of_cells(
        self, cells: Outlines, shape: Any, crs: CRS | None
    ) -> tuple[Integers, Floats, float]:
        """The cells that a shape meets, their overlaps with it, and its whole area.

        Overlaps are cut on the grid's own axes, where its cells' edges are straight.
        """
        shape = _redrawn(shape, crs, cells.crs)
        if shape.is_empty:
            return np.zeros(0, np.int64), np.zeros(0), 1.0
        west, south, east, north = shape.bounds
        x = cells.x
        near = (cells.y.max(1) > south) & (cells.y.min(1) < north)
        if _in_degrees(cells.crs):
            x = wrap(x[:, :1], (west + east) / 2) + wrap(x - x[:, :1])
            beside = [
                (x.max(1) + turn > west) & (x.min(1) + turn < east) for turn in (-360, 0, 360)
            ]
            # A cell that holds a pole reaches beyond its corners.
            near = (near & np.any(beside, axis=0)) | (np.ptp(x, axis=1) > 180)
        else:
            near &= (x.max(1) > west) & (x.min(1) < east)
        sites = np.flatnonzero(near)
        pieces = _cell_shapes(cells, sites)
        shapely.prepare(shape)
        met = shapely.intersects(shape, pieces)
        sites, pieces = sites[met], pieces[met]
        rim = ~shapely.contains(shape, pieces)
        pieces[rim] = shapely.intersection(shapely.make_valid(pieces[rim]), shape)
        areas = self._areas(np.append(pieces, shape), cells.crs)
        return sites, areas[:-1], float(areas[-1])

    def _of_gauges(self, number: int, area: float, known: Integers) -> Share:
        """Each gauge speaks for what is nearest to it."""
        plane = self.plane(number, known)
        if plane is None and self._on_earth:
            in_degrees = _redrawn(*self._shapes[number], LONLAT)
            if not in_degrees.is_empty and _is_wide(in_degrees):
                return _of_gauges_on_the_globe(in_degrees, self._positions()[known], area, known)
        if plane is None:
            return Share(known[:0], np.zeros(0), area, 0.0)
        shape, gauges = plane.shape, shapely.multipoints(plane.gauges)
        covered = _covered_by(plane).area / shape.area
        nearest = shapely.get_parts(shapely.voronoi_polygons(gauges, extend_to=shape, ordered=True))
        weights = shapely.area(shapely.intersection(nearest, shape))
        kept = weights > _SLIVER * weights.max()
        return Share(plane.sites[kept], weights[kept] / weights[kept].sum(), area, covered)

    def plane(self, number: int, known: Integers) -> Plane | None:
        """None unless it is an outline that a flat map can show, with two gauges or more."""
        if self._weights is not None or self._cells is not None:
            return None
        (shape, crs), points = self._shapes[number], self._positions()[known]
        onto, km_per_unit = None, 0.001 if self._on_earth else self._grid.km_per_unit
        if self._on_earth:
            in_degrees = _redrawn(shape, crs, LONLAT)
            if in_degrees.is_empty or _is_wide(in_degrees):
                return None
            flat = _equal_area(np.array([shape]), crs)
            onto = Transformer.from_crs(LONLAT, flat, always_xy=True)
            shape, points = _redrawn(shape, crs, flat), np.column_stack(onto.transform(*points.T))
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        first = placed[np.unique(points[placed], axis=0, return_index=True)[1]]
        if len(first) < 2:
            return None
        return Plane(shape, known[first], points[first], km_per_unit, onto)

    def _area(self, shape: Any, crs: CRS | None) -> float:
        if crs is not None:
            shape, crs = _redrawn(shape, crs, LONLAT), LONLAT
        return float(self._areas(np.array([shape]), crs)[0])

    def _areas(self, shapes: Array, crs: CRS | None) -> Floats:
        """In km², or in the square of the unit of distance where that is not km."""
        if crs is None:
            given, plane = self._grid.flat(self._grid.name("x")), self._grid.space("euclidean")
            scale = np.nanmax(np.abs(plane.points[:, 0])) / (np.nanmax(np.abs(given)) or np.nan)
            return np.asarray(shapely.area(shapes) * np.nan_to_num(scale, nan=1.0) ** 2)
        if shapely.is_empty(shapes).all():
            return np.zeros(len(shapes))
        # This map holds the whole globe. On a rotated one, it takes the Earth for a near sphere.
        source = LONLAT if _in_degrees(crs) else crs
        target = _CYLINDER if _in_degrees(crs) else _equal_area(shapes, crs)
        return np.asarray(shapely.area(_moved(shapes, source, target)) / 1e6)


def _in_degrees(crs: CRS | None) -> bool:
    return crs is not None and not crs.is_projected


def _is_wide(shape: Any) -> bool:
    corners = to_vectors(*shapely.get_coordinates(shapely.segmentize(shape, 5)).T)
    middle = corners.mean(axis=0)
    least = np.cos(np.radians(_WIDEST_ON_A_PLANE)) * np.linalg.norm(middle)
    return bool((corners @ middle).min() <= least)


def _of_gauges_on_the_globe(shape: Any, points: Floats, area: float, known: Integers) -> Share:
    """Thiessen weights, counted on a fine lattice of spots that each stand for the same area."""
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    gauges, first = np.unique(to_vectors(*points[placed].T), axis=0, return_index=True)
    west, south, east, north = shape.bounds
    middles = (np.arange(600) + 0.5) / 600
    heights = np.interp(middles, [0, 1], np.sin(np.radians([south, north])))
    lon, lat = np.meshgrid(west + (east - west) * middles, np.degrees(np.arcsin(heights)))
    shapely.prepare(shape)
    inside = shapely.intersects_xy(shape, lon, lat)
    if len(gauges) < 2 or not inside.any():
        return Share(known[:0], np.zeros(0), area, 0.0)
    tree = KDTree(gauges)
    distances, nearest = tree.query(to_vectors(lon[inside], lat[inside]))
    reach = _SPACINGS * np.median(tree.query(gauges, 2)[0][:, 1])
    used, counts = np.unique(nearest, return_counts=True)
    covered = float(np.mean(distances <= reach))
    return Share(known[placed[first[used]]], counts / counts.sum(), area, covered)


def _covered_by(plane: Plane) -> Any:
    """The part of a shape up to one spacing beyond a network, and in none of its bays or holes."""
    points, shape = plane.gauges, plane.shape
    hull = shapely.multipoints(points).convex_hull
    # A second gauge beside each of a few must not make them speak for less.
    spacing = max(
        np.median(KDTree(points).query(points, 2)[0][:, 1]),
        2 * shapely.minimum_bounding_radius(hull) / (len(points) - 1),
        _LEAST_SPACING_KM / (plane.km_per_unit or np.inf),
    )
    # Gauges placed at random leave under 0.1% of their area further off than either of these.
    reach = max(_SPACINGS * spacing, 1.5 * np.sqrt(hull.area / len(points)))
    gauges = shapely.points(points)
    discs = shapely.buffer(gauges[shapely.dwithin(gauges, shape, reach)], reach)
    return shape.intersection(hull.buffer(spacing)).intersection(shapely.union_all(discs))


def _cell_shapes(cells: Outlines, sites: Integers) -> Array:
    x, y = np.nan_to_num(cells.x[sites]), np.nan_to_num(cells.y[sites])
    if _in_degrees(cells.crs) and len(sites):
        return polygons(x, y)
    return np.asarray(shapely.polygons(np.dstack([x, y])), object)


def _redrawn(shape: Any, source: CRS | None, target: CRS | None) -> Any:
    """A valid shape in another system, which is empty if that system cannot show it."""
    if source is None or target is None or source == target:
        return shape
    shape = _moved(shape, source, target)
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        return shapely.Polygon()
    return regions.rejoined(shape) if _in_degrees(target) else regions.mended(shape)


def _moved(shapes: Any, source: CRS | None, target: CRS | None) -> Any:
    """In another system. Long edges are first cut up, since they bend."""
    if source is None or target is None or source == target:
        return shapes
    west, south, east, north = shapely.total_bounds(shapes)
    shapes = shapely.segmentize(shapes, max(east - west, north - south) / _PIECES_OF_AN_EDGE)
    move = Transformer.from_crs(source, target, always_xy=True).transform
    return shapely.transform(shapes, move, interleaved=False)


def _equal_area(shapes: Array, crs: CRS | None) -> CRS:
    corners = Transformer.from_crs(crs, LONLAT, always_xy=True).transform(
        *shapely.get_coordinates(shapes).T
    )
    lon, lat = to_lonlat(to_vectors(*corners).mean(axis=0))
    return CRS(proj="laea", lon_0=float(lon), lat_0=float(lat), datum="WGS84")


def _outlines(given: Any, on_earth: bool) -> tuple[Array | None, Array, CRS | None]:
    if isinstance(given, gpd.GeoDataFrame | gpd.GeoSeries):
        labels, shapes, crs = given.index.to_numpy(), given.geometry.to_numpy(), given.crs
        labels = labels if labels.dtype.kind in "iuf" else np.array([str(one) for one in labels])
        if on_earth and (
            crs is None or crs.geodetic_crs is None or crs.name.lower().startswith("undefined")
        ):
            raise XtailError(
                "The catchments have no CRS, so they cannot be placed on the Earth. Give them "
                "their own, as in basins.set_crs(4326, allow_override=True) for degrees."
            )
        if crs is not None and not on_earth:
            raise XtailError(
                "The catchments have a CRS, and the sites have only plain x and y. Give the data a "
                "grid mapping, or pass basins.set_crs(None, allow_override=True) if both use the "
                "same coordinates."
            )
    elif isinstance(given, shapely.Geometry):
        labels, shapes, crs = None, np.array([given]), LONLAT if on_earth else None
    else:
        raise XtailError(
            "catchments must be a shapely polygon, a GeoDataFrame, or a DataArray of weights or a "
            f"mask, not a {type(given).__name__}. Read a file with geopandas.read_file."
        )
    if not len(shapes):
        raise XtailError("The table of catchments has no rows. Pass at least one.")
    return labels, shapes, crs
