"""The Gaussian model fitted to counts of joint exceedances.

Of the A steps at which either site of a pair exceeds, both do at B. The model gives that share
as f = C/(2p − C). The fit maximises Σ over levels of [Σ B log f + (A − B) log(1 − f)] / Σ A, with
the inner sums over classes of distance, so that every level weighs the same.
"""

import math
from dataclasses import dataclass, fields
from functools import partial
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import kl_div, ndtri

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.flags import FitFlag, PairFlag
from xtail.base.intervals import leaving_out
from xtail.base.space import Space, chord_lengths
from xtail.models.built_in import Gaussian
from xtail.models.normal import both_above_level
from xtail.models.parameters import Parameters
from xtail.models.processes.variogram import SiteVariogram, variogram
from xtail.models.search import lowest_point, valleys_of, within_half_turn
from xtail.ranks.bit_counts import BOTH, EITHER, joint_counts
from xtail.ranks.block import ExceedanceBlock, PairCounts
from xtail.ranks.exceedances import ExceedanceTile

DAILY_LEVELS = np.array([0.03, 0.01, 0.003, 0.001])
"""Commoner levels pull the fit away from the storms that matter, and overstate catchment rain."""

N_CLASSES = 32
N_SECTORS = 12

_NO_DEPENDENCE = 0.05
_TOLERANCE = 1e-10

MAX_LOCAL_SITES = 2_000
"""Their matrix of correlations must be made valid as a whole."""

_NEIGHBOURS = 12
_LOG_FACTORS = np.linspace(-1.5, 1.5, 21)
_LOG_GAMMAS = np.linspace(-16, 5, 2101)


