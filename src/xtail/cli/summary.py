"""A result in a few lines for the terminal."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtail.cli.terminal import printable
from xtail.results.settings import read_settings

_MOST_GROUPS = 24


def table(rows: Sequence[Sequence[str]]) -> str:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def estimate(fit: xr.Dataset, name: str) -> str:
    """One parameter of one fit, with its interval if it has one."""
    if np.isnan(fit[name]):
        return "-"
    text = f"{float(fit[name]):.4g}"
    if f"{name}_lower" in fit and np.isfinite(fit[f"{name}_lower"]):
        text += f" [{float(fit[f'{name}_lower']):.3g}, {float(fit[f'{name}_upper']):.3g}]"
    return text


def summarise(result: xr.Dataset) -> str:
    fit = [_parameters(result)] if result.attrs["xtail_kind"] == "fit_spatial" else []
    return "\n".join([*fit, _fields(result)])


def _parameters(fit: xr.Dataset) -> str:
    settings = read_settings(fit, ("fit_spatial",), "The summary")
    names, groups = settings["parameters"], fit["n_pairs"]
    rows = [[*map(str, groups.dims), *(_heading(fit, name) for name in names), "pairs", "flags"]]
    for index in list(np.ndindex(groups.shape))[:_MOST_GROUPS]:
        one = fit.isel(dict(zip(groups.dims, index, strict=True)))
        labels = [
            str(one[dim].values if dim in one.coords else i)
            for dim, i in zip(groups.dims, index, strict=True)
        ]
        flags = [reason for reason, count in _flag_counts(one["flag"]).items() if count]
        estimates = [estimate(one, name) for name in names]
        rows.append([*labels, *estimates, f"{int(one['n_pairs']):,}", ", ".join(flags) or "none"])
    lines = [f"{settings['model']}, by {settings['method']}, form {settings['form']}", table(rows)]
    if groups.size > _MOST_GROUPS:
        lines.append(f"  and {groups.size - _MOST_GROUPS} more")
    return "\n".join(lines)


def _fields(result: xr.Dataset) -> str:
    rows = [["", "lowest", "median", "highest"]]
    for name in ("chi", "eta", "reach"):
        values = result[name].values if name in result else np.empty(0)
        if len(values := values[~np.isnan(values)]):
            spread = np.percentile(values, [0, 50, 100], method="nearest")
            rows.append([_heading(result, name), *(f"{value:.4g}" for value in spread)])
    flag = result["site_flag" if "site_flag" in result else "flag"]
    flagged = [f"{count:,} {reason}" for reason, count in _flag_counts(flag).items() if count]
    title = f"Over {result['site_index'].size:,} sites"
    title += f" (flagged: {', '.join(flagged)})" if flagged else ""
    return f"{title}\n{table(rows)}" if len(rows) > 1 else f"{title}: no estimate"


def _heading(result: xr.Dataset, name: str) -> str:
    if name in ("chi", "eta") and "at_distance" in result:
        return f"{name} at {float(result['at_distance'].max()):g} {_unit(result['at_distance'])}"
    return f"{name} ({unit})" if (unit := _unit(result[name])) else name


def _unit(variable: xr.DataArray) -> str:
    unit = str(variable.attrs.get("units", "1"))
    return "" if unit == "1" else unit


def _flag_counts(flag: xr.DataArray) -> dict[str, int]:
    masks = zip(flag.attrs["flag_meanings"].split(), flag.attrs["flag_masks"], strict=True)
    return {reason: int(np.count_nonzero(flag.values & mask)) for reason, mask in masks}
