"""How long storms last, at one site and over the network, from common levels to rare ones.

A storm ends when no step has passed the level for a *pause*: the duration and one more day.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.intervals import leaving_out
from xtail.base.jit import kernel, writable
from xtail.models.storms import CHANCES, Storms
from xtail.ranks.ranking import MIN_WET, RankedTile

_COUNTED = CHANCES[:22]
_FIRST_RARE = 8
"""From this level on all sites are counted. At the commoner ones a sample of many is enough."""
SAMPLED_SITES = 256
_STORMS_A_SITE, _STORMS_OF_NETWORK = 10, 30
"""A curve is measured as far as there are so many."""
_BETWEEN_SEASONS = 60.0
"""In days. After a longer gap a storm is a new one, and not the rest of one that was not seen."""
_END_SLOPE = 0.17
"""Of logit θ against −log P, beyond the record. Rarer storms are shorter."""
_LEAST_SLOPE = 0.2
"""Of log Pθ against log P. At common levels storms merge, and their count would fall."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps of one group."""

    days: Floats
    step: float
    window: int
    parts: Integers

    @property
    def pause(self) -> float:
        """In days, with a margin for steps of unequal length."""
        return (self.window + 0.25) * self.step + 1

    @property
    def n_lags(self) -> int:
        """Lag 0 and those within the pause."""
        return int(self.pause / self.step) + 1

    @property
    def follows(self) -> Booleans:
        """Whether the step before each is on the axis."""
        return np.diff(self.days, prepend=-np.inf) < 1.5 * self.step

    @property
    def long_gap(self) -> float:
        return _BETWEEN_SEASONS + self.window * self.step

    def spans(self, sums: Array) -> Floats:
        """(2, site): the steps of the record's seasons that can end a sum, and all of them."""
        if self.window == 1:
            return np.ones((2, len(sums)))
        n_seasons, days = _seasons(writable(sums), writable(self.days), self.long_gap)
        steps = np.rint(days / self.step) + n_seasons
        return np.array([steps, steps + (self.window - 1) * n_seasons])

    def waits(self, values: Array, order: Array, starts: Integers, marks: Integers) -> Integers:
        """(2, level, lag, part): how far apart the exceedances of the (row, time) `values` lie.

        A row's exceedances are the first `marks`, on (row, level), of `order` from its start. Each
        looks back a lag at a time, until it meets another, a gap, or the end of the pause. The
        counts are of those that look at a lag, and of those that meet one there. All look at lag 0.
        """
        changes = np.zeros((self.parts.max() + 1, self.n_lags, 2, marks.shape[1] + 1), np.int64)
        rows = writable(values), writable(order), writable(starts), writable(marks)
        axis = self.follows, writable(self.days), self.long_gap, writable(self.parts)
        _count_waits(*rows, *axis, changes)
        return changes.cumsum(axis=-1)[..., :-1].transpose(2, 3, 1, 0)


