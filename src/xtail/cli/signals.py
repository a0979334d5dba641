"""Ctrl-C and a scheduler's kill both unwind, so that scratch and partial files are removed."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from xtail._compat import LOCKING_MODULES

# An exception raised while xarray takes or frees its file locks leaves them held, and closing
# the file then waits for ever.
_LOCKING = (*LOCKING_MODULES, "contextlib")
_RETRY_SECONDS = 0.01


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {signal.Signals[name]: signal.getsignal(signal.Signals[name]) for name in names}
    # Under nohup a signal is ignored, and stays so.
    before = {number: old for number, old in before.items() if old not in (signal.SIG_IGN, None)}
    for number in before:
        signal.signal(number, _stop)
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def _stop(number: int, frame: FrameType | None) -> None:
    if frame is None or frame.f_globals.get("__name__") not in _LOCKING:
        raise SystemExit(128 + number)
    threading.Timer(_RETRY_SECONDS, _send_again, [number, threading.get_ident()]).start()


def _send_again(number: int, thread: int) -> None:
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(thread, number)
    else:
        signal.raise_signal(number)
