"""The fitted model's dependence at chosen distances."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.analysis.fitted import Fitted, ModelArgument, fitted_summary
from xtail.errors import XtailError
from xtail.results.build import build_result


def curve(
    fit: xr.Dataset,
    distance: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    model: ModelArgument = None,
) -> xr.Dataset:
    """Evaluate the fitted model for two sites a given distance apart.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_spatial` or `stability` returned, fresh or reopened.
    distance : float, sequence or DataArray
        In the unit of the fit's ``distance``. A DataArray keeps its dimensions.
    direction : float, sequence or DataArray, optional
        Degrees east of north. By default an anisotropic fit is read along its bearing.
    model : SpatialModel, optional
        Your own model, if the fit is of one.

    Returns
    -------
    xarray.Dataset
        ``theta`` and ``eta``; ``chi`` in place of ``theta`` for models with asymptotic
        dependence. The fit's groups lead, and are NaN where they have no fit.
    """
    fitted = Fitted.of(fit, "curve")
    lags = {"distance": _axis("distance", distance)}
    if (lags["distance"] < 0).any():
        raise XtailError(f"distance must not be negative, and holds {lags['distance'].min():g}.")
    if direction is not None:
        lags["direction"] = _axis("direction", direction)
    summary = fitted_summary(fit, lags["distance"], lags.get("direction"), model)
    labels = next(iter(summary.values())).coords
    return build_result(
        "curve",
        {name: (values.dims, values.values) for name, values in summary.items()},
        settings=fitted.settings,
        coords={name: (lag.dims, lag.values) for name, lag in lags.items()},
        inherited={name: coord.variable for name, coord in labels.items() if name not in lags},
    )


def _axis(name: str, given: ArrayLike) -> xr.DataArray:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    labelled = isinstance(given, xr.DataArray)
    if values.dtype.kind not in "iuf" or np.isinf(values).any() or values.ndim > 1 > labelled:
        raise XtailError(
            f"{name} must be a finite number, a flat list of them or a DataArray, not {given!r}."
        )
    if isinstance(given, xr.DataArray):
        return given.astype(float)
    return xr.DataArray(values.astype(float), dims=[name] * values.ndim)
