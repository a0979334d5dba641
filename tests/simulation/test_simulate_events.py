"""`simulate` on a `fit_risk` result: event sets and conditional storms."""

from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy.spatial.distance import cdist
from scipy.stats import norm

import xtail
from support.cores import blas_cores
from support.process_fits import assert_rate, fit_with
from support.samples import plane
from xtail import XtailError, XtailWarning
from xtail.models.margins import Margins

POINTS = 100 * np.random.default_rng(0).random((12, 2))
STORM = [{"station": "S0", "amount": 120}]


@cache
def rain():
    sites = {"station": [f"S{i}" for i in range(12)], "x": POINTS[:, 0], "y": POINTS[:, 1]}
    return xtail.simulate_process(
        "gaussian", sites, 7305, alpha=1, beta=90, nugget=0.05, wet_share=0.4, seed=0
    )


@cache
def model(**options):
    return rain().tail.fit_risk(**options)


@cache
def grid_model():
    cells = xtail.simulate_process(
        "gaussian", plane(18, 20), 2200, alpha=1.8, beta=150, wet_share=0.5, seed=0
    )
    return cells.where(cells.x + cells.y > 15).tail.fit_risk()


def margins(fit):
    names = ("wet_share", "quantile_amount", "tail_rate", "tail_scale", "tail_shape")
    return Margins(*(fit[name].transpose(..., "station").values for name in names))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"duration": "3D"}], ids=str)
def test_return_levels_come_as_often_as_they_should(options):
    fit, years = model(**options), 3000
    events = fit.tail.simulate(years=years, seed=1).compute()
    passed = (events["pr"] > fit.tail.return_level([1, 10, 100])["amount"]).sum("event")
    expected = years / passed["return_period"]
    assert (abs(passed - expected) < 4.5 * np.sqrt(expected)).all()
    in_each = np.bincount(events["year"])
    assert (in_each[0], len(in_each)) == (0, years + 1)
    assert np.ptp(in_each[1:]) <= 1


def test_amounts_are_the_margins_own_and_days_are_dry_as_often():
    fit = model()
    values = fit.tail.simulate(100_000, seed=0)["pr"].values
    assert_rate(values > 0, fit["wet_share"].values)
    for p in (0.3, 0.1, 0.02, 0.001):
        assert_rate(values > margins(fit).amount(p), p)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["all", "any", 2])
@pytest.mark.parametrize("options", [{}, {"anisotropy": True}], ids=str)
def test_counts_agree_with_joint_exceedance(options, how):
    fit, sites = model(**options), [0, 3, 4, 9]
    asked = [{"station": f"S{site}"} for site in sites]
    risk = fit.tail.joint_exceedance(asked, amount=35, how=how)
    hits = (fit.tail.simulate(300_000, seed=2)["pr"].values[:, sites] > 35).sum(axis=1)
    least = {"all": 4, "any": 1}.get(how, how)
    assert_rate(hits >= least, risk["probability"].item(), risk["probability_se"].item())


@pytest.mark.parametrize("approximate", [False, True])
def test_conditional_storms_honour_the_amounts_and_match_the_closed_form(approximate):
    # With showers that have no extent, in a fixed share and without seasons, it is one field.
    fit = model(local=False, anisotropy=False)
    fit = fit.assign(
        share_slope=0.0, shower_share=-np.expm1(-fit.nugget), site_season=0 * fit.site_season
    )
    fixed, amounts = [0, 5], np.array([120, 47.5])
    given = [*STORM, {"x": POINTS[5, 0] + 0.1, "y": POINTS[5, 1], "amount": 47.5}]
    storms = fit.tail.simulate(50_000, given=given, seed=3, approximate=approximate)
    values = storms["pr"].values
    assert (values[:, fixed] == amounts).all()
    assert storms["given"].values.tolist() == ["S0", "S5"]

    lengths = cdist(POINTS, POINTS) / fit["beta"].item()
    rho = np.exp(-(lengths ** fit["alpha"].item()) - fit["nugget"].item() * (lengths > 0))
    weights = np.linalg.solve(rho[np.ix_(fixed, fixed)], rho[fixed])
    mean = norm.isf(margins(fit).take(fixed).chance(amounts)) @ weights
    free = np.delete(np.arange(12), fixed)
    spread = np.sqrt(1 - (weights * rho[fixed]).sum(axis=0)[free])
    for amount in (5, 30, 80):
        chance = norm.sf(norm.isf(margins(fit).chance(amount))[free], mean[free], spread)
        assert_rate(values[:, free] > amount, chance, error=1 / len(values))


