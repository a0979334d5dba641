"""The check of a series measures what it says, and tells a wrong model from a right one."""

from itertools import groupby

import numpy as np
import pytest
import xarray as xr

import xtail
from support.lasting_rain import lasting_fit, lasting_rain

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def check():
    return lasting_fit().tail.validate(lasting_rain())


def test_a_model_passes_on_its_own_rain(check):
    assert check.passed.all()
    assert check.score.notnull().all()
    assert "pass all 13 checks" in check.tail.summary().answer


def test_the_record_s_figures_by_hand(check):
    rain = lasting_rain().pr
    monthly = rain.groupby("time.month").mean(...)
    np.testing.assert_allclose(check.observed_monthly_mean, monthly, rtol=1e-5)
    sums = rain.rolling(time=3).sum().fillna(0)
    peaks = sums.where(sums == sums.rolling(time=9, center=True, min_periods=1).max(), 0)
    # In ten years, the 2-year level lies between the fifth storm and the sixth.
    levels = [np.unique(of_site.round(3))[-6:-4].mean() for of_site in peaks.values.T]
    found = check.observed_level.sel(over="site", window=72, return_period=2)
    assert float(found) == pytest.approx(np.exp(np.log(levels).mean()), rel=1e-3)


def test_shuffled_days_fail_in_time_and_pass_in_their_months():
    rain, rng = lasting_rain(), np.random.default_rng(0)
    order = np.arange(rain.sizes["time"])
    for days in rain.groupby("time.month").groups.values():
        order[days] = rng.permutation(days)
    shuffled = rain.copy(data={"pr": rain.pr.values[order]})
    with pytest.warns(xtail.XtailWarning, match="far from the record in .*step_apart"):
        check = lasting_fit().tail.validate(shuffled)
    assert not check.passed.sel(check=["wet_spells", "step_apart"]).any()
    assert check.passed.sel(check=["monthly_means", "rainy_steps"]).all()
    assert "wet_spells" in check.tail.summary().answer

    def spell(mm):
        return np.mean([len(list(run)) for wet, run in groupby(mm.values.T.ravel() >= 1) if wet])

    expected = spell(lasting_fit().tail.simulate(years=100, seed=0).pr) / spell(shuffled.pr)
    assert float(check.score.sel(check="wet_spells")) == pytest.approx(expected, rel=0.03)


def test_gaps_some_sites_and_members():
    rain = lasting_rain().isel(station=[5, 1, 2, 6])
    rain = rain.where((rain.time.dt.season != "JJA") & (rain.time.dt.year != 1984))
    check = lasting_fit().tail.validate(xr.concat([rain, rain.where(False)], "member"))
    assert check.passed[0].where(check.score[0].notnull(), True).all()
    assert check.score[1].isnull().all()
    assert check.observed_monthly_mean[0].isnull().values.nonzero()[0].tolist() == [5, 6, 7]
    assert "each member" in " ".join(str(check.tail.summary()).split())


def test_what_cannot_be_checked():
    fit, rain = lasting_fit(), lasting_rain()
    with pytest.raises(xtail.XtailError, match="Resample"):
        fit.tail.validate(lasting_rain(years=1, hours=6))
    with pytest.raises(xtail.XtailError, match="a year of values"):
        fit.tail.validate(rain.isel(time=slice(200)))
    with pytest.raises(xtail.XtailError, match="joint event"):
        fit.tail.validate(rain, sites=[{"station": 0}, {"station": 1}])


def test_the_pictures_show_the_results(check):
    def dots(ax):
        return next(line.get_ydata() for line in ax.lines if line.get_gid() == "record")

    fit = lasting_fit()
    np.testing.assert_array_equal(dots(fit.tail.plot().figure.axes[1]), fit.binned_chi[0, 0, 1:])
    np.testing.assert_array_equal(dots(check.tail.plot()), check.observed_level[0, 0])
