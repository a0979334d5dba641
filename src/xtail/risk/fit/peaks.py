"""Tails on storm peaks, for sums over several steps.

One storm passes a level in many overlapping sums, and in fewer of them the rarer the level is. A
tail on all those sums is too light, so it is fitted to each storm's largest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import exprel

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.jit import kernel, writable
from xtail.models.storms import Storms
from xtail.ranks.ranking import RankedTile
from xtail.risk.fit.storm_counts import Timeline, extremal_index

PEAKS_A_YEAR = 2
MIN_PEAKS = 10
"""Those that a short record gives all the same, if they are under half of its storms."""

_MOST_ABOVE = 0.15
"""The share of the steps above a threshold. Below that, long sums run on from storm to storm."""
_MATCHED_YEARS = np.array([1.0, 12.0, 500.0])
"""Where a tail in a step's chance gives exactly the peaks' levels; later if peaks are few."""
_NEWTON_STEPS = 4
_LEAST_SCALE = 0.05


@dataclass(frozen=True, eq=False)
class Peaks:
    """Sums that no other passes within a pause on either side. Sites are the first axis."""

    places: Integers
    """Where they lie among the site's steps, from the wettest down; −1 past the last."""
    counts: Integers
    """Those in the tail."""
    whole_share: Floats
    """What corrects their rate in the valid steps for gaps, which split storms and cut them."""

    @classmethod
    def of(
        cls, mm: Array, ranks: RankedTile, wanted: Integers, timeline: Timeline, spans: Floats
    ) -> Self:
        """The `wanted` largest are in the tail, or fewer where storms are few or long."""
        places = np.full((len(mm), 2 * wanted.max() + 1), -1, np.int64)
        starts, n_wet = ranks.starts[ranks.slot], writable(ranks.checks.n_wet)
        order, days = writable(ranks.order), writable(timeline.days)
        _find_peaks(order, starts, n_wet, 2 * wanted, days, timeline.pause, places)
        apart = (places >= 0) & (places < _MOST_ABOVE * ranks.checks.n_valid[:, None])
        counts = np.minimum(wanted, np.maximum(apart.sum(axis=1), MIN_PEAKS))
        counts = np.minimum(counts, (places >= 0).sum(axis=1) // 2)

        share = np.ones(len(mm))
        with_sum, in_all = spans
        broken = ranks.checks.n_valid < with_sum
        for site in np.flatnonzero(broken & (counts > 0)).tolist():
            marks = places[site, counts[site]]
            waits = timeline.waits(mm[site, None], order, starts[[site]], np.array([[marks]]))
            looking, meeting = waits[:, 0].sum(axis=-1)
            seen = (
                1 + (np.diff(days[np.sort(order[starts[site] :][:marks])]) > timeline.pause).sum()
            )
            share[site] = extremal_index(looking, meeting, timeline.window) * marks / seen
        return cls(places, counts, np.nan_to_num(share, nan=1.0) * with_sum / in_all.clip(1))


def in_step_chances(tails: Mapping[str, Array], storms: Sequence[Storms]) -> dict[str, Array]:
    """From the rate, scale and shape of peaks, on (replicate, site), to those of single steps.

    The storms of a level are nearly a power of its chance in a step, so the tail keeps its form.
    """
    rows = zip(storms, tails["rate"], tails["scale"], tails["shape"], strict=True)
    found = np.array([_in_step_chances(*row) for row in rows], np.float32)
    return dict(zip(("rate", "scale", "shape"), found.swapaxes(0, 1), strict=True))


def _in_step_chances(storms: Storms, rate: Array, scale: Array, shape: Array) -> Floats:
    with np.errstate(all="ignore"):
        yearly = rate.astype(float) * storms.steps_per_year
        years = _MATCHED_YEARS[:, None] / np.minimum(yearly, 1)
        chances = storms.site_chance(years)
        excesses = scale * _growth(np.log(years * yearly), shape)
        spans, rises = np.log(chances[0] / chances[1:]), excesses[1:] - excesses[0]

        def misfit(trial: Floats) -> Floats:
            return np.asarray(np.diff(np.log(_growth(spans, trial) / rises), axis=0)[0])

        found = shape.astype(float)
        for _ in range(_NEWTON_STEPS):
            here = misfit(found)
            found -= 1e-5 * here / (misfit(found + 1e-5) - here)
        # From the first of the levels back down to the threshold.
        at_first = rises[0] / _growth(spans[0], found)
        at_threshold = np.maximum(at_first - found * excesses[0], _LEAST_SCALE * at_first)
        back = excesses[0] / at_first / exprel(np.log(at_threshold / at_first))
    return np.array([chances[0] * np.exp(back), at_threshold, found])


def _growth(span: Floats, shape: Array) -> Floats:
    """The excess, in scales, that is exp(span) times rarer than the threshold."""
    return np.asarray(span * exprel(shape * span))


@kernel
def _find_peaks(
    order: Array,
    starts: Integers,
    n_wet: Integers,
    wanted: Integers,
    days: Floats,
    pause: float,
    places: Integers,
) -> None:
    higher = np.zeros(len(days), np.bool_)
    for site in range(len(places)):
        higher[:], count = False, 0
        for place in range(n_wet[site]):
            if count == wanted[site]:
                break
            step = int(np.int64(order[starts[site] + place]))
            if not (
                _is_near(higher, days, step, -1, pause) or _is_near(higher, days, step, 1, pause)
            ):
                places[site, count] = place
                count += 1
            higher[step] = True


@kernel
def _is_near(marked: Booleans, days: Floats, step: int, direction: int, pause: float) -> bool:
    other = step + direction
    while 0 <= other < len(days) and abs(days[other] - days[step]) <= pause:
        if marked[other]:
            return True
        other += direction
    return False
