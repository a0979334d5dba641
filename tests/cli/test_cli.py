import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from xarray.backends.locks import CombinedLock

import xtail
from support.pictures import one_worker, rain, stations
from support.saved import assert_saved, assert_summarised
from xtail.cli.signals import unwinding_on_signals
from xtail.cli.values import assignments

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ("", {}),
        (
            "--k 300 --method joint --metric euclidean --at-distance 1 --reach-eta 0.7 --var pr",
            {
                "k": 300,
                "method": "joint",
                "metric": "euclidean",
                "at_distance": 1,
                "reach_eta": 0.7,
            },
        ),
        (
            "--m 80 --by time.season --fixed alpha=1 --min-distance 75 --max-distance 250",
            {"m": 80, "by": "time.season", "fixed": {"alpha": 1.0}}
            | {"min_distance": 75, "max_distance": 250},
        ),
        (
            "--dry 0.1 --ties random --seed 3 --tile-size 7 --max-pairs inf --no-progress "
            "--coords x=lon,y=lat --rectangles 0,1,0,1 --rectangles 0,2,0,2 --theta-ref 0.7",
            {"dry": 0.1, "ties": "random", "seed": 3, "theta_ref": 0.7, "tile_size": 7}
            | {"rectangles": [(0, 1, 0, 1), (0, 2, 0, 2)]},
        ),
        (
            "--model brown_resnick --anisotropy --nugget --fixed nugget=0.01",
            {"model": "brown_resnick", "anisotropy": True, "nugget": True}
            | {"fixed": {"nugget": 0.01}},
        ),
        (
            "--no-nugget --no-thin --uncertainty none",
            {"nugget": False, "thin": False, "uncertainty": False},
        ),
        (
            "--thin --uncertainty jackknife",
            {"thin": True, "uncertainty": "jackknife"},
        ),
        ("--form limit", {"form": "limit"}),
        (
            "--form finite --uncertainty asymptotic --time-block 100",
            {"form": "finite", "uncertainty": "asymptotic", "time_block": 100},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::xtail.XtailWarning")
def test_fit_gives_what_the_keywords_give(xtail_says, options, keywords):
    printed = xtail_says(f"fit rain.nc -o fit.nc {options}")
    expected = xtail.fit_spatial(rain(), **keywords)
    assert_saved("fit.nc", expected)
    assert_summarised(printed.out, expected)


@pytest.mark.filterwarnings("ignore::xtail.XtailWarning")
def test_the_other_commands_give_what_their_functions_give(xtail_says):
    xtail_says("pairs rain.nc -o pairs.zarr --family inverted_asymmetric_logistic --map pairs.svg")
    assert_saved("pairs.zarr", xtail.pairwise(rain(), family="inverted_asymmetric_logistic"))
    assert Path("pairs.svg").read_text().startswith("<?xml")
    xtail_says("local rain.nc -o local.nc --radius 150")
    assert_saved("local.nc", xtail.fit_local(rain(), radius=150))
    xtail_says("stability rain.nc -o stability.nc --k 50,80 --plot stability.svg")
    assert_saved("stability.nc", xtail.stability(rain(), k=[50, 80]))
    xtail_says("fit rain.nc -o fit.nc")
    xtail_says("reference rain.nc -o field.nc --site lat=-37,lon=144 --fit fit.nc")
    site, fit = {"lat": -37, "lon": 144}, xtail.fit_spatial(rain())
    assert_saved("field.nc", xtail.reference_field(rain(), site=site, fit=fit))
    assert str(xtail.describe(xtail.open_dataset("rain.nc"))) in xtail_says("describe rain.nc").out


def test_a_stations_name_keeps_its_zeros(xtail_says):
    sites = stations([1, 2, 3], [50, 51, 50], ["7", "007", "a=b"])
    gauges = xtail.simulate_process("brown_resnick", sites, 1000, alpha=1, beta=100, seed=0)
    gauges.to_netcdf("gauges.nc")
    for place, name in enumerate(["7", "007", "a=b"]):
        xtail_says(f"reference gauges.nc -o field.nc --site station={name}")
        assert xr.load_dataset("field.nc")["reference_site"] == place


def test_one_of_several_layers_must_be_named(xtail_says):
    west, east = (
        gpd.GeoSeries([shapely.box(lon, -90, lon + 3, 0)], crs=4326) for lon in (141, 144)
    )
    west.to_file("basins.gpkg", layer="west")
    east.to_file("basins.gpkg", layer="east")
    assert "basins.gpkg:west" in xtail_says("pairs rain.nc -o out.nc --region basins.gpkg", 1).err
    xtail_says("pairs rain.nc -o out.nc --region basins.gpkg:east")
    assert_saved("out.nc", xtail.pairwise(rain(), region=east))


def test_mask_and_region_come_from_files(xtail_says):
    west = (rain()["lon"] < 145.5) & (rain()["lat"] < 90)
    xr.Dataset({"west": west, "east": ~west}).to_netcdf("masks.nc")
    area = gpd.GeoSeries([shapely.box(140, -37.6, 150, -30)], crs=4326).segmentize(0.1)
    area.to_crs(3857).to_file("area.gpkg")
    xtail_says("fit rain.nc -o fit.nc --mask masks.nc:west --region area.gpkg")
    fit = xr.load_dataset("fit.nc")
    assert (fit["eta"].notnull() == (west & (fit["lat"] > -37.6))).all()
    assert "masks.nc:NAME" in xtail_says("fit rain.nc -o fit.nc --mask masks.nc", 1).err
    assert "input" in xtail_says("fit rain.nc -o masks.nc --mask masks.nc:west", 1).err


def test_the_german_tables_give_the_reference_fit(xtail_says, shared):
    row = pd.read_csv(shared("reference/fits.csv")).query("file.str.contains('germany')").iloc[0]
    tables = [shared(f"data/text/germany-{name}.txt") for name in ("precip", "stations")]
    options = ["--m", row["m"], "--method", row["method"], "--metric", row["metric"]]
    options += ["--form", "limit"]
    xtail_says(["fit", tables[0], "--stations", tables[1], "-o", "fit.nc", *options])
    fit = xr.load_dataset("fit.nc")
    assert (fit["alpha"], fit["beta"]) == pytest.approx((row["alpha"], row["beta"]), rel=0.002)


def test_a_scheduler_does_the_work(xtail_says):
    (model := xtail.fit_risk(rain())).to_netcdf("model.nc")
    with one_worker() as cluster:
        for line in ("fit rain.nc", "pairs rain.nc", "simulate model.nc --n 9 --seed 1"):
            before = cluster.scheduler.n_tasks
            xtail_says(f"{line} -o {line.split()[0]}.nc --scheduler {cluster.scheduler_address}")
            assert cluster.scheduler.n_tasks > before
    assert_saved("fit.nc", xtail.fit_spatial(rain()))
    assert_saved("pairs.nc", xtail.pairwise(rain()))
    assert_saved("simulate.nc", xtail.simulate(model, 9, seed=1))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.nc -o out.nc", "absent.nc"),
        ("fit rain.nc -o rain.nc", "would change the input"),
        ("fit rain.nc -o nowhere/out.nc", "does not exist"),
        ("fit rain.nc -o out.nc --map eta.doc", "no kind of picture"),
        ("fit rain.nc -o out.nc --map eta.pgf", "no kind of picture"),
        ("fit rain.nc -o out.csv", "names another format"),
        ("fit rain.nc -o out.eps --map out.eps", "overwrite the result"),
        ("fit rain.nc -o out.nc --m 5 --k 9", "--m 5 and --k 9"),
        ("fit rain.nc -o out.nc --k 50,80", "--k must be"),
        ("fit rain.nc -o out.nc --m 1.5", "--m must be"),
        ("fit rain.nc -o out.nc --form finit", "Did you mean 'finite'"),
        ("fit rain.nc -o out.nc --fixed alpha", "NAME=VALUE"),
        ("fit rain.nc -o out.nc --fixed alpha=one", "needs a number"),
        ("fit rain.nc -o out.nc --max-pairs 10", "--max-distance"),
        ("fit rain.nc -o out.nc --mask absent.nc", "does not exist"),
        ("fit rain.nc -o out.nc --region rain.nc", "cannot be read as polygons"),
        ("fit rain.nc -o out.nc --scheduler nonsense://", "No Dask scheduler"),
        ("reference rain.nc -o out.nc --site lat=-37,lon=144 --fit rain.nc", "xtail fit"),
        ("demo -o rain.nc", "needs a folder"),
        ("demo -o rain.nc/inside", "Not a directory"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(xtail_says, line, message):
    before = Path("rain.nc").read_bytes()
    (said,) = xtail_says(line, 1).err.splitlines()
    assert said.startswith("error: ")
    assert message in said
    assert list(Path().iterdir()) == [Path("rain.nc")]
    assert Path("rain.nc").read_bytes() == before


def test_bad_usage_has_its_own_status(xtail_says):
    assert "max-distance" in xtail_says("fit rain.nc -o out.nc --max-distanc 5", 2).err
    assert "radius" in xtail_says("local rain.nc -o out.nc", 2).err


def test_warnings_are_plain_lines(xtail_says):
    said = xtail_says("fit rain.nc -o fit.nc --m 20").err.splitlines()
    assert said
    assert all(line.startswith("warning: ") and ".py" not in line for line in said)


def test_a_value_may_hold_a_comma():
    assert assignments("site", ["station=Paris, Orly"]) == {"station": "Paris, Orly"}


def test_help_and_version_load_nothing_heavy():
    script = (
        "import atexit, runpy, sys\n"
        "heavy = {'numba', 'cartopy', 'matplotlib', 'distributed', 'geopandas'}\n"
        "atexit.register(lambda: print(sorted(heavy & set(sys.modules))))\n"
        "runpy.run_module('xtail', run_name='__main__')"
    )
    for words, expected in ((["fit", "--help"], "scheduler"), (["--version"], xtail.__version__)):
        out = subprocess.check_output([sys.executable, "-c", script, *words], text=True)
        assert expected in out
        assert out.endswith("[]\n")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_older_file_and_nothing_else(tmp_path, number):
    values = np.random.default_rng(0).random((500, 60, 60), dtype=np.float32)
    coords = {"lat": np.arange(60) / 10, "lon": np.arange(60) / 10}
    xr.Dataset({"pr": (("time", "lat", "lon"), values)}, coords).to_netcdf(tmp_path / "rain.nc")
    (tmp_path / "pairs.nc").write_text("older")
    # A test run in the background ignores Ctrl-C, and its children would inherit that.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from xtail.cli import main; main('pairs rain.nc -o pairs.nc --scratch .'.split())"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.PIPE
    ) as job:
        while job.poll() is None and not has_started_writing(tmp_path):
            time.sleep(0.02)
        job.send_signal(number)
        try:
            said = job.communicate(timeout=120)[1]
        finally:
            job.kill()
    assert (job.returncode, said) == (128 + number, b"")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pairs.nc", "rain.nc"]
    assert (tmp_path / "pairs.nc").read_text() == "older"


def test_a_signal_waits_until_xarray_has_freed_its_file_locks():
    class Interrupted:
        held = False

        def acquire(self, *_, **__):
            self.held = True
            return True

        def release(self, *_):
            signal.getsignal(signal.SIGTERM)(signal.SIGTERM, sys._getframe(1))
            self.held = False

        __enter__, __exit__ = acquire, release

    def work():
        with unwinding_on_signals():
            with CombinedLock([lock]):
                assert lock.held
            time.sleep(20)

    lock = Interrupted()
    with pytest.raises(SystemExit, match="143"):
        work()
    assert not lock.held


def has_started_writing(folder):
    try:
        return any(draft.stat().st_size > 10**6 for draft in folder.glob(".xtail-partial-*/*"))
    except FileNotFoundError:
        return False


@pytest.mark.slow
def test_a_reader_that_leaves_early_costs_no_picture(tmp_path):
    rain().to_netcdf(tmp_path / "rain.nc")
    script = "from xtail.cli import main; main('fit rain.nc -o fit.nc --map eta.png'.split())"
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE
    ) as job:
        job.stdout.close()
    assert job.returncode == 0
    assert (tmp_path / "eta.png").stat().st_size
