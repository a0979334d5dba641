"""Dependence between one site and all the others."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats
from xtail.base.flags import PairFlag
from xtail.dependence.pairs.estimator import PairEstimator, estimate_pairs
from xtail.dependence.pairs.lags import Lag, Lags
from xtail.dependence.pairs.settings import resolve_rectangles
from xtail.engine import checks
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile
from xtail.engine.tiles import Subset, Tiles, run_graphs
from xtail.errors import XtailError, either, mapping, option
from xtail.models.families import resolve_family
from xtail.options import Form, SharedKeywords, Threshold, checked_options
from xtail.ranks.block import Block, PairCounts, Tile
from xtail.ranks.ranking import MIN_WET
from xtail.record.record import Data, Record
from xtail.record.time.blocks import default_day_steps
from xtail.results.build import REASONS, Entry
from xtail.results.fitted import Fitted, ModelArgument, read_fit
from xtail.results.layout import Layout, count_entries
from xtail.results.recording import keeping_warnings

_OUTSIDE = {"n": 0, "m": 0, "flag": PairFlag.too_short}


@keeping_warnings
def reference_field(
    data: Data,
    var: Hashable | None = None,
    *,
    site: Mapping[str, Any],
    lag: int | Sequence[int] = 0,
    fit: xr.Dataset | None = None,
    m: int | None = None,
    k: float | None = None,
    form: Form | None = None,
    model: ModelArgument = None,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Estimate θ and η between one site and every other, at the cost of one row of pairs.

    Parameters
    ----------
    data, var
        As in `fit_spatial`.
    site : mapping
        Such as ``{"lat": -37, "lon": 144}`` for the nearest site, or ``{"station": "T0001"}``.
    lag : int or sequence of int
        Take the other sites so many time steps later, to see where this site's extremes go next.
        A list gives the dimension `lag`. A lag never spans a gap in the time axis, or two groups.
    fit : Dataset, optional
        A result of `fit_spatial`. Adds `model_theta`, `model_eta` and `residual`, and supplies
        its rectangles and the defaults of `m`, `k`, `form`, `metric`, `dry`, `ties` and `seed`,
        so that like is compared with like. The model's fields include the fit's shared season.
        A fit says nothing of lags, so at any but 0 the residual is NaN.
    m, k, form : optional
        As in `fit_spatial`.
    model : SpatialModel, optional
        Your own model again, if the fit is of one.
    **keywords
        As in `fit_spatial`.

    Returns
    -------
    Dataset
        The fields `theta`, `eta`, `n`, `k`, `m` and `flag`, with a coordinate `distance`. Under
        the default form, `eta` is η at the pair's level p = k/n: log p / log P(both exceed).
    """
    fitted = None if fit is None else read_fit(fit, option("fit="))
    defaults = {} if fitted is None else _keywords_of(fitted)
    given = {
        key: value for key, value in keywords.items() if value is not None or key not in defaults
    }
    options, threshold = checked_options(defaults | given, reference_field), Threshold(m, k)
    form = (fitted.settings["form"] if fitted else "copula") if form is None else form
    record = Record.of(data, var, options)
    threshold.check_length(record.n_times)
    lags = Lags.of(record, lag)
    record = replace(record, may_shift=not lags.values.any())
    layout = Layout.of(record)
    layout.check_names("reference_field")
    reference = record.grid.locate(site)
    record, distance = _within_range(record, reference, site)
    estimator = _estimator(fitted, model, form, record.n_times)
    modelled = _model_entries(record, fitted, model, reference) if fitted else {}
    asked = _thresholds(record, fitted, threshold)

    place = int(np.searchsorted(record.sites, reference))
    with Tiles(record).ranked() as subsets:
        checks.check_values(record, subsets)
        if (wet := max(subset.checks.n_wet[place] for subset in subsets)) < MIN_WET:
            raise XtailError(
                f"The site at {mapping(site)} has {wet} wet time steps, and needs {MIN_WET}. "
                "It may be masked, as the sea often is. Choose another."
            )
        day_steps = default_day_steps(record.calendar, form)
        thresholds = [
            subset.settled(wanted, day_steps) for subset, wanted in zip(subsets, asked, strict=True)
        ]
        rows = [
            [
                _row(record, estimator, place, subset, own, one)
                for one in lags.by_period[subset.group]
            ]
            for subset, own in zip(subsets, thresholds, strict=True)
        ]
    checks.check_pairs_used(
        [counts for by_lag in rows for counts, _ in by_lag],
        [own for own in thresholds for _ in range(lags.values.size)],
        None,
    )

    variables = layout.stacked(
        [
            lags.joined([_entries(record, *row, own) for row in by_lag])
            for by_lag, own in zip(rows, thresholds, strict=True)
        ]
    )
    if modelled:
        theta = xr.Variable(*variables["theta"])
        residual = theta - xr.Variable(*modelled["model_theta"])
        residual = residual.where(xr.Variable(*lags.coordinate) == 0)
        variables |= modelled | {"residual": (residual.dims, residual.values)}
    coords: dict[str, Entry] = {
        "distance": (record.grid.dims, distance.reshape(record.grid.shape)),
        "reason": REASONS,
    }
    if lags.dims or lags.values:
        coords["lag"] = lags.coordinate
    return layout.result(
        "reference_field",
        variables | {"reference_site": ((), reference)},
        estimator.settings | {"model": fitted and fitted.settings["model"]},
        coords=coords,
        flags={"flag": PairFlag},
    )


