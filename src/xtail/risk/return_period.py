"""How rare an amount of rain, or an observed storm, is."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.arrays import Array
from xtail.base.intervals import CONFIDENCE
from xtail.errors import XtailError, call, option, warn
from xtail.options import check_count, check_switch
from xtail.record.time.dates import are_dates
from xtail.results.build import Entry, build_result
from xtail.results.fitted import RiskFit, read_risk_fit
from xtail.results.fitted.base import WITH_LIMITS
from xtail.results.fitted.growth import Ratios, fit_at
from xtail.results.levels import EXTRAPOLATED, Levels
from xtail.results.recording import free_name, keeping_warnings
from xtail.risk.design.fields import with_its_site
from xtail.risk.design.ladder import ladder, periods_of
from xtail.risk.design.observed import Observed, as_data_array
from xtail.risk.design.rated import Rated, RatedCatchments, RatedSites

_MOST_BYTES = 4e9
_FOR_RATIOS = 10
"""Times the memory, as every replicate is then rated."""
_OF_THE_INPUT = ("bounds", "axis")
_PERIODS = [f"return_period{end}" for end in WITH_LIMITS]


@keeping_warnings
def return_period(
    fit: xr.Dataset,
    amount: Any,
    *,
    sites: Sequence[Mapping[str, Any]] | None = None,
    catchments: Any = None,
    annual: bool = False,
    at: ArrayLike | None = None,
    var: Hashable | None = None,
    units: str | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Find how rare an amount of rain is, or how rare a storm was.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk` returned, fresh or reopened.
    amount : float, sequence or xarray.DataArray
        mm over the fit's duration; or an observed field on the fit's sites, which may have zeros,
        gaps and further dimensions. A field holds totals over the duration, unless it is a series
        in the record's own time steps. That is added up over each duration, and a sum is dated by
        its last step.
    sites : list of mappings, optional
        As in `return_level`. By default all of the fit's. A field is rated at the gauge or cell
        nearest to each point.
    catchments : polygon, GeoDataFrame or DataArray, optional
        In place of `sites`, as in `areal`. The amount is then a mean over each catchment, and a
        field's own mean is rated.
    annual : bool
        Give periods between years whose largest storm exceeds the amount, not between storms.
    at : float or sequence, optional
        For a fit with a covariate, the value of it; by default its mean over the record's last
        year. A list gives the dimension ``covariate``, and the ``ratio`` of each frequency to the
        first, with limits.
    var, units : optional
        The field's variable in a Dataset, and its unit in place of the ``units`` attribute. A
        field that states no unit, or the same as the fitted record did, is read as that was.
    seed : int
        For the draws behind catchments, as in `areal`.

    Returns
    -------
    xarray.Dataset
        ``return_period`` in years, with 95% limits: 0 where it was dry, NaN in a gap or outside
        the fit's season, and infinite beyond what the fitted tail allows. Also the ``amount`` that
        was rated, in mm, and ``extrapolated``.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> model = rain.tail.fit_risk()
    >>> model.tail.return_period(rain["pr"].isel(time=100))["return_period"].dims
    ('station',)
    >>> level = model.tail.return_level(50)["amount"]
    >>> round(float(model.tail.return_period(level)["return_period"][0]))
    50
    """
    fitted = read_risk_fit(fit_at(fit, at), call("return_period"))
    annual, seed = check_switch("annual", annual), check_count("seed", seed, at_least=0)
    if sites is not None and catchments is not None:
        raise XtailError(f"Pass {option('sites')} or {option('catchments')}, and not both.")
    _check_knows_years(fitted)
    given = as_data_array(amount, fitted, var, units)
    # With one site named, any series is meant for that site.
    if sites is None or (isinstance(sites, Sequence) and len(sites) > 1):
        given = with_its_site(given, fitted.grid)
    rated: Rated = (
        RatedSites(fitted, sites, given)
        if catchments is None
        else RatedCatchments(fitted, catchments, given, seed)
    )
    _check_size(rated, given)
    observed = Observed(rated.values(), rated.fitted, units)

    shape = (*fitted.shape, *observed.sizes.values(), rated.size)
    columns = {name: np.full(shape, np.nan) for name in ("amount", *_PERIODS)}
    extrapolated, is_summed, is_in_season = np.zeros(shape, bool), False, False
    ratios = Ratios(fitted, *shape[len(fitted.shape) :])
    for group in rated.fitted.groups():
        mm, in_season = rated.amounts(group, observed.in_mm(group)), observed.in_months_of(group)
        columns["amount"][group.index] = mm = np.where(in_season, mm, np.nan)
        is_in_season |= bool(in_season.any())
        is_summed |= observed.is_summed(group)
        if not len(group.with_years) or not len((rungs := ladder(group)).values):
            continue
        levels, years = rated.levels(group, rungs, mm)
        for name, found in periods_of(mm, rungs.values, levels).items():
            with np.errstate(divide="ignore"):
                columns[name][group.index] = -1 / np.expm1(-1 / found) if annual else found
        if ratios.are_wanted:
            yearly = rated.storms_per_year(group, mm, rungs)
            ratios.add(group, -np.expm1(-yearly) if annual else yearly)
        extrapolated[group.index] = columns["return_period"][group.index] > EXTRAPOLATED * years
    if not is_in_season:
        raise XtailError(
            "The rain fell in months that the fit does not cover. Fit a record that has them; or "
            "drop the dates, to rate the amounts as if they had come in the fit's season."
        )
    _check_result(columns, is_summed)
    settings = fitted.settings | {"annual": annual, "summed": is_summed, "seed": seed}
    result = _labelled(columns | {"extrapolated": extrapolated}, rated, observed, settings)
    periods = result["return_period"].variable
    with np.errstate(divide="ignore"):
        return ratios.marked(result, periods.copy(data=1 / periods.values))


