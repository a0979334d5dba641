"""Running totals as the amount of each step.

A total that does not fall may still have restarted, if the new amount exceeds the old total. So
the timetable of restarts is learnt first, from all sites and days together; then each step is
the total itself at a restart, and the change since the step before otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtail.core.arrays import Array, Booleans, Floats, Integers

_STEADY = 0.01
_FALLEN_SHARE = 0.3
_STEADY_SHARE = 0.1
_MINOR_SHARE = 0.1
_FEWEST_DROPS = 3
_FEWEST_AT_ONCE = 20
_FEWEST_NOISY_STEPS = 5


@dataclass(frozen=True, eq=False)
class Plan:
    restarts: Booleans
    """On (time, 1), or on (time, series)."""
    noise: float
    """The largest change that is no rain."""


def step_evidence(before: Any, after: Any) -> Any:
    """(kind, time): what each step shows, over all series of (time, …) totals in NumPy or Dask.

    The kinds are the sums of what was held, of what fell and of what stayed steady; the number of
    totals that halved, and the largest such fall; and the largest other fall.
    """
    others = tuple(range(1, after.ndim))
    known = np.isfinite(before) & np.isfinite(after) & (before > 0)
    held = np.where(known, before, 0).astype(np.float64)
    fall = np.where(known, before - after, 0).astype(np.float64)
    halved = fall > held / 2
    return np.stack(
        [
            held.sum(others),
            np.maximum(fall, 0).sum(others),
            np.where(np.abs(fall) <= _STEADY * held, held, 0).sum(others),
            halved.sum(others),
            np.where(halved, fall, 0).max(others),
            np.where(halved, 0, fall).max(others),
        ]
    )


def _drops(evidence: Floats) -> Floats:
    """The totals that halved at each step, unless all did so by no more than noise would."""
    return np.asarray(evidence[3] * (evidence[4] > _STEADY * evidence[4:].max()))


def timetable(evidence: Floats, clocks: Sequence[Integers]) -> Booleans:
    """The steps at which totals restart.

    Each of `clocks` sorts the steps into classes, such as the hours of the day. Totals restart in
    a class if they lose much of what they held there, and are next to never steady.
    """
    restarts = np.zeros(evidence.shape[1], bool)
    dropped = _drops(evidence)
    dropping = np.flatnonzero(dropped)
    period = int(np.gcd.reduce(np.diff(dropping))) if len(dropping) >= _FEWEST_DROPS else 1
    for clock in [*clocks, np.arange(len(restarts)) % period]:
        held, fallen, steady, drops = (
            np.bincount(clock, sums) for sums in (*evidence[:3], dropped)
        )
        restarts |= (
            (fallen >= _FALLEN_SHARE * held)
            & (steady <= _STEADY_SHARE * fallen)
            & (fallen >= _MINOR_SHARE * fallen.max())
            & ((np.bincount(clock, dropped > 0) >= _FEWEST_DROPS) | (drops >= _FEWEST_AT_ONCE))
        )[clock]
    return restarts


def noise_of(evidence: Floats, restarts: Booleans) -> float:
    """Twice the largest slight fall, since noise lifts a total as far as it lowers it."""
    drops, falls = _drops(evidence)[~restarts], evidence[5, ~restarts]
    falls = falls[falls > 0]
    # A few falls are corrections, or restarts with much new rain.
    if len(falls) < max(_FEWEST_NOISY_STEPS, np.count_nonzero(drops)):
        return 0.0
    return 2 * float(falls[falls <= 10 * np.quantile(falls, 0.9)].max())


def network_plan(evidence: Floats, clocks: Sequence[Integers] | None, known: Booleans) -> Plan:
    """One timetable for all series: the `known` restarts, and any that `clocks` show."""
    restarts = known if clocks is None else known | timetable(np.where(known, 0, evidence), clocks)
    return Plan(restarts[:, None], noise_of(evidence, restarts))


def series_plan(
    before: Array, after: Array, clocks: Sequence[Integers] | None, known: Booleans
) -> Plan:
    """For (time, series) totals: the network's timetable, but where a series keeps another."""
    top = np.fmax.reduce(after, axis=None)
    shared = network_plan(step_evidence(before, after), clocks, known)
    off_timetable = ~shared.restarts & (after < before / 2) & (before - after > _STEADY * top)
    apart = np.flatnonzero(off_timetable.sum(axis=0) >= _FEWEST_DROPS)
    if not len(apart) or clocks is None:
        return shared
    restarts = np.repeat(shared.restarts, after.shape[1], axis=1)
    for series in apart:
        evidence = step_evidence(before[:, [series]], after[:, [series]])
        if (found := timetable(np.where(known, 0, evidence), clocks)).any():
            restarts[:, series] = known | found
    evidence = step_evidence(np.where(restarts, np.nan, before), after)
    # The restarts set the scale against which other drops are noise.
    scale = np.full((len(evidence), 1), top)
    return Plan(
        restarts, noise_of(np.hstack([evidence, scale]), np.arange(len(after) + 1) == len(after))
    )


def amounts_of(before: Any, after: Any, restarts: Any, noise: Any, bucket: float | None) -> Any:
    """Each step's amount, in NumPy or Dask. `before` is NaN where there is no step before."""
    change = after - before
    slight = -change <= np.maximum(noise, _STEADY * np.abs(before))
    # Off the timetable, a total that halves was emptied; a smaller fall could be anything.
    emptied = np.where(after < before / 2, after, np.nan) if bucket is None else change + bucket
    amounts = np.where(restarts, after, np.where(slight | np.isnan(change), change, emptied))
    return np.where(amounts <= noise, 0, amounts).astype(after.dtype)
