"""How often pairs exceed together in each of two records, and how far chance explains the gap.

A pair has one weight for both records. A *replicate* of a record is the whole of it, or what is
left without one of its parts. Along an axis of replicates, each record has its whole first, and
then one for each part.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtr, stdtrit

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.intervals import CONFIDENCE
from xtail.base.jit import kernel, writable
from xtail.base.sums import Additive
from xtail.ranks import bit_counts
from xtail.ranks.block import PairBlock
from xtail.ranks.exceedances import ExceedanceTile
from xtail.ranks.ranking import SiteChecks

SINGLE, BOTH, _STEPS = range(3)
PAIRS, WEIGHT, DISTANCE = range(3)

_FEWEST_PARTS = 3


@dataclass(frozen=True, eq=False)
class ComparedTile:
    """The exceedances of one or two records at the same sites and level, laid end to end."""

    checks: SiteChecks
    """A site that is left out has no value, and copies in either record have one fingerprint."""
    exceedances: Array
    gaps: Array
    n_exceedances: Integers
    """These three are as in `ExceedanceTile`, with one level."""
    n_steps: Integers
    """By part."""
    words: Integers
    """The first word of each part, and the end of the last."""
    records: Integers
    """The first part of each record, and the end of the last."""

    @classmethod
    def of(cls, tiles: Sequence[ExceedanceTile], used: Booleans, originals: Integers) -> Self:
        """`originals` is equal at sites that are copies of one another."""
        checks = tiles[0].checks
        return cls(
            replace(checks, n_valid=checks.n_valid * used, fingerprint=originals),
            np.concatenate([tile.exceedances for tile in tiles], axis=1),
            np.concatenate([tile.gaps for tile in tiles]),
            np.concatenate([tile.n_exceedances for tile in tiles], axis=1),
            np.concatenate([np.bincount(tile.parts.of_step) for tile in tiles]),
            np.concatenate([[0], *(np.diff(tile.parts.words) for tile in tiles)]).cumsum(),
            np.cumsum([0, *(tile.parts.count for tile in tiles)]),
        )


@dataclass(frozen=True, eq=False)
class Rates(Additive):
    """Weighted sums over the pairs of each bin."""

    totals: Floats
    """(bin, [PAIRS, WEIGHT, DISTANCE]): Σ1, Σw and Σwh."""
    shares: Floats
    """(bin, [SINGLE, BOTH], replicate): Σ w M/n and Σ w B/n."""

    def merged(self, bins: Integers, n_bins: int) -> Self:
        """Added up under new numbers."""
        belongs = np.equal.outer(np.arange(n_bins), bins).astype(float)
        return type(self)(belongs @ self.totals, np.tensordot(belongs, self.shares, 1))

    def beside(self, other: Self) -> Self:
        """Two records on different sites, with one weight, 1/(1/w₁ + 1/w₂), for each bin."""
        weights = np.array([rates.totals[:, WEIGHT] for rates in (self, other)])
        held = (weights > 0).all(axis=0)
        ours, theirs = weights[::-1] * held / np.where(held, weights.sum(axis=0), 1)
        totals = (self.totals * ours[:, None] + other.totals * theirs[:, None]) / 2
        totals[:, PAIRS] = np.minimum(self.totals[:, PAIRS], other.totals[:, PAIRS])
        shares = self.shares * ours[:, None, None], other.shares * theirs[:, None, None]
        return type(self)(totals, np.concatenate(shares, axis=2))

    @property
    def means(self) -> Floats:
        """([SINGLE, BOTH], bin, replicate): M/n and B/n, and NaN in a bin with no pair."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self.shares.swapaxes(0, 1) / self.totals[:, WEIGHT, None])


def joint_rates(block: PairBlock[Any], bins: Integers, n_bins: int) -> Rates:
    """The sums for a block of `ComparedTile`s."""
    tile = block.ranks[0]
    first, second = (bit_counts.bits_of(one) for one in block.ranks)
    layout = tuple(map(writable, (tile.n_steps, tile.words, tile.records)))
    pairs = tuple(writable(column, np.int64) for column in (block.a, block.b, bins))
    n_replicates = len(tile.n_steps) + len(tile.records) - 1
    rates = Rates(np.zeros((n_bins, 3)), np.zeros((n_bins, 2, n_replicates)))
    weights, distance = writable(block.weight), writable(block.distance)
    _add(first, second, layout, pairs, weights, distance, rates.totals, rates.shares)
    return rates


