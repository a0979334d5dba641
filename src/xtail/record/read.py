"""A Dataset or DataArray as an `Input`, from its metadata and coordinates alone."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtail.errors import XtailError
from xtail.record.chunks import workable
from xtail.record.damage import check_whole
from xtail.record.decoding import PACKING, RANGES, unpacked
from xtail.record.input import Input, Provenance
from xtail.record.place.frame import build_frame, portable, writable
from xtail.record.place.geography import settle_geography
from xtail.record.place.positions import find_positions
from xtail.record.ragged import sample_dims
from xtail.record.roles import SITE_INDEX
from xtail.record.rules import attribute
from xtail.record.source import Source, checked_coords, listing
from xtail.record.time.axis import find_time, time_dims
from xtail.record.time.bounds import read_bounds
from xtail.record.time.dates import calendar_of
from xtail.record.time.step_checks import check_gauges_alike, check_steps_alike
from xtail.record.unpacking import place_gathered, unpack
from xtail.record.validity import checked_values
from xtail.record.variable import choose_variable, may_be_rain, running_total_notes

_OF_THE_LAYOUT = (
    *("Conventions", "conventions", "featureType", "cdm_data_type", "external_variables"),
    *("CDI", "CDO", "NCO", "nco_openmp_thread_number"),
)
_OF_ONE_FILE = ("id", "uuid", "tracking_id", "creation_date", "date_created", "date_modified")
"""Under these names, a result would pass for the input's file."""
_ORIGIN_OF_A_VARIABLE = (
    *("history", "source", "institution", "references", "comment", "license", "doi", "version"),
    *("experiment", "scenario", "model", "member", "realization", "variant_label", "grid_label"),
    *("mip_era", "product", "project", "dataset"),
)
_OF_A_GRID = ("grid_mapping_name", "crs_wkt", "spatial_ref", "topology_dimension")


