"""What xtail understands of an input, before any fit."""

import math
import textwrap
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Unpack

import numpy as np

from xtail.base.neighbours import extent
from xtail.base.space import unit_name
from xtail.engine import checks
from xtail.engine.tiles import Subset, Tiles, empty_steps
from xtail.errors import for_python, option
from xtail.options import SharedKeywords, Threshold, checked_options
from xtail.ranks.ranking import MIN_WET
from xtail.record.record import Data, Record
from xtail.record.time.blocks import steps_in_day
from xtail.record.time.year_length import steps_per_year
from xtail.results.recording import Screened


@dataclass(frozen=True, repr=False)
class Description:
    """What was detected. It prints as a table, in a terminal and in a notebook."""

    variable: Hashable | None
    units: str | None
    time: Hashable
    n_times: int
    period: tuple[str, str] | None
    steps_per_year: float
    spatial_dims: Mapping[Hashable, int]
    positions: tuple[Hashable, Hashable]
    """The coordinates that distances come from."""
    crs: str | None
    other_dims: Mapping[Hashable, int]
    """Members and groups, which are fitted one by one."""
    metric: str
    distance_unit: str
    longest_distance: float
    n_sites: int
    """Those that `mask` and `region` leave."""
    n_empty_sites: int
    missing_share: float
    """Among the sites that have values."""
    wet_share: float
    """NaN for a variable that is not rain."""
    n_pairs: int
    """From geometry; far beyond `max_pairs` it is an estimate."""
    default_k: float
    """How many of a typical site's largest values the default fit takes as extreme."""
    default_level: float
    """The same, as a share of its time steps."""
    screening: tuple[Screened, ...]
    """What a call would set aside or correct, and where. The `warnings` say it in words."""
    warnings: tuple[str, ...]

    def _rows(self) -> dict[str, str]:
        def sizes(dims: Mapping[Hashable, int]) -> str:
            return " × ".join(f"{dim} ({size:,})" for dim, size in dims.items())

        dates = " from {} to {}".format(*self.period) if self.period else ", without dates"
        yearly = "" if math.isnan(self.steps_per_year) else f", {self.steps_per_year:.6g} a year"
        empty = f"; {self.n_empty_sites:,} empty" if self.n_empty_sites else ""
        rows = {
            "Variable": f"{self.variable}" + (f" ({self.units})" if self.units else ""),
            "Time": f"{self.time}: {self.n_times:,} steps{dates}{yearly}",
            "Sites": f"{self.n_sites:,} on {sizes(self.spatial_dims)}{empty}",
            "Positions": "{} and {}".format(*self.positions),
            "CRS": self.crs,
            "Fitted by": sizes(self.other_dims),
            "Distances": f"{self.metric}, up to {self.longest_distance:.4g} "
            + unit_name(self.distance_unit),
            "Missing": f"{self.missing_share:.1%} of the values",
            "Wet": None if math.isnan(self.wet_share) else f"{self.wet_share:.1%} of the rest",
            "Pairs": f"{self.n_pairs:,}",
            "Level": None
            if math.isnan(self.default_level)
            else f"fits read the top {100 * self.default_level:.2g}% of the time steps "
            f"(k = {self.default_k:,g})",
        }
        # A name from a file may hold control characters.
        return {
            name: "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)
            for name, text in rows.items()
            if text
        }

    def __repr__(self) -> str:
        rows = [*self._rows().items(), *(("Warning", text) for text in self.warnings)]
        return "\n".join(
            textwrap.fill(text, 100, initial_indent=f"{name:<11}", subsequent_indent=" " * 11)
            for name, text in rows
        )

    def _repr_html_(self) -> str:
        rows = [*self._rows().items(), *(("⚠ Warning", text) for text in self.warnings)]
        left = 'style="text-align:left"'
        cells = (f"<tr><th {left}>{n}</th><td {left}>{escape(text)}</td></tr>" for n, text in rows)
        return f"<table>{''.join(cells)}</table>"


def describe(
    data: Data, var: Hashable | None = None, **keywords: Unpack[SharedKeywords]
) -> Description:
    """Say what xtail detects in an input, and what it would warn of. Reads the values.

    Parameters
    ----------
    data, var, **keywords
        As in `fit_spatial`.

    Returns
    -------
    Description
        A record of the variable, time, positions, gaps, wet share, pairs, the level that fits
        read by default, and `warnings`.
    """
    return description(Record.of(data, var, checked_options(keywords, describe)), for_python)


