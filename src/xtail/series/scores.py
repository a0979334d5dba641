"""The checks of a series: how its measures compare with a record's."""

from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from xtail.base.arrays import Array, Floats
from xtail.series.measures import Measures

LEAST_SEEN = 10
"""Storms or pairs that the record has fewer of are not judged."""


class Check(NamedTuple):
    best: float
    """0 for a mean error, and 1 for a ratio or a factor."""
    allowance: float
    """How far a score may lie beyond those of a true model, and still pass."""
    meaning: str


CHECKS = {
    "site_levels": Check(0, 0.04, "error of the return levels of sums, at sites"),
    "area_levels": Check(0, 0.04, "the same for means of ten sites"),
    "storm_counts": Check(1, 0.1, "error factor of the counts of joint storms"),
    "monthly_means": Check(0, 0.05, "error of the sites' monthly means"),
    "heavy_months": Check(0, 0.05, "share of heavy rain in the wrong month"),
    "rainy_steps": Check(1, 0.08, "rainy steps, over the record's"),
    "wet_spells": Check(1, 0.08, "length of wet spells, over the record's"),
    "dry_spells": Check(1, 0.08, "length of dry spells, over the record's"),
    "year_spread": Check(1, 0.12, "spread of sites' yearly totals, over the record's"),
    "area_year_spread": Check(1, 0.12, "the same for means of ten sites"),
    "step_apart": Check(1, 0.12, "heavy rain at two sites a step apart, over the record's"),
    "step_apart_by_distance": Check(1, 0.15, "its error factor by distance"),
    "step_apart_by_direction": Check(1, 0.2, "its error factor by distance and direction"),
}


def scores(simulated: Measures, observed: Measures) -> Floats:
    """For each of the `CHECKS`; NaN where the record is too short for it."""
    sites, areas = slice(len(observed.monthly)), slice(len(observed.monthly), None)
    levels, spread, spells = (
        _log_ratio(getattr(simulated, name), getattr(observed, name))
        for name in ("levels", "year_spread", "spells")
    )

    def step_apart(*summed: int) -> Floats:
        return _of_counts(simulated.step_apart.sum(summed), observed.step_apart.sum(summed))

    monthly = np.abs(simulated.monthly - observed.monthly)
    found = {
        "site_levels": known_mean(np.abs(levels[..., sites])),
        "area_levels": known_mean(np.abs(levels[..., areas])),
        "storm_counts": np.exp(known_mean(np.abs(_of_counts(simulated.storms, observed.storms)))),
        "monthly_means": known_mean(monthly) / known_mean(observed.monthly),
        "heavy_months": np.abs(simulated.heavy_months - observed.heavy_months).sum() / 2,
        "rainy_steps": np.exp(known_mean(spells[0])),
        "wet_spells": np.exp(known_mean(spells[1])),
        "dry_spells": np.exp(known_mean(spells[2])),
        "year_spread": np.exp(known_mean(spread[sites])),
        "area_year_spread": np.exp(known_mean(spread[areas])),
        "step_apart": np.exp(known_mean(step_apart(1, 2))),
        "step_apart_by_distance": np.exp(known_mean(np.abs(step_apart(2)))),
        "step_apart_by_direction": np.exp(known_mean(np.abs(step_apart()))),
    }
    return np.array([found[name] for name in CHECKS])


def scores_of_true_model(series: list[Measures]) -> Floats:
    """(series, check): each is taken for the record, and scored against the others."""
    others = (series[:place] + series[place + 1 :] for place in range(len(series)))
    return np.array(
        [scores(Measures.mean(rest), one) for rest, one in zip(others, series, strict=True)]
    )


def usual_range(samples: Floats) -> Floats:
    """(2, …): where 95% of further samples on (sample, …) would lie, were they normal."""
    count = len(samples)
    mean = known_mean(samples, 0)
    spread = np.sqrt(known_mean(np.square(samples - mean), 0) * (count + 1) / (count - 1))
    reach = student.ppf(0.975, count - 1) * spread
    return np.array([np.maximum(mean - reach, 0), mean + reach])


def allowances_off(found: Floats, usual: Floats) -> Floats:
    """By check: how many allowances a score lies beyond the usual range, away from the best."""
    best, allowance = np.transpose([check[:2] for check in CHECKS.values()])
    beyond = np.maximum(np.minimum(usual[0], best) - found, found - np.maximum(usual[1], best))
    return np.asarray(beyond.clip(0) / allowance)


def known_mean(values: Array, axis: int | None = None) -> Floats:
    """As `np.nanmean`, but silent where nothing is known."""
    known = np.isfinite(values)
    count = known.sum(axis)
    return np.asarray(np.where(known, values, 0).sum(axis) / np.where(count, count, np.nan))


def _log_ratio(top: Floats, bottom: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(top / bottom))


def _of_counts(simulated: Floats, observed: Floats) -> Floats:
    """Half an event keeps one that the series never bring from being infinitely wrong."""
    return _log_ratio(simulated.clip(0.5), observed)[observed >= LEAST_SEEN]
