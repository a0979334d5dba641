"""`areal`, against brute force, plane geometry and a real record."""

import json
from functools import cache

import geopandas as gpd
import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr
from scipy.stats import genpareto
from shapely import Point, box

import xtail
from support import known_rain as known
from support.samples import plane, quietly

DRAWS = 400_000


@cache
def on_cells():
    sites = plane(6, 6, step=30.0)
    truth = {"alpha": 1, "beta": 150, "wet_share": 0.4, "seed": 0}
    rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    return rain.where((rain.x > 0) | (rain.y > 0)).tail.fit_risk()


@cache
def on_the_earth():
    axes = {"lat": [50.0, 51.0, 52.0], "lon": [8.0, 9.0, 10.0, 11.0]}
    truth = {"alpha": 1, "beta": 300, "wet_share": 0.4, "seed": 0}
    return xtail.simulate_process(
        "gaussian", xr.Dataset(coords=axes), 3653, **truth
    ).tail.fit_risk()


@cache
def at_gauges():
    return known.known_rain(20, points=known.POINTS[:12]).tail.fit_risk()


@pytest.mark.slow
def test_amounts_agree_with_brute_force():
    fit, weights = known.known_rain(20, points=known.POINTS[:12]), np.arange(12.0) / 66
    fit = fit.tail.fit_risk(local=False, anisotropy=False).drop_vars("settings_checksum")
    one_field = {"parameters": ["alpha", "beta", "nugget"], "months": False}
    fit.attrs["xtail_settings"] = json.dumps(json.loads(fit.xtail_settings) | one_field)
    distance = np.linalg.norm(known.POINTS[:12, None] - known.POINTS[:12], axis=-1)
    gamma = float(fit.nugget) + (distance / float(fit.beta)) ** float(fit.alpha)
    rng = np.random.default_rng(1)
    p = ndtr(-rng.multivariate_normal(np.zeros(12), np.exp(-gamma * (distance > 0)), DRAWS))
    record = known.known_rain(20, points=known.POINTS[:12]).pr.values
    body = np.take_along_axis(-np.sort(-record, axis=0), (p * len(record)).astype(int), axis=0)
    tail = genpareto(fit.tail_shape, fit.tail_threshold, fit.tail_scale)
    rate = fit.tail_rate.values
    means = np.where(p < rate, tail.isf(np.minimum(p / rate, 1)), body) @ weights

    found = fit.tail.areal(fit.x.copy(data=weights), return_period=[1, 5])
    index = np.sqrt(fit.storm_index * np.minimum(fit.storm_index, fit.network_storm_index))
    periods = 1 / (fit.steps_per_year * fit.step_chance * index)
    expected = DRAWS * np.exp(np.interp(np.log([1, 5]), np.log(periods), np.log(fit.step_chance)))
    counts = (means[:, None] > found.amount.values).sum(axis=0)
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()
    point = fit.tail.return_level([1, 5]).amount.values @ weights
    np.testing.assert_allclose(found.point_amount, point, rtol=1e-6)
    np.testing.assert_allclose(found.reduction_factor, found.amount / point, rtol=1e-6)


@pytest.mark.slow
def test_one_site_has_a_factor_of_1_and_larger_catchments_have_less():
    squares = [Point(90, 90).buffer(half, cap_style="square") for half in (10, 30, 45, 70)]
    basins = gpd.GeoDataFrame(geometry=squares, index=["cell", "small", "middle", "large"])
    found = on_cells().tail.areal(basins, return_period=[10, 100])
    assert found.catchment.values.tolist() == basins.index.tolist()
    assert found.n_sites.values.tolist() == [1, 9, 9, 25]
    np.testing.assert_allclose(found.area, basins.area)
    assert (found.reduction_factor[0] == 1).all()
    assert (found.reduction_factor.diff("catchment") < 0).all()
    own = on_cells().tail.return_level([10, 100]).sel(x=90, y=90)
    for name in ("amount", "amount_lower", "amount_upper"):
        np.testing.assert_allclose(found[name][0], own[name], rtol=1e-6)
    assert ((found.amount_lower < found.amount) & (found.amount < found.amount_upper)).all()


