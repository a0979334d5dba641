import os
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"

# Its own process, and a kernel reached through socket files, keep Jupyter out of the test run.
RUN_NOTEBOOK = """
import os, sys, nbclient, nbformat
from traitlets.config import Config
notebook = nbformat.read(sys.argv[1], as_version=4)
config = Config({"KernelManager": {"transport": "tcp" if os.name == "nt" else "ipc"}})
nbclient.NotebookClient(notebook, timeout=600, config=config).execute()
nbformat.write(notebook, "executed.ipynb")
"""


def run(folder, *arguments):
    variables = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), variables["PATH"]])
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def outputs(path):
    cells = nbformat.read(path, as_version=4).cells
    return [output for cell in cells for output in cell.get("outputs", [])]


def test_the_notebook_finds_each_seasons_range(tmp_path):
    assert outputs(EXAMPLES / "seasonal_risk.ipynb") == []
    run(tmp_path, "-c", RUN_NOTEBOOK, EXAMPLES / "seasonal_risk.ipynb")
    shown = outputs(tmp_path / "executed.ipynb")
    assert sum("image/png" in output.get("data", {}) for output in shown) == 4
    pages = [output["data"] for output in shown if "text/html" in output.get("data", {})]
    texts = {page["text/plain"].partition("\n")[0]: page["text/plain"] for page in pages}
    assert "passes its check" in texts["Validation"]
    assert "All 3 sites exceed 40 mm" in texts["Joint exceedance, fixed days"]
    with xr.open_dataset(tmp_path / "model.nc") as model:
        beta = model.beta.sel(season=["DJF", "MAM", "JJA", "SON"])
        np.testing.assert_allclose(beta, [400, 200, 80, 250], rtol=0.3)


def test_the_cluster_example_finds_the_truth(tmp_path):
    run(tmp_path, EXAMPLES / "dask_cluster.py")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert (fit["alpha"], fit["beta"]) == pytest.approx((1, 100), rel=0.2)
