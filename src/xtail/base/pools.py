"""Sums over the sites around each site, with which a short record borrows from its neighbours."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xtail.base.arrays import Array, Floats

MIN_POOLED = 10
_MOST_EXACT, _BOXES_IN_RADIUS = 3000, 10
_ROUGH = 300, 4
_BATCH = 1024


def pooled_sums(terms: Array, points: Floats, radius: float, roughly: bool = False) -> Array:
    """For each site, the sum of the (site, column) terms within the radius, or of the nearest ten.

    Many sites are first gathered in boxes a tenth of the radius wide, which bounds the work.
    To pool `roughly`, fewer sites count as many, and the boxes are a quarter of the radius wide.
    """
    radius = min(radius, 2 * float(np.linalg.norm(np.ptp(points, axis=0))) + 1)
    box = np.arange(len(points))
    most_exact, boxes_in_radius = _ROUGH if roughly else (_MOST_EXACT, _BOXES_IN_RADIUS)
    if len(points) > most_exact:
        corners = np.floor(points * (boxes_in_radius / radius))
        box = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    gather = csr_array((np.ones(len(box)), (box, np.arange(len(box)))))
    sizes, sums = gather.sum(axis=1), gather @ terms
    centres = gather @ points / sizes[:, None]
    tree, pooled = KDTree(centres), np.empty(sums.shape)
    for start in range(0, len(centres), _BATCH):
        rows = slice(start, start + _BATCH)
        within = _within(centres[rows], tree, radius)
        pooled[rows] = within @ sums
        lonely = start + np.flatnonzero(within @ sizes < MIN_POOLED)
        if len(lonely):
            nearest = tree.query(centres[lonely], range(1, min(MIN_POOLED, tree.n) + 1))[1]
            needed = sizes[nearest].cumsum(axis=1) - sizes[nearest] < MIN_POOLED
            pooled[lonely] = (sums[nearest] * needed[..., None]).sum(axis=1)
    return pooled[box]


def _within(points: Floats, tree: KDTree, radius: float) -> Floats | csr_array:
    """(point, site of the tree): 1 where they are within the radius."""
    if tree.n <= _MOST_EXACT:
        return np.asarray(cdist(points, tree.data) <= radius, float)
    near = KDTree(points).sparse_distance_matrix(tree, radius, output_type="ndarray")
    return csr_array((np.ones(len(near)), (near["i"], near["j"])), (len(points), tree.n))
