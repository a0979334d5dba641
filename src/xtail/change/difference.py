"""Whether two records differ in how widespread their extremes are, with no fitted model."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from xtail.base.arrays import Booleans, Floats
from xtail.base.intervals import CONFIDENCE
from xtail.base.neighbours import default_at_distance
from xtail.change.graphs import compared_tiles, contrasts_by_site, rates_by_class
from xtail.change.joint_rates import DISTANCE, PAIRS, WEIGHT, Contrast, Design, Rates
from xtail.change.times import years_spanned
from xtail.change.two_records import RECORDS, Compared, TwoRecords, originals
from xtail.engine.discoveries import discoveries
from xtail.engine.distance_classes import class_coords, class_edges
from xtail.engine.tiles import run_graphs, thinning_setting
from xtail.errors import XtailError, option, warn
from xtail.options import SharedKeywords, check_number, checked_options
from xtail.ranks.exceedances import MIN_EXCEEDANCES
from xtail.ranks.joint_counts import class_of
from xtail.ranks.ranking import MIN_WET
from xtail.record.record import Data, Record
from xtail.record.time.blocks import steps_in_day
from xtail.results.build import Entry
from xtail.results.recording import keeping_warnings

# Two grids are weighted alike within classes this narrow, down to this share of the longest.
_NARROW_EDGES = np.geomspace(1e-4, 1, 190)


@keeping_warnings
def difference(
    a: Data,
    b: Data,
    var: Hashable | None = None,
    *,
    p: float = 0.01,
    distance_bins: int | Sequence[float] = 10,
    at_distance: float | None = None,
    thin: bool | None = None,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Test whether extremes are more or less widespread in record `b` than in record `a`.

    The records may be two periods, or a model and observations. Both are read at one level, and
    on the places that they share. Each site is ranked within each record, so a change in the
    amounts alone is no difference. Every difference is b minus a.

    Parameters
    ----------
    a, b : Dataset or DataArray
        Gauges or grids with time steps of one length. Sites are used if over half of their values
        are there in both. Gauges meet a grid at their nearest cells. Two different grids give
        no fields on the sites. Members of one record are each compared with the other.
    var : str, optional
        The variable of both. Where their names differ, pass DataArrays.
    p : float
        The share of days that count as extreme at each site. For shorter time steps it is divided
        by the steps in a day.
    distance_bins : int or sequence of float
        The number of equal classes of distance, or their edges, as in `chi`.
    at_distance : float, optional
        Each site is judged by the 12 others whose distance from it is nearest to this. The default
        is that of `fit_spatial`.
    thin : bool, optional
        Above 1,024 sites, a weighted sample of the far pairs is used. False takes all pairs.
    **keywords
        As in `fit_spatial`. A `mask` may lie on the sites of either record.

    Returns
    -------
    Dataset
        `p_value`, for `pooled_eta_difference` over all pairs. By distance, `chi` and `eta` of each
        `record`, and `chi_difference` and `eta_difference` with 95% intervals. On the sites,
        `site_eta_difference`, whether it is `significant`, and which sites were `left_out`.
    """
    options = checked_options(keywords, difference)
    daily_level = check_number("p", p, above=0, below=0.5)
    comparison = TwoRecords((a, b), var, options, True if thin is None else thin)
    record, paired = comparison.lead, comparison.places.paired
    level = daily_level / steps_in_day(record.calendar)
    at_distance = _site_distance(record, at_distance)
    widest = record if paired else max(comparison.records, key=lambda one: one.span)
    edges = class_edges(widest, distance_bins)
    narrow = edges if paired else np.union1d([0, *edges], widest.span * _NARROW_EDGES)

    with comparison.exceedances(level) as subsets:
        graphs = [_graphs(comparison, subset, narrow, at_distance) for subset in subsets]
        outcomes = iter(
            run_graphs(record, [graph for of_subset in graphs for graph in of_subset], "Pairs")
        )
    entries = []
    for subset, of_subset in zip(subsets, graphs, strict=True):
        rates, *others = (next(outcomes) for _ in of_subset)
        if paired:
            entries.append(_curves(subset.design, rates) | _fields(comparison, subset, others))
        else:
            classes = class_of(np.append((narrow[:-1] + narrow[1:]) / 2, np.inf), edges)
            rates = rates.beside(others[0]).merged(classes % len(edges), len(edges))
            entries.append(_curves(subset.design, rates))
        entries[-1]["n_sites"] = ["record"], [int(used.sum()) for used in subset.used]
    variables = comparison.layout.stacked(entries)
    _check(variables, level)

    variables |= {"p": ((), level), "confidence": ((), CONFIDENCE)}
    if paired:
        variables["at_distance"] = (), at_distance
    coords = class_coords(edges) | {
        "record": (["record"], np.array(RECORDS)),
        "record_years": (["record"], np.array([years_spanned(one) for one in comparison.records])),
    }
    settings: dict[str, bool] = {}
    for one, tiling in zip(comparison.records, subsets[0].tilings, strict=True):
        settings |= thinning_setting(one, tiling)
    return comparison.layout.result("difference", variables, settings, coords=coords)


