"""CF's ragged, incomplete and gathered layouts, and ERA5's `expver`, as plain arrays."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xtail.core.arrays import Array, Integers
from xtail.errors import XtailError
from xtail.inputs.chunks import workable
from xtail.inputs.decoding import loaded
from xtail.inputs.rules import LAT, TIME, Y, attribute
from xtail.inputs.source import Source, listing, values_of
from xtail.inputs.time.axis import axis_along
from xtail.inputs.time.dates import holds_dates, read_stamps, spelt

Layout = tuple[Source, xr.Variable]

_SPARSEST = 200
"""Cells of the (time, site) table per observation, beyond which a large one is refused."""


def sample_dims(source: Source) -> set[Hashable]:
    """The dimensions along which ragged arrays list their observations."""
    return set(_ragged_links(source))


def unpack(source: Source, variable: xr.Variable, time: Hashable | None) -> Layout:
    """The variable with one dimension for time and others for space; lazy if it was."""
    if "expver" in variable.dims:
        variable = merge_versions(source, variable)
    for dim in variable.dims:
        source = place_gathered(source, dim)
    for dim, link in _ragged_links(source).items():
        if dim in variable.dims:
            return _from_ragged(source, variable, dim, link, time)
    return _from_incomplete(source, variable, time)


def merge_versions(source: Source, variable: xr.Variable) -> xr.Variable:
    """ERA5's final values (expver 1), with the preliminary ones (5) where those end."""
    labels = source.variables.get("expver")
    order = range(variable.sizes["expver"]) if labels is None else np.argsort(values_of(labels))
    ready = workable(variable)
    merged, *later = (ready.isel(expver=int(version)) for version in order)
    for version in later:
        merged = merged.fillna(version)
    return merged


def place_gathered(source: Source, dim: Hashable) -> Source:
    """Give each point of a gathered dimension the coordinates of its cell."""
    if dim not in source.variables or "compress" not in source.variables[dim].attrs:
        return source
    axes = attribute(source.variables[dim], "compress").split()
    sizes = {axis: size for one in source.variables.values() for axis, size in one.sizes.items()}
    try:
        cells = np.unravel_index(values_of(source.variables[dim]), [sizes[axis] for axis in axes])
    except (KeyError, ValueError, TypeError):
        raise XtailError(
            f"{dim!r} lists cells of a grid on {listing(axes)}, which is absent or too small. "
            "Pass the whole Dataset, with those coordinates uncut, and name the variable with var=."
        ) from None
    picks = {axis: xr.Variable([dim], cell) for axis, cell in zip(axes, cells, strict=True)}
    variables = {
        name: loaded(one).isel(picks, missing_dims="ignore")
        if set(one.dims) & set(axes) and len(set(one.dims) - set(axes)) <= _is_bounds(source, name)
        else one
        for name, one in source.variables.items()
    }
    return replace(source, variables=variables)


def _is_bounds(source: Source, name: Hashable) -> bool:
    return any(attribute(one, "bounds") == name for one in source.variables.values())


def _ragged_links(source: Source) -> dict[Hashable, Hashable]:
    """For each sample dimension, the variable that assigns its observations to stations."""
    links: dict[Hashable, Hashable] = {}
    for name, variable in source.variables.items():
        if variable.ndim == 1 and "sample_dimension" in variable.attrs:
            links[attribute(variable, "sample_dimension")] = name
        elif variable.ndim == 1 and "instance_dimension" in variable.attrs:
            links[variable.dims[0]] = name
    return links


def _from_ragged(
    source: Source, variable: xr.Variable, dim: Hashable, link: Hashable, time: Hashable | None
) -> Layout:
    linking = loaded(source.variables[link])
    if "sample_dimension" in linking.attrs:
        station_dim, n_stations = linking.dims[0], linking.size
        counts = np.nan_to_num(linking.values).astype(np.int64)
        sound = (counts >= 0).all() and counts.sum() == variable.sizes[dim]
        stations = np.repeat(np.arange(n_stations), counts if sound else 0)
    else:
        station_dim = attribute(linking, "instance_dimension")
        n_stations = max(one.sizes.get(station_dim, 0) for one in source.variables.values())
        stations = np.nan_to_num(linking.values, nan=-1).astype(np.int64)
        sound = stations.max(initial=-1) < n_stations
    if not sound:
        raise XtailError(
            f"{link!r} does not match the {variable.sizes[dim]:,} observations along {dim!r} and "
            f"the {n_stations:,} stations, as happens when a ragged file is cut. Pass it whole, "
            "and choose stations with mask= and times with by=."
        )
    time = axis_along(source, dim).coordinate if time in (None, dim) else time
    if time is None or source.variables[time].dims != (dim,):
        raise XtailError(
            f"The observations along {dim!r} have no times. Name them with coords={{'time': ...}}."
        )
    return _tabulate(source, workable(variable), time, stations, {station_dim: n_stations})


