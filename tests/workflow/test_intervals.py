"""The width of intervals, and the spread of a bearing that lies where 180° meets 0°."""

import pytest
from scipy import stats

import xtail
from support.samples import cells, plane, quietly

pytestmark = quietly


def test_intervals_and_bands_span_95_percent_of_students_t():
    fit = xtail.fit_spatial(cells(4, 4, 2000), uncertainty="asymptotic", time_block=100)
    quantile = stats.t.ppf(0.975, 20 - 1)
    assert float((fit.alpha_upper - fit.alpha) / fit.alpha_se) == pytest.approx(quantile)
    assert float((fit.alpha - fit.alpha_lower) / fit.alpha_se) == pytest.approx(quantile)
    band = fit.sel(distance=25, method="nearest")
    width = (band.curve_theta_upper - band.curve_theta_lower) / band.curve_theta_se
    assert float(width) == pytest.approx(2 * quantile)


def test_the_interval_of_one_pair_spans_95_percent_of_the_normal():
    x, y = xtail.simulate_pair("inverted_husler_reiss", 5000, theta=0.75, seed=0)
    fit = xtail.fit_pair(x, y, uncertainty="asymptotic")
    width = (fit.theta_upper - fit.theta_lower) / fit.theta_se
    assert float(width) == pytest.approx(2 * stats.norm.ppf(0.975))


def test_a_bearing_near_north_is_as_certain_as_one_near_east():
    northward = xtail.simulate_process(
        "inverted_brown_resnick", plane(4, 4), 2000, alpha=1, beta=80, ratio=3, bearing=0, seed=0
    )
    eastward = northward.rename(x="y", y="x")
    for axis in "xy":
        eastward[axis].attrs = northward[axis].attrs
    north, east = (
        xtail.fit_spatial(
            data, anisotropy=True, uncertainty="bootstrap", n_boot=20, time_block=100, seed=0
        )
        for data in (northward, eastward)
    )
    assert float(east.bearing) == pytest.approx(90, abs=10)
    assert float(north.bearing_se) == pytest.approx(float(east.bearing_se), rel=0.1)
