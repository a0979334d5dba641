"""The spatial fit, with its site fields."""

from collections.abc import Hashable, Mapping
from typing import Any, Unpack

import xarray as xr

from xtail.options import Form, Method, SharedKeywords, Threshold, Uncertainty
from xtail.results.recording import keeping_warnings
from xtail.workflow.fit_run import fit_at_thresholds, labelled_fit
from xtail.workflow.fitting import (
    REACH_ETA,
    Model,
    ModelChoice,
    field_request,
)
from xtail.workflow.study import Data, Study, checked_options
from xtail.workflow.uncertainty import Resampling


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
    anisotropy: bool = False,
    nugget: bool = False,
    fixed: Mapping[str, float] | None = None,
    uncertainty: Uncertainty | None = None,
    time_block: int | str | None = None,
    n_boot: int | None = None,
    rectangles: Any = None,
    theta_ref: Any = None,
    thin: bool = False,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Fit a spatial model of tail dependence to all pairs of sites.

    Parameters
    ----------
    data : Dataset or DataArray
        Precipitation on a grid or at stations, in memory or in Dask chunks.
    var : str, optional
        The variable, where it is not plain which one is the precipitation.
    m : int, optional
        Joint exceedances that set each pair's threshold. By default 2.5 √n.
    k : float, optional
        The rank threshold itself, in place of `m`.
    model : str or SpatialModel
        "inverted_brown_resnick", "brown_resnick", "max_mixture" or your own.
    method : {"least_squares", "joint"}, optional
        The paper's two estimators. By default "least_squares"; "joint" for the max-mixture.
    form : {"limit", "finite", "copula"}, optional
        By default the paper's "limit", which is biased; "copula" for the two rival models.
        Joint risk and simulation need "finite" or "copula".
    at_distance : float, optional
        The distance at which the site fields are given. By default 5 times the median distance
        to the nearest site, and at most the median pair distance.
    reach_eta : float
        `reach` is the distance at which η falls to this value.
    anisotropy : bool
        Also fit `ratio` and `bearing`: the range is β along the bearing, and β/ratio across it.
    nugget : bool
        Also fit a constant that is added to the variogram.
    fixed : mapping, optional
        Parameters to hold, such as ``{"alpha": 1}``.
    uncertainty : {"asymptotic", "bootstrap"}, optional
        Add standard errors, 95% intervals and a band for the curve. The bootstrap also gives
        standard errors of the site fields.
    time_block : int or {"year", "season", "month"}, optional
        Stretches of time that count as independent. By default the longest that gives ten.
    n_boot : int, optional
        Bootstrap samples; 200 by default.
    rectangles, theta_ref : optional
        As in `pairwise`.
    thin : bool
        For large grids: keep all near pairs and a weighted sample of the far ones, so that the
        work grows little faster than the number of sites. Up to 1,024 sites it changes nothing.
    **keywords
        `metric`, `min_distance`, `max_distance`, `mask`, `region`, `by`, `dry`, `ties`, `seed`,
        `coords`, `max_pairs`, `tile_size`, `scratch`, `progress`.

    Returns
    -------
    Dataset
        The parameters; the curve and the pairs' estimates by distance; and the fields `theta`,
        `eta` and `reach` on the input's own grid or stations.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 200, (20, 2))
    >>> truth = {"alpha": 1, "beta": 100, "seed": 0}
    >>> rain = xtail.simulate_process("inverted_brown_resnick", sites, 7305, **truth)
    >>> fit = rain.tail.fit_spatial(form="copula")
    >>> round(float(fit["alpha"]), 1), fit["eta"].dims
    (1.0, ('station',))
    """
    options, threshold = checked_options(keywords, fit_spatial), Threshold(m, k)
    choice = ModelChoice.of(model, method, form, anisotropy, nugget, fixed)
    study = Study(data, var, options, thin)
    study.check_pairs()
    plan = choice.plan(study, rectangles, theta_ref)
    request = field_request(study, at_distance, reach_eta)
    resampling = Resampling.of(study, uncertainty, time_block, n_boot)
    (variables,) = fit_at_thresholds(study, plan, request, resampling, [threshold])
    return labelled_fit("fit_spatial", study, plan, request, resampling, variables, {})
