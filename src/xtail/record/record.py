"""An input made ready for any call: its values and calendar, its sites in use, and its groups."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Booleans, Integers
from xtail.base.neighbours import Limits, extent, two_digits
from xtail.base.space import Space
from xtail.errors import XtailError, option
from xtail.options import Metric, Options
from xtail.record.grid import Grid
from xtail.record.input import Groups, Input
from xtail.record.place.outliers import sites_at_origin
from xtail.record.place.selection import selected_sites
from xtail.record.read import read_input
from xtail.record.rules import attribute
from xtail.record.time.blocks import time_blocks
from xtail.record.time.dates import spelt
from xtail.record.time.groups import group_steps
from xtail.record.time.matching import step_of

Data = xr.Dataset | xr.DataArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(Input):
    """Making one reads no values."""

    options: Options
    groups: Groups | None
    grid: Grid
    metric: Metric
    whole_space: Space
    wanted: Booleans
    """On the grid: the sites that `mask` and `region` choose."""
    at_origin: Booleans
    """On the grid: the sites whose position of 0, 0 stands for an unknown one."""
    sites: Integers
    """Those in use, as places on the grid."""
    space: Space
    """Where those lie."""
    may_shift: bool = True
    """Whether screening may move a gauge that is a day off. Not where lags are the question."""

    @classmethod
    def of(cls, data: Data, var: Hashable | None, options: Options) -> Self:
        given = read_input(data, var, options.coords)
        groups, grid = group_steps(given, options.by, data), Grid(given.frame)
        metric = options.metric or grid.default_metric()
        space = grid.space(metric)
        wanted = selected_sites(given, options.mask, options.region)
        whole = cls(
            **{field.name: getattr(given, field.name) for field in fields(Input)},
            options=options,
            groups=groups,
            grid=grid,
            metric=metric,
            whole_space=space,
            wanted=wanted,
            at_origin=sites_at_origin(grid, space) if options.screen else np.zeros(grid.size, bool),
            sites=np.arange(grid.size),
            space=space,
        )
        return whole.restricted(wanted & whole.placed)

    def dates_beside(self, series: xr.DataArray, stamps: Array) -> Array:
        """The dates by which the steps are matched to the `stamps` of another series.

        One that was taken out of a file has left its bounds behind. If it is stamped as the record
        is, they are taken to be like the record's.
        """
        assert self.dates is not None
        own = self.values[self.time_dim].values
        if not any(attribute(axis.variable, "bounds") for axis in series.coords.values()):
            return self.dates
        is_alike = own.dtype == stamps.dtype and abs(step_of(stamps) / step_of(own) - 1) < 0.01
        return own if is_alike and not set(spelt(own)).isdisjoint(spelt(stamps)) else self.dates

    def restricted(self, used: Booleans) -> Self:
        """The same record at these sites of the grid."""
        if not used.any():
            raise XtailError("No selected site has a position. Check the coordinates and the mask.")
        sites = np.flatnonzero(used)
        return replace(self, sites=sites, space=self.whole_space.take(sites))

    @cached_property
    def placed(self) -> Booleans:
        """On the grid: the sites that have a position."""
        return np.asarray(np.isfinite(self.whole_space.points).all(axis=1) & ~self.at_origin)

    @property
    def limits(self) -> Limits:
        return Limits.of(self.space, self.options.min_distance, self.options.max_distance)

    @property
    def name(self) -> str:
        name = self.values.name
        return "the data" if name is None else repr(name)

    @property
    def unit(self) -> str | None:
        """That of the values, as the input gives it."""
        return self.values.attrs.get("units")

    @property
    def is_lazy(self) -> bool:
        return self.values.chunks is not None

    @property
    def at_gauges(self) -> bool:
        """Whether the sites are a list of points, and not cells."""
        x = self.grid.frame[self.grid.name("x")]
        return len(self.grid.dims) == 1 and "bounds" not in x.attrs

    @cached_property
    def span(self) -> float:
        """The longest distance that a pair can have, rounded up."""
        longest = two_digits(1.01 * extent(self.space), "up")
        return min(longest, self.options.max_distance or math.inf) or 1.0

    @cached_property
    def periods(self) -> list[Integers]:
        return self.groups.steps if self.groups else [np.arange(len(self.calendar.order))]

    @property
    def n_times(self) -> int:
        return max(map(len, self.periods))

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """The dimensions that the subsets span, in their order."""
        sizes = {dim: self.values.sizes[dim] for dim in self.other_dims}
        return sizes | ({self.groups.dim: len(self.periods)} if self.groups else {})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def subset_labels(self) -> list[dict[Hashable, int]]:
        """Each subset's place along the dimensions of `sizes`, in the order of results."""
        return [dict(zip(self.sizes, index, strict=True)) for index in np.ndindex(self.shape)]

    def group_of(self, labels: Mapping[Hashable, int]) -> int:
        return labels[self.groups.dim] if self.groups else 0

    def member_of(self, labels: Mapping[Hashable, int]) -> int:
        """Members are counted through all of the input's other dimensions."""
        places, sizes = ([of[dim] for dim in self.other_dims] for of in (labels, self.sizes))
        return int(np.ravel_multi_index(places, sizes))

    def on_grid(self, values: Array, fill: float = math.nan) -> tuple[Sequence[Hashable], Array]:
        """A value for each site in use, as a field."""
        whole = np.full(self.grid.size, fill, values.dtype)
        whole[self.sites] = values
        return self.grid.dims, whole.reshape(self.grid.shape)


def blocks_of_periods(
    record: Record, time_block: int | str | None, needed: int, purpose: str
) -> list[Integers]:
    blocks = [time_blocks(record.calendar, steps, time_block) for steps in record.periods]
    if (most := max(int(numbers[-1]) + 1 for numbers in blocks)) < needed:
        raise XtailError(
            f"{option('time_block', time_block)} cuts the record into {most} "
            f"block{'s' * (most > 1)}, and {purpose} needs {needed}. Pass a shorter "
            f"{option('time_block')}."
        )
    return blocks
