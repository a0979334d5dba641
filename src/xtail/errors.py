"""The exception and the warning that xtail raises."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

# A warning from inside one of our context managers has a frame of contextlib above it.
_OURS = str(Path(__file__).parent), contextlib.__file__
_COLLECTED: ContextVar[list[str]] = ContextVar("warnings")


class XtailError(ValueError):
    """Input or options that xtail cannot use. The message names the cause and the cure."""


class XtailWarning(UserWarning):
    """Something in the data or the fit that bears on how far the result can be trusted."""


def warn(message: str) -> None:
    """Raise an `XtailWarning` that points at the user's line, however deep the call."""
    _COLLECTED.get([]).append(message)
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XtailWarning, stacklevel=level)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """The messages that this thread passes to `warn`, whatever the warning filters do with them."""
    token = _COLLECTED.set([])
    try:
        yield _COLLECTED.get()
    finally:
        _COLLECTED.reset(token)
