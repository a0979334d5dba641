"""Printing text that holds names and attributes from the user's files."""

import os
import sys


def say(text: object) -> None:
    """Print lines to standard output. If its reader has left, as `head` does, the work goes on."""
    try:
        print(*map(_printable, str(text).split("\n")), sep="\n", flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def complain(level: str, message: str) -> None:
    print(f"{level}: {_printable(message)}", file=sys.stderr)


def _printable(text: str) -> str:
    # That module loads the models, which --help and --version do without.
    from xtail.summaries.wording import printable

    return printable(text)
