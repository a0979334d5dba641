"""Awkward outlines and masks, against the areas that geometry gives."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from pyproj import Transformer
from shapely import Polygon, box

from xtail import XtailError
from xtail.record.grid import Grid
from xtail.record.place.selection import selected_sites
from xtail.record.read import read_input
from xtail.risk.catchments import Catchments

pytestmark = pytest.mark.filterwarnings("ignore:.*spans over 180")


def record(lon, lat, dims=None):
    if dims is None:
        sizes, coords = {"lat": len(lat), "lon": len(lon)}, {"lat": lat, "lon": lon}
    else:
        sizes = dict(zip(dims, lon.shape, strict=True))
        coords = {"lat": (dims, lat), "lon": (dims, lon)}
    rain = np.ones((3, *sizes.values()))
    coords["time"] = xr.date_range("2000", periods=3)
    return read_input(xr.Dataset({"pr": (("time", *sizes), rain)}, coords), None, None)


def shares(sites, given):
    grid = Grid.of(sites.frame)
    basins = Catchments(given, grid, sites.frame)
    found = [basins.share(number, np.arange(grid.size)) for number in range(len(basins))]
    return found[0] if basins.labels is None else dict(zip(basins.labels, found, strict=True))


def area(width, south, north):
    """On a sphere, which is within 1% of the Earth."""
    return 6371**2 * np.radians(width) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


def projected(shape, crs):
    return gpd.GeoSeries([shape], crs=4326).to_crs(crs)


GLOBE = record(np.arange(2.5, 360, 5), np.arange(-87.5, 90, 5))
SMALL = record(np.arange(4.0), np.array([20.0, 40, 60]))
JUMPING = [(170, 40), (-170, 40), (-170, 50), (170, 50)]
THROUGH_THE_LINE = [
    (170, 40),
    (180, 40),
    (-180, 40),
    *JUMPING[1:3],
    (-180, 50),
    (180, 50),
    (170, 50),
]
AROUND = np.arange(-180.0, 180, 5)


def ring(lat, lon=AROUND):
    return [(east, lat) for east in lon]


@pytest.mark.parametrize(
    ("outline", "width", "south", "north"),
    [
        (Polygon(JUMPING), 20, 40, 50),
        (Polygon(THROUGH_THE_LINE), 20, 40, 50),
        (Polygon([(350, 40), (10, 40), (10, 50), (350, 50)]), 20, 40, 50),
        (box(170, 40, 190, 50), 20, 40, 50),
        (box(170, 40, 180, 50) | box(-180, 40, -170, 50), 20, 40, 50),
        (projected(Polygon(JUMPING), 3857), 20, 40, 50),
        (projected(Polygon(JUMPING), 3832), 20, 40, 50),
        (shapely.MultiPolygon([box(0, 0, 20, 10), box(10, 0, 30, 10)]), 30, 0, 10),
        (box(-160, -80, 160, 80), 320, -80, 80),
        (projected(box(-160, -60, 160, 60), 3857), 320, -60, 60),
        (box(-180, -90, 180, 90), 360, -90, 90),
        (box(0, -30, 360, 30), 360, -30, 30),
        (Polygon(ring(70)), 360, 70, 90),
        (Polygon(ring(-70)[::-1]), 360, -90, -70),
        (Polygon(ring(70, np.linspace(0, 360, 37))), 360, 70, 90),
        (Polygon(ring(60), [ring(80)]), 360, 60, 80),
        (Polygon([*ring(-70), (180, -70), (180, -90), (-180, -90)]), 360, -90, -70),
        (projected(Polygon(ring(70)), 3413), 360, 70, 90),
        (gpd.GeoSeries([Polygon(ring(70))], crs=4269), 360, 70, 90),
    ],
)
def test_an_outline_encloses_the_same_ground_as_a_catchment_and_as_a_region(
    outline, width, south, north
):
    found = shares(GLOBE, outline)
    found = found[0] if isinstance(found, dict) else found
    assert found.area == pytest.approx(area(width, south, north), rel=0.01)
    assert found.covered == pytest.approx(1, abs=1e-3)
    chosen = np.flatnonzero(selected_sites(GLOBE, None, outline))
    assert len(chosen) == width * (north - south) / 25
    assert found.weights[np.isin(found.sites, chosen)].sum() == pytest.approx(1, abs=1e-3)


def test_both_loops_of_a_crossed_outline_count():
    found = shares(GLOBE, Polygon([(0, -1), (2, 1), (2, -1), (0, 1)]))
    assert found.area == pytest.approx(area(2, -1, 1) / 2, rel=0.01)


def test_sites_about_the_date_line_settle_which_way_a_rectangle_goes():
    sites = record(np.arange(167.5, 195, 5), np.array([42.5, 47.5]))
    assert shares(sites, Polygon(JUMPING[::-1])).area == pytest.approx(area(20, 40, 50), rel=0.01)


def test_curvilinear_cells_cover_a_pole():
    x, y = np.meshgrid(*2 * [np.linspace(-2e6, 2e6, 21)])
    sites = record(*Transformer.from_crs(3413, 4326, always_xy=True).transform(x, y), ("j", "i"))
    assert shares(sites, Polygon(ring(85))).covered == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("outline", [box(-160, -60, 160, 60), Polygon(JUMPING), Polygon(ring(70))])
def test_gauges_on_a_lattice_weigh_as_its_cells_do(outline):
    lon, lat = np.meshgrid(GLOBE.frame.lon, GLOBE.frame.lat)
    gauges = shares(record(lon.ravel(), lat.ravel(), ("station",)), outline)
    cells = shares(GLOBE, outline)
    assert gauges.covered > 0.99
    for values in (np.abs(lat.ravel()), np.abs(lon.ravel() - 180)):
        expected = values[cells.sites] @ cells.weights
        assert values[gauges.sites] @ gauges.weights == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("lon", [[10.0, 10.4], [10.0, 10.001, 10.4, 10.401], [10.17, 10.2, 10.23]])
def test_a_few_gauges_cover_their_basin_however_close_some_are(lon):
    gauges = record(np.array(lon), np.full(len(lon), 46.0), ("station",))
    width = np.ptp(lon) / 4
    assert shares(gauges, box(min(lon), 45.97 - width / 2, max(lon), 46.03)).covered > 0.99
    assert shares(gauges, box(min(lon), 46.5, max(lon), 46.6)).covered == 0


@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize("lon", [[0.0, 1, 8, 9], [0.0, 1, 2, 3, 9], [-2.0, -1, 0, 1, 5, 9, 10]])
def test_cells_do_not_stretch_over_a_gap(lon, curvilinear):
    axes = np.array(lon), np.array([0.0, 1])
    sites = record(*np.meshgrid(*axes), ("j", "i")) if curvilinear else record(*axes)
    cells = sum(0 <= east <= 9 for east in lon)
    assert shares(sites, box(-0.5, 0, 9.5, 1)).covered == pytest.approx(cells / 10, rel=0.01)


def test_a_grid_that_coarsens_has_no_gap():
    sites = record(np.array([0, 1, 2, 3, 4, 7, 10, 13, 16.0]), np.array([0.0, 1]))
    assert shares(sites, box(0, 0, 16, 1)).covered == pytest.approx(1)


def on_cells(values, **keywords):
    coords = {"lat": SMALL.frame.lat.values, "lon": SMALL.frame.lon.values}
    return xr.DataArray(np.broadcast_to(values, (3, 4)), coords, ("lat", "lon"), **keywords)


def test_shares_of_cells_are_their_outline_and_other_weights_tell_no_area():
    outline, given = shares(SMALL, box(0.25, 10, 2, 70)), on_cells([0.25, 1, 0.5, 0])
    layers = shares(SMALL, given.expand_dims(region=[7]))
    for found in (shares(SMALL, given), layers[7]):
        assert found.area == pytest.approx(outline.area)
        np.testing.assert_allclose(found.weights, outline.weights)
    own = shares(SMALL, given / given.sum())
    assert np.isnan(own.area)
    np.testing.assert_allclose(own.weights, np.tile([1, 4, 2], 3) / 21)


@pytest.mark.parametrize(
    ("values", "attrs", "columns"),
    [
        ([0, 1, 1, np.nan], {"standard_name": "region"}, {0: [0], 1: [1, 2]}),
        ([0, 0, np.nan, np.nan], {}, {0: [0, 1]}),
        ([0, 5, 2, np.nan], {}, {0: [0], 2: [2], 5: [1]}),
        (
            [3, 1, 1, -9],
            {"flag_values": [3, 2, 1], "flag_meanings": "c b a"},
            {"a": [1, 2], "c": [0]},
        ),
    ],
)
def test_each_region_number_is_a_catchment(values, attrs, columns):
    found = shares(SMALL, on_cells(values, attrs=attrs)[::-1])
    assert {name: np.unique(one.sites % 4).tolist() for name, one in found.items()} == columns
    for name, one in found.items():
        assert one.area == pytest.approx(area(len(columns[name]), 10, 70), rel=0.01)


def test_region_numbers_as_the_mask_of_a_fit():
    attrs = {"standard_name": "region"}
    assert selected_sites(SMALL, on_cells([0, 0, np.nan, np.nan], attrs=attrs), None).sum() == 6
    with pytest.raises(XtailError, match="several regions"):
        selected_sites(SMALL, on_cells([0, 1, 1, np.nan], attrs=attrs), None)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_what_cannot_be_read_is_named():
    broken = Polygon([(0, 20), (np.nan, 30), (3, 20), (3, 40)])
    with pytest.raises(XtailError, match="region has a vertex"):
        selected_sites(SMALL, None, broken)
    for given, message in [
        (broken, "catchment has a vertex"),
        (gpd.GeoSeries([box(0, 20, 1, 30), None], crs=4326), "catchment 1 has no area"),
        (on_cells([1, 2, 3, 0]), "numbers of regions or weights"),
        (on_cells(1).isel(lon=[0, 0]), "lon 0.0 twice"),
    ]:
        with pytest.raises(XtailError, match=message):
            shares(SMALL, given)
