import gc
import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")


def pytest_collection_finish():
    # Else each full collection of garbage walks all the modules and tests again.
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    """Find a file, such as "data/stations/victoria.nc", in the folder XTAIL_TEST_DATA names."""
    folder = os.environ.get("XTAIL_TEST_DATA")
    if not folder:
        pytest.skip("needs the real records, in a folder that XTAIL_TEST_DATA names")

    def find(name):
        path = Path(folder, name).resolve()
        if not path.exists():
            pytest.fail(f"XTAIL_TEST_DATA is set, but {path} is missing")
        return path

    return find
