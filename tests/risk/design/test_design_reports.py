"""What design rain looks like: its tables, its pictures and its commands."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from support.networks import TOWNS, model, position, rain
from xtail import XtailError
from xtail.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::xtail.XtailWarning")]


def marks(ax, gid):
    return [one for one in ax.get_children() if one.get_gid() == gid]


def storm():
    peak = int(rain().pr.mean("station").argmax("time"))
    return rain().pr.isel(time=slice(peak - 2, peak + 3))


def test_a_design_table_holds_each_amount_and_its_limits():
    levels = model().tail.return_level([10, 1000], sites=[TOWNS[0], {"station": "S1"}])
    between, gauge = levels.tail.summary().tables
    assert "from the nearest gauge" in between.title
    assert gauge.title == "Rain in mm at S1"
    assert gauge.head[1:] == ["10-year", "1000-year"]
    amount, lower, upper = (levels[f"amount{end}"].values[:, 1] for end in ("", "_lower", "_upper"))
    assert gauge.rows[0][:2] == ["1 day", f"{amount[0]:.3g} ({lower[0]:.3g} to {upper[0]:.3g})"]
    assert gauge.rows[0][2].endswith("*")
    np.testing.assert_allclose(
        marks(levels.tail.plot(), "amount")[0].get_ydata(), levels.amount[:, 0]
    )


def test_a_storm_is_told_and_mapped_by_its_rarest_step_at_each_site():
    rated = model().tail.return_period(storm())
    rarest = rated.return_period.max("time")
    summary = rated.tail.summary()
    assert summary.warnings == []
    assert str(rarest.idxmax().item()) in summary.answer
    assert summary.tables[0].rows[0][:2] == ["30", str(int((rarest >= 2).sum()))]
    np.testing.assert_allclose(marks(rated.tail.plot(), "field")[0].get_array(), rarest)


def test_chosen_sites_get_a_row_each():
    rated = model().tail.return_period([70, 90], sites=TOWNS)
    (dots,) = marks(rated.tail.plot(), "return_period")
    np.testing.assert_allclose(dots.get_xdata(), rated.return_period.values.ravel())
    assert len(rated.tail.summary().tables[0].rows) == 4


def test_the_frequency_plot_draws_each_storm_once():
    spoilt = rain().copy(deep=True)
    spoilt.pr[100:103, 7] = [300, 0, 290]
    spoilt.pr[500, 7] = 9999
    ax = model().tail.plot.frequency(spoilt, site=position("S7"))
    years, amounts = marks(ax, "storms")[0].get_data()
    np.testing.assert_allclose(amounts[:2], [300, rain().pr[:, 7].max()], atol=0.001)
    assert len(years) == 20
    assert years[9] == pytest.approx(2, rel=0.05)
    periods, levels = marks(ax, "amount")[0].get_data()
    np.testing.assert_allclose(levels, model().tail.return_level(periods).amount[:, 7])


def test_the_frequency_plot_of_a_catchment_in_each_season():
    record = rain().isel(station=slice(3), time=slice(2200))
    weights, fit = record.station != "S0", record.tail.fit_risk(by="time.season")
    ax = fit.tail.plot.frequency(record, catchment=weights)
    means = record.pr.where(weights).mean("station").groupby("time.season").max()
    for panel in ax.figure.axes:
        largest = marks(panel, "storms")[0].get_ydata()[0]
        assert largest == pytest.approx(float(means.sel(season=panel.get_title())), abs=0.001)
    with pytest.raises(XtailError, match="exactly one"):
        fit.tail.plot.frequency(rain())


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_the_commands_write_what_the_calls_return(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model().to_netcdf("model.nc")
    rain().to_netcdf("rain.nc")
    basins = gpd.GeoSeries([shapely.box(60, 60, 63, 63), shapely.box(0, 0, 9, 9)], ["a", "b"])
    basins.rename_axis("name").to_file("basins.shp")
    dates = "..".join(storm().time.dt.strftime("%Y-%m-%d").values[[0, -1]])

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert stop.value.code == 0

    for line, name, expected in [
        (
            "levels model.nc --return-period 2,50 --site x=60,y=90 --annual --plot a.png",
            "amount",
            model().tail.return_level([2, 50], sites=TOWNS[:1], annual=True),
        ),
        (
            "rarity model.nc --amount 80,90 --site x=60,y=90",
            "return_period_upper",
            model().tail.return_period([80, 90], sites=TOWNS[:1]),
        ),
        (
            f"rarity model.nc rain.nc --select time={dates} --map b.png",
            "return_period",
            model().tail.return_period(storm()),
        ),
        (
            f"rarity model.nc rain.nc --select time={dates} --catchments basins.shp --catchment a",
            "return_period",
            model().tail.return_period(storm(), catchments=basins[:1]),
        ),
    ]:
        run(f"{line} -o out.csv")
        np.testing.assert_allclose(pd.read_csv("out.csv")[name], expected[name].values.ravel())
    run(f"rarity model.nc rain.nc --select time={dates} -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), model().tail.return_period(storm()))
    run("frequency model.nc rain.nc --site station=S1 -o c.png")
    assert {path.name for path in tmp_path.glob("*.png")} == {"a.png", "b.png", "c.png"}
