"""What a record, or a series with the same gaps, shows of sums, storms, spells and seasons."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel, writable
from xtail.base.space import Space
from xtail.models.months import MONTHS
from xtail.series.marks import UnbrokenAxis, rainy_amount

RETURN_PERIODS = np.array([1.0, 2.0, 5.0, 10.0])
SITE_PERIODS = np.array([0.5, 1.0, 5.0])
OVER = ("site", "area")
EVENTS = {
    "any site": None,
    "any of 10 near sites": (10, 20, 1),
    "2 of 5 near sites": (5, 15, 2),
    "all of 3 near sites": (3, 8, 3),
}
"""A set's size, the neighbours among which it is drawn, and how many of it must pass."""

_DAYS, _HOURS = np.array([1, 2, 3, 5, 10]), np.array([1, 3, 6, 24])
_SETS, _AREAS, _SITES_IN_AREA, _SEEN_IN_AREA = 60, 6, 10, 0.7
_WHOLE_YEAR, _LEAST_WHOLE_YEARS = 0.97, 5
_HEAVY_DAILY = np.array([0.03, 0.01])
_NEAR_AND_FAR = (0.15, 0.5)
N_DIRECTIONS = 4


def windows(steps_in_day: float) -> Integers:
    """The time steps in each sum that is checked."""
    if steps_in_day <= 1:
        return _DAYS
    lengths = np.rint(np.append(0, _HOURS) * steps_in_day / 24).clip(1).astype(np.int64)
    return np.union1d(lengths, [3 * lengths[-1]] if len(set(lengths)) < 4 else lengths)


@dataclass(frozen=True, eq=False)
class Measures:
    """A series is a site, or after the sites an area. What a record cannot tell is NaN."""

    levels: Floats
    """(window, return period, series): the mm that one storm passes in the period."""
    year_spread: Floats
    """By series: the standard deviation of the totals of whole years."""
    storms: Floats
    """(event, site period): those of the mean set."""
    spells: Floats
    """(3, site): the share of rainy steps, and the mean lengths of wet spells and of dry ones."""
    monthly: Floats
    """(site, month): mm a day."""
    heavy_months: Floats
    """The share of the heavy steps that is in each month."""
    step_apart: Floats
    """(level, class of distance, direction): heavy steps that follow one at another site."""

    @classmethod
    def mean(cls, several: list[Self]) -> Self:
        columns = ([getattr(one, field.name) for one in several] for field in fields(cls))
        return cls(*(np.mean(column, axis=0) for column in columns))