def test_a_return_period_stands_for_its_amount():
    level = model().tail.return_level(100)["amount"].sel(station="S2").item()
    by_period, by_amount = (
        model().tail.simulate(20, given={"station": "S2", **keyword}, seed=0)
        for keyword in ({"return_period": 100}, {"amount": level})
    )
    xr.testing.assert_allclose(by_period, by_amount)
    assert by_amount["given_return_period"].item() == pytest.approx(100, rel=1e-4)
    assert by_period["given_amount"].item() == pytest.approx(level)


@pytest.mark.slow
@pytest.mark.parametrize("approximate", [False, True])
@pytest.mark.parametrize("given", [None, [{"x": 100, "y": 100, "amount": 90}]])
def test_values_depend_on_the_seed_alone(approximate, given):
    def draw(n=7000, seed=4):
        return grid_model().tail.simulate(n, given=given, seed=seed, approximate=approximate)["pr"]

    whole = draw()
    with dask.config.set({"array.chunk-size": "1kB"}):
        in_pieces = draw()
    assert in_pieces.data.npartitions > whole.data.npartitions
    with blas_cores(1):
        whole = whole.compute(scheduler="sync")
    with blas_cores(3):
        xr.testing.assert_identical(in_pieces.compute(num_workers=3), whole)
    part = {"event": [6999, 3, 3000], "x": slice(4, 9)}
    xr.testing.assert_identical(in_pieces.isel(part).compute(), whole.isel(part))
    xr.testing.assert_identical(draw(n=5).compute(), whole[:5])
    wet = whole.values[:, 5:].reshape(len(whole), -1)
    wet = wet[(wet > 1).any(axis=1)]
    assert len(np.unique(wet, axis=0)) == len(wet) > 1000
    assert not draw(n=5, seed=5).equals(whole[:5])
    assert whole.isnull().all("event").sum() == whole.isnull().any("event").sum() == 3


@pytest.mark.parametrize("seed", [None, np.random.default_rng(0), 2**70], ids=type)
def test_the_seed_is_settled_at_the_call_and_recorded(seed):
    events = model().tail.simulate(9, seed=seed)
    again = model().tail.simulate(9, seed=int(events.attrs["seed"]))
    xr.testing.assert_identical(events.compute(), again.compute())
    assert events.equals(model().tail.simulate(9, seed=seed)) == isinstance(seed, int)


def test_nothing_is_drawn_until_it_is_asked_for():
    fit, ran = grid_model(), []
    with Callback(pretask=lambda key, *_: ran.append(key)):
        events = fit.tail.simulate(years=10_000, seed=0)
        assert (ran, events["pr"].nbytes > 4e9) == ([], True)
        events["pr"].isel(event=-1).load()
    assert 0 < len(ran) < 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3) specification")
@pytest.mark.parametrize("keywords", [{"years": 30}, {"n": 9000, "given": STORM}], ids=str)
def test_events_stream_to_files_from_a_saved_fit(keywords, tmp_path):
    model().to_netcdf(tmp_path / "fit.nc")
    with dask.config.set({"array.chunk-size": "1kB"}):
        events = xr.load_dataset(tmp_path / "fit.nc").tail.simulate(**keywords, seed=0)
    events.to_netcdf(tmp_path / "events.nc")
    events.to_zarr(tmp_path / "events.zarr", consolidated=False)
    expected = model().tail.simulate(**keywords, seed=0).compute()
    assert expected["pr"].attrs["units"] == "mm"
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "events.nc"), expected)
    xr.testing.assert_identical(
        xr.open_zarr(tmp_path / "events.zarr", consolidated=False), expected
    )


