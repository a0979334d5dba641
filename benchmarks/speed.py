"""The speed of a fit: against the released version, per-pair NumPy and R, and on large jobs.

    OMP_NUM_THREADS=1 python benchmarks/speed.py [SECTION ...] [--data FOLDER]

Without a section it runs those that give ratios of CPU times, in about five minutes. The others
give times by the clock, and need 15 GB in the temporary folder, a Unix system and an idle machine.
FOLDER is the test data's, by default $XTAIL_TEST_DATA; without it real records are skipped.
"""

import argparse
import math
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from rain import CELL_KM, rain
from released import extract, released, version
from scipy.stats import rankdata

import xtail
from xtail.core.flags import PairFlag

SHAPE, DAYS, M = (32, 64), 18_263, 400
RECTANGLES = [(0, 1, 0, 1), (0, 2, 0, 2), (0.5, 1.5, 0.5, 1.5), (0, 1, 0, 3), (0, 3, 0, 1)]
PEER_SITES = {"y": slice(20), "x": slice(25)}
VARIANTS = ("form='finite'", "form='copula'", "method='joint'", "method='joint', form='copula'")
RECORDS = (
    "data/stations/victoria.nc",
    "data/stations/trentino.nc",
    "records/ceara.nc",
    "data/grids/eobs-iberia.nc",
)
NUMBERS = """
data = xr.load_dataset({!r})
pairs, fit = xtail.pairwise(data), xtail.fit_spatial(data)
numbers = {{name: pairs[name] for name in ("n", "k", "m", "flag", "theta", "zeta")}}
numbers |= {{name: fit[name] for name in ("alpha", "beta", "site_beta")}}
np.savez({!r}, **{{name: np.asarray(values, float) for name, values in numbers.items()}})
"""
RUNNING = ExitStack()
STARTS = []
"""What starts a process of the released version, and one of this."""


def seconds(call, repeats=3, clock=time.perf_counter):
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return float(np.median(times))


def report(name, text):
    print(f"  {name:<44}{text}", flush=True)


def numpy_integrals(r, s):
    """One pair the plain way, from ready ranks."""
    k = np.partition(np.maximum(r, s), M - 1)[M - 1]
    x, y = r / k, s / k
    return [
        np.maximum(x1 - np.maximum(x0, x), 0) @ np.maximum(y1 - np.maximum(y0, y), 0) / len(r)
        for x0, x1, y0, y1 in RECTANGLES
    ]


def checkout():
    folder = RUNNING.enter_context(tempfile.TemporaryDirectory())
    extract(folder)
    return folder


@cache
def both_versions():
    """A process of the released version and one of this, each with the same rain."""
    processes = [RUNNING.enter_context(start()) for start in STARTS]
    for process in processes:
        process.run(f"import numpy as np, xarray as xr, rain\nwhole = rain.rain({SHAPE}, {DAYS})")
    return processes


def cpu_times(data, options="", repeats=2, processes=None, m=M):
    """Each version's least CPU time for a fit. They take turns, after a small fit that compiles."""
    processes, fit = processes or both_versions(), f"xtail.fit_spatial({{}}, m={m}, {options})"
    for process in processes:
        process.run(f"data = {data}\n{fit.format('data.isel(x=slice(2))')}")
    runs = [[process.run(fit.format("data"))[0] for process in processes] for _ in range(repeats)]
    return np.min(runs, axis=0)


@cache
def plain_times():
    return cpu_times("whole", repeats=3)


def report_share(name, times, target=None):
    old, new = times
    aim = f" (at most {target})" if target else ""
    report(name, f"{new / old:.2f} of the released{aim}: {new:.2f} s against {old:.2f} s")


def fit(_):
    """A whole fit on one core: 2,048 sites, 18,263 days, m = 400."""
    report_share("fit_spatial", plain_times(), 0.6)
    values = rain(SHAPE, DAYS).pr.values[:, ::4, ::8].reshape(DAYS, -1)
    ranks = np.ascontiguousarray(rankdata(-values.T, axis=1), float)
    pairs = [(r, s) for r in ranks[:32] for s in ranks[32:]]
    numpy = seconds(lambda: [numpy_integrals(*pair) for pair in pairs], clock=time.process_time)
    theirs, ours = numpy / len(pairs), plain_times()[1] / math.comb(math.prod(SHAPE), 2)
    text = (
        f"{theirs / ours:.0f} times the fit: {1e6 * theirs:.0f} against {1e6 * ours:.2f} µs a pair"
    )
    report("NumPy's integrals alone, from ready ranks", text)
    times = cpu_times("rain.rain((50, 50), 10_958)", m=None)
    report_share("2,500 sites, 10,958 days, the default m", times, 0.6)


