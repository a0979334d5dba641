"""Rain over a catchment, and its areal reduction factor."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.arrays import Array, Floats
from xtail.base.intervals import CONFIDENCE
from xtail.errors import XtailError, call, warn
from xtail.options import check_count
from xtail.results.build import Entry, build_result
from xtail.results.curves import with_interval
from xtail.results.fitted import RiskFit, read_risk_fit
from xtail.results.fitted.amounts import MIN_YEARS
from xtail.results.fitted.base import WITH_LIMITS
from xtail.results.fitted.growth import Ratios, fit_at
from xtail.results.levels import EXTRAPOLATED, Levels
from xtail.results.recording import keeping_warnings
from xtail.risk.catchment_rain import point_amount, reduction_factors, representatives
from xtail.risk.catchments import Share
from xtail.risk.design.small_catchments import Basins

_LARGE_ERROR = 0.01
LEAST_COVERED, _WELL_COVERED = 0.5, 0.99
_ESTIMATES = ("amount", "point_amount", "reduction_factor")


@keeping_warnings
def areal(
    fit: xr.Dataset,
    catchments: Any,
    *,
    return_period: ArrayLike = (2, 5, 10, 20, 50, 100),
    annual: bool = False,
    at: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Find the mean rain over a catchment that a storm brings once in so many years.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk` returned, fresh or reopened.
    catchments : polygon, GeoDataFrame or DataArray
        A shapely polygon in longitude and latitude (in x and y, where the sites have no others);
        a GeoDataFrame with a row for each catchment, labelled by its index; or weights or a mask
        on the sites. Cells count by their area of overlap, and gauges by their Thiessen polygons.
        A mask of region numbers, as regionmask makes, gives a catchment for each number.
    return_period : float or sequence
        The mean years between storms that exceed the amount.
    annual : bool
        Take the return periods as those of annual maxima, as design codes do, and not of storms.
    at : float or sequence, optional
        For a fit with a covariate, the value of it; by default its mean over the record's last
        year. A list gives the dimension ``covariate``, and the ``ratio`` of each amount to the
        first, with limits.
    seed : int
        For the draws. The same seed gives the same answer.

    Returns
    -------
    xarray.Dataset
        ``amount`` in mm; ``point_amount``, the weighted mean of the sites' own return levels; and
        ``reduction_factor``, the first over the second. Each has 95% limits. ``amount_se`` is the
        error of the draws. Also ``area``, ``n_sites``, ``covered_share`` and ``extrapolated``.
        From a fit of several durations, it is a depth–duration–frequency table.

    Examples
    --------
    >>> import shapely
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> basin = rain.tail.fit_risk().tail.areal(shapely.box(30, 30, 70, 70), return_period=100)
    >>> float(basin["area"]), bool(basin["reduction_factor"] < 1)
    (1600.0, True)
    """
    fitted = read_risk_fit(fit_at(fit, at), call("areal"))
    seed = check_count("seed", seed, at_least=0)
    levels = Levels.of(fitted, annual, return_period=return_period)
    basins = Basins(catchments, fitted)
    periods, shape = levels.values.ravel(), (*fitted.shape, len(basins))

    groups = list(basins.fitted.groups())
    shares = {
        (group, number): basins.share(number, group.with_years)
        for group in groups
        for number in range(len(basins))
    }
    check_cover(shares, basins)
    names = [name + end for name in _ESTIMATES for end in WITH_LIMITS]
    columns: dict[str, Array] = {
        name: np.full((*shape, len(periods)), np.nan) for name in (*names, "amount_se")
    }
    columns["extrapolated"] = np.zeros((*shape, len(periods)), bool)
    sizes: dict[str, Array] = {name: np.full(shape, np.nan) for name in ("area", "covered_share")}
    sizes["n_sites"] = np.zeros(shape, np.int64)
    ratios = Ratios(fitted, len(basins), len(periods))
    for (group, number), share in shares.items():
        place = (*group.index, number)
        for name, value in zip(
            sizes, (share.area, min(share.covered, 1), len(share.sites)), strict=True
        ):
            sizes[name][place] = value
        if share.covered >= LEAST_COVERED:
            found, replicates = catchment_levels(group, share, levels, seed)
            ratios.add(group, replicates, number, part=number)
            for name, values in found.items():
                columns[name][place] = values
    if (rough := columns["amount_se"] > _LARGE_ERROR * columns["amount"]).any():
        warn(
            f"{rough.sum()} of the amounts have an error of over {_LARGE_ERROR:.0%} from the "
            "draws, as the catchment is far wider than its storms. See amount_se, or split it."
        )

    along = {} if basins.labels is None else {"catchment": len(basins)}
    leading = fitted.sizes | along
    with_levels = leading | {"return_period": len(periods)} if levels.values.ndim else leading
    variables: dict[str, Entry] = {
        name: (tuple(dims), values.reshape(tuple(dims.values())))
        for table, dims in ((columns, with_levels), (sizes, leading))
        for name, values in table.items()
    }
    variables |= fitted.duration_entries | {"confidence": ((), CONFIDENCE)}
    result = build_result(
        "areal",
        variables,
        settings=fitted.settings | levels.settings | {"seed": seed},
        coords=levels.coords() | {name: (["catchment"], basins.labels) for name in along},
        inherited=fitted.group_coords,
    )
    if fitted.grid.name("lon") is None and fitted.space.unit != "km":
        result["area"].attrs["units"] = (
            "1" if fitted.space.unit == "1" else f"({fitted.space.unit})2"
        )
    result = levels.labelled(result)
    if "duration" in result.dims:
        _match_factors(result)
    return ratios.marked(result, result["amount"].variable)