def read_input(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, coords: Mapping[str, str] | None
) -> Input:
    """Find the variable, its time axis and its sites, without reading lazy values."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise XtailError(
            f"xtail needs an xarray Dataset or DataArray, not a {type(data).__name__}. "
            "Open files and station tables with xtail.open_dataset."
        )
    given = checked_coords(coords, data)
    source = Source.of(data)
    name, stored = choose_variable(data, source, var, given)
    if empty := [dim for dim, size in stored.sizes.items() if not size]:
        raise XtailError(
            f"{name!r} is empty along {listing(empty)}. Check the selection that made it: a "
            "slice must run in the coordinate's own order, and within its range."
        )
    if given.get("time") in sample_dims(source):
        del given["time"]
    check_whole(stored.encoding.get("source"))
    checked = checked_values(name, unpacked(stored))
    source, variable, notes = unpack(source, checked.variable, given.get("time"))
    time = find_time(source, name, variable.dims, given.get("time"))

    # Unpacking drops the attributes that point at coordinates, the mesh and the grid mapping.
    variable = variable.copy(deep=False)
    variable.attrs, variable.encoding = dict(stored.attrs), dict(stored.encoding)
    frame, doubts = _frame(source, name, variable, time.dim, given)
    stamps = time.stamps(source)
    bounds = read_bounds(source, time, stored)
    dates = stamps if bounds is None or stamps is None else bounds.dates(stamps)
    calendar = calendar_of(time.dim, stamps, variable.sizes[time.dim], time.pooled, dates)
    check_steps_alike(time.dim, calendar, stamps, bounds)
    notes += checked.notes + doubts
    if is_rain := may_be_rain(name, stored):
        notes += running_total_notes(name, stored, calendar, frame)

    sizes = frame[SITE_INDEX].sizes
    others = tuple(dim for dim in variable.dims if dim != time.dim and dim not in sizes)
    if variable.dims != (order := (*others, time.dim, *sizes)):
        variable = workable(variable).transpose(*order)
    variable.attrs = {k: item for k, item in stored.attrs.items() if k not in (*PACKING, *RANGES)}
    labels = {
        key: portable(one)
        for key, one in source.within(others).items()
        if one.ndim and key in source.coordinates
    }
    if stamps is not None:
        labels[time.dim] = xr.Variable([time.dim], stamps)
    values = xr.DataArray(variable, name=name).assign_coords(labels)
    # After `open_mfdataset` the source is only the first of several files.
    if math.prod(stored.encoding.get("original_shape", ())) >= stored.size:
        values.encoding["source"] = stored.encoding.get("source")
    provenance = read_provenance(source, stored, frame)
    record = Input(
        values,
        time.dim,
        others,
        frame,
        calendar,
        tuple(notes),
        checked.doubted_range,
        provenance,
        dates,
        None if bounds is None else float(np.median(bounds.lengths)),
        is_rain,
    )
    check_gauges_alike(record)
    return record


def read_frame(
    sites: xr.Dataset | xr.DataArray, coords: Mapping[str, str] | None = None
) -> xr.Dataset:
    """The frame alone of anything with positions, with or without time and variables."""
    given = checked_coords(coords, sites)
    source = Source.of(sites)
    for dim in sites.dims:
        source = place_gathered(source, dim)
    guide = _most_telling(sites)
    time_dim = next(iter(time_dims(source, guide.dims or list(sites.dims))), None)
    # A record's own dimensions say which of several sets of positions is meant. The fields of a
    # result need not lie on the sites, so there every dimension is searched.
    is_record = guide.ndim > 1 and time_dim is not None and not sample_dims(source)
    sizes = dict(guide.sizes) | ({} if is_record else dict(sites.sizes))
    nothing = np.broadcast_to(np.int8(0), tuple(sizes.values()))
    variable = xr.Variable(list(sizes), nothing, guide.attrs, guide.encoding)
    return _frame(source, "sites", variable, time_dim, given)[0]


def _most_telling(sites: xr.Dataset | xr.DataArray) -> xr.Variable:
    """The variable that points at a grid mapping or a mesh, else the largest at cell centres."""
    if isinstance(sites, xr.DataArray):
        return sites.variable
    bounds = {attribute(one, "bounds") for one in sites.variables.values()}
    return max(
        (field.variable for name, field in sites.data_vars.items() if name not in bounds),
        key=lambda one: (
            any(attribute(one, key) for key in ("grid_mapping", "mesh")),
            not attribute(one, "stagger"),
            one.ndim,
        ),
        default=xr.Variable((), 0),
    )


def _frame(
    source: Source,
    name: Hashable,
    variable: xr.Variable,
    time_dim: Hashable,
    coords: Mapping[str, Hashable],
) -> tuple[xr.Dataset, list[str]]:
    positions = find_positions(source, name, variable, time_dim, coords)
    geography = settle_geography(source, name, variable, positions, coords)
    sizes = {dim: variable.sizes[dim] for dim in positions.dims}
    return build_frame(source, variable, sizes, geography), geography.notes


def read_provenance(source: Source, variable: xr.Variable, frame: xr.Dataset) -> Provenance:
    """From the Dataset and from the variable, which has the last word, as in CF."""
    of_dataset = _usable(source.attrs)
    if str(of_dataset.get("source")).startswith("xtail "):
        # The parameters of a simulation would pass for those of the fit.
        of_dataset = {name: value for name, value in of_dataset.items() if _tells_origin(name)}
        of_dataset.pop("model", None)
    of_variable = {
        name: value for name, value in _usable(variable.attrs).items() if _tells_origin(name)
    }
    attrs = of_dataset | of_variable
    histories = [str(one["history"]) for one in (of_dataset, of_variable) if "history" in one]
    if histories:
        attrs["history"] = "\n".join(dict.fromkeys(histories))
    for name in _OF_ONE_FILE:
        if name in attrs:
            attrs[f"input_{name}"] = attrs.pop(name)
    return Provenance(attrs, _scalars(source, variable, frame))


def _tells_origin(name: str) -> bool:
    return name in _ORIGIN_OF_A_VARIABLE or name.endswith("_id")


def _usable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in writable(attrs).items()
        if name.isidentifier()
        and name not in _OF_THE_LAYOUT
        and not name.startswith("xtail_")
        and value != ""
    }


def _scalars(
    source: Source, variable: xr.Variable, frame: xr.Dataset
) -> dict[Hashable, xr.Variable]:
    """The coordinates without a dimension, but for those that describe the grid."""
    of_grid = {*frame.variables, attribute(variable, "grid_mapping")}
    return {
        name: portable(one)
        for name, one in source.variables.items()
        if not one.ndim
        and name in source.coordinates
        and name not in of_grid
        and one.attrs.keys().isdisjoint(_OF_A_GRID)
    }
