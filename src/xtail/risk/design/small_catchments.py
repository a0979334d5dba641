"""Catchments that are small beside the gauges' spacing, which points within them stand for.

The gauges around such a catchment lie further apart than any two of its parts, and would give
it the reduction factor of a far larger one. As a catchment grows, the points hand their weight
over to the gauges, so that no answer jumps.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from xtail.base.arrays import Floats, Integers
from xtail.models.kriging import spacing
from xtail.results.fitted import RiskFit
from xtail.results.fitted.sites import Point
from xtail.results.places.with_places import network_of, with_points
from xtail.risk.catchments import Catchments, Plane, Share

_FEW, _FEW_IN_EFFECT = (0.5, 2.0), (4.0, 6.0)
"""The gauges between which that happens: by the area, and by their Thiessen weights."""
_GAUGES_AROUND = 6
_PIECES = 16
_NUGGET_REACH_IN_SPACINGS, _NUGGET_REACH_IN_KM = 0.5, 5.0


class Basins:
    """The catchments of one question. `fitted` has a site for each point that they need."""

    def __init__(self, given: Any, fitted: RiskFit, needs_record: bool = False) -> None:
        self._catchments = Catchments(given, fitted.grid, fitted.result)
        self.labels, self._n_gauges = self._catchments.labels, fitted.grid.size
        self._points: dict[int, tuple[Integers, Floats]] = {}
        """Their sites and weights, which add up to what the gauges leave them."""
        sites: dict[Point, int] = {}
        if not needs_record and (network := network_of(fitted)) is not None:
            for number, plane, part in self._small(network.sites):
                points, weights = _points_within(plane)
                numbers = [sites.setdefault(point, self._n_gauges + len(sites)) for point in points]
                distinct, which = np.unique(numbers, return_inverse=True)
                self._points[number] = distinct, part * np.bincount(which, weights).astype(float)
        self.fitted = with_points(fitted, list(sites))

    def _small(self, gauges: Integers) -> Iterator[tuple[int, Plane, float]]:
        """With the part of the weight that goes to points."""
        for number in range(len(self)):
            plane = self._catchments.plane(number, gauges)
            if plane is None or not (
                part := _below(plane.shape.area / _area_of_a_gauge(plane), _FEW)
            ):
                continue
            share = self.at_gauges(number, gauges)
            if share.covered > 0:
                part *= _below(1 / np.square(share.weights).sum(), _FEW_IN_EFFECT)
                if part > 0:
                    yield number, plane, part

    def __len__(self) -> int:
        return len(self._catchments)

    def share(self, number: int, known: Integers) -> Share:
        share = self.at_gauges(number, known)
        if number not in self._points or not np.isin(self._points[number][0], known).all():
            return share
        sites, weights = self._points[number]
        if (left := 1 - weights.sum()) > 1e-9:
            sites, weights = np.append(share.sites, sites), np.append(left * share.weights, weights)
        return replace(share, sites=sites, weights=weights / weights.sum())

    def at_gauges(self, number: int, known: Integers) -> Share:
        """For what needs a record."""
        return self._catchments.share(number, known[known < self._n_gauges])


def _below(count: float, ends: tuple[float, float]) -> float:
    """1 up to the first end, and 0 from the second."""
    return float(np.interp(np.log(max(count, ends[0])), np.log(ends), [1, 0]))


def _area_of_a_gauge(plane: Plane) -> float:
    """Around the catchment."""
    distances = np.sort(cdist([_middle(plane.shape)], plane.gauges)[0])[:_GAUGES_AROUND]
    return float(np.pi * distances[-1] ** 2 / len(distances))


def _points_within(plane: Plane) -> tuple[list[Point], Floats]:
    """The middles of the catchment's pieces and of the whole, with their weights.

    The field's nugget is what changes within less than the gauges' spacing. To the model it is
    independent at any two points, so that a mean of many would lose it however close they were.
    The whole's middle gets the weight at which the mean keeps as much of it as it would of a
    field with that short range.
    """
    pieces = [plane.shape]
    while len(pieces) < _PIECES:
        pieces += _halves(pieces.pop(int(np.argmax(shapely.area(pieces)))))
    middles = np.array([_middle(piece) for piece in (*pieces, plane.shape)])
    weights = shapely.area(pieces) / shapely.area(pieces).sum()
    reach = _NUGGET_REACH_IN_SPACINGS * spacing(plane.gauges)
    reach = min(reach, _NUGGET_REACH_IN_KM / (plane.km_per_unit or 1e-300))
    kept = weights @ np.exp(-cdist(middles[:-1], middles[:-1]) / reach) @ weights
    # A weight w at the middle keeps w² + (1 − w)² · spread of it.
    spread = weights @ weights
    central = (spread + np.sqrt(kept * (1 + spread) - spread)) / (1 + spread)
    return plane.points(middles), np.append((1 - central) * weights, central)


def _halves(piece: Any) -> list[Any]:
    west, south, east, north = piece.bounds
    boxes = shapely.box([west, (west + east) / 2], south, [(west + east) / 2, east], north)
    if north - south > east - west:
        boxes = shapely.box(west, [south, (south + north) / 2], east, [(south + north) / 2, north])
    # A cut along an edge leaves lines beside the polygons.
    return list(shapely.buffer(shapely.intersection(piece, boxes), 0))


def _middle(shape: Any) -> Floats:
    inner = shape.centroid if shape.contains(shape.centroid) else shape.point_on_surface()
    return np.array([inner.x, inner.y])
