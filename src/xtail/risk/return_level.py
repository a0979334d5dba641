"""The amount that each site gets once in so many years."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.intervals import CONFIDENCE
from xtail.errors import call, warn
from xtail.results.build import build_result
from xtail.results.fitted import read_risk_fit
from xtail.results.fitted.amounts import MIN_YEARS
from xtail.results.levels import EXTRAPOLATED, Levels
from xtail.results.recording import keeping_warnings


@keeping_warnings
def return_level(fit: xr.Dataset, return_period: ArrayLike) -> xr.Dataset:
    """Find the amount of rain that a storm brings to each site once in so many years.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk` returned, fresh or reopened.
    return_period : float or sequence
        The mean years between storms that exceed the amount.

    Returns
    -------
    xarray.Dataset
        ``amount`` in mm over the fit's duration, with its 95% limits ``amount_lower`` and
        ``amount_upper``; NaN at sites with under five years of data. ``extrapolated`` is true
        where the return period is over five times the site's record.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> levels = rain.tail.fit_risk().tail.return_level([10, 100])
    >>> levels["amount"].dims, levels["amount"].attrs["units"]
    (('return_period', 'station'), 'mm')
    """
    fitted = read_risk_fit(fit, call("return_level"))
    levels, size = Levels.of(fitted, return_period=return_period), fitted.grid.size
    levels.check_size(size, n_fields=3, n_working=5)
    fields = {name: levels.blank(size) for name in ("amount", "amount_lower", "amount_upper")}
    extrapolated, short = np.zeros(fields["amount"].shape, bool), 0
    for group in fitted.groups():
        sites, years = group.with_years, group.values("site_years")
        short = max(short, len(group.with_amounts) - len(sites))
        if not len(sites):
            continue
        for name, values in levels.amounts(group, sites).items():
            fields[name][group.index][:, sites] = values
        beyond = levels.values.reshape(-1, 1) > EXTRAPOLATED * years[sites]
        extrapolated[group.index][:, sites] = beyond
    if short:
        warn(
            f"{short:,} sites have under {MIN_YEARS} years of data, and get no return level. See "
            "site_years in the fit."
        )
    variables = {
        name: levels.entry(values, fitted.grid)
        for name, values in (fields | {"extrapolated": extrapolated}).items()
    }
    scalars = {"duration": fitted.duration, "confidence": CONFIDENCE}
    return build_result(
        "return_level",
        variables | {name: ((), value) for name, value in scalars.items()},
        settings=fitted.settings,
        coords=levels.coords(),
        grid=fitted.grid,
        inherited=fitted.group_coords,
    )
