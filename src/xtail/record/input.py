"""What the rest of the package is told about an input."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xtail.base.arrays import Array, Floats, Integers


@dataclass(frozen=True, eq=False)
class Calendar:
    """The time axis in increasing order, as plain numbers, whatever its calendar."""

    order: Integers
    """Where each sorted step lies along the input's time dimension."""
    days: Floats | None
    """Days since the first step; None where the axis holds no dates."""
    months: Integers | None
    """1 to 12."""
    days_per_year: float


@dataclass(frozen=True, eq=False)
class Groups:
    """The classes that `by=` makes of the time steps."""

    dim: Hashable
    labels: Array
    steps: list[Integers]
    """For each label, its steps in increasing order, as positions on the sorted axis."""


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where the values came from, for results to keep."""

    attrs: Mapping[str, Any] = field(default_factory=dict)
    scalars: Mapping[Hashable, xr.Variable] = field(default_factory=dict)
    """The coordinates without a dimension, such as the member that was selected."""


@dataclass(frozen=True, eq=False)
class Input:
    values: xr.DataArray
    """On (*other_dims, time_dim, *spatial dimensions), numeric, unread if the input was lazy.

    Time is in the input's order; `calendar.order` sorts it.
    """
    time_dim: Hashable
    other_dims: tuple[Hashable, ...]
    frame: xr.Dataset
    """See `core.roles`."""
    calendar: Calendar
    notes: tuple[str, ...] = ()
    """Warnings that follow from metadata alone, for the calls that compute to raise."""
    doubted_range: tuple[float, float] | None = None
    """A valid range that may not have been applied to all values; see `validity.Checked`."""
    provenance: Provenance = field(default_factory=Provenance)
    dates: Array | None = None
    """For seasons and the like: the stamps, or a date within each step where they mark its end."""
    bounds_days: float | None = None
    """The time that a value usually covers, if time bounds say so."""
    is_rain: bool = True
    """False where the metadata show another quantity, which then gets no checks meant for rain."""

    @property
    def period(self) -> tuple[str, str] | None:
        """The first and the last date, with the time of day unless that is midnight."""
        stamps = self.values.coords.get(self.time_dim)
        if stamps is None or self.calendar.days is None:
            return None
        first, last = (
            str(stamp).replace("T", " ")[:16].removesuffix(" 00:00")
            for stamp in stamps.values[self.calendar.order[[0, -1]]]
        )
        return first, last
