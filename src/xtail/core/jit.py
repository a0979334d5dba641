"""Compilation with numba, set up the same way for every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from xtail.core.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

_REORDERING = {"reassoc", "contract", "nsz"}


def _compile(function: Function, **settings: Any) -> Function:
    # Serial and without the GIL: Dask's threads supply the parallelism.
    settings |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**settings)(function))


def kernel(function: Function) -> Function:
    """Compile on first call and keep the machine code on disk."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but floating-point sums may be reordered, which lets them vectorise."""
    return _compile(function, fastmath=_REORDERING)


def bare_kernel(function: Function) -> Function:
    """As `summing_kernel`, for code that allocates nothing.

    Arrays are then passed and sliced without the atomic reference counts that would otherwise
    cost as much as a pair's arithmetic.
    """
    return _compile(function, fastmath=_REORDERING, _nrt=False, forceinline=False)


def inlined(function: Function) -> Function:
    """As `bare_kernel`, for a step of a hot loop that must not pay for a call."""
    return _compile(function, fastmath=_REORDERING, _nrt=False, forceinline=True)


def writable(array: Array, dtype: Any = None) -> Array:
    """Arrays that crossed a network are read-only, for which numba would compile again."""
    return np.require(array, dtype, ["C", "W"])