def _from_incomplete(source: Source, variable: xr.Variable, time: Hashable | None) -> Layout:
    """Stations that each have their own row of times; any other layout is left as it is."""
    nearby = source.within(variable.dims)
    station_dims = {
        one.dims[0]
        for name, one in nearby.items()
        if one.ndim == 1 and (LAT.strength(name, one) or Y.strength(name, one))
    }
    tables = [
        name
        for name, one in nearby.items()
        if one.ndim == 2
        and len(station_dims & set(one.dims)) == 1
        and (name == time if time else TIME.strength(name, one) and one is not variable)
        and not any(dim in nearby and holds_dates(nearby[dim]) for dim in one.dims)
    ]
    if not tables:
        return source, variable
    times = nearby[tables[0]]
    (station_dim,) = station_dims & set(times.dims)
    (dim,) = set(times.dims) - {station_dim}
    n_stations, length = times.sizes[station_dim], times.sizes[dim]
    ready = workable(variable).transpose(..., station_dim, dim)
    listed = xr.Variable(
        (*ready.dims[:-2], dim), ready.data.reshape(*ready.shape[:-2], n_stations * length)
    )
    times = loaded(times).transpose(station_dim, dim)
    flat = {tables[0]: xr.Variable([dim], times.values.ravel(), times.attrs, times.encoding)}
    source = replace(source, variables={**source.variables, **flat})
    stations = np.repeat(np.arange(n_stations), length)
    return _tabulate(source, listed, tables[0], stations, {station_dim: n_stations})


def _tabulate(
    source: Source,
    listed: xr.Variable,
    time: Hashable,
    stations: Integers,
    station_size: dict[Hashable, int],
) -> Layout:
    """Observations listed along one dimension, as a table on (time, station)."""
    (dim,) = source.variables[time].dims
    ((station_dim, n_stations),) = station_size.items()
    stamps, present = read_stamps(time, source.variables[time])
    stamps = stamps[stations[present] >= 0]
    rows = np.flatnonzero(present & (stations >= 0))
    axis, steps = np.unique(stamps, return_inverse=True)
    if axis.size * n_stations > max(_SPARSEST * rows.size, 10**7):
        raise XtailError(
            f"The stations share almost no times: {rows.size:,} observations fall on "
            f"{axis.size:,} different ones. Sum them to common steps, such as days, first."
        )
    origin = np.full((n_stations, axis.size), -1)
    origin[stations[rows], steps] = rows
    _refuse_repeats(origin[stations[rows], steps] != rows, stamps, stations[rows])
    # Following the order of the file keeps each block's reads together.
    by_station = (np.diff(stations[rows]) >= 0).all()
    table = xr.Variable((station_dim, time), origin)
    table = table if by_station else table.transpose()
    ready = listed.transpose(..., dim)
    # A gap reads the observation before it, and is then masked.
    flat = table.values.ravel()
    nearest = flat[np.maximum.accumulate(np.where(flat >= 0, np.arange(flat.size), 0))]
    picked = ready.data[..., np.maximum(nearest, 0)].reshape(*ready.shape[:-1], *table.shape)
    values = xr.Variable((*ready.dims[:-1], *table.dims), picked).where(table >= 0)
    variables = {name: one for name, one in source.variables.items() if dim not in one.dims}
    variables[time] = xr.Variable([time], axis, {"axis": "T"})
    return replace(source, variables=variables), values


def _refuse_repeats(repeated: Array, stamps: Array, stations: Integers) -> None:
    if repeated.any():
        first = stations[repeated][0]
        times = np.unique(stamps[repeated & (stations == first)])
        raise XtailError(
            f"The station at position {first} holds the same time more than once: "
            f"{listing(spelt(times), 5)}. Keep one observation for each station and time."
        )
