"""Exact simulation of a spatial model with known parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.core.processes.rain_like import as_rain, with_noise
from xtail.core.processes.storms.process import Process, checked_parameters
from xtail.core.roles import ROLE, SITE_INDEX
from xtail.errors import XtailError
from xtail.inputs.read import read_frame
from xtail.options import METRICS, Metric, check_choice, check_count
from xtail.results.grid import Grid
from xtail.workflow.simulated import check_size, generator, label_fields

_MODELS = ("inverted_brown_resnick", "brown_resnick", "max_mixture")


def simulate_process(
    model: str,
    sites: xr.Dataset | xr.DataArray | Mapping[str, ArrayLike] | ArrayLike,
    n: int,
    *,
    alpha: float,
    beta: float,
    nugget: float = 0,
    ratio: float = 1,
    bearing: float = 0,
    weight: float | None = None,
    storm_radius: float | None = None,
    metric: Metric | None = None,
    noise: float | None = None,
    wet_share: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate independent daily fields of a spatial model, exactly.

    Parameters
    ----------
    model : {"inverted_brown_resnick", "brown_resnick", "max_mixture"}
        The process.
    sites : Dataset, DataArray, mapping or array
        Stations or a grid, of at most 5,000 sites: anything with positions that xtail can read,
        a mapping such as ``{"lon": [...], "lat": [...]}`` or ``{"x": [...], "y": [...]}`` of
        stations, or an (N, 2) array of x and y. Only the positions are used.
    n : int
        The number of fields.
    alpha, beta : float
        Smoothness, in (0, 2], and range of the variogram (h/β)^α. Lengths are in the unit that
        `fit_spatial` would use: km on longitude and latitude.
    nugget : float
        Added to the variogram at every distance above zero.
    ratio, bearing : float
        The range is β along `bearing` (degrees east of north) and β/`ratio` across it.
    weight, storm_radius : float
        For "max_mixture": the weight of the disc-shaped storms, in [0, 1], and their radius.
    metric : {"great_circle", "euclidean"}, optional
        As in `fit_spatial`. On the sphere, the process runs on chords.
    noise : float, optional
        Add independent Pareto noise with this tail index. The paper uses 4.
    wet_share : float, optional
        Give rain-like amounts in mm, wet on this share of days and exactly zero on the others.
        By default margins are unit Fréchet.
    seed : int or numpy.random.Generator, optional
        Makes the draw repeatable.

    Returns
    -------
    xarray.Dataset
        ``pr`` on time and the sites' dimensions, with the parameters as attributes.

    Examples
    --------
    >>> import xtail
    >>> sites = {"lon": [144.0, 144.5, 145.2], "lat": [-37.0, -37.4, -36.8]}
    >>> rain = xtail.simulate_process("brown_resnick", sites, 365, alpha=1, beta=80, seed=0)
    >>> rain["pr"].shape
    (365, 3)
    """
    check_choice("model", model, _MODELS)
    n = check_count("n", n)
    parameters = checked_parameters(
        {"alpha": alpha, "beta": beta, "nugget": nugget, "ratio": ratio, "bearing": bearing}
        | _storm_parameters(model, weight, storm_radius)
    )
    optional = {"noise": noise, "wet_share": wet_share}
    margins = checked_parameters({k: value for k, value in optional.items() if value is not None})
    if metric is not None:
        check_choice("metric", metric, METRICS)
    rng = generator(seed)

    labelled = sites if isinstance(sites, xr.Dataset | xr.DataArray) else _stations(sites)
    grid = Grid(read_frame(labelled))
    space = grid.space(metric)
    placed = np.flatnonzero(np.isfinite(space.points).all(axis=1))
    if not len(placed):
        raise XtailError("None of the sites has a position. Give finite coordinates.")
    check_size(len(placed), n * grid.size, "Pass fewer sites, such as every second cell")
    values = Process.of(model, space.take(placed), parameters).simulate(n, rng)
    if noise is not None:
        values = with_noise(values, margins["noise"], rng)
    if wet_share is not None:
        values = as_rain(values, margins["wet_share"], margins.get("noise"))
    if len(placed) < grid.size:
        values, drawn = np.full((n, grid.size), np.nan), values
        values[:, placed] = drawn

    truth = {"model": model, **parameters, **margins}
    truth |= {"metric": metric or grid.default_metric(), "distance_unit": space.unit}
    fields = label_fields(values, grid, truth)
    if SITE_INDEX not in labelled.coords:
        # Positions that were found unaided need no marks, which would go stale if edited.
        for coord in fields.coords.values():
            coord.attrs.pop(ROLE, None)
    return fields


def _storm_parameters(
    model: str, weight: float | None, storm_radius: float | None
) -> dict[str, float]:
    if model != "max_mixture":
        if weight is not None or storm_radius is not None:
            raise XtailError(
                f"weight and storm_radius belong to 'max_mixture', and {model!r} has neither. "
                "Leave them out, or change the model."
            )
        return {}
    if weight is None or storm_radius is None:
        raise XtailError(
            "'max_mixture' needs weight, from 0 to 1, and storm_radius, in the unit of beta."
        )
    return {"weight": weight, "storm_radius": storm_radius}


def _stations(sites: Any) -> xr.Dataset:
    """Stations from columns by name, or from rows of x and y."""
    forms = (
        "Pass a Dataset with positions, a mapping such as {'lon': [...], 'lat': [...]} with one "
        "value for each station, or an (N, 2) array of x and y."
    )
    try:
        if hasattr(sites, "keys"):
            columns = {str(name): np.asarray(sites[name]) for name in list(sites.keys())}
        else:
            x, y = np.asarray(sites, dtype=float).T
            columns = {"x": x, "y": y}
    except (TypeError, ValueError):
        raise XtailError(f"sites is not a table of positions. {forms}") from None
    shapes = {name: column.shape for name, column in columns.items()}
    if len(set(shapes.values())) != 1 or any(len(s) != 1 or not s[0] for s in shapes.values()):
        raise XtailError(f"The columns of sites have the shapes {shapes}. {forms}")
    return xr.Dataset(coords={name: ("station", column) for name, column in columns.items()})