@dataclass(frozen=True, eq=False)
class StormCounts:
    """What some sites show of storms. Those of two sets of sites add up."""

    waits: Integers
    """What `Timeline.waits` gives."""
    n_sites: Integers
    """By level, as is the next: those that were counted, and their steps with a value."""
    n_valid: Integers
    spans: Floats
    """The total of `Timeline.spans`."""
    rarest: Array
    """By step: the smallest chance that any site's value has; infinite if all are dry."""
    reporting: Array
    """By step: the sites with a value."""

    @classmethod
    def of(
        cls, mm: Array, ranks: RankedTile, timeline: Timeline, spans: Floats, one_in: int
    ) -> Self:
        """At common levels one site in `one_in` is counted, which its own ranks pick."""
        checks = ranks.checks
        live = checks.n_wet >= MIN_WET
        sampled = (checks.fingerprint >> np.uint64(32)) % np.uint64(one_in) == 0
        counted = live[:, None] & (sampled[:, None] | (np.arange(len(_COUNTED)) >= _FIRST_RARE))
        starts, n_wet = ranks.starts[ranks.slot], checks.n_wet * live
        marks = np.zeros(counted.shape, np.int64)
        rarest = np.full(ranks.n_times, np.inf, np.float32)
        ladders = writable(ranks.order), writable(ranks.ladders)
        _walk_ladders(*ladders, starts, n_wet, writable(checks.n_valid), _COUNTED, marks, rarest)

        broken = live & (checks.n_valid < ranks.n_times)
        missing = (~ranks.valid_bits[ranks.slot[broken]]).view(np.uint8)
        gaps = np.unpackbits(missing, 1, ranks.n_times, "little").sum(axis=0, dtype=np.int32)
        waits = timeline.waits(mm, ranks.order, starts, marks * counted)
        n_valid, reporting = checks.n_valid @ counted, int(live.sum()) - gaps
        return cls(waits, counted.sum(axis=0), n_valid, spans @ live, rarest, reporting)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.waits + other.waits,
            self.n_sites + other.n_sites,
            self.n_valid + other.n_valid,
            self.spans + other.spans,
            np.minimum(self.rarest, other.rarest),
            self.reporting + other.reporting,
        )

    def hides_storms(self, window: int) -> bool:
        """Whether there are exceedances, but gaps leave none of them beside another sum."""
        looking, meeting = self.waits.sum(axis=-1)
        return bool(looking.any() and np.isnan(extremal_index(looking, meeting, window)).all())

    def storms(self, timeline: Timeline, steps_per_year: float) -> list[Storms]:
        """By replicate."""
        fewest = _STORMS_A_SITE * self.n_sites
        sites = _curves(self.waits, self.n_valid, fewest, timeline.window)
        networks, spread = self._network(timeline)
        if np.isnan(networks[0]).any():
            networks = sites
        # A season's first days end no sum, and so bring no storm.
        share = self.spans[0] / max(self.spans[1], 1)
        curves = zip(share * sites, share * networks, strict=True)
        return [Storms(steps_per_year, *both, spread) for both in curves]

    def _network(self, timeline: Timeline) -> tuple[Floats, Floats]:
        """The curves of "any site", and its spread. A step with few of the sites is a gap."""
        seen = self.reporting >= max(self.reporting.max() / 2, 1)
        series = np.where(seen, self.rarest, np.nan)
        order = np.argsort(series, kind="stable")[: np.isfinite(series).sum()]
        if not len(order):
            return np.full((1, len(CHANCES)), np.nan), np.ones(len(CHANCES))
        # Many steps hold some site's largest value. Such ties pass a level together.
        places = np.rint(_COUNTED * seen.sum()).astype(int).clip(1, len(order)) - 1
        levels = series[order[places]]
        marks = np.searchsorted(series[order], levels, side="right")
        waits = timeline.waits(series[None], order, np.zeros(1, np.int64), marks[None])
        curves = _curves(waits, seen.sum(), _STORMS_OF_NETWORK, timeline.window)

        kept = marks >= min(_STORMS_OF_NETWORK, marks[0])
        spread = np.log(marks / seen.sum() / levels)[kept].clip(0)
        return curves, np.exp(np.interp(-np.log(CHANCES), -np.log(levels[kept]), spread))


def extremal_index(looking: Floats, meeting: Floats, window: int) -> Floats:
    """The share of exceedances that begin a storm, from `Timeline.waits` with the lag last.

    It is Kaplan and Meier's product, so a storm that a gap cuts short does not pass for a short
    one. Without gaps that is the storms over the exceedances.
    """
    seen = looking > meeting
    share = np.prod(1 - seen * meeting / np.maximum(looking, 1), axis=-1)
    # Sums overlap, so they cannot be taken for single storms where none is seen beside another.
    known = seen[..., 1] & (meeting[..., 1] > 0) if window > 1 else seen[..., 0]
    return np.where(known, share, np.nan)


