"""Every option of the command line, declared once and named as its keyword is."""

import glob
import inspect
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from xtail.errors import XtailError
from xtail.options import FORMS, MAX_PAIRS, METHODS, METRICS, TIES, UNCERTAINTIES

Given = dict[str, Any]
"""The options that the user gave, by keyword."""


@dataclass(frozen=True)
class Option:
    type: Any
    metavar: str | None
    help: str
    flags: tuple[str, ...] = ()
    """Needed only where they are not the keyword with dashes."""


def _choice(choices: tuple[str, ...], meaning: str) -> Option:
    return Option(str, "NAME", f"{meaning}: {', '.join(choices)}.")


_INPUT = {
    "var": Option(str, "NAME", "The variable, if several could be the precipitation."),
    "stations": Option(Path, "FILE", "Table of coordinates, for a table of gauges."),
    "date_format": Option(str, "PATTERN", "How a table writes dates, as %d/%m/%Y."),
    "decimal": Option(str, "MARK", "A table's decimal mark, . or ,"),
    "missing": Option(list[str], "CODE", "A further code for missing values in a table."),
    "encoding": Option(str, "NAME", "A table's text encoding, as cp1250."),
    "coords": Option(list[str], "ROLE=NAME", "Override detection, as time=t,x=east,y=north."),
    "by": Option(str, "LABEL", "Treat each group of times alone, as time.season."),
    "dry": Option(float, "VALUE", "Largest value that counts as dry."),
    "ties": _choice(TIES, "How ties are ranked"),
    "seed": Option(int, "N", "Seed of random ties and of the bootstrap."),
}
_SITES = {
    "mask": Option(str, "FILE[:VAR]", "Use the sites where this variable is true."),
    "region": Option(str, "FILE[:LAYER]", "Use the sites in these polygons (GeoPackage...)."),
    "metric": _choice(METRICS, "Distance"),
    "min_distance": Option(float, "KM", "Leave out nearer pairs."),
    "max_distance": Option(float, "KM", "Leave out farther pairs. The way to fit a large grid."),
    "max_pairs": Option(float, "N", f"Refuse more pairs ({MAX_PAIRS:.0e}); inf lifts the limit."),
}
_ESTIMATE = {
    "m": Option(int, "N", "Joint exceedances a pair. By default 2.5 times the root of n."),
    "k": Option(float, "N", "Rank threshold, in place of --m."),
    "form": _choice(FORMS, "The paper's estimator, or one without its bias"),
    "family": Option(str, "NAME", "The pairs' family. By default inverted_husler_reiss."),
    "model": Option(str, "NAME", "The model. By default inverted_brown_resnick; ? lists them."),
    "method": _choice(METHODS, "The spatial estimator"),
    "anisotropy": Option(bool, None, "Fit a ratio and a bearing.", ("--anisotropy",)),
    "nugget": Option(bool, None, "Fit a nugget.", ("--nugget",)),
    "fixed": Option(list[str], "NAME=VALUE", "Hold parameters, as alpha=1."),
    "uncertainty": _choice(UNCERTAINTIES, "Give intervals"),
    "time_block": Option(str, "BLOCK", "Blocks for intervals: year, season, month or steps."),
    "n_boot": Option(int, "N", "Bootstrap samples."),
    "rectangles": Option(list[str], "X0,X1,Y0,Y1", "g1 to g7, or a rectangle; repeat for each."),
    "theta_ref": Option(list[str], "NAME=VALUE", "The parameters that scale the rectangles."),
    "at_distance": Option(float, "KM", "The distance at which the fields are given."),
    "reach_eta": Option(float, "VALUE", "The eta that defines the reach (0.6)."),
    "radius": Option(float, "KM", "Radius of the moving window."),
    "site": Option(list[str], "KEY=VALUE", "The site, as lat=-37,lon=144 or station=T0001."),
    "fit": Option(Path, "FILE", "A saved fit, for the model's field and the residual."),
}
_OUTPUT = {
    "output": Option(Path, "FILE", "NetCDF, or Zarr if it ends in .zarr.", ("--output", "-o")),
    "map": Option(Path, "FILE", "Also draw a map of eta (PNG, PDF, SVG...)."),
}
_RUNNING = {
    "scheduler": Option(str, "ADDRESS", "Run on this dask.distributed scheduler."),
    "scratch": Option(Path, "FOLDER", "Where to spill. On a cluster, one that workers share."),
    "tile_size": Option(int, "N", "Sites in a block of work."),
    "progress": Option(
        bool, None, "Show progress. By default, in a terminal.", ("--progress/--no-progress",)
    ),
}
_PANELS = {
    "Output": _OUTPUT,
    "Estimate": _ESTIMATE,
    "Input": _INPUT,
    "Sites and pairs": _SITES,
    "Running": _RUNNING,
}
_SHARED = (*_INPUT, *_SITES, *_RUNNING)
_REQUIRED = ("output", "radius", "site")
_INPUTS_HELP = "NetCDF files, a pattern for them, a Zarr store or a table of gauges."


