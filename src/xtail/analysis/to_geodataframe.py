"""A result as a GIS table."""

import geopandas as gpd
import xarray as xr

from xtail.errors import XtailError
from xtail.results.gis import pair_features, site_features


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
