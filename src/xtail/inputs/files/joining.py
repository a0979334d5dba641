"""Files that follow one another in time, as one chunked Dataset."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xtail.core.arrays import Array, merged_lengths
from xtail.errors import XtailError
from xtail.inputs import rules
from xtail.inputs.chunks import TARGET_BYTES, sensible_chunks
from xtail.inputs.decoding import RANGES, within_valid_range
from xtail.inputs.rules import attribute
from xtail.inputs.source import Source, as_text, listing, values_of
from xtail.inputs.time.axis import axis_along, time_dims
from xtail.inputs.time.dates import are_dates, holds_dates, spelt
from xtail.inputs.time.step_checks import check_same_time_step
from xtail.inputs.unpacking import merge_versions, sample_dims

_POSITIONS = (rules.LON, rules.LAT, rules.X, rules.Y)


@dataclass(frozen=True, eq=False)
class _Part:
    path: Path
    data: xr.Dataset
    dim: Hashable
    stamps: Array | None


def chunked(data: xr.Dataset) -> xr.Dataset:
    """The Dataset with its fields as Dask arrays; coordinates stay as they were opened."""
    source = Source.of(data)
    ragged = sample_dims(source)
    fields = {
        name: one.chunk(sensible_chunks(one))
        for name, one in data.variables.items()
        if name not in data.coords
        and one.dtype.kind in "iuf"
        and (one.ndim > 1 or ragged.intersection(one.dims))
    }
    return data.assign(fields)


def join_in_time(files: Mapping[Path, xr.Dataset]) -> xr.Dataset:
    parts = [_as_part(path, data) for path, data in files.items()]
    dim = parts[0].dim
    parts = [_Part(one.path, one.data.rename({one.dim: dim}), dim, one.stamps) for one in parts]
    parts = [part for part in parts if part.data.sizes[dim]] or parts[:1]
    _check_alike(parts)
    parts, stamps = _in_order(parts)
    first = parts[0].data
    variables = {}
    for name, variable in first.variables.items():
        if dim not in variable.dims:
            variables[name] = variable
        elif name != dim and all(name in part.data.variables for part in parts):
            variables[name] = _joined(name, [part.data.variables[name] for part in parts], dim)
    if stamps is not None:
        attrs = first.variables[dim].attrs if dim in first.variables else {}
        kept = {key: item for key, item in attrs.items() if key not in ("units", "calendar")}
        variables[dim] = xr.Variable([dim], stamps, kept)
    joined = xr.Dataset(variables, attrs=first.attrs)
    return joined.set_coords([name for name in first.coords if name in variables])


def _as_part(path: Path, data: xr.Dataset) -> _Part:
    source = Source.of(data)
    dims = time_dims(source, list(data.dims))
    if not dims and "time" in data.variables and not data["time"].ndim:
        fields = {name: one for name, one in chunked(data).data_vars.items() if one.chunks}
        timed = xr.Dataset(fields).assign_coords(time=data["time"].variable).expand_dims("time")
        return _as_part(path, data.drop_vars("time").assign(timed.data_vars))
    times_by_station = any(
        one.ndim > 1 and rules.TIME.strength(name, one) and holds_dates(one)
        for name, one in source.variables.items()
    )
    if sample_dims(source) or (times_by_station and not dims):
        raise XtailError(
            f"{path.name} gives each station its own times, and such files cannot be joined. "
            "Open one, or merge them into one file first."
        )
    if len(dims) != 1:
        raise XtailError(
            f"Files are joined along time, and {path.name} has "
            f"{f'several such axes, {listing(dims)}' if dims else 'no time axis'}. Join them with "
            "xarray.concat, and pass the Dataset."
        )
    axis = axis_along(source, dims[0])
    # Undecoded times count from an origin that may differ between files.
    stale = [
        name
        for key, one in source.variables.items()
        if one.dtype.kind in "iuf" and holds_dates(one)
        for name in (key, attribute(one, "bounds"))
        if name in source.variables and name != axis.dim
    ]
    data = data.drop_vars(stale)
    if "expver" in data.dims:
        merged = {
            name: merge_versions(source, one.variable).to_base_variable()
            for name, one in data.data_vars.items()
            if "expver" in one.dims
        }
        data = data.drop_dims("expver").assign(merged)
    return _Part(path, data, axis.dim, axis.stamps(source))


def _check_alike(parts: list[_Part]) -> None:
    first, dim = parts[0], parts[0].dim
    expected = _description(first.data, dim)
    for part in parts[1:]:
        found = _description(part.data, dim)
        for aspect in {**expected, **found}:
            ours, theirs = expected.get(aspect), found.get(aspect)
            if not _same(ours, theirs):
                texts = isinstance(ours, str) and isinstance(theirs, str)
                raise XtailError(
                    f"{first.path.name} and {part.path.name} differ in {aspect}"
                    f"{f' ({ours} against {theirs})' * texts}, so they are not parts of one "
                    "record. Open only files of the same variables, sites and units, or convert "
                    "them first."
                )


def _description(data: xr.Dataset, dim: Hashable) -> dict[str, Any]:
    """All that must agree between the parts of a record."""
    bounds = {attribute(one, "bounds") for one in data.variables.values()}
    fields = {
        name: one
        for name, one in data.variables.items()
        if dim in one.dims and one.ndim > 1 and one.dtype.kind in "iuf" and name not in bounds
    }
    aspects: dict[str, Any] = {"their variables": listing(sorted(map(str, fields)), 100)}
    for name, one in fields.items():
        sizes = sorted(f"{key}: {size}" for key, size in one.sizes.items() if key != dim)
        aspects[f"the grid of {name!r}"] = ", ".join(sizes)
        aspects[f"the units of {name!r}"] = _unit(attribute(one, "units")) or "none"
    for name, one in data.variables.items():
        places = name in data.dims or any(rule.strength(name, one) for rule in _POSITIONS)
        if one.ndim and one.dims != (dim,) and (places or "cf_role" in one.attrs):
            aspects[f"the values of {name!r}"] = values_of(
                one.isel({dim: 0}, missing_dims="ignore")
            )
        if "grid_mapping_name" in one.attrs:
            numbers = {key: np.asarray(item) for key, item in one.attrs.items()}
            aspects |= {
                f"the {k} of {name!r}": v for k, v in numbers.items() if v.dtype.kind == "f"
            }
    return aspects


def _unit(text: str) -> str:
    """A unit without the differences of spelling that versions of one product show."""
    plain = text.lower().replace("**", "").replace("^", "").replace("day", "d")
    head, *below = (part.strip() for part in plain.split("/"))
    return " ".join([head, *(f"{p[:-1]}-2" if p.endswith("2") else f"{p}-1" for p in below)])


def _same(first: Any, second: Any) -> bool:
    if not isinstance(first, np.ndarray) or not isinstance(second, np.ndarray):
        return type(first) is type(second) and first == second
    if first.shape != second.shape:
        return False
    if "f" in (kinds := {first.dtype.kind, second.dtype.kind}) and kinds <= set("iuf"):
        return bool(np.allclose(first, second, rtol=3e-7, atol=1e-6, equal_nan=True))
    return bool((as_text(first) == as_text(second)).all())


def _in_order(parts: list[_Part]) -> tuple[list[_Part], Array | None]:
    """The parts by their first times, and all of their times; untimed parts stay as given."""
    timed = [part.stamps for part in parts if part.stamps is not None]
    if not timed:
        return parts, None
    stamps = _in_one_calendar(parts, timed)
    order = sorted(range(len(parts)), key=lambda index: min(stamps[index], default=0))
    joined = np.concatenate([stamps[index] for index in order])
    owners = np.repeat(order, [len(stamps[index]) for index in order])
    if (again := pd.Series(joined).duplicated(keep=False).to_numpy()).any():
        names = dict.fromkeys(parts[index].path.name for index in owners[again])
        raise XtailError(
            f"The same times come more than once in {listing(names, 4)}: "
            f"{listing(spelt(np.unique(joined[again])), 5)}. Leave out the file that overlaps. "
            "If the files are members or regions, join them with xarray.concat instead."
        )
    check_same_time_step(
        [(part.path.name, times) for part, times in zip(parts, stamps, strict=True)]
    )
    return [parts[index] for index in order], joined


def _in_one_calendar(parts: list[_Part], stamps: list[Array]) -> list[Array]:
    names = [_calendar(part.stamps) for part in parts]
    for part, name in zip(parts, names, strict=True):
        if name != names[0]:
            raise XtailError(
                f"{parts[0].path.name} and {part.path.name} differ in calendar ({names[0]} "
                f"against {name}). Bring them to one with convert_calendar first."
            )
    if len({one.dtype.kind for one in stamps}) == 1 or names[0] != "standard":
        return stamps
    # Years beyond NumPy's range were decoded as cftime objects, and the others must follow.
    return [
        np.array([cftime.DatetimeProlepticGregorian(*date.timetuple()[:6]) for date in dates])
        for dates in (pd.DatetimeIndex(one) if one.dtype.kind == "M" else one for one in stamps)
    ]


def _calendar(stamps: Array | None) -> str:
    if stamps is None or not are_dates(stamps):
        return "no times" if stamps is None else "no dates"
    return "standard" if stamps.dtype.kind == "M" else str(stamps[0].calendar)


def _joined(name: Hashable, pieces: list[xr.Variable], dim: Hashable) -> xr.Variable:
    first = pieces[0]
    attrs = {key: item for key, item in first.attrs.items() if key not in RANGES}
    if first.ndim == 1 or first.dtype.kind not in "iuf":
        small = [xr.Variable(piece.dims, values_of(piece)) for piece in pieces]
        return xr.Variable(first.dims, xr.Variable.concat(small, dim).data, attrs)
    lazy = [
        piece.chunk(sensible_chunks(piece)) if piece.chunks is None else piece for piece in pieces
    ]
    # A valid range may be in packed numbers, and each file has its own packing.
    valid = [within_valid_range(name, piece)[0].transpose(*first.dims) for piece in lazy]
    joined = xr.Variable.concat(valid, dim)
    step_bytes = joined.dtype.itemsize * np.prod(
        [max(sizes) for key, sizes in joined.chunksizes.items() if key != dim]
    )
    most = TARGET_BYTES // int(step_bytes)
    joined = joined.chunk({dim: merged_lengths(joined.chunksizes[dim], most)})
    links = {key: first.encoding[key] for key in ("coordinates",) if key in first.encoding}
    return xr.Variable(first.dims, joined.data, attrs, links | {"dtype": joined.dtype})
