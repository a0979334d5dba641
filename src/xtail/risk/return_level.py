"""The amount that each site gets once in so many years."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.intervals import CONFIDENCE
from xtail.errors import call, warn
from xtail.results.build import build_result
from xtail.results.fitted import read_risk_fit
from xtail.results.fitted.amounts import MIN_YEARS
from xtail.results.fitted.growth import Ratios, fit_at
from xtail.results.levels import EXTRAPOLATED, Levels
from xtail.results.recording import keeping_warnings
from xtail.risk.design.chosen_sites import ChosenSites


@keeping_warnings
def return_level(
    fit: xr.Dataset,
    return_period: ArrayLike,
    *,
    sites: Sequence[Mapping[str, Any]] | None = None,
    annual: bool = False,
    at: ArrayLike | None = None,
) -> xr.Dataset:
    """Find the amount of rain that a storm brings to each site once in so many years.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk` returned, fresh or reopened.
    return_period : float or sequence
        The mean years between storms that exceed the amount.
    sites : list of mappings, optional
        Each a name such as ``{"station": "T0001"}``, or a point such as ``{"lat": 46.67, "lon":
        11.16}``. Between gauges a point's amounts are kriged, and its limits hold the error of
        that. On a grid it is its cell. By default all of the fit's sites.
    annual : bool
        Take the return periods as those of annual maxima, as design codes do, and not of storms.
    at : float or sequence, optional
        For a fit with a covariate, the value of it; by default its mean over the record's last
        year. A list gives the dimension ``covariate``, and the ``ratio`` of each amount to the
        first, with limits.

    Returns
    -------
    xarray.Dataset
        ``amount`` in mm over the fit's duration, with its 95% limits ``amount_lower`` and
        ``amount_upper``; NaN at sites with under five years of data. ``extrapolated`` is true
        where the return period is over five times the site's record. Chosen sites lie along
        ``site``, with the ``site_distance`` from each point to the site that stands for it, and on
        a network the ``gauge_distance`` to the nearest gauge.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> levels = rain.tail.fit_risk().tail.return_level([10, 100])
    >>> levels["amount"].dims, levels["amount"].attrs["units"]
    (('return_period', 'station'), 'mm')
    """
    chosen = ChosenSites.of(read_risk_fit(fit_at(fit, at), call("return_level")), sites)
    fitted, size = chosen.fitted, chosen.grid.size
    levels = Levels.of(fitted, annual, return_period=return_period)
    levels.check_size(size, n_fields=3, n_working=5)
    fields = {name: levels.blank(size) for name in ("amount", "amount_lower", "amount_upper")}
    extrapolated, short = np.zeros(fields["amount"].shape, bool), 0
    ratios = Ratios(fitted, levels.values.size, size)
    for group in fitted.groups():
        known = np.isin(chosen.numbers, group.with_years)
        short = max(short, int((np.isin(chosen.numbers, group.with_amounts) & ~known).sum()))
        if not known.any():
            continue
        for name, values in levels.amounts(group, chosen.numbers[known]).items():
            fields[name][group.index][:, known] = values
        if ratios.are_wanted:
            ratios.add(group, group.growth(chosen.numbers[known])[:, None], (..., known))
        years = group.values("site_years")[chosen.numbers[known]]
        extrapolated[group.index][:, known] = levels.values.reshape(-1, 1) > EXTRAPOLATED * years
    if short:
        warn(
            f"{short:,} sites have under {MIN_YEARS} years of data, and get no return level. See "
            "site_years in the fit."
        )
    variables = {
        name: levels.entry(values, chosen.grid)
        for name, values in (fields | {"extrapolated": extrapolated}).items()
    }
    result = build_result(
        "return_level",
        {**variables, **chosen.entries}
        | fitted.duration_entries
        | {"confidence": ((), CONFIDENCE)},
        settings=fitted.settings | levels.settings,
        coords=levels.coords(),
        grid=chosen.grid,
        inherited=fitted.group_coords,
    )
    result = levels.labelled(result)
    return ratios.marked(result, result["amount"].variable)
