"""Which coordinates say where the sites are, and so which dimensions are space."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xtail.errors import XtailError, option
from xtail.record import rules
from xtail.record.decoding import loaded
from xtail.record.rules import LAT, LON, ROTATED, Rule, X, Y, attribute
from xtail.record.source import Source, coords_option, listing
from xtail.units import axis_metres

Names = tuple[Hashable, Hashable]

_HOW_TO_NAME = f"{coords_option('lon', 'lat')}, or {coords_option('x', 'y')} on a plane"


@dataclass(frozen=True, eq=False)
class Positions:
    """What the input itself holds; `lonlat` and `axes` are names in `variables`."""

    dims: tuple[Hashable, ...]
    variables: dict[Hashable, xr.Variable]
    lonlat: Names | None
    axes: Names | None
    notes: list[str] = field(default_factory=list)


def find_positions(
    source: Source,
    name: Hashable,
    variable: xr.Variable,
    time_dim: Hashable,
    coords: Mapping[str, Hashable],
) -> Positions:
    nearby = {
        key: one
        for key, one in source.within(variable.dims).items()
        if key != name and one.dtype.kind in "iufOSUT"
    }
    for role in coords.keys() - {"time"}:
        if coords[role] not in nearby:
            raise XtailError(
                f"coords[{role!r}]={coords[role]!r} is not a coordinate on the dimensions of "
                f"{name!r}, {listing(variable.dims)}. Name one that gives each site's position."
            )
    lonlat, axes = _choose(source, variable, nearby, coords)
    leading = lonlat or axes
    if leading is None:
        raise XtailError(_nothing_found(source, name, variable, time_dim))
    variables, notes = _fixed({key: nearby[key] for key in leading}, time_dim)
    spanned = {dim for one in variables.values() for dim in one.dims}
    if not spanned:
        raise XtailError(
            f"{name!r} lies at a single position, and dependence needs two sites or more. Select "
            f"several, or name their positions with {_HOW_TO_NAME}. For compound at one site, "
            "select it in a list, which keeps its dimension."
        )
    if lonlat and axes:
        others, moving = _fixed({key: nearby[key] for key in axes}, time_dim)
        if not moving and {dim for one in others.values() for dim in one.dims} == spanned:
            variables |= others
        else:
            axes = None
    dims = tuple(dim for dim in variable.dims if dim in spanned)
    return Positions(dims, variables, lonlat, axes, notes)


def _choose(
    source: Source,
    variable: xr.Variable,
    nearby: Mapping[Hashable, xr.Variable],
    coords: Mapping[str, Hashable],
) -> tuple[Names | None, Names | None]:
    """The names of longitude and latitude, and of the grid's own axes where they differ."""
    given = {role: name for role, name in coords.items() if role != "time"}
    if given.get("x") in _matching(LAT, nearby) and given.get("y") in _matching(LON, nearby):
        raise XtailError(
            f"{option('coords')} gives the latitude {given['x']!r} as x and the longitude "
            f"{given['y']!r} as y. Swap them."
        )
    for axis, rule in (("x", LON), ("y", LAT)):
        if rule.role not in given and given.get(axis) in _matching(rule, nearby):
            given[rule.role] = given.pop(axis)
    declared = set(attribute(variable, "coordinates").split())

    def pair(first: Rule, second: Rule, among: Mapping[Hashable, xr.Variable]) -> Names | None:
        a, b = (
            given[rule.role] if rule.role in given else _best(rule, among, declared, source)
            for rule in (first, second)
        )
        return None if a is None or b is None else (a, b)

    axes_given = {"x", "y"} <= given.keys() and not {"lon", "lat"} & given.keys()
    if axes_given and not ROTATED.strength(given["x"], nearby[given["x"]]):
        return None, (given["x"], given["y"])
    lonlat = pair(LON, LAT, nearby)
    geographic = {*(lonlat or ()), *_matching(LON, nearby), *_matching(LAT, nearby)}
    planar = {key: one for key, one in nearby.items() if key not in geographic}
    try:
        axes = pair(X, Y, planar)
    except XtailError:
        if lonlat is None:
            raise
        axes = None
    # A radar's grid comes with the one position of its antenna.
    if lonlat and axes and "lon" not in given and not any(nearby[key].ndim for key in lonlat):
        return None, axes
    if lonlat is None and (lonely := {"lon", "lat"} & given.keys()):
        raise XtailError(
            f"{option('coords')} names {lonely.pop()} without its partner. Pass {_HOW_TO_NAME}."
        )
    return lonlat, None if axes == lonlat else axes


def _matching(rule: Rule, variables: Mapping[Hashable, xr.Variable]) -> dict[Hashable, int]:
    """The variables that a rule accepts, each with the strength of its claim."""
    found = {}
    for name, variable in variables.items():
        named_as_angle = LON.strength(name, variable) or LAT.strength(name, variable)
        is_length = bool(named_as_angle and axis_metres(rules.attribute(variable, "units")))
        if rule in (LON, LAT) and (is_length or ROTATED.strength(name, variable)):
            continue
        # A longitude in metres is an easting under the wrong name.
        misnamed = is_length and {X: LON, Y: LAT}.get(rule, rule).strength(name, variable)
        if strength := rule.strength(name, variable) or misnamed:
            found[name] = strength
    return found


