"""Score and time rain with dates: python benchmarks/series.py COMMAND.

Times are CPU time on one core, without compiling. Run with OMP_NUM_THREADS=1.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from records import DAILY, HOURLY, record
from simulation import heading, peak_gigabytes, row, square, timed

import xtail
from xtail.results.fitted import read_risk_fit

CHECKS = (
    *("site_levels", "area_levels", "storm_counts", "wet_spells", "monthly_means"),
    *("year_spread", "step_apart"),
)
PERIODS = np.array([1, 10, 100])
SITES_COUNTED = 20


def scores():
    """`validate` on each real record that was fitted."""
    heading("Record", *CHECKS, "Missed")
    daily = []
    for name in DAILY | HOURLY:
        rain = record(name)
        check = rain.tail.fit_series().tail.validate(rain)
        found = check["score"].sel(check=list(CHECKS)).values
        missed = check["check"][~check["passed"] & check["score"].notnull()].values
        row(name, *(f"{score:.3f}" for score in found), ", ".join(missed))
        if name in DAILY:
            daily.append(found)
    row("Mean of the daily ones", *(f"{score:.3f}" for score in np.mean(daily, axis=0)), "")

    ratios = np.log(check["simulated_level"] / check["observed_level"]).mean("return_period")
    print(f"\n{name}: simulated over observed levels, by the hours in a sum")
    print(np.exp(ratios).to_pandas().round(3))


def levels():
    """How often a series passes fit_risk's T-year amounts, over what fit_risk says."""
    heading("Record", *(f"{what}, {n}-year" for what in ("Steps", "Storms") for n in PERIODS))
    ratios = []
    for name in DAILY | HOURLY:
        rain = record(name)
        ratios.append(_passed(rain, 10_000 if name in DAILY else 4_000))
        row(name, *(f"{ratio:.2f}" for ratio in ratios[-1]))
    row("Mean", *(f"{ratio:.2f}" for ratio in np.mean(ratios, axis=0)))


def _passed(rain, years):
    """At a sample of the sites. A storm ends after a step and a day below the level."""
    risk, weather = next(read_risk_fit(rain.tail.fit_risk(), "").groups()), rain.tail.fit_series()
    sites = np.sort(np.random.default_rng(0).permutation(risk.with_years)[:SITES_COUNTED])
    p = risk.storms().site_chance(PERIODS)
    amounts = risk.margins(sites).amount(p[:, None])
    flags = weather["site_flag"].where(weather["site_index"].isin(sites), 1)
    series = weather.assign(site_flag=flags).tail.simulate(years=years, seed=0)["pr"].data
    quiet = 1 + round(24 / risk.duration)
    steps, storms, n_steps = np.zeros(len(p)), np.zeros(len(p)), 0
    for block in series.blocks:
        mm = block.compute().reshape(len(block), -1)[:, sites]
        n_steps += np.isfinite(mm).sum()
        for level, amount in enumerate(amounts):
            site, step = np.nonzero((mm > amount).T)
            apart = np.diff(step + site * 2 * len(mm), prepend=-len(mm))
            steps[level] += len(step)
            storms[level] += (apart > quiet).sum()
    return np.append(steps / (p * n_steps), storms * PERIODS / (years * len(sites)))


def _weather(sites, years):
    """Made-up rain whose storms last: each day's field blends three independent ones."""
    truth = {"alpha": 1, "beta": 60, "wet_share": 0.3, "seed": 0}
    rain = xtail.simulate_process("gaussian", sites, round(365.25 * years), **truth)
    mm = rain["pr"].values
    blend = (mm + 0.4 * np.roll(mm, 1, axis=0) + 0.1 * np.roll(mm, 2, axis=0)).astype(np.float32)
    return rain.copy(data={"pr": blend})


def speed():
    """The fit, and the simulation beside NumPy's normal numbers."""
    gauges = np.random.default_rng(0).uniform(0, 100, (50, 2))
    small = _weather(gauges, 5)
    small.tail.fit_series().tail.simulate(years=1).compute()
    heading("Sites", "Years fitted", "Fit (s)", "Years simulated", "ns a value", "× normals")
    for name, sites, fitted, years in (
        ("50 gauges", gauges, 50, 2000),
        ("10,000 cells", square(100), 10, 30),
    ):
        rain = _weather(sites, fitted)
        seconds, fit = timed(rain.tail.fit_series)
        fit.tail.simulate(years=1).compute()
        taken, series = timed(lambda fit, n: fit.tail.simulate(years=n).compute(), fit, years)
        size = series["pr"].size
        normals = timed(np.random.default_rng(0).standard_normal, size)[0]
        figures = f"{seconds:.1f}", f"{years:,}", f"{1e9 * taken / size:.0f}"
        row(name, fitted, *figures, f"{taken / normals:.1f}")


def memory():
    """100 years of 10,000 cells, streamed to NetCDF and to Zarr by a fresh process."""
    heading("Format", "Seconds", "Peak memory (GB)")
    with tempfile.TemporaryDirectory() as folder:
        _weather(square(100), 5).tail.fit_series().to_netcdf(Path(folder, "weather.nc"))
        for name in ("series.nc", "series.zarr"):
            code = f"import series; series.stream({folder!r}, {name!r})"
            subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)


def stream(folder, name):
    warnings.simplefilter("ignore")
    series = xr.load_dataset(Path(folder, "weather.nc")).tail.simulate(years=100, seed=0)
    write = series.to_netcdf if name.endswith(".nc") else series.to_zarr
    with dask.config.set(scheduler="synchronous"):
        seconds = timed(write, Path(folder, name))[0]
    row(name, f"{seconds:.0f}", f"{_own_peak():.2f}")


def _own_peak():
    """On Linux, the usual figure would include the parent's memory at the fork."""
    if not (status := Path("/proc/self/status")).exists():
        return peak_gigabytes()
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


if __name__ == "__main__":
    commands = {one.__name__: one for one in (scores, levels, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    warnings.simplefilter("ignore", xtail.XtailWarning)
    dask.config.set(scheduler="synchronous")
    commands[parser.parse_args().command]()
