"""Storms that are discs of one radius, and the max-stable field that they make."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from xtail.core.arrays import Array, Booleans, Floats
from xtail.core.space import EARTH_RADIUS_KM, Space

_VALUES_PER_BATCH = 4_000_000


@dataclass(frozen=True, eq=False)
class Discs:
    """Discs on the plane or caps on the sphere; `radius` is a straight-line length."""

    space: Space
    radius: float

    @classmethod
    def over(cls, space: Space, radius: float, ratio: float, bearing: float) -> Self:
        if ratio != 1:
            # Ellipses must cover every site equally often, which takes a plane.
            flat = _equal_area(space) if space.spherical else space
            return cls(replace(flat, points=flat.stretched(ratio, bearing)), radius)
        longest = 2 * EARTH_RADIUS_KM if space.spherical else np.inf
        return cls(space, min(space.chord(radius), longest))

    def take(self, sites: Array) -> Self:
        return replace(self, space=self.space.take(sites))

    def covering(self, site: int, uniforms: Floats) -> Booleans:
        """The sites under discs that lie over `site`, one for each pair of uniform numbers."""
        point = self.space.points[site]
        # On the sphere too, the area within a chord d of a point is πd².
        chord, angle = self.radius * np.sqrt(uniforms[:, :1]), 2 * np.pi * uniforms[:, 1:]
        if self.space.spherical:
            first, second = _tangents(point)
            sag = (chord / (2 * EARTH_RADIUS_KM)) ** 2
        else:
            first, second = np.eye(3)[:2]
            sag = np.zeros(1)
        outward = chord * np.sqrt(1 - sag) * (np.cos(angle) * first + np.sin(angle) * second)
        covered = cdist(outward - 2 * sag * point, self.space.points - point) <= self.radius
        covered[:, site] = True
        return np.asarray(covered)


def disc_logs(discs: Discs, n: int, rng: np.random.Generator) -> Floats:
    """Logarithms of `n` unit Fréchet fields, by extremal functions."""
    fields = np.full((n, len(discs.space)), -np.inf)
    batch = max(1, _VALUES_PER_BATCH // len(discs.space))
    for site, point in enumerate(discs.space.points):
        near = np.flatnonzero(cdist([point], discs.space.points)[0] <= 2 * discs.radius)
        for start in range(0, n, batch):
            _add_discs(fields[start : start + batch], site, near, discs.take(near), rng)
    return fields


def _add_discs(
    maxima: Floats, site: int, near: Array, discs: Discs, rng: np.random.Generator
) -> None:
    own = int(np.searchsorted(near, site))
    rows, arrivals = np.arange(len(maxima)), np.zeros(len(maxima))
    while len(rows):
        arrivals += rng.standard_exponential(len(rows))
        strong = -np.log(arrivals) > maxima[rows, site]
        rows, arrivals = rows[strong], arrivals[strong]
        covered = discs.covering(own, rng.random((len(rows), 2)))
        raised = covered & (-np.log(arrivals)[:, None] > maxima[np.ix_(rows, near)])
        refused = raised[:, :own].any(axis=1)
        storm, column = np.nonzero(raised & ~refused[:, None])
        maxima[rows[storm], near[column]] = -np.log(arrivals[storm])
        rows, arrivals = rows[refused], arrivals[refused]


def _tangents(point: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the east and to the north of a point on the sphere."""
    lon = np.arctan2(point[1], point[0])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    return east, np.cross(point / np.linalg.norm(point), east)


def _equal_area(space: Space) -> Space:
    """Lambert's azimuthal projection about the sites' centre."""
    centre = np.nanmean(space.points, axis=0)
    centre *= EARTH_RADIUS_KM / np.linalg.norm(centre)
    east, north = _tangents(centre)
    angle = np.arctan2(space.points @ north, space.points @ east)
    chord = np.linalg.norm(space.points - centre, axis=1)
    return Space.on_plane(chord * np.cos(angle), chord * np.sin(angle), space.unit)
