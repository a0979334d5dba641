"""`validate`, which hands each kind of fit to its own check."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Unpack

import xarray as xr

from xtail.errors import XtailError, call
from xtail.options import SharedKeywords, checked_options
from xtail.record.record import Data
from xtail.results.fitted import read_process
from xtail.results.fitted.growth import fit_at
from xtail.results.fitted.series import SeriesFit, is_series_fit, read_series_fit
from xtail.results.recording import keeping_warnings
from xtail.risk.covariate.history import refuse_covariate
from xtail.risk.validate import validate_events
from xtail.risk.validation_counts import keywords_of
from xtail.series.validate_series import refuse_sites, validate_series


@keeping_warnings
def validate(
    fit: xr.Dataset,
    data: Data,
    var: Hashable | None = None,
    *,
    sites: Sequence[Mapping[str, Any]] | None = None,
    covariate: Any = None,
    units: str | None = None,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Compare what a fit predicts with what a record holds, such as its joint events.

    The events are "all of a set" for random sets of 2, 3, 5 and 10 sites, near and far, and "at
    least 25%" or "50% of all sites", each at four levels. Of more than 200 sites, a random 200
    stand for all.

    A model from `fit_series` is checked by simulating series with the record's own dates and gaps,
    at up to 100 of its sites. They are compared in the return levels of sums, joint storms, months,
    spells, yearly totals, and heavy rain a step apart.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk`, `fit_series` or `fit_spatial` returned, but not with ``form="limit"``.
    data, var
        The record that was fitted, or other years at the same sites.
    sites : list of mappings, optional
        Check "all of these" alone. As in `joint_exceedance`, a site may bring its own level.
    covariate : optional
        For a risk fit with a covariate, the data are scaled to the last year that was fitted. The
        fit knows the covariate in its own years. For others, pass it as in `fit_risk`.
    units : str, optional
        As in `fit_risk`. By default, data that state no unit, or the same as the fitted data did,
        are read in the unit that the fit took.
    **keywords
        As in `fit_spatial`. `metric`, `dry` and a `by` of seasons or months follow the fit.

    Returns
    -------
    xarray.Dataset
        On ``event_kind`` and ``rarity``: ``observed``, ``expected``, ``expected_over_observed``
        with 95% limits, and the ``days`` on which the event was seen. ``error_factor`` is the
        typical factor between expected and observed, over the rows seen on ten days or more.
        A true model scores about 1.1, and above 1.5 there is a warning.

        For series, on ``check``: the ``score``, the range in which a true model's would lie, and
        whether it ``passed``. Beside those are the observed and simulated levels, monthly means
        and counts of storms.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> check = rain.tail.fit_risk().tail.validate(rain)
    >>> bool(check["error_factor"] < 1.5)
    True
    """
    read = read_series_fit if is_series_fit(fit) else read_process
    fitted = read(fit_at(fit, None), call("validate"))
    defaults = keywords_of(fitted)
    given = {
        key: value for key, value in keywords.items() if value is not None or key not in defaults
    }
    options = checked_options(defaults | given, validate)
    if options.min_distance is not None or options.max_distance is not None:
        raise XtailError(
            f"{call('validate')} draws its own sets of sites. Leave the distance limits out."
        )
    if isinstance(fitted, SeriesFit):
        refuse_sites(sites)
        refuse_covariate(covariate)
        return validate_series(fitted, data, var, units, options)
    return validate_events(fitted, data, var, sites, covariate, units, options)
