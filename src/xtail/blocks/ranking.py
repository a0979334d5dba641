"""The one pass over the data: every tile ranked, for every member and group."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from dask.delayed import Delayed

from xtail.blocks.reading import SiteValues, tile_series
from xtail.blocks.scheduling import current_client, task
from xtail.blocks.scratch import Scratch
from xtail.blocks.tiling import Tiling
from xtail.core.arrays import Array, Booleans, Integers
from xtail.core.ranking.ranks import RankedTile, SiteChecks, rank_sites
from xtail.options import Options, Threshold

MEMORY_BYTES = 2**29
"""Lazy data beyond this size pass through scratch files, and so do ranks beyond twice this size."""


@dataclass(frozen=True, eq=False)
class Period:
    """The time steps that are ranked together."""

    times: Integers
    """Positions along the source's time axis, in the order of time."""
    months: Integers | None


@dataclass(frozen=True, eq=False)
class HeldTile:
    """A tile's ranks, in memory or in a scratch file."""

    checks: SiteChecks
    occupied_bits: Array
    ranks: RankedTile | None
    scratch: Scratch | None = None
    name: str = ""

    @classmethod
    def of(cls, ranks: RankedTile, scratch: Scratch | None, name: str) -> Self:
        if scratch is None:
            return cls(ranks.checks, ranks.occupied_bits, ranks)
        with scratch.writing(name) as file:
            pickle.dump(ranks, file, protocol=5)
        return cls(ranks.checks, ranks.occupied_bits, None, scratch, name)

    def load(self) -> RankedTile:
        if self.ranks is not None:
            return self.ranks
        assert self.scratch is not None
        with (self.scratch.path / self.name).open("rb") as file:
            ranks: RankedTile = pickle.load(file)
        return ranks

    def __sizeof__(self) -> int:
        """Dask places tasks and spills by this."""
        arrays = () if self.ranks is None else vars(self.ranks).values()
        return 64 * len(self.checks.n_valid) + sum(getattr(a, "nbytes", 0) for a in arrays)


def open_scratch(source: SiteValues, options: Options) -> Scratch | None:
    """A scratch folder if the user named one, or if the data need one and no cluster is in use."""
    client = current_client()
    if isinstance(source.values, np.ndarray):
        too_large = _ranks_are_large(source)
    else:
        too_large = source.n_values * source.dtype.itemsize > MEMORY_BYTES
    if options.scratch is not None or (too_large and client is None):
        return Scratch(options.scratch, client)
    return None


def _ranks_are_large(source: SiteValues) -> bool:
    return 4 * source.n_values > 2 * MEMORY_BYTES


def rank_tiles(
    source: SiteValues,
    tiling: Tiling,
    periods: Sequence[Period],
    site_numbers: Integers,
    options: Options,
    scratch: Scratch | None,
) -> tuple[list[list[Delayed]], list[Delayed]]:
    """A `HeldTile` task by layer (member, then period) and tile; and tasks that mark progress."""
    series, progress_tasks = tile_series(source, tiling.tiles, scratch)
    store = scratch if options.scratch is not None or _ranks_are_large(source) else None
    layers: list[list[Delayed]] = []
    for number, own in enumerate(series.values()):
        seed = (options.seed, number) if options.ties == "random" else None
        for period in periods:
            layers.append(
                [
                    task(
                        _rank,
                        period,
                        options.dry,
                        seed,
                        site_numbers[tile.sites],
                        store,
                        f"ranks-{len(layers)}-{tile.number}",
                        values,
                    )
                    for tile, values in zip(tiling.tiles, own, strict=True)
                ]
            )
    return layers, progress_tasks


def _rank(
    period: Period,
    dry: float | None,
    seed: tuple[int, int] | None,
    numbers: Integers,
    scratch: Scratch | None,
    name: str,
    series: Array,
) -> HeldTile:
    if not np.array_equal(period.times, np.arange(series.shape[1])):
        series = series.take(period.times, axis=1)
    ranks = rank_sites(series, dry=dry, tie_seed=seed, site_numbers=numbers, months=period.months)
    return HeldTile.of(ranks, scratch, name)


def rank_again(times: Integers, name: str, held: HeldTile) -> HeldTile:
    """The tile as if the data were only these times, which may repeat."""
    ranks = rank_sites(held.load().stand_in_values(times), dry=0.0, screen=False)
    # Copies stay copies, even where random tie-breaks have told their ranks apart.
    ranks = replace(ranks, checks=replace(ranks.checks, fingerprint=held.checks.fingerprint))
    return HeldTile.of(ranks, held.scratch, name)


def checks_of(held: HeldTile) -> SiteChecks:
    return held.checks


def without_ranks(held: HeldTile) -> HeldTile:
    """What the client may fetch."""
    return HeldTile(held.checks, held.occupied_bits, None)


def joined_checks(tiling: Tiling, by_tile: Sequence[HeldTile]) -> SiteChecks:
    columns = ([getattr(held.checks, f.name) for held in by_tile] for f in fields(SiteChecks))
    return SiteChecks(*map(tiling.in_site_order, columns))


def occupied_times(by_tile: Sequence[HeldTile], n_times: int) -> Booleans:
    words = np.bitwise_or.reduce([held.occupied_bits for held in by_tile])
    return np.unpackbits(words.astype("<u8").view(np.uint8), count=n_times, bitorder="little") > 0


def settled_threshold(threshold: Threshold, *by_tile: SiteChecks) -> Threshold:
    """The default m follows from the median count of values at the sites that have any."""
    counts = np.concatenate([checks.n_valid for checks in by_tile])
    return threshold.or_default(float(np.median(counts[counts > 0])) if counts.any() else 1)
