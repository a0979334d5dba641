"""The real records on which joint risk is checked, from the folder that XTAIL_TEST_DATA names."""

import os
import sys
from pathlib import Path

import xtail

DAILY = {
    "Victoria": "data/stations/victoria.nc",
    "Trentino": "data/stations/trentino.nc",
    "Germany": "data/text/germany-precip.txt",
    "Ceará": "records/ceara.nc",
    "Florida": "records/florida.nc",
    "Iberia": "data/grids/eobs-iberia.nc",
    "Alps": "data/grids/mhm-alps.nc",
    "Fraser": "data/grids/fraser.nc",
}
HOURLY = {"Franconia": "records/franconia.nc"}


def record(name):
    if not os.environ.get("XTAIL_TEST_DATA"):
        sys.exit("Set XTAIL_TEST_DATA to the folder with the real records.")
    path = Path(os.environ["XTAIL_TEST_DATA"], (DAILY | HOURLY)[name])
    if name != "Germany":
        return xtail.open_dataset(path).load()
    table = xtail.open_dataset(path, stations=path.with_name("germany-stations.txt"))
    return table.assign(pr=table.pr.assign_attrs(units="mm"))
