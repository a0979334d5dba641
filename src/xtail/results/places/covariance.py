"""What a risk fit on a network keeps, so that it can answer between its gauges."""

import numpy as np
import xarray as xr

from xtail.base.arrays import Floats, Integers
from xtail.models.kriging import Covariance
from xtail.models.margins import Margins
from xtail.results.build import Entry, build_result
from xtail.results.fitted import RiskFit, read_risk_fit

NOISE = "site_kriging_noise"
SCALARS = ("kriging_range", "kriging_sill", "kriging_nugget")

_YEARS = 10


def with_covariance(fit: xr.Dataset) -> xr.Dataset:
    """A fresh fit, with the covariance of its gauges' log levels if they form a network.

    All durations share one. They then share their weights, which keeps them in order between the
    gauges, and one that is selected answers as it does among the rest.
    """
    fitted = read_risk_fit(fit, "fit_risk")
    if not _is_network(fitted):
        return fit
    sizes = {dim: size for dim, size in fitted.sizes.items() if dim != "duration"}
    by_subset: dict[tuple[int, ...], list[RiskFit]] = {}
    for group in fitted.groups():
        by_subset.setdefault(tuple(group.where[dim] for dim in sizes), []).append(group)

    scalars = np.full((*sizes.values(), len(SCALARS)), np.nan)
    noise = np.full((*sizes.values(), fitted.grid.size), np.nan)
    for index, groups in by_subset.items():
        if not len(gauges := _in_all(groups)):
            continue
        levels = np.column_stack([level(group, group.margins(gauges), _YEARS) for group in groups])
        years = groups[0].values("site_years")[gauges]
        # Half of the usual nugget is taken for sampling noise, which falls with the years.
        relative = np.nan_to_num((1 + np.median(years) / years) / 2, nan=1.0)
        found = Covariance.fitted(fitted.space.points[gauges], np.log(levels), relative)
        scalars[index] = found.range, found.sill, found.nugget
        noise[index][gauges] = relative
    variables: dict[str, Entry] = {
        name: (tuple(sizes), scalars[..., column]) for column, name in enumerate(SCALARS)
    }
    variables[NOISE] = (*sizes, *fitted.grid.dims), noise
    labelled = build_result("fit_risk", variables, settings=fitted.settings, grid=fitted.grid)
    return fit.assign({name: labelled[name].variable for name in variables})


def level(group: RiskFit, margins: Margins, years: float) -> Floats:
    """What one time step passes in so many years. Steps without dates count as days."""
    steps = np.nan_to_num(group.value("steps_per_year"), nan=365.25)
    return margins.amount(np.minimum(1 / (years * steps), margins.rate))


def _is_network(fitted: RiskFit) -> bool:
    """The cells of an unstructured grid lie along one dimension too, but have corners."""
    grid = fitted.grid
    corners = [size for dim, size in grid.frame.sizes.items() if dim not in grid.dims]
    return len(grid.dims) == 1 and max(corners, default=0) < 3


def _in_all(groups: list[RiskFit]) -> Integers:
    """The gauges with return levels at every duration; in a short record, those with amounts."""
    gauges = groups[0].with_amounts
    for group in groups:
        usable = group.with_years if len(group.with_years) else group.with_amounts
        gauges = np.intersect1d(gauges, usable) if len(usable) else gauges
    return gauges
