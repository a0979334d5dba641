"""Two records' dependence against distance, with the band of their difference."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xtail.errors import XtailError
from xtail.plot import colours, wording
from xtail.plot.panels import Layout, Panel


def draw_records(
    result: xr.Dataset, name: str | None, layout: Layout
) -> tuple[str, list[Panel], list[str]]:
    """The variable drawn, the panels, and a note for each."""
    name = wording.choose(name, [key for key in ("chi", "eta") if key in result], "curve")
    if result.sizes.get("record") != 2 or "distance" not in result.dims:
        raise XtailError(
            "plot.curve draws both records against distance. Select neither record nor distance."
        )
    others = [dim for dim in result[name].dims if dim not in ("record", "distance")]
    panels = layout.arrange(result, others, (5.4, 3.8))
    for panel in panels:
        one = result.isel(panel.selection)
        _draw(panel.ax, one.isel(distance=one["binned_pairs"].values > 0), name)
    return name, panels, [_verdict(result.isel(panel.selection)) for panel in panels]


def _draw(ax: Axes, result: xr.Dataset, name: str) -> None:
    distance = result["binned_distance"].values
    for place, label in enumerate(wording.records(result)):
        colour, values = (colours.DATA, colours.MODEL)[place], result[name].isel(record=place)
        ax.plot(distance, values, color=colour, marker="os"[place], ms=4, label=label, gid="record")
    # Added to the first record, the band lies around the second.
    first = result[name].isel(record=0)
    lower, upper = (
        (first + result[f"{name}_difference_{end}"]).values for end in ("lower", "upper")
    )
    label = f"{float(result['confidence']):.0%} band of the difference"
    style: dict[str, Any] = {"color": colours.MODEL, "alpha": 0.2, "label": label, "gid": "band"}
    if len(distance) == 1:
        ax.vlines(distance, lower, upper, linewidth=8, **style)
    else:
        ax.fill_between(distance, lower, upper, linewidth=0, **style)


def _verdict(result: xr.Dataset) -> str:
    if np.isnan(chance := float(result["p_value"])):
        return "not tested"
    return "p-value under 0.001" if chance < 0.001 else f"p-value {chance:.2g}"
