"""The chance that several sites are hit in the same time step."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.stats import binom

from xtail.core.arrays import Integers
from xtail.core.processes.storms.joint import MAX_SITES
from xtail.errors import XtailError, warn
from xtail.options import check_choice, check_count
from xtail.results.build import build_result
from xtail.results.grid import Grid
from xtail.workflow.fitted_process import FittedProcess
from xtail.workflow.risk_levels import Levels

_LARGE_ERROR = 0.1


def joint_exceedance(
    fit: xr.Dataset,
    sites: Sequence[Mapping[str, Any]],
    *,
    return_period: ArrayLike | None = None,
    p: ArrayLike | None = None,
    how: Literal["all", "any"] | int = "all",
    seed: int = 0,
) -> xr.Dataset:
    """Find the chance that sites exceed their own return levels in the same time step.

    Parameters
    ----------
    fit : xarray.Dataset
        A spatial fit with ``form="finite"`` or ``"copula"``, fresh or reopened.
    sites : list of mappings
        Up to 256, each such as ``{"lat": -37, "lon": 144}`` (the nearest site is used) or
        ``{"station": "T0001"}``.
    return_period : float or sequence, optional
        The return period of the level at each single site, in years.
    p : float or sequence, optional
        In place of `return_period`: the chance that one site exceeds its level in a time step.
    how : "all", "any" or int
        How many of the sites must exceed; a number r means at least r.
    seed : int
        For the numerical integration. The same seed gives the same answer.

    Returns
    -------
    xarray.Dataset
        ``probability`` in one time step, its numerical error ``probability_se`` (which leaves
        out the uncertainty of the fit), and ``joint_return_period`` in years. With the suffixes
        ``_independent``, ``_dependent`` and ``_no_fading``, the same for independent sites, for
        completely dependent ones, and were dependence to stop fading at the fit's ``level``.
    """
    model = FittedProcess.of(fit, "joint_exceedance")
    levels = Levels.of(model.fitted, return_period, p)
    seed = check_count("seed", seed, at_least=0)
    if isinstance(sites, Mapping | str) or not isinstance(sites, Iterable):
        raise XtailError(
            f"sites must be a list of mappings, such as [{{'lat': -37, 'lon': 144}}, "
            f"{{'station': 'T0001'}}], not {sites!r}."
        )
    chosen, r = _event(model, list(sites), how)

    probability, error, no_fading = np.full((3, *levels.p.shape), np.nan)
    fitted_level = model.fitted.by_group("level")
    for index, _, process in model.processes(chosen):
        asked, level = levels.p[index], fitted_level[index]
        chances, errors = process.at_least(r, np.append(asked, level), seed)
        probability[index], error[index] = chances[:-1], errors[:-1]
        # Up to the fitted level, the fading is what the data showed.
        no_fading[index] = np.where(asked < level, chances[-1] * asked / level, chances[:-1])
    if (rough := error > _LARGE_ERROR * probability).any():
        warn(
            f"{rough.sum()} of the probabilities have a numerical error above "
            f"{_LARGE_ERROR:.0%}, since the event is so rare under the model. See probability_se, "
            "or pass fewer sites."
        )

    tail = np.where(np.isnan(probability), np.nan, levels.p)
    cases = {
        "": probability,
        "_independent": binom.sf(r - 1, len(chosen), tail),
        "_dependent": tail,
        "_no_fading": no_fading,
    }
    variables = {"probability": probability, "probability_se": error}
    variables |= {f"probability{case}": values for case, values in cases.items()}
    variables |= {f"joint_return_period{case}": levels.period(v) for case, v in cases.items()}
    result = build_result(
        "joint_exceedance",
        {name: levels.entry(values) for name, values in variables.items()},
        settings=model.fitted.settings | {"sites": chosen.tolist(), "at_least": r, "seed": seed},
        coords=levels.coords(),
        inherited=model.fitted.group_coords,
    )
    result.attrs["event"] = f"at least {r} of: {'; '.join(_names(model.grid, chosen))}"
    return result


def _event(
    model: FittedProcess, sites: list[Mapping[str, Any]], how: object
) -> tuple[Integers, int]:
    """The sites, one for each position, and how many of them must exceed."""
    if not 1 <= len(sites) <= MAX_SITES:
        raise XtailError(
            f"sites must hold from 1 to {MAX_SITES} sites, and holds {len(sites)}. For a whole "
            "region, count the exceedances in the fields that simulate gives."
        )
    if isinstance(how, str):
        check_choice("how", how, ("all", "any"))
        r = len(sites) if how == "all" else 1
    elif (r := check_count("how", how)) > len(sites):
        raise XtailError(f"how={r} asks for more than the {len(sites)} sites given. Lower it.")

    found = model.locate(sites)
    _, first, which = np.unique(
        model.space.points[found], axis=0, return_index=True, return_inverse=True
    )
    twins = first[which.ravel()]
    if len(repeats := np.flatnonzero(twins != np.arange(len(sites)))):
        same = f"{dict(sites[twins[repeats[0]]])} and {dict(sites[repeats[0]])} are the same"
        if 1 < r < len(sites):
            raise XtailError(
                f"{same} cell or position, so 'at least {r}' could count it once or twice. "
                "Leave one of them out."
            )
        warn(f"{same} cell or position. {len(repeats)} such repeats are counted once.")
    return found[np.sort(first)], min(r, len(first))


def _names(grid: Grid, sites: Integers) -> list[str]:
    if grid.labels is not None:
        return [str(label) for label in grid.labels[sites]]
    names = [grid.name(role) for role in (("lon", "lat") if grid.name("lon") else ("x", "y"))]
    columns = {name: grid.flat(name) for name in names}
    return [", ".join(f"{name}={at[site]:g}" for name, at in columns.items()) for site in sites]
