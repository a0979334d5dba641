"""Where sites are, and the distances and directions between them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Floats

EARTH_RADIUS_KM = 6371.0088
SECTORS = np.array([0.0, 45.0, 90.0, 135.0])


def unit_name(unit: str) -> str:
    """A unit of distance as a message says it."""
    return "coordinate units" if unit in ("", "1") else unit


@dataclass(frozen=True, eq=False)
class Space:
    """Sites as points in three dimensions: on the Earth in km, or on the plane z = 0.

    A site without a position has NaN.
    """

    points: Floats
    spherical: bool
    unit: str

    @classmethod
    def on_sphere(cls, lon: Array, lat: Array) -> Self:
        east, north = np.radians(np.mod(lon, 360.0)), np.radians(lat)
        # Every longitude at a pole is the one point.
        ring = np.where(np.abs(lat) == 90, 0.0, np.cos(north))
        points = np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])
        return cls(EARTH_RADIUS_KM * points, spherical=True, unit="km")

    @classmethod
    def on_plane(cls, x: Array, y: Array, unit: str) -> Self:
        return cls(np.column_stack([x, y, np.zeros(len(x))]), spherical=False, unit=unit)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def unit_name(self) -> str:
        return unit_name(self.unit)

    def take(self, sites: Array | slice) -> Self:
        return replace(self, points=np.ascontiguousarray(self.points[sites]))

    def chord(self, distance: float) -> float:
        """The straight-line length that a distance spans."""
        if not self.spherical:
            return distance
        half_angle = distance / (2 * EARTH_RADIUS_KM)
        return float(2 * EARTH_RADIUS_KM * np.sin(half_angle)) if half_angle < np.pi / 2 else np.inf

    def arc(self, chords: Array) -> Floats:
        """The distances that straight-line lengths stand for."""
        if not self.spherical:
            return chords
        diameter = 2 * EARTH_RADIUS_KM
        return np.asarray(diameter * np.arcsin(np.minimum(chords / diameter, 1.0)))

    def distance(self, a: Array | int, b: Array | int) -> Floats:
        """Distances between the sites `a` and `b`, which broadcast."""
        return self.arc(np.linalg.norm(self.points[a] - self.points[b], axis=-1))

    def bearing(self, a: Array | int, b: Array | int) -> Floats:
        """Direction of each pair's line at its midpoint, in degrees east of north, in [0, 180)."""
        step = self.points[b] - self.points[a]
        east, north = self._compass(self.points[a] + self.points[b])
        angle = np.arctan2((step * east).sum(axis=-1), (step * north).sum(axis=-1))
        return np.asarray(np.degrees(angle) % 180)

    def moved(self, distance: float, bearing: float) -> Floats:
        """The points at a distance and bearing from each site."""
        east, north = self._compass(self.points)
        heading = np.sin(np.radians(bearing)) * east + np.cos(np.radians(bearing)) * north
        if not self.spherical:
            return np.asarray(self.points + distance * heading)
        angle = distance / EARTH_RADIUS_KM
        return np.asarray(np.cos(angle) * self.points + EARTH_RADIUS_KM * np.sin(angle) * heading)

    def stretched(self, ratio: float, bearing: float, centre: Floats | None = None) -> Floats:
        """Points whose straight-line distances are `ratio` times longer across `bearing`.

        The map is linear, so a variogram that is valid on the points stays valid. On the sphere
        it takes north at the `centre`, which by default is the sites' own.
        """
        east, north = self._compass(np.nanmean(self.points, axis=0) if centre is None else centre)
        across = np.cos(np.radians(bearing)) * east - np.sin(np.radians(bearing)) * north
        return np.asarray(self.points + (ratio - 1) * np.outer(self.points @ across, across))

    def _compass(self, at: Floats) -> tuple[Floats, Floats]:
        """Unit vectors to the east and to the north."""
        if not self.spherical:
            return np.array([1.0, 0.0, 0.0]), np.array([0.0, 1.0, 0.0])
        lon = np.arctan2(at[..., 1], at[..., 0])
        lat = np.arctan2(at[..., 2], np.hypot(at[..., 0], at[..., 1]))
        east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
        north = np.stack(
            [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=-1
        )
        return east, north


def effective_distance(
    distance: Array, direction: Array | float, ratio: Array | float, bearing: Array | float
) -> Floats:
    """The distance along `bearing` at which dependence is as strong, under anisotropy."""
    angle = np.radians(direction - bearing)
    return np.asarray(distance * np.hypot(np.cos(angle), ratio * np.sin(angle)))


def chord_lengths(space: Space, distances: Array) -> Floats:
    """The straight lines on which the model runs. None is longer than the Earth's diameter."""
    longest = float(space.arc(np.array(np.inf))) * (1 - 1e-12)
    return np.asarray(np.vectorize(space.chord, [float])(np.minimum(distances, longest)))