def _entries(
    record: Record, counts: PairCounts, fields: Mapping[str, Array], threshold: Threshold
) -> dict[str, Entry]:
    on_grid = {
        name: record.on_grid(field, _OUTSIDE.get(name, math.nan)) for name, field in fields.items()
    }
    return on_grid | count_entries(counts, threshold)


def _keywords_of(fitted: Fitted) -> dict[str, Any]:
    keywords = {name: fitted.settings[name] for name in ("metric", "ties", "seed")}
    keywords["screen"] = fitted.settings.get("screen", True)
    levels = np.unique(fitted.result.get("dry", math.nan))
    return keywords | {"dry": levels[0] if np.isfinite(levels).sum() == 1 else None}


def _estimator(
    fitted: Fitted | None, model: ModelArgument, form: str, n_times: int
) -> PairEstimator:
    family, rectangles, theta_ref = resolve_family("inverted_husler_reiss"), None, None
    if fitted is not None:
        rectangles = fitted.settings["rectangles"]
        if fitted.model(model)._estimated_family().name == family.name:
            theta_ref = fitted.settings["theta_ref"]
    return PairEstimator(family, resolve_rectangles(rectangles), form, n_times, theta_ref)


def _within_range(record: Record, reference: int, site: Mapping[str, Any]) -> tuple[Record, Floats]:
    """The record without the sites beyond the distance limits, and the distances to all sites."""
    used = record.wanted & record.placed
    if not used[reference]:
        raise XtailError(
            f"The site at {mapping(site)} lies outside {option('mask')} or {option('region')}. "
            "Choose another."
        )
    points = record.whole_space.points
    squares = np.square(points - points[reference]).sum(axis=1)
    used &= (squares >= record.limits.low) & (squares <= record.limits.high)
    used[reference] = True
    if used.sum() < 2:
        raise XtailError(
            f"No other site lies between {option('min_distance')} and {option('max_distance')}. "
            "Widen them."
        )
    return record.restricted(used), record.whole_space.arc(np.sqrt(squares))


def _groups_of_subsets(record: Record, fitted: Fitted) -> list[tuple[int, ...]]:
    """The index of the fit's group for each subset, matched by the labels of members and groups."""
    groups = list(np.ndindex(fitted.shape))
    indexes = {dim: fitted.result[dim] for dim in fitted.sizes if dim in fitted.result.indexes}
    numbers = xr.DataArray(
        np.arange(len(groups)).reshape(fitted.shape), indexes, list(fitted.sizes)
    )
    layout = Layout.of(record)
    try:
        labels = {dim: layout.labels[dim].values for dim in indexes if dim in layout.labels}
        matched = numbers.sel(labels).variable.set_dims(record.sizes).values.reshape(record.shape)
    except (KeyError, ValueError):
        raise XtailError(
            f"The fit is along {dict(fitted.sizes)}, and the data along {record.sizes}, or their "
            f"labels differ. Pass the same {option('by=')}, or select one fit with "
            f"{either('.sel()', '--select')}."
        ) from None
    return [groups[number] for number in matched.ravel()]


