"""Warnings and refusals that depend on the values: one for each cause, from the merged counts."""

from collections.abc import Iterator, Sequence

import numpy as np

from xtail.core.arrays import Integers
from xtail.core.flags import FitFlag, PairFlag, SiteFlag
from xtail.core.ranking.pair_kernel import FEW_JOINT
from xtail.core.ranking.ranks import MIN_WET, SiteChecks
from xtail.core.spatial.criterion import PairCounts
from xtail.errors import XtailError, warn
from xtail.options import Threshold
from xtail.workflow.gauge_cautions import gauge_cautions
from xtail.workflow.study import Layer, Study

SMALL_M = 50
# Pairs that keep their estimate are worth a warning only past these shares; `n_flagged` has all.
_NEGLIGIBLE_SHARE = {PairFlag.dry_capped: 0.01, PairFlag.coarse_ties: 0.01, PairFlag.few_joint: 0.1}
_RISING_SHARE = 0.7
_STRONG_SEASONALITY = 1.4

_PAIR_CAUSES = {
    PairFlag.too_short: (
        f"have under {MIN_WET} wet time steps in common, and no estimate. Use a longer record or "
        "longer groups to include them."
    ),
    PairFlag.dry_capped: (
        "are too dry to reach the threshold asked for, so theirs was raised to stay among the wet "
        "time steps. This is the remedy, and needs no action; a smaller m would add bias."
    ),
    PairFlag.coarse_ties: (
        "have large blocks of tied values in the tail, which bias the estimates. "
        "Pass ties='random'."
    ),
    PairFlag.colocated: "are of two sites at one position, and are left out. Check the positions.",
    PairFlag.identical: (
        "are of identical series, as when a coarse grid is copied onto a fine one, and are left "
        "out. Use the data's own resolution, or a mask."
    ),
}
_FIT_CAUSES = {
    FitFlag.too_short: "too few usable pairs, so NaN. Use longer groups, or fewer gaps.",
    FitFlag.no_dependence: (
        "no dependence even at the shortest distance, so the parameters mean little. "
        "Use sites that are closer together."
    ),
    FitFlag.at_bound: (
        "a parameter at its bound, where the model strains to follow the data and intervals are "
        "only rough. Look at plot.curve(), and try another form, max_distance or fixed=."
    ),
    FitFlag.no_convergence: "no convergence. Hold a parameter with fixed=, or use a simpler model.",
    FitFlag.no_intervals: (
        "no standard error for some parameter, as the time blocks are too few or the pairs do not "
        "determine it. Pass a shorter time_block, or hold the parameter with fixed=."
    ),
}


def value_cautions(study: Study, layers: Sequence[Layer]) -> Iterator[str]:
    """What the metadata and the ranking pass showed."""
    yield from study.records.notes
    if unplaced := int((study.wanted & ~study.placed).sum()):
        yield f"{unplaced:,} sites have no position, and are left out. Fill in their coordinates."
    checks = [layer.checks for layer in layers]
    if fills := sum(int(check.findings["n_fills"].sum()) for check in checks):
        yield (
            f"{fills:,} values of {study.name} are infinite or look like unmasked fill values, "
            "such as -9999 or 1e20, and count as missing. Mask them with .where() to be sure."
        )
    yield from negative_cautions(checks)
    yield from gauge_cautions(study, layers)
    rises, falls = (
        sum(int(check.findings[name].sum()) for check in checks) for name in ("rises", "falls")
    )
    time = study.records.time_dim
    known = any("running total" in note for note in study.records.notes)
    # Rain rises about as often as it falls; the margin grows for short records.
    steps = max(len(layer.steps) for layer in layers)
    if not known and rises > (_RISING_SHARE + 1 / steps) * (rises + falls) and steps >= 12:
        yield (
            f"{study.name} rises in {rises / (rises + falls):.0%} of its changes, so it looks like "
            f"running totals. Difference it first: step = total.diff({time!r}), and where the "
            "total restarts, step.where(step >= 0, total)."
        )
    if factor := max((_seasonality(study, layer) for layer in layers), default=0):
        yield (
            f"The largest values of {study.name} crowd into part of the year, which alone makes "
            f"joint exceedances {factor:.1f} times as common, and passes for dependence. Pass "
            f"by={'time.month' if study.groups else 'time.season'!r}."
        )


