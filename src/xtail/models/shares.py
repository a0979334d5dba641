"""How several Gaussian fields share the variance of rain, and the value that they make together.

A site passes a level when Σ √wₖ Xₖ exceeds the level's normal value in that month. The shares wₖ
belong to the level, so light and heavy rain can differ in extent. The first field is the showers'.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, softmax

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.jit import inlined, summing_kernel, writable
from xtail.models.months import RARITIES, Seasons

_HEAVINESS = np.linspace(-1, 1, 256)
_FIRST, _STEP = float(RARITIES[0]), float(RARITIES[1] - RARITIES[0])
_RUN, _ROUNDING = 64, 1e-4


def heaviness(log_p: Array, common: Array | float, rarest: float) -> Floats:
    """λ: −1 at the chance `common` and above, 1 at `rarest` and below, and linear in log p."""
    share = (np.log(common) - log_p) / np.log(common / rarest)
    return np.asarray(2 * np.clip(share, 0, 1) - 1)


@dataclass(frozen=True, eq=False)
class Shares:
    """wₖ = softmax(logitₖ + slopeₖ λ), with the showers' odds multiplied by each site's factor."""

    logits: Floats
    """(month, field). One row stands for all months."""
    slopes: Floats
    common: Floats
    """By site, as are the factors."""
    factors: Floats
    rarest: float

    @classmethod
    def of_one_field(cls, n_sites: int) -> Self:
        return cls(np.zeros((1, 1)), np.zeros(1), np.ones(n_sites), np.ones(n_sites), 0.5)

    def take(self, sites: Array | slice) -> Self:
        return replace(self, common=self.common[sites], factors=self.factors[sites])

    def loadings(self, p: Array, month: int = 0) -> Floats:
        """√w on (field, …, site), at the all-year chances on (…, site)."""
        with np.errstate(divide="ignore"):
            heavy = heaviness(np.log(p), self.common, self.rarest)
        logits = self.logits[month] + heavy[..., None] * self.slopes
        logits[..., 0] += np.log(self.factors)
        return np.asarray(np.moveaxis(np.sqrt(softmax(logits, axis=-1)), -1, 0))

    def tables(self, seasons: Seasons) -> "SearchTables":
        normals = seasons.normal_table
        heavy = heaviness(log_ndtr(-normals), self.common[:, None], self.rarest)
        logits = self.logits[:, None] + np.outer(_HEAVINESS, self.slopes)
        roots = np.sqrt(softmax(logits, axis=-1)) + np.zeros((len(seasons.a), 1, 1))
        return SearchTables(
            np.stack([seasons.a.T, seasons.b.T], axis=-1).astype(np.float32, order="C"),
            normals,
            np.rint((heavy + 1) / 2 * (len(_HEAVINESS) - 1)).astype(np.uint8),
            roots.astype(np.float32),
            np.sqrt(self.factors).astype(np.float32),
        )


class SearchTables(NamedTuple):
    seasons: Array
    """(site, month, [a, b])."""
    normals: Array
    """(site, node of `RARITIES`): the all-year normal value."""
    heaviness: Array
    """(site, node): the row of `roots`."""
    roots: Array
    """(month, heaviness, field): √w at a site whose factor is 1."""
    root_factors: Array

    def combined(self, fields: Array, months: Integers) -> Array:
        """From (field, step, site) values, the all-year normal value on (step, site)."""
        normals = np.empty(fields.shape[1:], fields.dtype)
        tables = SearchTables._make(map(writable, self))
        ranges = np.stack([self.roots.min(axis=1), self.roots.max(axis=1)], axis=-1)
        # As a tuple, their number is known to the compiler, which unrolls the loops over them.
        _combine(tuple(writable(fields)), writable(months, np.int64), tables, ranges, normals)
        return normals


@summing_kernel
def _combine(
    fields: tuple[Array, ...], months: Integers, tables: SearchTables, ranges: Array, normals: Array
) -> None:
    """`ranges` are the least and the most of `roots`, on (month, field, 2)."""
    bounds = np.empty(_RUN, normals.dtype)
    # In runs of sites whose tables stay in the cache.
    for run in range(0, normals.shape[1], _RUN):
        # Unsigned indices need no check for a wrap from the end.
        first, count = np.uint64(run), np.uint64(min(_RUN, normals.shape[1] - run))
        for step in range(np.uint64(len(normals))):
            month = np.uint64(months[step])
            for place in range(count):
                bounds[place] = _bound(fields, step, first + place, ranges[month], tables)
            for place in range(count):
                site = first + place
                normals[step, site] = _highest_passed(
                    fields, step, site, month, bounds[place], tables
                )


@inlined
def _bound(
    fields: tuple[Array, ...], step: Any, site: Any, ranges: Array, tables: SearchTables
) -> float:
    """What the sum cannot pass at any level."""
    squares = most = zero = np.float32(0)
    for field in range(len(fields)):
        value = fields[field][step, site]
        squares += max(value, zero) * max(value, zero)
        most += max(value * ranges[field, 0], value * ranges[field, 1])
    # No shares can make the sum longer than the fields' positive part.
    length = np.sqrt(squares)
    return float(min(length, most) if tables.root_factors[site] == 1 else length)


@inlined
def _highest_passed(
    fields: tuple[Array, ...], step: Any, site: Any, month: Any, bound: float, tables: SearchTables
) -> float:
    """Sought from above, as a level may be passed where a commoner one is not."""
    root_factor, last = tables.root_factors[site], len(RARITIES) - 1
    # A sum lies at the place offset + scale × sum among the nodes.
    scale = 1 / (tables.seasons[site, month, 1] * _STEP)
    offset = tables.seasons[site, month, 0] * scale - _FIRST / _STEP
    node = min(max(int(offset + scale * bound + _ROUNDING) + 1, 0), last)
    short = -1.0
    while True:
        heavy = tables.heaviness[site, np.uint64(node)]
        showers = tables.roots[month, heavy, 0]
        total = root_factor * showers * fields[0][step, site]
        for field in range(1, len(fields)):
            total += tables.roots[month, heavy, field] * fields[field][step, site]
        if root_factor != 1:
            total /= math.sqrt(1 + showers * showers * (root_factor * root_factor - 1))
        place = offset + scale * total
        if place > node or heavy == 0 or node == 0:  # From here on the shares stay as they are.
            break
        short, node = node - place, node - 1
    if place > node and short >= 0:
        place = node + (place - node) / (place - node + short)
    node = min(max(int(place), 0), last - 1)
    low, high = tables.normals[site, np.uint64(node)], tables.normals[site, np.uint64(node + 1)]
    return float(low + (place - node) * (high - low))
