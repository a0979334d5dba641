"""Rain with dates from a `fit_series` result, as a lazy Dataset."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.utils import parse_bytes

from xtail.base.arrays import Array, Booleans, Floats, Integers
from xtail.engine.scheduling import task
from xtail.errors import XtailError, either, option, warn
from xtail.models.processes.blas import one_blas_thread
from xtail.models.processes.lasting import LastingField
from xtail.models.processes.mixed import MixedProcess
from xtail.models.processes.vecchia.chain import LANES
from xtail.options import check_count
from xtail.results.build import build_result
from xtail.results.fitted.series import SeriesFit
from xtail.results.schema import KINDS
from xtail.simulation.amounts import AmountTables
from xtail.simulation.series_dates import SeriesDates
from xtail.simulation.simulated import approximated, check_sites, entropy_of, seed_attribute

# A batch of steps shares a stream of random numbers, so changing these changes every draw.
_BATCH_VALUES, _LONGEST_BATCH = 2**21, 2048
# One step costs its whole chunk, so chunks are smaller than Dask's usual ones.
_CHUNK_BYTES, _LONGEST_CHUNK = 2**25, 2**15
_MOST_YEARS = 1_000_000
_AS_AN_AMOUNT = {
    "standard_name": "lwe_thickness_of_precipitation_amount",
    "cell_methods": "time: sum",
}


@dataclass(frozen=True, eq=False)
class SeriesSource:
    """The rain of one member, in which a step's values follow from the seed and its number."""

    process: MixedProcess
    memory: Floats
    tables: AmountTables
    has_month: Booleans

    @classmethod
    def of(cls, group: SeriesFit, sites: Integers, approximate: bool = False) -> Self:
        process = approximated(group.process(sites), approximate)
        tables = AmountTables.of(group.margins(sites))
        return cls(process, group.four_fields.memory, tables, group.has_month)

    def ready(self) -> Self:
        """With the set-up made, so that threads and workers share it."""
        with one_blas_thread():
            _ = [field.sampler for field in self.process.fields], self.process.tables
        return self

    def fill(
        self, seed: tuple[int, ...], first: int, months: Integers, columns: Integers, rain: Array
    ) -> None:
        """Write mm to `rain[:, columns]`, for steps in these months from the number `first` on."""
        batch, readers = _batch_length(len(self.process)), self._readers(seed)
        with one_blas_thread():
            for edge in range(-(first % batch), len(months), batch):
                steps = slice(max(edge, 0), min(edge + batch, len(months)))
                shape = len(readers), steps.stop - steps.start, len(self.process)
                fields = np.empty(shape, np.float32)
                for read, values in zip(readers, fields, strict=True):
                    read(first + steps.start, values)
                self.tables.fill(self.process.combined(fields, months[steps]), columns, rain[steps])
        rain[~self.has_month[months]] = np.nan

    def _readers(self, seed: tuple[int, ...]) -> list[Callable[[int, Array], None]]:
        *quick, slow = zip(self.process.fields, self.memory.tolist(), strict=True)
        batch = _batch_length(len(self.process))
        fields = [LastingField(*one, batch, (*seed, part)) for part, one in enumerate(quick)]
        fields.append(LastingField(*slow, max(batch // 4, LANES), (*seed, len(quick)), True))
        return [field.reader() for field in fields]


def _batch_length(n_sites: int) -> int:
    return min(LANES * max(1, _BATCH_VALUES // (LANES * n_sites)), _LONGEST_BATCH)


def series(
    fitted: SeriesFit, years: object, start: object, seed: object, approximate: bool
) -> xr.Dataset:
    grid, entropy = fitted.grid, entropy_of(seed)
    for name in (*grid.frame.coords, *grid.dims, *fitted.sizes, *fitted.group_coords):
        if KINDS["series"].reserves(str(name)):
            raise XtailError(f"A series needs the name {name!r}, which the fit has. Rename it.")
    span = check_count("years", years, at_most=_MOST_YEARS)
    dates = SeriesDates.of(start, span, fitted.step_seconds, fitted.calendar)
    check_sites(
        int(fitted.has_data.sum(axis=-1).max()),
        f"Select part of the fit with {either('sel or isel', '--select')}",
    )

    groups = {group.index: group for group in fitted.groups() if len(group.simulated)}
    if not groups:
        raise XtailError("No site of the fit has enough data for amounts. Use a longer record.")
    if short := max(len(group.with_data) - len(group.simulated) for group in groups.values()):
        warn(
            f"{short:,} sites have too little data for a series, and are NaN in it. See "
            "site_years and site_flag in the fit."
        )
    subsets = [
        _lazy(groups.get(index), (entropy, number), dates, grid.shape, approximate)
        for number, index in enumerate(np.ndindex(fitted.shape))
    ]
    rain = subsets[0]
    if fitted.shape:
        rain = da.stack(subsets).reshape(*fitted.shape, *rain.shape)
    result = build_result(
        "series",
        {"pr": ((*fitted.sizes, "time", *grid.dims), rain)},
        settings=fitted.settings | {"seed": entropy, "years": span, "approximate": approximate},
        grid=grid,
        inherited={**fitted.group_coords, "time": dates.stamps()},
    )
    result["pr"].attrs |= _AS_AN_AMOUNT
    return result.assign_attrs(
        title="Simulated rain", history="Made by xtail.simulate", seed=seed_attribute(entropy)
    )


def refuse_event_options(n: object, given: object, at: object, years: object) -> None:
    if at is not None:
        raise XtailError(
            f"{option('at=')} moves a fit along its covariate, and a model of series has none. "
            "Leave it out, or fit the years whose climate you want."
        )
    if given is not None:
        raise XtailError(
            f"{option('given=')} fixes the rain of single events, and a series has none fixed. "
            f"Leave it out, or simulate from {either('fit_risk', 'xtail risk')}."
        )
    if n is not None or years is None:
        raise XtailError(
            f"A series is as long as {option('years=')} says, and takes no {option('n')}. Pass "
            f"{option('years', 100)}, say."
        )


@dataclass(frozen=True, eq=False)
class _Chunks:
    seed: tuple[int, ...]
    dates: SeriesDates
    length: int
    shape: tuple[int, ...]


def _lazy(
    group: SeriesFit | None,
    seed: tuple[int, ...],
    dates: SeriesDates,
    shape: tuple[int, ...],
    approximate: bool,
) -> Any:
    room = min(_CHUNK_BYTES, parse_bytes(dask.config.get("array.chunk-size")))
    length = int(np.clip(room // (4 * math.prod(shape)), LANES, _LONGEST_CHUNK))
    chunks = da.core.normalize_chunks((length, *shape), (dates.count, *shape))
    if group is None:
        return da.full((dates.count, *shape), np.nan, dtype=np.float32, chunks=chunks)
    source = SeriesSource.of(group, group.simulated, approximate)
    return da.map_blocks(
        _chunk,
        task(_with_sites, source, group.simulated),
        plan=_Chunks(seed, dates, length, shape),
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), np.float32),
        name=f"series-{uuid4().hex}",
    )


def _with_sites(source: SeriesSource, sites: Integers) -> tuple[SeriesSource, Integers]:
    return source.ready(), sites


def _chunk(
    prepared: tuple[SeriesSource, Integers], plan: _Chunks, block_id: tuple[int, ...]
) -> Array:
    (source, sites), dates = prepared, plan.dates
    start = block_id[0] * plan.length
    months = dates.months(start, min(start + plan.length, dates.count))
    rain = np.full((len(months), math.prod(plan.shape)), np.nan, np.float32)
    source.fill(plan.seed, dates.first_number + start, months, sites, rain)
    return rain.reshape(-1, *plan.shape)
