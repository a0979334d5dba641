"""The dependence of `fit_risk`, against rain that fades, has seasons and varies over the map."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import ndtr

from support import known_rain as known
from support.fading_rain import FadingRain, chi_by_distance, wet_season
from support.process_fits import assert_rate
from support.samples import plane, quietly
from support.seasons import TIME_SHARE
from xtail.results.fitted import read_risk_fit

pytestmark = [quietly, pytest.mark.slow]

# Two networks side by side, so that a site's neighbours are of its own kind.
EAST = np.arange(26) >= 13
POINTS = known.POINTS[:26] / 2 + np.outer(EAST, [200, 0])
TRUTH = FadingRain(POINTS, wet_season(0.7, EAST), slope=1.0, log_factors=np.where(EAST, 0.8, -0.8))
WEST_TRIO, EAST_TRIO = np.flatnonzero(~EAST)[:3], np.flatnonzero(EAST)[:3]


@cache
def rain():
    return TRUTH.record(100)


@cache
def model():
    return rain().tail.fit_risk()


def named(sites, **levels):
    columns = [{key: values[i] for key, values in levels.items()} for i in range(len(sites))]
    return [{"station": f"S{site}"} | own for site, own in zip(sites, columns, strict=True)]


def test_heavier_rain_is_found_to_be_more_local():
    fit = FadingRain(known.POINTS[:16], slope=1.0).record(100).tail.fit_risk()
    assert 0 < fit.share_slope_lower < 1.0 < fit.share_slope_upper
    assert fit.shower_beta_lower < 40 < fit.shower_beta_upper


def test_each_site_s_months_are_the_true_ones():
    (group,) = read_risk_fit(model(), "the test").groups()
    found = ndtr(-group.seasons.thresholds(np.array([0.03])))
    rarity = brentq(lambda u: TRUTH.all_year(u)[0] - 0.03, 0, 5)
    np.testing.assert_allclose(found, ndtr(TRUTH.wetness - rarity), rtol=0.15, atol=0.003)
    np.testing.assert_allclose(TIME_SHARE @ found, 0.03, rtol=1e-3)


@pytest.mark.parametrize("sites", [WEST_TRIO, EAST_TRIO, [WEST_TRIO[0], EAST_TRIO[0]]], ids=str)
def test_joint_chances_are_the_true_ones_in_each_half_and_across_opposite_seasons(sites):
    found = model().tail.joint_exceedance(named(sites), p=[0.02, 0.003]).probability
    np.testing.assert_allclose(
        found, [TRUTH.all_exceed(sites, p) for p in (0.02, 0.003)], rtol=0.25
    )


@cache
def events():
    return model().tail.simulate(400_000, seed=0).compute()


@pytest.mark.parametrize("how", ["all", 2, "any"])
@pytest.mark.parametrize("p", [(0.01, 0.01, 0.01), (0.03, 0.0005, 0.01)], ids=["equal", "unequal"])
def test_counts_in_simulated_events_agree_with_joint_exceedance(p, how):
    sites = [*WEST_TRIO[:2], EAST_TRIO[0]]
    risk = model().tail.joint_exceedance(named(sites, p=p), how=how)
    hits = (events().pr.values[:, sites] > risk.site_amount.values).sum(axis=1)
    least = {"all": 3, "any": 1}.get(how, how)
    assert_rate(hits >= least, risk.probability.item(), risk.probability_se.item())


def test_the_conditional_field_is_that_of_the_events():
    chances = model().tail.conditional_field({"station": "S0"}, amount=35).probability.values
    values = events().pr.values
    assert_rate(values[values[:, 0] > 35][:, 1:] > 35, chances[1:])


def test_events_have_months_in_which_their_rain_falls():
    assert np.bincount(events().month)[1:] / 400_000 == pytest.approx(TIME_SHARE, abs=2e-4)
    heavy = (events().pr > 30).groupby("month").mean()
    assert heavy.idxmax("month")[WEST_TRIO].isin([12, 1, 2]).all()
    assert heavy.idxmax("month")[EAST_TRIO].isin([6, 7, 8]).all()


def test_storms_with_a_given_amount_are_like_the_events_that_happen_to_have_it():
    values = events().pr.values
    near = np.abs(values[:, 0] - 30) < 1.5
    storms = model().tail.simulate(40_000, given=[{"station": "S0", "amount": 30}], seed=1)
    for amount in (3, 20):
        assert_rate(values[near, 1:] > amount, (storms.pr.values[:, 1:] > amount).mean(axis=0))
    months = np.arange(1, 13)
    shares = (storms.month.values[:, None] == months).mean(axis=0)
    assert_rate(events().month.values[near, None] == months, shares, error=1e-3)


def test_catchment_rain_is_that_of_the_events():
    weights = xr.DataArray(~EAST, dims="station")
    basin = model().tail.areal(weights, return_period=[1, 5])
    (group,) = read_risk_fit(model(), "the test").groups()
    means = events().pr.values[:, ~EAST].mean(axis=1)
    counted = np.quantile(means, 1 - group.storms().catchment_chance([1, 5]))
    np.testing.assert_allclose(basin.amount, counted, rtol=0.03)


def test_a_wide_monsoon_does_not_bend_the_curve():
    points = np.random.default_rng(0).random((60, 2)) * [2500, 500]
    truth = FadingRain(points, wet_season(1.0), beta=150, shower_beta=20)
    record, edges = truth.record(40), np.array([0, 100, 250, 600, 1200, 3000])
    counted, distances, classes = chi_by_distance(record, points, 0.01, edges)
    chi = record.tail.fit_risk().tail.curve(distances).chi.values
    np.testing.assert_allclose(np.bincount(classes, chi) / np.bincount(classes), counted, rtol=0.15)
    assert counted[-1] > 0.02  # Twice that of sites without a common season.


def test_a_direction_is_kept_only_where_the_record_shows_it():
    plain = [known.known_rain(15, seed, POINTS).tail.fit_risk() for seed in range(8)]
    assert sum(fit.ratio.item() == 1 for fit in plain) >= 5
    assert all(fit.ratio == 1 or fit.ratio_lower > 1 for fit in plain)
    assert np.mean([np.log(fit.site_factor).std() for fit in plain]) < 0.15
    record = known.known_rain(15, 0, POINTS, matrix=known.correlation(POINTS * [3, 1]))
    fit = record.tail.fit_risk()
    assert fit.ratio_lower > 1.5
    assert min(fit.bearing, 180 - fit.bearing) < 10
    assert "ratio" not in record.tail.fit_risk(anisotropy=False)


def test_a_large_grid_follows_its_map():
    rng, grid = np.random.default_rng(0), plane(46, 46)
    own = np.where(grid.x > grid.x.mean(), 0.5, 0.1) + np.zeros((46, 1))
    shared = rng.standard_normal((1200, 1, 1))
    normals = np.sqrt(1 - own) * shared + np.sqrt(own) * rng.standard_normal((1200, 46, 46))
    cells = grid.assign(pr=(("time", "y", "x"), known.in_mm(normals), {"units": "mm"}))
    fit = cells.assign_coords(time=xr.date_range("2000", periods=1200)).tail.fit_risk()
    above = cells.pr.values > np.quantile(cells.pr.values, 0.97, axis=0)
    for column in (5, 40):
        pairs = [[{"site_index": 46 * row + column + i} for i in (0, 1)] for row in range(3, 46, 6)]
        found = np.mean([fit.tail.joint_exceedance(two, p=0.03).probability for two in pairs])
        counted = (above[:, :, column] & above[:, :, column + 1]).mean()
        assert found == pytest.approx(counted, rel=0.15)


def test_a_record_without_dates_has_no_months_and_still_the_true_chances():
    fit = known.known_rain(30, points=known.POINTS[:8]).drop_vars("time").tail.fit_risk()
    risk = fit.tail.joint_exceedance(named([0, 1]), p=0.02)
    truth = known.all_exceed(known.correlation()[:2, :2], 0.02)
    assert risk.probability.item() == pytest.approx(truth, rel=0.15)
    assert "month" not in fit.tail.simulate(3, seed=0).coords


def test_a_map_s_limits_are_close_to_those_that_take_every_month():
    field = model().tail.conditional_field({"station": "S0"}, p=0.003)
    for site in (1, 7, 20):
        pair = model().tail.joint_exceedance(named([0, site]), p=0.003)
        widths = [
            np.log(one.probability_upper / one.probability_lower).item()
            for one in (field.isel(station=site), pair)
        ]
        assert field.probability[site].item() == pytest.approx(pair.probability.item() / 0.003)
        assert widths[0] == pytest.approx(widths[1], rel=0.15)