@dataclass(frozen=True, eq=False)
class Yardstick:
    """What a record shares with the series that are compared with it."""

    axis: UnbrokenAxis
    years: Integers
    """The number of each row's year."""
    steps_per_year: float
    seen: Booleans
    """(site, row)."""
    areas: Integers
    """(area, member): its sites."""
    sets: list[tuple[Array, int]]
    """For each of the `EVENTS`: who belongs, on (site, set), and how many must pass."""
    pair_cells: Integers
    """(site, later site): the pair's class of distance and direction; −1 for a site with itself."""

    @classmethod
    def of(
        cls, space: Space, axis: UnbrokenAxis, years: Integers, per_year: float, seen: Booleans
    ) -> Self:
        sites = np.arange(len(space))
        distance = space.distance(sites[:, None], sites)
        nearest, rng = distance.argsort(axis=1, kind="stable"), np.random.default_rng(0)
        centres = np.unique(np.linspace(0, len(sites) - 1, _AREAS).astype(np.int64))
        sets = [_drawn_sets(nearest, event, rng) for event in EVENTS.values()]
        areas = nearest[centres, :_SITES_IN_AREA]
        return cls(axis, years, per_year, seen, areas, sets, _pair_cells(space, distance))

    def measure(self, mm: Array, rainy_from: Floats) -> Measures:
        """`mm` is on (site, row). `rainy_from` is each site's least amount of a rainy step."""
        mm = np.where(self.seen, mm, np.float32(np.nan))
        filled, day = np.nan_to_num(mm), round(self.axis.steps_in_day)
        series = np.concatenate([mm, self._area_means(filled)])
        years = np.count_nonzero(~np.isnan(series), axis=1) / self.steps_per_year
        levels = [
            _storm_levels(series, window, window + day, years, RETURN_PERIODS)
            for window in windows(self.axis.steps_in_day).tolist()
        ]
        own_levels = _storm_levels(mm, 1, 1 + day, years[: len(mm)], SITE_PERIODS)
        heavy = [_heaviest(filled, self.seen, p) for p in _HEAVY_DAILY / self.axis.steps_in_day]
        by_month = np.bincount(self.axis.months, heavy[-1].sum(axis=0), MONTHS)
        return Measures(
            np.array(levels),
            self._year_spread(series),
            np.transpose([self._storms(filled > level[:, None], 1 + day) for level in own_levels]),
            self._spells(filled >= rainy_from[:, None]),
            _ratio(self._in_months(filled), self._in_months(self.seen)) * self.axis.steps_in_day,
            _ratio(by_month, by_month.sum()),
            np.array([self._step_apart(marks) for marks in heavy]),
        )

    def rainy_between_readings(self, mm: Array) -> Floats:
        """By site. A gauge that reads 1 mm had 0.95 or more, and a series is not rounded."""
        least = rainy_amount(self.axis.steps_in_day)
        below = np.where(mm < least, mm, 0).max(axis=1)
        above = np.where(mm >= least, mm, np.inf).min(axis=1)
        return np.asarray(np.where(np.isfinite(above), (below + above) / 2, least), float)

    def _area_means(self, filled: Array) -> Array:
        counts = np.array([self.seen[sites].sum(axis=0) for sites in self.areas])
        totals = np.array([filled[sites].sum(axis=0) for sites in self.areas])
        enough = counts >= _SEEN_IN_AREA * self.areas.shape[1]
        return np.where(enough, totals / counts.clip(1), np.nan).astype(np.float32)

    def _in_months(self, values: Array) -> Floats:
        starts = np.flatnonzero(np.diff(self.axis.months, prepend=-1))
        runs = np.add.reduceat(values, starts, axis=1, dtype=float)
        return np.asarray(runs @ np.eye(MONTHS)[self.axis.months[starts]])

    def _year_spread(self, series: Array) -> Floats:
        starts = np.flatnonzero(np.diff(self.years, prepend=-1))
        counts = np.add.reduceat(~np.isnan(series), starts, axis=1, dtype=np.int64)
        totals = np.add.reduceat(np.nan_to_num(series), starts, axis=1, dtype=float)
        whole_years = counts >= _WHOLE_YEAR * self.steps_per_year
        return np.array(
            [
                row[whole].std() if whole.sum() >= _LEAST_WHOLE_YEARS else np.nan
                for row, whole in zip(totals, whole_years, strict=True)
            ]
        )

    def _storms(self, passed: Booleans, quiet: int) -> list[float]:
        """By event. A storm ends after `quiet` steps without it."""
        rows = np.flatnonzero(passed.any(axis=0))
        means = []
        for members, needed in self.sets:
            hits = members.T @ passed[:, rows].astype(np.float32) >= needed
            counts = [(np.diff(rows[hit], prepend=-2 * quiet) > quiet).sum() for hit in hits]
            means.append(float(np.mean(counts)))
        return means

    def _spells(self, rainy: Booleans) -> Floats:
        followed = self.seen[:, :-1] & self.seen[:, 1:]
        found = [_ratio(rainy.sum(axis=1), self.seen.sum(axis=1))]
        for state in (rainy, ~rainy):
            steps = state[:, :-1] & followed
            found.append(_ratio(steps.sum(axis=1), (steps & ~state[:, 1:]).sum(axis=1)))
        return np.array(found)

    def _step_apart(self, heavy: Booleans) -> Floats:
        rows = np.flatnonzero(heavy[:, :-1].any(axis=0))
        pairs = heavy[:, rows].astype(np.float32) @ heavy[:, rows + 1].astype(np.float32).T
        size = (len(_NEAR_AND_FAR) + 1) * N_DIRECTIONS
        cells = np.bincount(1 + self.pair_cells.ravel(), pairs.ravel(), 1 + size)[1:]
        return np.asarray(cells.reshape(-1, N_DIRECTIONS), float)