def gaps(_):
    """The same with a fifth missing at every site, in four runs of its own."""
    times, (old, new) = cpu_times("rain.with_gaps(whole)"), plain_times()
    report_share("fit_spatial", times)
    report("in this version's plain fits", f"{times[1] / new:.2f} (at most 2.2)")
    report("in the released version's plain fits", f"{times[1] / old:.2f}")
    report("the released version, in its own", f"{times[0] / old:.2f}")


def dry(_):
    """The same with only the wettest 8% of days left wet, so that pairs are dry-capped."""
    data = "(whole - float(whole.pr.isel(x=0).quantile(0.92))).clip(0)"
    report_share("fit_spatial", cpu_times(data))
    flags = f"xtail.pairwise(data.isel(x=slice(0, None, 8)), m={M}).flag"
    capped = f"answer = float(({flags} & {int(PairFlag.dry_capped)} > 0).mean())"
    report("dry-capped pairs", f"{both_versions()[1].run(capped)[1]:.0%}")


def ranking(_):
    """Fits to adjacent cells alone, which are nearly all reading, cleaning and ranking."""
    for name, data in (
        ("float32", "whole"),
        ("float64", "whole.astype(float).round(1)"),
        ("with a fifth missing", "rain.with_gaps(whole)"),
    ):
        report_share(name, cpu_times(data, f"max_distance={1.5 * CELL_KM}"))


def variants(_):
    """Other fits to the same rain, in this version's plain fits."""
    for name, data, options in (
        ("beside as many empty cells", f"whole.reindex(x={CELL_KM} * np.arange(128))", ""),
        *((options, "whole", options) for options in VARIANTS),
    ):
        # A shared machine's speed drifts, so the plain fit is timed again beside each.
        plain, took = (
            cpu_times(*fit, 3, both_versions()[1:])[0] for fit in (("whole", ""), (data, options))
        )
        report(name, f"{took / plain:.2f}")


def first_fit(_):
    """The first fit of a new process, 16 sites over 3,000 days, with the imports that it makes."""
    data = (
        "import numpy as np, xarray as xr\n"
        "noise = np.random.default_rng(0).normal(size=(3000, 16)).cumsum(axis=1)\n"
        "place = {name: (name, np.arange(4.0), {'units': 'km'}) for name in 'yx'}\n"
        "data = xr.DataArray(noise.clip(0).astype('f4').reshape(-1, 4, 4), name='pr',"
        " coords={'time': xr.date_range('2000', periods=3000), **place})"
    )

    imports = (
        "import dask, numba; xtail.fit_spatial, numba.njit(lambda: 0)(), dask.delayed(0).compute()"
    )

    def took(start, code="xtail.fit_spatial(data)"):
        with start() as process:
            process.run(data)
            return process.run(code)[0]

    with tempfile.TemporaryDirectory() as folder:
        caches = {"PYTHONPYCACHEPREFIX": folder, "NUMBA_CACHE_DIR": folder}
        with patch.dict(os.environ, caches, PYTHONDONTWRITEBYTECODE=""):
            # As pip leaves it: Python's bytecode is there, and machine code is not.
            for start in STARTS:
                took(start, imports)
            report_share("after installing", [took(start) for start in STARTS], 0.5)
            report_share("in any later process", [took(start) for start in STARTS])
    clock = (
        "import xarray, time; t = time.process_time(); import xtail; print(time.process_time() - t)"
    )
    report("import xtail, after xarray", f"{float(python(clock)):.3f} s")


MAX_STABLE = """
library(SpatialExtremes)
maxima <- as.matrix(read.csv("maxima.csv", header = FALSE))
places <- as.matrix(read.csv("places.csv", header = FALSE))
frechet <- -1 / log(apply(maxima, 2, rank) / (nrow(maxima) + 1))
cpu <- function(call) sum(system.time(call)[c("user.self", "sys.self")])
cat(cpu(fitmaxstab(frechet, places, "brown")), cpu(lsmaxstab(frechet, places, "brown")))
"""


