"""A series has the right dates and margins, and its values depend on the seed alone."""

import datetime

import dask
import numpy as np
import pytest
import xarray as xr

import xtail
from support.lasting_rain import lasting_fit, lasting_rain
from xtail.cli import main
from xtail.models.processes.lasting import LastingField

pytestmark = pytest.mark.slow


def test_the_seed_alone_sets_the_values():
    fit = lasting_fit()
    whole = fit.tail.simulate(years=12, seed=3).pr.compute(scheduler="synchronous")
    with dask.config.set({"array.chunk-size": "10kB"}):
        chunked = fit.tail.simulate(years=12, seed=3).pr
    assert chunked.data.npartitions > 10
    np.testing.assert_array_equal(chunked.compute(scheduler="threads"), whole)
    later = fit.tail.simulate(years=2, start="2007-03-05", seed=3).pr
    np.testing.assert_array_equal(later, whole.sel(time=later.time))
    assert not np.array_equal(fit.tail.simulate(years=12, seed=4).pr, whole)
    unseeded = fit.tail.simulate(years=1)
    np.testing.assert_array_equal(unseeded.pr, fit.tail.simulate(years=1, seed=unseeded.seed).pr)


def test_the_last_of_ten_thousand_years_needs_few_others(monkeypatch):
    drawn, original = [], LastingField._normals

    def counting(field, n, *key):
        drawn.append(n)
        return original(field, n, *key)

    monkeypatch.setattr(LastingField, "_normals", counting)
    series = lasting_fit().tail.simulate(years=10_000, seed=1).pr
    assert not drawn
    last = series[-366:].values
    assert 0 < sum(drawn) < 0.02 * 4 * len(series)
    np.testing.assert_array_equal(
        last, lasting_fit().tail.simulate(years=1, start=12_000, seed=1).pr
    )


@pytest.mark.parametrize(("start", "end"), [(9999, "10000-12-31"), (12_000, "12001-12-31")])
def test_dates_past_the_year_9999_are_saved(start, end, tmp_path):
    lasting_fit().tail.simulate(years=2, start=start, seed=0).to_netcdf(tmp_path / "far.nc")
    coder = xr.coders.CFDatetimeCoder(use_cftime=True)
    assert str(xr.load_dataset(tmp_path / "far.nc", decode_times=coder).time.item(-1))[:11] == end


def test_levels_are_passed_as_often_as_the_margins_say():
    fit = lasting_fit()
    series = fit.tail.simulate(years=1000, seed=0).pr.compute()
    assert float(((series > 0).mean("time") / fit.wet_share).mean()) == pytest.approx(1, abs=0.02)
    for p in (1 / 365, 1 / 3650):
        growth = ((fit.tail_rate / p) ** fit.tail_shape - 1) / fit.tail_shape
        passed = series > fit.tail_threshold + fit.tail_scale * growth
        assert float(passed.mean()) == pytest.approx(p, rel=0.1)


@pytest.mark.parametrize(("calendar", "hours"), [("360_day", 24), ("noleap", 12), ("standard", 6)])
def test_the_step_and_the_calendar_are_the_record_s(calendar, hours, tmp_path):
    fit = lasting_rain(n_sites=4, years=6, hours=hours, calendar=calendar).tail.fit_series()
    series = fit.tail.simulate(years=6, start="2095-10-01 06:00", seed=0)
    ends = "2095-10-01 06:00", "2101-10-01 06:00"
    expected = xr.date_range(*ends, freq=f"{hours}h", calendar=calendar, inclusive="left")
    assert series.indexes["time"].equals(expected)
    seasons = series.pr.groupby("time.season").mean(...).compute()
    assert seasons.sel(season="DJF") > 1.3 * seasons.sel(season="JJA")
    series.to_netcdf(tmp_path / "series.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "series.nc"), series)


@pytest.mark.parametrize(
    "start", ["2030-1-1", 2030, datetime.date(2030, 1, 1), np.datetime64("2030-01-01", "ns")]
)
def test_ways_to_write_the_start(start):
    assert lasting_fit().tail.simulate(years=1, start=start).time[0] == np.datetime64("2030-01-01")


@pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3) specification")
def test_a_saved_model_streams_the_same_series(tmp_path):
    lasting_fit().to_netcdf(tmp_path / "model.nc")
    expected = lasting_fit().tail.simulate(years=3, seed=1).compute()
    with (
        xr.open_dataset(tmp_path / "model.nc") as fit,
        dask.config.set({"array.chunk-size": "9kB"}),
    ):
        fit.tail.simulate(years=3, seed=1).to_zarr(tmp_path / "series.zarr", consolidated=False)
    xr.testing.assert_identical(
        xr.open_zarr(tmp_path / "series.zarr", consolidated=False), expected
    )


def test_a_series_is_a_record_to_xtail():
    series = lasting_fit().tail.simulate(years=24, seed=0)
    refit = series.tail.fit_series()
    np.testing.assert_allclose(refit.binned_chi[:, 0], lasting_fit().model_chi[:, 0], atol=0.03)
    assert "8,766 steps of 1 day, from 2001-01-01 to 2024-12-31" in series.tail.summary().answer


def test_a_gauge_with_too_little_data_is_missing():
    rain = lasting_rain()
    rain["pr"][250:, 0] = np.nan
    with pytest.warns(xtail.XtailWarning, match="too little data"):
        series = rain.tail.fit_series().tail.simulate(years=1, seed=0).pr
    assert series.notnull().all("time").values.tolist() == [False] + 7 * [True]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "years"),
        ({"n": 5}, "years"),
        ({"years": 0.5}, "years"),
        ({"years": 900_000}, "fewer years"),
        ({"years": 1, "start": "2001-02-30"}, "start"),
        ({"years": 1, "start": "soon"}, "start"),
        ({"years": 1, "given": [{"station": 0, "amount": 9}]}, "given"),
    ],
)
def test_options_that_make_no_sense(keywords, message):
    with pytest.raises(xtail.XtailError, match=message):
        lasting_fit().tail.simulate(**keywords)


def test_other_models_and_cut_ones_are_refused():
    with pytest.raises(xtail.XtailError, match="only fit_series"):
        lasting_rain().tail.fit_risk().tail.simulate(years=1, start="2001-01-01")
    with pytest.raises(xtail.XtailError, match="fit_risk"):
        lasting_fit().tail.return_level(10)
    for cut in ({"part": [1, 0, 2, 3]}, {"calendar_month": 0}, {"quantile": slice(5)}):
        with pytest.raises(xtail.XtailError, match=next(iter(cut))):
            lasting_fit().isel(cut).tail.simulate(years=1)


def test_the_shell_gives_the_same_series(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lasting_rain().to_netcdf("rain.nc")
    for line in (
        "series rain.nc -o weather.nc",
        "validate weather.nc rain.nc -o check.csv",
        "simulate weather.nc --years 2 --start 2030-10-01 --seed 1 -o series.nc",
    ):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert stop.value.code == 0, capsys.readouterr().err
    expected = lasting_fit().tail.simulate(years=2, start="2030-10-01", seed=1)
    xr.testing.assert_equal(xr.load_dataset("series.nc").pr, expected.pr)
    assert "wet_spells" in (tmp_path / "check.csv").read_text(encoding="utf-8-sig")