@kernel
def _add(
    first: bit_counts.Bits,
    second: bit_counts.Bits,
    layout: tuple[Integers, ...],
    pairs: tuple[Integers, ...],
    weights: Floats,
    distance: Floats,
    totals: Floats,
    shares: Floats,
) -> None:
    """Add w M/n and w B/n for each replicate, with w = 1/Σ(1/n) over the whole records.

    n counts the steps with a value at both sites. Among them, B counts those at which both
    exceed, and M is the mean of the two sites' exceedances.
    """
    n_steps, words, records = layout
    a, b, bins = pairs
    counts, whole = np.empty((3, len(n_steps))), np.empty((len(records) - 1, 3))
    n_sites, end, low = second.gaps.shape[1], 0, 0
    run, room = np.empty((n_sites, 3, 1, len(n_steps)), np.int32), np.empty((3, n_sites), np.int64)
    for pair in range(len(a)):
        if pair == end:
            end, low = bit_counts.count_run(first, second, words, a, b, pair, room, run)
        place, site, rarity = bins[pair], b[pair] - low, 0.0
        for record in range(len(whole)):
            single = joint = n = 0.0
            for part in range(records[record], records[record + 1]):
                counts[BOTH, part] = run[site, bit_counts.BOTH, 0, part]
                counts[SINGLE, part] = (
                    counts[BOTH, part] + run[site, bit_counts.EITHER, 0, part]
                ) / 2
                counts[_STEPS, part] = n_steps[part] - run[site, bit_counts.LOST, 0, part]
                single += counts[SINGLE, part]
                joint += counts[BOTH, part]
                n += counts[_STEPS, part]
            whole[record, SINGLE], whole[record, BOTH], whole[record, _STEPS] = single, joint, n
            rarity += 1 / n if n else np.inf
        if rarity == np.inf:
            continue
        weight = weights[pair] / rarity
        totals[place, PAIRS] += weights[pair]
        totals[place, WEIGHT] += weight
        totals[place, DISTANCE] += weight * distance[pair]
        for record in range(len(whole)):
            single, joint, n = whole[record, SINGLE], whole[record, BOTH], whole[record, _STEPS]
            shares[place, SINGLE, records[record] + record] += weight * single / n
            shares[place, BOTH, records[record] + record] += weight * joint / n
            for part in range(records[record], records[record + 1]):
                # A pair that lies wholly in one part keeps its rates, and so its weight.
                out = 1.0 if counts[_STEPS, part] < n else 0.0
                factor, replicate = weight / (n - out * counts[_STEPS, part]), part + record + 1
                shares[place, SINGLE, replicate] += factor * (single - out * counts[SINGLE, part])
                shares[place, BOTH, replicate] += factor * (joint - out * counts[BOTH, part])


class Contrast(NamedTuple):
    """The second record's value less the first's."""

    difference: Floats
    error: Floats
    degrees_of_freedom: Floats

    @property
    def margin(self) -> Floats:
        return np.asarray(self.error * stdtrit(self.degrees_of_freedom, (1 + CONFIDENCE) / 2))

    @property
    def p_value(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.abs(self.difference) / self.error
        # A record against itself.
        size = np.where((self.difference == 0) & (self.error == 0), 0, size)
        return np.asarray(2 * stdtr(self.degrees_of_freedom, -size))


@dataclass(frozen=True, eq=False)
class Design:
    """The parts of two records, which the jackknife leaves out in turn."""

    occupied: tuple[Booleans, Booleans]
    """For each record, the parts that hold a value."""
    n_shared: int
    """So many of the first parts have the same dates in both."""

    def measures(self, rates: Rates) -> dict[str, tuple[Floats, Floats]]:
        """χ = B/M and η = log(M/n) / log(B/n) of each record, on (bin, replicate)."""
        first, second = np.split(rates.means, [len(self.occupied[0]) + 1], axis=-1)
        (chi_a, eta_a), (chi_b, eta_b) = _chi_and_eta(*first), _chi_and_eta(*second)
        return {"chi": (chi_a, chi_b), "eta": (eta_a, eta_b)}

    def contrast(self, first: Floats, second: Floats) -> Contrast:
        """From replicates on the last axis: the variance is Σ (u₂ − u₁)² over all parts.

        u is a replicate's distance from its record's mean, times √((G − 1)/G) for G parts, and 0
        in the record that lacks the part. The degrees of freedom are Satterthwaite's (1946) for
        the parts of one record, of the other, and of both. So this is Welch's test where no date
        is shared, and a paired test where all are.
        """
        shared = self.n_shared
        (u_a, free_a), (u_b, free_b) = map(_deviations, (first, second), self.occupied)
        strata = [
            (u_a[..., shared:], free_a[shared:]),
            (u_b[..., shared:], free_b[shared:]),
            (u_b[..., :shared] - u_a[..., :shared], np.maximum(free_a[:shared], free_b[:shared])),
        ]
        variances = np.array([np.square(u).sum(axis=-1) for u, _ in strata])
        spread = sum(
            np.square(variance) / (free.sum() or 1)
            for variance, (_, free) in zip(variances, strata, strict=True)
        )
        total = variances.sum(axis=0)
        with np.errstate(invalid="ignore"):
            degrees = np.where(total == 0, 1, np.square(total) / spread)
        return Contrast(second[..., 0] - first[..., 0], np.sqrt(total), degrees)


def _chi_and_eta(single: Floats, both: Floats) -> tuple[Floats, Floats]:
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = np.where(both > 0, np.log(single) / np.log(both), np.nan)
        # A replicate is not quite at the record's level, and η carries it back there.
        chi = single[..., :1] ** (1 / eta - 1)
        chi[..., 0] = both[..., 0] / single[..., 0]
    return chi, eta


def _deviations(replicates: Floats, occupied: Booleans) -> tuple[Floats, Floats]:
    """Each part's u, and its share of the record's G − 1 degrees of freedom."""
    replicates, count = replicates[..., 1:], int(occupied.sum())
    if count < _FEWEST_PARTS:
        return np.full(replicates.shape, np.nan), np.zeros(len(occupied))
    free = occupied * (count - 1) / count
    mean = replicates[..., occupied].mean(axis=-1, keepdims=True)
    return (replicates - mean) * np.sqrt(free), np.asarray(free, float)