def has_r(package):
    command = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def peer(_):
    """Brown–Resnick at 500 sites: SpatialExtremes on 50 annual maxima, xtail on all the days."""
    if not has_r("SpatialExtremes"):
        return report("skipped", "R or SpatialExtremes is absent")
    sites = rain(SHAPE, DAYS).pr.isel(PEER_SITES).stack(site=("y", "x"))
    tables = {"maxima": sites.groupby("time.year").max(), "places": np.c_[sites.x, sites.y]}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            np.savetxt(Path(folder, f"{name}.csv"), table, fmt="%g", delimiter=",")
        Path(folder, "fit.R").write_text(MAX_STABLE)
        printed = subprocess.check_output(["Rscript", "fit.R"], cwd=folder, text=True)
    data = f"whole.isel({PEER_SITES})"
    (ours,) = cpu_times(data, "model='brown_resnick'", 3, both_versions()[1:])
    report("fit_spatial", f"{ours:.2f} s")
    for name, took in zip(("fitmaxstab", "lsmaxstab"), printed.split()[-2:], strict=True):
        report(name, f"{float(took):.1f} s, {float(took) / ours:.0f} times that")
    return None


def agreement(folder):
    """The largest differences from the released version's numbers, on real records."""
    if folder is None:
        return report("skipped", "no test data")
    for name in RECORDS:
        results = []
        for process in both_versions():
            with tempfile.TemporaryDirectory() as scratch:
                path = str(Path(scratch, "numbers.npz"))
                process.run(NUMBERS.format(str(Path(folder, name).resolve()), path))
                with np.load(path) as numbers:
                    results.append(dict(numbers))
        old, new = results
        worst = {key: difference(old[key], new[key]) for key in old}
        report(name, f"{len(old['k']):,} pairs")
        print("   ", ", ".join(f"{key} {value:.0e}" for key, value in worst.items() if value))
        print("    the same:", ", ".join(key for key, value in worst.items() if not value))
    return None


def difference(old, new):
    """The largest relative one; infinite if only one of them has a value somewhere."""
    differ = (old != new) & ~(np.isnan(old) & np.isnan(new))
    shares = np.abs(old - new)[differ] / np.maximum(np.abs(old), np.abs(new))[differ]
    return np.where(np.isnan(shares), np.inf, shares).max(initial=0)


