"""Colour scales that colour-blind readers can follow, darkest where dependence is strongest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from xtail.base.arrays import Array
from xtail.errors import XtailError, either
from xtail.options import check_choice, check_count, check_number, check_switch, suggestion
from xtail.summaries.wording import meaning

# Okabe and Ito's colours for categories.
CATEGORIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MODEL = "#D55E00"
DATA = "#0072B2"

_EXTENDS = ("neither", "min", "max", "both")
# A colour map has 256 colours, of which its pointed ends take two.
_MOST_LEVELS = 255
_LARGEST = 1e100


def strength(name: str) -> int:
    return meaning(name).strength


def with_ends(text: str, name: str) -> str:
    """A label for an axis or colour bar that says which end is the stronger dependence."""
    if not strength(name):
        return text
    low, high = ("weaker", "stronger")[:: strength(name)]
    return f"{text}\n← {low}    dependence    {high} →"


def sequential(name: str = "") -> Colormap:
    # The palest part would be lost on white paper.
    colours = mpl.colormaps["YlGnBu"](np.linspace(0.08, 1, 256))
    return ListedColormap(colours[:: strength(name) or 1], name="xtail")


def for_lines(count: int) -> list[Any]:
    """A colour for each line: distinct ones while they last, or else shades."""
    return list(CATEGORIES[:count] if count <= len(CATEGORIES) else shades(count))


def shades(count: int) -> Array:
    """Colours for ordered classes, dark first."""
    return np.asarray(mpl.colormaps["viridis"](np.linspace(0, 0.85, count)))


@dataclass(frozen=True)
class Colouring:
    """xarray's colour keywords."""

    cmap: str | Colormap | None = None
    vmin: float | None = None
    vmax: float | None = None
    norm: Normalize | None = None
    center: float | bool | None = None
    robust: bool | None = None
    levels: int | Sequence[float] | None = None
    extend: str | None = None

    def __post_init__(self) -> None:
        for name in ("vmin", "vmax", "center"):
            if (value := getattr(self, name)) is not None and not isinstance(value, bool):
                check_number(name, value, at_least=-_LARGEST, at_most=_LARGEST)
        if self.robust is not None:
            check_switch("robust", self.robust)
        if self.extend is not None:
            check_choice("extend", self.extend, _EXTENDS)
        if not isinstance(self.norm, Normalize | None):
            raise XtailError(f"norm must be a matplotlib.colors.Normalize, not {self.norm!r}.")
        if not isinstance(self.cmap, Colormap | None) and (
            not isinstance(self.cmap, str) or self.cmap not in mpl.colormaps
        ):
            raise XtailError(
                f"cmap must be a Matplotlib colour map or its name, not {self.cmap!r}."
                + suggestion(self.cmap, mpl.colormaps)
            )
        if self.levels is not None:
            object.__setattr__(self, "levels", _checked_levels(self.levels))

    def scale(
        self, name: str, values: Array, *, neutral: float | None, least_span: float = 0
    ) -> tuple[ScalarMappable, str]:
        """One scale for all of `values`, and which of its ends they overflow.

        `neutral` is the value that means no change: 0 for a difference, and 1 for a ratio.
        Unless told otherwise, the scale spans `least_span` or more.
        """
        finite = values[np.isfinite(values)]
        finite = finite if len(finite) else np.array([0.0, 1.0])
        centre = neutral if self.center is None else self.center
        centre = None if centre is False else centre
        diverging = "RdBu_r" if strength(name) < 0 else "RdBu"
        default = sequential(name) if centre is None else diverging
        cmap = mpl.colormaps.get_cmap(default if self.cmap is None else self.cmap)
        norm = self._norm(name, finite, centre, neutral == centre == 1, least_span)
        edges: Any = self.levels
        if isinstance(edges, int | np.integer):
            if self.vmin is not None and self.vmax is not None:
                edges = np.linspace(self.vmin, self.vmax, edges)
            else:
                edges = MaxNLocator(max(1, int(edges) - 1)).tick_values(norm.vmin, norm.vmax)
        low, high = (norm.vmin, norm.vmax) if edges is None else (min(edges), max(edges))
        below, above = (values < low).any(), (values > high).any()
        extend = self.extend or _EXTENDS[int(below) + 2 * int(above)]
        if edges is not None:
            norm = BoundaryNorm(sorted(edges), cmap.N, extend=extend)  # type: ignore[arg-type]
        return ScalarMappable(norm, cmap), extend

    def _norm(
        self, name: str, finite: Array, centre: float | None, ratio: bool, least_span: float
    ) -> Any:
        if self.norm is not None:
            if self.vmin is not None or self.vmax is not None:
                raise XtailError("norm sets the scale's limits. Pass it, or vmin and vmax.")
            self.norm.autoscale_None(finite)
            return self.norm
        # A few ranges that ran to their bound would leave every other cell one colour.
        robust = meaning(name).scale == "long_tailed" if self.robust is None else self.robust
        low, high = np.percentile(finite, [2, 98] if robust else [0, 100])
        unset = self.vmin is None and self.vmax is None
        if ratio and unset and self.levels is None and low > 0:
            # Half as large is as far from the centre as twice as large.
            factor = max(high, 1 / low, 1.01)
            return LogNorm(1 / factor, factor)
        if unset and self.robust is None and high - low < least_span:
            low, high = _widened(name, low, high, least_span)
        if centre is not None:
            given = [limit for limit in (self.vmin, self.vmax) if limit is not None]
            reach = max(abs(limit - centre) for limit in given or (low, high))
            low, high = centre - reach, centre + reach
        if low == high == 0 and centre is None:
            high = 1.0  # A field that is dry all over keeps the colour of dry.
        if high - low <= 1e-9 * abs(high):
            low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
        span = high - low
        low = low if self.vmin is None else self.vmin
        high = high if self.vmax is None else self.vmax
        if low >= high and self.vmin is not None and self.vmax is not None:
            vmin, vmax = either("vmin=", "--vmin "), either("vmax=", "--vmax ")
            raise XtailError(f"{vmin}{low:g} must be below {vmax}{high:g}.")
        if low >= high:
            low, high = (high - span, high) if self.vmin is None else (low, low + span)
        return Normalize(low, high)


def _widened(name: str, low: float, high: float, span: float) -> tuple[float, float]:
    """Limits `span` apart around these, moved to stay within what the variable can be."""
    start = (low + high - span) / 2
    if name in ("eta", "theta", "chi"):
        start = min(start, max(high, 1) - span)
    least = meaning(name).least
    if least is not None:
        start = max(start, min(low, least))
    return start, start + span


def _checked_levels(levels: object) -> int | list[float]:
    given = np.array(levels, dtype=object)
    if given.ndim == 0:
        return check_count("levels", levels, at_most=_MOST_LEVELS)
    edges = [check_number("An edge in levels", edge) for edge in given.ravel()]
    if len(set(edges)) < 2 or len(edges) > _MOST_LEVELS:
        raise XtailError(f"levels needs from 2 to {_MOST_LEVELS} different edges, or their number.")
    return edges
