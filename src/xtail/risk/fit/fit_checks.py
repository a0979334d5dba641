"""What a risk fit refuses, and what it warns of."""

import math
from collections.abc import Sequence

import numpy as np

from xtail.engine import checks
from xtail.errors import XtailError, call, option, warn
from xtail.ranks.exceedances import MIN_EXCEEDANCES
from xtail.ranks.ranking import MIN_WET
from xtail.record.record import Record
from xtail.results.recording import Screened, note_screening
from xtail.risk.fit.subset_fit import SubsetFit
from xtail.risk.fit.tiles import (
    RiskStep,
)


def report_odd_sites(record: Record, fits: Sequence[SubsetFit]) -> None:
    for findings in zip(*(fit.odd.findings() for fit in fits), strict=True):
        check, action, _, template = findings[0]
        found = np.any([sites for _, _, sites, _ in findings], axis=0)
        if found.any():
            text = template.format(checks.named(record, found)) + checks.aside_note(0)
            names = checks.all_names(record, record.sites[found])
            note_screening([Screened(check, action, names, 0, text)])
            warn(text)


def check_amounts(record: Record, fits: Sequence[SubsetFit]) -> None:
    fits[0].step.depth.check_plausible(
        record.name,
        np.sum([fit.sites.total_mm for fit in fits], axis=0),
        np.sum([fit.subset.checks.n_valid for fit in fits], axis=0),
        max(fit.sites.largest_mm for fit in fits),
    )


def check_duration(step: RiskStep, fits: Sequence[SubsetFit]) -> None:
    if not any(len(fit.dependence.kept) for fit in fits):
        raise XtailError(
            f"{call('fit_risk')} needs two sites with "
            f"{math.ceil(MIN_EXCEEDANCES / step.levels[0]):,} time steps or more, of which "
            f"{MIN_WET} are wet. Use a longer record or longer groups, or a shorter "
            f"{option('duration')}."
        )


def check_fits(fits: Sequence[SubsetFit]) -> None:
    shortest = [fit for fit in fits if fit.step is fits[0].step]
    checks.check_pair_flags([fit.dependence.counts.pairs for fit in shortest])
    if not any(np.isfinite(fit.dependence.fit.values["beta"][0]) for fit in fits):
        raise XtailError("No two sites have their wettest steps in a common period. Use others.")
    checks.check_fits([fit.dependence.fit.flag for fit in fits])
    if held := sorted({name for fit in fits for name in fit.dependence.fit.held}):
        warn(
            f"The pairs lie at too few distances or directions to fit {' and '.join(held)}, which "
            "take plain values. Answers hold for these sites, and not at other distances."
        )
    lacking = max(
        int((np.isnan(fit.sites.tails.mean_excess[0]) & (fit.subset.checks.n_valid > 0)).sum())
        for fit in fits
    )
    if lacking:
        warn(
            f"{lacking:,} sites have too few wet time steps for a tail, and give no amounts. They "
            "are flagged too_short. Use a longer record or longer groups to include them."
        )
    if any(fit.storms.hides_storms(fit.step.depth.window) for fit in fits):
        warn(
            "Gaps leave no two sums in a row, so the length of storms is unknown, and there are no "
            f"return periods. Use a shorter {option('duration')}, or ask for chances with "
            f"{option('p=')}."
        )
