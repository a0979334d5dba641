"""Warnings and refusals that depend on the values: one for each cause, from the merged counts."""

from collections.abc import Iterator, Sequence

import numpy as np

from xtail.base.arrays import Booleans, Integers
from xtail.base.flags import FitFlag, PairFlag, SiteFlag
from xtail.engine.glossary import GLOSSARY
from xtail.engine.screening.faults import SITES, Fault
from xtail.engine.tiles import Subset
from xtail.errors import XtailError, option, warn
from xtail.options import Threshold
from xtail.ranks.block import PairCounts
from xtail.ranks.pair_kernel import FEW_JOINT
from xtail.ranks.ranking import MIN_WET
from xtail.record.place.outliers import far_outside
from xtail.record.record import Record
from xtail.record.source import listing
from xtail.record.time.clocks import dates_of, hours_of
from xtail.record.validity import REOPEN
from xtail.results.recording import Screened, note_screening

_MOST_RECORDED = 1000
SMALL_M = 50
# Pairs that keep their estimate are worth a warning only past these shares; `n_flagged` has all.
_NEGLIGIBLE_SHARE = {PairFlag.coarse_ties: 0.01, PairFlag.few_joint: 0.1}
_SPLIT_DAYS = 1.1
_OF_TWO_VARIABLES = {
    PairFlag.too_short: (
        f"have under {MIN_WET} common time steps on which one of the variables is above its "
        "lowest value, or above dry. Use a longer common record, or longer groups."
    ),
    PairFlag.identical: "rank their extremes alike. One variable may be made from the other.",
    PairFlag.coarse_ties: (
        "have their largest values heavily tied, as after coarse rounding, which hides some "
        f"dependence. {option('ties', 'random')} makes up a part."
    ),
}


def value_warnings(
    record: Record, subsets: Sequence[Subset], pairs_sites: bool = True
) -> Iterator[str]:
    """What the metadata and the ranking pass showed."""
    yield from record.notes
    if unplaced := int((record.wanted & ~record.placed & ~record.at_origin).sum()):
        yield f"{unplaced:,} sites have no position, and are left out. Fill in their coordinates."
    yield from (entry.text for entry in screening_entries(record, subsets))
    if pairs_sites:
        yield from _far_sites(record, subsets)
    yield from _valid_range(record, subsets)


def screening_entries(record: Record, subsets: Sequence[Subset]) -> list[Screened]:
    """What screening found and did, with the sites by name. Members with one fault share it."""
    entries = []
    if len(sites := np.flatnonzero(record.at_origin & record.wanted)):
        text = (
            f"The position of {_site_names(record, sites)} is 0, 0, far from the other sites, as "
            "when it is unknown. It is left out: correct the position to use it."
        )
        entries.append(Screened("at_origin", "left out", all_names(record, sites), 0, text))
    if record.options.screen and record.is_rain and (split := _split_days(record, subsets)):
        entries.append(Screened("split_days", "refused", [], 0, split))
    faults = [fault for subset in subsets if not subset.group for fault in subset.faults]
    if any("running total" in note for note in record.notes):
        faults = [fault for fault in faults if fault.action != "kept"]
    alike: dict[tuple[object, ...], list[Fault]] = {}
    for fault in faults:
        alike.setdefault((fault.check, fault.action, fault.values, fault.shift), []).append(fault)
    for first, *others in alike.values():
        places = np.unique(np.concatenate([fault.sites for fault in (first, *others)]))
        count = sum(fault.n_values for fault in (first, *others))
        text = first.text.replace(
            SITES, named(record, np.isin(np.arange(len(record.sites)), places))
        )
        if first.has_cure:
            text += aside_note(count)
        names = all_names(record, record.sites[places])
        entries.append(Screened(first.check, first.action, names, count, text))
    return entries


def aside_note(count: int) -> str:
    aside = f" {count:,} {'value is' if count == 1 else 'values are'} set aside." if count else ""
    return f"{aside} {option('screen', False)} takes the values as they are."


