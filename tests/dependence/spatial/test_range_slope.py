"""A range that follows a covariate."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.stats import rankdata

import xtail
from support.changing_rain import RANGE_KM, changing_rain, warming
from xtail import XtailError
from xtail.dependence.spatial.strata import RankingInStrata, Strata
from xtail.engine.tile_steps import Period, TileContext
from xtail.ranks.amounts import Amounts

WARMING = warming(60)
HALVING = np.log(0.5) / 1.3


@cache
def shrinking():
    return changing_rain(WARMING, growth=0.18, range_slope=HALVING)


@cache
def fitted():
    return shrinking().tail.fit_spatial(covariate=WARMING, model="gaussian")


def test_ranks_are_those_of_the_chances_within_each_stratum():
    rng = np.random.default_rng(0)
    values = rng.exponential(size=(19, 8000)).round(1) * (rng.random((19, 8000)) < 0.4)
    values[rng.random(values.shape) < 0.1] = np.nan
    strata = Strata.of(rng.normal(size=8000), 1)
    context = TileContext(Period(0, np.arange(8000), None), 0, np.arange(19), None)
    tile = RankingInStrata([strata])(Amounts.dry_at_zero(values), context)

    chances = np.empty(values.shape)
    for stratum in range(len(strata)):
        own = values[:, strata.classes.of_step == stratum]
        ranks = rankdata(-own, axis=1, nan_policy="omit") - 0.5
        chances[:, strata.classes.of_step == stratum] = ranks / np.isfinite(own).sum(1)[:, None]
    assert len(strata) == 3
    found = tile.stand_in_values(np.arange(8000))
    for site, wet in enumerate(values > 0):
        np.testing.assert_array_equal(rankdata(-found[site, wet]), rankdata(chances[site, wet]))
    np.testing.assert_array_equal(found == 0, values == 0)


def test_a_range_that_halves_is_found_with_its_size():
    fit = fitted()
    # The benchmark measures the intervals' coverage. One sample must lie within three errors.
    assert abs(fit.range_slope - HALVING) < 3 * fit.range_slope_se < 0.4
    assert fit.range_slope_upper < 0
    assert float(fit.covariate) == WARMING[-1]
    assert abs(fit.beta - RANGE_KM * np.exp(HALVING * fit.covariate)) < 3 * fit.beta_se
    truth = RANGE_KM * np.exp(HALVING * fit.stratum_covariate)
    assert abs(np.log(fit.stratum_range / truth)).max() < 0.35
    assert fit.range_slope.units == "K-1"


@pytest.mark.slow
def test_two_periods_agree_with_their_own_fits_whatever_their_amounts():
    later = (WARMING.year > 2000).astype(float)
    rain = changing_rain(later, range_slope=-0.7)
    fit = rain.tail.fit_spatial(covariate=later, at=[0, 1], fixed={"alpha": 1.4}, nugget=False)
    for value, years in enumerate([slice(None, "2000"), slice("2001", None)]):
        own = rain.sel(time=years).tail.fit_spatial(fixed={"alpha": 1.4}, nugget=False)
        assert float(fit.beta[value]) == pytest.approx(float(own.beta), rel=0.05)
    tripled = rain * xr.where(rain.time.dt.year > 2000, 3, 1)
    same = tripled.tail.fit_spatial(covariate=later, fixed={"alpha": 1.4}, nugget=False)
    assert float(same.range_slope) == pytest.approx(float(fit.range_slope), abs=1e-6)


@pytest.mark.slow
def test_gauges_that_have_only_some_of_the_years_do_not_flatten_the_slope():
    steep = changing_rain(WARMING, range_slope=-2.0, n_sites=24)
    is_early = steep.time.dt.year <= 1990
    staggered = steep.where(is_early == (xr.DataArray(np.arange(24), dims="station") < 12))
    with pytest.warns(xtail.XtailWarning, match="too_short"):
        fit = staggered.tail.fit_spatial(covariate=WARMING, model="gaussian")
    assert abs(fit.range_slope + 2.0) < 3 * fit.range_slope_se < 1


def test_the_curve_at_any_value_is_that_of_the_stretched_range(tmp_path):
    fitted().to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    curve = fit.tail.curve([30, 90], at=[0, 1.2, 5])
    beta = fit.beta * np.exp(fit.range_slope * (curve.covariate - float(fit.covariate)))
    gamma = fit.nugget + (curve.distance / beta) ** fit.alpha
    assert curve.theta.dims == ("covariate", "distance")
    np.testing.assert_allclose(curve.theta, 1 / (1 + np.exp(-gamma.values.T)), rtol=1e-6)
    assert curve.extrapolated.values.tolist() == [0, 0, 1]
    assert "extrapolated" in str(curve.tail.summary())
    xr.testing.assert_allclose(fit.tail.curve(30), fit.tail.curve(30, at=float(fit.covariate)))


@pytest.mark.slow
def test_at_the_mean_it_is_nearly_the_fit_without_a_covariate():
    rain = changing_rain(WARMING)
    plain = rain.tail.fit_spatial()
    mean = float(WARMING.sel(year=rain.time.dt.year).mean())
    fit = rain.tail.fit_spatial(covariate=WARMING, at=[mean, 2.0])
    here, beyond = fit.isel(covariate=0), fit.isel(covariate=1)
    for name in ("curve_eta", "eta"):
        np.testing.assert_allclose(here[name], plain[name], atol=0.005)
    np.testing.assert_allclose(here.curve_eta_se, plain.curve_eta_se, rtol=0.25)
    assert (beyond.eta_se > 2 * here.eta_se).all()
    np.testing.assert_allclose(beyond.reach / here.reach, beyond.beta / here.beta)
    np.testing.assert_allclose(
        beyond.eta.median(), beyond.tail.curve(float(fit.at_distance)).eta, atol=0.005
    )


def test_the_summary_does_not_call_an_unclear_change_absent():
    def said(fit):
        return " ".join(str(fit.tail.summary()).split())

    unclear = fitted().assign(range_slope_upper=0.1)
    assert "to +11%) per K of warming. So the record shows no clear change" in said(unclear)
    assert "does not mean that there is none" in said(unclear)
    assert "may be mere noise" in said(fitted().assign(range_slope_lower=np.nan))
    assert "no clear change" not in said(fitted())


@pytest.mark.slow
def test_a_trend_is_by_the_decade_for_each_group_and_lazy_data():
    rain = shrinking().expand_dims(member=2)
    rain = rain.where(rain.member == 0).chunk(time=5000)
    with pytest.warns(xtail.XtailWarning, match="2 of 4 fits"):
        fit = rain.tail.fit_spatial(covariate="time", by=rain.time.dt.month > 6, tile_size=5)
    assert fit.range_slope.dims == ("member", "month")
    assert fit.range_slope[1].isnull().all()
    assert (abs(fit.range_slope - HALVING * 1.3 / 6) < 3 * fit.range_slope_se)[0].all()
    assert float(fit.covariate) == pytest.approx(2020.5, abs=0.01)
    ends = fit.isel(member=0, month=0).tail.curve(50, at=[1961, 2020]).eta
    assert ends[0] > ends[1]
    with pytest.raises(XtailError, match="a calendar year"):
        fit.tail.curve(50, at=3)


@pytest.mark.slow
def test_the_pictures_show_the_slope_and_say_where_the_curve_holds():
    ax = fitted().tail.plot.trend()
    line = next(line for line in ax.lines if line.get_gid() == "curve")
    slope = np.polyfit(line.get_xdata(), np.log(line.get_ydata()), 1)[0]
    assert slope == pytest.approx(float(fitted().range_slope))
    assert ax.get_xlabel() == "warming (K)"
    unbounded = fitted().assign(beta_upper=np.inf).tail.plot.trend()
    labels = ([mark.get_label() for mark in one.collections] for one in (ax, unbounded))
    assert ["95% band" in found for found in labels] == [True, False]
    assert "fit_risk(covariate=" in str(fitted().tail.summary())
    assert f"warming {float(WARMING[-1]):.3g} K" in fitted().tail.plot.curve().get_title()
    plt.close("all")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"form": "limit"}, "needs the default form"),
        ({"uncertainty": "bootstrap"}, "come from the jackknife"),
        ({"fixed": {"beta": 100}}, "which fixed holds"),
        ({"at": "now"}, "must be a value of the covariate"),
        ({"at": [1, 1]}, "lists a value twice"),
        ({"at": 288}, "too far from the record"),
        ({"covariate": None, "at": 1}, "the fit has none"),
    ],
)
def test_what_cannot_go_with_a_covariate_is_refused(keywords, words):
    with pytest.raises(XtailError, match=words):
        xtail.fit_spatial(shrinking(), **{"covariate": WARMING} | keywords)


def test_joint_answers_take_the_range_at_the_value_asked_for():
    sites, fit = [{"station": "S0"}, {"station": "S1"}], fitted()
    joint = fit.tail.joint_exceedance(sites, p=0.01, at=[0, 1.3])
    given = fit.tail.conditional_field(sites[0], p=0.01, at=[0, 1.3]).sel(station="S1")
    apart = float(np.hypot(*(fit[axis][0] - fit[axis][1] for axis in "xy")))
    curve = fit.tail.curve(apart, at=[0, 1.3])
    both = float(fit.level) ** (1 / curve.eta)
    np.testing.assert_allclose(joint.probability, both, rtol=0.02)
    np.testing.assert_allclose(given.probability, both / 0.01, rtol=0.02)
    np.testing.assert_allclose(joint.ratio, both / both[0], rtol=0.02)
    assert joint.ratio[1] < 1
    assert fit.tail.simulate(3, at=[0, 1.3], seed=0).pr.sizes["covariate"] == 2


@pytest.mark.slow
def test_years_that_lack_a_season_are_refused_unless_all_do():
    rain, time = shrinking(), shrinking()["time"].dt
    summers = rain.where(time.month.isin(range(4, 10)))
    for all_year in ([], rain["station"][:2], rain["station"][4:]):
        is_seasonal = (time.year < 1985) & ~rain["station"].isin(all_year)
        with pytest.raises(XtailError, match=r"data in other months.* at (every site|.*S2)"):
            summers.where(is_seasonal, rain).tail.fit_spatial(covariate=WARMING)
    fit = summers.tail.fit_spatial(covariate=WARMING, model="gaussian")
    assert fit["range_slope_lower"] < HALVING < fit["range_slope_upper"]
