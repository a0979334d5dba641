"""Whether depths are of fixed days or of sliding sums. A sliding day's are about a sixth higher."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xtail.summaries import wording

_DAY = (0.9, 1.1)


def depth_basis(settings: Mapping[str, Any]) -> str:
    """For a title, such as "fixed days"; empty where the settings do not tell."""
    step = settings.get("step_days")
    if not step or not settings.get("record", {}).get("dates", True):
        return ""
    if _DAY[0] < step < _DAY[1]:
        return "fixed days"
    length = wording.duration(24 * step).removesuffix("s").replace(" ", "-")
    slides = step < 1 and np.max(settings["duration"]) > 24 * 1.5 * step
    return f"sliding sums of {length} steps" if slides else f"fixed {length} steps"


def depth_note(settings: Mapping[str, Any]) -> str:
    """The same as a sentence."""
    basis = depth_basis(settings)
    if basis == "fixed days":
        return (
            "Depths are of fixed days, from one reading to the next. The wettest 24 hours, at any "
            "time of day, bring more."
        )
    return f"Depths are of {basis}." if basis else ""
