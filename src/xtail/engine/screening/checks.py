"""The checks of the values. Each takes the evidence, and gives the faults that it finds.

Where a fault is sure, its values are set aside or corrected. Where the fault is sure and the cure
is not, the record is refused. Only what is in doubt is kept as it is, with a warning.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.engine.screening import gauge_days
from xtail.engine.screening.evidence import FEWEST_SPELLS, Evidence, NegativeCode, Setting
from xtail.engine.screening.faults import FEW_GAUGES, SITES, Action, Fault, around
from xtail.engine.screening.odd_years import (
    gauges_in_another_unit,
    years_in_another_unit,
    years_without_zeros,
)
from xtail.engine.screening.unread_days import (
    dry_steps_left_out,
    months_of_zeros,
    totals_of_several_days,
)
from xtail.errors import either, option
from xtail.ranks.survey import CODE_EVIDENCE, USUAL_POSITIVE_CODES
from xtail.units import mm_in_step

Check = Callable[[Evidence, Setting, Floats], Iterator[Fault]]
"""Its last argument is the sites' positions."""
Rounds = Sequence[Sequence[Check]]

_RISING_SHARE = 0.7
_SLOWLY_RISING_SHARE = 0.85
_FEWEST_CHANGES = 30
_FEWEST_CHANGES_AT_A_SITE = 300
_SPELLS_PER_VALUE = 0.02
_LEAST_DRY_SHARE = 0.15
_LEAST_RANGE_OF_RAIN = 10
_CODE_CLEARANCE = 1.5

_BOTH_READINGS = (
    "If the gaps are dry steps, fill them with .fillna(0); if the readings are really missing, "
    "nothing need be done."
)
_LONG_RUN, _SHORT_RUN = 10, 3
_FEWEST_HEAVY_STEPS = 3
_MANY_STEPS = 200
_SURE_SHIFT = 1.5
# The most that a gauge has caught, in mm, by hours: the WMO's archive of extremes, and beside it
# the table of world records that NOAA's Office of Water Prediction keeps.
_WORLD_RECORDS = {
    1 / 60: 38,
    8 / 60: 126,
    20 / 60: 206,
    1: 401,
    6: 840,
    12: 1144,
    24: 1825,
    48: 2493,
    72: 3930,
    96: 4936,
    360: 6083,
    744: 9300,
    1464: 12_767,
    4392: 22_454,
    8784: 26_470,
}


