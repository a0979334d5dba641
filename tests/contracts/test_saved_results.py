"""Results as files: they reopen whole, and those of a release answer as they did."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xtail
from support.results import KINDS, made
from support.samples import cells, quietly
from support.saved_answers import QUESTIONS, opened, recorded, summarised
from xtail.results.schema import FORMAT, declaration

pytestmark = quietly
ANSWERS = {version: recorded(version) for version in [1, 2, 3]}
SAVED = [(version, name) for version, answers in ANSWERS.items() for name in answers]
ASKED = [
    (version, name, question)
    for version, name in SAVED
    for question in ANSWERS[version][name]
    if question != "summary"
]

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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(("version", "name"), SAVED)
def test_saved_results_open_summarise_and_plot(version, name):
    saved = opened(version, name)
    assert saved.attrs["xtail_format"] == version
    assert set(ANSWERS[version][name]["summary"]) <= set(summarised(saved))
    for plot in PLOTS.get(name, ()):
        axes = getattr(saved.tail.plot, plot)()
        assert axes.has_data()
        plt.close(axes.figure)


@pytest.mark.slow
@pytest.mark.parametrize(("version", "name", "question"), ASKED)
def test_saved_fits_answer_as_they_did(version, name, question):
    answer = QUESTIONS[name][question](opened(version, name))
    for variable, expected in ANSWERS[version][name][question].items():
        found = np.ravel(answer[variable])
        if (version, question) == (1, "joint_exceedance in mm") and "_dependent_" in variable:
            # These limits made two sites commoner than one of them. They are now that site's.
            single = answer["site_return_period" + variable.partition("_dependent")[2]]
            if variable.startswith("joint_return_period"):
                np.testing.assert_allclose(found, single.max("site"))
            continue
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12, err_msg=variable)


def test_a_saved_finite_fit_no_longer_gives_joint_risk():
    fit, sites = opened(1, "fit_spatial"), [{"station": 0}, {"station": 1}]
    with pytest.raises(xtail.XtailError, match="finite"):
        fit.tail.joint_exceedance(sites, return_period=10)
    with pytest.raises(xtail.XtailError, match="finite"):
        fit.tail.conditional_field(sites[0], p=0.01)


def test_a_later_format_is_refused():
    with pytest.raises(xtail.XtailError, match="Upgrade xtail"):
        made("fit_spatial").assign_attrs(xtail_format=FORMAT + 1).tail.curve(10)


def test_fits_on_one_grid_subtract_and_concatenate():
    data = cells()
    early, late = (data.isel(time=part) for part in (slice(1000), slice(1000, None)))
    fits = [early.tail.fit_spatial(), late.where(late.x > 0).tail.fit_spatial(m=70)]
    change, both = fits[1] - fits[0], xr.concat(fits, "period", data_vars="all", join="exact")
    assert change.sizes == fits[0].sizes
    np.testing.assert_array_equal(change.eta, both.eta.diff("period").squeeze())
    assert both.tail.curve(30).theta.dims[0] == "period"
