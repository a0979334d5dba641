"""`fit_risk` and `return_level`, against rain whose truth is known."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.stats import lmoment

import xtail
from support import known_rain as known
from support.samples import assert_same_numbers, quietly

pytestmark = quietly
PAIR = [{"station": "S0"}, {"station": "S1"}]


@cache
def rain(years=30, sites=30):
    return known.known_rain(years, points=known.POINTS[:sites])


@cache
def model(years=30, sites=30, **options):
    return rain(years, sites).tail.fit_risk(**options)


def scaled(data, factor, units):
    return data.assign(pr=(data.pr * factor).assign_attrs({"units": units} if units else {}))


@cache
def samples():
    """One record's sites share their luck, so the truth is set against the mean of several."""
    return [known.known_rain(30, seed).tail.fit_risk() for seed in range(10)]


@pytest.mark.slow
def test_the_curve_is_the_true_one():
    distances = np.array([20, 80, 200])
    curves = xr.concat([fit.tail.curve(distances) for fit in samples()], "sample")
    rho = np.exp(-0.05 - distances / 300)
    chi = [known.all_exceed(np.array([[1, r], [r, 1]]), 0.01) / 0.01 for r in rho]
    np.testing.assert_allclose(curves.chi.mean("sample"), chi, atol=0.02)
    eta = np.log(0.01) / np.log(0.01 * np.array(chi))
    np.testing.assert_allclose(curves.eta.mean("sample"), eta, atol=0.01)
    assert ((curves.chi_lower < curves.chi) & (curves.chi < curves.chi_upper)).all()


def test_the_stored_eta_is_that_at_the_fitted_level():
    fit = samples()[0]
    np.testing.assert_allclose(fit.curve_eta, fit.tail.curve(fit.distance).eta)
    for kind in ("curve", "binned"):
        both = 0.01 * fit[f"{kind}_chi"]
        np.testing.assert_allclose(0.01 ** (1 / fit[f"{kind}_eta"]), both)


def test_return_levels_are_the_true_ones():
    amounts = [fit.tail.return_level([1, 10, 100]).amount for fit in samples()]
    truth = [known.amount_of_chance(known.chance_of_period(years)) for years in (1, 10, 100)]
    np.testing.assert_allclose(np.mean(amounts, axis=(0, 2)), truth, rtol=0.05)
    assert amounts[0].units == "mm"


def test_levels_beyond_five_records_are_flagged():
    levels = model().tail.return_level([149, 151])
    assert levels.extrapolated.all("station").values.tolist() == [False, True]
    assert not levels.extrapolated[0].any()


def test_tails_are_the_l_moments_of_the_excesses():
    fit, values = model(pool=np.inf), np.sort(rain().pr.values, axis=0)[::-1]
    count = round(0.02 * len(values))
    threshold = values[count - 1 : count + 1].mean(axis=0)
    first, second = lmoment(values[:count] - threshold, [1, 2], axis=0)
    shape = 2 - 1 / np.mean(second / first)
    np.testing.assert_allclose(fit.tail_threshold, threshold, rtol=1e-5)
    np.testing.assert_allclose(fit.tail_shape, shape, atol=1e-4)
    np.testing.assert_allclose(fit.tail_scale, first * (1 - shape), rtol=1e-4)


@pytest.mark.slow
def test_far_networks_do_not_share_a_shape():
    near = rain(sites=12)
    far = near.assign_coords(x=near.x + 1000, station=[f"F{n}" for n in range(12)])
    far = far.assign(pr=(far.pr**1.5 / 4).assign_attrs(units="mm"))
    both = xr.concat([near, far], "station").tail.fit_risk(pool=300).tail_shape
    alone = [data.tail.fit_risk(pool=300).tail_shape for data in (near, far)]
    np.testing.assert_allclose(both, np.concatenate(alone), atol=1e-5)
    assert both[-1] > both[0] + 0.1


def test_a_storm_that_lasts_two_days_counts_once():
    single = known.known_rain(40, points=known.POINTS[:8], persistence=0)
    doubled = single.assign(pr=single.pr.copy(data=single.pr.values.repeat(2, axis=0)[:14610]))
    assert single.tail.fit_risk().extremal_index == pytest.approx(1, abs=0.03)
    assert doubled.tail.fit_risk().extremal_index == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
