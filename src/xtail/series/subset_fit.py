"""One member's four fields, from its tiles' marks to the variables of the result."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats
from xtail.base.flags import FitFlag
from xtail.base.space import Space
from xtail.engine.tiles import Subset, run_graphs
from xtail.models.four_fields import LIGHT_AND_HEAVY, PARTS, FourFields
from xtail.models.months import MONTHS, Seasons
from xtail.models.shares import heaviness
from xtail.record.record import Record
from xtail.results.build import Entry
from xtail.series.criterion import Criterion
from xtail.series.lag_counts import Counting, Lags
from xtail.series.marks import UnbrokenAxis, heavier_levels
from xtail.series.pair_classes import N_CLASSES, PairClasses

_CLEARLY_RARER = 0.7
"""A level is fitted if its chance is under this share of the rainy steps'."""
_RAINY_OVER_RAREST, _MOST_RAINY = 3, 0.999
_SHOWN_DAILY = 0.01
_BATCH = 4096


def rainy_share(chances: Floats, steps_in_day: float) -> Floats:
    """By site: the chance from which the shares change. It is kept above the rarest level."""
    least = _RAINY_OVER_RAREST * heavier_levels(steps_in_day)[-1]
    return np.asarray(chances[0].clip(least, _MOST_RAINY))


@dataclass(frozen=True, eq=False)
class SubsetFit:
    """Without a pair to count it has no `criterion`, and its model is NaN."""

    axis: UnbrokenAxis
    model: FourFields
    flag: FitFlag
    criterion: Criterion | None = None
    p: Floats | None = None
    """The mean chance of each fitted level."""

    @classmethod
    def of(
        cls,
        record: Record,
        subset: Subset,
        axis: UnbrokenAxis,
        chances: Floats,
        seasons: Seasons,
        live: Booleans,
        sampled: bool,
    ) -> Self:
        """`chances` are those of the marks. Only the `live` sites count."""
        unknown = np.full(len(PARTS), np.nan)
        nothing = FourFields(unknown, unknown, np.tile(unknown, (MONTHS, 1)), unknown, *unknown[:2])
        if live.sum() < 2:
            return cls(axis, nothing, FitFlag.too_short)
        heavier, rainy = heavier_levels(axis.steps_in_day), rainy_share(chances, axis.steps_in_day)
        levels = np.flatnonzero(np.append(True, heavier < _CLEARLY_RARER * chances[0, live].mean()))
        p = np.where(live, chances[levels].clip(max=_MOST_RAINY), 0.5)

        classes = PairClasses.of(record.space.take(np.flatnonzero(live)), record.limits, sampled)
        counting = Counting(axis, Lags.of(axis.steps_in_day), classes, levels)
        pairs = counting.graph(subset, _probits(seasons, p), live)
        (counts,) = run_graphs(record, [(pairs.total, pairs.progress_tasks)], "Lags")
        heavy = heaviness(np.log(p[:, live]), rainy[live], heavier[-1]).mean(axis=1)
        criterion = Criterion(counts, classes, counting.lags, heavy, axis.steps_in_day)
        if not criterion.has_pairs:
            return cls(axis, nothing, FitFlag.too_short)
        model, settled = criterion.lowest()
        flag = FitFlag(0) if settled else FitFlag.no_convergence
        return cls(axis, model, flag, criterion, p[:, live].mean(axis=1))

    def entries(self, space: Space) -> dict[str, Entry]:
        model, steps_in_day = self.model, self.axis.steps_in_day
        n_pairs = 0 if self.criterion is None else int(self.criterion.counts.n_pairs[1:].sum())
        return {
            "alpha": ((), model.alpha),
            "nugget": ((), model.nugget),
            "beta": (["part"], model.beta),
            "memory": (["part"], model.memory / steps_in_day),
            "share": (["rain", "calendar_month", "part"], model.shares_at(LIGHT_AND_HEAVY)),
            "share_to_p": ((), heavier_levels(steps_in_day)[-1]),
            "n_pairs": ((), n_pairs),
            "flag": ((), int(self.flag)),
            **self._beside_record(space),
        }

    def _beside_record(self, space: Space) -> dict[str, Entry]:
        """χ by lag and class, at the rainy level and a heavy one, as counted and as fitted."""
        criterion, n_lags = self.criterion, len(Lags.of(self.axis.steps_in_day).short)
        chi = np.full((2, N_CLASSES, 2, n_lags), np.nan)
        distance, p = np.full(N_CLASSES, np.nan), np.full(2, np.nan)
        if criterion is not None and self.p is not None:
            wanted = _SHOWN_DAILY / np.sqrt(self.axis.steps_in_day)
            shown = [0, int(np.abs(np.log(self.p / wanted)).argmin())]
            counts: Array = np.array([criterion.both, criterion.expected_both(self.model)])
            both, either = counts[:, :, shown].sum(axis=-1), criterion.either[:, shown].sum(axis=-1)
            with np.errstate(invalid="ignore"):
                chi[:, criterion.filled] = 2 * both / (both + either)
            distance[criterion.filled], p = space.arc(criterion.chords), self.p[shown]
        dims = ["distance_class", "rain", "lag"]
        return {
            "binned_distance": (["distance_class"], distance),
            "binned_p": (["rain"], p),
            "binned_chi": (dims, chi[0]),
            "model_chi": (dims, chi[1]),
        }


def _probits(seasons: Seasons, p: Floats) -> Floats:
    """(site, level, month), of the all-year chances on (level, site)."""
    probits = np.empty((p.shape[1], len(p), MONTHS))
    for start in range(0, len(probits), _BATCH):
        sites = slice(start, start + _BATCH)
        probits[sites] = -seasons.take(sites).thresholds(p[:, sites]).transpose(2, 0, 1)
    return probits