def negative_cautions(checks: Sequence[SiteChecks]) -> Iterator[str]:
    if count := sum(int(check.findings["n_negative"].sum()) for check in checks):
        yield (
            f"{count:,} values are clearly negative among rain that is otherwise 0 or more, and "
            "count as dry. If they mark missing values, mask them with .where(pr >= 0); if they "
            "are dry, pass dry=0."
        )


def _seasonality(study: Study, layer: Layer) -> float:
    """The typical site's seasonal factor if it is strong, else 0."""
    calendar, enough = study.records.calendar, layer.checks.n_wet >= MIN_WET
    if calendar.days is None or not enough.any():
        return 0.0
    # Within a year or two, one wet month is weather.
    if np.ptp(calendar.days[layer.steps]) < 2 * calendar.days_per_year:
        return 0.0
    factor = float(np.median(layer.checks.seasonality[enough]))
    return factor if factor > _STRONG_SEASONALITY else 0.0


def unusable_reason(study: Study, layers: Sequence[Layer]) -> str | None:
    """Why no layer can have even one estimate, if so."""
    if not any(layer.checks.n_valid.any() for layer in layers):
        return (
            f"Every value of {study.name} is missing at the {len(study.sites):,} sites in use. "
            "Check the file, var, and any mask or region."
        )
    second_most = max(int(np.sort(np.append(layer.checks.n_wet, 0))[-2]) for layer in layers)
    if second_most < MIN_WET:
        return (
            f"A pair needs {MIN_WET} wet time steps at both sites, and in {study.name} no two "
            f"sites have more than {second_most}. Use a longer record or groups, or a lower dry."
        )
    return None


def check_values(study: Study, layers: Sequence[Layer]) -> None:
    if reason := unusable_reason(study, layers):
        raise XtailError(reason)
    for message in value_cautions(study, layers):
        warn(message)


def check_pairs_used(
    counts: Sequence[PairCounts], thresholds: Sequence[Threshold], few_joint_cure: str | None
) -> None:
    """Refuse if no pair could be used, else warn of flagged pairs and of too small a threshold."""
    total = sum(count.pairs for count in counts)
    flagged = dict(zip(PairFlag, np.sum([count.flagged for count in counts], axis=0), strict=True))
    if not any(count.used for count in counts):
        causes = [
            f"{flagged[flag]:,} pairs {_PAIR_CAUSES[flag]}"
            for flag in (PairFlag.too_short, PairFlag.colocated, PairFlag.identical)
            if flagged[flag]
        ]
        none = "No two sites with values lie within the distance limits. Widen them."
        raise XtailError(f"No pair can be used. {' '.join(causes) or none}")
    causes_of = dict(_PAIR_CAUSES)
    if few_joint_cure:
        causes_of[PairFlag.few_joint] = (
            f"have under {FEW_JOINT} joint exceedances. {few_joint_cure}"
        )
    for flag, text in causes_of.items():
        if (count := flagged[flag]) > _NEGLIGIBLE_SHARE.get(flag, 0) * total:
            warn(f"{flag.name}: {count:,} of {total:,} pairs ({100 * count / total:.3g}%) {text}")
    check_thresholds([t for t, count in zip(thresholds, counts, strict=True) if count.used])


def check_thresholds(thresholds: Sequence[Threshold]) -> None:
    size, name = min((t.m, "m") if t.m else (t.k or 0, "k") for t in thresholds)
    if size < SMALL_M:
        warn(
            f"{name}={size:g} is under {SMALL_M}, and so few joint exceedances bias the estimates. "
            f"Pass a larger {name}, or use a longer record."
        )


def check_fits(flags: Sequence[FitFlag]) -> None:
    for flag, text in _FIT_CAUSES.items():
        if count := sum(flag in found for found in flags):
            which = "The fit has" if len(flags) == 1 else f"{count} of {len(flags)} fits have"
            warn(f"{flag.name}: {which} {text}")


def site_flags(layer: Layer, otherwise: Integers) -> Integers:
    """Why a site has no estimate of its own; `otherwise` for the sites that can have one."""
    reasons = [layer.checks.n_valid == 0, layer.checks.n_wet < MIN_WET]
    return np.select(reasons, [SiteFlag.empty.value, SiteFlag.too_short.value], otherwise)
