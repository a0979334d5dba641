"""The spatial fit over a range of thresholds."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xtail.errors import XtailError
from xtail.options import Form, Method, SharedKeywords, Threshold, Uncertainty
from xtail.results.recording import keeping_warnings
from xtail.workflow.cautions import SMALL_M
from xtail.workflow.fit_run import fit_at_thresholds, labelled_fit
from xtail.workflow.fitting import REACH_ETA, Model, ModelChoice, field_request
from xtail.workflow.study import Data, Study, checked_options
from xtail.workflow.uncertainty import Resampling

_MULTIPLES = (0.5, 0.75, 1, 1.5, 2, 3)


@keeping_warnings
def stability(
    data: Data,
    var: Hashable | None = None,
    *,
    m: Iterable[int] | None = None,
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
    """Repeat the spatial fit over thresholds, ranking once, to see where it settles.

    Parameters
    ----------
    data, var
        As in `fit_spatial`.
    m : sequence of int, optional
        The numbers of joint exceedances. By default from half to three times 2.5 √n.
    model, method, form, at_distance, reach_eta, anisotropy, nugget, fixed : optional
        As in `fit_spatial`.
    uncertainty, time_block, n_boot, rectangles, theta_ref, thin, **keywords : optional
        As in `fit_spatial`.

    Returns
    -------
    Dataset
        All that `fit_spatial` gives, along a dimension `m`.
    """
    options = checked_options(keywords, stability)
    choice = ModelChoice.of(model, method, form, anisotropy, nugget, fixed)
    study = Study(data, var, options, thin)
    if m is None:
        usual = Threshold().or_default(study.n_times).m or 0
        m = {min(max(round(usual * multiple), SMALL_M), study.n_times) for multiple in _MULTIPLES}
    if not isinstance(m, Iterable) or not (asked := {Threshold(m=one).m or 0 for one in m}):
        raise XtailError(f"m must list the thresholds to try, as [200, 400, 800] does, not {m!r}.")
    study.check_pairs()
    plan = choice.plan(study, rectangles, theta_ref)
    request = field_request(study, at_distance, reach_eta)
    resampling = Resampling.of(study, uncertainty, time_block, n_boot)
    thresholds = [Threshold(m=one) for one in sorted(asked)]
    fits = fit_at_thresholds(study, plan, request, resampling, thresholds)
    variables = {
        name: (("m", *dims), np.array([fit[name][1] for fit in fits]))
        for name, (dims, _) in fits[0].items()
    }
    along = {"m": (["m"], sorted(asked))}
    return labelled_fit("stability", study, plan, request, resampling, variables, along)
