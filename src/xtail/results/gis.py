"""A result as a table with geometry."""

from collections.abc import Hashable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS

from xtail._upstream import computed_here, in_task
from xtail.base.arrays import Array, Floats, Integers
from xtail.errors import XtailError
from xtail.record.grid import Grid
from xtail.record.roles import ROLE, SITE_INDEX
from xtail.results import globe
from xtail.results.grid_mapping import LONLAT, native_crs, native_scale
from xtail.results.outlines import cell_outlines

# A field cannot be read without these, so they become columns.
_CONTEXT = ("at_distance", "radius", "reach_eta", "return_period", "p")
_OF_A_PAIR = ("site_a", "site_b", "label_a", "label_b", "distance")
_OF_A_WHOLE_FIT = {"distance", "estimate", "direction", "reason"}
_TABLES_OF_A_FIT = {"covariance", "time_share", "month_share"}
_INSIDE_A_RISK_FIT = {"replicate", "quantile", "season_term"}
# GeoPackage and geopandas keep these names for their own columns.
_TAKEN = ("fid", "geom", "geometry")
_ARC_STEP = 2.0


def site_features(result: xr.Dataset) -> gpd.GeoDataFrame:
    """A row for each site, and each label of any other dimension."""
    result = _loaded_in_task(result)
    grid = Grid.of(result)
    x, y, crs = _positions(grid)
    shapes = np.where(np.isfinite(x + y), shapely.points(x, y), np.array(None))
    if (cells := cell_outlines(grid, result)) is not None:
        if crs is LONLAT:
            boxes = cells.crs is LONLAT and not cells.geodesic
            x, y = cells.lonlat(90 if boxes else _ARC_STEP)
        else:
            x, y = cells.x, cells.y
        whole = np.isfinite(x + y).all(axis=1)
        x, y = x[whole], y[whole]
        shapes[whole] = (
            globe.polygons(x, y) if crs is LONLAT else shapely.polygons(np.dstack([x, y]))
        )
    return _long_form(result, grid.dims, shapes, crs)


def pair_features(result: xr.Dataset) -> gpd.GeoDataFrame:
    """A row for each pair, and each label of any other dimension."""
    if SITE_INDEX not in result.coords:
        raise XtailError(
            "A variable of pairs on its own no longer knows where its sites are. "
            "Pass the whole result."
        )
    result = _loaded_in_task(result)
    grid, result = Grid.of(result), along_pair(result)
    if "integral" in result:
        wide = {
            f"integral_{number}": result["integral"].isel(rectangle=number, drop=True)
            for number in range(result.sizes.get("rectangle", 0))
        }
        result = result.drop_dims("rectangle").assign(wide) if wide else result
    result = result.compute()
    x, y, crs = _positions(grid)
    ends = pair_ends(grid, result)
    x, y = x[ends], y[ends]
    if crs is LONLAT:
        vectors = globe.to_vectors(x, y)
        shapes = globe.lines(*globe.great_circles(vectors[:, 0], vectors[:, 1], _ARC_STEP))
    else:
        shapes = shapely.linestrings(np.dstack([x, y]))
    return _long_form(result, ("pair",), shapes, crs)


def fields_on(result: xr.Dataset, dims: tuple[Hashable, ...]) -> list[Hashable]:
    """The variables along `dims`, less a fit's curves and counts that `where` has copied there."""
    tables = _OF_A_WHOLE_FIT if "n_flagged" in result else set()
    if result.attrs.get("xtail_kind") == "fit_risk":
        tables = _OF_A_WHOLE_FIT | _INSIDE_A_RISK_FIT
    if result.attrs.get("xtail_kind") == "fit_series":
        tables = _INSIDE_A_RISK_FIT | {"calendar_month", "part", "distance_class"}
    left_out = _TABLES_OF_A_FIT if tables else set()
    return [
        name
        for name, field in result.data_vars.items()
        if set(dims) <= set(field.dims) and not tables & set(field.dims) and name not in left_out
    ]


