"""The slope of amounts against a covariate, and the trend of a fit without one."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from support.changing_rain import changing_rain, warming
from support.known_rain import WET_AMOUNTS, WET_SHARE
from xtail import XtailError

pytestmark = pytest.mark.slow

QUICK = {"local": False, "anisotropy": False}
DEGREES = warming(40)
GROWTH = 0.3


@pytest.fixture(scope="module")
def rain():
    return changing_rain(DEGREES, GROWTH)


@pytest.fixture(scope="module")
def model(rain):
    return rain.tail.fit_risk(covariate=DEGREES, **QUICK)


def by_day(rain):
    return DEGREES.sel(year=rain["time"].dt.year).drop_vars("year")


def slow_slope(values, x):
    def mean_of_top(slope):
        order = np.argsort(-values * np.exp(-slope * x)[:, None], axis=0)
        return x[order[: len(x) // 50]].mean() - x.mean()

    return brentq(mean_of_top, -1, 1, xtol=1e-4)


def holds(fit, name, truth):
    return (fit[f"{name}_lower"] < truth) & (truth < fit[f"{name}_upper"])


def test_the_slope_leaves_the_top_values_without_a_trend(rain, model):
    expected = slow_slope(rain["pr"].values, by_day(rain).values)
    assert model["amount_slope"] == pytest.approx(expected, abs=0.01)
    assert holds(model, "amount_slope", GROWTH)
    assert model["amount_slope"].attrs["units"] == "K-1"
    assert model["covariate"] == DEGREES[-1]


def test_the_rest_is_the_fit_of_the_scaled_record(rain, model):
    slopes = model["site_amount_slope"].reset_coords(drop=True)
    factors = np.exp(slopes * (float(DEGREES[-1]) - by_day(rain)))
    plain = rain.assign(pr=(rain["pr"] * factors).assign_attrs(units="mm")).tail.fit_risk(**QUICK)
    for name in ("tail_threshold", "tail_scale", "tail_shape", "curve_chi"):
        np.testing.assert_allclose(model[name], plain[name], rtol=1e-3)


def test_levels_follow_the_truth_and_widen_away_from_the_record(model):
    at = xr.DataArray([0.0, 0.65, 4.0], dims="covariate")
    levels = model.tail.return_level(10, at=at.values)
    truth = WET_AMOUNTS.isf(1 / (3652.5 * WET_SHARE)) * np.exp(GROWTH * at)
    assert holds(levels, "amount", truth).mean("station").min() > 0.8
    widths = np.log(levels["amount_upper"] / levels["amount_lower"]).mean("station")
    assert widths[2] > 1.5 * widths[1]
    assert levels["extrapolated"].all("station").values.tolist() == [False, False, True]


def test_far_regions_have_their_own_slopes():
    parts = [changing_rain(DEGREES, growth, seed=seed) for seed, growth in enumerate((0.4, -0.2))]
    parts[1] = parts[1].assign_coords(x=parts[1]["x"].copy(data=parts[1]["x"].values + 2000))
    both = xr.concat(parts, "station").drop_vars("station")
    slopes = both.tail.fit_risk(covariate=DEGREES, **QUICK)["site_amount_slope"]
    np.testing.assert_allclose(slopes, np.repeat([0.4, -0.2], 12), atol=0.1)


def test_wet_gauges_that_open_late_make_no_slope():
    values = changing_rain(DEGREES, seed=2)["pr"]
    values[:, :6] *= 2
    values[:7300, :6] = np.nan
    values[7300:, 6:9] = np.nan
    assert holds(values.tail.fit_risk(covariate=DEGREES, **QUICK), "amount_slope", 0)
    assert holds(values.tail.fit_risk(**QUICK), "amount_trend", 0)


def test_years_with_the_wet_season_alone_make_no_slope():
    rain = changing_rain(DEGREES)["pr"]
    is_summer = rain["time"].dt.month.isin([5, 6, 7, 8])
    rain = rain.copy(data=rain * (1 + 2 * is_summer))
    rain = rain.where(is_summer | (rain["time"].dt.year > 1980))
    trend = rain.tail.fit_risk(covariate="time", **QUICK)
    plain = rain.tail.fit_risk(**QUICK)
    assert holds(trend, "amount_slope", 0)
    assert holds(plain, "amount_trend", 0)
    assert abs(trend["amount_slope"]) < 0.05


def test_a_slope_is_told_for_a_readable_step_of_the_covariate(rain, model):
    tiny = (DEGREES * 1e-4).rename("CO2").assign_attrs(units="mol mol-1")
    told = rain.tail.fit_risk(covariate=tiny, **QUICK).tail.summary().answer
    assert f"{np.expm1(model['amount_slope'].item()):+.0%} (" in told
    assert "per 0.0001 mol mol-1 of CO2" in told


def test_coarse_readings_give_the_same_slope_and_levels(rain, model):
    coarse = rain.assign(pr=rain["pr"].copy(data=5 * np.rint(rain["pr"].values / 5)))
    found = coarse.tail.fit_risk(covariate=DEGREES, **QUICK)
    assert found["amount_slope"] == pytest.approx(float(model["amount_slope"]), abs=0.015)
    levels = (one.tail.return_level(20)["amount"] for one in (found, model))
    np.testing.assert_allclose(*levels, rtol=0.04)


def test_lazy_members_and_durations_are_each_their_own_fit(rain, model):
    members = xr.concat([rain, changing_rain(DEGREES, 0.0).assign_coords(rain.coords)], "member")
    lazy = members.chunk(time=5000, station=5)
    fit = lazy.tail.fit_risk(covariate=DEGREES, duration=["1D", "3D"], tile_size=5, **QUICK)
    first = fit.isel(member=0, duration=0)
    for name in ("site_amount_slope", "amount_slope_upper", "tail_scale_upper"):
        np.testing.assert_allclose(first[name], model[name], rtol=1e-4)
    assert (abs(fit["amount_slope"] - xr.DataArray([GROWTH, 0], dims="member")) < 0.08).all()
    levels = fit.tail.return_level(10, at=[0, 1])
    slopes = fit["site_amount_slope"].drop_vars("covariate")
    np.testing.assert_allclose(levels["ratio"].isel(covariate=1), np.exp(slopes), rtol=1e-5)


def test_seasons_have_their_own_slopes(rain):
    is_summer = rain["time"].dt.month.isin(range(4, 10)).rename("summer")
    undone = rain["pr"].where(is_summer, rain["pr"] * np.exp(-GROWTH * by_day(rain)))
    fit = undone.assign_attrs(units="mm").tail.fit_risk(covariate=DEGREES, by=is_summer, **QUICK)
    np.testing.assert_allclose(fit["amount_slope"], [0, GROWTH], atol=0.1)


def test_a_plain_fit_tells_its_years_and_the_trend_that_time_would_fit(rain):
    plain, timed = (rain.tail.fit_risk(covariate=one, **QUICK) for one in (None, "time"))
    assert plain["amount_trend"] == pytest.approx(float(timed["amount_slope"]), abs=0.01)
    in_a_decade = 10 * GROWTH * np.polyfit(DEGREES["year"], DEGREES, 1)[0]
    assert holds(plain, "amount_trend", in_a_decade)
    assert plain["amount_trend_lower"] > 0
    assert "covariate='time'" in plain.tail.summary().caveat
    assert "a decade" in plain.tail.summary().facts["Trend"]
    assert "1961 to 2000" in plain.tail.return_level(10).tail.summary().facts["Years"]
    ratio = timed.tail.return_level(10, at=[1970, 1990])["ratio"].isel(covariate=1)
    np.testing.assert_allclose(ratio, np.exp(2 * timed["site_amount_slope"]), rtol=1e-5)


def test_no_slope_found_is_not_told_as_none():
    fit = changing_rain(DEGREES).tail.fit_risk(covariate=DEGREES, **QUICK)
    assert "does not mean that there is none" in fit.tail.summary().answer


def test_a_slope_that_hangs_on_one_year_has_no_interval(rain):
    fit = rain.tail.fit_risk(covariate=DEGREES["year"] == 1990, **QUICK)
    assert fit["amount_slope"].notnull()
    assert fit["amount_slope_lower"].isnull()


def test_two_periods_on_different_gauges_are_refused(rain):
    is_later = rain["time"].dt.year > 1980
    apart = rain.where(is_later == (xr.DataArray(range(12), dims="station") < 6))
    with pytest.raises(XtailError, match="does not vary within any site"):
        apart.tail.fit_risk(covariate=is_later)
