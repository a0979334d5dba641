"""What `simulate` and `simulate_process` share: their limits, and the Dataset that they return."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from scipy.integrate import quad
from scipy.optimize import brentq

from xtail._version import __version__
from xtail.base.arrays import Array, Floats
from xtail.errors import XtailError, option
from xtail.models.months import MONTHS
from xtail.models.processes.gaussian import GaussianProcess
from xtail.models.processes.mixed import MixedProcess
from xtail.models.processes.protocol import Process
from xtail.models.processes.season import SeasonalProcess, laid_on
from xtail.models.processes.storms.process import StormProcess
from xtail.options import check_count
from xtail.record.grid import Grid
from xtail.record.roles import SITE_INDEX

AnyProcess = TypeVar("AnyProcess", bound=Process)

_MAX_SITES = 4_000_000
_MAX_VALUES = 250_000_000
_FIRST_DAY = np.datetime64("1951-01-01")
_LAST_DAY_IN_NANOSECONDS = np.datetime64("2262-04-11")

# Wet amounts are close to generalised Pareto with this scale, in mm, and shape.
_RAIN_SCALE = 7.0
_RAIN_SHAPE = 0.1


def generator(seed: object) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    check_count("seed", seed, at_least=0)
    return np.random.default_rng(int(seed))  # type: ignore[call-overload]


def entropy_of(seed: Any) -> int:
    """The whole number from which every stream of a lazy draw follows."""
    rng = generator(seed)
    return int(rng.integers(2**53) if seed is None or seed is rng else seed)


def seed_attribute(entropy: int) -> int | str:
    """NetCDF has no whole number of over 64 bits."""
    return entropy if entropy < 2**63 else str(entropy)


def approximated(process: AnyProcess, approximate: bool) -> AnyProcess:
    """The process, drawn by Vecchia's approximation on any number of sites if that is asked."""
    if isinstance(process, SeasonalProcess):
        return replace(process, within=approximated(process.within, approximate))
    if isinstance(process, MixedProcess):
        fields = tuple(approximated(field, approximate) for field in process.fields)
        return replace(process, fields=fields)
    if approximate and isinstance(process, GaussianProcess | StormProcess):
        return replace(process, variogram=replace(process.variogram, approximate=True))
    return process


def dated_fields(process: Process, n: int, rng: np.random.Generator) -> Floats:
    """`n` fields, in the order that lets a fit of them find the season on their nominal dates."""
    if isinstance(process, SeasonalProcess):
        calendar = _days(n).astype("M8[M]").astype(np.int64) % MONTHS
        process = replace(process, months=laid_on(calendar, process.drawn_months(n, rng)))
    return process.simulate(n, rng)


def check_sites(n_sites: int, cure: str) -> None:
    if n_sites > _MAX_SITES:
        raise XtailError(
            f"Simulation takes up to {_MAX_SITES:,} sites, since it holds weights for each, and "
            f"there are {n_sites:,}. {cure}."
        )


def check_size(n_sites: int, n_values: int, cure: str) -> None:
    """For fields that are made in memory."""
    check_sites(n_sites, cure)
    if n_values > _MAX_VALUES:
        raise XtailError(
            f"The fields would take {8e-9 * n_values:,.1f} GB, and one call makes up to "
            f"{8e-9 * _MAX_VALUES:g} GB. Pass a smaller {option('n')}, and call again with another "
            "seed."
        )


def label_fields(
    values: Floats,
    grid: Grid,
    truth: Mapping[str, Any],
    leading: Sequence[Hashable] = (),
    inherited: Mapping[Hashable, xr.Variable] | None = None,
) -> xr.Dataset:
    """Values on (*leading, time, site) as CF data that is ready to fit."""
    if "wet_share" in truth:
        attrs: dict[str, Any] = {"long_name": "simulated precipitation", "units": "mm"}
    else:
        attrs = {"long_name": "simulated precipitation on the unit Frechet scale", "units": "1"}
    if mapping := grid.name("crs"):
        attrs["grid_mapping"] = mapping
    coords = {
        name: xr.Variable(old.dims, old.values, dict(old.attrs))
        for name, old in {**grid.frame.variables, **(inherited or {})}.items()
        if name not in (SITE_INDEX, "time", "pr")
    }
    coords["time"] = xr.Variable("time", _days(values.shape[-2]), {"standard_name": "time"})
    fields = values.reshape(*values.shape[:-1], *grid.shape)
    return xr.Dataset(
        {"pr": ((*leading, "time", *grid.dims), fields, attrs)},
        coords=coords,
        attrs={"Conventions": "CF-1.11", "source": f"xtail {__version__}", **truth},
    )


def _days(n: int) -> Array:
    days = _FIRST_DAY + np.arange(n)
    return days.astype("M8[ns]" if days[-1] <= _LAST_DAY_IN_NANOSECONDS else "M8[s]")


def with_noise(values: Floats, index: float, rng: np.random.Generator) -> Floats:
    """Add independent Pareto variables with the distribution function 1 − x^(−index), x ≥ 1."""
    return np.asarray(values + np.exp(rng.standard_exponential(values.shape) / index))


def as_rain(values: Floats, wet_share: float, noise: float | None) -> Floats:
    """Amounts in mm that rise with `values`, and are zero with the chance 1 − `wet_share`."""
    excess = np.log1p(values) - np.log1p(_wet_threshold(wet_share, noise))
    return np.asarray(_RAIN_SCALE / _RAIN_SHAPE * np.expm1(_RAIN_SHAPE * excess.clip(min=0)))


def _wet_threshold(wet_share: float, noise: float | None) -> float:
    if wet_share == 1:
        return 0.0
    plain = float(-1 / np.log1p(-wet_share))
    if noise is None:
        return plain

    def surplus(log_level: float) -> float:
        level = np.exp(log_level)
        noise_alone = level**-noise

        def exceeds(tail: float) -> float:
            return float(-np.expm1(-1 / max(level - tail ** (-1 / noise), 1e-300)))

        with_signal = quad(exceeds, noise_alone, 1, epsabs=1e-7 * wet_share, full_output=True)[0]
        return float(noise_alone + with_signal - wet_share)

    # The sum exceeds twice the larger of the two quantiles at wet_share / 2 less often than that.
    highest = np.log(2) + np.log(2 / wet_share) * max(1, 1 / noise)
    return float(np.exp(brentq(surplus, 0, highest, xtol=1e-9)))
