"""Every argument and option of the command line, declared once and named as its keyword is."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from xtail.options import FORMS, MAX_PAIRS, METHODS, METRICS, TIES, UNCERTAINTIES

Given = dict[str, Any]
"""The arguments and options that the user gave, by keyword."""


PLOTS = (
    *("map", "curve", "validation", "areal", "chi", "stability", "survival_tail_function"),
    *("trend", "series_fit", "series_validation"),
)

Run = Callable[[Given], None]


@dataclass(frozen=True)
class Option:
    type: Any
    metavar: str | None
    help: str
    flags: tuple[str, ...] = ()
    """Needed only where they are not the keyword with dashes."""


def _choice(choices: tuple[str, ...], meaning: str) -> Option:
    return Option(str, "NAME", f"{meaning}: {', '.join(choices)}.")


def _switch(flag: str, meaning: str) -> Option:
    return Option(bool, None, meaning, (flag,))


ARGUMENTS = {
    "result": Option(str, "RESULT", "A file that another command wrote."),
    "results": Option(list[str], "RESULT", "Files that other commands wrote."),
    "risk_model": Option(str, "MODEL", "The file that xtail risk (or series) wrote."),
    "inputs": Option(
        list[str], "INPUT", "NetCDF files, a pattern for them, a Zarr store or tables of gauges."
    ),
    "a": Option(str, "A", "The first record: a file, or a quoted pattern for several."),
    "b": Option(str, "B", "The second record. Differences are B minus A."),
    "catchments": Option(
        str, "CATCHMENTS", "Polygons as FILE or FILE:LAYER, or weights as FILE.nc:VAR."
    ),
}

_OUTPUT = {
    "output": Option(
        Path, "FILE", "Save the result: .nc, .zarr, or .csv for a table.", ("--output", "-o")
    ),
    "map": Option(Path, "FILE", "Also draw the result's map (PNG, PDF, SVG...)."),
    "plot": Option(Path, "FILE", "Also draw the result's chart (PNG, PDF, SVG...)."),
}
_QUESTION = {
    "sites": Option(
        list[str],
        "KEY=VALUE",
        "A site, as lat=-37,lon=144 or station=T0001; repeat for each. It may have its own "
        "level, as in station=T0001,amount=60.",
        ("--site",),
    ),
    "amount": Option(list[str], "MM", "Rain over the model's duration, as 50 or 30,50."),
    "return_period": Option(list[str], "YEARS", "Mean years between storms, as 100 or 10,100."),
    "p": Option(list[str], "CHANCE", "The level, as the chance that one site exceeds it."),
    "how": Option(str, "COUNT", "How many of the sites must exceed: all (default), any or N."),
    "at": Option(
        list[str], "VALUE", "The covariate's value, as 1.2 or 0,1.2; by default the last year's."
    ),
    "other": Option(
        str,
        "SERIES",
        "The second variable: its name, FILE.nc[:VAR] or FILE.csv[:COLUMN].",
        ("--with",),
    ),
    "low": _switch("--low", "Take the second variable's low values, as for pressure."),
    "lag": Option(list[str], "STEPS", "Take the second series so much later, as 1 or -1,0,1."),
    "label": Option(str, "COLUMN", "The column that names the catchments. By default 'name'."),
    "outlines": Option(
        str, "FILE", "Catchments, in place of sites: polygons, or weights.", ("--catchments",)
    ),
    "catchment": Option(str, "NAME", "The one to use, among the polygons of --catchments."),
    "annual": _switch("--annual", "Return periods of annual maxima, as design codes use."),
    "years": Option(int, "N", "Simulate the storms, or the series, of this many years."),
    "start": Option(str, "DATE", "The first date of a series (2001-01-01)."),
    "n": Option(int, "N", "Simulate this many fields, in place of --years.", ("--n", "-n")),
    "given": Option(
        list[str], "KEY=VALUE", "Fix a site's rain, as station=T0001,amount=120; repeat for each."
    ),
    "approximate": _switch("--approximate", "Approximate the draws: faster from 1,000 sites."),
}
_ESTIMATE = {
    "duration": Option(str, "TIME", "Sum over this long, as 6h or 1D,2D,5D. By default one step."),
    "covariate": Option(
        str, "SERIES", "What the fit follows: time, a variable, FILE.nc[:VAR] or FILE.csv[:COLUMN]."
    ),
    "local": _switch("--local/--no-local", "Let dependence vary over the map (default)."),
    "pool": Option(float, "KM", "Sites this near share the shape of their tails (200)."),
    "candidates": Option(list[str], "NAMES", "Models to compare, as gaussian,brown_resnick."),
    "distance_bins": Option(list[str], "N|EDGES", "Classes of distance, as 6 or 0,50,100,200."),
    "k": Option(list[str], "N", "Each site's N largest values count. By default 1 day in 100."),
    "m": Option(list[str], "N", "Joint exceedances a pair, in place of --k, as in the paper."),
    "form": _choice(FORMS, "What is fitted. By default copula; limit is the paper's estimator"),
    "family": Option(str, "NAME", "The pairs' family. By default inverted_husler_reiss."),
    "model": Option(str, "NAME", "The model. By default inverted_brown_resnick; ? lists them."),
    "method": _choice(METHODS, "The spatial estimator"),
    "anisotropy": _switch("--anisotropy/--no-anisotropy", "Let dependence reach further one way."),
    "nugget": _switch("--nugget/--no-nugget", "Let even the nearest sites differ (default)."),
    "fixed": Option(list[str], "NAME=VALUE", "Hold parameters, as alpha=1."),
    "uncertainty": _choice((*UNCERTAINTIES, "none"), "How the intervals are found"),
    "time_block": Option(str, "BLOCK", "Independent blocks: year, season, month or steps."),
    "n_boot": Option(int, "N", "Bootstrap samples."),
    "rectangles": Option(list[str], "X0,X1,Y0,Y1", "g1 to g7, or a rectangle; repeat for each."),
    "theta_ref": Option(list[str], "NAME=VALUE", "The parameters that scale the rectangles."),
    "at_distance": Option(float, "KM", "The distance at which the fields are given."),
    "reach_eta": Option(float, "VALUE", "The eta that defines the reach (0.6)."),
    "radius": Option(float, "KM", "Radius of the moving window."),
    "site": Option(list[str], "KEY=VALUE", "The site, as lat=-37,lon=144 or station=T0001."),
    "fit": Option(Path, "FILE", "A saved fit, for the model's field and the residual."),
}
_PICTURE = {
    "kind": _choice(PLOTS, "The plot, by default the one that suits the result"),
    "name": Option(str, "NAME", "The variable to draw, as reach."),
    "labels": Option(
        list[str], "TEXT", "A result's name in the legend; repeat for each.", ("--label",)
    ),
    "col": Option(str, "DIM", "The dimension along which panels run across, as season."),
    "row": Option(str, "DIM", "The dimension along which panels run down."),
    "col_wrap": Option(int, "N", "Panels in a row."),
    "figsize": Option(list[str], "W,H", "Width and height in inches."),
    "dpi": Option(int, "N", "Dots an inch (200)."),
}
_MAP = {
    "projection": Option(str, "NAME", "Such as PlateCarree, Robinson or NorthPolarStereo."),
    "cmap": Option(str, "NAME", "One of Matplotlib's colour maps, as viridis."),
    "vmin": Option(float, "VALUE", "The bottom of the colour scale."),
    "vmax": Option(float, "VALUE", "The top of the colour scale."),
    "center": Option(float, "VALUE", "The middle of the colour scale."),
    "levels": Option(list[str], "N|EDGES", "Classes of colour, as 6 or 20,40,60."),
    "robust": _switch("--robust", "Leave the outer 2% at each end off the colour scale."),
    "mark_flags": _switch("--mark-flags/--no-mark-flags", "Mark doubtful sites (default)."),
}
TABLES = {
    "stations": Option(Path, "FILE", "Table of coordinates, for a table of gauges."),
    "date_format": Option(str, "PATTERN", "How a table writes dates, as %d/%m/%Y."),
    "decimal": Option(str, "MARK", "A table's decimal mark, . or ,"),
    "missing": Option(list[str], "CODE", "A further code for missing values in a table."),
    "encoding": Option(str, "NAME", "A table's text encoding, as cp1250."),
}
_INPUT = {
    "var": Option(str, "NAME", "The variable, if several could be the precipitation."),
    "units": Option(str, "UNIT", "The values' unit, as mm, '0.1 mm', inch or 'kg m-2 s-1'."),
    "select": Option(list[str], "DIM=LABEL", "Use a part, as season=DJF or time=1961..1990."),
    "deaccumulate": _switch("--deaccumulate", "The values are running totals."),
    "coords": Option(list[str], "ROLE=NAME", "Override detection, as time=t,x=east,y=north."),
    "by": Option(str, "LABEL", "Treat each group of times alone, as time.season."),
    "dry": Option(float, "VALUE", "Largest value that counts as dry."),
    "screen": _switch(
        "--screen/--no-screen", "Set aside sure faults, such as codes. On by default."
    ),
    "ties": _choice(TIES, "How ties are ranked"),
    "seed": Option(int, "N", "Seed of the random draws."),
}
_OF_B = {
    "var_b": Option(str, "NAME", "B's variable, if it is not A's."),
    "select_b": Option(list[str], "DIM=LABEL", "B's part, if it is not A's."),
    "stations_b": Option(Path, "FILE", "B's table of coordinates, if it is not A's."),
}
_SITES = {
    "mask": Option(str, "FILE[:VAR]", "Use the sites where this variable is true."),
    "region": Option(str, "FILE[:LAYER]", "Use the sites in these polygons (GeoPackage...)."),
    "metric": _choice(METRICS, "Distance"),
    "min_distance": Option(float, "KM", "Leave out nearer pairs."),
    "max_distance": Option(float, "KM", "Leave out farther pairs."),
    "max_pairs": Option(float, "N", f"Refuse more pairs ({MAX_PAIRS:.0e}); inf lifts the limit."),
}
_RUNNING = {
    "scheduler": Option(str, "ADDRESS", "Run on this dask.distributed scheduler."),
    "scratch": Option(Path, "FOLDER", "Where to spill. On a cluster, one that workers share."),
    "tile_size": Option(int, "N", "Sites in a block of work."),
    "progress": Option(
        bool, None, "Show progress. By default, in a terminal.", ("--progress/--no-progress",)
    ),
}
_THIN = {"thin": _switch("--thin/--no-thin", "Sample the far pairs. By default above 1,024 sites.")}

PANELS = {
    "Question": _QUESTION,
    "Output": _OUTPUT,
    "Estimate": _ESTIMATE,
    "Picture": _PICTURE,
    "Map": _MAP,
    "Input": _INPUT,
    "Tables of gauges": TABLES,
    "The second record": _OF_B,
    "Sites and pairs": _SITES | _THIN,
    "Running": _RUNNING,
}
"""The options, as --help groups them."""

ON_DATA = (*(name for name in _INPUT if name != "units"), *TABLES, *_SITES, *_RUNNING)
"""The options of every command that reads rain."""

OF_PAIRS = ("metric", "min_distance", "max_distance", "max_pairs")
"""Those among them that are about pairs of sites."""

ON_PICTURES = (*_PICTURE, *_MAP)


FLAGS = {
    name: option.flags[0].partition("/")[0] if option.flags else "--" + name.replace("_", "-")
    for options in PANELS.values()
    for name, option in options.items()
}


def with_options(
    *names: str, required: tuple[str, ...] = (), optional: tuple[str, ...] = (), **helps: str
) -> Callable[[Run], Callable[..., None]]:
    """Take the arguments and options named. `helps` names more, with help of the command's own."""
    parameters = [
        _parameter(
            name, option, typer.Argument(metavar=option.metavar, help=option.help), name in names
        )
        for name, option in ARGUMENTS.items()
        if name in (*names, *optional)
    ]
    for panel, options in PANELS.items():
        for name, option in options.items():
            if name in (*names, *required, *helps):
                declared = typer.Option(
                    *(option.flags or [FLAGS[name]]),
                    metavar=option.metavar,
                    help=helps.get(name, option.help),
                    rich_help_panel=panel,
                )
                parameters.append(_parameter(name, option, declared, name in required))

    def decorate(run: Run) -> Callable[..., None]:
        def command(**values: Any) -> None:
            run({name: value for name, value in values.items() if value not in (None, [])})

        command.__name__, command.__doc__ = run.__name__, run.__doc__
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {entry.name: entry.annotation for entry in parameters}
        return command

    return decorate


def _parameter(name: str, option: Option, declared: Any, required: bool) -> inspect.Parameter:
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if required else None,
        annotation=Annotated[option.type if required else option.type | None, declared],
    )
