"""Covariates, two variables and lags from the shell."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.changing_rain import changing_rain, rain_and_wind, warming
from xtail.cli.series import name_or_series
from xtail.errors import XtailError

pytestmark = pytest.mark.slow


@pytest.fixture
def weather(xtail_says):
    data = rain_and_wind(lag=1)
    data.to_netcdf("weather.nc")
    return data


def test_a_covariate_comes_from_a_table_or_a_netcdf_file(xtail_says):
    degrees = warming(20)
    degrees.to_series().to_csv("warming.csv", sep=";")
    degrees.to_netcdf("warming.nc")
    rain = changing_rain(degrees)
    rain.to_netcdf("linked.nc")
    expected = rain.tail.fit_spatial(covariate=degrees, at=[0, 1])
    for file in ("warming.csv", "warming.nc:warming"):
        line = f"fit linked.nc -o fit.nc --covariate {file} --at 0,1"
        assert "The range of storms changes by" in xtail_says(line).out
        np.testing.assert_allclose(xr.load_dataset("fit.nc").beta, expected.beta, rtol=1e-6)
    assert "Wrote" in xtail_says("plot fit.nc --kind trend -o trend.png").out
    said = xtail_says("fit linked.nc -o fit.nc --covariate warming.csv:heat", status=1).err
    assert "has the columns: warming" in said


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("year,warming\n1961,-0.05\n1962,\n1963,1.25\n", ""),
        ("Warming since 1900\n\nJahr;Warming\n1963;1,25\n1961;-0,05\n1962;-99,9\n\n", ""),
        ("Land and ocean\nYear,Jan,J-D\n1961,.1,-.05\n1962,.2,***\n1963,.3,1.25\n", ":j-d"),
        ("# anomalies\n year  value\n 1961  -0.05\n 1962  NA\n 1963  1.25\n", ""),
    ],
)
def test_a_table_of_years_is_read_however_it_was_saved(tmp_path, text, column):
    (tmp_path / "warming.csv").write_text(text)
    found = name_or_series(f"{tmp_path / 'warming.csv'}{column}", "--covariate")
    xr.testing.assert_equal(
        found, xr.DataArray([-0.05, np.nan, 1.25], {"year": [1961, 1962, 1963]})
    )


def test_a_table_of_months_holds_each_value_for_its_month(xtail_says):
    rain = changing_rain(warming(20))
    rain.to_netcdf("linked.nc")
    years = np.unique(rain.time.dt.year)
    values = np.random.default_rng(0).normal(size=(len(years), 12)).round(2)
    index = xr.DataArray(values, {"year": years, "month": np.arange(1, 13)}, name="index")
    index.to_series().to_csv("index.csv")
    xtail_says("risk linked.nc -o model.nc --covariate index.csv")
    expected = rain.tail.fit_risk(covariate=index).amount_slope
    assert xr.load_dataset("model.nc").amount_slope.item() == pytest.approx(expected.item())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("year,x\n1961,0.1\n1962,0.2\n1961,0.3\n", "Line 4 of .* repeats an earlier time"),
        ("year,x\n1961,0.1\n1962,0.2\n1963,about 1\n", "'about 1' .*line 4.* is not a number"),
        ("year,x,y\n1961,0.1,1\n1962,0.2,2\n", "has the columns: x, y. Name one"),
        ("year,x\n1961,warm\n1962,cold\n", "no numbers beside its times"),
    ],
)
def test_a_bad_table_is_refused_without_the_options_of_rain(tmp_path, text, cause):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(XtailError, match=cause) as raised:
        name_or_series(str(tmp_path / "x.csv"), "--covariate")
    assert "missing" not in str(raised.value)


def test_compound_takes_a_name_its_low_end_and_lags(xtail_says, weather):
    weather.assign(wind=-weather.wind).to_netcdf("turned.nc")
    xtail_says("compound turned.nc --with wind --low --lag -1,1 -o both.nc --map both.png")
    expected = weather.tail.compound("pr", "wind", lag=[-1, 1])
    np.testing.assert_allclose(xr.load_dataset("both.nc").eta, expected.eta)

    weather.wind[:, 0].to_series().to_csv("tide.csv")
    xtail_says("compound weather.nc --with tide.csv --lag 1 -o both.csv")
    table = pd.read_csv("both.csv")
    assert table["eta"][0] == pytest.approx(float(expected.eta.sel(lag=1)[0]))


def test_reference_takes_lags(xtail_says, weather):
    xtail_says("reference weather.nc --site station=S0 --lag 0,1 -o field.nc --map field.png")
    expected = weather.tail.reference_field(site={"station": "S0"}, lag=1)
    np.testing.assert_allclose(xr.load_dataset("field.nc").eta.sel(lag=1), expected.eta)
