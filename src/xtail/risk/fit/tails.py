"""Generalised Pareto tails by L-moments, with a shape that neighbouring sites share.

Above its threshold a site's excesses have l₁ = σ/(1 − ξ) and l₂/l₁ = 1/(2 − ξ) (Hosking and Wallis,
1987). One site's record says little of ξ, so l₂/l₁ is averaged over the sites around it.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel, writable
from xtail.models.margins import N_QUANTILES
from xtail.ranks.ranking import MIN_WET, RankedTile
from xtail.risk.fit.readings import is_capped, resolution, spread_over_intervals

TAIL_SHARE = 0.02
MIN_EXCESSES = 5
MIN_POOLED = 10

_TAIL_SHARE_OF_WET = 0.2
_TRACE_MM = 0.05
_READINGS_PER_EXCESS = 3
_SHAPES = (-1.0, 0.9)
_MOST_EXACT = 3000
_BOXES_IN_RADIUS = 10
_BATCH = 4096


@dataclass(frozen=True, eq=False)
class RankedRain:
    mm: Array
    """(site, time)."""
    ranks: RankedTile

    def order(self, site: int) -> Array:
        """A site's wet steps, from the wettest down."""
        start = self.ranks.starts[self.ranks.slot[site]]
        return self.ranks.order[start : start + self.ranks.checks.n_wet[site]]

    def falling(self, site: int, count: int) -> Array:
        """A site's largest amounts, from the top down."""
        return np.asarray(self.mm[site].take(self.order(site)[:count]))


@dataclass(frozen=True, eq=False)
class SiteTails:
    """Sites are the last axis. A *replicate* is the whole record, or all but one part."""

    wet_share: Floats
    quantiles: Array
    n_valid: Array
    """(replicate, site), as are the rest."""
    n_excesses: Array
    mean_excess: Array
    moment_ratio: Array
    capped: Booleans
    """By site, as are the rest."""
    peak_mm: Array
    peak_step: Integers
    peak_ratio: Array
    """The largest excess over the mean of those that share no time step with it."""

    @classmethod
    def of(
        cls,
        sums: RankedRain,
        single: RankedRain,
        window: int,
        top: Integers,
        counts: Integers,
        parts: Integers,
        n_valid: Array,
    ) -> Self:
        """Of sums over `window` single steps, whose `top` are in the tail as far as `counts`."""
        n_sites, n_wet = len(counts), sums.ranks.checks.n_wet
        quantiles = np.full((N_QUANTILES, n_sites), np.nan, np.float32)
        moments = np.full((3, len(n_valid), n_sites), np.nan, np.float32)
        peak_mm, peak_ratio = np.full((2, n_sites), np.nan, np.float32)
        capped, peak_step = np.zeros(n_sites, bool), np.zeros(n_sites, np.int64)
        powers = np.linspace(0, 1, N_QUANTILES)
        for site in np.flatnonzero(counts).tolist():
            count, steps = counts[site], top[site, : counts[site]]
            readings = single.falling(site, _READINGS_PER_EXCESS * count)
            step = resolution(readings)
            capped[site] = is_capped(readings, step)

            # The amount that c steps exceed lies between the c-th largest and the next.
            after = np.rint(n_wet[site] * (count / n_wet[site]) ** powers).astype(int)
            around = np.minimum([after - 1, after], n_wet[site] - 1)
            if step:
                places = np.append(np.arange(count), around)
                amounts = spread_over_intervals(sums.falling(site, n_wet[site]), step, places)
                levels, largest = amounts[count:].reshape(2, -1).mean(axis=0), amounts[:count]
            else:
                levels = sums.mm[site, sums.order(site)[around]].mean(axis=0, dtype=float)
                largest = sums.mm[site, steps]
            quantiles[:, site], excesses = levels, largest - levels[-1]
            moments[..., site] = _l_moments(excesses, writable(parts[steps]), len(n_valid))

            peak_mm[site], peak_step[site] = largest[0], steps[0]
            if count > 2 * window and excesses[window] > 0:
                peak_ratio[site] = excesses[0] * (count - window) / excesses[window:].sum()
        with np.errstate(invalid="ignore"):
            wet_share = np.where(counts > 0, n_wet / n_valid[0], np.nan)
        n_excesses, mean_excess, moment_ratio = moments
        return cls(
            wet_share,
            quantiles,
            n_valid.astype(np.float32),
            n_excesses,
            mean_excess,
            moment_ratio,
            capped,
            peak_mm,
            peak_step,
            peak_ratio,
        )

    @classmethod
    def joined(cls, tiles: list[Self], order: Integers) -> Self:
        columns = ([getattr(tile, field.name) for tile in tiles] for field in fields(cls))
        return cls(*(np.concatenate(column, axis=-1)[..., order] for column in columns))

    def take(self, sites: Booleans) -> Self:
        return type(self)(*(getattr(self, field.name)[..., sites] for field in fields(self)))

    def parameters(self, points: Floats, radius: float, unpooled: Booleans) -> dict[str, Array]:
        """The rate, scale and shape on (replicate, site). `radius` is a straight-line length.

        The `unpooled` sites take their neighbours' shape, and add nothing to it.
        """
        known = np.flatnonzero(np.isfinite(self.moment_ratio[0]))
        pooled = np.isfinite(self.moment_ratio) & ~unpooled
        weights = np.where(pooled, self.n_excesses, 0)[:, known]
        terms = np.vstack([weights * np.nan_to_num(self.moment_ratio[:, known]), weights])
        shape = np.full(self.mean_excess.shape, np.nan, np.float32)
        with np.errstate(all="ignore"):
            if len(known):
                ratios, total = np.split(_pooled(terms.T, points[known], radius).T, 2)
                shape[:, known] = np.clip(2 - total / ratios, *_SHAPES)
            rate = np.where(np.isnan(shape), np.nan, self.n_excesses / self.n_valid)
        return {"rate": rate, "scale": self.mean_excess * (1 - shape), "shape": shape}