def _best(
    rule: Rule, variables: Mapping[Hashable, xr.Variable], declared: set[str], source: Source
) -> Hashable | None:
    claims = {
        name: (variables[name].ndim > 0, strength, name in declared, name in source.coordinates)
        for name, strength in _matching(rule, variables).items()
    }
    best = [name for name, claim in claims.items() if claim == max(claims.values())]
    if any(not _agree(variables[best[0]], variables[name]) for name in best[1:]):
        raise XtailError(
            f"Several coordinates could be {rule.role}: {listing(best)}. "
            f"Choose with {_HOW_TO_NAME}."
        )
    return min(best, key=lambda name: variables[name].ndim, default=None)


def _agree(first: xr.Variable, second: xr.Variable) -> bool:
    return bool(loaded(first).broadcast_equals(loaded(second)))


def _fixed(
    pair: dict[Hashable, xr.Variable], time_dim: Hashable
) -> tuple[dict[Hashable, xr.Variable], list[str]]:
    """Two coordinates in memory, less the dimensions along which both only repeat."""
    notes: list[str] = []
    if any(time_dim in one.dims for one in pair.values()):
        pair, notes = _at_one_time(pair, time_dim)
    pair = {name: _numeric(name, one) for name, one in pair.items()}
    sizes = {dim: size for one in pair.values() for dim, size in one.sizes.items()}
    for dim in [dim for dim in sizes if all(dim in one.dims for one in pair.values())]:
        versions = str(dim).lower() in rules.NEVER_SPACE
        if (sizes[dim] > 1 or versions) and all(one.ndim > 1 for one in pair.values()):
            merged = {name: _shared_along(one, dim) for name, one in pair.items()}
            if all(one is not None for one in merged.values()):
                pair = {name: one for name, one in merged.items() if one is not None}
            elif versions:
                raise XtailError(
                    f"The positions {listing(pair)} differ along {dim!r}, so its entries do not "
                    f"share their sites. Pass one at a time, as in ds.isel({dim}=0)."
                )
    return pair, notes


def _at_one_time(
    pair: dict[Hashable, xr.Variable], time_dim: Hashable
) -> tuple[dict[Hashable, xr.Variable], list[str]]:
    """Positions that were stored at every step. Up to 16 steps of them are read."""
    if all(set(one.dims) <= {time_dim} for one in pair.values()):
        raise XtailError(
            f"The positions {listing(pair)} lie along {time_dim!r} alone, as in a list of "
            "observations, and xtail needs a dimension of sites. Pivot it to (time, station), or "
            "save it as a table and open that with xtail.open_dataset."
        )
    fixed, moving = dict(pair), False
    for name, one in pair.items():
        if time_dim in one.dims:
            steps = np.unique(np.linspace(0, one.sizes[time_dim] - 1, 16).astype(int))
            sample = _numeric(name, one.isel({time_dim: steps}))
            shared = _shared_along(sample, time_dim)
            moving |= shared is None
            fixed[name] = sample.isel({time_dim: 0}) if shared is None else shared
    warning = (
        f"The positions {listing(pair)} change along {time_dim!r}, as in a moving nest, so a "
        "site's record is not of one place. Those of the first step are used; regrid to fixed "
        "cells before trusting a fit."
    )
    return fixed, [warning] * moving


def _shared_along(variable: xr.Variable, dim: Hashable) -> xr.Variable | None:
    """The one value that a coordinate has all along `dim`, gaps aside, if it has but one."""
    axis = variable.get_axis_num(dim)
    low, high = np.fmin.reduce(variable.values, axis), np.fmax.reduce(variable.values, axis)
    if not np.allclose(low, high, rtol=1e-7, atol=0, equal_nan=True):
        return None
    return xr.Variable([d for d in variable.dims if d != dim], low, variable.attrs)


def _numeric(name: Hashable, variable: xr.Variable) -> xr.Variable:
    variable = loaded(variable)
    try:
        values = variable.values if variable.dtype.kind in "iuf" else variable.values.astype(float)
    except (TypeError, ValueError):
        raise XtailError(
            f"The positions in {name!r} are not numbers. Convert them to decimal ones."
        ) from None
    if values.dtype.kind == "f":
        values = np.where(np.abs(values) < 1e19, values, np.nan).astype(values.dtype)
    attrs = variable.attrs | ({"bounds": to} if (to := attribute(variable, "bounds")) else {})
    return xr.Variable(variable.dims, values, attrs)


def _nothing_found(source: Source, name: Hashable, variable: xr.Variable, time: Hashable) -> str:
    apart = [next(iter(_matching(rule, source.variables)), None) for rule in (LON, LAT)]
    sites = [dim for dim in variable.dims if dim != time]
    start = f"{name!r} lies on {listing(variable.dims)}"
    if None in apart or not sites:
        return (
            f"{start}, and no longitude and latitude, or x and y, were found for it. Pass the "
            f"whole Dataset if they are among its variables, or name them with {_HOW_TO_NAME}."
        )
    lon, lat = apart
    dims = dict.fromkeys(dim for key in apart for dim in source.variables[key].dims)
    return (
        f"{start}, but {lon!r} and {lat!r} lie on {listing(dims)}, so nothing ties a position to "
        "a site. If they are in the sites' order, tie them: "
        f"ds.assign_coords({lon}=({sites[-1]!r}, ds[{lon!r}].values), "
        f"{lat}=({sites[-1]!r}, ds[{lat!r}].values))."
    )
