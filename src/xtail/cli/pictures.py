"""A plot as a file."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

import xtail
from xtail.cli.options import FLAGS, PLOTS
from xtail.cli.terminal import say
from xtail.errors import XtailError
from xtail.io.stream import explaining_failure
from xtail.io.write import replacing
from xtail.options import check_choice, check_count, check_number, suggestion

CHARTS = {
    **dict.fromkeys(("fit_spatial", "fit_risk", "pairwise", "difference"), "curve"),
    **dict.fromkeys(("compare", "chi"), "chi"),
    **{kind: kind for kind in ("areal", "stability", "survival_tail_function")},
    "validate": "validation",
    "fit_series": "series_fit",
    "validate_series": "series_validation",
}
"""The plot, other than a map, for each kind of result that has one."""

_PROJECTIONS = (
    *("PlateCarree", "Mercator", "Robinson", "Mollweide", "EqualEarth"),
    *("NorthPolarStereo", "SouthPolarStereo"),
)


def check_picture(path: Path, flag: str) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    # PGF needs LaTeX.
    if path.suffix[1:].lower() not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise XtailError(f"{flag} {path} names no kind of picture. End it in .png, .pdf or .svg.")


def draw(
    results: Sequence[xr.Dataset],
    path: Path,
    kind: str | None = None,
    labels: Sequence[str] = (),
    dpi: int = 200,
    **keywords: Any,
) -> None:
    """Several results share a curve, or are fits to draw beside the first one's chi."""
    from xtail.plot.overview import first_fields, overview, plot_for

    check_count("dpi", dpi, at_least=10, at_most=2400)
    if kind is None and len(results) > 1:
        kind = CHARTS.get(str(results[0].attrs.get("xtail_kind")), "curve")
    subject = first_fields(results[0])
    for dim, size in subject.sizes.items():
        if size < results[0].sizes[dim]:
            say(f"Drawing the first {size} fields. Choose others with --select {dim}=.")
    if kind is None:
        _check_keywords(plot_for(subject, keywords.get("name")), keywords)
        save_picture(overview(subject, **keywords), path, dpi)
        return
    check_choice("kind", kind, PLOTS)
    plot = getattr(xtail.plot, kind)
    _check_keywords(plot, keywords)
    if len(results) > 1 and kind == "curve":
        subject, keywords["labels"] = list(results), list(labels)  # type: ignore[assignment]
    elif len(results) > 1 and kind == "chi":
        keywords["fits"] = dict(zip(labels[1:], results[1:], strict=True))
    elif len(results) > 1:
        raise XtailError(f"--kind {kind} draws one result. Several can share --kind curve.")
    save_picture(plot(subject, **keywords), path, dpi)


def save_picture(ax: Any, path: Path, dpi: int = 200) -> None:
    import matplotlib.pyplot as plt

    with replacing(path) as draft, explaining_failure(path):
        ax.figure.savefig(draft, format=path.suffix[1:].lower(), dpi=dpi, bbox_inches="tight")
    plt.close(ax.figure)


def _check_keywords(plot: Callable[..., Any], keywords: dict[str, Any]) -> None:
    """Refuse an option of another plot, and turn names into the objects that they stand for."""
    import cartopy.crs as ccrs
    import matplotlib as mpl

    taken = inspect.signature(plot).parameters
    others = [FLAGS[name] for name in keywords if name not in taken]
    # A map takes any further keywords.
    if others and "keywords" not in taken:
        raise XtailError(f"This plot does not take {', '.join(others)}. Leave it out.")
    if "figsize" in keywords:
        if len(keywords["figsize"]) != 2:
            raise XtailError("--figsize takes a width and a height in inches, as 8,5.")
        for inches in keywords["figsize"]:
            check_number("figsize", inches, at_least=1, at_most=100)
    if (cmap := keywords.get("cmap")) is not None and cmap not in mpl.colormaps:
        hint = suggestion(cmap, list(mpl.colormaps))
        raise XtailError(f"--cmap {cmap!r} is not one of Matplotlib's colour maps.{hint}")
    if "projection" in keywords:
        check_choice("projection", keywords["projection"], _PROJECTIONS)
        keywords["projection"] = getattr(ccrs, keywords["projection"])()
