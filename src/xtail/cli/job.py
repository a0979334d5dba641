"""From what a command was given to its call's arguments, and from the result to its files."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

import xarray as xr

import xtail
from xtail.cli import files, records
from xtail.cli.options import ARGUMENTS, Given
from xtail.cli.outputs import Outputs
from xtail.cli.selection import select
from xtail.cli.values import as_keywords
from xtail.errors import XtailError

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Job:
    arguments: list[Any]
    keywords: dict[str, Any]
    outputs: Outputs


def run(function: str, given: Given) -> None:
    """Call one of xtail's functions, then save, summarise and draw its result."""
    with prepared(given, function) as job:
        job.outputs.deliver(getattr(xtail, function)(*job.arguments, **job.keywords))


@contextmanager
def prepared(given: Given, function: str | None = None) -> Iterator[Job]:
    """Check the outputs, open the inputs, and hold them and the cluster while the work is done."""
    outputs = Outputs.checked(given, function, files.named_in(given))
    keywords = as_keywords(given)
    for name in ("output", "map", "plot", "scheduler", *ARGUMENTS):
        keywords.pop(name, None)
    with ExitStack() as stack:
        arguments = _arguments(given, keywords, stack)
        if "scheduler" in given:
            client = stack.enter_context(closing(_connect(given["scheduler"])))
            stack.enter_context(client.as_current())
        yield Job(arguments, keywords, outputs)


def _arguments(given: Given, keywords: dict[str, Any], stack: ExitStack) -> list[Any]:
    """Open what the command line names. The options that this uses up leave `keywords`."""
    saved = given.get("results", [given[key] for key in ("result", "risk_model") if key in given])
    datasets: list[xr.Dataset] = [stack.enter_context(files.open_saved(path)) for path in saved]
    if "a" in given:
        return records.open_two(given["a"], given["b"], keywords, stack)
    if "inputs" in given:
        return records.open_one(given["inputs"], keywords, stack, beside=datasets)
    arguments: list[Any] = select(datasets, keywords.pop("select", {}))
    if "catchments" in given:
        arguments.append(files.catchments(given["catchments"], keywords.pop("label", None)))
    return arguments


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        # As Dask's default, a client that failed to connect would stay in force.
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise XtailError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, such as "
            "tcp://HOST:8786, or leave --scheduler out to work on this computer."
        ) from error
