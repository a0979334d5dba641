"""What the calls on two series share: reading them, ranking them, and their warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtail.base.arrays import Floats, Integers
from xtail.base.flags import PairFlag
from xtail.dependence.pairs.estimator import PairEstimates, PairEstimator
from xtail.engine.checks import aside_note, check_thresholds
from xtail.engine.screening.checks import codes_above_rain, fill_values, negative_codes
from xtail.engine.screening.evidence import Setting
from xtail.engine.screening.faults import SITES
from xtail.engine.screening.rounds import screened
from xtail.engine.tile_steps import settled_threshold
from xtail.errors import XtailError, option, warn
from xtail.models.families.random_scale import UNCLEAR
from xtail.options import Options, Threshold
from xtail.ranks.amounts import Amounts
from xtail.ranks.pair_kernel import FEW_JOINT, PairIntegrals, pair_integrals
from xtail.ranks.ranking import MIN_WET, RankedTile, rank_sites
from xtail.record.input import Calendar
from xtail.record.time.blocks import default_day_steps
from xtail.record.time.dates import calendar_of, holds_dates, read_stamps
from xtail.record.variable import may_be_rain
from xtail.results.build import Entry
from xtail.results.recording import Screened, note_screening

_ROUNDS = [(fill_values, codes_above_rain, negative_codes)]


@dataclass(frozen=True, eq=False)
class OnePair:
    tile: RankedTile
    time: xr.Variable | None
    """The labels that the series were aligned by, if they had any."""
    options: Options
    threshold: Threshold
    integrals: PairIntegrals

    @property
    def level(self) -> float:
        return float(self.integrals.k[0] / max(self.integrals.n[0], 1))

    def variables(self) -> dict[str, Entry]:
        counts = {name: getattr(self.integrals, name)[0] for name in ("n", "wet", "k", "m")}
        asked = {"m_requested": self.threshold.m or 0}
        given = {"k_requested": self.threshold.k, "dry": self.options.dry}
        given = {name: value for name, value in given.items() if value is not None}
        return {name: ((), value) for name, value in {**counts, **asked, **given}.items()}

    def too_short(self) -> str:
        return (
            f"x and y share {self.integrals.n[0]:,} time steps with values, and the drier of them "
            f"is wet on {self.integrals.wet[0]:,}. An estimate needs {MIN_WET}. Use a longer "
            f"record, or pass a lower {option('dry=')}."
        )

    def warn(self, form: str) -> None:
        """Say what the ranks and the threshold gave reason to flag, where it needs action."""
        flag, m = PairFlag(int(self.integrals.flag[0])), self.integrals.m[0]
        if PairFlag.too_short in flag:
            warn(f"The pair is flagged too_short. {self.too_short()}")
            return
        if PairFlag.identical in flag:
            warn("x and y rank their extremes identically (identical). One may copy the other.")
        # To the copula form, that joint extremes are few is the very thing that it measures.
        if PairFlag.few_joint in flag and form != "copula":
            warn(
                f"Only {m} time steps are extreme in both series (few_joint). Under {FEW_JOINT}, "
                "the estimate is mostly noise. Use a longer record, or a larger m or k."
            )
        else:
            check_thresholds([self.threshold])
        if PairFlag.coarse_ties in flag:
            warn(
                "The largest values are heavily tied (coarse_ties), as after coarse rounding, "
                f"which hides some dependence. {option('ties', 'random')} makes up a part."
            )


def rank_pair(
    x: Any, y: Any, rectangles: Floats, threshold: Threshold, options: Options, form: str
) -> OnePair:
    """The two series at the threshold given, or else at the default one of the form."""
    values, time = _read_series(x, y)
    threshold.check_length(values.shape[1])
    tie_seed = options.seed if options.ties == "random" else None
    if options.screen:
        are_rain = np.array([_may_be_rain(x), _may_be_rain(y)])
        for is_rain in np.unique(are_rain).tolist():
            rows = np.flatnonzero(are_rain == is_rain)
            names = ["xy"[row] for row in rows]
            values[rows] = screened_series(values[rows], names, "the pair", options.dry, is_rain)
    tile = rank_sites(Amounts.cleaned(values, options.dry, options.screen), tie_seed=tie_seed)
    if threshold == Threshold() and form == "copula":
        day_steps = default_day_steps(calendar_from(time, tile.n_times), form)
        # A gap in either series is a gap in the pair, whose own steps set its level.
        common = int(np.isfinite(tile.stand_in_values(np.arange(tile.n_times))).all(axis=0).sum())
        threshold = Threshold(k=threshold.or_default(common, day_steps).k)
    threshold = settled_threshold(threshold, tile.checks)
    return OnePair(tile, time, options, threshold, integrate_pair(tile, rectangles, threshold))


def _may_be_rain(series: Any) -> bool:
    variable = series.variable if isinstance(series, xr.DataArray) else xr.Variable((), 0)
    return may_be_rain(getattr(series, "name", None), variable)


def screened_series(
    values: Floats, labels: Sequence[str], whole: str, dry: float | None, is_rain: bool
) -> Floats:
    """Single series have no neighbours, so only their codes are sought. `whole` names them all."""
    setting = Setting(whole, values.shape[1], None, None, is_rain=is_rain)
    values, faults = screened(values, dry, setting, np.zeros((len(values), 3)), _ROUNDS)
    for fault in faults:
        names = [labels[site] for site in fault.sites]
        text = fault.text.replace(SITES, " and ".join(names))
        text += aside_note(fault.n_values) if fault.has_cure else ""
        note_screening([Screened(fault.check, fault.action, names, fault.n_values, text)])
        warn(text)
    return values


def calendar_from(time: xr.Variable | None, size: int) -> Calendar:
    """The order and spacing of the labels where they are dates, and else plain steps."""
    stamps = read_stamps("time", time)[0] if time is not None and holds_dates(time) else None
    return calendar_of("time", stamps, size)


def _read_series(x: Any, y: Any) -> tuple[Floats, xr.Variable | None]:
    """(2, time) values, matched by label where both series have labels."""
    first, second = as_series("x", x), as_series("y", y)
    if "time" in first.indexes and "time" in second.indexes:
        first, second = _align(first, second)
    elif first.size != second.size:
        raise XtailError(
            f"x has {first.size:,} values and y has {second.size:,}. Give them the same time "
            "steps, with NaN for gaps, or give both a time coordinate to align them by."
        )
    labels = [one["time"].variable for one in (first, second) if "time" in one.indexes]
    columns = [first.to_numpy(), second.to_numpy()]
    if {column.dtype for column in columns} == {np.dtype(np.float32), np.dtype(np.float64)}:
        # Widened directly, a single-precision 0.1 would rise above dry=0.1.
        columns = [c.astype(str).astype(float) if c.itemsize == 4 else c for c in columns]
    return np.stack(columns), labels[0] if labels else None


def as_series(name: str, given: Any) -> xr.DataArray:
    """A numeric DataArray along one dimension, called time."""
    cure = "Pass one series of numbers, such as ds['pr'].sel(station=...)."
    if isinstance(given, xr.Dataset | pd.DataFrame):
        raise XtailError(f"{name} is a whole {type(given).__name__}. {cure}")
    try:
        if isinstance(given, pd.Series):
            given = xr.DataArray(given.to_numpy(na_value=np.nan), {"time": given.index.to_numpy()})
        series = given if isinstance(given, xr.DataArray) else xr.DataArray(np.asanyarray(given))
        if series.dtype.kind not in "iufO":
            raise TypeError
        if series.dtype.kind != "f":
            series = series.astype(float)
    except (OverflowError, TypeError, ValueError):
        raise XtailError(f"{name} does not hold real numbers. {cure}") from None
    series = series.squeeze(drop=True) if series.ndim > 1 else series
    if series.ndim != 1 or not series.size:
        raise XtailError(f"{name} has the shape {series.shape}. {cure}")
    (dim,) = series.dims
    dates = [one for one in series.coords.values() if one.ndim and holds_dates(one.variable)]
    labels = dates[0] if dates and dim not in series.coords else series.coords.get(dim)
    known = dim in series.coords or bool(dates)
    coords = {"time": ("time", labels.values, labels.attrs)} if known and labels is not None else {}
    return xr.DataArray(series.data, coords, "time")


def _align(first: xr.DataArray, second: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    one, other = first.indexes["time"], second.indexes["time"]
    cure = "Give both the same time labels, or pass their .values to match them by position."
    if first["time"].attrs.get("units") != second["time"].attrs.get("units"):
        raise XtailError(f"The time labels of x and y have different units. {cure}")
    try:
        if one.equals(other):
            return first, second
        if not (one.is_unique and other.is_unique):
            raise XtailError(f"The time labels of x and y differ, and some repeat. {cure}")
        if one.isin(other).any():
            return xr.align(first, second, join="outer")
    except TypeError:  # Dates of different calendars cannot be compared.
        pass
    raise XtailError(
        f"x and y have no time label in common: they start at {one[0]} and {other[0]}. {cure}"
    )


def estimate_pair(estimator: PairEstimator, pair: PairIntegrals) -> PairEstimates:
    """Fit the pair, and say what the estimate gave reason to flag."""
    found = estimator.estimate(estimator.comparable(pair.integrals, pair.k), pair.k / pair.n)
    found = found._replace(eta=estimator.reported_eta(found.parameters, pair.k / pair.n))
    member = estimator.family._named(found.parameters[0])
    where = ", ".join(f"{name} = {value:.3g}" for name, value in member.items())
    if found.flag[0] & PairFlag.at_bound and not is_unrelated(estimator, found.parameters[0]):
        warn(
            f"The estimate, {where}, is on the edge of the family {estimator.family.name} "
            "(at_bound), where standard errors do not hold. Another family may suit the pair."
        )
    if found.flag[0] & PairFlag.regime_unclear:
        warn(
            f"The estimate, {where}, is between {UNCLEAR[0]} and {UNCLEAR[1]}, where it cannot "
            "tell asymptotic dependence from independence (regime_unclear)."
        )
    return found


def is_unrelated(estimator: PairEstimator, member: Floats) -> bool:
    """Whether the copula form found independence: an ordinary answer, though it is a bound."""
    return estimator.form == "copula" and np.allclose(member, estimator.family._independence())


def named_estimates(estimator: PairEstimator, found: PairEstimates) -> dict[str, float]:
    values = [*found.parameters[0], found.zeta[0], found.eta[0]]
    return dict(zip([*estimator.names, "zeta", "eta"], values, strict=True))


def integrate_pair(tile: RankedTile, rectangles: Floats, threshold: Threshold) -> PairIntegrals:
    """The one row of a tile of two sites."""
    return pair_integrals(tile, tile, np.array([0]), np.array([1]), rectangles, threshold)


def empirical_c(values: Floats, x: Floats, y: Floats, threshold: Threshold, edge: float) -> Floats:
    """Q̂(kx/n, ky/n) / Q̂(k/n, k/n) on x × y, from (2, time) values that are dry at 0.

    k is capped so that rank `edge` · k is still wet. With no joint exceedance, all is NaN.
    """
    tile = rank_sites(Amounts.dry_at_zero(values[:, np.isfinite(values).all(axis=0)]))
    pair = integrate_pair(tile, np.array([[0, edge, 0, edge]]), threshold)
    if pair.m[0] == 0:
        return np.full((len(x), len(y)), np.nan)
    # Codes are twice the ranks. Rounding must not drop a rank that lies exactly on an edge.
    unit = 2 * pair.k[0] * (1 + 1e-12)
    first, second = tile.codes[0, :, :2].T
    inside = np.maximum(first, second) <= unit * edge
    below_x, below_y = first[inside] <= unit * x[:, None], second[inside] <= unit * y[:, None]
    return np.asarray(below_x.astype(float) @ below_y.T.astype(float) / pair.m[0])


def resampled(
    values: Floats, blocks: Integers, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Copies of (site, time) values made of whole blocks, drawn with replacement."""
    n_blocks = blocks[-1] + 1
    for _ in range(count):
        drawn = np.bincount(rng.integers(n_blocks, size=n_blocks), minlength=n_blocks)
        yield np.repeat(values, drawn[blocks], axis=1)
