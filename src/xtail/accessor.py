"""`ds.tail`: xtail's calls as methods, with xarray's own `ds.tail(3)` left working."""

from collections.abc import Callable
from functools import partial, update_wrapper
from importlib import import_module
from typing import Any

import xarray as xr

from xtail._public import load

_CALLS = (
    *("describe", "pairwise", "fit_spatial", "reference_field", "fit_local", "chi", "stability"),
    *("compare", "curve", "joint_exceedance", "conditional_field", "simulate", "to_geodataframe"),
    *("fit_risk", "return_level", "validate", "areal", "difference", "deaccumulate", "summary"),
    *("compound", "return_period", "fit_series"),
)


def _bound(function: Callable[..., Any], data: object) -> Callable[..., Any]:
    method = update_wrapper(partial(function, data), function)
    del method.__wrapped__  # Or its signature would still show the first argument.
    return method


class Plots:
    """`result.tail.plot()` draws the picture that suits a result.

    `result.tail.plot.name(...)` is `xtail.plot.name(result, ...)`.
    """

    __slots__ = ("_result",)

    def __init__(self, result: xr.Dataset | xr.DataArray) -> None:
        self._result = result

    def __call__(self, name: str | None = None, **keywords: Any) -> Any:
        """Draw the picture that suits the result: for a spatial fit, its map beside its curve.

        Parameters
        ----------
        name : str, optional
            One variable to draw, such as "reach".
        **keywords
            Those of the plot that is drawn, such as `figsize`, or `cmap` for a map.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel. Its `figure` holds the others.
        """
        return import_module("xtail.plot.overview").overview(self._result, name, **keywords)

    def __dir__(self) -> list[str]:
        return list(import_module("xtail.plot").__all__)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name not in dir(self):
            raise AttributeError(f"There is no plot {name!r}. There are {', '.join(dir(self))}.")
        return _bound(getattr(import_module("xtail.plot"), name), self._result)


class Tail:
    """`data.tail.name(...)` is `xtail.name(data, ...)`, and `data.tail(...)` is xarray's method."""

    __slots__ = ("_data", "_method")

    def __init__(self, data: xr.Dataset | xr.DataArray, method: Callable[..., Any]) -> None:
        self._data, self._method = data, method

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._method(self._data, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._data, "tail")

    def __repr__(self) -> str:
        return f"<xtail accessor: {', '.join(dir(self))}; call it for xarray's tail()>"

    def __dir__(self) -> list[str]:
        return [*_CALLS, "plot"]

    @property
    def plot(self) -> Plots:
        return Plots(self._data)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _CALLS:
            raise AttributeError(f"tail has no {name!r}. It has {', '.join(dir(self))}.")
        return _bound(load(name), self._data)


class _TailAttribute:
    """From the class, xarray's own function; from an instance, a fresh `Tail`.

    xarray's accessor registration would replace the method for the whole process, and its cache
    would keep each Dataset alive in a reference cycle.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, data: xr.Dataset | xr.DataArray | None, owner: type | None = None) -> Any:
        return self._method if data is None else Tail(data, self._method)


# Read from the class, `tail` is xarray's function even after this has run, so reloading is safe.
for _class in (xr.Dataset, xr.DataArray):
    _class.tail = _TailAttribute(_class.tail)  # type: ignore[method-assign, assignment]