def with_options(
    *names: str,
) -> Callable[[Callable[[list[str], Given], None]], Callable[..., None]]:
    """Give a command its inputs, the options named, and those that every command has."""

    def decorate(run: Callable[[list[str], Given], None]) -> Callable[..., None]:
        def command(inputs: list[str], **values: Any) -> None:
            given = {name: value for name, value in values.items() if value not in (None, [])}
            run(inputs, given)

        argument = Annotated[list[str], typer.Argument(metavar="INPUT", help=_INPUTS_HELP)]
        parameters = [
            inspect.Parameter("inputs", inspect.Parameter.KEYWORD_ONLY, annotation=argument)
        ]
        parameters += [
            _parameter(name, option, panel)
            for panel, options in _PANELS.items()
            for name, option in options.items()
            if name in (*names, *_SHARED)
        ]
        command.__name__, command.__doc__ = run.__name__, run.__doc__
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {entry.name: entry.annotation for entry in parameters}
        return command

    return decorate


def _parameter(name: str, option: Option, panel: str) -> inspect.Parameter:
    flags = option.flags or (_flag(name),)
    declared = typer.Option(*flags, metavar=option.metavar, help=option.help, rich_help_panel=panel)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if name in _REQUIRED else None,
        annotation=Annotated[option.type if name in _REQUIRED else option.type | None, declared],
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


_NAMES = "|".join(name for options in _PANELS.values() for name in options)
_LONG_NAMES = "|".join(name for name in _NAMES.split("|") if "_" in name)
_WORD_ENDS = r"(?=[.,;:)]*(?:\s|$))"
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
# A keyword stands as a word of its own. After a comma, with a value, it is in a line of Python.
_KEYWORD = (
    rf"""(?<!\S)(?:(?<!, )(?P<set>{_NAMES})="""
    rf"""(?:(?P<quote>["'])(?P<word>[\w.]+)(?P=quote)|(?P<number>\d(?:[\d.e+-]*\d)?))"""
    rf"|(?P<bare>{_NAMES})=(?!\.\.)|(?P<long>{_LONG_NAMES})){_WORD_ENDS}"
)
_NO_LIMIT = {"max_pairs=None": "--max-pairs inf", "(None lifts": "(inf lifts"}


def as_flags(message: str, typed: Sequence[str] = ()) -> str:
    """A message about keywords, such as by='time.season', in the words of the command line.

    The user's text is left as it is: whatever is in quotes, and the paths among the words `typed`.
    """

    def reworded(found: re.Match[str]) -> str:
        if name := found["set"]:
            return f"{_flag(name)} {found['word'] or found['number']}"
        if name := found["bare"] or found["long"]:
            return _flag(name)
        return _NO_LIMIT[found[0]] if found["no_limit"] else found[0]

    paths = [path for path in _spellings(typed) if path in message and re.search(_KEYWORD, path)]
    kept = [*map(re.escape, sorted(paths, key=len, reverse=True)), _QUOTED]
    no_limit = rf"(?<!\S)(?P<no_limit>{'|'.join(map(re.escape, _NO_LIMIT))}){_WORD_ENDS}"
    return re.sub("|".join([*kept, no_limit, _KEYWORD]), reworded, message)


def _spellings(typed: Sequence[str]) -> set[str]:
    """The ways in which a message may name the files typed, or matched by a pattern."""
    words = [word.partition("=")[2] if word.startswith("--") else word for word in typed]
    words += [word.rpartition(":")[0] for word in words]
    words += [
        name
        for word in words
        for name in glob.glob(os.path.expanduser(word), recursive=True)  # noqa: PTH111, PTH207
    ]
    return {part for word in words for part in (word, *Path(word).parts, *Path.cwd().parts)}


def assignments(name: str, texts: list[str]) -> dict[str, str]:
    """NAME=VALUE pairs, separated by commas or given one at a time."""
    pairs = {}
    for text in texts:
        # A station's name may itself hold a comma or an equals sign.
        for part in re.split(r",(?=\s*\w+\s*=)", text):
            key, _, value = (piece.strip() for piece in part.partition("="))
            if not key or not value or key in pairs:
                raise XtailError(
                    f"{_flag(name)} takes NAME=VALUE, with each name once, and was given {text!r}."
                )
            pairs[key] = value
    return pairs


def as_number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise XtailError(f"{_flag(name)} needs a number where it has {text!r}.") from None
