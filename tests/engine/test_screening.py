"""A spoilt record gives the answer of the sound one, and says what was done."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtail
from support.known_rain import POINTS, known_rain
from support.samples import cells, gauges, quietly
from xtail.engine.screening import gauge_days
from xtail.ranks.amounts import Amounts


def named(**keywords):
    data = gauges(count=12, gaps=False, **keywords)
    return data.assign_coords(station=[f"G{number}" for number in range(12)])


def said(data, words, **keywords):
    return [text for text in data.tail.describe(**keywords).warnings if words in text]


def shifted(data, gauge, days):
    data["pr"][:, gauge] = data["pr"][:, gauge].shift(time=days)
    return data


def test_lagged_counts_match_a_slow_count():
    data = gauges(count=9, days=2560)
    values, points = data.pr.values.T, np.column_stack([data.lon, data.lat, 0 * data.lon])
    bits = gauge_days.gauge_bits(Amounts.cleaned(values)).view("<u8")
    nearest = gauge_days.nearest_gauges(points)[1]
    found, _ = gauge_days.joint_days(nearest, bits[:, 0].copy(), bits[:, 2].copy())

    valid = ~np.isnan(values)
    kept = [np.sort(row[~np.isnan(row)]) for row in values]
    heavy = values >= np.array([[row[-round(0.03 * len(row))]] for row in kept])
    for gauge in range(9):
        nearest = np.argsort(np.linalg.norm(points - points[gauge], axis=1))[1:]
        others = heavy[[one for one in nearest if (valid[gauge] & valid[one]).sum() > 1000][:6]]
        mine = heavy[gauge]
        lags = mine[:-1] & others[:, 1:], mine & others, mine[1:] & others[:, :-1]
        assert found[gauge].tolist() == [np.median(both.sum(axis=1)) for both in lags]


SOUND = known_rain(12, points=POINTS[:12] / 2, persistence=0)
DAY, YEAR = np.arange(SOUND.sizes["time"])[:, None], SOUND.time.dt.year.values[:, None]
FOURTH = np.arange(12) == 4


def with_values(where, value, rain=SOUND):
    return rain.assign(pr=rain.pr.copy(data=np.where(where, value, rain.pr)))


def done(result):
    entries = json.loads(result.attrs.get("xtail_screening", "[]"))
    return [(one["check"], one["action"], one["sites"], one["n_values"]) for one in entries]


def assert_same_pairs(found, expected):
    xr.testing.assert_equal(found[["n", "wet", "integral"]], expected[["n", "wet", "integral"]])


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    ("check", "where", "value"),
    [
        ("codes_above_rain", DAY % 300 == 5, 999),
        ("codes_above_rain", DAY % 100 == 5, 888.8),
        ("beyond_the_world_record", DAY == 77, 1900),
        ("negative_codes", DAY % 1000 < 200, -1),
        ("negative_codes", DAY % 5 == 0, -2),
        ("years_of_zeros", np.isin(YEAR, [1973, 1977]), 0),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_values_that_are_no_rain_count_as_missing(check, where, value, lazy):
    spoilt = with_values(where & FOURTH, value)
    before = spoilt.pr.values.copy()
    pairs = (spoilt.chunk(time=900) if lazy else spoilt).tail.pairwise()
    assert_same_pairs(pairs.compute(), with_values(where & FOURTH, np.nan).tail.pairwise())
    np.testing.assert_array_equal(spoilt.pr, before)
    if not lazy:
        assert done(pairs) == [(check, "missing", ["S4"], where.sum())]


WEEKDAY = SOUND.time.dt.dayofweek.values[:, None]


@quietly
@pytest.mark.parametrize("weekend", [np.nan, 0, "no rows"])
def test_the_weekend_s_rain_in_monday_s_reading_counts_as_missing(weekend):
    at = True if weekend == "no rows" else FOURTH
    spoilt = with_values((WEEKDAY == 0) & at, SOUND.pr.rolling(time=3, min_periods=1).sum())
    sound = with_values(np.isin(WEEKDAY, [5, 6, 0]) & at, np.nan)
    if weekend == "no rows":
        spoilt, sound = (one.isel(time=WEEKDAY[:, 0] < 5) for one in (spoilt, sound))
    else:
        spoilt = with_values((WEEKDAY > 4) & at, weekend, spoilt)
    pairs = spoilt.tail.pairwise(tile_size=5)
    assert_same_pairs(pairs, sound.tail.pairwise(tile_size=5))
    assert [one[0] for one in done(pairs)] == ["totals_of_several_days"]


def test_gaps_alone_make_no_totals_even_if_storms_cause_them():
    lasting = known_rain(40, points=POINTS[:12] / 2, persistence=0.6)
    in_storms = lasting.pr.shift(time=1).mean("station") > lasting.pr.quantile(0.96)
    for gaps in (lasting.time.dt.dayofweek > 4, in_storms.drop_vars("quantile")):
        assert not lasting.where(~gaps | (lasting.station != "S4")).tail.describe().screening


@quietly
def test_winters_of_zeros_count_as_missing_but_a_rain_shadow_s_do_not():
    winter = SOUND.time.dt.month.isin([11, 12, 1, 2, 3]).values[:, None]
    closed = with_values(winter & FOURTH, 0)
    ((check, _, sites, count),) = done(closed.tail.pairwise())
    assert (check, sites) == ("months_of_zeros", ["S4"])
    # With them go the few dry days on either side.
    assert winter.sum() <= count < 1.05 * winter.sum()
    emptied = with_values(np.roll(winter, 1) & ~winter & FOURTH, 300 + DAY / 100, closed)
    assert emptied.tail.fit_risk().tail.return_level(10).amount[4] < 150
    assert not with_values(FOURTH & (DAY % 3 == 0), 0, closed).tail.describe().screening


@pytest.mark.parametrize("drop", [True, False])
def test_a_table_of_wet_days_alone_is_refused(drop):
    wet_days = SOUND.where((SOUND.pr > 0).any("station"), drop=drop)
    with pytest.raises(xtail.XtailError, match="only wet ones are listed"):
        wet_days.tail.fit_risk()
    assert not wet_days.resample(time="1D").sum().fillna(0).tail.describe().screening


@pytest.mark.parametrize("drop", [True, False])
def test_a_season_of_rain_that_hardly_stops_is_no_table_of_wet_days(drop):
    drizzle = with_values(FOURTH & (DAY % 200 > 0), SOUND.pr + 0.1).isel(station=[3, 4])
    assert not drizzle.where(drizzle.time.dt.season == "JJA", drop=drop).tail.describe().screening


@quietly
def test_zeros_through_a_water_year_count_as_missing():
    dates = SOUND.time.values[:, None]
    zeros = (dates >= np.datetime64("1974-10-01")) & (dates < np.datetime64("1975-10-01"))
    ((check, _, sites, count),) = done(with_values(zeros & FOURTH, 0).tail.pairwise())
    assert (check, sites) == ("years_of_zeros", ["S4"])
    # With them go the few dry days on either side.
    assert 365 <= count < 385


@quietly
@pytest.mark.parametrize("least", [0, 0.5], ids=["dry", "trace"])
def test_a_negative_code_for_little_or_no_rain_is_dry(least):
    coded = FOURTH & ((SOUND.pr > 0) & (SOUND.pr < least) if least else SOUND.pr == 0).values
    pairs = with_values(coded, -1).tail.pairwise()
    assert_same_pairs(pairs, with_values(coded, 0).tail.pairwise())
    assert done(pairs) == [("negative_codes", "dry", ["S4"], 0)]


@quietly
def test_a_negative_code_on_a_grid_is_missing():
    data = cells()
    lost = (data.time.dt.day == 3) & (data.x == data.x[2])
    assert_same_pairs(data.where(~lost, -1).tail.pairwise(), data.where(~lost).tail.pairwise())


def test_a_real_extreme_and_a_wrong_unit_lose_nothing():
    assert not with_values((DAY == 77) & FOURTH, 870).tail.describe().screening
    assert not SOUND.assign(pr=SOUND.pr.assign_attrs(units="m")).tail.describe().screening


@quietly
def test_the_world_record_is_that_of_the_step_and_the_unit_given():
    hourly = with_values((DAY == 77) & FOURTH, 600, SOUND / 5)
    hourly = hourly.assign_coords(time=pd.date_range("2000", periods=len(DAY), freq="h"))
    flux = hourly.assign(pr=(hourly.pr / 3600).assign_attrs(units="kg m-2 s-1"))
    assert [one.check for one in flux.tail.describe().screening] == ["beyond_the_world_record"]
    tenths = with_values((DAY == 77) & FOURTH, 30_000, SOUND * 10).drop_attrs()
    tenths = tenths.assign_coords(x=SOUND.x, y=SOUND.y)
    assert done(tenths.tail.fit_risk(units="0.1 mm"))[0][0] == "beyond_the_world_record"


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("days", [1, -1])
@pytest.mark.parametrize(
    "arranged",
    [
        lambda data: data,
        lambda data: data.isel(time=slice(None, None, -1)),
        lambda data: data.expand_dims(member=2),
    ],
    ids=["plain", "reversed", "members"],
)
def test_gauges_a_day_off_are_shifted_back(days, arranged):
    off = SOUND.station.isin(["S1", "S4", "S9"])
    spoilt = SOUND.where(~off, SOUND.shift(time=days))
    sound = SOUND.where(~off, spoilt.shift(time=-days))
    pairs = arranged(spoilt).tail.pairwise(tile_size=5)
    assert_same_pairs(pairs, arranged(sound).tail.pairwise())
    assert done(pairs) == [("a_day_off", "shifted", ["S1", "S4", "S9"], 0)]


def test_of_two_services_only_one_moves():
    off = SOUND.station.isin([f"S{number}" for number in range(0, 12, 2)])
    found = SOUND.where(~off, SOUND.shift(time=1)).tail.describe().screening
    moved = {site for one in found for site in one.sites}
    assert {one.action for one in found} == {"shifted"}
    assert moved in (set(SOUND.station[off].values), set(SOUND.station[~off].values))


def test_a_remote_gauge_a_day_off_is_only_named():
    spread = SOUND.assign_coords(x=SOUND.x * 20, y=SOUND.y * 20)
    spread = spread.assign_coords({n: spread[n].assign_attrs(units="km") for n in "xy"})
    (found,) = shifted(spread.copy(deep=True), 4, 1).tail.describe().screening
    assert (found.check, found.action, found.sites) == ("a_day_off", "kept", ["S4"])


def test_neither_seasons_nor_lost_steps_hide_a_fault():
    data = shifted(SOUND.copy(deep=True), 4, 1)
    assert said(data, "shifted by a day", by="time.season")
    assert said(data.isel(time=DAY[:, 0] % 10 > 0), "shifted by a day")


@quietly
def test_a_site_at_the_origin_is_left_out():
    data = named()
    lost = data.assign_coords({n: data[n].where(data.station != "G11", 0) for n in ("lon", "lat")})
    fit = lost.tail.fit_spatial()
    assert fit.beta == data.isel(station=slice(11)).tail.fit_spatial().beta
    assert done(fit) == [("at_origin", "left out", ["G11"], 0)]
    assert lost.tail.fit_spatial(screen=False).n_pairs == 66


@quietly
def test_a_few_totalling_gauges_are_left_out_and_many_are_refused():
    totals = SOUND.pr.resample(time="MS").cumsum().values
    pairs = with_values(FOURTH, totals).tail.pairwise()
    assert_same_pairs(pairs, with_values(FOURTH, np.nan).tail.pairwise())
    with pytest.raises(xtail.XtailError, match="deaccumulate"):
        with_values(True, totals).tail.fit_risk()
    assert said(with_values(True, totals), "deaccumulate")


@pytest.mark.slow
@pytest.mark.parametrize("code", [np.nan, -9999, 999])
@pytest.mark.parametrize("make", [gauges, cells])
def test_dry_steps_that_were_masked_are_refused(make, code):
    rain = make().pr
    with pytest.raises(xtail.XtailError, match=r"avoid the neighbours' storms.*fillna"):
        rain.where(rain != 0, code).tail.fit_spatial()


def test_masked_dry_steps_are_refused_beside_true_gaps():
    rain = known_rain(30, points=POINTS[:12]).pr
    closed = rain.time.dt.year % 12 // 4 == xr.DataArray(np.arange(12) % 3, dims="station")
    with pytest.raises(xtail.XtailError, match="avoid the neighbours' storms"):
        rain.where((rain > 0) & ~closed).tail.fit_risk()


@quietly
@pytest.mark.parametrize("shared", [False, True])
def test_true_gaps_in_rain_without_zeros_are_kept(shared):
    rain = SOUND.pr + 0.01
    luck = np.random.default_rng(0).random((len(DAY), 1) if shared else rain.shape)
    pairs = rain.where(np.broadcast_to(luck, rain.shape) > 0.3).tail.pairwise()
    assert [action for _, action, *_ in done(pairs)] == ["kept"]


def test_a_daily_gauge_among_hourly_ones_is_refused_in_a_lazy_record():
    hourly = with_values(FOURTH & (DAY % 24 > 0), np.nan)
    hourly = hourly.assign_coords(time=pd.date_range("2000", periods=len(DAY), freq="h"))
    with pytest.raises(xtail.XtailError, match="two values in a row at 'S4'"):
        hourly.chunk().tail.fit_spatial()


def test_without_screening_the_values_are_taken_as_they_are():
    lost = DAY % 300 == 5
    pairs = with_values(lost & FOURTH, 9999).tail.pairwise(screen=False)
    assert (pairs.n == len(DAY)).all()
    assert not done(pairs)


@quietly
def test_answers_and_summaries_tell_what_was_set_aside(tmp_path):
    with_values((DAY % 300 == 5) & FOURTH, 999).tail.fit_risk().to_netcdf(tmp_path / "model.nc")
    levels = xr.load_dataset(tmp_path / "model.nc").tail.return_level(10)
    assert done(levels) == [("codes_above_rain", "missing", ["S4"], 15)]
    told = " ".join(str(levels.tail.summary()).split())
    assert "holds 999 at 'S4'" in told
    assert "15 values are set aside" in told


def test_one_pair_loses_its_codes():
    x, y = SOUND.pr[:, 0], SOUND.pr[:, 1]
    lost = DAY[:, 0] % 300 == 5
    with pytest.warns(xtail.XtailWarning, match="holds 999 at x"):
        fit = xtail.fit_pair(x.where(~lost, 999), y)
    assert fit.theta == xtail.fit_pair(x.where(~lost), y).theta


def test_gauges_that_share_no_storms_are_not_named():
    rain = np.random.default_rng(0).exponential(size=(1200, 200))
    sites = {name: ("station", np.linspace(0, 50, 200)) for name in ("lon", "lat")}
    data = xr.DataArray(rain, dims=["time", "station"], coords=sites, name="pr")
    assert not said(data.assign_coords(time=pd.date_range("2000", periods=1200)), "dated a day")


@pytest.mark.parametrize("steps_a_day", [1, 4])
def test_a_year_of_zeros_is_told_from_a_stump_and_from_a_desert(steps_a_day):
    data = named(days=1900 * steps_a_day)
    data["time"] = pd.date_range("1990", periods=data.sizes["time"], freq=f"{24 // steps_a_day}h")
    year = data.time.dt.year
    data["pr"][year == 1992, 7] = 0
    # Neither the stump of a year nor a desert's dry year is a gap.
    data["pr"][year == 1995, 2] = 0
    data["pr"][:, 3] *= (data.time.dt.dayofyear < 15) & (year != 1991)
    (found,) = data.tail.describe().screening
    assert (found.sites, found.n_values) == (["G7"], 366 * steps_a_day)
    assert "(in 1992)" in found.text


def test_grids_are_not_searched():
    data = cells()
    data["pr"][:, 2, 2] = data["pr"][:, 2, 2].shift(time=1)
    data["pr"][data.time.dt.year == 1952, 3, 3] = 0
    assert data.tail.describe().warnings == ()


@quietly
def test_a_reach_is_extrapolated_where_it_passes_the_longest_pair_fitted():
    data = cells()
    for limit, expected in ((20, True), (100, False)):
        fit = data.tail.fit_spatial(max_distance=limit, reach_eta=0.75, form="copula")
        assert ((fit.reach > 25) & (fit.reach < 90)).all()
        assert (fit.reach_extrapolated == expected).all()
    local = data.tail.fit_local(radius=25, reach_eta=0.75, form="copula")
    np.testing.assert_array_equal(local.reach_extrapolated, local.reach > 50)
    assert 0 < local.reach_extrapolated.mean() < 1


@pytest.mark.slow
@quietly
def test_real_records(shared):
    trentino = xtail.open_dataset(shared("data/stations/trentino.nc"))
    assert "'SMICH'" in " ".join(said(trentino, "dated a day"))
    fit = trentino.tail.fit_spatial()
    assert fit.reach_extrapolated.where(fit.reach.notnull()).mean() > 0.9

    victoria = xtail.open_dataset(shared("data/stations/victoria.nc")).load()
    assert not said(victoria, "dated a day") + said(victoria, "stored as zeros")
    victoria["pr"][{"station": 7}] = victoria["pr"][{"station": 7}].shift(time=1)
    assert len(said(victoria, "be dated a day late")) == 1
