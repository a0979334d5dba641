"""Every answer of a risk fit at values of its covariate, and the fit against its record."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr

import xtail
from support.changing_rain import changing_rain, warming
from xtail import XtailError

pytestmark = pytest.mark.slow

DEGREES = warming(30)
TOWNS = [{"station": "S0"}, {"station": "S1"}]
POINT = {"x": 100, "y": 100}
BASIN = shapely.box(60, 60, 140, 140)
QUESTIONS = {
    "level": lambda fit, at: fit.tail.return_level([10, 50], at=at),
    "point": lambda fit, at: fit.tail.return_level(10, sites=[POINT], at=at),
    "period": lambda fit, at: fit.tail.return_period(80, at=at),
    "areal": lambda fit, at: fit.tail.areal(BASIN, return_period=10, at=at),
    "basin": lambda fit, at: fit.tail.return_period(60, catchments=BASIN, at=at),
    "joint": lambda fit, at: fit.tail.joint_exceedance(TOWNS, amount=50, at=at),
    "given": lambda fit, at: fit.tail.conditional_field(POINT, amount=50, at=at),
}
COMPARED = {"amount": 1, "return_period": -1, "joint_return_period": -1, "probability": 1}


@pytest.fixture(scope="module")
def rain():
    return changing_rain(DEGREES, 0.4, n_sites=8)


@pytest.fixture(scope="module")
def model(rain, tmp_path_factory):
    path = tmp_path_factory.mktemp("warming") / "model.nc"
    rain.tail.fit_risk(covariate=DEGREES, local=False, anisotropy=False).to_netcdf(path)
    return xr.load_dataset(path)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_list_gives_each_value_and_its_ratio_to_the_first(model, question):
    ask, last_year = QUESTIONS[question], float(DEGREES[-1])
    listed, default = ask(model, [0.3, last_year]), ask(model, None)
    name = next(name for name in COMPARED if name in listed.data_vars)
    first, second = (listed.isel(covariate=place) for place in (0, 1))
    assert "ratio" not in default
    for end in ("", "_lower", "_upper"):
        xr.testing.assert_allclose(second[name + end], default[name + end])
        np.testing.assert_allclose(first[f"ratio{end}"], 1)
    np.testing.assert_allclose(second["ratio"], (second[name] / first[name]) ** COMPARED[name])
    assert (second["ratio_lower"] <= second["ratio"]).all()
    assert (second["ratio"] <= second["ratio_upper"]).all()
    assert (second["ratio_lower"] < second["ratio_upper"]).any()
    assert "times as high" in listed.tail.summary().answer


def test_the_ratio_of_levels_has_the_limits_of_the_slope(model):
    levels = model.tail.return_level(50, at=[1, 3]).isel(covariate=1)
    for end in ("", "_lower", "_upper"):
        expected = np.exp(2 * model[f"site_amount_slope{end}"])
        np.testing.assert_allclose(levels[f"ratio{end}"], expected, rtol=1e-4)


def test_a_point_between_gauges_has_a_slope_between_theirs():
    parts = [changing_rain(DEGREES, growth, seed=seed) for seed, growth in enumerate((0.0, 0.4))]
    parts[1] = parts[1].assign_coords(x=parts[1]["x"].copy(data=parts[1]["x"].values + 230))
    both = xr.concat(parts, "station").drop_vars("station")
    fit = both.tail.fit_risk(covariate=DEGREES, pool=50, local=False, anisotropy=False)
    points = [{"x": x, "y": 100} for x in (60, 215, 370)]
    ratios = fit.tail.return_level(10, sites=points, at=[0, 1])["ratio"].isel(covariate=1)
    assert (np.diff(ratios) > 0.03).all()


def test_an_old_level_comes_more_often(model):
    old = model.tail.return_level(50, at=0)["amount"]
    periods = model.tail.return_period(old, at=[0, 1])
    np.testing.assert_allclose(periods["return_period"].sel(covariate=0), 50, rtol=0.01)
    assert (periods["ratio_lower"].sel(covariate=1) > 1).all()


def test_the_same_storms_are_simulated_at_each_value(model):
    events = model.tail.simulate(years=1, at=[0, 1, 9], seed=0)
    before, after = (events["pr"].sel(covariate=x).values for x in (0, 1))
    np.testing.assert_allclose(after, before * np.exp(model["site_amount_slope"].values), rtol=1e-4)
    assert events["extrapolated"].values.tolist() == [False, False, True]


def check_scaled_count(model, rain, degrees, **keywords):
    shifts = float(DEGREES[-1]) - degrees.sel(year=rain["time"].dt.year).values
    scaled = rain["pr"].values[:, 0] * np.exp(model["site_amount_slope"].values[0] * shifts)
    check = model.tail.validate(rain, sites=[{"station": "S0", "amount": 35}], **keywords)
    assert check["observed"].item() == (scaled >= 35).sum()


def test_a_record_is_scaled_before_it_is_held_against_the_fit(model, rain):
    check_scaled_count(model, rain.sel(time=slice("1963", "1972")), DEGREES)


def test_other_years_need_their_covariate(model):
    later = warming(10, first=2031)
    rain = changing_rain(later, 0.4, n_sites=8)
    with pytest.raises(XtailError, match="Pass it as covariate="):
        model.tail.validate(rain, sites=TOWNS)
    check_scaled_count(model, rain, later, covariate=later)


def test_the_map_of_a_ratio_names_what_it_is_to(model):
    ax = model.tail.return_level(10, at=[0, 1.2]).sel(covariate=1.2).tail.plot("ratio")
    assert ax.get_title() == "Amount (1 = that at warming 0 K), warming 1.2 K"
    plt.close("all")


def test_the_storms_of_a_frequency_plot_are_scaled_with_its_line(model, rain):
    drawn = []
    for at in (0, 1):
        ax = xtail.plot.frequency(model, rain, site=TOWNS[0], at=at)
        drawn.append({line.get_gid(): line.get_ydata() for line in ax.lines})
        plt.close(ax.figure)
    for part in ("amount", "storms"):
        growth = np.exp(model["site_amount_slope"].values[0])
        np.testing.assert_allclose(drawn[1][part], growth * drawn[0][part], rtol=1e-3)


def test_a_fit_without_a_covariate_takes_no_value_of_one(rain):
    plain = rain.isel(time=slice(4000)).tail.fit_risk(local=False, anisotropy=False)
    with pytest.raises(XtailError, match="the fit has none"):
        plain.tail.return_level(10, at=1)
    with pytest.raises(XtailError, match="Leave it out"):
        plain.tail.validate(rain, covariate=DEGREES)