def excess_counts(mm: Array, ranks: RankedTile, steps_in_day: float) -> Integers:
    """The steps in each site's tail; 0 where they are too few.

    A model's drizzle does not count as wet here, or a desert's tail would be made of it.
    """
    rainy = np.minimum((mm > _TRACE_MM).sum(axis=1), ranks.checks.n_wet)
    wanted = np.minimum(
        TAIL_SHARE / steps_in_day * ranks.checks.n_valid, _TAIL_SHARE_OF_WET * rainy
    )
    enough = (wanted >= MIN_EXCESSES) & (ranks.checks.n_wet >= MIN_WET)
    return np.asarray(np.rint(wanted) * enough, np.int64)


@kernel
def _l_moments(excesses: Floats, parts: Integers, n_replicates: int) -> Floats:
    """(3, replicate): m, l₁ and l₂/l₁ of falling xᵢ, with l₂ = Σ (m − 1 − 2i) xᵢ / m(m − 1)."""
    moments = np.empty((3, n_replicates))
    for replicate in range(n_replicates):
        count = total = ranked = 0.0
        for place in range(len(excesses)):
            if parts[place] != replicate - 1:
                ranked += count * excesses[place]
                count, total = count + 1, total + excesses[place]
        known = count > 1 and total > 0
        moments[0, replicate] = count
        moments[1, replicate] = total / count if known else np.nan
        moments[2, replicate] = 1 - 2 * ranked / ((count - 1) * total) if known else np.nan
    return moments


def _pooled(terms: Array, points: Floats, radius: float) -> Array:
    """For each site, the sum of the (site, column) terms within the radius, or of the nearest ten.

    Many sites are first gathered in boxes a tenth of the radius wide, which bounds the work.
    """
    radius = min(radius, 2 * float(np.linalg.norm(np.ptp(points, axis=0))) + 1)
    box = np.arange(len(points))
    if len(points) > _MOST_EXACT:
        corners = np.floor(points * (_BOXES_IN_RADIUS / radius))
        box = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    gather = csr_array((np.ones(len(box)), (box, np.arange(len(box)))))
    sizes, sums = gather.sum(axis=1), gather @ terms
    centres = gather @ points / sizes[:, None]
    tree, pooled = KDTree(centres), np.empty(sums.shape)
    for start in range(0, len(centres), _BATCH):
        rows = slice(start, start + _BATCH)
        near = KDTree(centres[rows]).sparse_distance_matrix(tree, radius, output_type="ndarray")
        within = csr_array(
            (np.ones(len(near)), (near["i"], near["j"])), (len(centres[rows]), tree.n)
        )
        pooled[rows] = within @ sums
        lonely = start + np.flatnonzero(within @ sizes < MIN_POOLED)
        if len(lonely):
            nearest = tree.query(centres[lonely], range(1, min(MIN_POOLED, tree.n) + 1))[1]
            needed = sizes[nearest].cumsum(axis=1) - sizes[nearest] < MIN_POOLED
            pooled[lonely] = (sums[nearest] * needed[..., None]).sum(axis=1)
    return pooled[box]
