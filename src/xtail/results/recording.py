"""The warnings that a call raised, kept in its result so that they are saved with it."""

import json
from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import ParamSpec

import xarray as xr

from xtail.errors import collecting_warnings

ATTRIBUTE = "xtail_warnings"

_OF_THE_FIT = "Of the fit: "

Arguments = ParamSpec("Arguments")


def recorded_warnings(result: object) -> list[str] | None:
    """None for a result that has no record of them."""
    stored = result.attrs.get(ATTRIBUTE) if isinstance(result, xr.Dataset) else None
    return None if stored is None else list(json.loads(stored))


def keeping_warnings(call: Callable[Arguments, xr.Dataset]) -> Callable[Arguments, xr.Dataset]:
    """A public call whose result lists its warnings, and those of any `fit` that it rests on."""

    @wraps(call)
    def keeping(*args: Arguments.args, **keywords: Arguments.kwargs) -> xr.Dataset:
        with collecting_warnings() as raised:
            result = call(*args, **keywords)
        if "xtail_kind" in result.attrs:
            fit = signature(call).bind(*args, **keywords).arguments.get("fit")
            raised += [_OF_THE_FIT + text for text in recorded_warnings(fit) or ()]
            result.attrs[ATTRIBUTE] = json.dumps(list(dict.fromkeys(raised)))
        return result

    return keeping