def _check_knows_years(fitted: RiskFit) -> None:
    """With the same words as where a return period is asked for."""
    Levels.of(fitted, return_period=1000)


def _check_size(rated: Rated, given: xr.DataArray) -> None:
    fitted = rated.fitted
    own = [size for dim, size in given.sizes.items() if dim not in (*fitted.sizes, *rated.given_on)]
    count = math.prod(own)
    size = 8 * count * (5 * rated.size * math.prod(fitted.shape) + 4 * rated.n_read)
    if Ratios(fitted).are_wanted:
        size *= _FOR_RATIOS
    if size > _MOST_BYTES:
        raise XtailError(
            f"{count:,} fields would take {size / 1e9:,.1f} GB of memory, and one call takes up to "
            f"{_MOST_BYTES / 1e9:g} GB. Select fewer time steps, or name some {option('sites')}."
        )


def _check_result(columns: Mapping[str, Array], is_summed: bool) -> None:
    has_amount = np.isfinite(columns["amount"])
    if not has_amount.any():
        cure = " Pass enough time steps in a row to add up to the duration." * is_summed
        raise XtailError(f"There is no amount to rate, only gaps.{cure}")
    if count := np.isposinf(columns["return_period"]).sum():
        warn(
            f"{count:,} of the amounts lie beyond what the fitted tail allows, so their return "
            "period is infinite. Check their unit and duration, and read the lower limit."
        )


def _labelled(
    columns: Mapping[str, Array], rated: Rated, observed: Observed, settings: Mapping[str, Any]
) -> xr.Dataset:
    fitted, given = rated.fitted, observed.given
    scalars = fitted.duration_entries | {"confidence": ((), CONFIDENCE)}
    is_number = given.name == "amount" and given.coords.keys() == {"amount"} and not rated.given_on
    taken = {"duration", *columns, *scalars, *rated.sizes} - ({"amount"} if is_number else set())
    sizes = {
        **fitted.sizes,
        **{free_name(dim, taken): size for dim, size in observed.sizes.items()},
        **rated.sizes,
    }
    variables: dict[str, Entry] = {
        name: (tuple(sizes), values.reshape(tuple(sizes.values())))
        for name, values in columns.items()
    }
    coords, inherited = dict(rated.coords), dict(fitted.group_coords)
    if is_number:
        del variables["amount"]
        coords["amount"] = given["amount"].dims, given["amount"].values
    for name, coord in given.coords.items():
        is_label = name in observed.sizes and name not in coords
        if is_label or (are_dates(coord.values) and set(coord.dims) <= set(observed.sizes)):
            attrs = {key: text for key, text in coord.attrs.items() if key not in _OF_THE_INPUT}
            dims = [free_name(dim, taken) for dim in coord.dims]
            inherited[free_name(name, taken)] = xr.Variable(dims, coord.values, attrs)
    # Or a summary would take the storm's dates and dimensions for those of fits that were joined.
    record = dict(settings["record"]) if "record" in settings else None
    if record:
        record["dims"] = [*record["dims"], *map(str, [*sizes, *inherited])]
    result = build_result(
        "return_period",
        {**variables, **rated.entries, **scalars},
        settings={**settings, **({"record": record} if record else {})},
        coords=coords,
        grid=rated.grid,
        inherited=inherited,
    )
    if "time" in result.dims:  # CF lets only an unlimited time come before the stations.
        result.encoding["unlimited_dims"] = {"time"}
    return result
