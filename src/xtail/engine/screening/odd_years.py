"""Years that were stored in another way than the rest, as when two archives are joined."""

from collections.abc import Iterator, Sequence

import numpy as np

from xtail.base.arrays import Array, Booleans, Floats
from xtail.engine.screening import gauge_days
from xtail.engine.screening.evidence import Evidence, Setting
from xtail.engine.screening.faults import FEW_GAUGES, SITES, Fault
from xtail.errors import option

_FEWEST_YEARS, _FEWEST_WET, _COMPLETE = 4, 30, 0.9
_LEAST_JUMPS = np.log([6, 2.5])
"""Of heavy rain and of the lightest. A wet year or a clogged gauge leaves the lightest as it is."""
_DEVIATIONS, _MORE_IN_ONE_YEAR = 5.0, 40.0
_MOST_CHANGE_OF_WET = np.log(2)
_LEAST_EVIDENCE = 4.0
"""Minus the log of the chance that all the readings between a year's gaps are wet.

It is low enough for a year of monthly totals. A sound year that passes it has few readings to lose.
"""
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 7, 3
_UNLESS = f"If they are right, pass {option('screen', False)}."


def years_in_another_unit(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Light and heavy rain jump by one factor, far beyond their spread, and it rains as often."""
    sizes = _log_sizes(evidence.yearly)
    judged = np.isfinite(sizes[..., 0]).sum(axis=1) >= _FEWEST_YEARS
    span = np.fmax.reduce(sizes, 1, initial=-np.inf) - np.fmin.reduce(sizes, 1, initial=np.inf)
    suspects = np.flatnonzero(judged & (span[:, :2] >= _LEAST_JUMPS).all(axis=1)).tolist()
    jumps = {row: high for row in suspects if (high := _high_years(sizes[row])).any()}
    if not jumps:
        return
    heavy = [(sizes[row, :, 0], high) for row, high in jumps.items()]
    factor = np.exp(np.median([np.median(x[high]) - np.nanmedian(x[~high]) for x, high in heavy]))
    sites = evidence.sampled[list(jumps)]
    text = (
        f"The amounts of {setting.name} are about {float(f'{factor:.2g}'):,.0f} times as large in "
        f"{setting.named_years(heavy[0][1])} as in its other years, at {SITES}, as when files in "
        "different units are joined. "
    )
    if len(jumps) > FEW_GAUGES * judged.sum():
        text += f"Convert them to one unit first. {_UNLESS}"
        yield Fault("years_in_another_unit", "refused", text, sites)
    elif setting.days is not None:
        usual = np.nanmedian(sizes[..., 0])
        odd = [_odd_years(own, high, usual) for own, high in heavy]
        text += "The years that are unlike the other gauges' count as missing."
        yield Fault("years_in_another_unit", "missing", text, sites, steps=_steps(odd, setting))


def _log_sizes(yearly: Array) -> Floats:
    """(site, year, [heavy, light, wet steps]); NaN in a year that is too dry or not whole."""
    fullest = yearly["n_valid"].max(axis=1, keepdims=True, initial=0)
    usable = (yearly["n_valid"] >= _COMPLETE * fullest) & (yearly["n_wet"] >= _FEWEST_WET)
    sizes = np.stack([yearly[name] for name in ("heavy", "light", "n_wet")], axis=-1)
    return np.log(np.where((usable & (yearly["light"] > 0))[..., None], sizes, np.nan))


def _high_years(sizes: Floats) -> Booleans:
    """None, unless the years fall into two groups that only a unit can explain."""
    heavy = sizes[:, 0]
    is_high = heavy > (np.nanmin(heavy) + np.nanmax(heavy)) / 2
    high, low = (np.nanmedian(sizes[years], axis=0) for years in (is_high, ~is_high))
    n_years = np.isfinite(heavy).sum()
    spread = np.nansum(np.abs(heavy - np.where(is_high, high[0], low[0]))) / (n_years - 2)
    # Few years may lie close together by chance.
    is_clear = high[0] - low[0] > (_DEVIATIONS + _MORE_IN_ONE_YEAR / n_years) * spread
    return np.asarray(is_high & is_clear & _is_a_unit(high - low))


def _is_a_unit(jump: Floats) -> bool:
    return bool((jump[:2] >= _LEAST_JUMPS).all() and abs(jump[2]) < _MOST_CHANGE_OF_WET)


def _odd_years(heavy: Floats, high: Booleans, usual: float) -> Booleans:
    """With the years beside them, in which the change may have come."""
    known = np.flatnonzero(np.isfinite(heavy))
    high_is_odd = np.median(heavy[high]) - usual > usual - np.nanmedian(heavy[~high])
    odd = np.interp(np.arange(len(heavy)), known, high[known] == high_is_odd) > 0
    return np.asarray(np.convolve(odd, np.ones(3), "same") > 0)


def gauges_in_another_unit(evidence: Evidence, setting: Setting, points: Floats) -> Iterator[Fault]:
    """A mountain can do much the same, and ranks are not harmed, so they are only named."""
    if setting.days is None:
        return
    sizes = _log_sizes(evidence.yearly)
    known = np.isfinite(sizes[..., 0]).any(axis=1)
    sites, usual = evidence.sampled[known], np.nanmean(sizes[known], axis=1)
    if not len(sites) or np.ptp(usual[:, 0]) < _LEAST_JUMPS[0]:
        return
    jumps, (lengths, nearest) = {}, gauge_days.nearest_gauges(points[sites])
    for row, site in enumerate(sites.tolist()):
        others = nearest[row][(nearest[row] != row) & (lengths[row] <= setting.near)]
        if len(others) >= _FEWEST_NEIGHBOURS:
            jumps[site] = usual[row] - np.median(usual[others[:_NEIGHBOURS]], axis=0)
    if odd := [site for site, jump in jumps.items() if _is_a_unit(jump) or _is_a_unit(-jump)]:
        text = (
            f"It rains as often at {SITES} as at the gauges around, but the amounts differ by over "
            "6 times, as in another unit. That harms no tail dependence. For answers in mm, "
            "convert them first."
        )
        yield Fault("gauges_in_another_unit", "kept", text, np.array(odd))


def years_without_zeros(evidence: Evidence, setting: Setting, _: Floats) -> Iterator[Fault]:
    """Years whose dry steps are blank, at sites whose other years have zeros."""
    n_valid, n_wet, n_gaps = (evidence.yearly[name] for name in ("n_valid", "n_wet", "n_gaps"))
    has_zeros = n_valid > n_wet
    wet_share = ((n_wet * has_zeros).sum(axis=1) + 1) / ((n_valid * has_zeros).sum(axis=1) + 1)
    odd = ~has_zeros & (n_gaps * -np.log(wet_share)[:, None] > _LEAST_EVIDENCE)
    # A model's drizzle has no zeros either, but too few gaps to stand for the dry steps.
    odd &= n_valid < (n_valid.max(axis=1, initial=0) * (1 + wet_share) / 2)[:, None]
    if not len(rows := np.flatnonzero(odd.any(axis=1))):
        return
    text = (
        f"{setting.name} has many short gaps and not one zero in "
        f"{setting.named_years(odd.any(axis=0))}, at {SITES}, whose other years are often dry. "
        "Heavy rain would seem too common. "
    )
    cure = (
        "If the blanks are dry steps, fill them with .fillna(0) in those years. If the readings "
        "are totals of longer periods, those years cannot be used."
    )
    sites = evidence.sampled[rows]
    if setting.days is not None:
        text += f"Those years count as missing. {cure}"
        yield Fault("years_without_zeros", "missing", text, sites, steps=_steps(odd[rows], setting))
    elif 2 * len(rows) > len(odd):
        yield Fault("years_without_zeros", "refused", f"{text}{cure} {_UNLESS}", sites)


def _steps(years: Sequence[Booleans] | Booleans, setting: Setting) -> Array:
    lengths = [steps.stop - steps.start for steps in setting.years.values()]
    return np.packbits(np.repeat(years, lengths, axis=1), axis=1, bitorder="little")