def report_screening(record: Record, subsets: Sequence[Subset]) -> list[Screened]:
    """Refuse what must be, and note the rest for the result."""
    entries = screening_entries(record, subsets)
    for entry in entries:
        if entry.action == "refused":
            raise XtailError(entry.text)
    note_screening(entries)
    return entries


def all_names(record: Record, sites: Integers) -> list[str]:
    """Stations by their labels, and cells by their `site_index`."""
    labels, first = record.grid.labels, sites[:_MOST_RECORDED]
    return [str(name) for name in (first if labels is None else labels[first])]


def named(record: Record, chosen: Booleans) -> str:
    """Some of the sites in use, for a message."""
    return "every site" if chosen.all() else _site_names(record, record.sites[chosen])


def _site_names(record: Record, sites: Integers) -> str:
    grid = record.grid
    if grid.labels is not None:
        return listing(grid.labels[sites], 5)
    index = ", ".join(
        f"{d}={i}" for d, i in zip(grid.dims, np.unravel_index(sites[0], grid.shape), strict=True)
    )
    return f"the site at index {index}" + f" and {len(sites) - 1:,} more" * (len(sites) > 1)


def _far_sites(record: Record, subsets: Sequence[Subset]) -> Iterator[str]:
    live = np.any([subset.checks.n_valid > 0 for subset in subsets], axis=0)
    far = np.zeros(len(live), bool)
    if len(record.grid.dims) == 1:
        far[live] = far_outside(record.space.take(live))
    if far.any():
        yield (
            f"The position of {named(record, far)} is far outside the rest of the network, and "
            "such pairs sway the fit. Check its signs, digits and order; if it is right, consider "
            f"{option('mask=')} or {option('max_distance=')}."
        )


def _valid_range(record: Record, subsets: Sequence[Subset]) -> Iterator[str]:
    checks = [subset.checks for subset in subsets]
    low, high = record.doubted_range or (-np.inf, np.inf)
    if any(((c.findings["lowest"] < low) | (c.findings["highest"] > high)).any() for c in checks):
        yield (
            f"Some values of {record.name} lie outside its valid range, and are kept: they do not "
            f"have the packing that the range is given in, as when files are joined. {REOPEN}"
        )


def _split_days(record: Record, subsets: Sequence[Subset]) -> str | None:
    """Daily gauges that were merged on their own stamps, so that each fills its own rows."""
    if record.calendar.days is None:
        return None
    for subset in subsets:
        days, checks = record.calendar.days[subset.steps[subset.occupied]], subset.checks
        if (np.diff(days) < 0.9).sum() <= (_SPLIT_DAYS - 1) * len(days):
            continue
        if 2 * checks.findings["n_gaps"].sum() < checks.n_valid.sum():
            continue
        order = record.calendar.order[subset.steps[subset.occupied]]
        stamps = record.values[record.time_dim].values[order]
        if checks.n_valid.max() <= len(np.unique(dates_of(stamps))) <= len(stamps) / _SPLIT_DAYS:
            return (
                f"The sites are daily, but stamped at different hours ({hours_of(stamps)}), so "
                "some share no step, and a year has too many. Put them on common days: "
                f"ds.resample({record.time_dim}='1D').sum(min_count=1)."
            )
    return None


def unusable_reason(record: Record, subsets: Sequence[Subset]) -> str | None:
    """Why no subset can have even one estimate, if so."""
    if not any(subset.checks.n_valid.any() for subset in subsets):
        return (
            f"Every value of {record.name} is missing at the {len(record.sites):,} sites in use. "
            f"Check the file, {option('var')}, and any {option('mask')} or {option('region')}."
        )
    second_most = max(int(np.sort(np.append(subset.checks.n_wet, 0))[-2]) for subset in subsets)
    if second_most < MIN_WET:
        return (
            f"A pair needs {MIN_WET} wet time steps at both sites, and in {record.name} no two "
            f"sites have more than {second_most}. Use a longer record or groups, or a lower "
            f"{option('dry')}."
        )
    return None


