"""What a time step and a unit mean: absent rows, time bounds, cell methods and durations."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtail
from xtail import XtailError
from xtail.options import Options
from xtail.record.record import Record
from xtail.record.time.year_length import steps_per_year
from xtail.risk.fit.rain_depth import RainDepth
from xtail.units import mm_in_step

DAYS = pd.date_range("1981", "1990-12-31")
HOURS = pd.date_range("2001", periods=24 * 400, freq="h")
MONTHS = pd.date_range("1981", periods=60, freq="MS")
HOUR = pd.Timedelta("1h")


def on(times, **attrs):
    pr = (("time", "site"), np.ones((len(times), 2)), {"units": "mm"} | attrs)
    return xr.Dataset({"pr": pr}, {"time": times, "x": ("site", [1, 2]), "y": ("site", [0, 0])})


def bounded(ds, starts, ends):
    ds = ds.assign(edges=(("time", "side"), np.c_[starts, ends]))
    ds["time"].attrs["bounds"] = "edges"
    return ds


def record(ds, **options):
    return Record.of(ds, None, Options(**options))


def depth(ds, duration=None, units=None):
    return RainDepth.of(record(ds), units, duration)


def some(times, share):
    return times[np.random.default_rng(0).random(len(times)) < share]


@pytest.mark.parametrize(
    ("times", "hours", "per_year"),
    [
        (DAYS[DAYS.day_of_week < 5], 24, 365.25),
        (DAYS[DAYS.day_of_week.isin([0, 2, 4])], 24, 365.25),
        (some(DAYS, 0.8), 24, 365.25),
        (some(DAYS, 0.2), 24, 365.25),
        (some(HOURS, 0.4), 1, 8766),
        (some(HOURS[::3], 0.6), 3, 2922),
        (HOURS[HOURS.day_of_week < 5], 1, 8766),
        (HOURS[HOURS.hour >= 18], 1, 6 * 365.25),
        (DAYS[::5], 120, 73.05),
    ],
)
def test_absent_rows_are_gaps(times, hours, per_year):
    ds = on(times, units="mm/h")
    found = depth(ds)
    assert (found.hours, found.mm_per_unit) == pytest.approx((hours, hours))
    assert steps_per_year(record(ds).calendar, np.arange(len(times))) == pytest.approx(per_year)


def test_no_sum_spans_an_absent_row():
    week, steps = DAYS[DAYS.day_of_week < 5], np.arange(12)
    sums = depth(on(week), "3D").summed(np.ones((1, 12)), steps)[0]
    whole = (week[:12].day_of_week >= 2) & (steps >= 2)
    np.testing.assert_array_equal(sums, np.where(whole, 3, np.nan))


@pytest.mark.parametrize(
    "times",
    [
        DAYS.append(HOURS),
        DAYS[:40].append(HOURS),
        DAYS.append(HOURS[:100]),
        HOURS[:4800:3].append(HOURS[4800::6]),
        MONTHS.append(DAYS[2000:]),
    ],
)
def test_a_step_that_changes_is_refused(times):
    with pytest.raises(XtailError, match="time step of 'time' changes"):
        record(on(times))


def test_daily_gauges_among_hourly_ones_are_refused():
    ds, at_six = (
        on(HOURS).assign_coords(site=["A", "B"]),
        xr.DataArray(HOURS.hour == 6, dims="time"),
    )
    with pytest.raises(XtailError, match="site 'B' the values come every 1 day"):
        record(ds.where(at_six | (ds.site == "A")))
    assert depth(ds.where(at_six)).hours == 1


@pytest.mark.parametrize(
    ("ds", "cause"),
    [
        (bounded(on(DAYS), DAYS - 72 * HOUR, DAYS), "covers 3 days.*overlap"),
        (bounded(on(HOURS[::3]), HOURS[::3] - HOUR, HOURS[::3]), "covers 1 hour.*3 hours apart"),
        (on(HOURS[HOURS.hour.isin([6, 15])]), "unevenly"),
        (on(DAYS, cell_methods="area: mean time: maximum (interval: 1 hour)"), "a maximum"),
        (on(DAYS, cell_methods="time: sum", units="mm/h"), "is a sum over 1 day"),
    ],
)
def test_what_is_not_the_rain_of_a_step_has_ranks_but_no_amounts(ds, cause):
    ranked = record(ds)
    with pytest.raises(XtailError, match=cause):
        RainDepth.of(ranked, None, None)


@pytest.mark.parametrize(
    "ds",
    [
        bounded(on(DAYS), DAYS, DAYS + 18 * HOUR),
        bounded(on(DAYS), DAYS, DAYS),
        on(DAYS, cell_methods="area: maximum time: sum (comment: time: maximum is apart)"),
        on(DAYS, cell_methods="time: sum", units="mm/day"),
    ],
)
def test_harmless_bounds_and_methods_are_taken(ds):
    assert (depth(ds).hours, depth(ds).mm_per_unit) == (24, 1)


def test_bounds_of_unequal_lengths_are_refused():
    week = DAYS[DAYS.day_of_week < 5]
    with pytest.raises(XtailError, match="with 3 days"):
        record(bounded(on(week[1:]), week[:-1], week[1:]))
    with pytest.raises(XtailError, match="deaccumulate"):
        record(bounded(on(HOURS), HOURS.floor("D") - HOUR, HOURS))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("decoded", [True, False])
def test_a_month_stamped_at_its_end_keeps_its_season_and_its_days(calendar, decoded):
    edges = xr.date_range("1981", periods=25, freq="MS", calendar=calendar)
    ds = bounded(on(edges[1:], units="mm/day"), edges[:-1], edges[1:])
    if not decoded:
        ds["time"].encoding["units"] = "days since 1980-01-01"
        ds = xr.Dataset(xr.conventions.cf_encoder(dict(ds.variables), {})[0])
    assert record(ds, by="time.season").groups.steps[0].tolist() == [0, 1, 11, 12, 13, 23]
    assert record(ds, by="time.year").groups.labels.tolist() == [1981, 1982]
    assert depth(ds).mm_per_unit[:4] == pytest.approx([31, 28, 31, 30], rel=0.01)


@pytest.mark.parametrize(
    ("times", "chosen"),
    [(DAYS, DAYS.month.isin([6, 7, 8])), (DAYS, DAYS.month == 1), (HOURS, HOURS.hour >= 18)],
)
def test_a_masked_part_of_the_year_leaves_the_years_as_they_are(times, chosen):
    steps, mm = np.arange(len(times)), np.where(chosen, 1.0, np.nan)[None]
    per_year = steps_per_year(record(on(times)).calendar, steps)
    assert depth(on(times)).years(~np.isnan(mm), steps, per_year) == times.year.nunique()


@pytest.mark.parametrize(
    ("duration", "hours"),
    [
        *((text, 168) for text in ("1W", "1w", "1 week", "7d", "7 Days")),
        *((text, 36) for text in ("1D 12h", "1.5D", "36H", "1 days 12:00:00", "129600 seconds")),
    ],
)
def test_spellings_of_a_duration(duration, hours):
    assert depth(on(HOURS), duration).hours == hours


@pytest.mark.parametrize("duration", ["1D,2D", "1D 2D", "1,2D", "6h;1h", "1-3D", ["1D", "2D"]])
def test_several_durations_are_never_added_up(duration):
    with pytest.raises(XtailError, match="several durations"):
        depth(on(HOURS), duration)


@pytest.mark.parametrize(
    ("unit", "in_a_day"),
    [
        *((text, 8) for text in ("mm 3h-1", "mm/3h", "mm/3 hr", "MM/3HR", "mm per 3 hours")),
        *((text, 8) for text in ("mm (3h)-1", "mm.3h-1", "kg m-2 3h-1", "kg/m2/3h", "mm 3hr^-1")),
        ("mm/5min", 288),
        ("0.1 mm/24h", 0.1),
        ("10^-3 m", 1),
        ("kg m-2 s-1", 86400),
        *((text, None) for text in ("mm**9**9**9", "9^9^9^9 mm", "1e999999999 mm", "-1 mm")),
        *((text, None) for text in ("9⁹⁹⁹⁹⁹⁹⁹⁹⁹ mm", "9**(9**9) mm", "mm/0h")),
    ],
)
def test_a_number_beside_a_time_belongs_to_it(unit, in_a_day):
    assert mm_in_step(unit, 1) == pytest.approx(in_a_day)


def test_counts_are_not_the_rain():
    ds = on(DAYS[:5])
    names = ("precipitation_cnt", "precipitation", "precipitation_cnt_cond", "randomError_cnt")
    assert record(xr.Dataset(dict.fromkeys(names, ds.pr))).values.name == "precipitation"


@pytest.mark.parametrize("calendar", ["standard", "julian", "360_day", "utc", "TAI"])
@pytest.mark.parametrize("origin", ["2000-01-01 06", "2000-1-1 6", "2000-01-01T06Z"])
def test_an_origin_keeps_its_hour_in_any_calendar(tmp_path, calendar, origin):
    on(np.arange(3)).to_netcdf(tmp_path / "rain.nc")
    with netCDF4.Dataset(tmp_path / "rain.nc", "a") as file:
        file["time"].setncatts({"units": f"days since {origin}", "calendar": calendar})
    with xtail.open_dataset(tmp_path / "rain.nc") as ds:
        assert record(ds).period == ("2000-01-01 06:00", "2000-01-03 06:00")
