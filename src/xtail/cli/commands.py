"""The commands. Each imports what it needs when it runs, which keeps --help quick."""

from pathlib import Path
from typing import Annotated

import typer

import xtail
from xtail.cli.options import OF_PAIRS, ON_DATA, ON_PICTURES, TABLES, Given, with_options
from xtail.cli.terminal import say
from xtail.errors import XtailError, for_shell
from xtail.options import Options

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_START, _RISK, _DEPENDENCE, _RESULTS = "Start here", "Risk in mm", "Dependence", "Saved results"
_ESTIMATING = ("inputs", *ON_DATA, "map", "m", "k", "form")
_OUTPUT = ("output",)
_A_SITE = (
    "A point or a gauge, as lat=-37,lon=144 or station=T0001; repeat for each. By default all."
)
_OBSERVED = ("risk_model", "select", "var", "units", "deaccumulate", *TABLES, "outlines", "label")
_NO_TABLE = "Save the result: NetCDF, or Zarr if it ends in .zarr."


def _run(function: str, given: Given) -> None:
    from xtail.cli.job import run

    run(function, given)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"xtail {xtail.__version__}")
        raise typer.Exit


@app.callback()
def _xtail(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Spatial tail dependence of precipitation: how far extremes reach, and where."""


@app.command(rich_help_panel=_START)
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the files go.")
    ] = Path("xtail-demo"),
) -> None:
    """Simulate rain, and take it to a map and a risk in mm."""
    from xtail.cli.demo import run_demo

    run_demo(output)


@app.command(rich_help_panel=_START)
@with_options("inputs", *ON_DATA)
def describe(given: Given) -> None:
    """Say what xtail finds in the input, before any fit.

    xtail describe gauges.csv --stations stations.csv
    """
    from xtail.cli.job import prepared
    from xtail.engine.describe import description
    from xtail.record.record import Record

    with prepared(given) as job:
        var = job.keywords.pop("var", None)
        record = Record.of(job.arguments[0], var, Options.from_keywords(job.keywords))
        say(description(record, for_shell))


@app.command(rich_help_panel=_RISK)
@with_options(
    *("inputs", *ON_DATA, "units", "plot", "thin"),
    *("duration", "covariate", "local", "anisotropy", "pool", "time_block"),
    required=_OUTPUT,
    output=_NO_TABLE,
)
def risk(given: Given) -> None:
    """Fit how much rain each site gets, and how often sites get it together.

    The other commands for risk read the model that this one writes.

    xtail risk rain.nc -o model.nc
    """
    _run("fit_risk", given)


@app.command(rich_help_panel=_RISK)
@with_options(
    *("inputs", *ON_DATA, "units", "plot", "pool"),
    required=_OUTPUT,
    output=_NO_TABLE,
    thin="Sample the pairs, where they are many (default).",
)
def series(given: Given) -> None:
    """Fit rain in space and in time, to simulate series with dates.

    xtail validate and xtail simulate read the model that this one writes.

    xtail series rain.nc -o weather.nc
    """
    _run("fit_series", given)


@app.command(rich_help_panel=_RISK)
@with_options("risk_model", "inputs", *ON_DATA, "units", "output", "plot", "sites", "covariate")
def validate(given: Given) -> None:
    """Check a model against the joint events counted in a record.

    The record is the one fitted, or other years. With --site, only those sites are checked.

    xtail validate model.nc rain.nc --plot check.png
    """
    _run("validate", given)


@app.command(rich_help_panel=_RISK)
@with_options(
    "risk_model",
    "select",
    "output",
    "map",
    "plot",
    "annual",
    "at",
    required=("return_period",),
    sites=_A_SITE,
)
def levels(given: Given) -> None:
    """Find the rain that each site gets once in so many years.

    xtail levels model.nc --return-period 10,100 -o levels.csv --map levels.png
    """
    _run("return_level", given)


@app.command(rich_help_panel=_RISK)
@with_options(
    *(*_OBSERVED, "catchment", "amount", "annual", "at", "seed", "output", "map", "plot"),
    optional=("inputs",),
    sites=_A_SITE,
)
def rarity(given: Given) -> None:
    """Find how rare an amount of rain is, or how rare a storm was.

    xtail rarity model.nc --amount 120 --site lat=46.67,lon=11.16

    xtail rarity model.nc rain.nc --select time=1986-01-30..1986-02-03 --map storm.png
    """
    from xtail.cli.design import rate

    rate(given)


@app.command(rich_help_panel=_RISK)
@with_options(
    *(*_OBSERVED, "catchment", "site", "at", "covariate"),
    optional=("inputs",),
    required=_OUTPUT,
    output="The picture: PNG, PDF, SVG...",
)
def frequency(given: Given) -> None:
    """Draw the amount against the return period, beside the record's own storms.

    xtail frequency model.nc rain.nc --site lat=46.67,lon=11.16 -o frequency.png
    """
    from xtail.cli.design import draw_frequency

    draw_frequency(given)


@app.command(rich_help_panel=_RISK)
@with_options(
    *("risk_model", "select", "output", "amount", "p", "how", "at", "seed"),
    required=("sites",),
    return_period="In place of --amount: each site's own level of so many years.",
)
def joint(given: Given) -> None:
    """Find how often several sites get heavy rain together.

    xtail joint model.nc --site lat=-37,lon=144 --site station=T0001 --amount 50
    """
    _run("joint_exceedance", given)


@app.command(rich_help_panel=_RISK)
@with_options(
    *("risk_model", "catchments", "select", "output", "plot", "label", "annual", "at", "seed"),
    return_period="Mean years between storms. By default 2,5,10,20,50,100.",
)
def areal(given: Given) -> None:
    """Find the mean rain that a catchment gets once in so many years.

    xtail areal model.nc basins.gpkg --return-period 10,100 -o basins.csv
    """
    _run("areal", given)


@app.command(rich_help_panel=_RISK)
@with_options(
    *("risk_model", "select", "years", "start", "n", "given", "at", "approximate", "seed"),
    *("scheduler", "progress"),
    required=_OUTPUT,
    output=_NO_TABLE,
)
def simulate(given: Given) -> None:
    """Simulate fields of rain, or a series with dates, streaming them to the file.

    xtail simulate model.nc --years 1000 -o events.nc

    xtail simulate weather.nc --years 1000 --seed 1 -o series.nc
    """
    from xtail.cli.job import prepared

    with prepared(given, "simulate") as job:
        job.keywords.pop("progress", None)
        job.outputs.deliver(xtail.simulate(*job.arguments, **job.keywords))


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(
    *(*_ESTIMATING, "plot", "thin", "covariate", "at"),
    *("model", "method", "anisotropy", "nugget", "fixed", "uncertainty", "time_block", "n_boot"),
    *("rectangles", "theta_ref", "at_distance", "reach_eta"),
    required=_OUTPUT,
    output=_NO_TABLE,
)
def fit(given: Given) -> None:
    """Fit a spatial model, with fields of theta, eta and reach.

    xtail fit rain.nc -o fit.nc --map eta.png
    """
    _run("fit_spatial", given)


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(
    *("inputs", *ON_DATA, "plot", "thin", "form"),
    *("model", "method", "anisotropy", "nugget", "fixed", "uncertainty", "time_block", "n_boot"),
    *("rectangles", "theta_ref", "at_distance", "reach_eta"),
    output=_NO_TABLE,
    k="The rank thresholds to try, as 50,100,200. By default some around the usual one.",
    m="Numbers of joint exceedances to try, in place of --k.",
)
def stability(given: Given) -> None:
    """Repeat the fit at several thresholds, to see whether the answer depends on them.

    xtail stability rain.nc --k 50,100,200 --plot stability.png
    """
    _run("stability", given)


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(
    *_ESTIMATING, "plot", "family", "rectangles", "theta_ref", required=_OUTPUT, output=_NO_TABLE
)
def pairs(given: Given) -> None:
    """Estimate every pair of sites, streaming the results to the file.

    xtail pairs rain.nc -o pairs.nc --max-distance 100
    """
    _run("pairwise", given)


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(*_ESTIMATING, "at_distance", "reach_eta", required=("output", "radius"))
def local(given: Given) -> None:
    """Fit the model in a moving window around each site.

    xtail local rain.nc -o local.nc --radius 200
    """
    _run("fit_local", given)


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(*_ESTIMATING, "fit", "lag", required=("output", "site"))
def reference(given: Given) -> None:
    """Estimate the dependence between one site and every other.

    xtail reference rain.nc -o field.nc --site lat=-37,lon=144
    """
    _run("reference_field", given)


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(
    *("inputs", *(name for name in ON_DATA if name not in OF_PAIRS)),
    *("output", "map", "k", "lag", "low"),
    required=("other",),
)
def compound(given: Given) -> None:
    """Map whether extremes of two variables come together, such as rain and wind.

    xtail compound era5.nc --var pr --with wind --lag -1,0,1 --map both.png
    """
    from xtail.cli.job import prepared
    from xtail.cli.series import negated

    with prepared(given, "compound") as job:
        if job.keywords.pop("low", False):
            job.keywords["other"] = negated(job.arguments[0], job.keywords["other"])
        job.outputs.deliver(xtail.compound(*job.arguments, **job.keywords))


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(
    *("inputs", *ON_DATA, "output", "plot", "thin", "candidates", "distance_bins"),
    *("m", "k", "method", "anisotropy", "nugget", "time_block"),
)
def compare(given: Given) -> None:
    """Ask which model predicts best: does dependence fade for rarer events?

    xtail compare rain.nc --plot chi.png
    """
    _run("compare", given)


@app.command(rich_help_panel=_DEPENDENCE)
@with_options(
    *("a", "b", *ON_DATA, "var_b", "select_b", "stations_b"),
    *("output", "map", "plot", "thin", "distance_bins", "at_distance"),
    p="The share of days that count as extreme at each site (0.01).",
)
def difference(given: Given) -> None:
    """Test whether extremes are more widespread in one record than in another.

    xtail difference rain.nc rain.nc --select time=..1990 --select-b time=1991..
    """
    _run("difference", given)


@app.command(rich_help_panel=_RESULTS)
@with_options("result", "select")
def summary(given: Given) -> None:
    """Say in words what a saved result holds.

    xtail summary model.nc
    """
    from xtail.cli.job import prepared
    from xtail.cli.outputs import summary_text

    with prepared(given) as job:
        say(summary_text(job.arguments[0], Path(given["result"]), given, warnings=True))


@app.command(rich_help_panel=_RESULTS)
@with_options(
    *("results", "select", *ON_PICTURES), required=_OUTPUT, output="The picture: PNG, PDF, SVG..."
)
def plot(given: Given) -> None:
    """Draw a saved result, or several on one curve.

    xtail plot fit.nc -o reach.png --name reach

    xtail plot past.nc future.nc -o curves.png --label 1961-1990 --label 2071-2100
    """
    from xtail.cli.job import prepared
    from xtail.cli.pictures import draw

    given = {"labels": given["results"]} | given
    if len(given["labels"]) != len(given["results"]):
        raise XtailError("Give one --label for each result, or none.")
    with prepared(given) as job:
        draw(job.arguments, given["output"], **job.keywords)
    say(f"Wrote {given['output']}")
