"""Every figure of speed and memory in docs/performance.md.

    OMP_NUM_THREADS=1 python benchmarks/speed.py [--only kernel,nearby,...] [--data FOLDER]

It needs about 15 GB in the temporary folder, a Unix system and an otherwise idle machine. FOLDER
is the test data's, by default $XTAIL_TEST_DATA; without it Victoria and R are skipped.
"""

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from rain import CELL_KM, rain, with_gaps
from scipy.stats import rankdata

import xtail

DAYS, M = 18_263, 400
RECTANGLES = [(0, 1, 0, 1), (0, 2, 0, 2), (0.5, 1.5, 0.5, 1.5), (0, 1, 0, 3), (0, 3, 0, 1)]


def seconds(call, repeats=3):
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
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


def kernel(_):
    """A whole fit on one core: 2,048 sites, 18,263 days, m = 400."""
    data, pairs = rain((32, 64), DAYS), 2048 * 2047 / 2
    ranks = rankdata(-data.pr.values[:, ::4, ::8].reshape(DAYS, -1).T, axis=1)
    ranks = np.ascontiguousarray(ranks)
    plain = seconds(lambda: [numpy_integrals(r, s) for r in ranks[:32] for s in ranks[32:]]) / 1024
    report("NumPy integrals on ready ranks", f"{1e6 * plain:.0f} µs a pair")

    def cost(data, **options):
        xtail.fit_spatial(data.isel(x=slice(0, None, 16)), m=M, **options)
        return seconds(lambda: xtail.fit_spatial(data, m=M, **options)) / pairs

    with dask.config.set(scheduler="synchronous"):
        base, k = cost(data), xtail.fit_spatial(data, m=M).level.item() * DAYS
        report(
            f"fit_spatial (median k {k:.0f})", f"{1e6 * base:.2f} µs a pair, 1/{plain / base:.0f}"
        )
        sea = data.reindex(x=CELL_KM * np.arange(128))
        for name, own, options in (
            ("a fifth missing, in long runs", with_gaps(data), {}),
            ("beside as many masked cells", sea, {}),
            ("form='finite'", data, {"form": "finite"}),
            ("form='copula'", data, {"form": "copula"}),
            ("method='joint'", data, {"method": "joint"}),
            ("method='joint', form='finite'", data, {"method": "joint", "form": "finite"}),
            ("method='joint', form='copula'", data, {"method": "joint", "form": "copula"}),
            ("uncertainty='asymptotic'", data, {"uncertainty": "asymptotic"}),
        ):
            report(name, f"{cost(own, **options) / base:.2f} times that")


def python(code, **environment):
    """Run code in a new process; return what it printed."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def start_up(_):
    """Importing, compiling, and the instructions that the hot loops compile to."""
    clock = "import time; t = time.perf_counter(); {}; print(time.perf_counter() - t)"
    added = [float(python("import xarray; " + clock.format("import xtail"))) for _ in range(5)]
    report("import xtail, after xarray", f"{np.median(added):.3f} s")
    fit = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import rain, xtail\n"
        "from numba.core.event import install_recorder\n"
        "with install_recorder('numba:compile') as compiled:\n"
        f"    {clock.format('xtail.fit_spatial(rain.rain((4, 4), 3000))')}\n"
        "print(len(compiled.buffer) // 2)\n"
        "from xtail.core.ranking.pair_kernel import _integrate as hot\n"
        "print(hot.inspect_asm(hot.signatures[0]) if compiled.buffer else '')"
    )
    with tempfile.TemporaryDirectory() as cache:
        runs = [(python(fit, NUMBA_CACHE_DIR=cache) + "\n").split("\n", 2) for _ in range(2)]
    for name, (took, count, _) in zip(("first process", "second process"), runs, strict=True):
        report(f"first fit in a {name}", f"{float(took):.1f} s, {count} functions compiled")
    wide = re.findall(r"(vpmaddwd|vpsubusw|vpmaxuw|vpunpck\w+)\s.*%[yz]mm", runs[0][2])
    report("16-lane x86 instructions in the pair kernel", ", ".join(sorted(set(wide))) or "none")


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
    has_evd = ["Rscript", "-e", "library(evd)"]
    if not shutil.which("Rscript") or subprocess.run(has_evd, capture_output=True).returncode:
        return report("evd::chiplot skipped", "R or evd is absent")
    with tempfile.TemporaryDirectory() as scratch:
        table, script = Path(scratch, "rain.csv"), Path(scratch, "chiplot.R")
        np.savetxt(table, data.pr.transpose("time", ...), fmt="%g", delimiter=",")
        script.write_text(CHIPLOT)
        took = float(subprocess.check_output(["Rscript", script, table], text=True))
    return report(
        "R's evd::chiplot at five levels", f"{took:.1f} s, for a simpler statistic than pairwise"
    )


SECTIONS = {f.__name__: f for f in (victoria, kernel, start_up, all_pairs, nearby, local, cluster)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default=",".join(SECTIONS))
    parser.add_argument("--data", default=os.environ.get("XTAIL_TEST_DATA"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtail.XtailWarning)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.only.split(","):
        print(f"{name}: {SECTIONS[name].__doc__}", flush=True)
        SECTIONS[name](arguments.data)


if __name__ == "__main__":
    main()