def running_totals(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Rain rises about as often as it falls. A few gauges that do not are left out."""
    rising, n_live = _mostly_rise(evidence, setting.n_steps), np.count_nonzero(evidence.n_valid)
    if not rising.any():
        return
    cause = (
        f"{setting.name} mostly rises, or falls only at fixed times, at {SITES}, so it looks like "
        "running totals."
    )
    cure = (
        "Turn them into the amount of each step first: "
        f"{either('ds.tail.deaccumulate()', '--deaccumulate')}."
    )
    sites = np.flatnonzero(rising)
    if len(sites) <= FEW_GAUGES * n_live:
        text = f"{cause} Those sites are left out. {cure}"
        yield Fault("running_totals", "left out", text, sites, (-np.inf, np.inf))
    else:
        text = f"{cause} {cure} If they are not, pass {option('screen', False)}."
        yield Fault("running_totals", "refused", text, sites)


def _mostly_rise(evidence: Evidence, n_steps: int) -> Booleans:
    """All sites, if they do so together. The margin grows for short records."""
    found = evidence.findings
    rising = found["restarts"].copy()
    for prefix, share in (("", _RISING_SHARE), ("slow_", _SLOWLY_RISING_SHARE)):
        rises = found[f"{prefix}rises"].astype(np.int64)
        changes = rises + found[f"{prefix}falls"]
        rising |= (changes >= _FEWEST_CHANGES_AT_A_SITE) & (rises > (share + 0.05) * changes)
    for prefix, share in (("", _RISING_SHARE), ("slow_", _SLOWLY_RISING_SHARE)):
        rises = found[f"{prefix}rises"][~rising].sum(dtype=np.int64)
        changes = rises + found[f"{prefix}falls"][~rising].sum(dtype=np.int64)
        if n_steps >= 12 and changes >= _FEWEST_CHANGES and rises > (share + 1 / n_steps) * changes:
            return np.asarray(evidence.n_valid > 0)
    return np.asarray(rising)


def fill_values(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Infinities and the usual fills, such as −9999, which cleaning has made missing already."""
    sites = np.flatnonzero(evidence.findings["n_fills"])
    if not len(sites):
        return
    found = evidence.findings[sites]
    text = (
        f"{found['n_fills'].sum():,} values of {setting.name} are infinite or look like unmasked "
        f"fill values, such as {found['fill'][found['n_fills'].argmax()]:.7g}, and count as "
        f"missing, at {SITES}."
    )
    if setting.is_rain and (never_dry := int((found["lowest"] > 0).sum())):
        text += (
            f" {never_dry:,} of the series then have no zero, so the code may mean dry. Mask it "
            f"with .where(). {_BOTH_READINGS}"
        )
    yield Fault("fill_values", "missing", text, sites, n_values=int(found["n_fills"].sum()))


def codes_above_rain(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """A value such as 999 or 99.99 that repeats far above the rest, or is heaped among it."""
    found = evidence.findings
    codes = np.unique(found["code"][found["n_code"] > 0]).tolist() or _code_of_network(found)
    for code in codes:
        # Also where it is too rare to stand out. Below the top, it may be a true reading there.
        shown = ((found["n_code"] > 0) & (found["code"] == code)) | (found["highest"] == code)
        text = (
            f"{setting.name} holds {code:.7g} at {SITES}, too often or too far above its other "
            "values to be rain. It counts as missing."
        )
        if (found["lowest"][shown] > 0).all():
            text += f" Those series have no zero, so it may mean dry. {_BOTH_READINGS}"
        yield Fault("codes_above_rain", "missing", text, np.flatnonzero(shown), around(code))


def usual_codes(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Of another quantity. It may have a ceiling, as humidity has, so few values can be codes."""
    found = evidence.findings
    for code in USUAL_POSITIVE_CODES:
        is_top = np.isclose(found["highest"], code, rtol=1e-6)
        sites = np.flatnonzero(is_top & (code > _CODE_CLEARANCE * found["second"]))
        # Where other sites come near it, it may be a true reading.
        below = np.fmax.reduce(np.where(is_top, found["second"], found["highest"]), initial=0)
        if len(sites) and code > _CODE_CLEARANCE * below:
            text = (
                f"{setting.name} holds {code:.7g} at {SITES}, which is a usual code and lies far "
                "above its other values. It counts as missing."
            )
            yield Fault("usual_codes", "missing", text, sites, around(code))


def _code_of_network(found: Array) -> list[float]:
    """The highest value of all, if it stands out only when the sites are taken together."""
    top = np.fmax.reduce(found["highest"])
    there = found["highest"] == top
    below = np.fmax.reduce(np.where(there, found["second"], found["highest"]))
    if not top > _CODE_CLEARANCE * below > 0:
        return []
    # Copied cells are no further evidence.
    series = len(np.unique(found[there][["second", "rises", "falls", "slow_rises"]]))
    is_usual = np.isclose(top, USUAL_POSITIVE_CODES, rtol=1e-6).any()
    # Coarse gauges share their next value too.
    repeats = series / max((found["second"] == below).sum(), 1)
    is_code = is_usual or (repeats > 1 and repeats * np.log(top / below) >= CODE_EVIDENCE)
    return [float(top)] if is_code else []


def beyond_the_world_record(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """More rain in a step than any gauge has caught, where the unit is known."""
    live = evidence.findings[evidence.n_valid > 0]
    if not setting.unit or setting.step_days is None or not len(live):
        return
    # Other units take a second to load, so first see whether any value stands out at all.
    usual_top = np.median(live["second"])
    if setting.unit != "mm" and not live["highest"].max() > 3 * usual_top:
        return
    if not (per_unit := mm_in_step(setting.unit, setting.step_days)):
        return
    logs = np.log(list(_WORLD_RECORDS.items())).T
    most = round(float(np.exp(np.interp(np.log(24 * setting.step_days), *logs))))
    sites = np.flatnonzero(evidence.highest * per_unit > most)
    # Where most sites pass it again and again, it is the unit that is wrong.
    if len(sites) and usual_top * per_unit < most / 2:
        text = (
            f"{setting.name} comes to {evidence.highest[sites].max() * per_unit:,.0f} mm in one "
            f"step, and the world's record is {most:,} mm. What lies beyond it counts as missing, "
            f"at {SITES}."
        )
        limits = float(np.nextafter(most / per_unit, np.inf)), np.inf
        yield Fault("beyond_the_world_record", "missing", text, sites, limits)


def negative_codes(evidence: Evidence, setting: Setting, points: Floats) -> Iterator[Fault]:
    """A small code under 0 marks gaps, or else dry steps and traces."""
    judged: dict[tuple[float, Action], list[NegativeCode]] = {}
    if setting.days is not None and evidence.negative_codes:
        nearest = gauge_days.nearest_gauges(points)[1]
    for one in evidence.negative_codes:
        heavy = None
        if one.bits is not None:
            others = nearest[one.site][nearest[one.site] != one.site]
            heavy = gauge_days.heavy_ratio(one.bits, evidence.bits[others])
        judged.setdefault((one.code, _meaning_of(one, heavy)), []).append(one)
    for (code, action), alike in judged.items():
        count, sites = sum(one.n_steps for one in alike), [one.site for one in alike]
        text = f"{count:,} values are clearly negative, such as {code:.7g}, at {SITES}. "
        if action == "missing":
            text += "They come as gaps do, and count as missing. If they are dry, pass "
            text += f"{option('dry', 0)}."
        elif action == "dry":
            text += "They come as dry steps or traces do, and count as dry."
        else:
            text += "They count as dry. If they are missing, mask them with .where(pr >= 0)."
        values = around(code) if action == "missing" else None
        yield Fault("negative_codes", action, text, np.array(sites), values)

    noisy = evidence.findings["n_negative"] > 0
    noisy[[one.site for one in evidence.negative_codes]] = False
    if noisy.any():
        found = evidence.findings[noisy]
        text = (
            f"{found['n_negative'].sum():,} values are clearly negative, such as "
            f"{found['lowest'].min():.7g}, among rain that is otherwise 0 or more, at {SITES}. "
            "They count as dry. If they mark missing values, mask them with .where(pr >= 0)."
        )
        yield Fault("negative_codes", "dry", text, np.flatnonzero(noisy))


def _meaning_of(code: NegativeCode, heavy: tuple[float, float] | None) -> Action:
    """Gaps come in runs, or in any weather. A trace comes alone, when little falls nearby."""
    if not code.has_zeros:
        return "dry"
    if heavy is None or code.mean_run >= _LONG_RUN:
        return "missing"
    ratio, usual = heavy
    if usual < _FEWEST_HEAVY_STEPS:
        # Either they are few, or all the neighbours have them at once, as in an outage.
        is_gap = code.mean_run >= _SHORT_RUN or code.n_steps >= _MANY_STEPS
        return "missing" if is_gap else "kept"
    in_any_weather = code.mean_run >= _SHORT_RUN or ratio > min(0.8, 1 - 1.5 / np.sqrt(usual))
    return "missing" if ratio > 0.5 and in_any_weather else "dry"


def years_of_zeros(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Gaps that were stored as zeros, for a year or more."""
    if not evidence.rainless:
        return
    sites = np.unique([span.site for span in evidence.rainless])
    rainless = np.zeros((len(sites), setting.n_steps), bool)
    for site, start, end in evidence.rainless:
        rainless[np.searchsorted(sites, site), start:end] = True
    when = setting.named_years(np.array([rainless[:, own].any() for own in setting.years.values()]))
    text = (
        f"Whole years have no rain at {SITES}, which are otherwise often wet (in {when}). These "
        "are gaps that were stored as zeros, and count as missing."
    )
    steps = np.packbits(rainless, axis=1, bitorder="little")
    yield Fault("years_of_zeros", "missing", text, sites, steps=steps)


def lost_zeros(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Sites without a zero, whose gaps come and go as dry spells do."""
    found = evidence.findings
    (sites,) = np.nonzero(
        (found["lowest"] > 0)
        & (found["lowest"] < found["highest"] / _LEAST_RANGE_OF_RAIN)
        & (found["n_gaps"] >= np.maximum(FEWEST_SPELLS, _SPELLS_PER_VALUE * evidence.n_valid))
        & (evidence.n_valid <= (1 - _LEAST_DRY_SHARE) * setting.n_steps)
    )
    text = (
        f"{setting.name} has many short gaps and not one zero at {SITES}, as when dry steps are "
        "written as a code or left out. "
    )
    if 2 * evidence.gaps_shun_storms[sites].sum() > len(sites):
        text += (
            "The gaps avoid the neighbours' storms, so they are dry steps, and true gaps cannot be "
            "told from them. Mask any code with .where(), and fill the dry steps with .fillna(0)."
        )
        yield Fault("lost_zeros", "refused", text, sites)
    elif len(sites := sites[found["n_fills"][sites] == 0]):
        yield Fault("lost_zeros", "kept", text + _BOTH_READINGS, sites)


def longer_steps(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Daily gauges among hourly ones: a gap follows each of their values."""
    n_valid, n_gaps = evidence.n_valid, evidence.findings["n_gaps"]
    sparse = (n_valid >= FEWEST_SPELLS) & (n_gaps >= n_valid - 1)
    if setting.days is not None and sparse.any() and (2 * n_gaps < n_valid).any():
        text = (
            f"{setting.name} never has two values in a row at {SITES}, as when daily gauges stand "
            "among hourly ones. Rain over different lengths of time cannot be ranked together. "
            "Leave those out, or sum all to the longer step first, as "
            ".resample(time='1D').sum(min_count=1) does."
        )
        yield Fault("longer_steps", "refused", text, np.flatnonzero(sparse))


def a_day_off(evidence: Evidence, setting: Setting, points: Floats) -> Iterator[Fault]:
    """Daily gauges that meet their neighbours' storms a day late, or a day early.

    Storms take time to reach a remote gauge, so only one with close neighbours is shifted.
    """
    if setting.days is None or not setting.days.is_daily:
        return
    lengths, nearest = gauge_days.nearest_gauges(points)
    valid, heavy = (
        setting.days.unbroken(evidence.bits[:, row]) for row in (gauge_days.VALID, gauge_days.HEAVY)
    )
    joint, third = gauge_days.joint_days(nearest, valid, heavy)
    is_close = lengths[np.arange(len(third)), third] <= setting.near
    off = {lag: gauge_days.a_day_off(joint, lag) for lag in (gauge_days.LATER, gauge_days.EARLIER)}
    sure = {
        lag: gauges & is_close & (joint[:, lag] > _SURE_SHIFT * joint[:, gauge_days.SAME_DAY])
        for lag, gauges in off.items()
    }
    # Where two services mix, each looks a day off from the other, and only one may move.
    lag = max(sure, key=lambda one: sure[one].sum())
    if sure[lag].any() and setting.may_shift:
        yield _off_by(lag, np.flatnonzero(sure[lag]), joint, "shifted")
        return
    for lag, gauges in off.items():
        if gauges.any():
            yield _off_by(lag, np.flatnonzero(gauges), joint, "kept")


def _off_by(lag: int, gauges: Integers, joint: Floats, action: Action) -> Fault:
    word, shift = ("late", -1) if lag == gauge_days.LATER else ("early", 1)
    counts = joint[gauges[0]]
    text = (
        f"The readings at {SITES} seem to be dated a day {word}: the first shares "
        f"{counts[lag]:.0f} heavy days with a typical neighbour when it is shifted, and "
        f"{counts[gauge_days.SAME_DAY]:.0f} as it is. "
    )
    if action == "shifted":
        return Fault("a_day_off", action, text + "They are shifted by a day.", gauges, shift=shift)
    text += (
        "Storms that travel could explain it, so they are kept. If a morning's reading has "
        f"another date there, move their values with .shift(time={shift})."
    )
    return Fault("a_day_off", action, text, gauges)


ROUNDS: Rounds = (
    (running_totals,),
    (fill_values, codes_above_rain, negative_codes, years_of_zeros),
    (years_in_another_unit, years_without_zeros),
    (beyond_the_world_record, lost_zeros, longer_steps, dry_steps_left_out),
    (months_of_zeros, totals_of_several_days),
    (a_day_off, gauges_in_another_unit),
)
"""A round's faults would mislead the later ones, so those wait until it finds none to cure."""
_NOT_OF_RAIN: Rounds = ((fill_values, usual_codes),)


def find_faults(
    evidence: Evidence, setting: Setting, points: Floats, rounds: Rounds
) -> list[Fault]:
    faults: list[Fault] = []
    for checks in rounds if setting.is_rain else _NOT_OF_RAIN:
        faults += [fault for check in checks for fault in check(evidence, setting, points)]
        if any(fault.has_cure or fault.action == "refused" for fault in faults):
            break
    return faults
