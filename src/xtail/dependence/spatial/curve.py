"""The fitted model's dependence at chosen distances."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.arrays import as_array
from xtail.errors import XtailError
from xtail.models.curve import PairCurve
from xtail.results.build import build_result
from xtail.results.fitted import FITS, Fitted, ModelArgument, read_fit
from xtail.results.fitted.growth import fit_at
from xtail.results.recording import keeping_warnings


@keeping_warnings
def curve(
    fit: xr.Dataset,
    distance: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    at: ArrayLike | None = None,
    model: ModelArgument = None,
) -> xr.Dataset:
    """Evaluate the fitted model for two sites a given distance apart.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_spatial`, `stability` or `fit_risk` returned, fresh or reopened.
    distance : float, sequence or DataArray
        In the unit of the fit's ``distance``. A DataArray keeps its dimensions, and is matched
        to the fit's groups by label.
    direction : float, sequence or DataArray, optional
        Degrees east of north. By default an anisotropic fit is read along its bearing.
    at : float or sequence, optional
        For a fit with a covariate, the value of it; by default the one that the fit is given at.
        A list gives the dimension ``covariate``.
    model : SpatialModel, optional
        Your own model, if the fit is of one.

    Returns
    -------
    xarray.Dataset
        ``theta`` and ``eta``; ``chi`` in place of ``theta`` for models with asymptotic
        dependence. Each has 95% limits where the fit has intervals. ``eta`` is
        log p / log P(both) at the fit's own level p, and for the forms "limit" and "finite"
        its limit. The fit's groups lead, and are NaN where they have no fit. From `fit_risk`,
        also ``chi`` at p = 0.01 for days.
    """
    fitted = read_fit(fit_at(fit, at, model), "curve", FITS)
    lags = {"distance": _axis("distance", distance)}
    if (lags["distance"] < 0).any():
        raise XtailError(f"distance must not be negative, and holds {lags['distance'].min():g}.")
    if direction is not None:
        lags["direction"] = _axis("direction", direction)
    lags = dict(zip(lags, xr.align(*lags.values(), join="outer"), strict=True))
    for lag in lags.values():
        fitted = _groups_of(fitted, lag)
    summary = _summary(fitted, lags["distance"], lags.get("direction"), model)
    labels = next(iter(summary.values())).coords
    if "range_slope" in fitted.result:
        summary["extrapolated"] = fitted.variable("extrapolated")
    return build_result(
        "curve",
        {name: (values.dims, values.values) for name, values in summary.items()},
        settings=fitted.settings,
        coords={name: (lag.dims, lag.values) for name, lag in lags.items()},
        inherited={name: coord.variable for name, coord in labels.items() if name not in lags},
    )


def _axis(name: str, given: ArrayLike) -> xr.DataArray:
    values = as_array(given)
    labelled = isinstance(given, xr.DataArray)
    if values.dtype.kind not in "iuf" or np.isinf(values).any() or values.ndim > 1 > labelled:
        raise XtailError(
            f"{name} must be a finite number, a flat list of them or a DataArray, not {given!r}."
        )
    if isinstance(given, xr.DataArray):
        return given.astype(float)
    return xr.DataArray(values.astype(float), dims=[name] * values.ndim)


def _groups_of(fitted: Fitted, lag: xr.DataArray) -> Fitted:
    """The fit at the labels that `lag` has along its groups."""
    fit, common = fitted.result, [dim for dim in lag.dims if dim in fitted.sizes]
    labels = {dim: lag[dim].values for dim in common if dim in lag.indexes and dim in fit.indexes}
    for dim in common:
        if dim in labels:
            matches = bool(np.isin(labels[dim], fit[dim]).all())
        else:
            matches = lag.sizes[dim] == fit.sizes[dim]
        if not matches:
            raise XtailError(
                f"The distances or directions are along {dim} = {lag[dim].values.tolist()}, and "
                f"the fit along {fit[dim].values.tolist()}. Use the fit's labels."
            )
    return type(fitted)(fit.sel(labels), fitted.settings)


def _summary(
    fitted: Fitted, distance: xr.DataArray, direction: xr.DataArray | None, model: ModelArgument
) -> dict[str, xr.DataArray]:
    """What the fitted model says of pairs, such as theta and eta, with the groups leading.

    Without `direction`, an anisotropic model is read along its bearing.
    """
    resolved = fitted.model(model)
    lags = xr.broadcast(distance, xr.DataArray(np.nan) if direction is None else direction)
    sizes = fitted.sizes | dict(lags[0].sizes)
    distances, directions = (lag.variable.set_dims(sizes).values.astype(float) for lag in lags)

    # Even where no group was fitted, the answer has its names.
    somewhere = {name: min(sum(ends) / 2, ends[0] + 1) for name, ends in resolved.bounds.items()}
    names = fitted.dependence_names(list(PairCurve(resolved, somewhere).summary(np.ones(1))))
    summary = {name: np.full(distances.shape, np.nan) for name in names}
    for group in fitted.groups():
        index = group.index
        toward = None if direction is None else np.ravel(directions[index])
        found = group.dependence(resolved, np.ravel(distances[index]), toward)
        for name, values in found.items():
            summary[name][index] = np.reshape(values, np.shape(distances[index]))

    coords = {name: coord.variable for lag in lags for name, coord in lag.coords.items()}
    coords |= {
        name: coord
        for name, coord in fitted.group_coords.items()
        if coord.dims or name not in coords
    }
    return {name: xr.DataArray(values, coords, list(sizes)) for name, values in summary.items()}
