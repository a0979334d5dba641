"""The text of an option as the value that its keyword takes."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.cli import files
from xtail.cli.options import FLAGS, Given
from xtail.cli.series import name_or_series
from xtail.errors import XtailError
from xtail.options import suggestion

_LEVELS = ("amount", "return_period", "p")

_MOST_LISTED = 12


def as_keywords(given: Given) -> dict[str, Any]:
    return {
        name: _READERS[name](name, value) if name in _READERS else value
        for name, value in given.items()
    }


def assignments(name: str, texts: list[str]) -> dict[str, str]:
    """NAME=VALUE pairs, separated by commas or given one at a time."""
    pairs = {}
    for text in texts:
        # A station's name may itself hold a comma or an equals sign.
        for part in re.split(r",(?=\s*[\w-]+\s*=)", text):
            key, _, value = (piece.strip() for piece in part.partition("="))
            if not key or not value or key in pairs:
                raise XtailError(
                    f"{FLAGS[name]} takes NAME=VALUE, with each name once, and was given {text!r}."
                )
            pairs[key] = value
    return pairs


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise XtailError(f"{FLAGS[name]} needs a number where it has {text!r}.") from None


def _words(_: str, texts: list[str]) -> list[str]:
    return [word.strip() for text in texts for word in text.split(",")]


def _numbers(name: str, texts: list[str]) -> list[float]:
    return [_number(name, word) for word in _words(name, texts)]


def _one_or_more(name: str, texts: list[str]) -> float | list[float]:
    numbers = _numbers(name, texts)
    return numbers if len(numbers) > 1 else numbers[0]


def _count_or_edges(name: str, texts: list[str]) -> float | list[float]:
    value = _one_or_more(name, texts)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _counts(name: str, texts: list[str]) -> float | list[float]:
    numbers = [int(one) if one.is_integer() else one for one in _numbers(name, texts)]
    return numbers if len(numbers) > 1 else numbers[0]


def _count_or_word(_: str, text: str) -> int | str:
    # int() itself refuses thousands of digits.
    return int(text) if text.isdecimal() and len(text) < 100 else text


def _named_numbers(name: str, texts: list[str]) -> dict[str, float]:
    return {key: _number(name, text) for key, text in assignments(name, texts).items()}


def _site(name: str, texts: list[str], levels: tuple[str, ...] = ()) -> dict[str, Any]:
    """Two values are a point. One is a name, which keeps its leading zeros."""
    site = assignments(name, texts)
    site = {_level(key, levels) or key: text for key, text in site.items()}
    is_named = len(site.keys() - set(levels)) == 1
    return {
        key: text if is_named and key not in levels else _number(name, text)
        for key, text in site.items()
    }


def _level(key: str, levels: tuple[str, ...]) -> str | None:
    """A level may be spelt as its flag is."""
    return next((level for level in levels if level == key.replace("-", "_")), None)


def _sites(name: str, texts: list[str]) -> list[dict[str, Any]]:
    return [_site(name, [text], _LEVELS) for text in texts]


def _rectangles(name: str, texts: list[str]) -> Any:
    if len(texts) == 1 and "," not in texts[0]:
        return texts[0]
    return [_numbers(name, [text]) for text in texts]


def _theta_ref(name: str, texts: list[str]) -> Any:
    if len(texts) == 1 and "=" not in texts[0]:
        return _numbers(name, texts)
    return _named_numbers(name, texts)


_READERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(_LEVELS, _one_or_more),
    **dict.fromkeys(("distance_bins", "levels"), _count_or_edges),
    **dict.fromkeys(("how", "time_block"), _count_or_word),
    **dict.fromkeys(("sites", "given"), _sites),
    **dict.fromkeys(("coords", "select", "select_b"), assignments),
    "at": _one_or_more,
    "candidates": _words,
    "duration": lambda name, text: _words(name, [text]) if "," in text else text,
    "covariate": lambda _, text: name_or_series(text, "--covariate"),
    "figsize": lambda name, texts: tuple(_numbers(name, texts)),
    "fit": lambda _, path: files.open_saved(path, "--fit"),
    "fixed": _named_numbers,
    "k": _one_or_more,
    "lag": _counts,
    "m": _counts,
    "other": lambda _, text: name_or_series(text, "--with"),
    "mask": lambda _, text: files.variable(text, "--mask"),
    "rectangles": _rectangles,
    "region": lambda _, text: files.polygons(text, "--region"),
    "site": _site,
    "theta_ref": _theta_ref,
    "uncertainty": lambda _, text: False if text == "none" else text,
}


def select(datasets: Sequence[xr.Dataset], labels: Mapping[str, str]) -> list[xr.Dataset]:
    """Cut each Dataset along those of the dimensions that it has."""
    chosen, dims = list(datasets), sorted({str(dim) for data in datasets for dim in data.dims})
    for dim, label in labels.items():
        if dim not in dims:
            raise XtailError(
                f"--select names {dim!r}, which is no dimension here.{suggestion(dim, dims)} "
                f"The dimensions are: {', '.join(dims) or 'none'}."
            )
        chosen = [_cut(data, dim, label) if dim in data.dims else data for data in chosen]
    return chosen


def _date(text: str) -> str:
    # pandas would guess at other spellings, such as 03/04/1990.
    if not re.fullmatch(r"\d{4}(-\d\d){0,2}([T ]\d\d(:\d\d){0,2})?", text):
        raise XtailError(
            f"--select cannot read the date {text!r}. Write it as 1961, 1961-06 or 1961-06-30, "
            "and a range as 1961..1990."
        )
    return text


def _cut(data: xr.Dataset, dim: str, label: str) -> xr.Dataset:
    index = data.get_index(dim)
    read: Callable[[str], Any] = index.dtype.type if index.dtype.kind in "iuf" else str
    if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        read = _date
    try:
        if ".." in label and not (read is str and label in index):
            ends = [read(end) if end else None for end in label.split("..", 1)]
            order = index.argsort()
            places = np.sort(order[index[order].slice_indexer(*ends)])
        else:
            places = index.get_loc(read(label))
        if (part := data.isel({dim: places})).sizes.get(dim, 1):
            return part
    except XtailError:
        raise
    except (KeyError, ValueError, TypeError, OverflowError):
        pass
    held = f"runs from {index.min()} to {index.max()}"
    if len(index) <= _MOST_LISTED:
        held = f"has {', '.join(map(str, index))}"
    held += ", in hours" * (dim == "duration")
    raise XtailError(f"--select finds no {dim} {label!r}. That dimension {held}.")
