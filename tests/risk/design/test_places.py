"""Points between gauges, and small catchments, on rain whose levels are known."""

import numpy as np
import pytest
import shapely
import xarray as xr
from pyproj import CRS, Transformer

from support.known_rain import all_exceed, correlation, known_rain
from support.networks import DURATIONS, TOWNS, model, position, rain, true_level
from support.samples import cells
from xtail import XtailError
from xtail.base.intervals import t_quantile
from xtail.models.kriging import Covariance

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::xtail.XtailWarning")]

LIMITS = ["amount_lower", "amount", "amount_upper"]


def test_a_point_has_its_true_level_within_its_limits():
    found = model().tail.return_level(10, sites=TOWNS)
    truth = true_level(found.x, 10)
    np.testing.assert_allclose(found.amount, truth, rtol=0.08)
    assert ((found.amount_lower < truth) & (truth < found.amount_upper)).all()
    assert list(found.site) == ["x=60, y=90", "x=150, y=120"]
    gaps = [np.hypot(rain().x - town["x"], rain().y - town["y"]).min() for town in TOWNS]
    np.testing.assert_allclose(found.gauge_distance, gaps)


def test_the_error_of_kriging_adds_to_the_noise_of_the_record():
    fit = model()
    exact = fit.assign({name: 1e-12 * fit[name] for name in ("kriging_sill", "kriging_nugget")})
    whole, noise = (one.tail.return_level(20, sites=TOWNS) for one in (fit, exact))
    margins = [np.log(one.amount_upper / one.amount) for one in (whole, noise)]
    covariance = Covariance(*(float(fit[f"kriging_{n}"]) for n in ("range", "sill", "nugget")))
    towns = np.array([list(town.values()) for town in TOWNS])
    error = covariance.weights(np.c_[fit.x, fit.y], fit.site_kriging_noise.values, towns).error
    np.testing.assert_allclose(margins[0], np.hypot(margins[1], t_quantile(30) * error), rtol=0.01)


def test_a_gauge_answers_as_itself_and_a_point_whatever_is_asked_with_it():
    sites = [TOWNS[0], {"station": "S3"}, position("S4"), TOWNS[1]]
    found = model().tail.return_level([2, 100], sites=sites)[LIMITS].to_array()
    gauges = model().tail.return_level([2, 100]).sel(station=["S3", "S4"])[LIMITS].to_array()
    alone = model().tail.return_level(100, sites=TOWNS[1:])[LIMITS].to_array()
    np.testing.assert_allclose(found[..., 1:3], gauges)
    np.testing.assert_allclose(found[:, 1, 3:], alone)


def test_without_a_nugget_a_point_tends_to_its_gauge():
    fit, gauge = model().assign(kriging_nugget=1e-12), position("S7")
    sites = [gauge | {"x": gauge["x"] + step} for step in (0, 0.15, 10)]
    own, near, far = fit.tail.return_level(10, sites=sites).amount.values
    assert 0 < abs(near - own) < 0.05 * abs(far - own)


def test_a_gauge_without_data_is_a_place_like_any_other():
    fit = rain().where(rain().station != "S5").tail.fit_risk()
    found = fit.tail.return_level(10, sites=[position("S5")])
    assert found.amount.item() == pytest.approx(true_level(position("S5")["x"], 10), rel=0.1)


def test_two_towns_by_one_gauge_are_two_places():
    gauge = position("S7")
    towns = [gauge | {"x": gauge["x"] + step} for step in (-3, 3)]
    found = model().tail.joint_exceedance(towns, p=0.01)
    truth = all_exceed(correlation(np.array([[0, 0], [6.0, 0]])), 0.01)
    assert float(found.probability) == pytest.approx(truth, rel=0.1)
    levels = model().tail.return_level(10, sites=towns)
    both = model().tail.joint_exceedance(towns, return_period=10)
    np.testing.assert_allclose(both.site_amount_upper, levels.amount_upper)


def test_fields_given_a_place_stay_on_the_gauges():
    town = TOWNS[0] | {"return_period": 10}
    field = model().tail.conditional_field(TOWNS[0], return_period=10)
    storms = model().tail.simulate(3000, given=[town], seed=0)
    assert list(field.station) == list(storms.station) == list(rain().station)
    pair = model().tail.joint_exceedance([TOWNS[0], {"station": "S2"}], return_period=10)
    assert float(field.probability[2]) == pytest.approx(float(pair.probability / pair.p), rel=0.01)
    level = model().tail.return_level(10, sites=TOWNS[:1]).amount
    np.testing.assert_allclose(storms.given_amount, level, rtol=1e-6)
    assert "x=60, y=90" in str(field.tail.summary())
    assert "x=60, y=90" in field.tail.plot().get_title()


