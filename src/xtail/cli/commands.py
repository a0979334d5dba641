"""The commands. Each imports what it needs when it runs, which keeps --help quick."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import xtail
from xtail.cli.options import Given, with_options
from xtail.cli.terminal import say

if TYPE_CHECKING:
    from xtail.cli.job import Job

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_ESTIMATING = ("output", "map", "m", "k", "form")


def _prepared(inputs: list[str], given: Given) -> AbstractContextManager["Job"]:
    from xtail.cli.job import prepared

    return prepared(inputs, given)


def _estimate(function: str, inputs: list[str], given: Given) -> None:
    from xtail.cli.summary import summarise

    with _prepared(inputs, given) as job:
        result = getattr(xtail, function)(job.data, **job.keywords)
        job.write(result)
        say(summarise(result))
        job.report_and_draw()


def _print_version(asked: bool) -> None:
    if asked:
        say(f"xtail {xtail.__version__}")
        raise typer.Exit


@app.callback()
def _xtail(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Spatial tail dependence of precipitation: how far extremes reach, and where."""


@app.command()
@with_options(
    *_ESTIMATING,
    *("model", "method", "anisotropy", "nugget", "fixed", "uncertainty", "time_block", "n_boot"),
    *("rectangles", "theta_ref", "at_distance", "reach_eta"),
)
def fit(inputs: list[str], given: Given) -> None:
    """Fit a spatial model, with fields of theta, eta and reach."""
    _estimate("fit_spatial", inputs, given)


@app.command()
@with_options(*_ESTIMATING, "family", "rectangles", "theta_ref")
def pairs(inputs: list[str], given: Given) -> None:
    """Estimate every pair of sites, streaming the results to the file."""
    from xtail.blocks.progress import progress_bar

    with _prepared(inputs, given) as job:
        result = xtail.pairwise(job.data, **job.keywords)
        say(f"{result.sizes['pair']:,} pairs")
        with progress_bar(result.sizes["pair"], "Pairs", given.get("progress")) as bar:
            job.write(result, on_pairs=bar.update)
        job.report_and_draw()


@app.command()
@with_options(*_ESTIMATING, "radius", "at_distance", "reach_eta")
def local(inputs: list[str], given: Given) -> None:
    """Fit the model in a moving window around each site."""
    _estimate("fit_local", inputs, given)


@app.command()
@with_options(*_ESTIMATING, "site", "fit")
def reference(inputs: list[str], given: Given) -> None:
    """Estimate the dependence between one site and every other."""
    _estimate("reference_field", inputs, given)


@app.command()
@with_options()
def describe(inputs: list[str], given: Given) -> None:
    """Say what xtail finds in the input, before any fit."""
    with _prepared(inputs, given) as job:
        say(xtail.describe(job.data, **job.keywords))


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the files go.")
    ] = Path("xtail-demo"),
) -> None:
    """Simulate rain with known parameters, fit it, and draw the pictures."""
    from xtail.cli.demo import run_demo

    run_demo(output)
