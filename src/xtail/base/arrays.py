"""Names for the array types that the package passes around, and small steps on them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Arrays = TypeVar("Arrays")


def as_array(given: object) -> Array:
    """A ragged list comes out as no numbers, for the caller to refuse in its own words."""
    try:
        return np.asarray(given)
    except ValueError:
        return np.asarray(None)


def merged_lengths(lengths: tuple[int, ...], most: int) -> tuple[int, ...]:
    """The lengths of chunks once neighbours are joined, up to `most`. None is cut."""
    merged = [0]
    for length in lengths:
        if merged[-1] and merged[-1] + length > most:
            merged.append(0)
        merged[-1] += length
    return tuple(merged)


def distinct_small(keys: Integers) -> tuple[Integers, Integers]:
    """As `np.unique` with its inverse, but by a table, for keys from 0 to a modest number."""
    used = np.zeros(keys.max(initial=0) + 1, np.bool_)
    used[keys] = True
    distinct, places = np.flatnonzero(used), np.empty(len(used), np.int64)
    places[distinct] = np.arange(len(distinct))
    return distinct, places[keys]


def joined_by_site(tiles: Sequence[Arrays], order: Integers) -> Arrays:
    """One dataclass from several of a kind, whose arrays have their sites on the last axis."""
    columns = ([getattr(tile, name) for tile in tiles] for name in vars(tiles[0]))
    return type(tiles[0])(*(np.concatenate(column, axis=-1)[..., order] for column in columns))
