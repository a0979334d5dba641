"""How much more or less local each site's rain is than the typical site's.

The factor multiplies the odds of the showers' share. Any factors make a valid field, of any size.
Each is fitted to the site's pairs with its nearest neighbours, as if they had the same, and is
then shrunk by as much as the spread over the map is noise.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.intervals import jackknife, leaving_out
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile
from xtail.engine.tiles import Subset, run_graphs
from xtail.models.months import Seasons
from xtail.models.two_fields import TwoFields
from xtail.models.typical_pairs import ANGLES, chi_of, read_table, season_ratios
from xtail.ranks.bit_counts import BOTH, EITHER, joint_counts
from xtail.record.record import Record

_NEIGHBOURS = 12
_LEVELS = 2
"""The commonest. The rarer ones hold a tenth of the exceedances."""
_LOG_FACTORS = np.linspace(-3, 3, 19)
_HOLD = 1e-4
"""For each exceedance. It settles a factor that the pairs say nothing of."""


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    """The pairs of one tile's sites, on (site, neighbour)."""

    tiles: Integers
    """Which of the tiles at hand each neighbour is in; −1 where it does not count."""
    places: Integers
    """Where it is in that tile."""
    lengths: Floats
    seasons: Seasons
    """Of the tile's sites, and then of their neighbours."""
    season_of: Integers
    model: TwoFields
    p: Floats
    levels: Integers

    def log_factors(self, own: HeldTile, *around: HeldTile) -> Floats:
        """(replicate, site); NaN at a site without pairs."""
        tile, n_sites = own.load(), len(self.tiles)
        counts = np.zeros((*self.tiles.shape, 2, len(self.levels), tile.parts.count))
        for number, held in enumerate(around):
            pairs = np.nonzero(self.tiles == number)
            both = tile, tile if held is own else held.load()
            bins = np.arange(len(pairs[0]))
            found = joint_counts(both, pairs[0], self.places[pairs], bins, len(bins))
            counts[pairs] = found[:, :, self.levels]
        either = counts[:, :, EITHER].sum(axis=(1, 2))
        counts[:, :, EITHER] -= counts[:, :, BOTH]
        by_part = counts.reshape(n_sites, -1, either.shape[1]).mT @ self._log_chances()
        scores = leaving_out(by_part - _HOLD * either[..., None] * _LOG_FACTORS**2, axis=1)
        return np.where(either.any(axis=1), _summit(scores), np.nan)

    def _log_chances(self) -> Floats:
        """(site, neighbour × outcome × level, factor): that both exceed, or one, if either does."""
        first, second = np.indices(self.tiles.shape)[0].ravel(), self.season_of.ravel()
        ratios = season_ratios(self.seasons, first, second, self.p)
        plain = chi_of(np.sin(ANGLES)[:, None], self.p, np.zeros((len(self.p), len(ANGLES)))).T
        showers, wide = self.model.correlations(self.lengths.reshape(-1, 1))
        share = expit(self.model.shower_logit(self.p) + _LOG_FACTORS[:, None, None])
        chi = np.exp(read_table(np.log(plain * ratios), share * showers + (1 - share) * wide))
        both = np.minimum(chi / (2 - chi), 1 - 1e-9)
        logs = np.stack([np.log(both), np.log1p(-both)], axis=2)
        return np.moveaxis(logs.reshape(len(_LOG_FACTORS), len(self.tiles), -1), 0, -1).copy()


def site_factors(
    record: Record,
    subset: Subset,
    model: TwoFields,
    seasons: Seasons,
    p: Floats,
    kept: Integers,
    live: Integers,
) -> Floats:
    """(replicate, site); 1 for a site without pairs. `kept` are the fitted ones of the levels p."""
    space, tiles = record.space, subset.tiling.tiles
    tile_of, place_of = np.empty((2, len(space)), np.int64)
    for tile in tiles:
        tile_of[tile.sites], place_of[tile.sites] = tile.number, np.arange(len(tile.sites))
    nearest, counted = _nearest(space.points, subset.checks.fingerprint, live)

    graphs: list[Any] = []
    for tile in tiles:
        near, sites = nearest[tile.sites], tile.sites[:, None]
        around = np.unique(tile_of[near][counted[tile.sites]])
        others, season_of = np.unique(near, return_inverse=True)
        chords = np.linalg.norm(space.points[near] - space.points[sites], axis=-1)
        pairs = _Neighbourhoods(
            np.where(counted[tile.sites], np.searchsorted(around, tile_of[near]), -1),
            place_of[near],
            model.lengths(chords, space.bearing(sites, near)),
            seasons.take(np.append(sites, others)),
            len(sites) + season_of,
            model,
            p[kept[:_LEVELS]],
            kept[:_LEVELS],
        )
        held = [subset.tiles[number] for number in (tile.number, *around)]
        graphs.append((task(pairs.log_factors, *held), []))
    by_tile = np.hstack(run_graphs(record, graphs, ""))
    logs = by_tile[:, np.argsort(np.concatenate([tile.sites for tile in tiles]))]
    known = np.isfinite(logs[0])
    factors = np.ones(logs.shape)
    if known.any():
        factors[:, known] = np.exp(_shrunk(logs[:, known]))
    return factors


def _nearest(points: Floats, hashes: Array, live: Integers) -> tuple[Integers, Booleans]:
    """(site, neighbour): each site's nearest, and whether the pair counts."""
    # A copied cell counts once, or a site's neighbours could all be one series.
    by_position = live[np.lexsort(points[live].T)]
    distinct = by_position[np.sort(np.unique(hashes[by_position], return_index=True)[1])]
    places = range(1, min(_NEIGHBOURS + 1, len(distinct)) + 1)
    gaps, nearest = KDTree(points[distinct]).query(points, places)
    counted = (hashes[:, None] != hashes[distinct[nearest]]) & (gaps > 0)
    return distinct[nearest], counted & np.isin(np.arange(len(points)), live)[:, None]


def _summit(scores: Floats) -> Floats:
    """Where scores peak along the last axis, by a parabola through the best three."""
    best = scores.argmax(axis=-1, keepdims=True).clip(1, len(_LOG_FACTORS) - 2)
    before, at, after = (np.take_along_axis(scores, best + step, -1) for step in (-1, 0, 1))
    shift = (after - before) / 2 / np.maximum(2 * at - before - after, 1e-300)
    found = _LOG_FACTORS[best] + shift.clip(-1, 1) * (_LOG_FACTORS[1] - _LOG_FACTORS[0])
    return np.where(np.ptp(scores, axis=-1) > 0, found[..., 0], 0)


def _shrunk(logs: Floats) -> Floats:
    """(replicate, site) logarithms, times the share of their variance that is not noise."""
    # What all sites' replicates have in common is already in those of the two fields.
    moves = logs - logs[0]
    moves -= moves.mean(axis=1, keepdims=True)
    # A part without a value, as in padding, is no replicate.
    errors = jackknife(moves[1:][moves[1:].any(axis=1)])[0]
    noise, spread = np.median(np.square(errors)), logs[0].var()
    kept = 1 - noise / spread if spread > noise else 0.0
    # The error that remains is that of a posterior: its variance is shrunk once, and not twice.
    return np.asarray(kept * logs[0] + np.sqrt(kept) * moves)
