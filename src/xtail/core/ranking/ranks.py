"""Each site's ranks, laid out for the pair kernels.

A *code* is twice a wet value's mid-rank from the top, so it is a whole number. The two largest
numbers of the type stand for dry and for missing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xtail.core.arrays import Array, Floats, Integers
from xtail.core.jit import kernel
from xtail.core.ranking.amounts import Amounts
from xtail.core.ranking.simd import LANES

MIN_WET = 60
"""A pair with fewer wet time steps at either site has no estimate."""

TIE_STEPS_PER_OCTAVE = 4
_TIE_STEPS = 32 * TIE_STEPS_PER_OCTAVE
_SEASONAL_TOP_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class SiteChecks:
    """What the ranking pass saw at each site."""

    n_valid: Integers
    n_wet: Integers
    findings: Array
    """What cleaning saw, as records of `cleaning.FINDINGS`."""
    seasonality: Floats
    """The factor by which the seasonal cycle alone multiplies joint exceedances."""
    fingerprint: Array
    """A hash of the mid-ranks."""


@dataclass(frozen=True, eq=False)
class RankedTile:
    """The ranks of some sites. Sites without a value take no room: the others have a `slot`."""

    checks: SiteChecks
    slot: Integers
    codes: Array
    """(strip, time, lane): slots side by side, so that one load serves 16 sites."""
    order: Array
    """Each slot's wet times from the top, from `starts[slot]`, padded to whole vectors."""
    starts: Integers
    valid_bits: Array
    wet_bits: Array
    widest_tie: Array
    """(slot, step): the largest tied block that begins above rank 2^(step/4)."""

    @property
    def n_times(self) -> int:
        return int(self.codes.shape[1])

    @property
    def occupied_bits(self) -> Array:
        """A bit for each time, set where any site has a value."""
        return np.asarray(np.bitwise_or.reduce(self.valid_bits, axis=0))

    def widened(self) -> Self:
        """The same tile in 32 bits, to be paired with one that needs them."""
        if self.codes.dtype == np.uint32:
            return self
        codes = self.codes.astype(np.uint32)
        codes[codes >= 2**16 - 2] += 2**32 - 2**16
        return replace(self, codes=codes, order=self.order.astype(np.uint32))

    def stand_in_values(self, times: Array) -> Floats:
        """(site, time) values that rank as the data do at `times`, and are dry at 0."""
        missing = np.iinfo(self.codes.dtype).max
        live = self.slot >= 0
        by_slot = self.codes[:, times].transpose(0, 2, 1).reshape(-1, len(times))[: live.sum()]
        values = np.full((len(self.slot), len(times)), np.nan)
        values[live] = np.where(by_slot == missing, np.nan, missing - 1.0 - by_slot)
        return values