def _thresholds(record: Record, fitted: Fitted | None, given: Threshold) -> list[Threshold]:
    if fitted is None or given != Threshold():
        return [given] * math.prod(record.shape)
    return [_threshold_of(fitted, group) for group in _groups_of_subsets(record, fitted)]


def _threshold_of(fitted: Fitted, group: tuple[int, ...]) -> Threshold:
    if m := fitted.by_group("m_requested")[group]:
        return Threshold(m=m)
    # A fit that was given its k has NaN here, and one saved in format 1 has no such variable.
    steps = fitted.by_group("k_steps")[group] if "k_steps" in fitted.result else math.nan
    k = fitted.by_group("k_requested")[group]
    return Threshold(k=k, k_steps=None if math.isnan(steps) else float(steps))


def _model_entries(
    record: Record, fitted: Fitted, given: ModelArgument, reference: int
) -> dict[str, Entry]:
    settings, model = fitted.settings, fitted.model(given)
    if (settings["metric"], settings["distance_unit"]) != (record.metric, record.space.unit):
        raise XtailError(
            f"The fit's distances are {settings['metric']} in {settings['distance_unit']}, and "
            f"these are {record.metric} in {record.space.unit}. Leave metric out, or refit."
        )
    distance = record.whole_space.distance(record.sites, reference)
    direction = record.whole_space.bearing(record.sites, reference)
    entries = []
    for group in _groups_of_subsets(record, fitted):
        level = fitted.by_group("level")[group]
        theta = fitted.at(group).curve(model).theta(distance, level, direction)
        entries.append(
            {"model_theta": record.on_grid(theta), "model_eta": record.on_grid(0.5 / theta)}
        )
    return Layout.of(record).stacked(entries)


def _row(
    record: Record,
    estimator: PairEstimator,
    place: int,
    subset: Subset,
    threshold: Threshold,
    lag: Lag,
) -> tuple[PairCounts, dict[str, Array]]:
    tiles = subset.tiling.tiles
    home = next(tile for tile in tiles if place in tile.sites)
    first = task(_moved, lag, subset.tiles[home.number])
    parts = [
        task(_against, estimator, threshold, lag, place, (home, tile), first, held)
        for tile, held in zip(tiles, subset.tiles, strict=True)
    ]
    counts, fields = zip(
        *run_graphs(record, [(part, [part]) for part in parts], "Pairs"), strict=True
    )
    return sum(counts[1:], counts[0]), subset.tiling.fields_in_site_order(fields)


def _moved(lag: Lag, held: HeldTile) -> HeldTile:
    return HeldTile.of(lag.of_first(held.load()), None, "") if lag.steps else held


def _against(
    estimator: PairEstimator,
    threshold: Threshold,
    lag: Lag,
    place: int,
    tiles: tuple[Tile, Tile],
    first: HeldTile,
    second: HeldTile,
) -> tuple[PairCounts, dict[str, Array]]:
    home, tile = tiles
    a = np.full(len(tile.sites), np.argmax(home.sites == place))
    distance = home.space.arc(np.linalg.norm(tile.space.points - home.space.points[a], axis=1))
    if lag.steps:  # At two times, even one place makes a pair.
        distance = np.full(len(a), np.inf)
    block = Block(
        tiles, (first.load(), lag.of_second(second.load())), a, np.arange(len(a)), distance
    )
    found = estimate_pairs(block, estimator, threshold)
    # With itself a site is completely dependent, which is no cause for a flag.
    itself = (tile.sites == place) & np.isfinite(found.level) & (lag.steps == 0)
    theta = np.where(itself, 0.5, found.fitted.parameters[:, 0])
    fields = {"theta": theta, "eta": 0.5 / theta, "flag": found.flag * ~itself}
    fields |= {name: getattr(found.integrals, name) for name in ("n", "k", "m")}
    others = (tile.sites != place) & (second.checks.n_valid > 0)
    return PairCounts.of(found.flag[others], found.level[others]), fields
