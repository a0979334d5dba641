"""Covariates, two variables and lags from the shell."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.changing_rain import changing_rain, rain_and_wind, warming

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