def rank_sites(
    amounts: Amounts,
    *,
    tie_seed: int | tuple[int, ...] | None = None,
    site_numbers: Array | None = None,
    months: Integers | None = None,
) -> RankedTile:
    """Rank each site's values, and check them in the same pass.

    With a `tie_seed`, ties are broken at random, by a stream that depends on the seed and the
    site's number alone.
    """
    values, levels = amounts.values, amounts.dry_levels
    n_sites, n_times = values.shape
    n_valid, n_wet = counts = np.zeros((2, n_sites), dtype=np.int64)
    _survey(values, levels, counts)

    live = np.flatnonzero(n_valid)
    slot = np.full(n_sites, -1)
    slot[live] = np.arange(len(live))
    narrow = n_times <= 2**16 and 2 * n_wet.max(initial=0) + 4 * LANES < 2**16 - 2
    dtype = np.uint16 if narrow else np.uint32
    starts = np.append(0, np.cumsum((n_wet[live] // LANES + 2) * LANES))
    words = -(-n_times // 64)
    tile = RankedTile(
        checks=SiteChecks(
            n_valid, n_wet, amounts.findings, np.ones(n_sites), np.zeros(n_sites, np.uint64)
        ),
        slot=slot,
        codes=np.empty((-(-len(live) // LANES), n_times, LANES), dtype),
        order=np.zeros(starts[-1], dtype),
        starts=starts,
        valid_bits=np.zeros((len(live), words), np.uint64),
        wet_bits=np.zeros((len(live), words), np.uint64),
        widest_tie=np.zeros((len(live), _TIE_STEPS), np.int32),
    )

    months = np.zeros(0, np.int64) if months is None else np.array(months, np.int64)
    month_starts = np.flatnonzero(np.diff(months, prepend=0, append=0))
    strip = np.empty((LANES, n_times), dtype)
    wet_times, wet_keys = np.empty(n_times + 1, np.int64), np.empty(n_times + 1, values.dtype)
    for place, site in enumerate(live):
        codes, times, keys = strip[place % LANES], wet_times[: n_wet[site]], wet_keys[: n_wet[site]]
        bits = tile.valid_bits[place], tile.wet_bits[place]
        _collect_wet(values[site], levels[site], codes, wet_times, wet_keys, *bits)
        order = tile.order[starts[place] : starts[place] + len(times)]
        ties = tile.widest_tie[place]
        tile.checks.fingerprint[site] = _encode(keys.argsort(), times, keys, codes, order, ties)
        if tie_seed is not None:
            number = site if site_numbers is None else site_numbers[site]
            luck = np.random.default_rng([*np.atleast_1d(tie_seed), number]).random(len(times))
            order[:] = times[np.lexsort((luck, keys))]
            codes[order] = 2 * np.arange(1, len(times) + 1)
            ties[:] = 1
        if len(months):
            top = order[: int(_SEASONAL_TOP_SHARE * n_valid[site])]
            tile.checks.seasonality[site] = _seasonality(top, codes, months, month_starts)
        if place % LANES == LANES - 1 or place == len(live) - 1:
            strip[place % LANES + 1 :] = np.iinfo(dtype).max
            tile.codes[place // LANES] = strip.T
    return tile


@kernel
def _survey(values: Array, levels: Array, counts: Integers) -> None:
    """Count each site's valid and wet steps."""
    for site in range(len(values)):
        series, level = values[site], levels[site]
        valid = wet = 0
        for time in range(len(series)):
            valid += series[time] == series[time]
            wet += series[time] > level
        counts[0, site], counts[1, site] = valid, wet


@kernel
def _collect_wet(
    series: Array,
    level: float,
    codes: Array,
    times: Integers,
    keys: Array,
    valid_bits: Array,
    wet_bits: Array,
) -> None:
    """List the wet times with keys that sort from the top, and mark all others dry or missing."""
    missing = np.iinfo(codes.dtype).max
    for time in range(len(series)):
        codes[time] = missing - (series[time] == series[time])
    count = np.uint64(0)
    for word in range(len(valid_bits)):
        valid = wet = np.uint64(0)
        for bit, value in enumerate(series[64 * word : 64 * word + 64]):
            # Written always and kept if wet: a branch here could not be predicted.
            times[count], keys[count] = 64 * word + bit, -value
            count += np.uint64(value > level)
            valid |= np.uint64(value == value) << np.uint64(bit)
            wet |= np.uint64(value > level) << np.uint64(bit)
        valid_bits[word], wet_bits[word] = valid, wet


@kernel
def _encode(
    ranking: Integers, times: Integers, keys: Array, codes: Array, order: Array, widest_tie: Array
) -> np.uint64:
    """Write the wet times' codes and order, note the ties, and return a hash of the codes."""
    fingerprint = np.uint64(0)
    start = widest = 0
    for end in range(1, len(ranking) + 1):
        if end < len(ranking) and keys[ranking[end]] == keys[ranking[start]]:
            continue
        for place in range(start, end):
            time = times[ranking[place]]
            order[place], codes[time] = time, start + end + 1
            mixed = np.uint64((time << 32) + start + end) * np.uint64(0x9E3779B97F4A7C15)
            fingerprint += (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        if end - start > widest:
            widest = end - start
            widest_tie[int(np.ceil(TIE_STEPS_PER_OCTAVE * np.log2(start + 1))) :] = widest
        start = end
    return fingerprint


@kernel
def _seasonality(top_times: Array, codes: Array, months: Integers, month_starts: Integers) -> float:
    """Σ (a month's share of the top values)² / (its share of the time), without sampling bias."""
    missing = np.iinfo(codes.dtype).max
    exposure, top = np.zeros(13), np.zeros(13)
    for time in top_times:
        top[months[time]] += 1
    for run in range(len(month_starts) - 1):
        month_codes, valid = codes[month_starts[run] : month_starts[run + 1]], 0
        for time in range(len(month_codes)):
            valid += month_codes[time] != missing
        exposure[months[month_starts[run]]] += valid
    clustered = n_valid = 0.0
    for month in range(13):
        clustered += top[month] * (top[month] - 1) / max(exposure[month], 1)
        n_valid += exposure[month]
    pairs = len(top_times) * (len(top_times) - 1)
    return clustered * n_valid / pairs if pairs else 1.0
