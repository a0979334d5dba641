"""Odd, coarse and seasonal gauges get the levels of the sound record, or none."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xtail
from support import known_rain as known
from support.samples import quietly
from xtail.base.flags import FitFlag, SiteFlag
from xtail.risk.fit.readings import is_capped, resolution

SUMMER, WINTER = [6, 7, 8, 9], [11, 12, 1, 2]


@cache
def rain(years=20):
    return known.known_rain(years, points=known.POINTS[:12]).pr


def with_first(data, values):
    changed = data.copy()
    changed[:, 0] = np.asarray(values)
    return changed


def levels(fit):
    return fit.tail.return_level(100).amount.values.ravel()


@cache
def sound(duration=None, years=20):
    return rain(years).tail.fit_risk(duration=duration)


def spiked(*amounts):
    values = rain()[:, 0].values.copy()
    values[1000 * np.arange(1, len(amounts) + 1)] = amounts
    return with_first(rain(), values)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("duration", [None, "3D"])
@pytest.mark.parametrize("fault", ["low cap", "high cap", "spike", "spikes"])
def test_an_odd_gauge_does_not_move_its_neighbours(fault, duration):
    data = {
        "low cap": with_first(rain(), rain()[:, 0].clip(max=28)),
        "high cap": with_first(rain(), rain()[:, 0].clip(max=45)),
        "spike": spiked(900),
        "spikes": spiked(600, 450, 710),
    }[fault]
    fit, without = (one.tail.fit_risk(duration=duration, pool=500) for one in (data, data[:, 1:]))
    np.testing.assert_allclose(levels(fit)[1:], levels(without), rtol=0.01)
    np.testing.assert_allclose(
        fit.replicate_tail_shape[:, 1:], without.replicate_tail_shape, atol=0.02
    )


def test_a_capped_gauge_has_no_amounts_unless_it_is_taken_as_it_is():
    data = with_first(rain(), rain()[:, 0].clip(max=40))
    with pytest.warns(xtail.XtailWarning, match="at 'S0' comes again and again"):
        fit = data.tail.fit_risk()
    assert np.isnan(fit.tail_scale[0])
    assert fit.site_flag[0] == SiteFlag.too_short
    assert data.tail.fit_risk(screen=False).tail_scale.notnull().all()


def test_a_lone_extreme_still_counts_at_its_own_gauge():
    with pytest.warns(xtail.XtailWarning, match="at 'S0' are unlike"):
        fit = spiked(1500).tail.fit_risk()
    assert levels(fit)[0] > levels(sound())[0]


def test_a_storm_that_two_gauges_saw_stays_in_the_shape():
    data = rain().copy()
    data[1000, :2] = [700, 500]
    xr.testing.assert_equal(
        data.tail.fit_risk().tail_shape, data.tail.fit_risk(screen=False).tail_shape
    )


def test_sound_rain_keeps_its_shape():
    xr.testing.assert_equal(sound().tail_shape, rain().tail.fit_risk(screen=False).tail_shape)


def rounded(values, step):
    return step * np.round(values / step)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("duration", [None, "3D"])
@pytest.mark.parametrize("kind", ["5 mm", "0.1 inch in mm", "by gauge", "early years"])
def test_coarse_readings_give_the_levels_of_fine_ones(kind, duration):
    exact = rain(80).values
    early = np.arange(len(exact))[:, None] < len(exact) / 2
    values = {
        "5 mm": rounded(exact, 5),
        "0.1 inch in mm": rounded(exact, 2.54).round(1),
        "by gauge": rounded(exact, np.resize([0.1, 1, 2.54, 5], 12)),
        "early years": rounded(exact, np.where(early, 5, 0.1)),
    }[kind]
    fit = rain(80).copy(data=values).tail.fit_risk(duration=duration)
    np.testing.assert_allclose(levels(fit), levels(sound(duration, 80)), rtol=0.06)


@pytest.mark.parametrize("step", [0.1, 1, 2.54, 3, 5, 25.4])
def test_the_resolution_is_found_and_is_no_cap(step):
    falling = rounded(np.sort(rain()[:, 0].values)[::-1][:450], step)
    assert resolution(falling) == pytest.approx(0 if step == 0.1 else step)
    assert not is_capped(falling, resolution(falling))


@pytest.mark.parametrize("step", [0.1, 1, 2.54, 5])
def test_a_cap_is_found_at_any_resolution_but_not_in_repeated_years(step):
    falling = rounded(np.sort(rain()[:, 0].values)[::-1][:450], step)
    capped, repeated = falling.clip(max=40), falling.repeat(15)
    assert is_capped(capped, resolution(capped))
    assert not is_capped(repeated, resolution(repeated))


def stormy_in_summer(closed):
    data = rain(30)
    data = data.copy(data=data * (1 + data.time.dt.month.isin(SUMMER)))
    return data, with_first(data, data[:, 0].where(~data.time.dt.month.isin(closed)))


@pytest.mark.slow
@quietly
def test_a_gauge_that_misses_the_storms_has_no_amounts():
    whole, cut = stormy_in_summer(SUMMER)
    with pytest.warns(xtail.XtailWarning, match="gaps at 'S0'.*no amounts"):
        found = levels(cut.tail.fit_risk(pool=500))
    assert np.isnan(found[0])
    np.testing.assert_allclose(found[1:], levels(whole[:, 1:].tail.fit_risk(pool=500)), rtol=0.01)


@pytest.mark.slow
@quietly
def test_a_gauge_that_misses_one_stormy_month_keeps_its_level():
    whole, cut = (levels(one.tail.fit_risk())[0] for one in stormy_in_summer([7]))
    assert cut == pytest.approx(whole, rel=0.1)


def test_a_gauge_that_misses_calm_months_has_the_whole_year_s_storms():
    whole, cut = stormy_in_summer(WINTER)
    with pytest.warns(xtail.XtailWarning, match="gaps at 'S0'.*corrected"):
        fit = cut.tail.fit_risk()
    seen = (whole[:, 0] > fit.tail_threshold[0]).mean()
    assert fit.tail_rate[0] == pytest.approx(float(seen), rel=0.1)


def test_without_a_stormy_season_a_closed_gauge_needs_no_correction():
    data = rain(30)
    fit = with_first(data, data[:, 0].where(~data.time.dt.month.isin(WINTER))).tail.fit_risk()
    assert fit.tail_rate[0] == pytest.approx(0.02, rel=0.01)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("days", [0, 40])
def test_a_short_member_does_not_stop_the_others(days, local):
    data = rain(8)
    members = xr.concat([data, data.where(np.arange(len(data))[:, None] < days)], "member")
    fit = members.assign_coords(member=[1, 2]).tail.fit_risk(local=local)
    np.testing.assert_allclose(fit.tail_scale[0], data.tail.fit_risk().tail_scale, rtol=1e-5)
    assert fit.tail_scale[1].isnull().all()
    assert int(fit.flag[1]) & FitFlag.too_short


def test_fits_of_different_lengths_have_the_same_replicates():
    fits = [rain(12).tail.fit_risk(), sound()]
    joined = xr.concat([fit.replicate_beta for fit in fits], "record", join="exact")
    assert joined.count("replicate").values.tolist() == [12, 20]
