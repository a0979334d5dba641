"""`fit_series` on rain with a known memory and season, and on awkward records."""

import numpy as np
import pytest
import xarray as xr

import xtail
from support.lasting_rain import lasting_fit, lasting_rain
from support.samples import assert_same_numbers, cells, quietly

pytestmark = pytest.mark.slow


def both(rain, level, lag, sites=(slice(None), slice(None))):
    """The chance that a level is passed `lag` steps after it was."""
    over = rain.values > level
    first, second = over[: len(over) - lag, sites[0]], over[lag:, sites[1]]
    return (first & second).mean() / over.mean()


@pytest.mark.parametrize(("hours", "years", "lags"), [(24, 30, (1, 2, 5)), (3, 8, (1, 4, 8))])
def test_the_series_have_the_truth_s_spells_and_seasons(hours, years, lags):
    fit = lasting_rain(years=years, hours=hours).tail.fit_series()
    series = fit.tail.simulate(years=5 * years, seed=0).pr.compute()
    truth = lasting_rain(years=5 * years, hours=hours, seed=1).pr
    neighbours = slice(-1), slice(1, None)
    for p in (0.2, 0.02):
        levels = [np.quantile(rain, 1 - p) for rain in (series, truth)]
        assert levels[0] == pytest.approx(levels[1], rel=0.1)
        for lag, sites in [(0, neighbours), *((lag, (slice(None),) * 2) for lag in lags)]:
            found = both(series, levels[0], lag, sites)
            assert found == pytest.approx(both(truth, levels[1], lag, sites), abs=0.04)
    seasons = [rain.mean("station").groupby("time.season").mean() for rain in (series, truth)]
    np.testing.assert_allclose(*seasons, rtol=0.2)


def test_independent_days_get_no_memory():
    rain = cells(3, 3, 7300)
    series = rain.tail.fit_series().tail.simulate(years=100, seed=0).pr.compute()
    assert series.dims == ("time", "y", "x")
    series = series.stack(site=["y", "x"])
    assert both(series, np.quantile(series, 0.7), 1) == pytest.approx(0.3, abs=0.02)


def test_the_amounts_are_those_of_fit_risk():
    names = ["wet_share", "quantile_amount", "tail_rate", "tail_scale", "tail_shape"]
    assert_same_numbers(lasting_fit(), lasting_rain().tail.fit_risk(), names, rtol=0)


def test_chunks_tiles_and_the_sites_order_change_nothing():
    rain = lasting_rain().isel(station=slice(None, None, -1)).chunk(time=1000, station=3)
    fit = rain.tail.fit_series(tile_size=3).sortby("station")
    assert_same_numbers(fit, lasting_fit(), ["binned_chi", "n_pairs", "site_rainy_share"])
    assert_same_numbers(fit, lasting_fit(), ["model_chi", "memory"], rtol=1e-3)


def test_absent_rows_are_gaps():
    rain = lasting_rain()
    kept = xr.DataArray(np.random.default_rng(0).random(rain.sizes["time"]) < 0.7, dims="time")
    fits = [one.tail.fit_series() for one in (rain.where(kept), rain.isel(time=kept))]
    light = [fit.sel(rain="light") for fit in fits]
    assert_same_numbers(*light, ["binned_chi"])
    whole = lasting_fit().sel(rain="light")
    np.testing.assert_allclose(light[1].binned_chi, whole.binned_chi, atol=0.04)


@pytest.mark.parametrize("drop", [True, False])
def test_months_that_the_record_lacks_are_missing(drop):
    rain = lasting_rain()
    winters = rain.where(rain.time.dt.season == "DJF", drop=drop)
    fit = winters.tail.fit_series()
    series = fit.tail.simulate(years=100, seed=0).pr.compute()
    assert (series.notnull() == (series.time.dt.season == "DJF")).all()
    assert float(series.mean()) == pytest.approx(float(winters.pr.mean()), rel=0.06)
    assert "Jan, Feb and Dec" in fit.tail.summary().answer


