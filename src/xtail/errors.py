"""The exception and the warning that xtail raises."""

import warnings
from pathlib import Path
from sys import _getframe

_PACKAGE = str(Path(__file__).parent)


class XtailError(ValueError):
    """Input or options that xtail cannot use. The message names the cause and the cure."""


class XtailWarning(UserWarning):
    """Something in the data or the fit that bears on how far the result can be trusted."""


def warn(message: str) -> None:
    """Raise an `XtailWarning` that points at the user's line, however deep the call."""
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XtailWarning, stacklevel=level)