@pytest.mark.parametrize("point", [{"x": 900, "y": 100}, {"x": -1e30, "y": 0}])
def test_a_point_far_outside_is_refused(point):
    with pytest.raises(XtailError, match="far from the data"):
        model().tail.return_level(10, sites=[point])
    with pytest.raises(XtailError, match="far from the data"):
        model().tail.joint_exceedance([point, TOWNS[0]], return_period=10)


def test_each_member_is_kriged_from_its_own_gauges():
    first = rain().isel(station=slice(12), time=slice(3000))
    second = (2 * first).where(first.station != "S1")
    members = xr.concat([first, second], "member").assign_coords(member=[1, 2])
    found = members.tail.fit_risk(units="mm").tail.return_level(10, sites=TOWNS)
    alone = second.tail.fit_risk(units="mm").tail.return_level(10, sites=TOWNS)
    np.testing.assert_allclose(found[LIMITS].sel(member=2).to_array(), alone[LIMITS].to_array())


def test_durations_keep_their_order_and_answer_alone_as_they_do_together():
    fit, periods = model(duration=DURATIONS), [1, 10, 100, 1000]
    together = fit.tail.return_level(periods, sites=TOWNS)[LIMITS].to_array()
    assert (together.diff("duration") >= 0).all()
    assert (together.diff("return_period") > 0).all()
    alone = fit.sel(duration=48).tail.return_level(periods, sites=TOWNS)[LIMITS].to_array()
    np.testing.assert_allclose(alone, together.sel(duration=48))


def test_a_saved_fit_answers_alike(tmp_path):
    model().to_netcdf(tmp_path / "model.nc")
    with xr.open_dataset(tmp_path / "model.nc", chunks={}) as saved:
        found = saved.tail.return_level(10, sites=TOWNS)
    xr.testing.assert_allclose(found, model().tail.return_level(10, sites=TOWNS))


@pytest.mark.parametrize("with_mapping", [True, False])
def test_a_point_is_the_same_place_on_either_pair_of_axes(with_mapping):
    record, to_degrees = known_rain(6), Transformer.from_crs(32632, 4326, always_xy=True).transform
    x, y = 400e3 + 200 * record.x.values, 5000e3 + 200 * record.y.values
    coords = {"x": ("station", x, {"units": "m"}), "y": ("station", y, {"units": "m"})}
    lon, lat = to_degrees(x, y)
    record = record.assign_coords(coords | {"lon": ("station", lon), "lat": ("station", lat)})
    if with_mapping:
        record = record.assign_coords(crs=((), 0, CRS(32632).to_cf()))
        record.pr.attrs["grid_mapping"] = "crs"
    lon, lat = to_degrees(420e3, 5020e3)
    sites = [{"x": 420e3, "y": 5020e3}, {"lon": lon, "lat": lat}]
    found = record.tail.fit_risk().tail.return_level(10, sites=sites)
    np.testing.assert_allclose(found.x, 420e3, atol=30)
    np.testing.assert_allclose(found.lat, lat, atol=3e-4)
    np.testing.assert_allclose(found.amount[0], found.amount[1], rtol=1e-3)


def test_on_a_grid_a_point_is_its_cell():
    fit = cells(4, 5).tail.fit_risk()
    cell = fit.tail.return_level(10).isel(x=2, y=1)
    found = fit.tail.return_level(10, sites=[{"x": float(cell.x) + 1, "y": float(cell.y)}])
    assert found.amount.item() == cell.amount.item()
    assert found.site_distance.item() > 0


def test_the_reduction_factor_falls_from_one_as_a_catchment_grows():
    middle = shapely.Point(*TOWNS[0].values())
    basins = [model().tail.areal(middle.buffer(km), return_period=10) for km in (0.05, 3, 15, 70)]
    factors = [float(basin.reduction_factor) for basin in basins]
    assert factors[0] == pytest.approx(1, abs=0.005)
    assert factors == sorted(factors, reverse=True)
    point = model().tail.return_level(10, sites=TOWNS[:1])[LIMITS].to_array()
    np.testing.assert_allclose(basins[0][LIMITS].to_array(), point[:, 0], rtol=0.01)


def test_a_small_catchment_is_stood_for_by_its_own_ground():
    """A ring has its centroid outside it, and a thin one few cells of any lattice."""
    ring = shapely.Point(100, 100).buffer(6).exterior.buffer(0.01)
    two_parts = shapely.box(95, 99, 96, 100) | shapely.box(104, 99, 105, 100)
    for shape in (ring, two_parts):
        basin = model().tail.areal(shape, return_period=10)
        assert float(basin.point_amount) == pytest.approx(true_level(100, 10), rel=0.08)
        assert 0.9 < basin.reduction_factor < 1
