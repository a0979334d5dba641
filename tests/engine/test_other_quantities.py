"""A variable that is not rain gets no checks or advice that are meant for rain."""

import numpy as np
import pytest
import xarray as xr

import xtail
from support.changing_rain import at_gauges, rain_and_wind
from xtail.record.variable import may_be_rain


def mild_winters():
    """Whole degrees, with a frost now and then."""
    rng = np.random.default_rng(0)
    degrees = 12 + 3 * rng.normal(size=(7305, 1)) + 2 * rng.normal(size=(7305, 6))
    points = rain_and_wind()[["x", "y"]].reset_coords().to_dataarray().values.T
    return at_gauges(np.where(degrees < 0, degrees.round(), degrees), points, "tasmin", "degC")


def test_frost_is_no_negative_rain():
    frost = mild_winters()
    assert "negative" in frost.rename("pr").drop_attrs(deep=False).tail.describe().warnings[0]
    assert not frost.tail.describe().warnings
    assert "Wet" not in str(frost.tail.describe())
    # Any warning would fail these.
    assert xtail.fit_pair(frost[:, 0], frost[:, 1]).eta > 0.7
    unnamed = frost.rename(None).drop_attrs(deep=False)
    assert rain_and_wind().tail.compound("pr", unnamed).eta.notnull().all()
    said = str(frost.tail.fit_spatial(fixed={"alpha": 1, "beta": 1000}).tail.summary())
    assert "fit_risk" not in said


def test_a_usual_code_is_still_set_aside_and_a_ceiling_is_not():
    data = rain_and_wind()
    data["wind"][:30, 2] = 999
    with pytest.warns(xtail.XtailWarning, match="holds 999 at 'S2'"):
        assert data.tail.compound("pr", "wind").n[2] == 7305 - 30
    humidity = (mild_winters() * 5).clip(max=99.9).rename("hurs").assign_attrs(units="%")
    assert not humidity.tail.describe().warnings


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("t2m", {}, False),
        ("a", {"units": "hPa"}, False),
        ("a", {"standard_name": "wind_speed", "units": "m s-1"}, False),
        ("a", {"units": "m s-1", "standard_name": "unknown"}, True),
        ("temp", {"units": "mm"}, True),
        ("pr_wind_corrected", {}, True),
        ("RH", {"long_name": "Daily precipitation, corrected for wind"}, True),
    ],
)
def test_only_clear_signs_make_a_variable_another_quantity(name, attrs, expected):
    assert may_be_rain(name, xr.Variable((), 0, attrs)) is expected