def test_cells_count_by_their_overlap():
    levels = on_cells().tail.return_level(10).amount.sel(y=60)
    found = on_cells().tail.areal(box(45, 50, 85, 70), return_period=10)
    assert found.point_amount == pytest.approx(float(0.75 * levels[2] + 0.25 * levels[3]))


def test_gauges_count_by_the_area_that_is_nearest_to_them():
    found = at_gauges().tail.areal(box(60, 40, 160, 140), return_period=10)
    spots = np.mgrid[60.1:160:0.2, 40.1:140:0.2].reshape(2, -1).T
    nearest = np.linalg.norm(spots[:, None] - known.POINTS[:12], axis=-1).argmin(axis=1)
    levels = at_gauges().tail.return_level(10).amount.values
    assert found.point_amount == pytest.approx(levels[nearest].mean(), rel=2e-4)
    assert found.n_sites == len(set(nearest))


@pytest.mark.slow
def test_a_basin_is_the_same_in_any_crs_and_as_a_mask():
    fit, outline = on_the_earth(), box(8.5, 49.5, 10.5, 51.5)
    in_degrees = fit.tail.areal(outline, return_period=20)
    projected = gpd.GeoSeries([outline.segmentize(0.01)], crs=4326).to_crs(3035)
    mask = fit.lon.isin([9, 10]) & (fit.lat < 52)
    for other in (projected, mask):
        found = fit.tail.areal(other, return_period=20)
        assert found.amount.item() == pytest.approx(in_degrees.amount.item(), rel=5e-3)
        assert found.area.item() == pytest.approx(projected.area[0] / 1e6, rel=1e-3)


def test_a_catchment_partly_without_data_is_warned_of():
    with pytest.warns(xtail.XtailWarning, match="25% of the catchment has no data"):
        assert on_cells().tail.areal(box(-15, -15, 45, 45), return_period=10).n_sites == 3


@pytest.mark.parametrize(
    ("fit", "catchment", "message"),
    [
        (on_cells, box(-10, -10, 10, 10), "None of the catchment has sites"),
        (on_cells, box(900, 900, 950, 950), "outside the grid"),
        (at_gauges, box(900, 900, 950, 950), "outside the grid or network"),
        (on_the_earth, box(50, 8, 52, 10), "order of its coordinates"),
        (on_the_earth, gpd.GeoSeries([box(8, 50, 10, 52)]), "no CRS.*set_crs"),
        (on_the_earth, box(4.2e6, 3e6, 4.3e6, 3.1e6), "has no CRS"),
        (on_the_earth, Point(9, 51), "no area"),
        (on_the_earth, "basins.gpkg", "read_file"),
        (at_gauges, xr.DataArray(-np.ones(12), dims="station"), "0 or more"),
    ],
)
def test_bad_catchments_are_refused(fit, catchment, message):
    with pytest.raises(xtail.XtailError, match=message):
        fit().tail.areal(catchment)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("days", [1, 3])
def test_ten_of_victoria_s_gauges_match_their_record(shared, days):
    data = xtail.open_dataset(shared("data/stations/victoria.nc")).load()
    fit, values = data.tail.fit_risk(duration=f"{days}D"), data[xtail.describe(data).variable]
    (site,) = fit.site_index.dims
    gaps = np.hypot(fit.lon - fit.lon.mean(), fit.lat - fit.lat.mean())
    ten = gaps <= np.sort(gaps)[9]
    series = values.isel({site: ten.values}).mean(site, skipna=False).rolling(time=days).sum()
    peaks = series.where(series == series.rolling(time=2 * days + 3, center=True).max())
    years, periods = int(series.count()) / float(fit.steps_per_year), np.array([1, 2, 5])
    seen = -np.sort(-peaks.values)[np.rint(years / periods).astype(int)]
    found = fit.tail.areal(0.1 * ten, return_period=periods).amount
    assert abs(found / seen - 1).mean() < 0.1


@quietly
def test_a_hole_in_a_network_has_no_data():
    turns = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring = 100 * np.column_stack([np.cos(turns), np.sin(turns)])
    model = known.known_rain(8, points=ring).tail.fit_risk()
    with pytest.raises(xtail.XtailError, match="None of the catchment"):
        model.tail.areal(box(-20, -20, 20, 20), return_period=2)
    assert model.tail.areal(box(85, -10, 100, 10), return_period=2).covered_share == pytest.approx(
        1
    )