def description(record: Record, spell: Callable[[str], str]) -> Description:
    tiles = Tiles(record)
    with tiles.ranked(keep_ranks=False) as subsets:
        pass
    grid = record.grid
    valid = np.array([subset.checks.n_valid for subset in subsets])
    live = valid.any(axis=0)
    possible = live.sum() * sum(len(subset.steps) for subset in subsets)
    wet = sum(int(subset.checks.n_wet.sum()) for subset in subsets)
    on_degrees = record.space.spherical or (record.space.unit == "degrees" and grid.name("lon"))
    n_pairs, empty = tiles.count_pairs()[0], np.all(empty_steps(record, subsets), axis=0)
    default_k, default_level = _default_level(record, subsets)
    return Description(
        variable=record.values.name,
        units=record.unit,
        time=record.time_dim,
        n_times=len(record.calendar.order),
        period=record.period,
        steps_per_year=steps_per_year(record.calendar, np.arange(len(empty)), empty),
        spatial_dims=dict(zip(grid.dims, grid.shape, strict=True)),
        positions=(grid.name("lon"), grid.name("lat"))
        if on_degrees
        else (grid.name("x"), grid.name("y")),
        crs=_crs_name(record),
        other_dims=record.sizes,
        metric=record.metric,
        distance_unit=record.space.unit,
        longest_distance=extent(record.space),
        n_sites=len(record.sites),
        n_empty_sites=int((~live).sum()),
        missing_share=float(1 - valid.sum() / possible) if possible else 1.0,
        wet_share=wet / int(valid.sum()) if possible and record.is_rain else math.nan,
        n_pairs=n_pairs,
        default_k=default_k,
        default_level=default_level,
        screening=tuple(
            entry._replace(text=spell(entry.text))
            for entry in checks.screening_entries(record, subsets)
        ),
        warnings=tuple(map(spell, _warnings(record, subsets, n_pairs))),
    )


def _default_level(record: Record, subsets: Sequence[Subset]) -> tuple[float, float]:
    """The default k and its share of the time steps, as medians over members and groups."""
    day_steps = steps_in_day(record.calendar)
    usable = [subset for subset in subsets if (subset.checks.n_wet >= MIN_WET).any()]
    if not usable:
        return math.nan, math.nan
    thresholds = [subset.settled(Threshold(), day_steps) for subset in usable]
    k, steps = np.array([(one.k, one.k_steps) for one in thresholds], dtype=float).T
    return float(np.median(k)), float(np.median(k / steps))


def _crs_name(record: Record) -> str | None:
    if record.grid.crs_wkt is None:
        return None
    from pyproj import CRS

    crs = CRS(record.grid.crs_wkt)
    if crs.name not in ("undefined", "unknown", "unnamed"):
        return crs.name
    return (
        crs.coordinate_operation.method_name if crs.coordinate_operation else "longitude, latitude"
    )


def _warnings(record: Record, subsets: Sequence[Subset], n_pairs: int) -> Iterator[str]:
    yield from checks.value_warnings(record, subsets)
    if n_pairs > (record.options.max_pairs or math.inf):
        yield (
            f"The pairs are more than {option('max_pairs')} allows. Pass a "
            f"{option('max_distance')}."
        )
    if colocated := len(record.sites) - len(np.unique(record.space.points, axis=0)):
        yield f"{colocated:,} sites repeat another's position. Fits leave those pairs out."
    if reason := checks.unusable_reason(record, subsets):
        yield reason
        return
    counts = [subset.checks for subset in subsets]
    if short := max(int(((c.n_valid > 0) & (c.n_wet < MIN_WET)).sum()) for c in counts):
        yield f"{short:,} sites have under {MIN_WET} wet time steps, and get no estimate."
    prints = [check.fingerprint[check.n_wet >= MIN_WET] for check in counts]
    if copies := max(len(hashes) - len(np.unique(hashes)) for hashes in prints):
        yield f"{copies:,} sites are identical copies of another. Fits leave those pairs out."
