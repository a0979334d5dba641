"""The exception and the warning that xtail raises, and how they name options and calls.

Python and the shell spell an option differently, so a message marks each one that it names:

    f"Pass {option('by', 'time.season')}."    by='time.season'     --by time.season
    f"Name it with {option('var=')}."         var=                 --var
    f"Pass a smaller {option('max_pairs')}."  max_pairs            --max-pairs
    f"Use {call('fit_risk')}."                fit_risk             xtail risk
    f"Use {either('.sel()', '--select')}."    .sel()               --select

A marked text is an ordinary string that holds both spellings, so it can be joined, kept in a
constant and pickled. `XtailError` and `warn` take it as it is, and show Python's spelling. To put
one error inside another, use `error.marked`. Text that reaches the user in any other way must go
through `for_python` or `for_shell`.
"""

import contextlib
import re
import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe
from typing import Any

# A warning from inside one of our context managers has a frame of contextlib above it.
_OURS = str(Path(__file__).parent), contextlib.__file__
_COLLECTED: ContextVar[list[str]] = ContextVar("warnings")

# Unicode sets these aside for a program's own use, so no name or path holds them.
_OPEN, _OR, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_MARKED = re.compile(f"{_OPEN}([^{_OR}]*){_OR}([^{_CLOSE}]*){_CLOSE}")

_COMMANDS = {
    "fit_spatial": "fit",
    "fit_local": "local",
    "fit_risk": "risk",
    "fit_series": "series",
    "reference_field": "reference",
    "return_level": "levels",
    "return_period": "rarity",
    "joint_exceedance": "joint",
    "pairwise": "pairs",
}
_NO_COMMAND = ("chi", "conditional_field", "curve", "fit_pair", "survival_tail_function")
_OTHER_FLAGS = {"sites": "site", "labels": "label", "other": "with", "outlines": "catchments"}
_SWITCHED_OFF = {
    "uncertainty": "--uncertainty none",
    "thin": "--no-thin",
    "nugget": "--no-nugget",
    "screen": "--no-screen",
}


def either(python: str, shell: str) -> str:
    """Words that differ between Python and the shell."""
    return f"{_OPEN}{for_python(python)}{_OR}{for_shell(shell)}{_CLOSE}"


def option(keyword: str, value: object = ..., style: str | None = None) -> str:
    """A keyword and its value, which is shown by its repr or in a format's `style`, such as 'g'.

    Without a value, Python shows `keyword` as it is written here.
    """
    name = keyword.removesuffix("=")
    flag = _OTHER_FLAGS.get(name, name).replace("_", "-")
    if value is ...:
        return either(keyword, f"--{flag}")
    if style is not None:
        return either(f"{name}={value:{style}}", f"--{flag} {value:{style}}")
    if value is True:
        shell = f"--{flag}"
    elif value is False:
        shell = _SWITCHED_OFF.get(name, f"no --{flag}")
    else:
        shell = f"--{flag} {_as_typed(value)}"
    return either(f"{name}={value!r}", shell)


def call(python: str) -> str:
    """A call without arguments, written as in 'fit_risk', 'ds.tail.fit_risk()' or 'plot.curve'."""
    *owners, name = python.removesuffix("()").split(".")
    if "plot" in owners and name != "frequency":
        return either(python, f"xtail plot --kind {name}")
    return python if name in _NO_COMMAND else either(python, f"xtail {_COMMANDS.get(name, name)}")


def mapping(entries: Mapping[Any, object]) -> str:
    """A site, say: {'lat': -37, 'lon': 144} in Python, and lat=-37,lon=144 in the shell."""
    return either(str(dict(entries)), _as_typed(entries))


def for_python(marked: str) -> str:
    return _MARKED.sub(r"\1", marked)


def for_shell(marked: str) -> str:
    return _MARKED.sub(r"\2", marked)


def _as_typed(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_as_typed(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_as_typed, value))
    if isinstance(value, str):
        # A bare mark, such as a comma, would read as part of the sentence.
        return shlex.quote(value) if value[-1:].isalnum() else repr(value)
    return "..." if value is ... else str(value).removesuffix(".0")


class _Message(Exception):
    """Reads as Python spells it, and keeps both spellings in `marked`."""

    def __init__(self, message: str = "") -> None:
        super().__init__(for_python(message))
        self.marked = message


class XtailError(_Message, ValueError):
    """Input or options that xtail cannot use. The message names the cause and the cure."""


class XtailWarning(_Message, UserWarning):
    """Something in the data or the fit that bears on how far the result can be trusted."""


def warn(message: str) -> None:
    """Raise an `XtailWarning` that points at the user's line, however deep the call."""
    _COLLECTED.get([]).append(message)
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(XtailWarning(message), stacklevel=level)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """The marked messages that this thread passes to `warn`, whatever the filters do with them."""
    token = _COLLECTED.set([])
    try:
        yield _COLLECTED.get()
    finally:
        _COLLECTED.reset(token)
