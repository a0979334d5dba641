"""The dependence of one subset: its seasons, its two fields, and its sites' factors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.engine.tiles import Subset
from xtail.models.months import MONTHS, Seasons
from xtail.models.two_fields import DIRECTION, PARAMETERS, LevelRange, TwoFields
from xtail.models.typical_pairs import TypicalPairs
from xtail.record.record import Record
from xtail.record.time.month_weights import steps_by_month
from xtail.results.build import Entry
from xtail.results.curves import RiskCurve
from xtail.risk.fit import variables
from xtail.risk.fit.class_counts import ClassCounts
from xtail.risk.fit.count_fit import CountFit, fit_counts
from xtail.risk.fit.seasons import MonthCounts
from xtail.risk.fit.site_factors import site_factors

_NEARLY_UNIFORM = 0.1
_SHOWN_LEVEL = 1
"""Among the levels: where a call needs the fit's own, it takes p = 0.01 for days."""


@dataclass(frozen=True)
class Choices:
    local: bool
    anisotropy: bool | None
    pool: float

    def settings(self, record: Record) -> dict[str, Any]:
        return {
            **{"model": "gaussian", "built_in": ["gaussian"], "form": "counts"},
            "parameters": list(PARAMETERS if self.anisotropy is False else PARAMETERS + DIRECTION),
            "anisotropy": "where clear" if self.anisotropy is None else self.anisotropy,
            "local": self.local,
            "months": record.calendar.months is not None,
            "eta_at_level": True,
        }

    def coords(self, record: Record) -> dict[str, Entry]:
        coords = variables.distance_coords(record, bool(self.anisotropy))
        if record.calendar.months is not None:
            coords["calendar_month"] = ["calendar_month"], np.arange(1, MONTHS + 1)
        return coords


@dataclass(frozen=True, eq=False)
class Dependence:
    choices: Choices
    counts: ClassCounts
    p: Floats
    kept: Integers
    """The numbers of the levels that were fitted."""
    levels: LevelRange
    season_terms: Floats
    fit: CountFit
    factors: Floats | None
    """(replicate, site)."""

    @classmethod
    def of(
        cls,
        record: Record,
        subset: Subset,
        counts: ClassCounts,
        p: Floats,
        usable: Booleans,
        months: MonthCounts,
        choices: Choices,
    ) -> Self:
        """`usable` says on (level, site) which of the levels p each site reaches."""
        # A level that few sites reach would weigh as much as any other, on far less.
        live, space = np.flatnonzero(usable.any(axis=0)), record.space
        kept = np.flatnonzero(usable.sum(axis=1) >= max(2, len(live) / 2))
        shown = _SHOWN_LEVEL if _SHOWN_LEVEL in kept or not len(kept) else kept[0]
        levels = LevelRange.of(p[kept] if len(kept) else p, p[shown])

        terms = months.season_terms(space.points, space.chord(choices.pool))
        seasons = Seasons.none(len(space))
        if months.valid.any():
            seasons = Seasons.of(terms, months.time_share)
        exceedances = p[0] * np.median(subset.checks.n_valid[live]) if len(live) else 0.0

        def fitted(local: tuple[TwoFields, Floats] | None) -> tuple[CountFit, TwoFields]:
            pairs = TypicalPairs.of(
                space.take(live), seasons.take(live), record.span, p[kept], local
            )
            fit = fit_counts(counts, pairs, p, kept, levels, space, exceedances, choices.anisotropy)
            return fit, TwoFields.of_replicates(fit.values, levels)[0]

        fit, model = fitted(None)
        factors = np.ones((len(fit.values["beta"]), len(space))) if choices.local else None
        if choices.local and np.isfinite(fit.values["beta"][0]):
            factors = site_factors(record, subset, model, seasons, p, kept, live)
            # Sites with unlike factors share less, which the first fit took for a shorter range.
            if np.log(factors[0, live]).std() > _NEARLY_UNIFORM:
                fit, model = fitted((model, factors[0, live]))
                factors = site_factors(record, subset, model, seasons, p, kept, live)
        return cls(choices, counts, p, kept, levels, terms, fit, factors)

    def entries(self, record: Record, subset: Subset, known: Array) -> dict[str, Entry]:
        """`known` is 1 for each replicate that counts, and NaN for the others."""
        values = {name: known * column for name, column in self.fit.values.items()}
        with_data = np.where(subset.checks.n_valid, 1, np.float32(np.nan))
        scalars = {
            "fitted_p": self.levels.shown,
            "highest_p": self.p[self.kept].max(initial=0),
            "share_from_p": self.levels.common,
            "share_to_p": self.levels.rarest,
            "n_pairs": self.counts.pairs.used,
        }
        entries: dict[str, Entry] = {name: ((), value) for name, value in scalars.items()}
        entries["n_flagged"] = ["reason"], self.counts.pairs.flagged
        if self.factors is not None:
            factors = known[:, None] * with_data * self.factors
            entries |= variables.replicated_fields(record, {"site_factor": factors})

        seasons = Seasons.none(len(with_data))
        if record.calendar.months is not None:
            steps = steps_by_month(record.calendar, subset.steps, subset.occupied)
            terms = self.season_terms.astype(np.float32)
            seasons = Seasons.of(terms, steps / max(steps.sum(), 1))
            entries["time_share"] = ["calendar_month"], seasons.time_share[:, 0]
            entries["site_season"] = variables.fields_along(
                "season_term", record, with_data * terms
            )

        sites, shown = np.flatnonzero(subset.checks.n_valid), self.levels.shown
        curve = RiskCurve(
            TwoFields.of_replicates(values, self.levels),
            record.space.take(sites),
            seasons.take(sites),
            np.ones(len(sites)) if self.factors is None else self.factors[0, sites],
            shown,
            bool(self.choices.anisotropy),
        )
        level = int(np.flatnonzero(self.p == shown)[0])
        return (
            variables.replicated_scalars(values)
            | entries
            | variables.curve_entries(record, self.counts, curve, level)
        )