def test_sums_never_span_a_gap_a_skipped_day_or_two_seasons():
    data = rain(sites=6).copy(deep=True)
    data["pr"].values[::37, 0] = np.nan
    data = data.drop_isel(time=np.arange(100, 10_000, 53))
    fit = data.tail.fit_risk(duration="3D", by="time.season").sel(season="JJA")
    summer = data.pr.where(data.time.dt.season == "JJA").resample(time="D").asfreq()
    sums = summer.rolling(time=3).sum().values
    for site, series in enumerate(sums.T):
        falling = np.sort(series[np.isfinite(series)])[::-1]
        assert fit.wet_share[site] == pytest.approx(np.mean(falling > 0), rel=1e-5)
        wet, rate = np.mean(falling > 0), np.mean(falling > fit.tail_threshold[site].item())
        assert np.mean(falling >= fit.quantile_amount[8, site].item()) == pytest.approx(
            wet * (rate / wet) ** (8 / 31), rel=0.01
        )
    assert fit.duration == 72


@pytest.mark.slow
@pytest.mark.parametrize("duration", [None, "2D"])
@pytest.mark.parametrize(
    ("factor", "units"),
    [(1 / 25.4, "inches"), (1e-3, "m"), (1 / 86400, "kg m-2 s-1"), (1 / 24, "mm/hr")],
)
def test_every_unit_gives_the_same_millimetres(factor, units, duration):
    fits = (
        model(15, 8, duration=duration),
        scaled(rain(15, 8), factor, units).tail.fit_risk(duration=duration),
    )
    assert_same_numbers(*(fit.tail.return_level([2, 50]) for fit in fits), rtol=1e-4)
    chances = [fit.tail.joint_exceedance(PAIR, amount=50) for fit in fits]
    assert_same_numbers(*chances, ["probability", "joint_return_period_upper"], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "units", "message"),
    [
        (1, None, "has no units"),
        (1, "K", "not a depth"),
        (1, "furlongs of rain", "not a depth"),
        (1 / 86400, "mm", "cannot be right"),
        (1, "kg m-2 s-1", "cannot be right"),
        (1, "m", "cannot be right"),
    ],
)
def test_unknown_or_implausible_units_are_refused_with_the_keyword(factor, units, message):
    data = scaled(rain(15, 8), factor, units)
    if units is None:
        data.pr.attrs.clear()
    with pytest.raises(xtail.XtailError, match=f"{message}.*Pass units="):
        data.tail.fit_risk()
    cured = data.tail.fit_risk(units="mm" if factor == 1 else "mm/s")
    np.testing.assert_allclose(cured.tail_scale, model(15, 8).tail_scale, rtol=1e-4)


def test_tenths_of_a_millimetre_taken_for_whole_ones_are_warned_of():
    with pytest.warns(xtail.XtailWarning, match="tenths of a mm"):
        scaled(rain(15, 8), 10, "mm").tail.fit_risk()


def test_hourly_levels_are_the_daily_ones_divided_by_24():
    data = known.known_rain(6 * 24, points=known.POINTS[:4])
    data = data.assign_coords(time=xr.date_range("2000", periods=data.sizes["time"], freq="h"))
    fit = scaled(data, 1 / 24, "mm").tail.fit_risk()
    assert fit.steps_per_year == pytest.approx(8766, rel=2e-3)
    np.testing.assert_allclose(fit.tail_rate, 0.02 / 24, rtol=0.02)
    with pytest.warns(xtail.XtailWarning, match="commoner than any that was fitted"):
        fit.tail.joint_exceedance(PAIR, p=0.01)


@pytest.mark.slow
def test_anisotropy_finds_the_long_axis():
    turn = np.radians(60)
    along, across = (known.POINTS @ [[np.sin(turn), np.cos(turn)], [np.cos(turn), -np.sin(turn)]]).T
    matrix = known.correlation(np.column_stack([along, 3 * across]))
    fit = known.known_rain(30, matrix=matrix).tail.fit_risk(anisotropy=True)
    assert fit.bearing == pytest.approx(60, abs=5)
    assert fit.ratio == pytest.approx(3, rel=0.2)
    chance = fit.tail.joint_exceedance(PAIR, p=0.01).probability
    assert chance == pytest.approx(known.all_exceed(matrix[:2, :2], 0.01), rel=0.15)


@pytest.mark.slow
def test_local_factors_follow_the_map():
    east = known.POINTS[:, 0] > 100
    # Stretching the east fourfold makes its storms four times smaller.
    stretched = known.POINTS + np.where(east[:, None], 3 * (known.POINTS - 100), 0)
    matrix = known.correlation(stretched)
    data = known.known_rain(30, matrix=matrix)
    plain, local = (data.tail.fit_risk(local=switch) for switch in (False, True))
    assert local.site_factor[east].median() > 2 * local.site_factor[~east].median()
    errors = np.zeros(2)
    for side in (east, ~east):
        trio = np.flatnonzero(side)[np.argsort(known.POINTS[side, 1])[:3]]
        truth = known.all_exceed(matrix[np.ix_(trio, trio)], 0.01)
        for number, fit in enumerate((plain, local)):
            found = fit.tail.joint_exceedance([{"station": f"S{n}"} for n in trio], p=0.01)
            errors[number] += abs(np.log(found.probability / truth))
    assert errors[1] < errors[0] / 2


