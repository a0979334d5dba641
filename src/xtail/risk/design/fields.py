"""An observed field, matched to the sites of a fit."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.space import Space
from xtail.errors import XtailError, option
from xtail.models.kriging import spacing
from xtail.ranks.amounts import without_fills
from xtail.record.grid import Grid

SITE = "_site"
"""The dimension of the sites or catchments that are rated."""
OF_AN_ANSWER = {"amount", "duration", "return_period"}
"""Coordinates that plain numbers and xtail's own amounts have, and observed rain has not."""

_SAME_IN_SPACINGS = 0.05
_OF_POSITIONS = ("lon", "lat", "longitude", "latitude", "rlon", "rlat", "x", "y", "station")
_ROUNDING = 0.001
"""Of the largest value: a model's noise may dip so far below 0."""


def is_a_field(given: xr.DataArray, grid: Grid) -> bool:
    """False for amounts that say nothing of where they fell."""
    if grid.dims and set(grid.dims) <= set(given.dims):
        return True
    placed = (name for name in (*given.coords, *given.dims) if given[name].ndim)
    if any(name in grid.dims or str(name).lower() in _OF_POSITIONS for name in placed):
        raise XtailError(
            f"A field must lie on the fit's dimensions {grid.dims}, and this one lies on "
            f"{given.dims}. Take it from the record that was fitted, or give "
            f"{option('amount')} as a number."
        )
    return False


def with_its_site(given: xr.DataArray, grid: Grid) -> xr.DataArray:
    """Rain that was selected at one site, as a field of that site. Levels hold anywhere."""
    names = {grid.name(role) for role in ("label", "x", "y", "lon", "lat")} & set(given.coords)
    if not names or any(given[name].ndim for name in names) or OF_AN_ANSWER & set(given.coords):
        return given
    shapes = {name: dict.fromkeys(grid.frame[name].dims, 1) for name in names}
    coords = {name: given[name].variable.set_dims(shapes[name]) for name in names}
    lacking = [dim for dim in grid.dims if dim not in given.dims]
    return given.drop_vars(names).expand_dims(lacking).assign_coords(coords)


def at_sites(field: xr.DataArray, grid: Grid, sites: Integers) -> xr.DataArray:
    """Its values at these sites of the grid, in memory. NaN where it has none."""
    matched = _matched(field, grid)
    if not (matched >= 0).any():
        raise XtailError(
            "The field has none of the fit's sites. Pass one on the same gauges or grid."
        )
    cells = np.unravel_index(matched[sites].clip(0), [field.sizes[dim] for dim in grid.dims])
    on_grid = [name for name in field.coords if set(field[name].dims) & set(grid.dims)]
    indexers = {dim: xr.Variable(SITE, cell) for dim, cell in zip(grid.dims, cells, strict=True)}
    chosen = field.drop_vars(on_grid).isel(indexers).transpose(..., SITE).compute()
    return chosen.copy(data=np.where(matched[sites] >= 0, chosen.values, np.nan))


def without_codes(values: Array, from_archive: bool) -> Floats:
    """With NaN for what archives write in place of a gap, and for any other negative value."""
    # R writes NA as a signalling NaN, on which arithmetic warns.
    values = np.where(np.isnan(values), np.nan, values).astype(float)
    values = without_fills(values) if from_archive else values
    noise = _ROUNDING * values[np.isfinite(values)].max(initial=0)
    return np.where(values < -noise, np.nan, values.clip(0))


def _matched(field: xr.DataArray, grid: Grid) -> Integers:
    """For each site of the grid, its flat position in the field; −1 where it has none."""
    sizes = {dim: field.sizes[dim] for dim in grid.dims}

    def flat(name: Hashable) -> Array:
        return np.asarray(field[name].variable.set_dims(sizes).values).ravel()

    def has(name: Hashable) -> bool:
        return name in field.coords and set(field[name].dims) <= set(sizes)

    if is_labelled := grid.labels is not None and has(grid.name("label")):
        labels = pd.Index(flat(grid.name("label")).astype(str))
        if labels.is_unique and (found := labels.get_indexer(grid.labels.astype(str))).max() >= 0:
            return np.asarray(found)
    for roles in (("x", "y"), ("lon", "lat")):
        names = [grid.name(role) for role in roles]
        if not all(map(has, names)):
            continue
        ours, theirs = (
            np.array([read(name) for name in names], float) for read in (grid.flat, flat)
        )
        if np.array_equal(ours, theirs, equal_nan=True):
            return np.arange(grid.size)
        if names[0] == grid.name("lon"):
            return _by_position(Space.on_sphere(*ours).points, Space.on_sphere(*theirs).points)
        return _by_position(ours.T, theirs.T)
    if is_labelled:
        return np.full(grid.size, -1)
    if tuple(sizes.values()) != grid.shape:
        raise XtailError(
            f"The field has {sizes} sites and no coordinates to match them to the fit's. Take it "
            "from the record that was fitted."
        )
    return np.arange(grid.size)


def _by_position(ours: Floats, theirs: Floats) -> Integers:
    matched = np.full(len(ours), -1)
    placed, known = (np.flatnonzero(np.isfinite(one).all(axis=1)) for one in (ours, theirs))
    if len(known):
        gaps, nearest = KDTree(theirs[known]).query(ours[placed])
        same = gaps <= _SAME_IN_SPACINGS * spacing(ours[placed])
        matched[placed[same]] = known[nearest[same]]
    return matched
