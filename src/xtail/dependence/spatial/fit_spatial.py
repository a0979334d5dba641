"""The spatial fit, with its site fields."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.flags import FitFlag, SiteFlag
from xtail.base.intervals import CONFIDENCE
from xtail.dependence.spatial.covariate import (
    at_covariate,
    check_can_follow,
    check_same_seasons,
    slope_entries,
    slope_settings,
    strata_of,
)
from xtail.dependence.spatial.criterion import FitPlan
from xtail.dependence.spatial.maps import FieldRequest
from xtail.dependence.spatial.plan import (
    REACH_ETA,
    Model,
    ModelChoice,
    check_fitted_pairs,
    field_request,
    fit_job,
    fit_subsets,
)
from xtail.dependence.spatial.strata import RankingInStrata
from xtail.dependence.spatial.uncertainty import Resampling, sampling_error_of
from xtail.dependence.spatial.variables import fit_coords, fit_entries, fit_flag, fit_settings
from xtail.engine import checks
from xtail.engine.tile_steps import rank_tile
from xtail.engine.tiles import Subset, Tiles, thinning_setting, yearly_steps
from xtail.errors import warn
from xtail.options import Form, Method, SharedKeywords, Threshold, Uncertainty, checked_options
from xtail.record.record import Data, Record
from xtail.record.time.blocks import default_day_steps
from xtail.record.time.covariate import Covariate, read_covariate
from xtail.results.build import Entry
from xtail.results.covariate import At, covariate_entries
from xtail.results.layout import Layout
from xtail.results.recording import keeping_warnings
from xtail.results.settings import CHECKSUM, checksum

_UNRELATED_THETA, _MOST_PAIRS = 0.95, 0.75


@keeping_warnings
def fit_spatial(
    data: Data,
    var: Hashable | None = None,
    *,
    m: int | None = None,
    k: float | None = None,
    model: Model = "inverted_brown_resnick",
    method: Method | None = None,
    form: Form | None = None,
    at_distance: float | None = None,
    reach_eta: float = REACH_ETA,
    covariate: Any = None,
    at: ArrayLike | None = None,
    anisotropy: bool = False,
    nugget: bool | None = None,
    fixed: Mapping[str, float] | None = None,
    uncertainty: Uncertainty | None = None,
    time_block: int | str | None = None,
    n_boot: int | None = None,
    rectangles: Any = None,
    theta_ref: Any = None,
    thin: bool | None = None,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Fit how the dependence of extremes falls with distance, and map it, with 95% intervals.

    It needs no options. η is given at the fitted level p, as log p / log P(both sites pass it).

    Parameters
    ----------
    data : Dataset or DataArray
        Precipitation on a grid or at stations, in memory or in Dask chunks.
    var : str, optional
        The variable, where it is not plain which one is the precipitation.
    m, k : optional
        The threshold of each pair: its number of joint exceedances, or the rank itself. By
        default all pairs are read at the level that 1 day in 100 passes, with k at least 50.
    model : str or SpatialModel
        "inverted_brown_resnick", "gaussian", "brown_resnick", "max_mixture" or your own.
    method : {"joint", "least_squares"}, optional
        The paper's two estimators. By default "joint".
    form : {"copula", "limit", "finite"}, optional
        By default "copula". "limit" alone gives the paper's estimator whole: least squares,
        m = 2.5 √n, and no nugget, season, thinning or intervals. "finite" has those defaults too.
    at_distance : float, optional
        The distance at which the site fields are given. By default 5 times the median distance
        to the nearest site, and at most the median pair distance.
    reach_eta : float
        `reach` is the distance at which the η of storms, without the season's part, falls to this.
    covariate : DataArray or str, optional
        Let the range follow it: β = β₀ exp(`range_slope` × covariate). A series on `time` or
        `year`, at the data's step or a coarser one; the name of a variable; or "time" for a
        trend, whose slope is for a decade. Amounts that grow with it do not sway the slope.
    at : float or sequence, optional
        The value of the covariate at which β, the curve and the maps are given; for "time", a
        calendar year. By default its mean over the record's last year. A list gives the
        dimension `covariate`.
    anisotropy : bool
        Also fit `ratio` and `bearing`: the range is β along the bearing, and β/ratio across it.
    nugget : bool, optional
        Whether to fit a constant that is added to the variogram. By default the built-in models do.
    fixed : mapping, optional
        Parameters to hold, such as ``{"alpha": 1}``.
    uncertainty : {"jackknife", "asymptotic", "bootstrap", False}, optional
        How the intervals are found. By default the jackknife, in the fit's own pass; False leaves
        them out. The bootstrap also gives standard errors of every map.
    time_block : int or {"year", "season", "month"}, optional
        Stretches of time that count as independent. By default the longest that gives ten.
    n_boot : int, optional
        Bootstrap samples; 200 by default.
    rectangles, theta_ref : optional
        As in `pairwise`.
    thin : bool, optional
        Above 1,024 sites the fit keeps all near pairs and a weighted sample of the far ones, so
        that the work grows little faster than the number of sites. False takes all pairs.
    **keywords
        Those below, which the calls on a record share.

    Other Parameters
    ----------------
    mask : DataArray, optional
        True at the sites to use.
    region : GeoDataFrame, GeoSeries or shapely geometry, optional
        Use the sites inside it. A bare geometry is in longitude and latitude, where there are any.
    by : str, grouper or labels, optional
        Groups of time steps that are each fitted on their own, such as ``"time.season"``.
    min_distance, max_distance : float, optional
        Use only the pairs within these limits, both included. Distances are in km wherever the
        unit is known.
    metric : {"great_circle", "euclidean"}, optional
        By default great circles, where longitude and latitude are known. "euclidean" takes
        straight lines in the coordinates, so in degrees on longitude and latitude.
    coords : mapping, optional
        Names for "time", "lon", "lat", "x" or "y", where they are not found or are found wrongly.
    screen : bool
        Set aside or correct the faults that are sure, such as a code of 999, years of zeros or a
        gauge that is a day off. False takes the values as they are.
    dry : float, optional
        The amount up to which a step is dry. By default 0, or the site's minimum if that is larger.
    ties : {"average", "random"}
        How equal amounts are ranked. By default they share their mean rank.
    seed : int
        For random ties and the bootstrap; 0 by default.
    max_pairs : float or None
        More pairs than this, 10⁹ by default, are refused before any value is read. None lifts it.
    tile_size : int, optional
        The sites that are worked on together. Fewer need less memory, and give the same answer.
    scratch : path, optional
        The folder for the scratch files of a large record. By default the temporary folder.
    progress : bool, optional
        Whether to show a bar. By default it shows for long work in a terminal or notebook.

    Returns
    -------
    Dataset
        The parameters; the curve and the pairs' estimates by distance; and the maps `theta`,
        `eta`, `eta_se` and `reach` on the input's own grid or stations. With a `covariate`, also
        `range_slope`.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 200, (20, 2))
    >>> truth = {"alpha": 1, "beta": 100, "seed": 0}
    >>> rain = xtail.simulate_process("inverted_brown_resnick", sites, 7305, **truth)
    >>> fit = rain.tail.fit_spatial()
    >>> bool(fit["alpha_lower"] < 1 < fit["alpha_upper"]), fit["eta"].dims
    (True, ('station',))
    """
    options, threshold = checked_options(keywords, fit_spatial), Threshold(m, k)
    choice = ModelChoice.of(model, method, form, anisotropy, nugget, fixed)
    record = Record.of(data, var, options)
    followed = read_covariate(record, covariate, data)
    asked = At.of_covariate(followed, at)
    tiles = Tiles(record, choice.thins(thin))
    threshold.check_length(record.n_times)
    tiles.check_pairs()
    plan = choice.plan(tiles, rectangles, theta_ref)
    request = field_request(record, at_distance, reach_eta)
    resampling = Resampling.of(record, plan, uncertainty, time_block, n_boot)
    if followed is not None:
        check_can_follow(plan, resampling)
    fits = fit_at_thresholds(tiles, plan, request, resampling, lambda _: [threshold], followed)
    settings = fits.settings | slope_settings(followed, plan)
    variables = fits.variables[0] | covariate_entries(followed)
    fit = labelled_fit("fit_spatial", record, plan, request, resampling, settings, variables, {})
    return fit if asked is None else at_covariate(fit, asked, plan.parameters.model)


