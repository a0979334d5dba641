"""Whether the extremes of two variables come together, at every site."""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from xtail.base.arrays import Integers
from xtail.base.flags import PairFlag
from xtail.base.intervals import CONFIDENCE
from xtail.dependence.compound.chance import Timeline
from xtail.dependence.compound.second import OneSeries, read_second
from xtail.dependence.compound.site_pairs import WITHOUT_A_PAIR, CompoundJob, Fields, pair_sites
from xtail.dependence.pairs.estimator import PairEstimator
from xtail.dependence.pairs.lags import Lags
from xtail.dependence.pairs.settings import resolve_rectangles
from xtail.engine import checks
from xtail.engine.discoveries import discoveries
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile
from xtail.engine.tiles import Subset, Tiles, run_graphs
from xtail.errors import XtailError, either, option
from xtail.models.families import resolve_family
from xtail.options import SharedKeywords, Threshold, checked_options
from xtail.ranks.amounts import Amounts
from xtail.ranks.block import PairCounts
from xtail.ranks.ranking import rank_sites
from xtail.record.record import Data, Record
from xtail.record.time.blocks import steps_in_day
from xtail.results.build import REASONS, Entry
from xtail.results.layout import Layout
from xtail.results.recording import keeping_warnings


@keeping_warnings
def compound(
    data: Data,
    var: Hashable | xr.DataArray | None = None,
    other: Any = None,
    *,
    lag: int | Sequence[int] = 0,
    k: float | None = None,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Map the tail dependence between two variables, such as rain and wind, at every site.

    At each site it is the estimate of `fit_pair`. Both variables are read at their high end; for
    low values, such as those of pressure, pass the variable negated.

    Parameters
    ----------
    data : Dataset or DataArray
        On a grid or at stations, in memory or in Dask chunks.
    var : str or DataArray, optional
        The first variable. By default the precipitation.
    other : str, DataArray or Series
        The second: a variable of `data`, a DataArray on the same sites and times, or a single
        series such as a tide gauge, which is matched by date. It may be the only argument.
    lag : int or sequence of int
        Take the second variable so many time steps later. A list gives the dimension `lag`.
    k : float, optional
        How many of each variable's largest values count. By default 1 day in 100, and at least 50.
    **keywords
        As in `fit_spatial`, but for the limits on distance. `dry` is for the first variable, and
        for a second that is rain too.

    Returns
    -------
    Dataset
        The maps `theta`, `eta` and `chi`, with 95% limits; these include what a shared season
        brings. `ratio`, with limits, is how many times as often both are extreme as chance and
        that season would have it. `significant` marks where that is more than luck, at a false
        discovery rate of 10% in each map.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (5, 2))
    >>> data = xtail.simulate_process("gaussian", sites, 7305, alpha=1, beta=50, seed=0)
    >>> data["flow"] = data["pr"].shift(time=1) * np.random.default_rng(1).random((7305, 5))
    >>> data.tail.compound("pr", "flow", lag=[0, 1])["significant"].sum("station").values
    array([0, 5])
    """
    options, threshold = checked_options(keywords, compound), Threshold(k=k)
    for name in ("min_distance", "max_distance"):
        if getattr(options, name) is not None:
            raise XtailError(f"compound pairs no sites, so {option(name)} has no effect. Omit it.")
    if other is None:
        var, other = None, var
    if other is None:
        example = either("ds.tail.compound('pr', 'wind')", "--with wind")
        raise XtailError(f"compound needs a second variable, as in {example}.")
    if isinstance(var, xr.DataArray):
        first = Record.of(var, None, options)
    else:
        first = Record.of(data, var, options)
    # A gauge's dates may differ from its neighbours', and yet be those of its other variable.
    first = replace(first, may_shift=False)
    threshold.check_length(first.n_times)
    layout, lags = Layout.of(first), Lags.of(first, lag)
    layout.check_names("compound")
    second = read_second(first, data, other)
    family, rectangles = resolve_family("inverted_husler_reiss"), resolve_rectangles(None)
    estimator = PairEstimator(family, rectangles, "copula", first.n_times)

    with Tiles(first).ranked() as subsets:
        checks.check_series(first, subsets)
        with _ranked(second, first, subsets) as partners:
            jobs, fields = [], []
            for subset, (theirs, n_valid) in zip(subsets, partners, strict=True):
                jobs.append(_job(first, estimator, threshold, lags, subset, n_valid))
                fields.append(_paired(first, jobs[-1], subset, theirs))
    counts = [[_counts(of_lag) for of_lag in of_subset] for of_subset in fields]
    checks.check_compound_flags([one for of_subset in counts for one in of_subset])
    if k is not None:
        checks.check_thresholds([threshold])

    by_subset = [
        lags.joined([_entries(first, job, *of_lag) for of_lag in zip(*of_subset, strict=True)])
        for job, *of_subset in zip(jobs, fields, counts, strict=True)
    ]
    label = second.name if isinstance(second, OneSeries) else second.values.name
    settings = {"other": "other values" if label is None else str(label), "eta_at_level": True}
    return layout.result(
        "compound",
        layout.stacked(by_subset) | {"confidence": ((), CONFIDENCE)},
        estimator.settings | settings,
        coords={"lag": lags.coordinate, "reason": REASONS},
        flags={"flag": PairFlag},
    )


@contextmanager
def _ranked(
    second: Record | OneSeries, first: Record, subsets: Sequence[Subset]
) -> Iterator[list[tuple[Sequence[Delayed], Integers | int]]]:
    """By subset: the ranks that the first variable's tiles are paired with, and their counts."""
    if isinstance(second, Record):
        with Tiles(second).ranked() as theirs:
            checks.check_series(second, theirs)
            yield [(subset.tiles, subset.checks.n_valid) for subset in theirs]
        return
    options = first.options
    seed = options.seed if options.ties == "random" else None
    by_period = [
        task(_rank_series, second.values[steps], second.dry, options.screen, seed)
        for steps in first.periods
    ]
    yield [
        ([by_period[one.group]] * len(one.tiles), int(np.isfinite(second.values[one.steps]).sum()))
        for one in subsets
    ]