@pytest.mark.slow
def test_each_season_has_its_own_fields_and_its_own_years():
    wetter = rain().assign(pr=rain()["pr"] * (1 + (rain()["time.season"] == "JJA")))
    fit = wetter.tail.fit_risk(by="time.season", units="mm")
    fields = fit.tail.simulate(20_000, seed=0)["pr"].compute()
    assert fields.dims == ("season", "event", "station")
    means = fields.mean(["event", "station"])
    assert means.sel(season="JJA") / means.sel(season="DJF") == pytest.approx(2, rel=0.15)
    assert abs(np.corrcoef(fields[:2, :, 0])[0, 1]) < 0.04
    assert (fit.tail.simulate(3, given=STORM)["pr"].sel(station="S0") == 120).all()

    with pytest.raises(XtailError, match=r"season and member.*isel\(season=0\)"):
        fit.tail.simulate(years=10)
    for summer in (fit.sel(season="JJA"), fit.sel(season=["JJA"])):
        expected = 100 * 92 * summer["extremal_index"].item()
        assert summer.tail.simulate(years=100).sizes["event"] == pytest.approx(expected, rel=0.01)


def test_years_need_five_on_record():
    short = model().assign(site_years=model()["site_years"].where(model().station != "S1", 3))
    with pytest.warns(XtailWarning, match="1 sites have under 5 years"):
        events = short.tail.simulate(years=1)
    assert events["pr"].isnull().any("event").values.nonzero()[0].tolist() == [1]
    with pytest.raises(XtailError, match="need 5 years"):
        model().assign(n_years=3).tail.simulate(years=100)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "Pass n"),
        ({"n": 0}, "n must be a whole number"),
        ({"years": 2.5}, "years must be a whole number"),
        ({"n": 5, "years": 5}, "neither n nor given"),
        ({"years": 5, "given": STORM}, "neither n nor given"),
        ({"given": STORM}, "Pass n"),
        ({"n": 5, "seed": -1}, "seed"),
        ({"years": 10**9}, "fewer years"),
        ({"n": 10**30}, "a smaller n"),
        ({"n": 5, "given": []}, "given must be a list of mappings"),
        ({"n": 5, "given": "S0"}, "given must be a list of mappings"),
        ({"n": 5, "given": STORM * 300}, "at most 256"),
        ({"n": 5, "given": STORM * 2}, "same cell or position"),
        ({"n": 5, "given": [{"station": "S0"}]}, "has no 'amount'"),
        ({"n": 5, "given": [{"station": "nowhere", "amount": 9}]}, "matches 0 sites"),
        *(
            ({"n": 5, "given": [{"station": "S0", "amount": amount}]}, "amount must be a number")
            for amount in (-1, 0, np.nan, np.inf, "120 mm")
        ),
    ],
)
def test_bad_requests_are_refused(keywords, message):
    with pytest.raises(XtailError, match=message):
        model().tail.simulate(**keywords)


def test_rain_cannot_be_given_beyond_the_tail_s_end_or_where_there_are_no_data():
    bounded = model().assign(tail_shape=xr.full_like(model()["tail_shape"], -0.25))
    end = (bounded["tail_threshold"] + 4 * bounded["tail_scale"]).sel(station="S0").item()
    with pytest.raises(XtailError, match=f"120 mm cannot fall at S0.* reaches {end:.4g} mm"):
        bounded.tail.simulate(5, given=STORM)
    with pytest.raises(XtailError, match="too little data"):
        grid_model().tail.simulate(5, given=[{"x": 0, "y": 0, "amount": 50}])


@pytest.mark.parametrize(
    ("amounts", "message"),
    [([5000], "Check that it is in mm"), ([2], "ordinary"), ([100, 1], "fields around it may be")],
)
def test_doubtful_amounts_are_warned_of(amounts, message):
    given = [{"x": 100 + 10 * i, "y": 100, "amount": mm} for i, mm in enumerate(amounts)]
    with pytest.warns(XtailWarning, match=message):
        grid_model().tail.simulate(5, given=given)


@pytest.mark.parametrize("keywords", [{"years": 10}, {"n": 5, "given": STORM}], ids=str)
def test_a_spatial_fit_names_the_call_that_gives_amounts(keywords):
    with pytest.raises(XtailError, match=r"ds\.tail\.fit_risk\(\)"):
        fit_with("gaussian", POINTS, alpha=1, beta=50).tail.simulate(**keywords)