class Fits(NamedTuple):
    thresholds: Sequence[Threshold]
    variables: list[dict[str, Entry]]
    """By threshold."""
    settings: dict[str, Any]


def fit_at_thresholds(
    tiles: Tiles,
    plan: FitPlan,
    request: FieldRequest,
    resampling: Resampling,
    thresholds: Callable[[Sequence[Subset]], Sequence[Threshold]],
    covariate: Covariate | None = None,
) -> Fits:
    """The thresholds that are chosen once the values are counted, and a fit's variables at each."""
    record = tiles.record
    layout = Layout.of(record)
    layout.check_names("fit_spatial", *plan.parameters.bounds, *plan.pair_estimator.names)
    day_steps = default_day_steps(record.calendar, plan.pair_estimator.form)
    strata = None if covariate is None else strata_of(record, covariate)
    ranking = rank_tile if strata is None else RankingInStrata(strata)
    with tiles.map(ranking, label="Ranking") as subsets:
        checks.check_values(record, subsets)
        if covariate is not None:
            for subset in subsets:
                check_same_seasons(record, covariate, subset)
        asked, jobs = thresholds(subsets), []
        for threshold, subset in product(asked, subsets):
            job = replace(
                fit_job(record, plan, subset, subset.settled(threshold, day_steps)), request=request
            )
            own = None if strata is None else strata[subset.group]
            jobs.append((subset, resampling.with_parts(job, subset, own)))
        outcomes = fit_subsets(record, jobs)
        check_fitted_pairs([job for _, job in jobs], outcomes)
        errors = [
            sampling_error_of(record, resampling, *job, outcome)
            for job, outcome in zip(jobs, outcomes, strict=True)
        ]
    checks.check_fits([fit_flag(o.fit, e) for o, e in zip(outcomes, errors, strict=True)])

    yearly, entries = dict(zip(subsets, yearly_steps(record, subsets), strict=True)), []
    for (subset, job), outcome, error in zip(jobs, outcomes, errors, strict=True):
        entries.append(fit_entries(record, subset, job, outcome, resampling, error))
        entries[-1]["steps_per_year"] = (), yearly[subset]
        if covariate is not None:
            entries[-1] |= slope_entries(covariate, job, outcome.fit, error)
    if plan.method == "least_squares" and any(map(_is_mostly_unrelated, entries)):
        warn(
            f"Over {_MOST_PAIRS:.0%} of the pairs lie too far apart to share storms. Under least "
            "squares their noise outweighs the near pairs, so the curve and its parameters can be "
            "far off. Leave out form and method: the default fit is not swayed by them."
        )
    starts = range(0, len(jobs), len(subsets))
    stacked = [layout.stacked(entries[start : start + len(subsets)]) for start in starts]
    return Fits(asked, stacked, fit_settings(plan) | thinning_setting(record, subsets[0].tiling))


