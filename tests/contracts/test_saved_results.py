"""Results as files: they reopen whole, and those saved in format 1 keep working."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xtail
from support.results import KINDS, made
from support.samples import cells, quietly
from xtail.results.schema import declaration

pytestmark = quietly
SAVED = Path(__file__).parents[1] / "fixtures" / "format-1"

PLOTS = {
    "fit_spatial": ["map", "curve"],
    "pairwise": ["map", "curve"],
    "difference": ["map", "curve"],
    "fit_local": ["map"],
    "reference_field": ["map"],
    "conditional_field": ["map"],
    "fit_risk": ["map", "curve"],
    "return_level": ["map"],
    "validate": ["validation"],
    "areal": ["areal"],
    "simulate": ["map"],
    "stability": ["stability"],
    "compare": ["chi"],
    "chi_by_distance": ["chi"],
    "survival_tail_function": ["survival_tail_function"],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3) specification")
def test_results_reopen_identically(kind, tmp_path):
    result = made(kind)
    result.to_netcdf(tmp_path / "result.nc")
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    from_zarr = xr.open_zarr(tmp_path / "result.zarr", consolidated=False).load()
    for reopened in (xr.load_dataset(tmp_path / "result.nc"), from_zarr):
        xr.testing.assert_identical(reopened, result)
        assert {n: v.dtype for n, v in reopened.items()} == {n: v.dtype for n, v in result.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_every_variable_is_declared(kind):
    result = made(kind)
    assert [name for name in result.data_vars if not declaration(name, result.xtail_kind)] == []


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_files_open_hold_today_s_numbers_and_plot(kind):
    saved, fresh = xr.load_dataset(SAVED / f"{kind}.nc"), made(kind)
    assert saved.attrs["xtail_format"] == 1
    assert {name: fresh[name].dims for name in saved.variables} == {
        name: saved[name].dims for name in saved.variables
    }
    for name, variable in saved.variables.items():
        if variable.dtype.kind == "f":
            # North is no natural zero, so a bearing is held to a millionth of its range.
            atol = 180e-6 if name in ("bearing", "bearing_lower", "bearing_upper") else 1e-12
            np.testing.assert_allclose(fresh[name], variable, rtol=1e-6, atol=atol, err_msg=name)
        else:
            np.testing.assert_array_equal(fresh[name], variable, err_msg=name)
    for plot in PLOTS.get(kind, ()):
        axes = getattr(saved.tail.plot, plot)()
        assert axes.has_data()
        plt.close(axes.figure)


def test_a_format_1_fit_still_answers():
    fit = xr.load_dataset(SAVED / "fit_spatial.nc")
    np.testing.assert_allclose(fit.tail.curve(fit.distance.values).theta, fit.curve_theta)
    sites = [{"station": 0}, {"station": 1}]
    risk = fit.tail.joint_exceedance(sites, return_period=10)
    saved = xr.load_dataset(SAVED / "joint_exceedance.nc")
    xr.testing.assert_allclose(risk[list(saved)], saved, rtol=1e-4)
    assert fit.tail.simulate(3, seed=0).pr.notnull().all()
    np.testing.assert_array_equal(fit.tail.to_geodataframe().eta, fit.eta)


def test_a_format_1_risk_fit_still_answers():
    fit = xr.load_dataset(SAVED / "fit_risk.nc")
    risk = fit.tail.joint_exceedance([{"station": 6}, {"station": 7}], amount=[50, 80])
    xr.testing.assert_allclose(risk, xr.load_dataset(SAVED / "joint_exceedance_in_mm.nc"))
    levels = fit.tail.return_level([2, 100])
    xr.testing.assert_allclose(levels, xr.load_dataset(SAVED / "return_level.nc"))
    np.testing.assert_array_equal(fit.tail.to_geodataframe().tail_scale, fit.tail_scale)


def test_a_later_format_is_refused():
    with pytest.raises(xtail.XtailError, match="Upgrade xtail"):
        made("fit_spatial").assign_attrs(xtail_format=2).tail.curve(10)


def test_fits_on_one_grid_subtract_and_concatenate():
    data = cells()
    early, late = (data.isel(time=part) for part in (slice(1000), slice(1000, None)))
    fits = [early.tail.fit_spatial(), late.where(late.x > 0).tail.fit_spatial(m=70)]
    change, both = fits[1] - fits[0], xr.concat(fits, "period", data_vars="all", join="exact")
    assert change.sizes == fits[0].sizes
    np.testing.assert_array_equal(change.eta, both.eta.diff("period").squeeze())
    assert both.tail.curve(30).theta.dims[0] == "period"
