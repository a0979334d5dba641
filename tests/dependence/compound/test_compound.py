"""Two variables at each site, against `fit_pair` and against counts made by hand."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.stats import poisson, rankdata

import xtail
from support.changing_rain import rain_and_wind
from support.samples import cells
from xtail import XtailError

DATA = rain_and_wind()


def with_gaps(data):
    rng = np.random.default_rng(1)
    data = data.map(lambda values: values.where(rng.random(values.shape) > 0.1))
    data["wind"][:4000, 1] = np.nan
    return data


def assert_is_fit_pair(result, first, second):
    for site in range(result.sizes["station"]):
        pair = xtail.fit_pair(first[:, site].values, second[:, site].values)
        for name in ("theta", "eta", "n", "k", "m"):
            assert float(result[name][site]) == pytest.approx(float(pair[name]), abs=1e-9)


def test_each_site_is_fit_pair_whatever_the_gaps_and_the_lag():
    data = with_gaps(DATA)
    result = data.tail.compound("pr", "wind", lag=[-2, 0, 1])
    assert result.theta.dims == ("lag", "station")
    for lag in (-2, 0, 1):
        assert_is_fit_pair(result.sel(lag=lag), data.pr, data.wind.shift(time=-lag))


def test_the_ratio_counts_against_each_months_chance():
    data = with_gaps(rain_and_wind(season=1))
    result = data.tail.compound("wind")
    for site in range(6):
        both = data.isel(station=site).dropna("time")
        k = round(2 * float(result.level) * both.sizes["time"]) / 2
        rain, wind = (rankdata(-both[name]) <= k for name in ("pr", "wind"))
        months = [both.time.dt.month.values == month for month in range(1, 13)]
        expected = sum(rain[month].sum() * wind[month].mean() for month in months)
        assert float(result.ratio[site]) == pytest.approx((rain & wind).sum() / expected)
        factor = expected / (rain.sum() * wind.mean())
        assert float(result.season_factor[site]) == pytest.approx(factor)
        # Extremes that last can only make a coincidence less surprising.
        assert poisson.sf((rain & wind).sum() - 1, expected) < result.p_value[site] < 0.05


@pytest.mark.slow
def test_limits_are_those_of_fit_pair_where_days_are_independent():
    data = DATA.isel(time=np.random.default_rng(0).permutation(DATA.sizes["time"]))
    data["time"] = DATA.time
    result = data.tail.compound("pr", "wind").isel(station=0)
    pair = xtail.fit_pair(data.pr[:, 0], data.wind[:, 0], uncertainty="asymptotic")
    for name in ("theta_lower", "theta_upper", "eta_lower", "eta_upper"):
        assert float(result[name]) == pytest.approx(float(pair[name]), abs=0.01)
    assert result.chi_lower < result.m / result.k < result.chi_upper


@pytest.mark.slow
def test_a_shared_season_alone_is_not_significant():
    result = rain_and_wind(0, season=1.5, years=60, n_sites=30).tail.compound("pr", "wind")
    assert result.season_factor.min() > 2.5
    assert float(result.ratio.mean()) == pytest.approx(1, abs=0.2)
    assert (result.p_value < 0.05).sum() <= 4
    assert "by the time of year alone" in str(result.tail.summary())


def test_a_planted_lag_is_found_at_every_site():
    result = rain_and_wind(0.6, lag=2).tail.compound("pr", "wind", lag=range(-3, 4))
    assert (result.eta.idxmax("lag") == 2).all()
    assert result.significant.sel(lag=2).all()
    assert "2 time steps later" in " ".join(str(result.tail.summary()).split())


@pytest.mark.slow
def test_a_map_does_not_show_how_long_each_gauge_has_run():
    data = rain_and_wind(0.7, years=40, n_sites=41)
    data["pr"][1461:, 21:] = np.nan
    result = data.tail.compound("pr", "wind")
    assert result.level == pytest.approx(0.01, rel=0.01)
    for name in ("ratio", "chi"):
        assert result[name][21:].mean() == pytest.approx(float(result[name][:21].mean()), rel=0.2)


def test_rain_that_is_stamped_at_the_end_of_its_bounds_meets_its_own_day():
    starts, day = DATA.time.values, np.timedelta64(1, "D")
    late = DATA.assign_coords(time=("time", starts + day, {"bounds": "time_bnds"}))
    late["time_bnds"] = ("time", "side"), np.column_stack([starts, starts + day])
    tide = DATA.wind[:, 0].reset_coords(drop=True)
    at_noon = tide.assign_coords(time=starts + np.timedelta64(12, "h"))
    expected = tide.broadcast_like(DATA.pr).transpose(*DATA.pr.dims)
    assert_is_fit_pair(late.tail.compound("pr", at_noon), DATA.pr, expected)
    # A series from the same file has left its bounds behind, and is stamped as the rain is.
    shorter = late.isel(time=slice(100, None))
    for alike in (late.wind[:, 0].reset_coords(drop=True), late.wind.copy(data=expected.values)):
        assert_is_fit_pair(shorter.tail.compound("pr", alike), DATA.pr[100:], expected[100:])


def test_one_series_is_matched_by_date_and_paired_with_every_site():
    tide = DATA.wind[1000:, 0].reset_coords(drop=True).rename("surge")
    expected = tide.reindex(time=DATA.time).broadcast_like(DATA.pr).transpose(*DATA.pr.dims)
    at_noon = tide.assign_coords(time=tide.time + np.timedelta64(12, "h"))
    for data, given in [(DATA.pr, at_noon), (DATA, tide.to_series())]:
        assert_is_fit_pair(data.tail.compound(given), DATA.pr, expected)
    assert_is_fit_pair(DATA.assign(surge=tide).tail.compound("pr", "surge"), DATA.pr, expected)


@pytest.mark.slow
def test_lazy_grids_members_and_groups_give_each_parts_own_answer(tmp_path):
    rain = cells(4, 5).pr
    other = -(rain.shift(time=1) + rain.roll(time=500)).rename("pressure")
    members = xr.concat([rain, rain.roll(time=1)], "member").chunk(time=700)
    turned = -other.T.isel(time=slice(None, None, -1)).chunk()
    halves = rain.time.dt.month > 6
    result = members.tail.compound(turned, by=halves, tile_size=16, scratch=tmp_path, lag=[0, 1])
    own = rain.roll(time=1).sel(time=halves).tail.compound(-other, lag=[0, 1])
    np.testing.assert_allclose(result.eta.isel(member=1, month=1), own.eta)
    assert result.significant.isel(member=0).sel(lag=1).all()

    result.to_netcdf(tmp_path / "both.nc")
    again = xr.load_dataset(tmp_path / "both.nc")
    assert str(again.tail.summary()) == str(result.tail.summary())
    ax = again.isel(member=0, month=0, lag=1).tail.plot()
    assert ax.get_title().startswith("Tail dependence η\npr and pressure")
    assert any(one.get_gid() == "significant" for one in ax.get_children())
    plt.close("all")


def test_a_site_without_the_second_variable_is_blank():
    result = DATA.assign(wind=DATA.wind.where(DATA.station != "S2")).tail.compound("pr", "wind")
    assert result.eta.isnull().values.tolist() == [False, False, True, False, False, False]
    assert not result.significant[2]


@pytest.mark.parametrize(
    ("other", "keywords", "words"),
    [
        (None, {}, "needs a second variable"),
        ("wnd", {}, "second variable 'wnd' is not a data variable here. Did you mean 'wind'"),
        (DATA.wind[:, 1:], {}, "it has 5 of them, and not 6"),
        (DATA.wind.assign_coords(x=DATA.x + 1), {}, "positions or their order differ"),
        (DATA.wind[:, ::-1], {}, "does not lie on the sites"),
        (DATA.wind[10:], {}, "lacks 10 of the 7,305 times"),
        (DATA.wind[::2, 0], {}, "time step of 2 days"),
        (
            DATA.wind[:, 0].assign_coords(time=DATA.time + np.timedelta64(9000, "D")),
            {},
            "no time in",
        ),
        (DATA.wind[:100, 0].values, {}, "has 100 time steps"),
        (DATA.wind.expand_dims(member=2), {}, "lies along 'member'"),
        (0 * DATA.wind, {}, "No site has an estimate"),
        ("wind", {"lag": 0.5}, "whole number of time steps"),
        ("wind", {"lag": 40, "by": "time.month"}, "has 31 time steps"),
        ("wind", {"max_distance": 50}, "has no effect"),
    ],
)
def test_what_cannot_be_paired_is_refused(other, keywords, words):
    with pytest.raises(XtailError, match=words):
        xtail.compound(DATA, other=other, **keywords)


def test_a_variable_with_a_ceiling_has_its_extremes_there():
    capped = DATA.wind.clip(max=DATA.wind.quantile(0.95, "time").drop_vars("quantile"))
    with pytest.warns(xtail.XtailWarning, match="coarse_ties"):
        result = DATA.tail.compound("pr", capped)
    is_top = rankdata(-DATA.pr, axis=0) <= result.k.values
    at_ceiling = (capped == capped.max("time")).values
    by_hand = (is_top & at_ceiling).sum(0) / is_top.sum(0) / at_ceiling.mean(0)
    np.testing.assert_allclose(result.ratio * result.season_factor, by_hand, rtol=0.01)
    assert result.significant.all()


@pytest.mark.parametrize("seconds", [-2, 1, 600])
def test_hours_are_matched_to_the_nearest_stamp(seconds):
    hours = DATA.assign_coords(time=xr.date_range("2001", periods=DATA.sizes["time"], freq="h"))
    tide = hours.wind[:, 0].reset_coords(drop=True)
    late = tide.assign_coords(time=tide.time + np.timedelta64(seconds, "s"))
    found, expected = (hours.tail.compound("pr", one, k=60).eta for one in (late, tide))
    np.testing.assert_allclose(found, expected)
