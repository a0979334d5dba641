"""Storms are counted rightly at every level, for one site and for many, and for long sums."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import maximum_filter1d
from scipy.special import boxcox
from scipy.stats import rankdata

from support import known_rain as known
from support.samples import quietly
from xtail.models.storms import CHANCES, Storms
from xtail.results.fitted import read_risk_fit
from xtail.risk.fit.peaks import in_step_chances

pytestmark = [quietly, pytest.mark.slow]
YEARS = 40
PLAIN = {"local": False, "anisotropy": False}


@cache
def rain():
    return known.known_rain(YEARS, points=known.POINTS[:16], persistence=0.6)


@cache
def model(days):
    return rain().tail.fit_risk(duration=f"{days}D", **PLAIN)


def storms_of(fit):
    return next(read_risk_fit(fit, "test").groups()).storms()


def sums(days):
    return rain().pr.rolling(time=days).sum().values[days - 1 :].round(3)


def count_storms(hit, days):
    return 1 + np.count_nonzero(np.diff(np.flatnonzero(hit)) > days + 1)


def peaks_above(values, levels, days):
    values = np.nan_to_num(values) + 1e-6 * np.random.default_rng(0).random(values.shape)
    is_peak = values == maximum_filter1d(values, 2 * days + 3, axis=0)
    return np.count_nonzero(is_peak & (values > levels))


@pytest.mark.parametrize("days", [1, 4])
@pytest.mark.parametrize("p", [0.1, 0.03, 0.005])
def test_a_site_s_storms_are_those_of_a_plain_count(days, p):
    hit = sums(days) > np.quantile(sums(days), 1 - p, axis=0)
    seen = np.mean([count_storms(site, days) for site in hit.T]) / YEARS
    assert storms_of(model(days)).per_year(p) == pytest.approx(seen, rel=0.02)


@pytest.mark.parametrize("days", [1, 4])
@pytest.mark.parametrize("n_sites", [5, 16])
def test_so_are_those_that_hit_any_site(days, n_sites):
    storms = storms_of(model(days))
    p, values = storms.site_chance(1), sums(days)[:, :n_sites]
    hit = (rankdata(-values, axis=0) <= p * len(values)).any(axis=1)
    seen = count_storms(hit, days) / YEARS
    assert storms.per_year(hit.mean(), p) == pytest.approx(seen, rel=0.06)


@pytest.mark.parametrize("days", [4, 20])
def test_levels_of_long_sums_are_passed_as_often_as_they_say(days):
    levels = model(days).tail.return_level([1, 5]).amount
    for years, tolerance in ((1, 0.05), (5, 0.15)):
        seen = peaks_above(sums(days), levels.sel(return_period=years).values, days)
        assert seen == pytest.approx(16 * YEARS / years, rel=tolerance)


def test_a_record_of_winters_gives_levels_for_a_winter():
    winters = rain().where(rain().time.dt.month.isin([12, 1, 2]))
    values = winters.pr.rolling(time=20).sum().values
    padded, cut = (
        data.tail.fit_risk(duration="20D", **PLAIN).tail.return_level(4).amount.values
        for data in (winters, winters.dropna("time"))
    )
    assert peaks_above(values, cut, 20) == pytest.approx(16 * YEARS / 4, rel=0.15)
    np.testing.assert_allclose(padded, cut, rtol=0.005)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.25])
def test_a_tail_in_step_chances_keeps_the_levels_of_the_peaks(shape):
    storms, years = storms_of(model(4)), np.geomspace(1, 1000, 20)
    given = {"rate": 2 / storms.steps_per_year, "scale": 15.0, "shape": shape}
    tail = in_step_chances({name: np.full((1, 1), one) for name, one in given.items()}, [storms])
    rate, scale, found = (tail[name].item() for name in given)
    levels = 60 + scale * boxcox(rate / storms.site_chance(years), found)
    np.testing.assert_allclose(levels, 60 + 15 * boxcox(2 * years, shape), rtol=0.01)


def test_wider_and_commoner_events_bring_more_storms():
    storms, p = storms_of(model(4)), np.geomspace(1e-9, 0.05, 60)[:, None]
    rates = storms.per_year(p * np.geomspace(0.01, 16, 50), p)
    assert (np.diff(rates, axis=0) > 0).all()
    assert (np.diff(rates, axis=1) >= 0).all()
    np.testing.assert_allclose(storms.site_chance(1 / storms.per_year(p)), p)


def test_one_index_holds_for_every_event():
    storms = Storms.flat(365, 0.8)
    np.testing.assert_allclose(storms.per_year(CHANCES, CHANCES / 3), 292 * CHANCES)
    np.testing.assert_allclose(storms.catchment_chance([0.1, 1e12]), [1 / 29.2, 1 / 292e12])


def test_tiles_and_the_order_of_sites_change_nothing():
    points = np.random.default_rng(0).uniform(0, 200, (300, 2))
    data = known.known_rain(6, points=points)
    names = ["storm_index", "network_storm_index", "network_spread", "replicate_storm_index"]
    whole = data.tail.fit_risk(duration="2D", **PLAIN)
    backwards = data.isel(station=slice(None, None, -1)).chunk(time=500, station=70)
    tiled = backwards.tail.fit_risk(duration="2D", tile_size=64, **PLAIN)
    xr.testing.assert_equal(whole[names], tiled[names])