def _curves(waits: Integers, n_valid: Array | int, fewest: Array | int, window: int) -> Floats:
    """(replicate, chance): θ at `CHANCES`, from the levels with the `fewest` storms or more."""
    looking, meeting = (leaving_out(counts) for counts in waits)
    index, marks = extremal_index(looking, meeting, window), looking[..., 0]
    known = np.flatnonzero(np.isfinite(index[0]))
    if not len(known):
        return np.full((len(index), len(CHANCES)), np.nan)
    storms = index[0] * marks[0] / np.maximum(fewest, 1)
    last = known[storms[known] >= min(1, storms[known].max())].max()
    # Ties and dry steps keep a level from the chance that was aimed at.
    rarities = -np.log((marks[0] / np.maximum(n_valid, 1))[known[known <= last]])
    rarities, first = np.unique(rarities, return_index=True)
    measured = logit((index * marks + 0.5) / (marks + 1))[:, known[first]]

    nodes = -np.log(CHANCES)
    beyond = _END_SLOPE * np.maximum(nodes - rarities[-1], 0)
    curves = expit(np.array([np.interp(nodes, rarities, row) for row in measured]) + beyond)
    rising = CHANCES ** (1 - _LEAST_SLOPE)
    return np.asarray(np.maximum.accumulate((curves * rising)[:, ::-1], axis=1)[:, ::-1] / rising)


@kernel
def _walk_ladders(
    order: Array,
    ladders: Array,
    starts: Integers,
    n_wet: Integers,
    n_valid: Integers,
    chances: Floats,
    marks: Integers,
    rarest: Array,
) -> None:
    """Count each site's steps at each chance, and note the rarest value of every step."""
    for site in range(len(starts)):
        if not n_wet[site]:
            continue
        codes = ladders[starts[site] :][: n_wet[site]]
        for level, chance in enumerate(chances):
            # A code is twice a rank.
            marks[site, level] = np.searchsorted(codes, 2 * chance * n_valid[site] + 1, "right")
        steps, unit = order[starts[site] :], np.float32(0.5 / n_valid[site])
        for place in range(marks[site, 0]):
            rarest[steps[place]] = min(rarest[steps[place]], np.float32(codes[place]) * unit)


@kernel
def _count_waits(
    values: Array,
    order: Array,
    starts: Integers,
    marks: Integers,
    follows: Booleans,
    days: Floats,
    long_gap: float,
    parts: Integers,
    changes: Integers,
) -> None:
    """Fill (part, lag, looking or meeting, level) with the changes from one level to the next."""
    passed = np.zeros(len(parts), np.int8)
    for row in range(len(marks)):
        first = marks[row].argmax()
        steps = order[starts[row] :][: marks[row, first]]
        for level in range(first, marks.shape[1]):
            for step in steps[: marks[row, level]]:
                passed[step] = level + 1
        for listed in steps:
            step = int(np.int64(listed))
            # It still looks at the levels from `low` to below `high`.
            low, high, counts = first, np.int64(passed[step]), changes[parts[step]]
            opens_season = False
            for lag in range(len(counts)):
                earlier = step - lag
                looks_back = lag > 0 and not opens_season
                if looks_back and (not follows[earlier + 1] or np.isnan(values[row, earlier])):
                    opens_season = _is_first(values[row], days, earlier + 1, long_gap)
                    if not opens_season:
                        break
                counts[lag, 0, low] += 1
                counts[lag, 0, high] -= 1
                if lag and not opens_season and passed[earlier] > low:
                    counts[lag, 1, low] += 1
                    low = min(np.int64(passed[earlier]), high)
                    counts[lag, 1, low] -= 1
                    if low == high:
                        break
        for step in steps:
            passed[step] = 0


@kernel
def _is_first(values: Array, days: Floats, step: int, long_gap: float) -> bool:
    """Whether no value lies within a long gap before this step."""
    for earlier in range(step - 1, -1, -1):
        if days[step] - days[earlier] > long_gap:
            break
        if not np.isnan(values[earlier]):
            return False
    return True


@kernel
def _seasons(values: Array, days: Floats, long_gap: float) -> tuple[Floats, Floats]:
    """By row: the stretches that long gaps part, and the days from their first values to last."""
    counts, lengths = np.zeros(len(values)), np.zeros(len(values))
    for row in range(len(values)):
        last, count, length = -np.inf, 0, 0.0
        for step, day in enumerate(days):
            if not np.isnan(values[row, step]):
                if day - last > long_gap:
                    count += 1
                else:
                    length += day - last
                last = day
        counts[row], lengths[row] = count, length
    return counts, lengths