@pytest.mark.slow
def test_chunks_tiles_scratch_and_site_order_change_nothing(tmp_path):
    data = rain(15, 20).copy(deep=True)
    data["pr"].values[1000:2500, ::3] = np.nan
    data["pr"] = data.pr.round()
    expected = data.tail.fit_risk(local=True)
    chunked = data.transpose("station", "time").chunk(time=700, station=7)
    found = chunked.tail.fit_risk(local=True, tile_size=6, scratch=tmp_path)
    assert_same_numbers(found, expected, rtol=1e-4)
    turned = data.isel(station=slice(None, None, -1)).tail.fit_risk(local=True)
    names = ["curve_chi", "curve_chi_lower", "extremal_index", "tail_scale", "site_factor"]
    assert_same_numbers(turned.sel(station=data.station), expected, names, rtol=1e-3)


@pytest.mark.slow
def test_members_seasons_and_masks_equal_separate_fits():
    members = [known.known_rain(30, seed, known.POINTS[:9]) for seed in (1, 2)]
    data = xr.concat(members, xr.DataArray(["a", "b"], dims="member"))
    fit = data.tail.fit_risk(by="time.season", mask=data.station != "S8", time_block="year")
    part = members[1].isel(station=slice(8))
    alone = part.sel(time=part.time.dt.season == "JJA").tail.fit_risk(time_block="year")
    levels = fit.tail.return_level(20).sel(member="b", season="JJA")
    assert levels.amount[8].isnull()
    assert_same_numbers(levels.isel(station=slice(8)), alone.tail.return_level(20), rtol=1e-4)
    risk = fit.tail.joint_exceedance(PAIR, amount=40).sel(member="b", season="JJA")
    names = ["probability", "joint_return_period", "joint_return_period_lower"]
    assert_same_numbers(risk, alone.tail.joint_exceedance(PAIR, amount=40), names, rtol=1e-3)


@pytest.mark.slow
def test_a_reopened_fit_gives_the_same_answers(tmp_path):
    fit = model(15, 8, local=True)
    fit.to_netcdf(tmp_path / "model.nc")
    calls = [
        lambda one: one.tail.return_level([10, 100]),
        lambda one: one.tail.joint_exceedance(PAIR, amount=[40, 60]),
        lambda one: one.tail.conditional_field(PAIR[0], amount=50),
        lambda one: one.tail.curve([10, 100]),
        lambda one: one.tail.areal(one.x < 120, return_period=10),
    ]
    with xr.open_dataset(tmp_path / "model.nc") as reopened:
        for call in calls:
            xr.testing.assert_allclose(call(reopened), call(fit))


def test_return_periods_need_five_years():
    fit = model(4, 8)
    with pytest.raises(xtail.XtailError, match="need 5 years"):
        fit.tail.return_level(2)
    with pytest.warns(xtail.XtailWarning, match="need 5 years"):
        risk = fit.tail.joint_exceedance(PAIR, amount=40)
    assert risk.probability > 0
    assert risk.joint_return_period.isnull()


def test_a_short_gauge_in_a_long_network_gets_no_level():
    data = rain(15, 8).copy(deep=True)
    data["pr"].values[1200:, 3] = np.nan
    with pytest.warns(xtail.XtailWarning, match="1 sites have under 5 years"):
        levels = data.tail.fit_risk().tail.return_level(10)
    assert np.flatnonzero(levels.amount.isnull()).tolist() == [3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 3}, "such as '3D'"),
        ({"duration": "36h"}, "whole number of the record's time steps"),
        ({"duration": "6h"}, "finer record"),
        ({"pool": -1}, "pool"),
        ({"local": "yes"}, "local"),
        ({"m": 100}, "m"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((xtail.XtailError, TypeError), match=message):
        rain(15, 8).tail.fit_risk(**options)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.tail.return_level(10),
        lambda fit: fit.tail.areal(fit.x > 0),
        lambda fit: fit.tail.joint_exceedance(PAIR, amount=50),
        lambda fit: fit.tail.conditional_field(PAIR[0], amount=50),
    ],
)
def test_a_spatial_fit_refuses_amounts_and_names_the_call(call):
    with pytest.raises(xtail.XtailError, match=r"tail\.fit_risk\(\)"):
        call(rain(15, 8).tail.fit_spatial(form="finite"))
