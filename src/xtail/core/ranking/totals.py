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
_FEWEST_SPILLS = 10
_NEARLY_FULL = 0.97
_SUMMING_ERROR = 1e-13


@dataclass(frozen=True, eq=False)
class Plan:
    restarts: Booleans
    """On (time, 1), or on (time, series)."""
    noise: float
    """The largest change that is no rain."""
    bucket: float
    """What a total loses when it halves off the timetable: 0 for all, or NaN if that is unknown."""


def step_evidence(before: Any, after: Any) -> Any:
    """(kind, time): what each step shows, over all series of (time, …) totals in NumPy or Dask.

    The kinds are the sums of what was held, of what fell and of what stayed steady; the number of
    totals that halved, and the largest such fall; the largest other fall; and, of those that
    halved, how many fell to nothing and how many nearly so, and the most that one held.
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
            (halved & (fall >= (1 - _STEADY / 10) * held)).sum(others),
            (halved & (fall >= _NEARLY_FULL * held)).sum(others),
            np.where(halved, held, 0).max(others),
        ]
    )


def _drops(evidence: Floats) -> Floats:
    """The totals that halved at each step, unless all did so by no more than noise would."""
    return np.asarray(evidence[3] * (evidence[4] > _STEADY * evidence[4:6].max()))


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
    if len(falls) < max(_FEWEST_NOISY_STEPS, int(np.count_nonzero(drops))):
        return 0.0
    return 2 * float(falls[falls <= 10 * np.quantile(falls, 0.9)].max())


def bucket_of(evidence: Floats, restarts: Booleans) -> float:
    """See `Plan.bucket`. A total that spills does so in rain, and keeps a rest; an emptied one not.

    A bucket is a round number just above all that the totals held.
    """
    off = ~restarts & (_drops(evidence) > 0)
    halved, emptied, low = evidence[[3, 6, 7]][:, off].sum(axis=1)
    if halved < _FEWEST_SPILLS or emptied > _MINOR_SHARE * halved:
        return 0.0
    most = evidence[8, off].max()
    digit = 10 ** np.floor(np.log10(most * (1 - 1e-6)))
    bucket = float(np.ceil(most * (1 - 1e-6) / digit) * digit)
    return bucket if low and most > _NEARLY_FULL * bucket else np.nan


def network_plan(evidence: Floats, clocks: Sequence[Integers] | None, known: Booleans) -> Plan:
    """One timetable for all series: the `known` restarts, and any that `clocks` show."""
    restarts = known if clocks is None else known | timetable(np.where(known, 0, evidence), clocks)
    return Plan(restarts[:, None], noise_of(evidence, restarts), bucket_of(evidence, restarts))


def series_plan(
    before: Array, after: Array, clocks: Sequence[Integers] | None, known: Booleans
) -> Plan:
    """For (time, series) totals: the network's timetable, but where a series keeps another."""
    tops = np.fmax.reduce(after, axis=0)
    top = np.fmax.reduce(tops)
    clear = _STEADY * np.maximum(tops, _STEADY * top)
    shared = network_plan(step_evidence(before, after), clocks, known)
    off_timetable = ~shared.restarts & (after < before / 2) & (before - after > clear)
    apart = np.flatnonzero(off_timetable.sum(axis=0) >= _FEWEST_DROPS)
    if not len(apart) or clocks is None:
        return shared
    restarts = np.repeat(shared.restarts, after.shape[1], axis=1)
    for series in apart:
        evidence = step_evidence(before[:, [series]], after[:, [series]])
        if (found := timetable(np.where(known, 0, evidence), clocks)).any():
            restarts[:, series] = known | found
    evidence = step_evidence(np.where(restarts, np.nan, before), after)
    # One more step, a restart, sets the scale against which other drops are noise.
    evidence = np.hstack([evidence, np.full((len(evidence), 1), top)])
    last = np.arange(len(after) + 1) == len(after)
    return Plan(restarts, noise_of(evidence, last), bucket_of(evidence, last))


def amounts_of(before: Any, after: Any, restarts: Any, noise: Any, bucket: Any) -> Any:
    """Each step's amount, in NumPy or Dask. `before` is NaN where there is no step before."""
    change = after - before
    slight = -change <= np.maximum(noise, _STEADY * np.abs(before))
    # Off the timetable, a total that halves was emptied; a smaller fall could be anything.
    fallen = np.where(bucket == 0, np.where(after < before / 2, after, np.nan), change + bucket)
    amounts = np.where(restarts, after, np.where(slight | np.isnan(change), change, fallen))
    return np.where(amounts <= noise + _SUMMING_ERROR * after, 0, amounts).astype(after.dtype)
