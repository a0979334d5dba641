"""Several results' dependence against distance, on the same axes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xtail.core.arrays import Floats
from xtail.errors import XtailError
from xtail.plot import colours, wording
from xtail.plot.by_distance import as_eta, class_means, is_eta_of_theta
from xtail.plot.panels import Layout, Panel
from xtail.results.gis import along_pair
from xtail.results.settings import read_settings
from xtail.workflow.fitted import FITS, Fitted

_CLASSES = 20
_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":")
_MARKERS = "os^DvPX"


@dataclass(frozen=True, eq=False)
class Source:
    """A fit, or the estimates for pairs."""

    result: xr.Dataset
    settings: dict[str, Any]

    @classmethod
    def of(cls, result: xr.Dataset) -> "Source":
        settings = read_settings(result, (*FITS, "pairwise"), "plot.curve of several results")
        if result.attrs["xtail_kind"] == "pairwise":
            return cls(along_pair(result), settings)
        return cls(Fitted.of(result, "plot.curve", FITS).result, settings)

    @property
    def is_fit(self) -> bool:
        return "model" in self.settings

    @property
    def names(self) -> list[str]:
        """What it can draw, the usual choice first."""
        known = [name for name in ("chi", "theta", "eta") if self._key(name) in self.result]
        if self.is_fit:
            return known
        return known + [
            str(name)
            for name, values in self.result.data_vars.items()
            if name not in known and "pair" in values.dims and "rectangle" not in values.dims
        ]

    def _key(self, name: str) -> str:
        return f"curve_{name}" if self.is_fit else name

    def groups(self, name: str) -> list[Hashable]:
        return [dim for dim in self.result[self._key(name)].dims if dim not in ("distance", "pair")]

    @property
    def description(self) -> str:
        kind = "pairs"
        if self.is_fit:
            form = "fit_risk" if "fitted_p" in self.result else self.settings["form"]
            kind = f"{wording.model_name(self.settings)} ({form})"
        return ", ".join(filter(None, [kind, wording.selected(self.result)]))


def draw_several(
    results: Sequence[xr.Dataset], name: str | None, labels: Sequence[object] | None, layout: Layout
) -> tuple[str, list[Panel], str]:
    """The variable drawn, the panels and their title."""
    if not results:
        raise XtailError("plot.curve got an empty list. Pass one result or more.")
    sources = [Source.of(result) for result in results]
    units = list(dict.fromkeys(source.settings["distance_unit"] for source in sources))
    if len(units) > 1:
        raise XtailError(
            f"These results have distances in {' and in '.join(map(repr, units))}, so they cannot "
            "share an axis. Refit them with one metric, on coordinates that have their units."
        )
    texts, name = _labels(sources, labels), _common_name(sources, name)
    groups = _groups(sources, name)
    panels = layout.arrange(groups, groups.dims, (6.0, 4.0))
    for panel in panels:
        chosen = {dim: groups[dim].values[place] for dim, place in panel.selection.items()}
        key = [
            _draw(panel.ax, source, _group(source, name, chosen), name, number)
            for number, source in enumerate(sources)
        ]
        if panel is panels[0]:
            style: dict[str, Any] = {"fontsize": "small", "edgecolor": "none"}
            legend = panel.ax.legend(key, ["-"] * len(key), **style)
            # Set afterwards, as Matplotlib hides a label that starts with an underscore.
            for entry, text in zip(legend.get_texts(), texts, strict=True):
                entry.set_text(text)
    shown = "Fitted curves and class means" if any(s.is_fit for s in sources) else "Class means"
    if name == "chi" and "fitted_p" in sources[0].result:
        shown += f", at p = {float(sources[0].result['fitted_p'].max()):.2g}"
    return name, panels, shown


def _labels(sources: Sequence[Source], labels: Sequence[object] | None) -> list[str]:
    if labels is None:
        texts = [source.description for source in sources]
        if len(set(texts)) < len(texts):
            texts = [f"{number}: {text}" for number, text in enumerate(texts, 1)]
    else:
        listed = not isinstance(labels, str | bytes) and np.iterable(labels)
        texts = [wording.plain(label) for label in labels] if listed else []
        if len(texts) != len(sources):
            raise XtailError(
                f"labels must list one label for each of the {len(sources)} results, not "
                f"{labels!r}."
            )
    return [
        text + ", along the bearing" * bool(source.settings.get("anisotropy"))
        for text, source in zip(texts, sources, strict=True)
    ]


def _common_name(sources: Sequence[Source], name: str | None) -> str:
    common = [key for key in sources[0].names if all(key in source.names for source in sources)]
    # A risk fit's chi is at a level, and any other's is the limit.
    levels = {
        float(f"{p:.6g}") for source in sources for p in np.ravel(source.result.get("fitted_p", 0))
    }
    if "chi" in common and len(levels) > 1:
        if name == "chi":
            raise XtailError(
                "These results give chi at different levels, so its curves cannot be compared. "
                "Plot 'eta'."
            )
        common.remove("chi")
    return wording.choose(name, common, "curve in common with the others")


def _groups(sources: Sequence[Source], name: str) -> xr.Dataset:
    """The labels of the panels. A result without a dimension is drawn in all of its panels."""
    found: dict[Hashable, xr.Variable] = {}
    for source in sources:
        for dim in source.groups(name):
            own = source.result[dim].variable
            first = found.setdefault(dim, own)
            if set(first.values.tolist()) != set(own.values.tolist()):
                raise XtailError(
                    f"These results have different labels along {dim!r}. Select the same ones in "
                    f"each, as in .isel({dim}=0)."
                )
    return xr.Dataset(coords=found)


def _group(source: Source, name: str, chosen: dict[Hashable, Any]) -> xr.Dataset:
    result = source.result
    return result.isel(
        {dim: int((result[dim].values == chosen[dim]).argmax()) for dim in source.groups(name)}
    )


def _draw(ax: Axes, source: Source, one: xr.Dataset, name: str, number: int) -> Line2D:
    """One result in one colour; its entry in the key is returned."""
    turn, place = divmod(number, len(colours.CATEGORIES))
    colour, dashes = colours.CATEGORIES[place], _DASHES[turn % len(_DASHES)]
    marks: dict[str, Any] = {"color": colour, "marker": _MARKERS[place], "markersize": 3.5}
    means = _fit_means(one, name) if source.is_fit else _pair_means(one, name)
    if means is not None:
        ax.plot(*means, linestyle="none", alpha=0.75, gid="means", **marks)
    if not source.is_fit:
        return Line2D([], [], linestyle="none", **marks)
    # Joined fits have each other's distance classes too, with nothing in them.
    one = one.isel(distance=one[f"curve_{name}"].notnull().values)
    distance = one["distance"].values
    ax.plot(distance, one[f"curve_{name}"], color=colour, ls=dashes, lw=2, gid="curve")
    if f"curve_{name}_lower" in one:
        lower, upper = (one[f"curve_{name}_{end}"].values for end in ("lower", "upper"))
        ax.fill_between(distance, lower, upper, color=colour, alpha=0.16, lw=0, gid="band")
    return Line2D([], [], linestyle=dashes, linewidth=2, **marks)


def _fit_means(fit: xr.Dataset, name: str) -> tuple[Floats, Floats] | None:
    if name == "eta" and is_eta_of_theta(fit):
        fit = as_eta(fit)
    if f"binned_{name}" not in fit:
        return None
    return fit["binned_distance"].values, fit[f"binned_{name}"].values


def _pair_means(pairs: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    both = xr.Dataset({"h": pairs["distance"].variable, "value": pairs[name].variable}).compute()
    distance, values = both["h"].values, both["value"].values.astype(float)
    edges = np.linspace(0, distance.max(initial=0) or 1, _CLASSES + 1)
    return class_means(distance, values, edges)
