"""`joint_exceedance` and `conditional_field` on a `fit_risk` result."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtri
from scipy.stats import binom, genpareto, multivariate_normal
from scipy.stats import t as student

import xtail
from support import known_rain as known
from support.samples import quietly

pytestmark = quietly
TOWNS = [{"station": f"S{number}"} for number in range(3)]


@cache
def model():
    """With one field and no months, so that scipy can give its joint chances."""
    rain = known.known_rain(30, points=known.POINTS[:12])
    fit = rain.tail.fit_risk(local=False, anisotropy=False).drop_vars("settings_checksum")
    plain = {"parameters": ["alpha", "beta", "nugget"], "months": False}
    return fit.assign_attrs(xtail_settings=json.dumps(json.loads(fit.xtail_settings) | plain))


def storms_a_year(p):
    curve = model().storm_index.sortby("step_chance")
    index = np.exp(np.interp(np.log(p), np.log(curve.step_chance), np.log(curve)))
    return float(model().steps_per_year) * p * index


def correlation(values):
    distance = np.linalg.norm(known.POINTS[:12, None] - known.POINTS[:12], axis=-1)
    gamma = float(values["nugget"]) + (distance / float(values["beta"])) ** float(values["alpha"])
    return np.exp(-gamma * (distance > 0))


def chances(values, amounts):
    tail = genpareto(values["tail_shape"], model().tail_threshold, values["tail_scale"])
    return values["tail_rate"].values * tail.sf(amounts)


def all_exceed(matrix, p):
    return multivariate_normal(cov=matrix, abseps=1e-9, releps=1e-5, seed=0).cdf(ndtri(p))


@pytest.mark.slow
def test_amounts_match_scipy_and_return_periods_count_storms():
    fit = model()
    risk = fit.tail.joint_exceedance(TOWNS, amount=[40, 80])
    for amount in (40, 80):
        p, found = chances(fit, amount)[:3], risk.sel(amount=amount)
        expected = all_exceed(correlation(fit)[:3, :3], p)
        assert found.probability == pytest.approx(expected, rel=5e-3)
        assert found.joint_return_period == pytest.approx(1 / storms_a_year(expected), rel=5e-3)
        assert found.probability_independent == pytest.approx(p.prod(), rel=1e-4)
        assert found.probability_dependent == pytest.approx(p.min(), rel=1e-4)
        np.testing.assert_allclose(found.site_return_period, 1 / storms_a_year(p), rtol=1e-4)
    assert "storms" in risk.joint_return_period.long_name


def test_the_interval_is_the_jackknife_of_the_saved_replicates():
    fit, logs = model(), []
    names = ("alpha", "beta", "nugget", "tail_rate", "tail_scale", "tail_shape")
    for number in range(fit.sizes["replicate"]):
        values = {name: fit[f"replicate_{name}"].isel(replicate=number) for name in names}
        logs.append(np.log(all_exceed(correlation(values)[:2, :2], chances(values, 60)[:2])))
    spread = student(len(logs) - 1).ppf(0.975) * np.std(logs) * np.sqrt(len(logs) - 1)
    risk = fit.tail.joint_exceedance(TOWNS[:2], amount=60)
    assert risk.probability_upper / risk.probability == pytest.approx(np.exp(spread), rel=5e-3)
    assert risk.probability / risk.probability_lower == pytest.approx(np.exp(spread), rel=5e-3)


def test_each_site_may_bring_its_own_level():
    fit = model()
    sites = [TOWNS[0] | {"amount": 70}, TOWNS[1] | {"p": 0.002}, TOWNS[2]]
    risk = fit.tail.joint_exceedance(sites, return_period=5)
    p = [chances(fit, 70)[0], 0.002, float(risk.p)]
    assert storms_a_year(p[2]) == pytest.approx(1 / 5)
    assert risk.probability == pytest.approx(all_exceed(correlation(fit)[:3, :3], p), rel=5e-3)
    assert risk.site_name.values.tolist() == ["S0", "S1", "S2"]
    assert risk.site_amount[0] == 70
    assert risk.site_amount[2] == pytest.approx(float(fit.tail.return_level(5).amount[2]))


def test_any_of_two_is_their_sum_less_both():
    p = chances(model(), 50)[:2]
    found = model().tail.joint_exceedance(TOWNS[:2], amount=50, how="any").probability
    assert found == pytest.approx(p.sum() - all_exceed(correlation(model())[:2, :2], p), rel=0.01)


def test_a_point_is_a_place_of_its_own():
    x, y = known.POINTS[4]
    risk = model().tail.joint_exceedance([{"x": x + 3, "y": y - 4}, TOWNS[0]], amount=50)
    assert risk.site_name.values.tolist() == [f"x={x + 3:.8g}, y={y - 4:.8g}", "S0"]
    np.testing.assert_allclose(risk.site_distance, [0, 0])


def test_the_conditional_field_is_the_joint_chance_over_the_site_s_own():
    fit, p = model(), chances(model(), 60)
    field, matrix = fit.tail.conditional_field(TOWNS[0], amount=60), correlation(fit)
    both = [all_exceed(matrix[np.ix_([0, n], [0, n])], p[[0, n]]) for n in range(1, 12)]
    np.testing.assert_allclose(field.probability, [1, *(both / p[0])], rtol=1e-3)
    assert (field.probability_lower < field.probability)[1:].all()


def test_an_amount_below_the_tail_has_the_record_s_own_chance_and_storms():
    risk = model().tail.joint_exceedance(TOWNS[:1], amount=15)
    days = np.flatnonzero(known.known_rain(30, points=known.POINTS[:12]).pr[:, 0] >= 15)
    storms = 1 + (np.diff(days) > 2).sum()
    assert risk.joint_return_period == pytest.approx(30 / storms, rel=0.05)
    seen = (known.known_rain(30, points=known.POINTS[:12]).pr[:, 0] >= 15).mean()
    assert risk.probability == pytest.approx(float(seen), rel=0.01)


@pytest.mark.slow
def test_intervals_hold_the_truth():
    """A small version of the study in benchmarks/risk.py."""
    samples, p = 30, known.chance_of_period(100)
    joint = known.all_exceed(known.correlation()[:3, :3], known.chance_of_amount(60))
    level, held = known.amount_of_chance(p), np.zeros(2)
    for seed in range(samples):
        fit = known.known_rain(15, seed, known.POINTS[:10]).tail.fit_risk()
        risk, levels = fit.tail.joint_exceedance(TOWNS, amount=60), fit.tail.return_level(100)
        held += [
            risk.probability_lower <= joint <= risk.probability_upper,
            levels.amount_lower[0] <= level <= levels.amount_upper[0],
        ]
    assert held.min() >= binom(samples, 0.95).ppf(0.001)


@cache
def on_cells():
    """Cells of 10 km on the equator, on axes in metres that do not say so."""
    metres = 10_000.0 * np.arange(8)
    cells = xr.Dataset(coords={name: (name, metres / 1000, {"units": "km"}) for name in "yx"})
    rain = xtail.simulate_process("gaussian", cells, 2200, alpha=1, beta=99, wet_share=0.5, seed=0)
    lat, lon = np.meshgrid(*2 * [np.degrees(metres / 6_371_000)], indexing="ij")
    places = {"y": metres, "x": metres, "lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    return rain.assign_coords(places).tail.fit_risk()


def test_the_distance_to_a_site_is_in_the_unit_that_it_states():
    risk = on_cells().tail.joint_exceedance([{"x": 23_000, "y": 44_000}], amount=40)
    assert risk.site_distance.units == "km"
    assert risk.site_distance.item() == pytest.approx(5, rel=1e-3)


def test_a_point_off_the_grid_is_not_moved_to_its_edge_in_silence():
    outside, inside = {"x": 90_000, "y": 0}, {"x": 74_000, "y": -4000}
    with pytest.warns(xtail.XtailWarning, match="far from the data"):
        on_cells().tail.conditional_field(outside, amount=40)
    with pytest.raises(xtail.XtailError, match="far from the data"):
        on_cells().tail.simulate(1, given=[outside | {"amount": 40}])
    storm = on_cells().tail.simulate(1, given=[inside | {"amount": 40}])
    assert storm.pr.sel(x=70_000, y=0).values.item() == 40


@pytest.mark.slow
def test_a_reopened_fit_may_be_transposed(tmp_path):
    members = [known.known_rain(6, seed, known.POINTS[:6]) for seed in range(2)]
    fit = xr.concat(members, "member").tail.fit_risk(by="time.season")
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as saved:
        turned = saved.transpose("season", "member", ...).tail.return_level(10)
    np.testing.assert_allclose(
        turned.amount.transpose("member", ...), fit.tail.return_level(10).amount
    )
