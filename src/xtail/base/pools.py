"""Sums over the sites around each site, with which a short record borrows from its neighbours."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from xtail.base.arrays import Array, Floats, Integers

MIN_POOLED = 10


@dataclass(frozen=True, eq=False)
class Pools:
    """A site's pool holds those within a radius, or else the nearest ten.

    Many sites are first gathered in boxes, whose sites share a pool. That bounds the work.
    """

    of_site: Integers
    gather: csr_array
    """(box, site)."""
    within: csr_array
    """(pool, box)."""

    @classmethod
    def of(cls, points: Floats, radius: float, most_exact: int, boxes_in_radius: float) -> Self:
        """`radius` is a straight-line length."""
        radius = min(radius, 2 * float(np.linalg.norm(np.ptp(points, axis=0))) + 1)
        box = np.arange(len(points))
        if len(points) > most_exact:
            corners = np.floor(points * (boxes_in_radius / radius))
            box = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
        gather = csr_array((np.ones(len(box)), (box, np.arange(len(box)))))
        sizes = gather.sum(axis=1)
        tree = KDTree(gather @ points / sizes[:, None])
        near = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
        lonely = np.bincount(near["i"], sizes[near["j"]]) < MIN_POOLED
        near = near[~lonely[near["i"]]]
        nearest = tree.query(tree.data[lonely], range(1, min(MIN_POOLED, tree.n) + 1))[1]
        needed = sizes[nearest].cumsum(axis=1) - sizes[nearest] < MIN_POOLED
        rows = np.append(near["i"], np.flatnonzero(lonely).repeat(needed.sum(axis=1)))
        columns = np.append(near["j"], nearest[needed])
        return cls(box, gather, csr_array((np.ones(len(rows)), (rows, columns)), (tree.n, tree.n)))

    def sums(self, terms: Array) -> Floats:
        """(pool, column), of (site, column) terms. `of_site` gives each site's row."""
        return np.asarray(self.within @ (self.gather @ terms))
