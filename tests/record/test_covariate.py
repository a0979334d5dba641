"""A covariate is matched to the record's steps in any form and calendar, or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xtail import XtailError
from xtail.options import Options
from xtail.record.record import Record
from xtail.record.time.covariate import read_covariate


def record_of(calendar="standard", freq="D", end="2003-12-30"):
    time = xr.date_range("2000-01-01", end, freq=freq, calendar=calendar)
    coords = {"time": time, "x": ("station", [0.0, 1.0]), "y": ("station", [0.0, 0.0])}
    return xr.Dataset({"pr": (("time", "station"), np.zeros((len(time), 2)))}, coords)


def read(data, given, **options):
    return read_covariate(Record.of(data, None, Options(**options)), given, data)


def dated(freq, calendar="standard", start="1998-01-01", end="2006-01-01"):
    time = xr.date_range(start, end, freq=freq, calendar=calendar)
    return xr.DataArray(time, {"time": time})


YEARS = np.arange(1998, 2006)
BY_YEAR = {
    "year": xr.DataArray(YEARS, {"year": YEARS}),
    "years called time": xr.DataArray(YEARS, {"time": YEARS}),
    "years backwards": xr.DataArray(YEARS[::-1], {"year": YEARS[::-1]}),
    "pandas": pd.Series(YEARS, YEARS),
    "first days": dated("YS").dt.year,
    "last days": dated("YE", "360_day").dt.year,
    "middles": dated("YS-JUL", "noleap").dt.year,
    "a global mean": dated("YS").dt.year.expand_dims(lat=[0.0]),
}


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("form", BY_YEAR)
def test_each_step_takes_its_years_value(form, calendar):
    data = record_of(calendar)
    found = read(data, BY_YEAR[form])
    np.testing.assert_array_equal(found.values, data.time.dt.year)
    assert found.recent == pytest.approx(2003, abs=0.01)


@pytest.mark.parametrize("freq", ["YS-JUL", "YE-JUN", "W"])
def test_dates_that_read_two_ways_go_by_what_covers_the_record_or_are_refused(freq):
    days = xr.date_range("1960-07-01", "2003-06-30")
    data = record_of("standard").reindex(time=days, fill_value=1.0)
    periods = data["time"].resample(time=freq)
    index = periods.count() * 0 + np.random.default_rng(0).normal(size=len(periods))
    by_day = index.reindex(time=days, method="ffill" if freq == "YS-JUL" else "bfill")
    np.testing.assert_array_equal(read(data, index).values, by_day)
    with pytest.raises(XtailError, match="do not say where its periods begin"):
        read(data.sel(time=slice("1963", "2000")), index)


def test_months_may_be_decimal_years():
    data, months = record_of("standard"), np.arange(12 * 1998, 12 * 2006)
    for stamps in (months / 12, (months + 0.5) / 12):
        found = read(data, xr.DataArray(months, {"time": stamps.round(3)})).values
        np.testing.assert_array_equal(found, 12 * data.time.dt.year + data.time.dt.month - 1)


@pytest.mark.parametrize("code", [-99.99, -999, 1e20, -9.99, -9.9, 99.9, 99.99])
def test_a_code_is_a_gap_and_no_values_are_refused(code):
    index = xr.DataArray(np.where(YEARS == 2001, code, np.sin(YEARS)), {"year": YEARS})
    with pytest.raises(XtailError, match=r"no value for 365 .* from 2001-01-01 to 2001-12-31"):
        read(record_of("standard"), index)
    with pytest.raises(XtailError, match="holds no values"):
        read(record_of("standard"), index[:0])


def test_nines_among_an_index_s_own_values_are_values():
    index = xr.DataArray([-14, 3, -9.9, 12, 9.9, 0, 5, -7], {"year": YEARS})
    assert set(read(record_of(), index).values) == {-9.9, 12, 9.9, 0}


def test_a_winter_is_not_split_between_two_years_of_an_index():
    data = record_of()
    winters = data.isel(time=data.time.dt.season == "DJF")
    index = xr.DataArray((-1.0) ** YEARS, {"year": YEARS})
    with pytest.raises(XtailError, match=r"over New Year.* in December"):
        read(winters, index)
    starts = xr.date_range("1997-12-01", periods=len(YEARS), freq="YS-DEC")
    years = (winters.time.dt.year + (winters.time.dt.month == 12)).values
    assert (read(winters, index.assign_coords(year=starts)).values == (-1.0) ** years).all()
    steady = record_of(end="2029-12-31")
    steady = steady.isel(time=steady.time.dt.season == "DJF")
    trend = xr.DataArray(np.arange(30.0), {"year": np.arange(2000, 2030)})
    assert (read(steady, trend).values == steady.time.dt.year - 2000).all()


def test_months_seasons_and_water_years_hold_from_their_start():
    data = record_of("noleap")
    month = 12 * data.time.dt.year.values + data.time.dt.month.values - 1
    for freq, first, length in [("MS", 0, 1), ("ME", 0, 1), ("QS-DEC", 11, 3), ("YS-OCT", 9, 12)]:
        stamps = dated(freq).dt
        found = read(data, 12 * stamps.year + stamps.month - 1)
        np.testing.assert_array_equal(found.values, month - (month - first) % length)
    table = xr.DataArray(
        12 * YEARS[:, None] + np.arange(12), {"year": YEARS, "month": np.arange(1, 13)}
    )
    np.testing.assert_array_equal(read(data, table).values, month)


def test_a_day_that_the_covariates_calendar_lacks_takes_the_day_before():
    data, stamps = record_of(freq="6h"), dated("D", "noleap", "1999-01-01 12:00").dt
    found = read(data, 100 * stamps.month + stamps.day)
    expected = (100 * data.time.dt.month + data.time.dt.day).values
    np.testing.assert_array_equal(found.values, np.where(expected == 229, 228, expected))


def test_values_follow_the_sorted_axis_from_a_name_or_an_array():
    data = record_of()
    data["index"] = "time", np.arange(data.sizes["time"]) ** 2, {"units": "hPa"}
    backwards = data.isel(time=slice(None, None, -1))
    for given in ("index", backwards["index"].values, data["index"]):
        np.testing.assert_array_equal(read(backwards, given).values, data["index"])
    found = read(data, "index")
    assert (found.name, found.units) == ("index", "hPa")
    assert found.recent == pytest.approx(float(data["index"][-365:].mean()))


def test_time_is_in_decades():
    found = read(record_of("360_day"), "time")
    np.testing.assert_allclose(found.values, 200 + np.arange(4 * 360) / 3600)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (BY_YEAR["year"][3:], "no value for 366 of the 1,460 time steps, from 2000-01-01"),
        (BY_YEAR["year"].where(YEARS != 2002), "does not cover"),
        (dated("MS", end="2003-11-01").dt.month, "from 2003-12-01 to 2003-12-30"),
        (0 * BY_YEAR["year"] + 0.1, "does not vary: it is 0.1 throughout the record"),
        (dated("6h").dt.hour, "finer than the record's 1 day"),
        ("pr", "must lie along time alone"),
        (BY_YEAR["year"].expand_dims(member=2), "must lie along time alone"),
        ("tme", "Did you mean 'time'"),
        (BY_YEAR["year"].astype(str), "must hold numbers"),
        (xr.DataArray([1, 2, 3], {"year": [2000, 2000, 2001]}), "several values"),
        (np.arange(4), "has 4 values for the record's 1,460"),
        (1.2, "must be one series"),
    ],
)
def test_a_covariate_that_cannot_serve_is_refused(given, words):
    with pytest.raises(XtailError, match=words):
        read(record_of(), given)


def test_it_must_vary_in_each_group_and_a_trend_needs_dates():
    with pytest.raises(XtailError, match="throughout the group 2000"):
        read(record_of(), BY_YEAR["year"], by="time.year")
    with pytest.raises(XtailError, match="needs dates"):
        read(record_of().drop_vars("time"), "time")