def _is_mostly_unrelated(entries: Mapping[str, Entry]) -> bool:
    """No estimate of θ passes 1, so those of unrelated pairs average less, and pull the curve."""
    if "curve_theta" not in entries or int(entries["flag"][1]) & FitFlag.no_dependence:
        return False
    pairs, theta = entries["binned_pairs"][1], entries["curve_theta"][1]
    return bool(pairs[theta > _UNRELATED_THETA].sum() > _MOST_PAIRS * pairs.sum())


def labelled_fit(
    kind: str,
    record: Record,
    plan: FitPlan,
    request: FieldRequest,
    resampling: Resampling,
    fitted_with: Mapping[str, Any],
    variables: Mapping[str, Entry],
    coords: Mapping[str, Entry],
) -> xr.Dataset:
    scalars: dict[str, Any] = dict(vars(request))
    method = resampling.method
    if method:
        scalars["confidence"] = CONFIDENCE
        if resampling.method == "bootstrap":
            scalars["n_boot"] = resampling.n_boot
    settings = {**fitted_with, "uncertainty": method}
    layout = Layout.of(record)
    scalars[CHECKSUM] = checksum(kind, layout.settings | settings)
    return layout.result(
        kind,
        {**variables, **{name: ((), np.asarray(value)) for name, value in scalars.items()}},
        settings,
        coords={**fit_coords(plan, bool(method)), **coords},
        flags={"flag": FitFlag, "site_flag": SiteFlag},
    )
