"""A record made ready to check a fit against, and its joint events beside the fit's."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.base.intervals import leaving_out
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile, TileContext, rank_tile
from xtail.engine.tiles import Subset, run_graphs
from xtail.errors import XtailError, either, option
from xtail.models.processes.mixed import MixedProcess
from xtail.models.processes.season import SeasonalProcess
from xtail.ranks.amounts import Amounts
from xtail.ranks.exceedances import ExceedanceTile, Parts, exceedance_counts, top_steps
from xtail.ranks.ranking import rank_sites
from xtail.record.record import Record
from xtail.results.build import Entry
from xtail.results.curves import with_interval
from xtail.results.fitted import Fitted
from xtail.results.joint_event import JointEvent, chance_of_at_least
from xtail.results.layout import Layout
from xtail.risk.covariate.scaling import Scaling
from xtail.risk.fit.rain_depth import RainDepth
from xtail.risk.set_events import SetEvents, simulated_exceedances

LARGE_ERROR_FACTOR = 1.5
MIN_DAYS = 10
"""An event seen on fewer does not count in the error factor."""

_SIMULATED_VALUES = 40_000_000
_SIMULATED_RECORDS = (10, 100)

_SAME_SITE = 0.25
"""Of the distance to the fit's next site."""


def count_random_sets(
    events: SetEvents,
    tile: ExceedanceTile,
    group: Fitted | None,
    on_fit: Integers,
    months: Integers | None,
    rng: np.random.Generator,
) -> tuple[Booleans, Floats, Floats]:
    """Expected counts are means over simulated records with the same gaps, counted the same way."""
    # Copied cells were left out of the fit, and would be seen as events that it had missed.
    distinct = np.unique(tile.checks.fingerprint, return_index=True)[1]
    exceedances = tile.exceedances * np.isin(np.arange(len(on_fit)), distinct)
    tile = replace(tile, exceedances=exceedances, n_exceedances=tile.parts.totals(exceedances))
    observed = events.counted(tile, exceedances)
    expected = np.full(observed.shape, np.nan)
    if group is not None and tile.usable.any():
        process, size = group.process(on_fit), len(on_fit) * len(tile.parts.of_step)
        if isinstance(process, SeasonalProcess | MixedProcess) and months is not None:
            process = replace(process, months=months - 1)
        n_records = int(np.clip(_SIMULATED_VALUES // size, *_SIMULATED_RECORDS))
        counts = (
            events.counted(tile, simulated_exceedances(process, tile, rng))
            for _ in range(n_records)
        )
        # Half an event keeps a row that the model never produced from being infinitely wrong.
        total = sum(counts, np.zeros(observed.shape))
        total[~total.any(axis=-1)] = 0.5 / total.shape[-1]
        expected = np.where(events.possible(tile)[..., None], total / n_records, np.nan)
    return events.seen(tile), observed, expected


def count_named_sites(
    event: JointEvent,
    tile: ExceedanceTile,
    group: Fitted | None,
    on_fit: Integers,
    p: Floats,
    seed: int,
) -> tuple[Booleans, Floats, Floats]:
    hit = np.bitwise_and.reduce(tile.exceedances, axis=2).T
    observed = tile.parts.totals(hit).T.astype(float)
    chance = np.full(len(p), np.nan)
    if group is not None:
        order = np.argsort(on_fit)[np.argsort(np.argsort(event.sites))]
        by_amount, p = np.isnan(p[:, order]), p[:, order]
        p = np.where(by_amount, event.chances(group), p)
        reached = (tile.usable[:, order] | by_amount).all(axis=1) & ~np.isnan(p).any(axis=1)
        if reached.any():
            chance[reached] = chance_of_at_least(
                group.process(event.sites), len(order), p[reached], seed
            )[0]
    absent = tile.parts.totals(np.bitwise_or.reduce(tile.gaps, axis=1, keepdims=True))[:, 0]
    expected = np.outer(chance, np.bincount(tile.parts.of_step) - absent)
    return tile.parts.unpack(hit)[None], observed[None], expected[None]


def compared(
    seen: Booleans, observed: Floats, expected: Floats, dates: Array, parts: Parts
) -> dict[str, Entry]:
    """From (kind, level, step) and from counts on (kind, level, part)."""
    days = np.array([[len(np.unique(dates[steps])) for steps in kind] for kind in seen])
    counts = leaving_out(np.where(np.isnan(expected), np.nan, observed)), leaving_out(expected)
    with np.errstate(all="ignore"):
        ratios = np.where(counts[0] > 0, counts[1] / counts[0], np.nan)
        judged = (days >= MIN_DAYS) & np.isfinite(ratios[0])
        # A row that a replicate lacks keeps its place there, at the whole record's ratio.
        errors = np.abs(np.log(np.where(np.isfinite(ratios), ratios, ratios[0])[:, judged]))
        factors = np.exp(errors.sum(axis=1) / judged.sum())
    lengths = leaving_out(np.bincount(parts.of_step))
    columns = {
        **with_interval("observed", counts[0] * lengths[0] / lengths[:, None, None].clip(1)),
        "expected": counts[1][0],
        **with_interval("expected_over_observed", ratios),
        "days": days,
    }
    rows: dict[str, Entry] = {
        name: (["event_kind", "rarity"], one) for name, one in columns.items()
    }
    return rows | {name: ((), one) for name, one in with_interval("error_factor", factors).items()}


def keywords_of(fitted: Fitted) -> dict[str, Any]:
    """The shared keywords with which the fit read its own data, as far as it records them."""
    settings = fitted.settings
    dry = np.unique(fitted.result.get("dry", np.nan))
    by = settings.get("by")
    return {
        "metric": settings["metric"],
        "screen": settings.get("screen", True),
        "dry": dry[0] if np.isfinite(dry).sum() == 1 else None,
        "by": f"time.{by}" if by in ("season", "month", "quarter") else None,
    }


def fitted_sites(fitted: Fitted, record: Record) -> Integers:
    """For each site of the data's grid, the fit's site at that place; −1 where it has none."""
    if (fitted.space.spherical, fitted.space.unit) != (record.space.spherical, record.space.unit):
        raise XtailError(
            f"The fit's distances are in {fitted.space.unit_name}, and the data's in "
            f"{record.space.unit_name}. Check it against data on the same coordinates."
        )
    known = np.flatnonzero(fitted.has_data.reshape(-1, fitted.grid.size).any(axis=0))
    tree, matched = KDTree(fitted.space.points[known]), np.full(record.grid.size, -1)
    distinct = KDTree(np.unique(tree.data, axis=0))
    gaps, nearest = tree.query(record.space.points)
    spacing = distinct.query(tree.data[nearest], 2)[0][:, 1]
    matched[record.sites] = np.where(gaps <= _SAME_SITE * spacing, known[nearest], -1)
    if (matched >= 0).sum() < 2:
        raise XtailError(
            "The data have no two sites at the places that were fitted. Check the fit against the "
            "same gauges or grid; the years may differ."
        )
    return matched


def groups_by_subset(fitted: Fitted, record: Record) -> list[Fitted | None]:
    """The fit's group with each subset's labels; None where it has none."""
    groups = {group.index: group for group in fitted.groups()}
    needed = [*fitted.sizes, *filter(None, [fitted.settings.get("by")])]
    if lacking := [dim for dim in needed if dim not in record.sizes]:
        raise XtailError(
            f"The fit is by {lacking[0]!r}, and the data are not. Pass the same {option('by=')} "
            f"and members, or select one fit with {either('.sel()', '--select')}."
        )
    if (by := fitted.settings.get("by")) and by not in {*fitted.sizes, *fitted.result.coords}:
        raise XtailError(
            f"The fit is of one {by}, and no longer says which. Select it without drop=True."
        )
    found: list[Fitted | None] = []
    layout = Layout.of(record)
    for place in np.ndindex(record.shape):
        index: dict[Hashable, int] = {}
        for dim, position in zip(record.sizes, place, strict=True):
            if dim in fitted.result.coords and dim in layout.labels:
                same = np.ravel(fitted.result[dim].values == layout.labels[dim].values[position])
                index[dim] = int(same.argmax()) if same.any() else -1
            elif dim in fitted.sizes:
                index[dim] = position
        chosen = tuple(index[dim] for dim in fitted.sizes)
        found.append(None if -1 in index.values() else groups.get(chosen))
    if not any(found):
        raise XtailError("The data have none of the fit's seasons or members. Pass those it has.")
    return found


@dataclass(frozen=True, eq=False)
class TileWithAmounts(ExceedanceTile):
    mm: Array
    """(site, step), summed over the fit's duration."""


def gather_amounts(record: Record, subset: Subset) -> Array:
    tiles = run_graphs(record, [(task(_amounts, held), []) for held in subset.tiles], "")
    return subset.tiling.in_site_order(tiles)


def _amounts(held: HeldTile) -> Array:
    return np.asarray(held.load().mm)


@dataclass(frozen=True, eq=False)
class ExceedanceStep:
    """Exceedances each site's top steps, or those that reach its own amount."""

    depth: RainDepth | None
    seed: int
    steps: Sequence[Integers]
    parts: Sequence[Parts]
    """By group, as `steps` is."""
    levels: Mapping[tuple[int, int], Floats]
    """By member and group, on (level, site in use); NaN where a site has an amount."""
    sites: Integers
    amounts: Floats
    scaling: Scaling | None = None
    """To the value of the covariate that the fit is for."""

    def __call__(self, amounts: Amounts, context: TileContext) -> ExceedanceTile:
        group, here = context.period.group, np.searchsorted(self.sites, context.site_numbers)
        levels, ranks = self.levels[context.member, group][:, here], rank_tile(amounts, context)
        reaching = np.zeros(len(here), np.int64)
        if self.depth is not None:
            mm = self.depth.summed(self.depth.in_mm(amounts, self.steps[group]), self.steps[group])
            if self.scaling is not None:
                mm = self.scaling.applied(mm, context)
            if self.scaling is not None or not self.depth.keeps_ranks:
                ranks = rank_sites(Amounts.dry_at_zero(mm))
            reaching = (mm >= self.amounts[here, None] * (1 - 1e-6)).sum(axis=1)
        counts = np.where(
            np.isnan(levels), reaching, exceedance_counts(ranks.checks, np.nan_to_num(levels))
        )
        top = top_steps(ranks, int(counts.max()), self.seed)
        tile = ExceedanceTile.of(ranks, top, counts, self.parts[group])
        return (
            tile if self.depth is None else TileWithAmounts(**vars(tile), mm=mm.astype(np.float32))
        )
