"""Several durations in one fit: the same answers as one at a time, and in order."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xtail
from support import known_rain as known
from support.samples import quietly

pytestmark = [quietly, pytest.mark.slow]
PLAIN = {"local": False, "anisotropy": False}
TOWNS = [{"station": "S0"}, {"station": "S1"}]
DEPTHS = ["amount", "amount_lower", "amount_upper"]


@cache
def rain():
    """With a heavy tail in single days, which the tails of their sums would cross."""
    data = known.known_rain(15, points=known.POINTS[:10], persistence=0)
    return data.assign(pr=(data.pr**1.5 / 3).assign_attrs(units="mm"))


@cache
def model():
    return rain().tail.fit_risk(duration=["3D", "1D", "2D"], **PLAIN)


@cache
def alone(days):
    return rain().tail.fit_risk(duration=f"{days}D", **PLAIN)


def basin():
    return model().site_index < 4


def test_each_duration_has_its_own_dependence_and_the_shortest_its_own_tails():
    assert model().duration.values.tolist() == [24, 48, 72]
    assert model().duration.units == "h"
    for days in (1, 3):
        for name in ("beta", "storm_index", "wet_share"):
            np.testing.assert_array_equal(model()[name].sel(duration=24 * days), alone(days)[name])
    both = [fit.tail.return_level([2, 500]) for fit in (model().sel(duration=24), alone(1))]
    for name in DEPTHS:
        np.testing.assert_array_equal(both[0][name], both[1][name])


def test_depths_and_limits_rise_though_tails_fitted_alone_cross():
    periods = np.geomspace(1, 1000, 25)
    short, long = (alone(days).tail.return_level(periods).amount for days in (1, 3))
    assert (long < short).any()
    whole = model().tail.return_level(periods)
    parts = [model().sel(duration=hours).tail.return_level(periods) for hours in (24, 48, 72)]
    for name in DEPTHS:
        depths = np.array([part[name] for part in parts])
        np.testing.assert_array_equal(whole[name], depths)
        assert (np.diff(depths, axis=0) >= 0).all()
        assert (np.diff(depths, axis=1) >= 0).all()
    within = {"return_period": slice(1, 10)}
    assert abs((parts[2].amount / long).sel(within).mean() - 1) < 0.03


def test_catchment_rain_is_a_table_in_order():
    table = model().tail.areal(basin(), return_period=[2, 10, 100, 1000])
    assert table.amount.dims == ("duration", "return_period")
    for name in DEPTHS:
        assert (table[name].diff("duration") >= 0).all()
    np.testing.assert_allclose(table.reduction_factor, table.amount / table.point_amount)
    text = str(table.tail.summary())
    (row, *_) = [line.split() for line in text.splitlines() if line.startswith("  2 days")]
    printed = [float(cell.rstrip("*").replace(",", "")) for cell in row[2:]]
    np.testing.assert_allclose(printed, table.amount.sel(duration=48), rtol=0.005)
    assert "fixed days" in text
    panel = table.tail.plot()
    assert [one.get_text() for one in panel.get_legend().get_texts()][:2] == ["1 day", "2 days"]


def test_a_saved_fit_gives_joint_answers_along_its_durations(tmp_path):
    model().to_netcdf(tmp_path / "fit.nc")
    saved = xr.load_dataset(tmp_path / "fit.nc")
    whole = saved.tail.joint_exceedance(TOWNS, amount=80)
    one = saved.sel(duration=48).tail.joint_exceedance(TOWNS, amount=80)
    xr.testing.assert_equal(whole.joint_return_period.sel(duration=48), one.joint_return_period)
    assert "2-day rain" in " ".join(str(one.tail.summary()).split())


def test_annual_periods_are_those_of_annual_maxima():
    fit = model().sel(duration=24)
    annual = fit.tail.areal(basin(), return_period=2, annual=True)
    # Half of the years have no storm, when storms come log 2 times a year.
    storms = fit.tail.areal(basin(), return_period=1 / np.log(2))
    assert annual.amount == pytest.approx(float(storms.amount))
    assert "annual maxima" in annual.return_period.long_name
    with pytest.raises(xtail.XtailError, match="over 1 year"):
        fit.tail.areal(basin(), return_period=1, annual=True)


def test_the_data_are_read_once_and_groups_keep_their_places(tmp_path):
    reads = []

    def noted(block):
        reads.append(block.size)
        return block

    values = da.from_array(rain().pr.values, chunks=(2000, 5))
    lazy = rain().assign(pr=rain().pr.copy(data=values.map_blocks(noted, meta=values._meta)))
    halves = (rain().time.dt.month > 6).rename("half")
    options = {"by": halves, "screen": False, **PLAIN}
    fit = lazy.tail.fit_risk(duration=["1D", "2D"], scratch=tmp_path, tile_size=4, **options)
    assert sum(reads) == values.size
    single = rain().tail.fit_risk(duration="2D", **options)
    np.testing.assert_array_equal(fit.tail_rate.sel(duration=48), single.tail_rate)


@pytest.mark.parametrize("durations", [[], ["1D", "24h"], ["1D", 2], ["1D", "36h"]])
def test_a_bad_list_is_refused(durations):
    with pytest.raises(xtail.XtailError, match="duration"):
        rain().tail.fit_risk(duration=durations)


def test_fits_of_other_durations_cannot_be_joined():
    other = rain().tail.fit_risk(duration=["4D"], **PLAIN)
    joined = xr.concat([model(), other], "duration", data_vars="all", join="outer")
    with pytest.raises(xtail.XtailError, match="as it was made"):
        joined.tail.return_level(10)
