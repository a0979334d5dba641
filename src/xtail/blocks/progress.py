"""Progress bars, in terminals and notebooks."""

import sys
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 1.0


def progress_bar(total: int, description: str, progress: bool | None) -> Any:
    """A tqdm bar. Left to itself (None), it shows only to a person, and only for long work."""
    in_notebook = "ipykernel" in sys.modules
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    bar = tqdm
    if in_notebook and progress is not False:
        from tqdm import notebook

        bar = tqdm if notebook.IProgress is None else notebook.tqdm
    return bar(
        total=total,
        desc=description,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _QUIET_SECONDS,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    )
