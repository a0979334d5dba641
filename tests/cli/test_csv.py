"""Tables hold the result's numbers, and names stay text."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtail
from support.pictures import rain, stations
from support.results import made
from xtail.cli.outputs import ROWS, write_table

pytestmark = [pytest.mark.filterwarnings("ignore::xtail.XtailWarning"), pytest.mark.slow]

FIXTURES = Path(__file__).parents[1] / "fixtures/format-1"
SAVED = {"joint_exceedance", "compare", "difference", "fit_local", "reference_field"}
FORMULAS = ["=1+1", "+x", "@x", "-x", " =A1", "\t=A1"]
PLAIN = ["007", "1E5", "42", 'Ceará, "Sul"', "two\nlines"]


def cells(path):
    """Quoted cells as text, and the others as numbers."""
    text = Path(path).read_text(encoding="utf-8-sig").replace(",False", ",0").replace(",True", ",1")
    header, *rows = csv.reader(text.splitlines(keepends=True), quoting=csv.QUOTE_NONNUMERIC)
    return {
        name: list(column) for name, column in zip(header, zip(*rows, strict=True), strict=True)
    }


def test_names_stay_text_and_negative_numbers_stay_numbers(xtail_says):
    names = FORMULAS + PLAIN
    lon = -np.arange(1, len(names) + 1) / 4
    sites = stations(lon, lon**2 - 30, names)
    gauges = xtail.simulate_process(
        "gaussian", sites, 2500, alpha=1, beta=99, wet_share=0.5, seed=0
    )
    model = xtail.fit_risk(gauges)
    model.to_netcdf("model.nc")

    said = xtail_says("levels model.nc --return-period 10 -o levels.csv").err
    table = cells("levels.csv")
    assert table["station"] == [f"'{name}" for name in FORMULAS] + PLAIN
    assert table["lon"] == list(lon)
    assert table["amount"] == list(xtail.return_level(model, 10)["amount"].values)
    assert "apostrophe" in said
    assert "'007', '1E5' are written as they are" in said

    xtail_says(
        "joint model.nc --site station=007 --site station==1+1,amount=20 --amount 30 -o j.csv"
    )
    table = cells("j.csv")
    assert (table["site_name"], table["site_amount"]) == (["007", "'=1+1"], [30, 20])


@pytest.mark.parametrize("kind", ROWS)
def test_every_cell_is_the_results_value(tmp_path, kind):
    model = xtail.fit_risk(rain(), by="time.season") if kind in ROWS.keys() - SAVED else None
    west = (rain()["lon"] < 144) & (rain()["lat"] < -37)
    sites = [{"lat": -37, "lon": lon} for lon in (144, 145)]
    calls = {
        "return_level": lambda: xtail.return_level(model, [5, 10]),
        "validate": lambda: xtail.validate(model, rain(), sites=sites),
        "validate_series": lambda: made("validate_series"),
        "areal": lambda: xtail.areal(model, west, return_period=[5, 10]),
        "return_period": lambda: xtail.return_period(model, [40, 60]),
        "compound": lambda: xtail.compound(rain(), rain()["pr"].shift(time=1)),
    }
    result = xr.load_dataset(FIXTURES / f"{kind}.nc") if kind in SAVED else calls[kind]()
    write_table(result, tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv")

    leading = result[ROWS[kind][0]]
    assert len(table) == leading.size
    for name, values in result.data_vars.items():
        if set(values.dims) <= set(leading.dims):
            spread = values.broadcast_like(leading).transpose(*leading.dims)
            np.testing.assert_allclose(table[name], spread.values.ravel(), rtol=1e-6)
    for dim in leading.dims:
        labels = result[dim].broadcast_like(leading).transpose(*leading.dims)
        assert list(table[dim]) == pytest.approx(labels.values.ravel().tolist())
