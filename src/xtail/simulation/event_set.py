"""Fields in mm from a `fit_risk` result, as a lazy Dataset."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.utils import format_bytes, parse_bytes

from xtail.base.arrays import Array, Floats, Integers
from xtail.engine.scheduling import task
from xtail.errors import XtailError, either, mapping, option, warn
from xtail.models.processes.mixed import MixedProcess
from xtail.models.processes.storms.joint import MAX_SITES
from xtail.options import check_count
from xtail.results.build import Entry, build_result
from xtail.results.fitted import RiskFit
from xtail.results.fitted.amounts import MIN_YEARS
from xtail.results.joint_event import split_levels
from xtail.results.levels import Levels
from xtail.results.schema import KINDS
from xtail.simulation.fields_in_mm import EventSource, Given, batch_length
from xtail.simulation.simulated import approximated, check_sites, entropy_of, seed_attribute

# One event costs its whole chunk, so chunks are smaller than Dask's usual ones.
_CHUNK_BYTES = 2**25
# The events' labels and the list of chunks are held in memory, and so are the kriging weights.
_MAX_EVENTS, _MAX_BYTES, _MAX_WEIGHTS = 200_000_000, 2**45, 100_000_000

_EXAMPLE = either("[{'station': 'T0001', 'amount': 120}]", "station=T0001,amount=120")
# A site that is never dry would put its least amount at a normal value of minus infinity.
_RAREST, _COMMONEST = 1e-100, 1 - 1e-4
_DOUBTFUL_YEARS = 100_000
_DOUBTFUL_DEVIATIONS = 8


def event_set(
    fitted: RiskFit, n: object, years: object, given: object, seed: object, approximate: bool
) -> xr.Dataset:
    grid, entropy = fitted.grid, entropy_of(seed)
    for name in (*grid.frame.coords, *grid.dims, *fitted.sizes, *fitted.group_coords):
        if name not in ("month", "duration") and KINDS["simulate"].reserves(str(name)):
            raise XtailError(f"Events need the name {name!r}, which the fit has. Rename it there.")
    if years is not None and (n is not None or given is not None):
        raise XtailError(
            f"{option('years=')} sets the number of fields and leaves every site free, so it goes "
            f"with neither {option('n')} nor {option('given=')}. Pass "
            f"{either('simulate(years=...)', '--years alone,')} or "
            f"{either('simulate(n, given=...)', '--n with --given')}."
        )
    if years is None and n is None:
        raise XtailError(
            f"Pass {option('n')}, the number of fields, or {option('years=')} for so many years of "
            "them."
        )
    span = None if years is None else check_count("years", years)
    count = check_count("n", n) if span is None else _events_in(span, fitted)
    fixed = None if given is None else GivenAmounts.of(fitted, given)
    _check_size(fitted, count, fixed, "fewer years" if span else f"a smaller {option('n')}")

    sources: dict[tuple[int, ...], EventSource] = {}
    skipped = fixed.groups_lacking_data(fitted) if fixed else []
    for group, with_data, process in fitted.processes():
        assert isinstance(process, MixedProcess)
        if group.index in skipped:
            continue
        if len(sites := _with_years(group) if span else group.with_amounts):
            process = approximated(process.take(np.searchsorted(with_data, sites)), approximate)
            sources[group.index] = EventSource(
                process,
                group.margins(sites),
                sites,
                grid.size,
                (entropy, _stream(group)),
                fixed.in_group(group, sites, process) if fixed else None,
                (group.storms(), float(group.storms_per_year[0])) if span else None,
            )
    if not sources:
        raise XtailError("No site of the fit has enough data for amounts. Use a longer record.")
    subsets = [_lazy(sources.get(index), count, grid.shape) for index in np.ndindex(fitted.shape)]
    fields = (
        da.stack(subsets).reshape(*fitted.shape, count, *grid.shape) if fitted.shape else subsets[0]
    )

    coords: dict[str, Entry] = {"event": (["event"], pd.RangeIndex(count))}
    if span:
        in_each = np.diff(np.arange(span + 1) * count // span)
        coords["year"] = ["event"], np.arange(1, span + 1, dtype=np.int32).repeat(in_each)
    if fitted.settings.get("months") and "month" not in {*fitted.group_coords, *grid.frame.coords}:
        coords["month"] = (*fitted.sizes, "event"), _months(fitted, sources, count)
    if fixed:
        coords |= _given_coords(fitted, fixed, sources)
    result = build_result(
        "simulate",
        {"pr": ((*fitted.sizes, "event", *grid.dims), fields)},
        settings=fitted.settings | {"seed": entropy, "years": span, "approximate": approximate},
        coords=coords | fitted.duration_entries,
        grid=grid,
        inherited=fitted.group_coords,
    )
    return result.assign_attrs(seed=seed_attribute(entropy))


def _stream(group: RiskFit) -> int:
    """Every value of a covariate, which is the first axis, has the same storms."""
    own = slice("covariate" in group.sizes and "covariate" in group.settings, None)
    return int(np.ravel_multi_index(group.index[own], group.shape[own]))


def _months(fitted: RiskFit, sources: Mapping[tuple[int, ...], EventSource], count: int) -> Array:
    """From 1; 0 in a group without events."""
    months = np.zeros((*fitted.shape, count), np.int8)
    for index, source in sources.items():
        for start in range(0, count, _CHUNK_BYTES // 8):
            stop = min(start + _CHUNK_BYTES // 8, count)
            months[index][start:stop] = 1 + source.months(start, stop)
    return months


def _events_in(years: int, fitted: RiskFit) -> int:
    if several := [dim for dim, size in fitted.sizes.items() if size > 1 and dim != "covariate"]:
        selected = f"fit.isel({several[0]}=0).tail.simulate(years={years})"
        raise XtailError(
            f"{option('years=')} needs one duration, season and member, and the fit has several "
            f"along {' and '.join(map(repr, several))}. Select one, as in "
            f"{either(selected, f'--select {several[0]}=...')}, or pass {option('n')}."
        )
    group = next(fitted.groups(), None)
    if group is None or not group.storms_per_year[0] > 0:
        raise XtailError(
            "This fit does not know how many storms a year has, since its data had no dates or "
            f"too little rain. Pass {option('n')}, the number of fields."
        )
    group.check_years()
    return max(1, round(years * float(group.storms_per_year[0])))


def _with_years(group: RiskFit) -> Integers:
    """The sites that have return levels."""
    if short := len(group.with_amounts) - len(group.with_years):
        warn(
            f"{short:,} sites have under {MIN_YEARS} years of data, and are NaN in the "
            "events. See site_years in the fit."
        )
    return group.with_years


@dataclass(frozen=True, eq=False)
class GivenAmounts:
    sites: Integers
    names: list[str]
    levels: list[Levels]

    @classmethod
    def of(cls, fitted: RiskFit, given: object) -> Self:
        given = [given] if isinstance(given, Mapping) else given
        listed = list(given) if isinstance(given, Iterable) else []
        if not listed or not all(isinstance(site, Mapping) for site in listed):
            raise XtailError(
                f"{option('given')} must be a list of mappings such as {_EXAMPLE}, not {given!r}."
            )
        if len(listed) > MAX_SITES:
            raise XtailError(f"given holds {len(listed):,} sites. Pass at most {MAX_SITES}.")
        asked, levels = split_levels(fitted, listed)
        if None in levels:
            raise XtailError(
                f"The given site {mapping(asked[levels.index(None)])} has no 'amount' in mm, nor a "
                f"'return_period' or 'p'. Add one, as in {_EXAMPLE}."
            )
        sites = fitted.locate(asked, needs_amounts=True, must_be_near=True)
        first_at: dict[tuple[float, ...], int] = {}
        for place, point in enumerate(fitted.space.points[sites].tolist()):
            if (twin := first_at.setdefault(tuple(point), place)) != place:
                raise XtailError(
                    f"{mapping(asked[twin])} and {mapping(asked[place])} are the same cell or "
                    "position, which can be given only one amount. Leave one of them out."
                )
        return cls(sites, fitted.sites.names(sites), [level for level in levels if level])

    def chances(self, group: RiskFit) -> Floats:
        pairs = zip(self.levels, self.sites[:, None], strict=True)
        return np.array([level.chances(group, site).item() for level, site in pairs])

    def groups_lacking_data(self, fitted: RiskFit) -> list[tuple[int, ...]]:
        """Those with too short a record at a given site, as long as another group has enough."""
        in_years = [level.given == "return_period" for level in self.levels]
        groups = list(fitted.groups())
        lacking = [
            group.index
            for group in groups
            if not np.isin(self.sites, group.with_amounts).all()
            or not np.isin(self.sites[in_years], group.with_years).all()
        ]
        if len(lacking) in (0, len(groups)):
            return []
        warn(
            f"In {len(lacking)} of the fit's seasons or members a given site has too little data, "
            "and the events are NaN there. See site_years in the fit."
        )
        return lacking

    def in_group(self, group: RiskFit, sites: Integers, process: MixedProcess) -> Given:
        """For a process on `sites`, once the amounts are seen to be possible."""
        if len(lacking := np.flatnonzero(~np.isin(self.sites, sites))):
            raise XtailError(
                f"{self.names[lacking[0]]} has too little data for amounts in one of the fit's "
                "seasons or members. Select those in which it has, or give another site."
            )
        margins, p = group.margins(self.sites), self.chances(group)
        amounts = margins.amount(p)
        for place, (name, level) in enumerate(zip(self.names, self.levels, strict=True)):
            if level.given == "amount":
                amounts[place] = level.values
            if level.given == "return_period" and self.sites[place] not in group.with_years:
                raise XtailError(
                    f"A return period needs {MIN_YEARS} years of data, and {name} has fewer. Give "
                    "it an amount in mm, or give another site."
                )
            if not p[place] > _RAREST:
                raise XtailError(
                    f"{amounts[place]:g} mm cannot fall at {name} under this fit, whose tail there "
                    f"reaches {margins.amount(_RAREST)[place]:.4g} mm. Give less, in mm over the "
                    "fit's duration."
                )
        places = np.searchsorted(sites, self.sites)
        given = Given(places, amounts, p.clip(max=_COMMONEST), process.take(places))
        self._check_result(group, given)
        return given

    def _check_result(self, group: RiskFit, given: Given) -> None:
        p = given.p
        if (years := 1 / group.storms().per_year(p.min())) > _DOUBTFUL_YEARS:
            warn(
                f"{given.amounts[p.argmin()]:g} mm at {self.names[p.argmin()]} comes once in "
                f"{years:.2g} years, far beyond what a record can tell. Check that it is in mm "
                "over the fit's duration."
            )
        if p.min() > group.value("highest_p") * (1 + 1e-9):
            warn(
                f"The given rain is ordinary, with a chance of {p.min():.2g} in a time step. "
                "Dependence was fitted to heavy rain, and can be far off here. Give more."
            )
        precision = given.solved(np.eye(len(p)))
        normals = given.normals[given.month_chances.argmax()]
        # How far each value is from what the others predict, beyond its own rarity.
        surprise = np.abs(precision @ normals) / np.sqrt(np.diag(precision))
        if (excess := surprise - np.abs(normals)).max() > _DOUBTFUL_DEVIATIONS:
            warn(
                f"The amount at {self.names[excess.argmax()]} differs from those given near it by "
                "far more than the model allows, so the fields around it may be wild. Check it, "
                "or leave it out."
            )


def _check_size(fitted: RiskFit, count: int, fixed: GivenAmounts | None, less: str) -> None:
    n_sites = int(fitted.has_data.sum(axis=-1).max())
    check_sites(n_sites, f"Select part of the fit with {either('sel or isel', '--select')}")
    if count > _MAX_EVENTS or 4 * count * fitted.has_data.size > _MAX_BYTES:
        raise XtailError(
            f"{count:,} fields would take {format_bytes(4 * count * fitted.has_data.size)}, and "
            f"one call makes up to {_MAX_EVENTS:,} fields and {format_bytes(_MAX_BYTES)}. Pass "
            f"{less} and call again with another seed, or select part of the fit."
        )
    if fixed and len(fixed.sites) * n_sites > _MAX_WEIGHTS:
        raise XtailError(
            f"On {n_sites:,} sites, amounts can be given at up to {_MAX_WEIGHTS // n_sites}, not "
            f"{len(fixed.sites)}. Give fewer, or select part of the fit with "
            f"{either('sel or isel', '--select')}."
        )


def _lazy(source: EventSource | None, count: int, shape: tuple[int, ...]) -> da.Array:
    size = math.prod(shape)
    room = min(_CHUNK_BYTES, parse_bytes(dask.config.get("array.chunk-size")))
    length = batch_length(size) * max(1, room // (4 * size * batch_length(size)))
    chunks = da.core.normalize_chunks((length, *shape), (count, *shape))
    if source is None:
        return da.full((count, *shape), np.nan, dtype=np.float32, chunks=chunks)  # type: ignore[no-any-return]
    return da.map_blocks(  # type: ignore[no-any-return]
        _chunk,
        task(source.ready),
        length=length,
        count=count,
        shape=shape,
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), np.float32),
        name=f"events-{uuid4().hex}",
    )


def _chunk(
    source: EventSource, length: int, count: int, shape: tuple[int, ...], block_id: tuple[int, ...]
) -> Array:
    start = block_id[0] * length
    return source.fields(start, min(start + length, count)).reshape(-1, *shape)


def _given_coords(
    fitted: RiskFit, fixed: GivenAmounts, sources: dict[tuple[int, ...], EventSource]
) -> dict[str, Entry]:
    amounts, periods = np.full((2, *fitted.shape, len(fixed.sites)), np.nan)
    for group in fitted.groups():
        if (source := sources.get(group.index)) and source.given:
            amounts[group.index] = source.given.amounts
            years = 1 / group.storms().per_year(fixed.chances(group))
            periods[group.index] = np.where(np.isin(fixed.sites, group.with_years), years, np.nan)
    dims: list[Hashable] = [*fitted.sizes, "given"]
    return {
        "given": (["given"], np.array(fixed.names)),
        "given_amount": (dims, amounts),
        "given_return_period": (dims, periods),
    }
