"""Results saved with a plain `to_netcdf`, as the IOOS checker, GDAL, CDO and NCO see them."""

import shutil
import subprocess
import warnings
from functools import cache
from unittest.mock import patch

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

import xtail
from support import results
from support.pictures import GRIDS, known_fit, lonlat, mapped, stations
from support.samples import gauges, quietly
from xtail.io.write import write_result

pytestmark = quietly
SEASONS = ["DJF", "JJA"]
LISTINGS = (
    *("coordinate_dimension_matrix", "get_auxiliary_coordinate_variables", "get_time_variable"),
    *("get_z_variable", "get_geophysical_variables", "get_climatology_variable"),
)


def around(crs, lon, lat, unit="km", metres=1000, **attrs):
    """A grid of 2 × 4 cells, 10 km wide, whose mapping holds nothing but WKT in the CRS's unit."""
    crs = pyproj.CRS(crs)
    corner = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    x, y = np.round(np.multiply(corner, crs.axis_info[0].unit_conversion_factor), -3)
    # `mapped` takes no more than the kind of axes from the system that it is given.
    sites = mapped(
        SATELLITE, (x + 1e4 * np.arange(4)) / metres, (y + 1e4 * np.arange(2)) / metres, units=unit
    )
    sites["crs"].attrs = attrs or {"spatial_ref": crs.to_wkt()}
    sites["x"].attrs["axis"], sites["y"].attrs["axis"] = "XY"
    return sites


RADAR = {
    "grid_mapping_name": "polar_stereographic",
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 60.0,
    "straight_vertical_longitude_from_pole": 10.0,
    "earth_radius": 6370040.0,
}
SATELLITE = pyproj.CRS("+proj=geos +h=35786023 +lon_0=-75 +sweep=x +ellps=GRS80")
IN_CF = {
    "radar in km": around(pyproj.CRS.from_cf(RADAR), 8, 51, **RADAR),
    "UTM in km": around(32632, 9, 50),
    "UTM in m": around(32632, 9, 50, "m", 1),
    "UTM in feet": around(32632, 9, 50, "ft", 0.3048),
    "a system in feet, in km": around(2263, -74, 41),
    "northing first": around(3035, 10, 50),
    "polar": around(3413, 10, 70),
    "cone with one parallel": around(
        "+proj=lcc +lat_1=25 +lat_0=25 +lon_0=-95 +R=6371229", -90, 30
    ),
    "rotated": GRIDS["rotated"],
}
PLACED = IN_CF | {
    "cone in grads": around(27572, 2, 46),
    "oblique Mercator": around(2056, 8, 47),
    "scan angles": mapped(SATELLITE, [0.01, 0.011, 0.012], [0.08, 0.081], units="rad"),
    "regional": GRIDS["regional"],
}


def with_bounds():
    sites = lonlat([10, 12], [50, 51])
    for name, half in (("lon", 1), ("lat", 0.5)):
        sites[f"{name}_bnds"] = (name, "two"), np.add.outer(sites[name].values, [-half, half])
        sites[name].attrs["bounds"] = f"{name}_bnds"
    return sites


LAYOUTS = IN_CF | {
    "bounds": with_bounds(),
    "curvilinear": GRIDS["polar curvilinear"],
    "named stations": stations([19, 18, 21], [52, 51, 52], ["Łódź", "Kalisz", "#1"]),
}


def gauges_as_cells(**options):
    """The gauges' rain on a projected grid, whose cells can still be called by number."""
    rain, grid = gauges(**options).pr, PLACED["radar in km"]
    fields = ("time", "y", "x"), rain.values[:, :8].reshape(-1, 2, 4), rain.attrs | grid.pr.attrs
    numbers = ("y", "x"), np.arange(8).reshape(2, 4)
    return grid.assign(pr=fields).assign_coords(time=rain.time, station=numbers)


