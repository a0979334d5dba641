"""A network that was read in one season only, in its early years, still gives whole years."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

from support import known_rain as known
from support.samples import quietly
from xtail.risk.fit.tails import _l_moments

SUMMER = [5, 6, 7, 8, 9, 10]


def mean_of(months):
    return np.where(np.isin(months, SUMMER), 12.0, 5.0)


@cache
def whole():
    """Days are independent, and wet ones are exponential, with a mean that follows the season."""
    data = known.known_rain(90, points=5 * known.POINTS[:20], persistence=0)
    excess = -known.WET_AMOUNTS.logsf(data.pr.values)
    return data.assign(pr=data.pr.copy(data=excess * mean_of(data.time.dt.month)[:, None]))


def spoilt(open_in, dropped=False):
    data = whole()
    early = data.time.dt.year < data.time.dt.year[0] + 60
    kept = ~early | (data.time.dt.month.isin(SUMMER) == (open_in == "summer"))
    return data.isel(time=kept) if dropped else data.where(kept)


def true_amount(p):
    means = mean_of(whole().time.dt.month)
    return brentq(lambda mm: known.WET_SHARE * np.exp(-mm / means).mean() - p, 0, 1000)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(("open_in", "dropped"), [("summer", False), ("winter", True)])
def test_levels_are_those_of_whole_years(open_in, dropped):
    data = spoilt(open_in, dropped)
    fit, periods = data.tail.fit_risk(), np.array([0.2, 1, 10])
    levels = fit.tail.return_level(periods)
    truth = [true_amount(p) for p in levels.p.values]
    np.testing.assert_allclose(levels.amount.mean("station"), truth, rtol=0.03)
    assert fit.time_share.sel(calendar_month=SUMMER).sum() == pytest.approx(184 / 365.25, abs=0.01)
    checked = fit.tail.validate(data).sel(scope="a site", return_period=[1, 2])
    np.testing.assert_allclose(checked.amount_ratio, 1, atol=0.02)


@pytest.mark.slow
@quietly
def test_so_are_those_of_sums_and_a_series():
    sums = [one.tail.fit_risk(duration="3D") for one in (whole(), spoilt("winter"))]
    full, cut = (fit.tail.return_level([1, 10]).amount.mean("station") for fit in sums)
    np.testing.assert_allclose(cut, full, rtol=0.03)
    series = spoilt("winter").tail.fit_series().tail.simulate(years=100).pr
    assert series.mean() == pytest.approx(known.WET_SHARE * 8.5, rel=0.05)


@pytest.mark.slow
@quietly
def test_a_group_that_keeps_to_some_months_is_not_weighted():
    data = whole()
    is_summer = data.time.dt.month.isin(SUMMER)
    weather = (is_summer | (data.time.dt.year % 3 == 0)).rename("weather")
    fit = data.tail.fit_risk(by=weather).sel(weather=True)
    share = float(is_summer[weather].mean())
    assert fit.time_share.sel(calendar_month=SUMMER).sum() == pytest.approx(share)


@pytest.mark.slow
@quietly
def test_a_gauge_that_never_has_a_winter_gets_the_whole_year_s_light_rain_too():
    data, closed = whole(), ["S0", "S1", "S2"]
    fit = data.where(data.time.dt.month.isin(SUMMER) | ~data.station.isin(closed)).tail.fit_risk()
    days = fit.tail.simulate(50_000, seed=0).pr.sel(station=closed)
    for mm in (3, 10, 30):
        truth = known.WET_SHARE * np.exp(-mm / mean_of(data.time.dt.month)).mean()
        assert float((days > mm).mean()) == pytest.approx(truth, rel=0.1)


def test_weighted_l_moments_are_means_over_all_pairs():
    rng = np.random.default_rng(0)
    excesses, weights = -np.sort(-rng.exponential(size=(1, 30))), rng.uniform(0.3, 3, (1, 30))
    parts = rng.integers(0, 2, (1, 30))
    moments = _l_moments(excesses, weights, np.array([30]), parts, 3)[..., 0]
    for replicate in range(3):
        x, w = (values[parts + 1 != replicate] for values in (excesses, weights))
        pairs = np.outer(w, w) * (1 - np.eye(len(w)))
        mean, half_gap = np.average(x, weights=w), np.average(abs(x - x[:, None]), None, pairs) / 2
        np.testing.assert_allclose(moments[:, replicate], [w.sum(), mean, half_gap / mean])
