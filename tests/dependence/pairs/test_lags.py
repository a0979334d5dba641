"""One site against the others, some steps later."""

import numpy as np
import pytest
import xarray as xr

import xtail
from support.known_rain import known_rain

SITE = {"station": "S0"}
RAIN = known_rain(20)


def test_each_lag_is_fit_pair_of_the_moved_series_also_for_the_site_itself():
    field = RAIN.tail.reference_field(site=SITE, lag=[-1, 0, 2], k=70)
    for lag, site in [(-1, 3), (2, 7), (2, 0)]:
        pair = xtail.fit_pair(RAIN.pr[:, 0], RAIN.pr[:, site].shift(time=-lag), k=70)
        assert float(field.theta.sel(lag=lag)[site]) == pytest.approx(float(pair.theta))
    plain = RAIN.tail.reference_field(site=SITE, k=70)
    xr.testing.assert_equal(field.theta.sel(lag=0, drop=True), plain.theta)


def test_a_lag_spans_no_gap_and_no_two_groups():
    rain = RAIN.drop_isel(time=[100, 5000])
    assert (rain.tail.reference_field(site=SITE, lag=-3).n == rain.sizes["time"] - 3 * 3).all()
    by_season = RAIN.tail.reference_field(site=SITE, lag=1, by="time.season")
    assert (by_season.n.sel(season="JJA") == 20 * 91).all()


def test_storms_that_reach_the_east_a_day_later_are_seen_to_travel():
    is_east = RAIN.x > 130
    moving = RAIN.assign(pr=RAIN.pr.shift(time=1).where(is_east, RAIN.pr))
    west = {"station": str(RAIN.station[RAIN.x.argmin("station")].values)}
    field = moving.tail.reference_field(site=west, lag=[-1, 0, 1], screen=False)
    np.testing.assert_array_equal(field.eta.idxmax("lag"), is_east)
    assert "later towards the east" in " ".join(str(field.tail.summary()).split())


def test_a_gauge_that_is_a_day_late_is_shown_and_not_moved():
    late = RAIN.assign(pr=RAIN.pr.shift(time=1).where(RAIN.station == "S5", RAIN.pr))
    with pytest.warns(xtail.XtailWarning, match="so they are kept"):
        field = late.tail.reference_field(site=SITE, lag=[0, 1])
    assert field.eta.idxmax("lag").sel(station="S5") == 1


@pytest.mark.slow
def test_the_summary_does_not_depend_on_the_order_of_the_lags():
    field = RAIN.isel(station=slice(5)).tail.reference_field(site=SITE, lag=[-1, 0, 1])
    field["eta"].values[:] = [
        [0.5, 0.5, 0.7, 0.5, 0.6],
        [1, 0.5, 0.6, 0.5, 0.5],
        [0.5] * 3 + [0.8] * 2,
    ]
    for order in ([-1, 0, 1], [1, 0, -1], [1, -1]):
        said = field.sel(lag=order).tail.summary().answer
        assert "later at 2 sites and earlier at 1 site." in said
        assert ("same time step at 0 sites" in said) == (0 in order)


def test_a_fit_has_a_residual_only_without_a_lag():
    fit = RAIN.tail.fit_spatial(uncertainty=False)
    field = RAIN.tail.reference_field(site=SITE, lag=[0, 1], fit=fit)
    plain = RAIN.tail.reference_field(site=SITE, fit=fit)
    np.testing.assert_array_equal(field.residual.sel(lag=0), plain.residual)
    assert field.residual.sel(lag=1).isnull().all()