def python(code, **environment):
    """Run code in a new process; return what it printed."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def write_years(folder, shape, years):
    folder.mkdir()
    for year in range(years):
        days = 365 + (year % 4 == 0)
        rain(shape, days, seed=year, start=f"{1960 + year}-01-01").to_netcdf(folder / f"{year}.nc")
    files = sorted(map(str, folder.iterdir()))
    # Whatever these data need is compiled now, outside the timings.
    xtail.fit_spatial(xtail.open_dataset(files[:2]).isel(x=[0]))
    return files


def command_line(name, *arguments):
    """Report the time and the peak memory of an xtail command, and return the time."""
    # A child starts from its parent's peak, so a small process stands between.
    watcher = (
        "import resource, subprocess, sys\n"
        f"command = [sys.executable, '-m', 'xtail', *{arguments!r}]\n"
        "subprocess.run(command, check=True, capture_output=True)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = int(python(watcher)) * (1 if sys.platform == "darwin" else 1024)
    took = time.perf_counter() - start
    report(name, f"{took:.1f} s, peak {peak / 1e9:.2f} GB")
    return took


def all_pairs(_):
    """10,000 cells over 50 years, by the command line from a NetCDF file a year, on all cores."""
    with tempfile.TemporaryDirectory() as folder:
        files, out = write_years(Path(folder, "years"), (100, 100), 50), Path(folder, "out.nc")
        for command in ("fit", "pairs"):
            command_line(f"xtail {command}", command, *files, "--m", str(M), "-o", str(out))
        report("the file of pairs", f"{out.stat().st_size / 1e9:.1f} GB")


def nearby(_):
    """The same over 30 years, with a max_distance of six cells."""
    times = []
    for shape in ((100, 100), (250, 400)):
        with tempfile.TemporaryDirectory() as folder:
            files = write_years(Path(folder, "years"), shape, 30)
            options = "--max-distance", str(6 * CELL_KM), "-o", str(Path(folder, "out.nc"))
            times.append(command_line(f"{np.prod(shape):,} cells", "fit", *files, *options))
    report("ten times the cells", f"{times[1] / times[0]:.1f} times as long")


def local(_):
    """Moving windows on 10,000 cells over 30 years, against a fit to the same pairs."""
    data = rain((100, 100), 10_958)
    xtail.fit_local(data.isel(x=slice(9), y=slice(9)), radius=3 * CELL_KM)
    for radius in (3 * CELL_KM, 10 * CELL_KM):
        windows = seconds(lambda r=radius: xtail.fit_local(data, radius=r))
        whole = seconds(lambda r=radius: xtail.fit_spatial(data, max_distance=2 * r))
        report(
            f"radius of {radius / CELL_KM:.0f} cells",
            f"{windows:.1f} s, {windows / whole:.2f} times",
        )


def cluster(_):
    """All pairs of 4,096 cells over 50 years, from a NetCDF file a year."""
    with tempfile.TemporaryDirectory() as folder:
        data = xtail.open_dataset(write_years(Path(folder, "years"), (64, 64), 50))

        def fit():
            xtail.fit_spatial(data, m=M)

        tasks = []
        with Callback(pretask=lambda key, *_: tasks.append(dask.utils.key_split(key))):
            fit()
        report("tasks", f"{len(tasks)}, of which {tasks.count('block')} are blocks of pairs")
        times = []
        for count in (1, 2):
            with dask.config.set(scheduler="threads", num_workers=count):
                times.append(seconds(fit))
        report(
            "one thread, two",
            f"{times[0]:.1f} s, {times[1]:.1f} s: {times[0] / times[1]:.2f} times",
        )
        times = []
        for count in (1, 2):
            settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            with LocalCluster(n_workers=count, **settings) as workers, Client(workers):
                fit()
                times.append(seconds(fit))
        report(
            "one worker, two",
            f"{times[0]:.1f} s, {times[1]:.1f} s: {times[0] / times[1]:.2f} times",
        )


CHIPLOT = """
rain <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
pdf(NULL)
pairs <- combn(ncol(rain), 2)
took <- system.time(for (i in seq_len(ncol(pairs)))
  evd::chiplot(rain[, pairs[, i]], nq = 5, qlim = c(0.9, 0.995), which = 1, ask = FALSE))
cat(took[["elapsed"]])
"""


def victoria(folder):
    """The paper's 40 gauges and 780 pairs."""
    if folder is None:
        return report("skipped", "no test data")
    data = xr.load_dataset(Path(folder, "data/stations/victoria.nc"))
    for name, call in (
        ("fit_spatial", lambda: xtail.fit_spatial(data, m=M, metric="euclidean")),
        ("pairwise", lambda: xtail.pairwise(data, m=M)),
        ("chi at five levels", lambda: xtail.chi(data)),
    ):
        call()
        report(name, f"{seconds(call, 7):.3f} s")
    if not has_r("evd"):
        return report("evd::chiplot skipped", "R or evd is absent")
    with tempfile.TemporaryDirectory() as scratch:
        table, script = Path(scratch, "rain.csv"), Path(scratch, "chiplot.R")
        np.savetxt(table, data.pr.transpose("time", ...), fmt="%g", delimiter=",")
        script.write_text(CHIPLOT)
        took = float(subprocess.check_output(["Rscript", script, table], text=True))
    return report(
        "R's evd::chiplot at five levels", f"{took:.1f} s, for a simpler statistic than pairwise"
    )


RATIOS = (fit, gaps, dry, ranking, variants, first_fit, peer, agreement)
SECTIONS = {f.__name__: f for f in (*RATIOS, victoria, all_pairs, nearby, local, cluster)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--released", help="a checkout of the released commit; by default from git")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--data", default=os.environ.get("XTAIL_TEST_DATA"))
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", xtail.XtailWarning)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with RUNNING:
        STARTS[:] = partial(released, arguments.released or checkout()), version
        for section in [SECTIONS[name] for name in arguments.sections] or RATIOS:
            print(f"{section.__name__}: {section.__doc__}", flush=True)
            section(arguments.data)


if __name__ == "__main__":
    main()
