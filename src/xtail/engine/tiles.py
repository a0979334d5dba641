"""A record cut into tiles: how many pairs they make, and the one pass over their values."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from dask.delayed import Delayed

from xtail.base.arrays import Booleans, Integers
from xtail.base.jit import announce_compiling
from xtail.base.neighbours import extent, two_digits
from xtail.engine import tile_steps
from xtail.engine.reading import SiteValues
from xtail.engine.scheduling import fetch, keep, run, task
from xtail.engine.scratch import Scratch
from xtail.engine.screening.evidence import Evidence, Setting
from xtail.engine.screening.faults import Fault
from xtail.engine.screening.gauge_days import Days
from xtail.engine.screening.rounds import Screening
from xtail.engine.tiling import Tiling, default_tile_size, estimated_pairs
from xtail.errors import XtailError, either, option
from xtail.options import Threshold, check_switch
from xtail.ranks.ranking import SiteChecks
from xtail.ranks.thinning import NEVER_THINNED, Thinning
from xtail.record.chunks import workable
from xtail.record.damage import refusing_damage
from xtail.record.record import Record
from xtail.record.time.blocks import month_count, step_days
from xtail.record.time.year_length import steps_per_year

# A longer list of points is a stacked grid.
_MOST_GAUGES = 20_000
_NEAR = {"km": 100.0, "degrees": 0.9}


@dataclass(frozen=True, eq=False)
class Subset:
    """One member in one group: what is ranked, and fitted, on its own."""

    labels: Mapping[Hashable, int]
    """Its place along each dimension of `Record.sizes`."""
    member: int
    group: int
    steps: Integers
    """On the sorted time axis."""
    tiling: Tiling
    """Any thinning is among the sites that turned out to have values."""
    tiles: Sequence[Delayed]
    """Each gives a `HeldTile`."""
    checks: SiteChecks
    occupied: Booleans
    """Which of `steps` have a value at any site."""
    faults: Sequence[Fault]
    """What screening found in its member, and did."""

    def settled(self, threshold: Threshold, day_steps: float | None = None) -> Threshold:
        return tile_steps.settled_threshold(threshold, self.checks, day_steps=day_steps)


@dataclass(frozen=True, eq=False)
class Tiles:
    record: Record
    thin: bool | None = None
    """None for a call that has no such keyword."""
    unit: str | None = None
    """That of the values, if it is not the one that they state."""

    def __post_init__(self) -> None:
        if self.thin is not None:
            check_switch("thin", self.thin)
        announce_compiling(self.record.options.progress is not False)

    @cached_property
    def thinning(self) -> Thinning | None:
        return Thinning.of(self.record.space) if self.thin else None

    @cached_property
    def tiling(self) -> Tiling:
        all_pairs = self.record.options.max_distance is None
        size = self.record.options.tile_size or default_tile_size(
            len(self.record.sites), self.record.n_times, all_pairs
        )
        return Tiling.of(self.record.space, self.record.limits, size, self.thinning)

    def count_pairs(self) -> tuple[int, bool]:
        """The number of pairs, and whether it is exact: thinned or far too many are estimated."""
        if self.thinning:
            return round(
                two_digits(self.thinning.estimated_pairs(self.record.space, self.record.limits))
            ), False
        total = len(self.record.sites) * (len(self.record.sites) - 1) // 2
        if self.record.limits == (0, math.inf):
            return total, True
        limit = self.record.options.max_pairs or math.inf
        if total > limit and (
            guess := estimated_pairs(self.record.space, self.record.limits)
        ) > max(2 * limit, 1e8):
            return round(two_digits(guess)), False
        return int(self.tiling.partners.sum()), True

    def check_pairs(self, keyword: str = "max_distance") -> None:
        """Refuse a job with no pairs, or with too many; `keyword` is what limits them."""
        record, space = self.record, self.record.space
        if len(record.sites) < 2:
            raise XtailError(
                f"{record.name} has one site in use, and a pair needs two. Pass more sites, or "
                f"widen {option('mask')} or {option('region')}."
            )
        count, exact = self.count_pairs()
        if not count:
            raise XtailError(
                f"No pair of sites lies within the limits of {option('min_distance')} and "
                f"{option(keyword)}. Widen them: distances here are up to {extent(space):.4g} "
                f"{space.unit_name}."
            )
        if count > (record.options.max_pairs or math.inf):
            cure = f"Pass a (smaller) {option(keyword)}, in {space.unit_name}"
            if self.thin is not None and not self.thin and len(record.sites) > NEVER_THINNED:
                cure = (
                    f"Leave out {option('thin', False)}, and {option('form', 'limit')} or "
                    "'finite', which take all pairs: the far ones are then sampled. Or pass a "
                    f"(smaller) {option(keyword)}, in {space.unit_name}, which can bias the fit"
                )
            raise XtailError(
                f"{len(record.sites):,} sites make {'' if exact else 'about '}{count:,} "
                f"pairs{' after thinning' if self.thinning else ''}, over the limit of "
                f"{record.options.max_pairs:,.0f}. {cure}, or a {option('mask')} or "
                f"{option('region')}; or raise {option('max_pairs')} ({either('None', 'inf')} "
                "lifts it)."
            )

    def graph(
        self, step: tile_steps.TileStep, cures: Sequence[Sequence[Fault]] | None = None
    ) -> tuple[list[list[Delayed]], list[Delayed], Scratch | None]:
        """A lazy step by subset and tile, tasks that mark progress, and their scratch folder.

        Without each member's `cures`, a tile's sites are screened among themselves.
        """
        cells = np.unravel_index(self.record.sites, self.record.grid.shape)
        box = {
            dim: slice(i.min(), i.max() + 1)
            for dim, i in zip(self.record.grid.dims, cells, strict=True)
        }
        values = workable(self.record.values.variable.isel(box)).data
        source = SiteValues(values, tuple(index - index.min() for index in cells))
        order, months = self.record.calendar.order, self.record.calendar.months
        periods = [
            tile_steps.Period(group, steps, None if months is None else months[steps])
            for group, steps in enumerate(self.record.periods)
        ]
        reading = tile_steps.Reading(order, periods, self.setting, cures)
        scratch = tile_steps.open_scratch(source, self.record.options)
        graph = tile_steps.map_tiles(
            step, source, self.tiling, reading, self.record.sites, self.record.options, scratch
        )
        return *graph, scratch

    @contextmanager
    def map(
        self, step: tile_steps.TileStep, keep_tiles: bool = True, label: str = "Reading"
    ) -> Iterator[list[Subset]]:
        """Read and clean the values, and hand each tile's amounts to `step`.

        They are read once, and again only to cure a fault that screening has found. What the step
        makes stays where it was made, until the block ends.
        """
        members = [Screening()] * (math.prod(self.record.shape) // len(self.record.periods))
        while True:
            graph, progress_tasks, scratch = self.graph(step, [one.cures for one in members])
            try:
                held = [of_tile for of_subset in graph for of_tile in of_subset]
                checks = [task(tile_steps.without_contents, of_tile) for of_tile in held]
                outputs = checks + held if keep_tiles else checks
                with refusing_damage(self.record.values.encoding.get("source")):
                    kept = keep(
                        outputs, progress_tasks + checks, label, self.record.options.progress
                    )
                    found = fetch(kept[: len(checks)])
                members = [self._judged(one, number, found) for number, one in enumerate(members)]
                if all(one.is_done for one in members):
                    yield self._subsets(found, kept[len(checks) :], members)
                    return
                del kept
            finally:
                if scratch is not None:
                    scratch.close()

    @cached_property
    def setting(self) -> Setting | None:
        return _setting_of(self.record, self.unit) if self.record.options.screen else None

    def _judged(
        self, screening: Screening, member: int, found: Sequence[tile_steps.HeldTile]
    ) -> Screening:
        if self.setting is None or screening.is_done:
            return replace(screening, is_done=True)
        tiles = self.tiling.tiles
        first = member * len(self.record.periods) * len(tiles)
        by_tile = [held.screened for held in found[first : first + len(tiles)] if held.screened]
        sites = [tile.sites for tile in tiles]
        evidence = Evidence.joined([one for one, _ in by_tile], sites, self.tiling.in_site_order)
        counts = np.sum([counts for _, counts in by_tile], axis=0)
        return screening.after(evidence, counts, self.setting, self.record.space.points)

    def ranked(self, keep_ranks: bool = True) -> AbstractContextManager[list[Subset]]:
        return self.map(tile_steps.rank_tile, keep_ranks, "Ranking")

    def _subsets(
        self,
        found: Sequence[tile_steps.HeldTile],
        held: Sequence[Delayed],
        members: Sequence[Screening],
    ) -> list[Subset]:
        """The first two lists run through the subsets, and within each through the tiles."""
        record, size = self.record, len(self.tiling.tiles)
        parts = [slice(start, start + size) for start in range(0, len(found), size)]
        checks = [tile_steps.joined_checks(self.tiling, found[part]) for part in parts]
        tiling = self.tiling.thinned_among(np.any([one.n_valid > 0 for one in checks], axis=0))
        subsets = []
        for labels, part, joined in zip(record.subset_labels(), parts, checks, strict=True):
            member, group = record.member_of(labels), record.group_of(labels)
            steps, faults = record.periods[group], members[member].faults
            occupied = tile_steps.occupied_times(found[part], len(steps))
            subsets.append(
                Subset(labels, member, group, steps, tiling, held[part], joined, occupied, faults)
            )
        return subsets


def _setting_of(record: Record, unit: str | None) -> Setting:
    calendar, days, years = record.calendar, None, {}
    step = None if calendar.days is None else step_days(calendar)
    size, unit = len(calendar.order), unit or record.unit
    if record.is_rain and calendar.days is not None and record.period and step and step < 1.1:
        months, first_year = month_count(calendar), int(record.period[0].rsplit("-", 2)[0])
        edges = [*np.flatnonzero(np.diff(months // 12, prepend=-1)).tolist(), size]
        years = {first_year + int(months[a] // 12): slice(a, b) for a, b in pairwise(edges)}
        if record.at_gauges and record.grid.size <= _MOST_GAUGES:
            day = np.floor(calendar.days + (0.5 if step > 0.67 else 1e-6)).astype(np.int64)
            days = Days(day, months, calendar.days_per_year, bool(np.diff(day).all()))
    near = record.space.chord(_NEAR.get(record.space.unit, 0.0))
    return Setting(
        record.name, size, step, unit, days, near, record.is_rain, record.may_shift, years
    )


def thinning_setting(record: Record, tiling: Tiling) -> dict[str, bool]:
    """Says so if pairs are left out: none are among few sites with data, or at short distances."""
    thinning = tiling.thinning
    if not thinning or thinning.least_chance == 1:
        return {}
    last_band = np.searchsorted(thinning.edges[:-1], record.space.chord(record.span))
    return {"thin": True} if thinning.near.min() < thinning.edges[last_band] else {}


def empty_steps(record: Record, subsets: Sequence[Subset]) -> Booleans:
    """(member, step of the whole axis): where the member has no value."""
    empty = np.zeros((subsets[-1].member + 1, len(record.calendar.order)), bool)
    for subset in subsets:
        empty[subset.member, subset.steps] = ~subset.occupied
    return empty


def yearly_steps(record: Record, subsets: Sequence[Subset]) -> list[float]:
    empty = empty_steps(record, subsets)
    return [steps_per_year(record.calendar, one.steps, empty[one.member]) for one in subsets]


def run_graphs(
    record: Record, graphs: Sequence[tuple[Delayed, Sequence[Delayed]]], label: str
) -> list[Any]:
    """Compute tasks, each given with those that mark its progress."""
    progress_tasks = [progress_task for _, tasks in graphs for progress_task in tasks]
    return run([output for output, _ in graphs], progress_tasks, label, record.options.progress)
