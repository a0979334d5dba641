"""Sites, cells and pairs as points, rings and lines on the page."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
import xarray as xr

from xtail.core.arrays import Booleans, Floats, Integers
from xtail.plot.basemap import Basemap
from xtail.results import globe
from xtail.results.grid import Grid
from xtail.results.outlines import cell_outlines

_STEP = 2.0


@dataclass(frozen=True, eq=False)
class Shapes:
    """Rings or lines, on (shape, vertex, 2). A site or pair cut by the map's edge owns two."""

    vertices: Floats
    owners: Integers

    def of(self, wanted: Booleans) -> Self:
        kept = wanted[self.owners]
        return type(self)(self.vertices[kept], self.owners[kept])


def site_points(grid: Grid, basemap: Basemap | None) -> Floats:
    positions = grid.positions("x", "y") if basemap is None else grid.positions("lon", "lat")
    assert positions is not None
    if basemap is None:
        return np.column_stack(positions)
    return basemap.project(globe.wrap(positions[0], basemap.centre), positions[1])


def cell_rings(
    grid: Grid, labelled: xr.Dataset | xr.DataArray, basemap: Basemap | None
) -> Shapes | None:
    outlines = cell_outlines(grid, labelled)
    if outlines is None:
        return None
    if basemap is None:
        return _finite(np.dstack([outlines.x, outlines.y]), np.arange(grid.size))
    return _on_page(*outlines.lonlat(_STEP), basemap, closed=True)


def pair_lines(grid: Grid, ends: Integers, basemap: Basemap | None) -> Shapes:
    lonlat = grid.positions("lon", "lat")
    if basemap is None or lonlat is None:
        return _finite(site_points(grid, None)[ends], np.arange(len(ends)))
    vectors = globe.to_vectors(*lonlat)[ends]
    arcs = globe.great_circles(vectors[:, 0], vectors[:, 1], _STEP)
    return _on_page(*arcs, basemap, closed=False)


def _finite(vertices: Floats, owners: Integers) -> Shapes:
    whole = np.isfinite(vertices).all(axis=(1, 2))
    return Shapes(vertices[whole], owners[whole])


def _on_page(lon: Floats, lat: Floats, basemap: Basemap, *, closed: bool) -> Shapes:
    known = _finite(np.dstack([lon, lat]), np.arange(len(lon)))
    degrees, owners = known.vertices, known.owners
    degrees[..., 0], crosses = globe.unbroken(degrees[..., 0], basemap.centre, closed=closed)
    if crosses.any():
        build = globe.polygons if closed else globe.lines
        cut = build(degrees[crosses, :, 0], degrees[crosses, :, 1], basemap.centre)
        parts, source = shapely.get_parts(cut, return_index=True)
        pieces = [shapely.get_coordinates(part) for part in parts]
        longest = max(degrees.shape[1], *map(len, pieces))
        padded = [_padded(piece[None], longest) for piece in pieces if len(piece)]
        degrees = np.concatenate([_padded(degrees[~crosses], longest), *padded])
        owners = np.concatenate(
            [owners[~crosses], owners[crosses][source[~shapely.is_empty(parts)]]]
        )
    page = _finite(basemap.project(degrees[..., 0], degrees[..., 1]), owners)
    # A projection of the user's may have other edges; nothing is drawn across them.
    jumps = np.abs(np.diff(page.vertices, axis=1)).max(axis=(1, 2), initial=0) > basemap.width / 2
    at_pole = np.isin(page.owners, owners[(np.abs(degrees[..., 1]) == 90).any(axis=1)])
    kept = ~jumps | at_pole
    return Shapes(page.vertices[kept], page.owners[kept])


def _padded(vertices: Floats, length: int) -> Floats:
    return np.pad(vertices, [(0, 0), (0, length - vertices.shape[1]), (0, 0)], mode="edge")