@cache
def made_on_a_grid(kind):
    pair = results._pair()
    with patch.multiple(results, gauges=gauges_as_cells, made=made_on_a_grid, _pair=lambda: pair):
        return results.KINDS[kind]()


@pytest.fixture
def saved(tmp_path):
    def save(result):
        result.to_netcdf(tmp_path / "result.nc")
        return str(tmp_path / "result.nc")

    return save


@pytest.fixture(scope="module")
def complaints():
    """The checker's errors and warnings about a file, and any of its checks that broke."""
    with warnings.catch_warnings(action="ignore"):
        from compliance_checker.base import BaseCheck
        from compliance_checker.cf import util
        from compliance_checker.suite import CheckSuite

        suite = CheckSuite()
        suite.load_all_available_checkers()

    def failed(checks):
        for check in checks:
            if check.weight >= BaseCheck.MEDIUM and check.value[0] < check.value[1]:
                yield from check.msgs or [check.name]

    def complaints(path):
        # It lists a file's coordinates thousands of times, which is nine tenths of its work.
        remembered = {name: cache(getattr(util, name)) for name in LISTINGS}
        with (
            netCDF4.Dataset(path) as file,
            patch.multiple(util, **remembered),
            warnings.catch_warnings(action="ignore"),
        ):
            checks, broken = suite.run_all(file, ["cf:1.11"])["cf:1.11"]
        # A warning about every result on stations, which sums up time series and holds no time.
        return [text for text in (*failed(checks), *broken) if "is detected as a point" not in text]

    return complaints


@pytest.mark.slow
def test_the_checker_does_complain(complaints, saved):
    assert any("_FillValue" in text for text in complaints(saved(GRIDS["regional"])))


@pytest.mark.slow
@pytest.mark.parametrize("make", [results.made, made_on_a_grid], ids=["stations", "grid"])
@pytest.mark.parametrize("kind", results.KINDS)
def test_every_kind_follows_cf(complaints, saved, kind, make):
    found = complaints(saved(make(kind)))
    if kind == "series":
        # CF advises stations before time, which CDO cannot read. The checker asks the same of
        # axes in km, which are left unmarked for GDAL.
        assert "not in the recommended order" in found.pop()
    assert found == []


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_follows_cf(complaints, saved, name):
    assert complaints(saved(known_fit(LAYOUTS[name], season=SEASONS))) == []


@pytest.mark.slow
def test_axes_hold_no_strings_and_no_fill_and_still_select(saved, tmp_path):
    fit = gauges(count=8).tail.fit_spatial(by="time.season")
    write_result(fit, tmp_path / "streamed.nc")
    for path in (saved(fit), tmp_path / "streamed.nc"):
        with netCDF4.Dataset(path) as file:
            assert (file["season"].dtype, file["reason"].dtype) == ("S1", "S1")
            assert "_FillValue" not in file["distance"].ncattrs()
        summer = xr.load_dataset(path).sel(season="JJA")
        xr.testing.assert_identical(summer, fit.sel(season="JJA"))


def test_equal_calls_give_identical_results():
    first, second = (gauges_as_cells(count=8).tail.pairwise() for _ in range(2))
    xr.testing.assert_identical(first, second)
    assert first.history == "Made by xtail.pairwise"


@pytest.mark.slow
@pytest.mark.parametrize("name", PLACED)
def test_gdal_puts_each_value_where_its_cell_is(saved, name):
    fit = known_fit(PLACED[name], season=SEASONS)
    summer = fit.sel(season="JJA")
    with rasterio.open(f"netcdf:{saved(fit)}:eta") as raster:
        values = raster.read(2)
        x, y = raster.xy(*np.indices(values.shape).reshape(2, -1))
        crs = pyproj.CRS(raster.crs.to_wkt(version="WKT2_2019") if raster.crs else 4326)
    found = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    for axis, degrees in zip(("lon", "lat"), found, strict=True):
        true = summer[axis].broadcast_like(summer.eta).transpose(*summer.eta.dims).values.ravel()
        # A shift of datum, which xtail leaves out, is under 0.003°.
        np.testing.assert_allclose(
            np.array(degrees)[values.argsort(None)],
            true[summer.eta.values.argsort(None)],
            atol=3e-3,
        )


