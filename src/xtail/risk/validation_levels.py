"""The amounts that a fit gives its sites and their mean, beside those of the record's storms."""

import numpy as np
import xarray as xr

from xtail.base.arrays import Array, Floats, Integers
from xtail.results.build import Entry
from xtail.results.fitted import RiskFit
from xtail.risk.catchment_rain import ArealRain, Draws, exceeded
from xtail.risk.fit.rain_depth import RainDepth

SCOPES = ["a site", "the mean of the sites"]
PERIODS = np.array([1.0, 2.0, 5.0, 10.0])

_LEAST_STORMS = 2
"""That a record must be expected to hold, for its level to count."""
_FULL_RECORD, _FULL_STEP = 0.5, 0.8
"""The mean is over the sites with this share of the longest record, where this share is present."""
_RUNS = 3
_MOST_OFF = (1.25, 1.5)
"""The factor by which chance can move the levels of ten years or more, and of fewer."""


def compared_levels(
    group: RiskFit | None, on_fit: Integers, mm: Array, steps: Integers, depth: RainDepth, seed: int
) -> dict[str, Entry]:
    """From the sums on (site, step). Sites' levels are averaged over those that have both."""
    fitted, seen = np.full((2, len(SCOPES), len(PERIODS)), np.nan)
    if group is not None and group.storms_per_year[0] > 0:
        kept = np.isin(on_fit, group.with_years)
        sites, mm = on_fit[kept], mm[kept]

        def levels(series: Array) -> Floats:
            storms = np.isfinite(series).sum() / group.value("steps_per_year") / PERIODS
            peaks, counts = depth.storms(series, steps)
            counts = np.append(counts, 1)
            found = np.interp(storms, np.cumsum(counts) - counts / 2, np.append(peaks, 0))
            return np.where(storms >= _LEAST_STORMS, found, np.nan)

        if len(sites):
            of_sites = np.transpose([levels(series) for series in mm])
            amounts = group.margins(sites).amount(group.storms().site_chance(PERIODS)[:, None])
            counted = np.isfinite(of_sites)
            with np.errstate(invalid="ignore"):
                fitted[0] = amounts.sum(axis=1, where=counted) / counted.sum(axis=1)
                seen[0] = of_sites.sum(axis=1, where=counted) / counted.sum(axis=1)
            lengths = np.isfinite(mm).sum(axis=1)
            if (full := lengths >= _FULL_RECORD * lengths.max()).sum() > 1:
                present = np.isfinite(mm[full]).sum(axis=0)
                present = np.where(present >= _FULL_STEP * full.sum(), present, np.nan)
                seen[1] = levels(np.nansum(mm[full], axis=0) / present)
                fitted[1] = _of_the_mean(group, sites[full], seed)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {"amount": fitted, "observed_amount": seen, "amount_ratio": fitted / seen}
    return {name: (["scope", "return_period"], values) for name, values in columns.items()}


def missed_levels(check: xr.Dataset) -> xr.DataArray:
    """By group: the sites' 1-year levels over the record's, where chance cannot explain that."""
    ratios = check.get("amount_ratio")
    if ratios is None or not {"scope", "return_period"} <= set(ratios.dims):
        return xr.DataArray(np.nan)
    ratios = ratios.reindex(scope=SCOPES[:1], return_period=[1, 5]).isel(scope=0, drop=True)
    yearly, is_long = ratios.sel(return_period=1, drop=True), ratios.notnull().all("return_period")
    most = xr.where(is_long, *_MOST_OFF)
    return yearly.where((yearly > most) | (yearly < 1 / most))


def _of_the_mean(group: RiskFit, sites: Integers, seed: int) -> Floats:
    p, rng = group.storms().catchment_chance(PERIODS), np.random.default_rng(seed)
    weights = np.full(len(sites), 1 / len(sites))
    rain = ArealRain(group.process(sites), group.margins(sites), weights)
    runs = (Draws.of(rain.process, p.min(), rng) for _ in range(_RUNS))
    means, chances = np.hstack([(rain.means(draws), draws.chances / _RUNS) for draws in runs])
    return exceeded(means, chances, p)