def test_months_that_only_the_last_years_have_are_in_the_series():
    rain = lasting_rain(years=24)
    is_late = rain.time.dt.year > rain.time.dt.year[-1] - 4
    fit = rain.where(is_late | (rain.time.dt.season != "DJF")).tail.fit_series()
    assert is_late.mean() < 0.2
    series = fit.tail.simulate(years=100, seed=0).pr.compute()
    assert series.notnull().all()
    assert float(series.mean()) == pytest.approx(float(rain.pr.mean()), rel=0.06)


def test_a_gauge_that_closes_in_summer_gets_its_summers_back():
    rain = lasting_rain(years=30)
    closed = (rain.station == 0) & rain.time.dt.month.isin([5, 6, 7, 8])
    with pytest.warns(xtail.XtailWarning, match="corrected from the seasons"):
        fit = rain.where(~closed).tail.fit_series()
    series, whole = fit.tail.simulate(years=300, seed=0).pr[:, 0].compute(), rain.pr[:, 0]
    assert float(series.mean()) == pytest.approx(float(whole.mean()), rel=0.05)
    assert float((series > whole.quantile(0.99)).mean()) == pytest.approx(0.01, rel=0.1)


@quietly
def test_copied_cells_count_once_and_rain_alike():
    rain = lasting_rain()
    copies = [rain.assign_coords(x=rain.x + km, station=rain.station + 10 * km) for km in (-1, 1)]
    fit = xr.concat([copies[0], rain, copies[1]], "station").tail.fit_series()
    assert_same_numbers(fit, lasting_fit(), ["n_pairs", "binned_distance", "binned_chi"])
    series = fit.tail.simulate(years=2, seed=0).pr.values
    np.testing.assert_allclose(series[:, :8], series[:, 16:], atol=0.5)


def test_members_are_fitted_alone_and_an_empty_one_is_missing():
    rain = lasting_rain()
    members = xr.concat([rain, rain.where(False)], "member").assign_coords(member=["a", "b"])
    with pytest.warns(xtail.XtailWarning) as raised:
        fit = members.tail.fit_series()
    assert any("1 of the 2 members" in str(one.message) for one in raised)
    assert_same_numbers(fit.sel(member="a"), lasting_fit(), ["memory", "beta", "share"])
    series = fit.tail.simulate(years=1, seed=0).pr
    assert series.dims == ("member", "time", "station")
    assert series.notnull().mean(["time", "station"]).values.tolist() == [1, 0]
    assert "member" in str(fit.tail.summary())


def test_many_pairs_are_sampled(monkeypatch):
    monkeypatch.setattr("xtail.series.pair_classes._PAIRS_IN_CLASS", 100)
    rain = cells()
    sampled, whole = (rain.tail.fit_series(thin=thin) for thin in (None, False))
    assert 1.5 * sampled.n_pairs < whole.n_pairs == 63 * 62 / 2
    np.testing.assert_allclose(sampled.binned_chi, whole.binned_chi, atol=0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rain: rain.isel(time=slice(500)), "too short to tell its seasons"),
        (lambda rain: rain.isel(time=slice(3)), "too short to tell its seasons"),
        (lambda rain: rain.where(rain.time.dt.year == 1985), "too short to tell its seasons"),
        (lambda rain: rain.drop_vars("time"), "needs dates"),
        (lambda rain: rain.resample(time="7D").sum(), "a day or less"),
        (lambda rain: rain.isel(station=[0]), "one site"),
        (lambda rain: rain.assign(pr=rain.pr.drop_attrs(deep=False)), "no units"),
    ],
)
def test_records_that_cannot_serve(spoil, message):
    with pytest.raises(xtail.XtailError, match=message):
        spoil(lasting_rain()).tail.fit_series()


def test_two_years_serve_with_a_warning():
    with pytest.warns(xtail.XtailWarning, match="poorly known"):
        fit = lasting_rain().isel(time=slice(730)).tail.fit_series()
    assert fit.tail.simulate(years=1, seed=0).pr.notnull().all()
