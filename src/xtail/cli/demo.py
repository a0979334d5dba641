"""`xtail demo`: simulated rain over Iberia, fitted and drawn."""

from pathlib import Path

import numpy as np
import shapely
import xarray as xr

import xtail
from xtail.cli.job import save_picture
from xtail.cli.summary import estimate, table
from xtail.cli.terminal import say
from xtail.errors import XtailError
from xtail.results.write import check_output, write_result

TRUTH = {"alpha": 1.0, "beta": 150.0}

_YEARS = 20
_WET_SHARE = 0.45
_CELL_DEGREES = 0.5
_MADRID = {"lat": 40.4, "lon": -3.7}
# A rough outline of the peninsula, as (longitude, latitude).
_IBERIA = (
    *((-9.2, 43.2), (-7.8, 43.7), (-1.8, 43.4), (3.2, 42.4), (3.1, 41.8), (0.9, 41.0)),
    *((-0.3, 39.5), (0.1, 38.7), (-0.8, 37.6), (-2.2, 36.7), (-4.4, 36.7), (-5.6, 36.0)),
    *((-6.8, 37.1), (-8.9, 37.0), (-8.8, 38.3), (-9.5, 38.8), (-8.7, 41.0)),
)
_FILES = {
    "rain.nc": "the simulated rain, to try the other commands on",
    "fit.nc": "the fit with form copula",
    "eta.png": "its field of eta; the truth is one value everywhere, so the spread is noise",
    "curve.png": "the pairs' estimates and the fitted curve",
    "madrid.png": "eta between Madrid and every other cell",
    "demo.png": "the last two side by side",
}


def run_demo(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise XtailError(f"{folder} is a file, and the demo needs a folder. Choose another path.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        check_output(folder / name)

    say(f"Simulating {_YEARS} years of daily rain over Iberia...")
    rain = _simulate()
    write_result(rain, folder / "rain.nc")
    say("Fitting (the first run also compiles)...")
    paper = xtail.fit_spatial(rain)
    fit = xtail.fit_spatial(rain, form="copula", uncertainty="asymptotic")
    write_result(fit, folder / "fit.nc")

    rows = [["", "truth", "copula [95% interval]", "limit"]]
    for name, heading in (("alpha", "alpha"), ("beta", "beta (km)")):
        rows.append([heading, f"{TRUTH[name]:g}", estimate(fit, name), estimate(paper, name)])
    say(f"\nInverted Brown-Resnick model, from {int(fit['n_pairs']):,} pairs of cells")
    say(table(rows))
    say("\nThe form limit is the paper's estimator and the default. It is biased at any finite")
    say("threshold; the form copula removes that bias where the model holds.\n")

    _draw(fit, xtail.reference_field(rain, site=_MADRID, form="copula"), folder)
    say(f"Wrote to {folder}")
    say(table(list(_FILES.items())))


def _simulate() -> xr.Dataset:
    lon, lat = np.arange(-9.25, 3.5, _CELL_DEGREES), np.arange(36.25, 44, _CELL_DEGREES)
    grid = xr.Dataset(coords={"lat": lat, "lon": lon})
    rain = xtail.simulate_process(
        "inverted_brown_resnick",
        grid,
        round(365.25 * _YEARS),
        alpha=TRUTH["alpha"],
        beta=TRUTH["beta"],
        wet_share=_WET_SHARE,
        seed=0,
    )
    land = shapely.contains_xy(shapely.Polygon(_IBERIA), lon, lat[:, None])
    rain["pr"] = rain["pr"].where(xr.DataArray(land, dims=("lat", "lon"))).astype(np.float32)
    return rain


def _draw(fit: xr.Dataset, madrid: xr.Dataset, folder: Path) -> None:
    import matplotlib.pyplot as plt

    save_picture(xtail.plot.map(fit, "eta"), folder / "eta.png")
    save_picture(xtail.plot.curve(fit), folder / "curve.png")
    alone = xtail.plot.map(madrid, "eta")
    save_picture(alone, folder / "madrid.png")

    figure = plt.figure(figsize=(11, 4), layout="constrained")
    xtail.plot.map(
        madrid, "eta", ax=figure.add_subplot(121, projection=getattr(alone, "projection", None))
    )
    right = xtail.plot.curve(fit, "eta", ax=figure.add_subplot(122))
    save_picture(right, folder / "demo.png", dpi=100)
