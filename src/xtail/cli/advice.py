"""A result's summary, with advice that can be typed in the shell."""

import shlex
from dataclasses import replace
from pathlib import Path

import xarray as xr

import xtail
from xtail.cli.messages import as_flags
from xtail.cli.options import FLAGS, TABLES, Given
from xtail.summaries.page import RESULT

_OF_THE_RECORD = (*TABLES, "var", "select", "deaccumulate", "coords", "mask", "region")
_MOST_FILES = 5


def summary_text(result: xr.Dataset, saved: Path | None, given: Given, warnings: bool) -> str:
    """Next steps need the file `saved`. They read the rain as the command `given` did."""
    page, record = xtail.summary(result), _record(given)
    steps = [
        replace(step, shell=step.shell.replace("RAIN", record))
        for step in page.steps
        if step.shell and saved
    ]
    return replace(
        page,
        caveat=as_flags(page.caveat),
        tables=[replace(table, note=as_flags(table.note)) for table in page.tables],
        warnings=[as_flags(warning) for warning in page.warnings if warnings],
        steps=steps,
    ).text(file=saved)


def _record(given: Given) -> str:
    """The words that name the rain, or else the summary's own stand-in for them."""
    words = list(given.get("inputs", ()))
    if not 0 < len(words) <= _MOST_FILES:
        return "RAIN"
    for name in _OF_THE_RECORD:
        values = given.get(name, [])
        for value in values if isinstance(values, list) else [values]:
            words += [FLAGS[name]] if value is True else [FLAGS[name], str(value)]
    return "RAIN" if RESULT in shlex.join(words) else shlex.join(words)
