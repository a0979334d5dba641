"""Fields drawn from a fitted process."""

import numpy as np
import xarray as xr

from xtail.options import check_count
from xtail.workflow.fitted_process import FittedProcess
from xtail.workflow.simulated import check_size, generator, label_fields


def simulate(
    fit: xr.Dataset, n: int, *, seed: int | np.random.Generator | None = None
) -> xr.Dataset:
    """Simulate independent fields of the fitted process on the fit's sites, exactly.

    Parameters
    ----------
    fit : xarray.Dataset
        A spatial fit with ``form="finite"`` or ``"copula"``, on at most 5,000 sites with data.
    n : int
        The number of fields, for each of the fit's groups.
    seed : int or numpy.random.Generator, optional
        Makes the draw repeatable.

    Returns
    -------
    xarray.Dataset
        ``pr`` on a nominal daily axis, NaN where sites were excluded or empty. A fit knows
        dependence and no amounts, so margins are unit Fréchet: a value x has the tail probability
        1 − exp(−1/x).
    """
    model = FittedProcess.of(fit, "simulate")
    fitted, grid = model.fitted, model.grid
    n, rng = check_count("n", n), generator(seed)
    check_size(
        int(model.with_data.sum(axis=-1).max()),
        n * model.with_data.size,
        "Select part of the fit with sel or isel, or fit a smaller region=",
    )
    values = np.full((*fitted.shape, n, grid.size), np.nan)
    for index, sites, process in model.processes():
        values[index][:, sites] = process.simulate(n, rng)

    truth = {name: fitted.settings[name] for name in ("model", "metric", "distance_unit")}
    if not fitted.sizes:
        truth |= {name: fitted.by_group(name).item() for name in fitted.settings["parameters"]}
    return label_fields(values, grid, truth, list(fitted.sizes), fitted.group_coords)