def check_values(record: Record, subsets: Sequence[Subset]) -> None:
    report_screening(record, subsets)
    if reason := unusable_reason(record, subsets):
        raise XtailError(reason)
    for message in value_warnings(record, subsets):
        warn(message)


def check_series(record: Record, subsets: Sequence[Subset]) -> None:
    """`check_values` for a call that pairs no sites, and so can do with one."""
    report_screening(record, subsets)
    if not any(subset.checks.n_valid.any() for subset in subsets):
        raise XtailError(unusable_reason(record, subsets) or "")
    for message in value_warnings(record, subsets, pairs_sites=False):
        warn(message)


def check_compound_flags(counts: Sequence[PairCounts]) -> None:
    """`check_pair_flags` for two variables at each site."""
    total = sum(count.pairs for count in counts)
    flagged = dict(zip(PairFlag, np.sum([count.flagged for count in counts], axis=0), strict=True))
    if flagged[PairFlag.too_short] == total:
        raise XtailError(f"No site has an estimate: all {_OF_TWO_VARIABLES[PairFlag.too_short]}")
    for flag, text in _OF_TWO_VARIABLES.items():
        if (count := flagged[flag]) > _NEGLIGIBLE_SHARE.get(flag, 0) * total:
            warn(f"{flag.name}: {count:,} of {total:,} pairs of series {text}")


def check_pairs_used(
    counts: Sequence[PairCounts], thresholds: Sequence[Threshold], few_joint_cure: str | None
) -> None:
    check_pair_flags(counts, few_joint_cure)
    check_thresholds([t for t, count in zip(thresholds, counts, strict=True) if count.used])


def check_pair_flags(counts: Sequence[PairCounts], few_joint_cure: str | None = None) -> None:
    """Refuse if no pair could be used, else warn of flagged pairs."""
    total = sum(count.pairs for count in counts)
    flagged = dict(zip(PairFlag, np.sum([count.flagged for count in counts], axis=0), strict=True))
    causes_of = {PairFlag[name]: one.of_pairs for name, one in GLOSSARY.items() if one.of_pairs}
    if not any(count.used for count in counts):
        causes = [
            f"{flagged[flag]:,} pairs {causes_of[flag]}"
            for flag in (PairFlag.too_short, PairFlag.colocated, PairFlag.identical)
            if flagged[flag]
        ]
        none = "No two sites with values lie within the distance limits. Widen them."
        raise XtailError(f"No pair can be used. {' '.join(causes) or none}")
    if few_joint_cure:
        causes_of[PairFlag.few_joint] = (
            f"have under {FEW_JOINT} joint exceedances. {few_joint_cure}"
        )
    for flag, text in causes_of.items():
        if (count := flagged[flag]) > _NEGLIGIBLE_SHARE.get(flag, 0) * total:
            warn(f"{flag.name}: {count:,} of {total:,} pairs ({100 * count / total:.3g}%) {text}")


def check_thresholds(thresholds: Sequence[Threshold]) -> None:
    size, name = min((t.m, "m") if t.m else (t.k or 0, "k") for t in thresholds)
    if size < SMALL_M:
        warn(
            f"{option(name, size, 'g')} is under {SMALL_M}, and so few joint exceedances bias the "
            f"estimates. Pass a larger {option(name)}, or use a longer record."
        )


def check_fits(flags: Sequence[FitFlag]) -> None:
    for name, entry in GLOSSARY.items():
        count = sum(FitFlag[name] in found for found in flags) if entry.of_fit else 0
        if count:
            which = "The fit has" if len(flags) == 1 else f"{count} of {len(flags)} fits have"
            warn(f"{name}: {which} {entry.of_fit}")


def site_flags(subset: Subset, otherwise: Integers) -> Integers:
    """Why a site has no estimate of its own; `otherwise` for the sites that can have one."""
    reasons = [subset.checks.n_valid == 0, subset.checks.n_wet < MIN_WET]
    return np.select(reasons, [SiteFlag.empty.value, SiteFlag.too_short.value], otherwise)