@pytest.mark.parametrize("name", [name for name in IN_CF if name != "rotated"])
def test_cf_parameters_alone_place_the_grid_too(name):
    fit = known_fit(IN_CF[name])
    attrs = {key: value for key, value in fit.crs.attrs.items() if "wkt" not in key}
    attrs.pop("spatial_ref", None)
    metres = {"km": 1000, "m": 1, "ft": 0.3048}[fit.x.units]
    attrs |= {key: metres * attrs[key] for key in ("false_easting", "false_northing")}
    found = pyproj.Proj(pyproj.CRS.from_cf(attrs))(
        *np.meshgrid(fit.x * metres, fit.y * metres), inverse=True
    )
    np.testing.assert_allclose(found, [fit.lon, fit.lat], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["radar in km", "UTM in km", "a system in feet, in km", "scan angles"]
)
def test_a_table_keeps_the_inputs_crs(saved, name):
    sites = PLACED[name]
    given = sites.crs.attrs
    crs = pyproj.CRS.from_cf(given)
    fit = xr.load_dataset(saved(known_fit(sites)))
    table = xtail.to_geodataframe(fit)
    assert table.crs == crs
    centres = table.centroid.to_crs(crs.geodetic_crs)
    np.testing.assert_allclose([centres.x, centres.y], [table.lon, table.lat], atol=1e-6)


def test_a_result_can_stand_for_its_sites():
    for sites in (PLACED["UTM in km"], gauges(count=3)):
        fit = known_fit(sites)
        again = known_fit(fit[["eta"]])
        xr.testing.assert_identical(again, fit)


def program(name, *words):
    if shutil.which(name) is None:
        pytest.skip(f"needs {name}")
    done = subprocess.run([name, *words], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "name", ["radar in km", "rotated", "bounds", "curvilinear", "named stations"]
)
def test_cdo_finds_each_value_at_its_place(saved, name):
    fit = known_fit(LAYOUTS[name], season=SEASONS)
    table = program("cdo", "-s", "outputtab,nohead,lon,lat,value", "-selname,eta", saved(fit))
    columns = [
        fit[key].variable.set_dims(fit.eta.sizes).values.ravel() for key in ("lon", "lat", "eta")
    ]
    np.testing.assert_allclose(np.loadtxt(table.splitlines()).T, columns, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("kind", results.KINDS)
def test_cdo_and_nco_open_every_kind(saved, tmp_path, kind):
    result = made_on_a_grid(kind)
    program("ncks", "-O", saved(result), str(tmp_path / "copy.nc"))
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "copy.nc"), result)
    # CDO crashes on any file that has no dimension.
    if result.dims:
        assert set(program("cdo", "-s", "showname", saved(result)).split()) & set(result.data_vars)


@pytest.mark.parametrize("make", [results.made, made_on_a_grid], ids=["stations", "grid"])
def test_cdo_adds_up_a_series_by_month(saved, make):
    series = make("series")
    table = program("cdo", "-s", "outputtab,nohead,value", "-monsum", "-selname,pr", saved(series))
    totals = series.pr.resample(time="MS").sum().values.ravel()
    np.testing.assert_allclose(np.loadtxt(table.splitlines()), totals, rtol=1e-4, atol=1e-3)


def test_nco_cuts_out_a_place(saved, tmp_path):
    fit = known_fit(GRIDS["regional"], season=SEASONS)
    program("ncks", "-d", "lon,-4.,0.", "-d", "season,1", saved(fit), str(tmp_path / "cut.nc"))
    expected = fit.sel(lon=slice(-4, 0), season=["JJA"])
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "cut.nc"), expected)
