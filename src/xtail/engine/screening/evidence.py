"""What the one pass notes of each site's whole series, for the checks to judge."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.engine.screening.gauge_days import Days, gauge_bits, rainless_spans
from xtail.ranks.amounts import Amounts

_NEGATIVE_CODES = 3
_FEWEST_REPEATS = 3
FEWEST_SPELLS = 30
_DEVIATIONS, _LEAST_EXCESS = 3.0, 0.15
_CELLS_OF_A_TILE = 3
_HEAVY_RANK = 10
_YEAR = np.dtype(
    [
        ("n_valid", "i4"),
        ("n_wet", "i4"),
        ("n_gaps", "i4"),
        # The tenth largest amount, and the least wet one.
        ("heavy", "f4"),
        ("light", "f4"),
    ]
)


@dataclass(frozen=True, eq=False)
class Setting:
    """What the checks know of a record beside its values."""

    name: str
    n_steps: int
    step_days: float | None
    unit: str | None
    days: Days | None = None
    """Given for rain gauges that are read once a day or more often."""
    near: float = 0.0
    """The straight-line length of 100 km; 0 where the unit of distance is unknown."""
    is_rain: bool = True
    may_shift: bool = True
    """As those of the record."""
    years: Mapping[int, slice] = field(default_factory=dict)
    """The steps of each calendar year, for rain in steps of a day or less."""

    def named_years(self, chosen: Booleans) -> str:
        years = np.array(list(self.years))[chosen].tolist()
        if len(years) <= 5:
            return ", ".join(map(str, years))
        return f"{len(years)} years from {years[0]} to {years[-1]}"


class NegativeCode(NamedTuple):
    site: int
    code: float
    n_steps: int
    mean_run: float
    has_zeros: bool
    bits: Array | None
    """Of its steps, at a gauge."""


class Span(NamedTuple):
    """Steps from `start` up to `end`, at one site."""

    site: int
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Evidence:
    """Of some sites in one member."""

    findings: Array
    """A record of `FINDINGS` for each site."""
    n_valid: Integers
    bits: Array
    """`gauge_bits`; empty but at gauges."""
    negative_codes: Sequence[NegativeCode]
    rainless: Sequence[Span]
    gaps_shun_storms: Booleans
    sampled: Integers
    """All the gauges, or the few cells of each tile whose rain rises most often."""
    yearly: Array
    """A record of `_YEAR` for each of those, and each of the setting's years."""

    @classmethod
    def of(cls, amounts: Amounts, n_valid: Integers, setting: Setting) -> Self:
        bits, rainless = np.zeros((len(n_valid), 0, 0), np.uint8), []
        sampled = np.argsort(-amounts.findings["rises"], kind="stable")[:_CELLS_OF_A_TILE]
        if setting.days is not None:
            sampled = np.arange(len(n_valid))
            bits = gauge_bits(amounts)
            rainless = [Span(*span) for span in rainless_spans(bits, setting.days)]
        codes = [
            code
            for site in np.flatnonzero(amounts.findings["n_negative"]).tolist()
            for code in _negative_codes(site, amounts.values[site], setting.days is not None)
        ]
        shun, yearly = _gaps_shun_storms(amounts), _yearly(amounts, sampled, setting)
        return cls(amounts.findings, n_valid, bits, codes, rainless, shun, sampled, yearly)

    @classmethod
    def joined(
        cls,
        by_tile: Sequence[Self],
        sites: Sequence[Integers],
        in_order: Callable[[Sequence[Array]], Array],
    ) -> Self:
        """The tiles' evidence, with each tile's `sites` under their own numbers."""
        tiles = list(zip(by_tile, sites, strict=True))
        sampled = np.concatenate([own[tile.sampled] for tile, own in tiles])
        return cls(
            in_order([tile.findings for tile in by_tile]),
            in_order([tile.n_valid for tile in by_tile]),
            in_order([tile.bits for tile in by_tile]),
            [c._replace(site=int(own[c.site])) for tile, own in tiles for c in tile.negative_codes],
            [s._replace(site=int(own[s.site])) for tile, own in tiles for s in tile.rainless],
            in_order([tile.gaps_shun_storms for tile in by_tile]),
            np.sort(sampled),
            np.concatenate([tile.yearly for tile in by_tile])[np.argsort(sampled)],
        )

    @cached_property
    def highest(self) -> Floats:
        return np.asarray(self.findings["highest"])


def _negative_codes(site: int, series: Array, with_bits: bool) -> list[NegativeCode]:
    """The commonest values under 0 that are round and repeat. Noise does neither."""
    values, counts = np.unique(series[series < 0], return_counts=True)
    is_round = np.isclose(values, values.round(2), rtol=1e-5, atol=0)
    is_code = is_round & ((counts >= _FEWEST_REPEATS) | (len(values) <= _NEGATIVE_CODES))
    if counts[is_code].sum() < counts.sum() / 2 or is_code.sum() > _NEGATIVE_CODES:
        return []
    codes, has_zeros = [], bool((series == 0).any())
    for code, count in zip(values[is_code].tolist(), counts[is_code].tolist(), strict=True):
        coded = series == code
        runs = np.count_nonzero(coded[1:] > coded[:-1]) + coded[0]
        bits = np.packbits(coded, bitorder="little") if with_bits else None
        codes.append(NegativeCode(site, code, count, float(count / runs), has_zeros, bits))
    return codes


def _yearly(amounts: Amounts, sites: Integers, setting: Setting) -> Array:
    found, rows = np.zeros((len(sites), len(setting.years)), _YEAR), np.arange(len(sites))
    for year, steps in zip(found.T, setting.years.values(), strict=True):
        values = amounts.values[sites, steps]
        missing = np.isnan(values)
        year["n_valid"] = n_valid = values.shape[1] - np.count_nonzero(missing, axis=1)
        year["n_wet"] = np.count_nonzero(values > amounts.dry_levels[sites, None], axis=1)
        year["n_gaps"] = np.count_nonzero(missing[:, 1:] > missing[:, :-1], axis=1)
        values.sort()
        year["heavy"] = values[rows, (n_valid - _HEAVY_RANK).clip(0)]
        year["light"] = values[rows, n_valid - year["n_wet"].clip(1)]
    return found


def _gaps_shun_storms(amounts: Amounts) -> Booleans:
    """The sites without a zero that are missing less often, the more it rains beside them.

    Their true gaps, however long, take the same share of light and of heavy rain.
    """
    values, found = amounts.values, amounts.findings
    shun, live = np.zeros(len(values), bool), np.flatnonzero(found["highest"] > 0)
    for site in np.flatnonzero((found["lowest"] > 0) & (found["n_gaps"] >= FEWEST_SPELLS)):
        place = np.searchsorted(live, site)
        for other in values[live[max(place - 2, 0) : place + 3]]:
            wet = other > 0
            valid, heavy = ~np.isnan(values[site, wet]), other[wet] > np.quantile(other[wet], 0.75)
            expected = heavy.sum() * valid.mean()
            variance = expected * (1 - valid.mean())
            least = max(_DEVIATIONS * np.sqrt(variance), _LEAST_EXCESS * variance)
            shun[site] |= valid[heavy].sum() > expected + least
    return shun