def _match_factors(result: xr.Dataset) -> None:
    """Keep the reduction factor the ratio of the amounts, where one was raised to a shorter's."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = result["amount"].values / result["point_amount"].values
        moved = np.nan_to_num(ratio / result["reduction_factor"].values, nan=1.0)
    for end in WITH_LIMITS:
        result[f"reduction_factor{end}"].values *= moved


def check_cover(shares: dict[tuple[RiskFit, int], Share], basins: Basins) -> None:
    def named(number: int) -> str:
        return "the catchment" + ("" if basins.labels is None else f" {basins.labels[number]}")

    covered = np.array([share.covered for share in shares.values()]).reshape(-1, len(basins))
    for number in np.flatnonzero(covered.max(axis=0, initial=0) < LEAST_COVERED).tolist():
        best = covered[:, number].max(initial=0)
        raise XtailError(
            f"{f'Only {best:.0%}' if best else 'None'} of {named(number)} has sites with "
            f"{MIN_YEARS} years of data: it lies outside the grid or network, or where that is "
            "empty. Check its CRS and the order of its coordinates, or leave it out."
        )
    if len(partial := np.flatnonzero(covered.min(axis=0) < _WELL_COVERED)):
        worst = int(covered.min(axis=0).argmin())
        others = f", and {len(partial) - 1} others lack some too" * (len(partial) > 1)
        warn(
            f"{1 - covered[:, worst].min():.0%} of {named(worst)} has no data{others}. The sites "
            "that have data stand for the whole. See covered_share."
        )


def catchment_levels(
    group: RiskFit, share: Share, levels: Levels, seed: int, aimed: slice | None = None
) -> tuple[dict[str, Array], Floats]:
    """The answer's variables by level, and the amounts on (replicate, level).

    The draws are made for the `aimed` levels, which `amount_se` is of; by default for all.
    """
    periods, asked = levels.values.ravel(), slice(levels.values.size)
    aimed = aimed or asked
    storms = [group.storms(replicate) for replicate in range(len(group.parameters))]

    def mean_of_sites(p: Floats) -> Floats:
        return np.array(
            [point_amount(group, v, share.sites, share.weights, p[v]) for v in group.replicates]
        )

    ladder = levels.with_rungs().years
    amount = point = mean_of_sites(np.array([one.site_chance(ladder) for one in storms]))
    error = np.zeros(len(periods))
    if len(share.sites) > 1:
        p = np.array([one.catchment_chance(ladder) for one in storms])
        factor, error = reduction_factors(group, *representatives(group, share), p, aimed, seed)
        at_same_chance = mean_of_sites(p)
        amount, error = factor * at_same_chance, error * at_same_chance[0, aimed]
    found: dict[str, Array] = {"amount_se": error}
    floors = {
        end: np.nan_to_num(ratios) @ share.weights
        for end, ratios in group.limit_floors(share.sites).items()
    }
    for name, replicates in (("amount", amount), ("point_amount", point)):
        found |= levels.in_order(name, with_interval(name, replicates), floors=floors)
    with np.errstate(invalid="ignore", divide="ignore"):
        factor = amount / point if len(share.sites) > 1 else np.ones(point.shape)
    found |= with_interval("reduction_factor", factor[:, asked])
    years = group.values("site_years")[share.sites] @ share.weights
    return found | {"extrapolated": periods > EXTRAPOLATED * years}, amount[:, asked]
