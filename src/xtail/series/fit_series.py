"""The fit of rain in space and in time, from which series with dates are simulated."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.base.flags import FitFlag, SiteFlag
from xtail.engine import checks
from xtail.engine.scheduling import task
from xtail.engine.tile_steps import HeldTile, TileContext
from xtail.engine.tiles import Subset, Tiles, run_graphs
from xtail.errors import XtailError, call, option, warn
from xtail.models.four_fields import PARTS
from xtail.models.months import MONTHS, N_TERMS, Seasons
from xtail.options import SharedKeywords, checked_options
from xtail.ranks.amounts import Amounts
from xtail.record.record import Data, Record
from xtail.record.roles import SITE_INDEX
from xtail.results.build import Entry
from xtail.results.fitted.amounts import MIN_YEARS, is_too_short
from xtail.results.fitted.series import RAINS
from xtail.results.kinds.series import FROM_RISK
from xtail.results.layout import Layout
from xtail.results.recording import keeping_warnings
from xtail.results.settings import CHECKSUM, checksum, read_settings
from xtail.risk.fit.fit_risk import fit_on_tiles
from xtail.risk.fit.tiles import RiskStep, RiskTile, site_order
from xtail.series.lag_counts import Lags
from xtail.series.marks import Marks, UnbrokenAxis
from xtail.series.record_dates import (
    LEAST_YEARS,
    calendar_name,
    months_in_record,
    step_seconds,
    years_of_months,
)
from xtail.series.subset_fit import SubsetFit, rainy_share
from xtail.simulation.series_dates import DAY

_SHARED_SETTINGS = ("units", "stated_units", "thin")


@keeping_warnings
def fit_series(
    data: Data,
    var: Hashable | None = None,
    *,
    units: str | None = None,
    pool: float | None = None,
    thin: bool | None = None,
    **keywords: Unpack[SharedKeywords],
) -> xr.Dataset:
    """Fit rain in space and in time, to simulate series with dates, seasons and spells.

    Each site's amounts are those of `fit_risk`. The result answers `simulate` and `validate`.
    For return periods with intervals, use `fit_risk`.

    Parameters
    ----------
    data, var
        As in `fit_spatial`. The record needs dates, steps of a day or less, and two years or more.
    units : str, optional
        As in `fit_risk`.
    pool : float, optional
        Sites within this distance, and at least ten, share the shape of their tails and lend each
        other their seasons. By default 200 km, or all sites where the unit of distance is unknown.
    thin : bool, optional
        A sample of about 1,000 pairs stands for each class of distance. False takes all pairs.
    **keywords
        As in `fit_spatial`. `seed` splits ties.

    Returns
    -------
    Dataset
        The `memory`, the range `beta` and the `share` of four fields along ``part``: showers,
        storms, spells and seasons. Also each site's amounts and its seasons.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> series = rain.tail.fit_series().tail.simulate(years=100, seed=1)
    >>> series["pr"].shape
    (36524, 12)
    """
    options = checked_options(keywords, fit_series)
    record = Record.of(data, var, options)
    tiles = Tiles(record, True if thin is None else thin, units)
    layout = Layout.of(record)
    layout.check_names("fit_series")
    seconds = step_seconds(record)
    _check_length(record, record.periods, seconds)
    axes = [UnbrokenAxis.of(record.calendar, steps, DAY / seconds) for steps in record.periods]

    with ExitStack() as held:
        subsets: list[Subset] = []

        def read_with_marks(step: RiskStep) -> AbstractContextManager[list[Subset]]:
            """The tiles are kept beyond the fit of risk, whose seasons the lags need."""
            subsets.extend(held.enter_context(tiles.map(_SeriesStep(step, axes))))
            if any(one.occupied.any() for one in subsets):
                _check_length(record, [one.steps[one.occupied] for one in subsets], seconds)
            return nullcontext(subsets)

        risk = fit_on_tiles(tiles, read_with_marks, pool=pool)
        entries = [_entries(tiles, one, axes[one.group], risk.isel(one.labels)) for one in subsets]
    _check(entries, risk)

    of_risk = read_settings(risk, ["fit_risk"], call("fit_series"))
    settings = {name: of_risk[name] for name in _SHARED_SETTINGS if name in of_risk} | {
        "parameters": ["alpha", "nugget"],
        "duration": seconds / 3600,
        "step_seconds": seconds,
        "calendar": calendar_name(record),
    }
    variables = layout.stacked(entries)
    variables |= {name: (risk[name].dims, risk[name].values) for name in FROM_RISK}
    variables[CHECKSUM] = (), checksum("fit_series", layout.settings | settings)
    labels = {
        "part": np.array(PARTS),
        "rain": np.array(RAINS),
        "calendar_month": np.arange(1, MONTHS + 1),
        "lag": Lags.of(DAY / seconds).short * seconds / 3600,
    }
    return layout.result(
        "fit_series",
        variables,
        settings,
        coords={name: ([name], values) for name, values in labels.items()},
        flags={"flag": FitFlag, "site_flag": SiteFlag},
    )


@dataclass(frozen=True, eq=False)
class _SeriesTile(RiskTile):
    marks: Marks


@dataclass(frozen=True, eq=False)
class _SeriesStep:
    of_risk: RiskStep
    axes: Sequence[UnbrokenAxis]
    """By group."""

    def __call__(self, amounts: Amounts, context: TileContext) -> _SeriesTile:
        single = self.of_risk.single_steps(amounts, context)
        axis = self.axes[context.period.group]
        marks = Marks.of(single.mm, single.ranks, axis, self.of_risk.seed)
        return _SeriesTile(**vars(self.of_risk.of(single, context)), marks=marks)


def _of_sites(held: HeldTile) -> tuple[Floats, Floats]:
    """The marks' chances, and the months' shares."""
    tile: _SeriesTile = held.load()
    return tile.marks.chances, tile.summary.months.time_share


def _entries(
    tiles: Tiles, subset: Subset, axis: UnbrokenAxis, risk: xr.Dataset
) -> dict[str, Entry]:
    """`risk` is the fit of risk to this subset."""
    record, order = tiles.record, site_order(subset)
    by_tile = run_graphs(record, [(task(_of_sites, held), []) for held in subset.tiles], "")
    chances, time_share = (np.hstack(column)[..., order] for column in zip(*by_tile, strict=True))
    terms = risk["site_season"].values.reshape(N_TERMS, -1)[:, record.sites]
    seasons = Seasons.of(np.nan_to_num(terms), time_share)

    steps = subset.steps[subset.occupied]
    is_long = years_of_months(record, steps, DAY / axis.steps_in_day) >= LEAST_YEARS
    originals = _originals(subset.checks.fingerprint, record.space.points)
    live = (chances[0] > 0) & (originals == np.arange(len(originals))) & is_long
    fit = SubsetFit.of(record, subset, axis, chances, seasons, live, bool(tiles.thin))

    def stored(fields: Floats) -> Array:
        return np.where(subset.checks.n_valid, fields, np.nan).astype(np.float32)

    return {
        **fit.entries(record.space),
        "site_original": record.on_grid(record.grid.flat(SITE_INDEX)[record.sites[originals]], -1),
        "in_record": (["calendar_month"], months_in_record(record, steps)),
        "site_rainy_share": record.on_grid(stored(rainy_share(chances, axis.steps_in_day))),
    }


def _originals(fingerprints: Array, points: Floats) -> Integers:
    """For each site, the most central of those with its very series, as on a refined grid."""
    _, labels, sizes = np.unique(fingerprints, return_inverse=True, return_counts=True)
    centres = np.transpose([np.bincount(labels, axis) / sizes for axis in points.T])
    order = np.lexsort((*points.T, np.linalg.norm(points - centres[labels], axis=1), labels))
    return np.asarray(order[np.cumsum(sizes) - sizes][labels])


def _check_length(record: Record, subsets: Sequence[Integers], seconds: int) -> None:
    """`subsets` are the steps of each."""
    years = max(years_of_months(record, steps, seconds) for steps in subsets)
    if years < LEAST_YEARS:
        raise XtailError(
            "The record is too short to tell its seasons from its weather. A series needs two "
            f"years or more of each of its months, and this record has {years:.2g}. Use a longer "
            f"one, or {call('fit_risk')} for single events."
        )


def _check(entries: Sequence[Mapping[str, Entry]], risk: xr.Dataset) -> None:
    fitted = np.isfinite([one["alpha"][1] for one in entries])
    if not fitted.any():
        raise XtailError(
            f"{call('fit_series')} needs two sites at different places, whose records differ and "
            "have rain in a common period. Use other sites or a longer record, or check "
            f"{option('units=')}."
        )
    if not fitted.all():
        warn(
            f"{(~fitted).sum()} of the {len(fitted)} members or groups have under two years of "
            "rain at two sites, and are NaN. They are flagged too_short."
        )
    checks.check_fits([FitFlag(one["flag"][1]) for one in entries])
    if is_too_short(years := risk["n_years"].values.ravel()[fitted].min()):
        warn(
            f"The record has {years:.2g} years, and with under {MIN_YEARS} its seasons and its "
            "heavy rain are poorly known. The series will repeat their accidents. Use a longer one."
        )