def along_pair(result: xr.Dataset) -> xr.Dataset:
    """Pairs on their dimension, also when one has been selected."""
    if "pair" in result.dims:
        return result
    of_pair = [name for name in _OF_A_PAIR if name in result.coords]
    expanded = result.expand_dims("pair")
    return expanded.assign_coords(
        {name: result[name].variable.set_dims("pair") for name in of_pair}
    )


def pair_ends(grid: Grid, pairs: xr.Dataset) -> Integers:
    """The flat positions on `grid` of both sites, on (pair, 2)."""
    numbers = np.column_stack([pairs["site_a"].values, pairs["site_b"].values])
    ends = pd.Index(grid.flat(SITE_INDEX)).get_indexer(numbers.ravel()).reshape(-1, 2)
    if (ends < 0).any():
        raise XtailError(
            "Some of these pairs have a site that was selected away. Select along 'pair', "
            "not along the spatial dimensions."
        )
    return np.asarray(ends)


def _loaded_in_task(result: xr.Dataset) -> xr.Dataset:
    """xarray would compute it on the cluster that is waiting for this very task."""
    return computed_here(result) if in_task() else result


def _positions(grid: Grid) -> tuple[Floats, Floats, CRS | None]:
    """The sites in their own projection; else in degrees, as GIS tools lack rotated poles."""
    crs, lonlat = native_crs(grid), grid.positions("lon", "lat")
    if lonlat is not None and (crs is None or not crs.is_projected):
        return globe.wrap(lonlat[0]), lonlat[1], LONLAT
    plane = grid.positions("x", "y")
    assert plane is not None
    scale = native_scale(grid, crs)
    return scale * plane[0], scale * plane[1], crs


def _long_form(
    result: xr.Dataset, dims: tuple[Hashable, ...], shapes: Array, crs: CRS | None
) -> gpd.GeoDataFrame:
    fields = fields_on(result, dims)
    if not fields:
        raise XtailError("This result has no variable on sites or pairs to put in a GIS table.")
    others = [dim for name in fields for dim in result[name].dims if dim not in dims]
    sizes = {dim: result.sizes[dim] for dim in (*others, *dims)}
    labels = [
        name
        for name, coord in result.coords.items()
        if set(coord.dims) <= set(sizes) and "crs" not in coord.attrs.get(ROLE, "").split()
    ]
    context = [name for name in _CONTEXT if name in result and set(result[name].dims) <= set(sizes)]
    columns = {
        str(name): _column(result[name].variable.set_dims(sizes).values.ravel())
        for name in (*others, *labels, *fields, *context)
    }
    repeats = int(np.prod([size for dim, size in sizes.items() if dim not in dims]))
    columns = {name + "_" * (name.lower() in _TAKEN): column for name, column in columns.items()}
    return gpd.GeoDataFrame(columns, geometry=np.tile(shapes, repeats), crs=crs)


def _column(values: Array) -> Array:
    """Values in a type that GIS formats hold."""
    if values.dtype.kind == "S":
        return np.char.decode(values, errors="replace")
    if values.dtype.kind == "m":
        return np.array([str(span) for span in pd.to_timedelta(values)])
    return values.astype(str) if values.dtype.kind == "O" else values


def to_geodataframe(result: xr.Dataset | xr.DataArray) -> gpd.GeoDataFrame:
    """Turn a result into a table of points, cells or lines.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result on sites or on pairs, or one field of a result on sites.

    Returns
    -------
    geopandas.GeoDataFrame
        Points for stations, polygons for cells and lines for pairs, with a row for each season,
        member or other label. A projected grid keeps its CRS. Anything else on the globe is in
        EPSG:4326, with shapes cut at the date line. Plain x and y have no CRS. A coordinate named
        ``fid``, ``geom`` or ``geometry`` gains an underscore.

    Examples
    --------
    >>> xtail.to_geodataframe(fit).to_file("fit.gpkg")  # doctest: +SKIP
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else result.name)
    if not isinstance(result, xr.Dataset):
        raise XtailError(f"to_geodataframe needs an xtail result, not a {type(result).__name__}.")
    return pair_features(result) if "site_a" in result.coords else site_features(result)
