"""A covariate, and a slope against it, in words."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtail.results.covariate import COVARIATE
from xtail.summaries.reading import Reading
from xtail.summaries.wording import MISSING, listed

_READABLE = (0.2, 50)
"""The spans of a covariate for which a slope is told for one unit."""


def change(slope: float) -> str:
    """A slope of a logarithm as a change in per cent, such as "+7.3%"."""
    if math.isnan(slope):
        return MISSING
    percent = 100 * math.expm1(min(slope, 100))
    return f"{percent:+.1f}%" if abs(percent) < 9.95 else f"{percent:+,.0f}%"


def per_unit(settings: Mapping[str, Any], size: float = 1) -> str:
    """Such as "a decade" or "per K of warming"."""
    kept = settings[COVARIATE]
    if kept["is_time"]:
        return "a decade"
    units = "unit" if kept["units"] in (None, "1") else kept["units"]
    if size != 1:
        units = f"{size:,g} {'units' if units == 'unit' else units}"
    return f"per {units} of {kept['name']}"


def slope_words(
    result: xr.Dataset, settings: Mapping[str, Any]
) -> tuple[Callable[[float], str], str]:
    """How to say a slope, and what it is for: a power of ten where one unit would be unreadable."""
    size = 1.0
    if not settings[COVARIATE]["is_time"] and {"covariate_lowest", "covariate_highest"} <= set(
        result.variables
    ):
        span = float((result["covariate_highest"] - result["covariate_lowest"]).max())
        if 0 < span < _READABLE[0] or span > _READABLE[1]:
            size = 10.0 ** math.floor(math.log10(span))
    return lambda slope: change(slope * size), per_unit(settings, size)


def slope_sentence(reading: Reading, name: str, subject: str) -> str:
    """How `subject` changes. An interval that holds 0 shows no change, and rules out none in it."""
    if not reading.has(name):
        return ""
    style, per = slope_words(reading.result, reading.settings)
    text = f"{subject} changes by {reading.said(name, style, '')} {per}."
    if f"{name}_lower" not in reading:
        return text
    if not reading.has(f"{name}_lower"):
        return f"{text} The record tells too little for an interval, so that may be mere noise."
    is_clear = (reading[f"{name}_lower"] > 0) | (reading[f"{name}_upper"] < 0)
    if is_clear.size > 1:
        text += f" The change is clear in {int(is_clear.sum())} of {is_clear.size} fits."
    if not is_clear.any():
        text += (
            " So the record shows no clear change. That does not mean that there is none: any "
            "change within the interval agrees with it."
        )
    return text


def covariate_fact(reading: Reading) -> str:
    """Which values of the covariate the figures are for."""
    if COVARIATE not in reading.settings or COVARIATE not in reading:
        return ""
    kept, values = reading.settings[COVARIATE], np.ravel(reading.unread(COVARIATE).values)
    style = ".1f" if kept["is_time"] else ".3g"
    name = "the year" if kept["is_time"] else f"{kept['name']} ="
    units = "" if kept["is_time"] or kept["units"] in (None, "1") else f" {kept['units']}"
    text = f"figures are for {name} {listed([f'{value:{style}}' for value in values])}{units}"
    if len(values) == 1 and values[0] == reading.single("covariate_recent"):
        text += ", the mean over the record's last year"
    low, high = reading.single("covariate_lowest"), reading.single("covariate_highest")
    if math.isfinite(low + high):
        text += f"; the record runs from {low:{style}} to {high:{style}}"
    if "extrapolated" in reading and reading["extrapolated"].any():
        text += ". So far beyond the record, the answer rests on the model alone (extrapolated)"
    return text