def _ratio(top: Array, bottom: Array) -> Floats:
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def _drawn_sets(
    nearest: Integers, event: tuple[int, int, int] | None, rng: np.random.Generator
) -> tuple[Array, int]:
    if event is None:
        return np.ones((len(nearest), 1), np.float32), 1
    size, among, needed = event
    members = np.zeros((len(nearest), _SETS), np.float32)
    for number in range(_SETS):
        members[rng.permutation(nearest[number % len(nearest), :among])[:size], number] = 1
    return members, needed


def _pair_cells(space: Space, distance: Floats) -> Integers:
    apart = ~np.eye(len(space), dtype=bool)
    classes = np.searchsorted(np.quantile(distance[apart], _NEAR_AND_FAR), distance)
    steps = space.points[None] - space.points[:, None]
    north, east = (
        np.einsum("ijk,ik->ij", steps, space.moved(1.0, bearing) - space.points)
        for bearing in (0, 90)
    )
    directions = np.rint(np.arctan2(east, north) * N_DIRECTIONS / (2 * np.pi)).astype(np.int64)
    return np.where(apart, N_DIRECTIONS * classes + directions % N_DIRECTIONS, -1)


def _heaviest(filled: Array, seen: Booleans, p: float) -> Booleans:
    """Each site's wettest steps, in the share p. Ties are split at random."""
    marks, rng = np.zeros(filled.shape, bool), np.random.default_rng(0)
    for site, count in enumerate(np.rint(p * seen.sum(axis=1)).astype(int).tolist()):
        wet = rng.permutation(np.flatnonzero(filled[site]))
        if count < len(wet):
            wet = wet[np.argpartition(-filled[site, wet], count)[:count]]
        marks[site, wet] = True
    return marks


def _storm_levels(series: Array, window: int, quiet: int, years: Floats, periods: Floats) -> Floats:
    """(period, series): the sum over a window that one storm passes in each period."""
    falling = -np.sort(-_peaks(writable(series, np.float32), window, quiet), axis=1)
    places = np.arange(falling.shape[1]) + 0.5
    ranks = years[:, None] / periods
    levels = np.array([np.interp(at, places, row) for at, row in zip(ranks, falling, strict=True)])
    return np.where((ranks >= places[0]) & (levels > 0), levels, np.nan).T


@kernel
def _peaks(series: Array, window: int, quiet: int) -> Array:
    """(series, place): the running sums that are the largest within `quiet` steps, then zeros."""
    length = series.shape[1]
    peaks, sums = np.zeros((len(series), length // quiet + 2), np.float32), np.empty(length)
    for row in range(len(series)):
        _running_sums(series[row], window, sums)
        count = 0
        for step in range(length):
            value, is_peak = sums[step], sums[step] > 0
            for apart in range(1, quiet + 1):
                if not is_peak:
                    break
                # Of equal sums, the first is the peak.
                is_peak = (step < apart or sums[step - apart] < value) and (
                    step + apart >= length or sums[step + apart] <= value
                )
            if is_peak:
                peaks[row, count] = value
                count += 1
    return peaks


@kernel
def _running_sums(values: Array, window: int, sums: Floats) -> None:
    """0 where the window holds a gap."""
    total, unbroken = 0.0, 0
    for step in range(len(values)):
        if np.isnan(values[step]):
            total, unbroken = 0.0, 0
        else:
            unbroken += 1
            total += values[step]
            if unbroken > window:
                total -= values[step - window]
        sums[step] = total if unbroken >= window else 0.0
