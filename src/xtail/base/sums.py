"""Sums over pairs that blocks hand on, and that merge by addition."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from xtail.base.arrays import Array, Floats, Integers, distinct_small
from xtail.base.jit import kernel, writable

_TABLED_KEYS = 2**17


@dataclass(frozen=True, eq=False)
class Additive:
    """Two of a kind add up field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True, eq=False)
class SideBySide:
    """The sums of several fits that share a pass."""

    parts: Sequence[Any]

    def __add__(self, other: Self) -> Self:
        return type(self)([a + b for a, b in zip(self.parts, other.parts, strict=True)])


@dataclass(frozen=True, eq=False)
class KeyedSums:
    """A row of sums for each bin that holds a pair, in increasing order of the bins' keys."""

    keys: Integers
    sums: Floats

    @classmethod
    def of(
        cls,
        keys: Integers,
        weights: Floats,
        columns: Sequence[Array],
        squared: Floats | None = None,
    ) -> Self:
        """Σw, Σw·column for each column, and then Σw·bbᵀ over the rows b of `squared`."""
        distinct, index = _distinct(keys)
        sums: list[Array] = [np.bincount(index, weights, len(distinct))]
        sums += [np.bincount(index, weights * column, len(distinct)) for column in columns]
        if squared is not None:
            sums.append(_sum_products(index, len(distinct), weights, np.ascontiguousarray(squared)))
        return cls(distinct, np.column_stack(sums))

    def __len__(self) -> int:
        return len(self.keys)

    def __add__(self, other: Self) -> Self:
        both = type(self)(np.append(self.keys, other.keys), np.vstack([self.sums, other.sums]))
        return both.regrouped(both.keys)

    def regrouped(self, keys: Integers) -> Self:
        """The rows added up under new keys."""
        distinct, index = _distinct(keys)
        sums = np.zeros((len(distinct), self.sums.shape[1]))
        _add_rows(index, writable(self.sums, np.float64), sums)
        return type(self)(distinct, sums)

    @property
    def weights(self) -> Floats:
        return self.sums[:, 0]

    @property
    def means(self) -> Floats:
        return self.sums[:, 1:] / self.sums[:, :1]


@kernel
def _add_rows(places: Integers, rows: Floats, sums: Floats) -> None:
    for row in range(len(places)):
        for column in range(rows.shape[1]):
            sums[places[row], column] += rows[row, column]


def _distinct(keys: Integers) -> tuple[Integers, Integers]:
    """As `np.unique` with its inverse, but faster, as a block has far fewer bins than pairs."""
    lowest = keys.min() if len(keys) else 0
    if keys.max(initial=lowest) - lowest < _TABLED_KEYS:
        distinct, index = distinct_small(keys - lowest)
        return distinct + lowest, index
    seen, index = number_keys(keys)
    order = np.argsort(seen)
    return seen[order], np.argsort(order)[index]


@kernel
def number_keys(keys: Integers) -> tuple[Integers, Integers]:
    """The distinct keys as they first appear, and each key's place among them, by hashing."""
    bits = int(np.log2(len(keys) + 1)) + 2
    table = np.zeros(1 << bits, np.int32)
    seen, index = np.empty_like(keys), np.empty_like(keys)
    count = 0
    for i, key in enumerate(keys):
        # Neighbouring keys keep neighbouring places, so the table's busy part stays in cache.
        place = (key + (key >> 20) * 40_503 + (key >> 40) * 2_654_435_761) & (len(table) - 1)
        while table[place] and seen[table[place] - 1] != key:
            place = (place + 7_919) & (len(table) - 1)
        if not table[place]:
            seen[count] = key
            count += 1
            table[place] = count
        index[i] = table[place] - 1
    return seen[:count], index


@kernel
def _sum_products(index: Integers, n_bins: int, weights: Floats, rows: Floats) -> Floats:
    """Σ w b bᵀ in each bin: all that the paper's equation 3.9 needs of b when ζ is free."""
    size = rows.shape[1]
    sums = np.zeros((n_bins, size, size))
    for pair in range(len(index)):
        place = np.uint64(index[pair])
        for i in range(size):
            factor = weights[pair] * rows[pair, i]
            for j in range(size):
                sums[place, i, j] += factor * rows[pair, j]
    return sums.reshape(n_bins, size * size)
