"""`validate`, against counts made by hand, known truths and real records."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xtail
from support import known_rain as known
from support.samples import quietly

pytestmark = pytest.mark.slow

POINTS = known.POINTS[:12]
TOWNS = [{"station": f"S{number}"} for number in (5, 0, 2)]


@cache
def rain(seed=0):
    data = known.known_rain(30, seed, POINTS)
    data["pr"].values[:4000, ::2] = np.nan
    return data


@cache
def model():
    return rain().tail.fit_risk()


def test_a_true_model_passes_in_silence_on_other_years_with_gaps():
    check = model().tail.validate(rain(1))
    assert check.error_factor_lower <= check.error_factor <= check.error_factor_upper
    assert check.error_factor < 1.3
    judged = check.expected_over_observed.where(check.days >= 10)
    assert check.error_factor == pytest.approx(float(np.exp(abs(np.log(judged)).mean())))


@pytest.mark.parametrize(("scale", "direction"), [(5, "overstates"), (0.1, "understates")])
def test_a_wrong_model_is_warned_of_with_its_direction(scale, direction):
    other = known.known_rain(30, 1, POINTS, matrix=known.correlation(scale * POINTS))
    with pytest.warns(xtail.XtailWarning, match=f"{direction} joint events"):
        assert model().tail.validate(other).error_factor > 1.5


def test_half_of_all_sites_is_counted_as_by_hand():
    data = known.known_rain(20, 3, POINTS)
    falling = np.sort(data.pr.values, axis=0)[::-1]
    marked = data.pr.values >= falling[round(0.01 * len(falling)) - 1]
    row = model().tail.validate(data).sel(event_kind="50% of all sites", rarity="p = 0.01")
    assert row.observed == row.days == (marked.sum(axis=1) >= 6).sum()
    sites = [{"station": name} for name in data.station.values]
    chance = model().tail.joint_exceedance(sites, p=0.01, how=6).probability
    assert row.expected == pytest.approx(float(chance) * len(falling), rel=0.05)


@quietly
def test_named_sites_are_counted_at_their_own_amounts_where_all_have_values():
    sites = [town | {"amount": amount} for town, amount in zip(TOWNS, (25, 30, 40), strict=True)]
    check, values = model().tail.validate(rain(), sites=sites), rain().pr.values[:, [5, 0, 2]]
    assert check.observed.item() == (values >= [25, 30, 40]).all(axis=1).sum()
    chance = float(model().tail.joint_exceedance(sites).probability)
    assert check.expected.item() == pytest.approx(chance * np.isfinite(values).all(axis=1).sum())


def test_named_sites_that_disagree_get_the_advice_of_a_local_fit():
    other = known.known_rain(30, 1, POINTS, matrix=known.correlation(0.02 * POINTS))
    with pytest.warns(xtail.XtailWarning, match="local=True"):
        rain().tail.fit_risk(local=False).tail.validate(other, sites=TOWNS)


def test_the_record_s_order_chunks_and_unit_change_nothing():
    expected = model().tail.validate(rain(), sites=TOWNS)
    other = rain().assign(pr=(rain().pr / 25.4).assign_attrs(units="inch"))
    found = model().tail.validate(other.isel(station=slice(None, None, -1)).chunk(), sites=TOWNS)
    xr.testing.assert_allclose(found[["observed", "expected"]], expected[["observed", "expected"]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign_coords(x=data.x + 5000), "same gauges or grid"),
        (lambda data: data.resample(time="2D").sum(keep_attrs=True), "time steps"),
    ],
)
@quietly
def test_another_record_is_refused(change, message):
    with pytest.raises(xtail.XtailError, match=message):
        model().tail.validate(change(rain()))


def test_amounts_that_are_far_off_fail_the_check():
    with pytest.warns(xtail.XtailWarning, match=r"1-year amounts are 0\.[45]\d times"):
        check = model().tail.validate(rain().assign(pr=(2 * rain().pr).assign_attrs(units="mm")))
    assert check.error_factor < 1.2
    assert check.tail.summary().answer.startswith("The model fails")
    with pytest.raises(xtail.XtailError, match="one site in common"):
        model().isel(station=[0]).tail.validate(rain())


@quietly
def test_one_season_is_checked_against_that_season_or_refused():
    seasons = rain().tail.fit_risk(by="time.season")
    check = seasons.sel(season="JJA").tail.validate(rain())
    assert check.error_factor.dropna("season").season.values.tolist() == ["JJA"]
    with pytest.raises(xtail.XtailError, match="no longer says which"):
        seasons.sel(season="JJA", drop=True).tail.validate(rain())


@quietly
def test_ceara_s_finite_fit_is_warned_of_and_its_risk_fit_is_not(shared):
    data = xtail.open_dataset(shared("records/ceara.nc")).isel(station=slice(None, None, 4)).load()
    finite, risk = data.tail.fit_spatial(form="finite"), data.tail.fit_risk()
    with pytest.warns(xtail.XtailWarning, match="understates joint events.*Use fit_risk"):
        finite.tail.validate(data)
    assert risk.tail.validate(data).error_factor < 1.35


@quietly
@pytest.mark.parametrize(
    ("name", "limit"), [("data/stations/victoria.nc", 1.17), ("records/franconia.nc", 1.4)]
)
def test_real_rain_is_matched(shared, name, limit):
    data = xtail.open_dataset(shared(name)).load()
    fit = data.tail.fit_risk()
    assert fit.tail.validate(data).error_factor < limit
    # The 2-year amount is near the daily maximum that a gauge passes once in two years.
    daily = data[xtail.describe(data).variable].resample(time="D").max().transpose(..., "time")
    seen = [np.nanquantile(series, 1 - 1 / (2 * 365.25)) for series in daily.values]
    assert fit.tail.return_level(2).amount.mean() == pytest.approx(np.mean(seen), rel=0.07)


@quietly
def test_the_levels_of_the_sites_and_of_their_mean_are_set_against_the_record_s():
    whole = known.known_rain(30, points=POINTS)
    fit = whole.tail.fit_risk()
    check = fit.tail.validate(
        whole.assign(pr=(1.2 * whole.pr).assign_attrs(units="mm")), sites=TOWNS
    )
    series = 1.2 * whole.pr.values[:, [5, 0, 2]]
    for scope, columns in zip(check.scope, (series.T, [series.mean(axis=1)]), strict=True):
        seen = check.observed_amount.sel(scope=scope, return_period=1)
        above = np.array(columns) > seen.item()
        storms = (above[:, 2:] & ~above[:, 1:-1] & ~above[:, :-2]).sum(axis=1)
        assert storms.mean() == pytest.approx(30, abs=3)
    levels = fit.tail.return_level(check.return_period.values).amount[:, [5, 0, 2]]
    np.testing.assert_allclose(check.amount[0], levels.mean("station"), rtol=1e-6)
    np.testing.assert_allclose(check.amount_ratio.sel(return_period=[1, 2]), 1 / 1.2, rtol=0.08)


@quietly
@pytest.mark.slow
def test_several_durations_are_checked_as_each_alone():
    fit = rain().tail.fit_risk(duration=["1D", "3D"])
    together = fit.tail.validate(rain(), sites=TOWNS).sel(duration=72)
    alone = fit.sel(duration=72).tail.validate(rain(), sites=TOWNS)
    for name in ("observed", "expected", "amount", "observed_amount"):
        np.testing.assert_array_equal(together[name], alone[name])