def _site_distance(record: Record, asked: float | None) -> float:
    low, high = record.options.min_distance or 0, record.span
    if asked is None:
        return float(np.clip(np.nan_to_num(default_at_distance(record.space), nan=high), low, high))
    if not low <= (distance := check_number("at_distance", asked, above=0)) <= high:
        raise XtailError(
            f"{option('at_distance', distance, 'g')} lies outside the pairs' distances, which run "
            f"from {low:g} to {high:g} {record.space.unit_name}. Pass one between them."
        )
    return distance


def _graphs(
    comparison: TwoRecords, subset: Compared, edges: Floats, at_distance: float
) -> list[tuple[Delayed, Sequence[Delayed]]]:
    """The rates by class and then each tile's sites; or, for two grids, the rates of each."""
    graphs: list[tuple[Delayed, Sequence[Delayed]]] = []
    for sides in [(0, 1)] if comparison.places.paired else [(0,), (1,)]:
        tiling, used = subset.tilings[sides[0]], subset.used[sides[0]]
        subsets = [subset.subsets[side] for side in sides]
        tiles = compared_tiles(tiling, [r.tiles for r in subsets], used, originals(subsets, used))
        by_class = rates_by_class(tiling, tiles, edges)
        graphs.append((by_class.total, by_class.progress_tasks))
        if comparison.places.paired:
            by_site = contrasts_by_site(tiling, tiles, used, subset.design, at_distance)
            graphs += [(of_tile, [of_tile]) for of_tile in by_site]
    return graphs


def _with_interval(name: str, found: Contrast, dims: list[str], rows: Any) -> dict[str, Entry]:
    change, margin = found.difference, found.margin
    columns = {"": change, "_se": found.error, "_lower": change - margin, "_upper": change + margin}
    return {f"{name}_difference{end}": (dims, column[rows]) for end, column in columns.items()}


def _curves(design: Design, rates: Rates) -> dict[str, Entry]:
    """From rates whose last bin holds the pairs outside the classes."""
    entries: dict[str, Entry] = {}
    for name, records in design.measures(rates).items():
        entries[name] = ["record", "distance"], [replicates[:-1, 0] for replicates in records]
        entries |= _with_interval(name, design.contrast(*records), ["distance"], slice(-1))
    totals = rates.totals[:-1]
    entries["binned_pairs"] = ["distance"], np.rint(totals[:, PAIRS]).astype(np.int64)
    with np.errstate(invalid="ignore"):
        entries["binned_distance"] = ["distance"], totals[:, DISTANCE] / totals[:, WEIGHT]

    pooled = design.measures(rates.merged(np.zeros(len(rates.totals), np.int64), 1))["eta"]
    found = design.contrast(*pooled)
    entries["pooled_eta"] = ["record"], [replicates[0, 0] for replicates in pooled]
    entries |= _with_interval("pooled_eta", found, [], 0)
    return {"p_value": ((), found.p_value[0]), **entries}


def _fields(
    comparison: TwoRecords, subset: Compared, by_tile: Sequence[Floats]
) -> dict[str, Entry]:
    record, places = comparison.lead, comparison.places
    change, error, p_value = subset.tilings[places.leader].in_site_order(by_tile).T
    has_values: Booleans = np.any([one.checks.n_valid > 0 for one in subset.subsets], axis=0)
    lacking = has_values & ~subset.used[0]
    dims, left_out = record.on_grid(lacking, False)
    return {
        "site_eta_difference": record.on_grid(change),
        "site_eta_difference_se": record.on_grid(error),
        "site_p_value": record.on_grid(p_value),
        "significant": record.on_grid(discoveries(p_value), False),
        "left_out": (dims, left_out | places.lone_gauges.reshape(left_out.shape)),
        "n_left_out": ((), int(lacking.sum()) + places.n_lone_gauges),
    }


def _check(variables: dict[str, Entry], level: float) -> None:
    """Refuse where nothing could be compared, and warn where much could not."""
    used, tested = variables["n_sites"][1].min(axis=-1), np.isfinite(variables["p_value"][1])
    needs = (
        "In each record a site needs a value at over half of the time steps, and at least "
        f"{math.ceil(MIN_EXCEEDANCES / level):,} values; {100 * level:.3g}% of them, and no fewer "
        f"than {MIN_WET}, must be wet."
    )
    if (used < 2).all():
        raise XtailError(
            f"Fewer than two sites can be compared. {needs} Choose periods with the same network, "
            f"longer ones, or another {option('p')}."
        )
    if not variables["binned_pairs"][1].any():
        raise XtailError(
            f"No pair can be compared: none lies within {option('distance_bins')} and the distance "
            "limits in both records, or all are of identical series. Widen the classes or the "
            "limits."
        )
    if not tested.all():
        which = f" in {np.count_nonzero(~tested)} of {tested.size} comparisons" * (tested.size > 1)
        warn(
            f"p_value is NaN{which}, for want of sites or of joint extremes. {needs} Use longer "
            f"records or groups, or a larger {option('p')}."
        )
    if "n_left_out" in variables:
        left_out = variables["n_left_out"][1] * tested
        worst = np.argmax(left_out - used)
        if (lost := left_out.flat[worst]) > used.flat[worst]:
            warn(
                f"The network differs between the records: {lost:,} of {lost + used.flat[worst]:,} "
                f"sites are left out, and the answer holds for the others alone. {needs} See "
                "left_out, and choose periods that share more sites."
            )
