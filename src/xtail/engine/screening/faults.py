"""A fault that a check found, and its cure applied to some sites' series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from xtail.base.arrays import Array, Floats, Integers
from xtail.engine.screening.evidence import Setting

SITES = "\ufdd5"
"""Stands in a fault's `text` for the names of its sites."""
FEW_GAUGES = 1 / 3
"""Up to this share, values in another form than the rest are set aside, and not refused."""

Action = Literal["missing", "dry", "shifted", "left out", "refused", "kept"]


@dataclass(frozen=True, eq=False)
class Fault:
    check: str
    action: Action
    """ "kept" is for what is in doubt."""
    text: str
    sites: Integers
    values: tuple[float, float] | None = None
    """The range that is made missing."""
    steps: Array | None = None
    """Or the steps that are, as bits on (site, byte)."""
    shift: int = 0
    """Or the days by which the series are moved."""
    n_values: int = 0
    """How many were set aside, once that is known."""

    @property
    def has_cure(self) -> bool:
        return bool(self.values or self.steps is not None or self.shift)

    def within(self, sites: Integers) -> Self:
        """The fault among some sites, which are numbered by their place in `sites`."""
        _, places, rows = np.intersect1d(sites, self.sites, return_indices=True)
        return replace(self, sites=places, steps=None if self.steps is None else self.steps[rows])


def around(code: float) -> tuple[float, float]:
    """The values that a code may have become in single precision, or when it was unpacked."""
    return code - 1e-6 * abs(code), code + 1e-6 * abs(code)


def cured(series: Array, faults: Sequence[Fault], setting: Setting) -> tuple[Array, Integers]:
    """(site, step) series with the cures applied in turn, and how many values each set aside.

    The series that were given stay as they are.
    """
    counts = np.zeros(len(faults), np.int64)
    if not any(len(fault.sites) for fault in faults):
        return series, counts
    series = np.array(series, np.result_type(series, np.float32))
    for number, fault in enumerate(faults):
        before = np.isnan(series[fault.sites]).sum()
        if fault.values is not None:
            rows, (low, high) = series[fault.sites], fault.values
            series[fault.sites] = np.where((rows >= low) & (rows <= high), np.nan, rows)
        if fault.steps is not None:
            steps = np.unpackbits(fault.steps, axis=1, count=series.shape[1], bitorder="little")
            series[fault.sites] = np.where(steps, np.nan, series[fault.sites])
        if fault.shift and setting.days is not None:
            series[fault.sites] = _shifted(series[fault.sites], setting.days.of_step, fault.shift)
        else:
            counts[number] = np.isnan(series[fault.sites]).sum() - before
    return series, counts


def _shifted(series: Array, days: Integers, shift: int) -> Floats:
    """Each day with the value of `shift` days before, or NaN where the axis lacks that day."""
    source = np.searchsorted(days, days - shift).clip(max=len(days) - 1)
    return np.where(days[source] == days - shift, series[:, source], np.nan)
