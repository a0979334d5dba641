"""The curves and the map of a difference, and maps of fields too large to compute."""

from functools import cache

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest

import xtail
from support.pictures import drawn, known_fit, lonlat
from support.samples import cells, gauges


@cache
def compared(sample):
    data = sample(gaps=False) if sample is gauges else sample()
    halves = data.isel(time=slice(1000)), data.isel(time=slice(1000, None))
    return xtail.difference(*halves, p=0.03, distance_bins=4)


@pytest.mark.parametrize("name", ["chi", "eta"])
def test_the_band_is_that_of_the_difference_and_lies_around_the_second_record(name):
    found = compared(gauges).assign_coords(record=["observed", r"$\model$"])
    ax = found.tail.plot.curve(name)
    ax.figure.draw_without_rendering()
    first, second = drawn(ax, "record")
    np.testing.assert_array_equal([first.get_ydata(), second.get_ydata()], found[name])
    assert first.get_label() == "observed (1951 to 1953)"
    corners = drawn(ax, "band")[0].get_paths()[0].vertices
    at_first = corners[corners[:, 0] == found.binned_distance[0].item(), 1]
    limits = [found[f"{name}_difference_{end}"][0] for end in ("lower", "upper")]
    np.testing.assert_allclose(np.unique(at_first) - first.get_ydata()[0], limits)
    assert f"{found.p_value.item():.2g}" in ax.get_legend().get_title().get_text()
    with pytest.raises(xtail.XtailError, match="both records"):
        found.isel(record=0).tail.plot.curve()


def test_significant_cells_are_stippled_on_a_scale_around_zero():
    found = compared(cells)
    found = found.assign(significant=(found.x == 20) & (found.y == 30))
    ax = found.tail.plot.map(ax=plt.subplots()[1])
    assert tuple(drawn(ax, "significant")[0].get_path().get_extents().extents) == (15, 25, 25, 35)
    low, high = drawn(ax, "field")[0].get_clim()
    assert -low == high == abs(found.site_eta_difference).max()
    assert ax.get_title().startswith(f"Difference in η at {found.at_distance.item():g} km\nb (1953")
    assert not drawn(found.tail.plot.map(mark_flags=False), "significant")


def test_significant_gauges_are_dotted():
    found = compared(gauges)
    found = found.assign(significant=found.site_index == 3)
    (dots,) = drawn(found.tail.plot.map(ax=plt.subplots()[1]), "significant")
    np.testing.assert_allclose(dots.get_xydata(), [[found.lon[3], found.lat[3]]])


def test_a_lazy_field_is_read_only_if_it_is_drawn():
    def fail(block):
        raise AssertionError("computed")

    fit = known_fit(lonlat([0, 1, 2], [50, 51]))
    lazy = da.zeros((1000, 2, 3)).map_blocks(fail, meta=np.empty((0, 0, 0)))
    fit["pr"] = ("event", "lat", "lon"), lazy
    assert drawn(xtail.plot.map(fit, "eta"), "field")
    with pytest.raises(xtail.XtailError, match=r"too many panels.*max\('event'\)"):
        xtail.plot.map(fit, "pr")
