"""Where else it is extreme, when it is at one site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.arrays import Floats, Integers
from xtail.errors import XtailError, mapping, option, warn
from xtail.models.processes.mixed import MixedProcess
from xtail.models.processes.protocol import Process
from xtail.results.build import build_result
from xtail.results.curves import with_interval
from xtail.results.fitted import Fitted, RiskFit, read_process
from xtail.results.fitted.amounts import MIN_YEARS
from xtail.results.fitted.growth import Ratios, fit_at
from xtail.results.levels import Levels
from xtail.results.places.with_places import at_gauges, with_places
from xtail.results.recording import keeping_warnings
from xtail.results.settings import checksum_entry


@keeping_warnings
def conditional_field(
    fit: xr.Dataset,
    site: Mapping[str, Any],
    *,
    return_period: ArrayLike | None = None,
    p: ArrayLike | None = None,
    amount: ArrayLike | None = None,
    at: ArrayLike | None = None,
) -> xr.Dataset:
    """Map the chance that each site exceeds its level, given that one site does.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk` or `fit_spatial` returned, the latter in its default form.
    site : mapping
        Such as ``{"lat": -37, "lon": 144}`` (on a grid, its cell) or ``{"station": "T0001"}``.
    return_period : float or sequence, optional
        The return period of the level at each single site, in years.
    p : float or sequence, optional
        In place of `return_period`: the chance that one site exceeds its level in a time step.
    amount : float or sequence, optional
        In place of either, for `fit_risk`: the same amount in mm at every site.
    at : float or sequence, optional
        For a fit with a covariate, the value of it; by default its mean over the record's last
        year. A list gives the dimension ``covariate``, and the ``ratio`` of each chance to the
        first, with limits.

    Returns
    -------
    xarray.Dataset
        ``probability`` on the fit's sites, NaN where they were excluded or empty, and
        ``reference_site``. From `fit_risk`, also its 95% limits. An amount that cannot fall at
        the site gives NaN, or an error if no other was asked for.
    """
    fitted = read_process(fit_at(fit, at), "conditional_field", for_chances=True)
    fitted = with_places(fitted, [site])
    levels = Levels.of(fitted, return_period=return_period, p=p, amount=amount)
    reference = int(fitted.locate([site], needs_amounts=amount is not None)[0])

    levels.check_size(fitted.grid.size, len(fitted.ends), n_working=30 * len(fitted.ends))
    fields = {f"probability{end}": levels.blank(fitted.grid.size) for end in fitted.ends}
    at_reference = levels.blank()
    ratios = Ratios(fitted, levels.values.size, fitted.grid.size)
    for group, sites, process in fitted.processes(also=reference):
        given = levels.chances(group, np.array([reference]))
        at_reference[group.index] = given[:, 0]
        group.check_levels(np.array([reference]), given, amount is not None)
        place = int(np.searchsorted(sites, reference))
        found, replicates = _given_one(levels, group, sites, process, place)
        ratios.add(group, replicates, (..., sites))
        for name, field in fields.items():
            field[group.index][:, sites] = found[name]
    _check_result(levels, site, at_reference)
    result = build_result(
        "conditional_field",
        {name: levels.entry(field, fitted.grid) for name, field in fields.items()}
        | {"reference_site": ((), reference)}
        | checksum_entry("conditional_field", fitted.settings),
        settings=fitted.settings,
        coords=levels.coords(),
        grid=fitted.grid,
        inherited=fitted.group_coords,
    )
    result["probability"].attrs["long_name"] = "chance of an exceedance, given one at the site"
    return at_gauges(ratios.marked(result, result["probability"].variable), fitted)


def _given_one(
    levels: Levels, group: Fitted, sites: Integers, process: Process, place: int
) -> tuple[dict[str, Floats], Floats]:
    """Given the site at `place`: the probability with limits on (level, site); its replicates."""
    in_mm = levels.given == "amount"
    # At one amount for all sites, the estimate itself may rise or fall with it.
    is_ordered = not in_mm and len(group.replicates) > 1
    ladder = levels.with_rungs() if is_ordered else levels
    p = np.array([ladder.chances(group, sites, replicate) for replicate in group.replicates])
    with np.errstate(invalid="ignore"):
        if isinstance(group, RiskFit):
            assert isinstance(process, MixedProcess)
            others = (group.process(sites, one, valid=False) for one in group.replicates[1:])
            both = process.both_exceed_with_replicates(place, p, others)
        else:
            both = process.both_exceed(place, p[0, :, 0])[None]
        replicates = both / p[..., [place]]
    found = with_interval("probability", replicates, needs_all=True)
    if is_ordered:
        found = levels.in_order("probability", found, sign=-1)
    return found, replicates[:, : levels.values.size]


def _check_result(levels: Levels, site: Mapping[str, Any], at_reference: Floats) -> None:
    if (impossible := at_reference == 0).any():
        least = np.broadcast_to(levels.values.ravel(), impossible.shape)[impossible].min()
        cause = f"{least:g} mm lies beyond the end of the fitted tail at {mapping(site)}"
        if not (at_reference > 0).any():
            raise XtailError(
                f"{cause}, so no chance can be given for it. Pass a smaller {option('amount')}, or "
                f"a {option('return_period')}."
            )
        warn(f"{cause}. The chances are NaN wherever the given amount cannot fall.")
    if levels.given == "return_period" and levels.fitted.lacks_years().any():
        warn(
            f"Return periods need {MIN_YEARS} years of data, so the chances are NaN where the fit "
            f"has less. Pass {option('p')}, or use a longer record."
        )
