"""An option that makes no sense is refused by name, before it can fail deep inside."""

import numpy as np
import pytest

import xtail
from support.pictures import GRIDS, known_fit
from support.samples import gauges


@pytest.mark.parametrize(
    ("call", "name", "value", "others"),
    [
        ("fit_spatial", "m", 10**400, {}),
        ("fit_spatial", "seed", -(10**400), {}),
        ("fit_spatial", "n_boot", 10**9, {"uncertainty": "bootstrap"}),
        ("fit_spatial", "time_block", 1e300, {"uncertainty": "asymptotic"}),
        ("fit_spatial", "fixed", {"beta": 1e-320}, {}),
        ("fit_spatial", "fixed", {"beta": 1e300}, {}),
        ("fit_spatial", "at_distance", 1e300, {}),
        ("fit_spatial", "nugget", np.ones(2), {}),
        ("pairwise", "rectangles", [(0, 1, 0, 10**400)], {}),
        ("reference_field", "site", {"station": [0, 1]}, {}),
        ("pairwise", "scratch", True, {}),
        ("chi", "distance_bins", 10**9, {}),
        ("chi", "distance_bins", ["near", np.inf], {}),
        ("chi", "distance_bins", [0, [1, 2]], {}),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_of_an_estimate(call, name, value, others):
    with pytest.raises(xtail.XtailError, match=name):
        getattr(xtail, call)(gauges(count=8), **{name: value}, **others)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("levels", value) for value in (2.5, 10**9, [0.5], ["low", "high"])),
        *(("figsize", value) for value in (5, (1e9, 1), (4, np.nan))),
        ("vmin", "low"),
        ("center", np.inf),
        ("cmap", "virdis"),
        ("norm", 3),
        ("cbar_kwargs", 3),
        ("extend", "up"),
        ("col", ["season"]),
    ],
)
def test_of_a_map(name, value):
    with pytest.raises(xtail.XtailError, match=name):
        xtail.plot.map(known_fit(GRIDS["regional"]), **{name: value})