def _rank_series(values: Any, dry: float | None, screen: bool, seed: int | None) -> HeldTile:
    ranks = rank_sites(Amounts.cleaned(values[None], dry, screen), tie_seed=seed)
    return HeldTile.of(ranks, None, "")


def _job(
    record: Record,
    estimator: PairEstimator,
    threshold: Threshold,
    lags: Lags,
    subset: Subset,
    n_valid: Integers | int,
) -> CompoundJob:
    timed = [
        (lag, Timeline.of(record.calendar, subset.steps[lag.first]))
        for lag in lags.by_period[subset.group]
    ]
    day_steps, level = steps_in_day(record.calendar), math.nan
    common = np.minimum(subset.checks.n_valid, n_valid)
    if threshold.k is None and common.any():
        typical = float(np.median(common[common > 0]))
        level = (threshold.or_default(typical, day_steps).k or 0) / typical
    return CompoundJob(estimator, threshold, day_steps, level, timed)


def _paired(
    record: Record, job: CompoundJob, subset: Subset, partners: Sequence[Delayed]
) -> list[Fields]:
    """One subset's fields, by lag."""
    parts = [task(pair_sites, job, *tiles) for tiles in zip(subset.tiles, partners, strict=True)]
    by_tile = run_graphs(record, [(part, [part]) for part in parts], "Pairs")
    return [subset.tiling.fields_in_site_order(of_lag) for of_lag in zip(*by_tile, strict=True)]


def _counts(fields: Fields) -> PairCounts:
    """A site that lacks either variable, as the sea may, is no pair."""
    live = fields["n"] > 0
    return PairCounts.of(fields["flag"][live], fields["k"][live] / fields["n"][live])


def _entries(
    record: Record, job: CompoundJob, fields: Fields, counts: PairCounts
) -> dict[str, Entry]:
    on_grid = {
        name: record.on_grid(values, WITHOUT_A_PAIR.get(name, math.nan))
        for name, values in fields.items()
    }
    return on_grid | {
        "significant": record.on_grid(discoveries(fields["p_value"]), False),
        "n_flagged": (["reason"], counts.flagged),
        "level": ((), np.float64(counts.level if math.isnan(job.level) else job.level)),
    }
