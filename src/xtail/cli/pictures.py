"""Which plot suits a result, and a plot as a file."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

import xtail
from xtail.cli.options import FLAGS, PLOTS
from xtail.cli.terminal import say
from xtail.errors import XtailError
from xtail.options import check_choice, check_count, check_number, suggestion
from xtail.results.stream import explaining_failure
from xtail.results.write import replacing

CHARTS = {
    **dict.fromkeys(("fit_spatial", "fit_risk", "pairwise", "difference"), "curve"),
    **dict.fromkeys(("compare", "chi"), "chi"),
    **{kind: kind for kind in ("areal", "stability", "survival_tail_function")},
    "validate": "validation",
}
"""The plot, other than a map, for each kind of result that has one."""

_MAP_FIRST = ("fit_spatial", "pairwise")
_NO_PLOT = ("joint_exceedance", "curve", "fit_pair")
_FIELDS_SHOWN = 6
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
    kind = kind or _natural(results)
    check_choice("kind", kind, PLOTS)
    check_count("dpi", dpi, at_least=10, at_most=2400)
    plot, subject = getattr(xtail.plot, kind), _first_fields(results[0])
    _check_keywords(kind, keywords)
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


def _natural(results: Sequence[xr.Dataset]) -> str:
    kind = results[0].attrs.get("xtail_kind")
    if kind in _NO_PLOT:
        raise XtailError(f"There is no plot of the result of {kind}. Read it with xtail summary.")
    if len(results) == 1 and (kind in _MAP_FIRST or "site_eta_difference" in results[0]):
        return "map"
    return CHARTS.get(str(kind), "map" if len(results) == 1 else "curve")


def _first_fields(result: xr.Dataset) -> xr.Dataset:
    """Of many simulated fields, a few."""
    for dim in ("event", "time"):
        if result.sizes.get(dim, 0) > 2 * _FIELDS_SHOWN:
            say(f"Drawing the first {_FIELDS_SHOWN} fields. Choose others with --select {dim}=.")
            return result.isel({dim: slice(_FIELDS_SHOWN)})
    return result


def _check_keywords(kind: str, keywords: dict[str, Any]) -> None:
    """Refuse an option of another plot, and turn names into the objects that they stand for."""
    import cartopy.crs as ccrs
    import matplotlib as mpl

    taken = inspect.signature(getattr(xtail.plot, kind)).parameters
    if kind != "map" and (others := [FLAGS[name] for name in keywords if name not in taken]):
        raise XtailError(f"--kind {kind} does not take {', '.join(others)}. Leave it out.")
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
