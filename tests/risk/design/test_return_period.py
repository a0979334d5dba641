"""How rare rain is: the inverse of the levels, and observed fields in every shape."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr

from support.networks import DURATIONS, TOWNS, model, position, rain, true_level
from support.samples import cells
from xtail import XtailError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::xtail.XtailWarning")]

PERIODS = [1.5, 10, 77, 1000]
BASINS = gpd.GeoSeries(
    [shapely.box(30, 30, 170, 170), shapely.box(60, 60, 63, 63)], ["big", "small"]
)


def wettest(days=1):
    peak = int(rain().pr.mean("station").argmax("time"))
    return rain().pr.isel(time=slice(peak - days + 1, peak + 1))


def periods(amount, fit=None, **keywords):
    return (model() if fit is None else fit).tail.return_period(amount, **keywords).return_period


@pytest.mark.parametrize("annual", [False, True])
@pytest.mark.parametrize("sites", [None, [*TOWNS, {"station": "S1"}]])
def test_it_inverts_the_levels_and_their_limits(sites, annual):
    levels = model().tail.return_level(PERIODS, sites=sites, annual=annual)
    for end, opposite in (("", ""), ("_lower", "_upper"), ("_upper", "_lower")):
        amounts = levels[f"amount{end}"].rename("amount")
        found = model().tail.return_period(amounts, sites=sites, annual=annual)
        ratios = found[f"return_period{opposite}"] / found.input_return_period
        np.testing.assert_allclose(ratios, 1, rtol=0.02)


def test_it_inverts_catchment_rain():
    found = periods(model().tail.areal(BASINS, return_period=PERIODS[:3]).amount, catchments=BASINS)
    np.testing.assert_allclose(found / found.input_return_period, 1, rtol=0.02)


def test_a_true_level_has_its_period_within_the_limits():
    amounts = true_level(TOWNS[0]["x"], 10)
    found = model().tail.return_period([0, amounts], sites=TOWNS[:1]).isel(site=0)
    assert list(found.amount) == [0, amounts]
    assert found.return_period[0] == found.return_period_upper[0] == 0
    assert found.return_period_lower[1] < 10 < found.return_period_upper[1]


@pytest.mark.parametrize("days", [1, 3])
def test_one_storm_in_so_many_years_is_rated_that_rare(days):
    rare = periods(rain(), model(duration=DURATIONS).sel(duration=24 * days)) >= 2
    before = rare.rolling(time=days + 1, min_periods=1).max().shift(time=1).fillna(0)
    assert float((rare & (before == 0)).sum("time").mean()) == pytest.approx(20 / 2, rel=0.15)


def test_a_field_is_matched_to_the_sites_and_read_in_its_own_unit():
    day = wettest()[0]
    expected = periods(day)
    assert expected.time == day.time
    other = (day / 25.4).assign_attrs(units="inch")[::-1].drop_sel(station="S0").chunk()
    for field in (other, other.drop_vars("station"), other.to_dataset(name="rr")):
        np.testing.assert_allclose(periods(field), expected.where(expected.station != "S0"))
    np.testing.assert_allclose(periods(wettest())[0], expected)
    np.testing.assert_allclose(periods(10 * day, units="0.1 mm"), expected)


def test_one_gauge_of_a_fit_rates_its_own_series():
    found = periods(wettest(3).isel(station=4), model().isel(station=4))
    np.testing.assert_allclose(found, periods(wettest(3)).isel(station=4))


def test_zeros_gaps_and_codes():
    day = wettest()[0].copy()
    day[:3] = [0, np.nan, -999]
    np.testing.assert_array_equal(periods(day)[:3], [0, np.nan, np.nan])
    np.testing.assert_array_equal(periods(day)[3:], periods(wettest()[0])[3:])


def test_a_series_is_added_up_once():
    fit, days = model(duration=DURATIONS).sel(duration=72), wettest(3)
    expected = periods(days.sum("time"), fit)
    summed = periods(days, fit)
    assert summed[:2].isnull().all()
    np.testing.assert_allclose(summed[-1], expected, rtol=1e-3)
    running = rain().pr.rolling(time=3).sum()
    for given in (running, running[10:], wettest(9).resample(time="3D", label="left").sum()):
        last = given.time[-1] if given.sizes["time"] == 3 else days.time[-1]
        np.testing.assert_allclose(periods(given, fit).sel(time=last), expected, rtol=1e-3)
    noleap = days.assign_coords(time=xr.date_range("2001-02-27", periods=3, calendar="noleap"))
    np.testing.assert_allclose(periods(noleap[::-1], fit)[0], expected, rtol=1e-3)


def test_single_steps_are_added_up_whatever_their_name_and_their_gaps():
    named = rain().rename(pr="amount").tail.fit_risk(duration="3D")
    fit, days = model(duration=DURATIONS).sel(duration=72), wettest(3)
    for one in (named, fit):
        found = one.tail.return_period(days.rename("amount")).amount[-1]
        np.testing.assert_allclose(found, days.sum("time"), atol=0.001)
    blank_first = wettest(5)[:, :1].copy(data=[[np.nan], [51.6], [40], [4.4], [0]])
    assert fit.tail.return_period(blank_first).amount.max() == pytest.approx(96)
    with pytest.raises(XtailError, match="too few to tell"):
        periods(blank_first, model(duration=DURATIONS).sel(duration=48))
    with pytest.raises(XtailError, match="A date comes twice"):
        periods(days[[0, 1, 1, 2]], fit)


def test_rain_is_rated_only_where_when_and_over_how_long_it_fell():
    day = wettest()[0]
    alone = periods(day.sel(station="S3"))
    assert alone.dropna("station").station.values.tolist() == ["S3"]
    assert alone.sel(station="S3") == periods(day).sel(station="S3")
    assert periods(30, sites=[{"station": day.station[3]}]).site == "S3"
    with pytest.raises(XtailError, match="none of the fit's sites"):
        periods(day.reset_coords(drop=True).assign_coords(station=day.station.str.lower().values))

    fit, level = model(duration=DURATIONS), model().tail.return_level(30)
    assert periods(level, fit).notnull().all("station").values.tolist() == [True, False, False]
    with pytest.raises(XtailError, match="other durations"):
        periods(level, fit.sel(duration=72))

    seasonal, season = rain().tail.fit_risk(by="time.season"), day.time.dt.season.item()
    assert periods(day, seasonal).dropna("season", how="all").season.values.tolist() == [season]
    with pytest.raises(XtailError, match="months that the fit does not cover"):
        periods(day, seasonal.drop_sel(season=season))


def test_a_fit_of_one_season_is_drawn_beside_that_seasons_storms():
    winters = rain().sel(time=rain().time.dt.season == "DJF")
    fit, site = winters.tail.fit_risk(), {"station": "S3"}
    axes = [fit.tail.plot.frequency(data, site=site) for data in (winters, rain())]
    dots = [[line.get_xydata() for line in ax.lines if line.get_marker() == "o"] for ax in axes]
    assert dots[0][0][:, 1].max() == winters.pr.sel(site).max().item()
    np.testing.assert_allclose(dots[1][0], dots[0][0])


def test_catchment_rain_does_not_jump_as_a_basin_grows():
    centre = shapely.Point(position("S7")["x"] + 2, position("S7")["y"])
    basins = gpd.GeoSeries([centre.buffer(radius) for radius in np.geomspace(10, 50, 25)])
    found = model().tail.areal(basins, return_period=100)
    assert found.n_sites[0] >= 16 > found.n_sites[-1]
    assert np.abs(np.diff(np.log(found.amount))).max() < 0.025


def test_each_duration_rates_its_own_sums():
    fit, days = model(duration=DURATIONS), wettest(3)
    found = fit.tail.return_period(days).isel(time=-1)
    sums = [days[-count:].sum("time") for count in (1, 2, 3)]
    np.testing.assert_allclose(found.amount, sums, atol=0.001)
    alone = periods(sums[1], fit.sel(duration=48))
    np.testing.assert_allclose(found.return_period.sel(duration=48), alone, rtol=1e-3)
    np.testing.assert_allclose(periods(fit.tail.return_level(30).amount, fit), 30, rtol=0.02)
    with pytest.raises(XtailError, match="running sums already"):
        periods(rain().pr.rolling(time=2).sum(), fit)
    for dated in (days[-1], days[-1:], rain().pr[[10, 50, 300]]):
        with pytest.raises(XtailError, match="totals over one duration"):
            periods(dated, fit)


def test_one_gauge_of_a_fit_does_not_answer_for_a_far_point():
    one = model().isel(station=4)
    near, far = ({"x": float(one.x) + km, "y": float(one.y)} for km in (0, 60))
    assert one.tail.return_level(10, sites=[near]).amount == one.tail.return_level(10).amount
    with pytest.raises(XtailError, match="far from the data"):
        one.tail.return_level(10, sites=[far])


def test_a_table_by_season_leads_with_the_worst_and_its_picture_names_every_line():
    scaled = rain().pr * xr.where(rain().time.dt.season == "MAM", 2, 1)
    fit = scaled.assign_attrs(units="mm").tail.fit_risk(by="time.season", duration=["1D", "2D"])
    answer = fit.tail.return_level(10, sites=TOWNS[:1]).tail.summary().answer
    assert answer.startswith("MAM, the highest of 4")
    axes = fit.tail.areal(BASINS, return_period=[2, 10]).tail.plot().figure.axes[::2]
    assert [len(ax.get_legend().get_texts()) for ax in axes] == [5] * 4
    plt.close("all")


def test_a_field_is_rated_at_the_gauge_nearest_to_a_point():
    near = position("S7") | {"x": position("S7")["x"] + 1}
    found = model().tail.return_period(wettest()[0], sites=[near])
    assert (found.site.item(), found.site_distance.item()) == ("S7", pytest.approx(1))
    assert found.return_period.item() == periods(wettest()[0]).sel(station="S7").item()


def test_a_field_is_averaged_over_each_catchment():
    weights = (rain().x < 100).astype(float) / 3
    day = wettest()[0].where(rain().station != rain().station[weights.argmax("station")].item())
    found = model().tail.return_period(day, catchments=weights)
    assert float(found.amount) == pytest.approx(float(day.weighted(weights).mean()))
    assert float(found.return_period) == periods(float(found.amount), catchments=weights)


def test_a_part_of_a_grid_in_any_order():
    record = cells(4, 5)
    fit, day = record.tail.fit_risk(), record.pr.max("time", keep_attrs=True)
    part = periods(day.isel(x=[3, 1]).transpose(), fit)
    xr.testing.assert_allclose(part, periods(day, fit).where(day.x.isin(day.x[[3, 1]])))


def test_members_are_rated_by_their_own_fits():
    first = rain().pr.isel(station=slice(8), time=slice(2500))
    members = xr.concat([first, 2 * first], "member").assign_coords(member=[1, 2])
    found = periods(members.max("time").isel(member=[1, 0]), members.tail.fit_risk(units="mm"))
    np.testing.assert_allclose(found[0], found[1], rtol=1e-3)


def test_what_cannot_be_rated_is_named():
    day, hours = wettest()[0], xr.date_range("2000", periods=5, freq="h")
    for amount, keywords, message in [
        (-1, {}, "0 or more"),
        ("50", {}, "0 or more"),
        (50, {"units": "inch"}, "plain numbers in mm"),
        (50, {"sites": TOWNS, "catchments": BASINS}, "not both"),
        (50, {"sites": []}, "is empty"),
        (50, {"sites": [TOWNS[0] | {"amount": 60}]}, "brings its own"),
        (day.assign_attrs(units="K"), {}, "not a depth"),
        (day * np.nan, {}, "only gaps"),
        (cells(4, 5).pr[0], {}, "fit's dimensions"),
        (day.drop_vars("station").assign_coords(x=day.x.variable + 900), {}, "none of the fit's"),
        (wettest(5).assign_coords(time=hours), {}, "Resample"),
        (wettest(30).resample(time="5D").sum(), {}, "120 h apart"),
    ]:
        with pytest.raises(XtailError, match=message):
            periods(amount, **keywords)
    with pytest.raises(XtailError, match="sums or means"):
        periods(day.assign_attrs(units="mm/day"), model(duration=DURATIONS).sel(duration=72))