@dataclass(frozen=True, eq=False)
class ClassCounts:
    pairs: PairCounts
    geometry: Floats
    """(3, sector, class): pairs, and their sums of distance and of degrees off the axis."""
    exceedances: Floats
    """(sector, class, [BOTH, EITHER], level, part)."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def count_edges(span: float) -> Floats:
    """Finer at short range, where dependence changes fastest."""
    return span * np.linspace(0, 1, N_CLASSES + 1) ** 2


def count_block(span: float, anisotropic: bool, block: ExceedanceBlock) -> ClassCounts:
    first, second = (np.asarray(tile.usable.any(axis=0)) for tile in block.ranks)
    short = ~(first[block.a] & second[block.b])
    flag = (
        PairFlag.too_short.value * short
        | PairFlag.colocated.value * block.colocated
        | PairFlag.identical.value * (block.copied & ~short)
    )
    block = block.take(flag == 0) if flag.any() else block
    # Off any round number, so that a regular grid's distances do not sit on the classes' edges.
    bins = (np.sqrt(block.distance / span) * (N_CLASSES - math.pi * 1e-7)).astype(np.int64)
    bins, offset = bins.clip(max=N_CLASSES - 1), np.zeros(len(block))
    shape = (N_SECTORS if anisotropic else 1, N_CLASSES)
    if anisotropic:
        width = 180 / N_SECTORS
        sector, offset = np.divmod(block.directions() + width / 2, width)
        bins, offset = bins + N_CLASSES * (sector.astype(np.int64) % N_SECTORS), offset - width / 2
    size, weight = math.prod(shape), block.weight
    geometry = [np.bincount(bins, weight * term, size) for term in (1, block.distance, offset)]
    exceedances = joint_counts(block.ranks, block.a, block.b, bins, size, weight)
    return ClassCounts(
        PairCounts.of(flag, np.ones(len(flag))),
        np.reshape(geometry, (3, *shape)).astype(float),
        exceedances.reshape(*shape, *exceedances.shape[1:]),
    )


def joint_share(gamma: Array, levels: Floats) -> Floats:
    """f on (…, level), for values of the variogram."""
    both = both_above_level(levels, -ndtri(levels), np.exp(-gamma)[..., None])
    return np.asarray(np.minimum(both / (2 * levels - both), 1 - 1e-12))


@dataclass(frozen=True, eq=False)
class CountFit:
    values: dict[str, Floats]
    """Each parameter by replicate: for the whole record, then without each part."""
    flag: FitFlag
    held: tuple[str, ...] = ()
    """Parameters that the pairs lie at too few distances or directions to tell."""


def fit_counts(counts: ClassCounts, levels: Floats, kept: Integers, space: Space) -> CountFit:
    """Fit the counts at the `kept` ones among the levels."""
    anisotropic = len(counts.exceedances) > 1
    exceedances = leaving_out(counts.exceedances[..., kept, :])
    sector, distance_class = np.nonzero(exceedances[0, :, :, EITHER].any(axis=-1))
    if not len(sector):
        names = Parameters.of(Gaussian(), anisotropic, True, None).bounds
        return CountFit(
            {name: np.full(len(exceedances), np.nan) for name in names}, FitFlag.too_short
        )
    pairs, distances, offsets = counts.geometry[:, sector, distance_class]
    chords = chord_lengths(space, distances / pairs)
    directions = sector * 180 / N_SECTORS + offsets / pairs
    exceedances, levels = exceedances[:, sector, distance_class], levels[kept]

    fixed = dict([("nugget", 0.0), ("alpha", 1.0)][len(set(distance_class)) - 1 :])
    if anisotropic and (len(set(sector)) < 3 or len(sector) < 5):
        fixed |= {"ratio": 1.0, "bearing": 0.0}
    parameters = Parameters.of(Gaussian(), anisotropic, True, fixed)
    low, high = parameters.box(chords.min(), chords.max())

    def gammas(point: Floats) -> Floats:
        curve = parameters.curve(point)
        return variogram(curve.lengths(chords, directions), **curve.values)

    def misfit(point: Floats, replicate: int) -> Floats:
        """Signed roots of the deviance, whose squares sum to the criterion less its best value."""
        both, either = exceedances[replicate, :, BOTH], exceedances[replicate, :, EITHER]
        expected = either * joint_share(gammas(point), levels)
        deviance = kl_div(both, expected) + kl_div(np.abs(either - both), either - expected)
        weighted = deviance.clip(0) / either.sum(axis=0).clip(1e-300)
        return np.ravel(np.sign(expected - both) * np.sqrt(weighted))

    def lowest(replicate: int, starts: list[Floats]) -> tuple[Floats, FitFlag]:
        # From a bound itself, the search would take many steps to leave it.
        inside = [np.clip(start, low + 1e-3, high - 1e-3) for start in starts]
        residuals = partial(misfit, replicate=replicate)
        return lowest_point(parameters, residuals, inside, (low, high), _TOLERANCE)

    point, flag = lowest(0, valleys_of(parameters, partial(misfit, replicate=0), low, high))
    point = within_half_turn(parameters, point)
    found = [parameters.values(point)]
    for replicate in range(1, len(exceedances)):
        if exceedances[replicate].any():
            found.append(parameters.values(lowest(replicate, [point])[0]))
        else:
            found.append(dict.fromkeys(found[0], math.nan))

    flag |= FitFlag.no_dependence * bool(np.exp(-gammas(point).min()) < _NO_DEPENDENCE)
    values = {name: np.array([one[name] for one in found]) for name in found[0]}
    return CountFit(values, FitFlag(flag), tuple(fixed))


def local_factors(
    tile: ExceedanceTile, space: Space, levels: Floats, kept: Integers, fit: CountFit
) -> Floats:
    """(replicate, site), by the criterion of the whole fit; 1 for a site without pairs."""
    factors = np.ones((len(fit.values["beta"]), len(space)))
    live = np.flatnonzero(tile.usable[kept].any(axis=0))
    a, b, counted = _nearest(tile, space, live)
    exceedances = joint_counts((tile, tile), a, b, np.arange(len(a)), len(a), counted)
    shares = joint_share(np.exp(_LOG_GAMMAS), levels[kept])
    tables = np.log(shares), np.log1p(-shares)
    for replicate, counts in enumerate(leaving_out(exceedances[:, :, kept])):
        values = {name: column[replicate] for name, column in fit.values.items()}
        if np.isnan(values["beta"]):
            continue
        gamma = SiteVariogram.on(space, values)
        lags = np.linalg.norm(gamma.points[a] - gamma.points[b], axis=1)
        logs = np.log(gamma.at(lags).clip(1e-300)).reshape(len(live), -1, 1) + _LOG_FACTORS
        counts = counts.reshape(len(live), -1, 2, len(kept))
        counts = counts / counts[:, :, EITHER].sum(axis=1).clip(1e-300)[:, None, None]
        outcomes = counts[:, :, BOTH], counts[:, :, EITHER] - counts[:, :, BOTH]
        score = sum(
            np.einsum("sp,spf->sf", seen[..., level], np.interp(logs, _LOG_GAMMAS, table[:, level]))
            for seen, table in zip(outcomes, tables, strict=True)
            for level in range(len(kept))
        )
        factors[replicate, live] = np.exp(_summit(np.asarray(score)))
    return factors


def _nearest(
    tile: ExceedanceTile, space: Space, live: Integers
) -> tuple[Integers, Integers, Floats]:
    """Each live site with its nearest, and a weight of 0 where those are copies or in its place."""
    hashes = tile.checks.fingerprint
    # A copied cell counts once, or a site's neighbours could all be one series.
    distinct = live[np.sort(np.unique(hashes[live], return_index=True)[1])]
    places = range(1, min(_NEIGHBOURS + 1, len(distinct)) + 1)
    gaps, nearest = KDTree(space.points[distinct]).query(space.points[live], places)
    a, b = np.repeat(live, len(places)), distinct[nearest.ravel()]
    return a, b, ((hashes[a] != hashes[b]) & (gaps.ravel() > 0)).astype(float)


def _summit(score: Floats) -> Floats:
    """Where each row peaks, by a parabola through its best three; 0 for a level row."""
    rows, best = np.arange(len(score)), score.argmax(axis=1).clip(1, len(_LOG_FACTORS) - 2)
    before, at, after = (score[rows, best + step] for step in (-1, 0, 1))
    shift = (after - before) / 2 / np.maximum(2 * at - before - after, 1e-300)
    found = _LOG_FACTORS[best] + shift.clip(-1, 1) * (_LOG_FACTORS[1] - _LOG_FACTORS[0])
    return np.where(np.ptp(score, axis=1) > 0, found, 0)
