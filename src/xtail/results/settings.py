"""A result's settings, read back once they are known to be its own."""

import json
import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtail._version import __version__
from xtail.base.intervals import MAX_PARTS
from xtail.errors import XtailError, call, either
from xtail.models.margins import N_QUANTILES
from xtail.models.months import MONTHS, N_TERMS
from xtail.models.registry import MODELS
from xtail.results.schema import FORMAT, KINDS

CHECKSUM = "settings_checksum"


def is_built_in(settings: Mapping[str, Any], model: str) -> bool:
    """Whether a result's model of this name is xtail's. A saved one may have only its name."""
    return model in settings.get("built_in", MODELS.keys() - {"gaussian"})


def rests_on(settings: Mapping[str, Any]) -> str:
    """The kind of fit behind a result. Answers keep their fit's form, and only risk has counts."""
    return "fit_risk" if settings.get("form") == "counts" else "fit_spatial"


def checksum(kind: str, settings: Mapping[str, Any]) -> int:
    """A number to keep beside each fit, as joined fits keep the attributes of the first alone.

    It is exact in single precision, and never 0, which is what subtraction leaves.
    """
    summed = [settings.get(name) for name in KINDS[kind].summed]
    if "gaussian" in settings.get("built_in", ()):
        summed.append("gaussian")  # Saved files count it twice.
    if "shower_share" in settings.get("parameters", ()):
        summed += ["two fields", settings["months"]]
        if "covariate" in settings:
            summed.append(sorted(settings["covariate"].items()))
    return zlib.crc32(json.dumps(summed).encode()) % 2**20 + 1


def checksum_entry(kind: str, settings: Mapping[str, Any]) -> dict[str, tuple[tuple[()], int]]:
    return {CHECKSUM: ((), checksum(kind, settings))}


def read_settings(result: object, kinds: Collection[str], needed_by: str) -> dict[str, Any]:
    """The settings of a result, once it is known to be of a kind that `needed_by` can use."""
    attrs = result.attrs if isinstance(result, xr.Dataset) else {}
    kind = attrs.get("xtail_kind")
    if kind not in kinds or "xtail_settings" not in attrs:
        found = either("not a whole xtail result", "not such a file")
        if kind and kind not in kinds:
            found = f"the result of {call(str(kind))}"
        makers = " or ".join(map(call, kinds))
        wanted = either(
            f"the Dataset that {makers} returns, with its attributes",
            f"a file from {makers}",
        )
        raise XtailError(f"{needed_by} needs {wanted}, and this is {found}.")
    if attrs.get("xtail_format", FORMAT) > FORMAT:
        raise XtailError(
            f"This result has format {attrs['xtail_format']}, and xtail {__version__} reads up to "
            f"format {FORMAT}. Upgrade xtail."
        )
    settings = dict(json.loads(attrs["xtail_settings"]))
    if isinstance(result, xr.Dataset) and CHECKSUM in result:
        found_sums = result[CHECKSUM].values
        if (found_sums[np.isfinite(found_sums)] != checksum(str(kind), settings)).any():
            raise XtailError(
                f"{needed_by} needs a result as it was made. This one comes from arithmetic on "
                "fits, or was joined to one of another model, form, metric, duration or event, "
                "whose settings it now carries. Pass each original on its own."
            )
    if isinstance(result, xr.Dataset):
        _check_axes(result, str(kind), settings, needed_by)
    return settings


def _check_axes(result: xr.Dataset, kind: str, settings: Mapping[str, Any], needed_by: str) -> None:
    """Refuse a result that was cut or joined along an axis whose entries belong together."""
    lengths: dict[str, Collection[int]] = {}
    if kind == "fit_risk" and "quantile_amount" in result:
        lengths["quantile"] = [N_QUANTILES]
    if kind == "fit_risk" and "replicate_beta" in result:
        blocks = (
            np.nan_to_num(result["n_blocks"].values).max(initial=1) if "n_blocks" in result else 1
        )
        lengths["replicate"] = range(min(int(blocks), MAX_PARTS), MAX_PARTS + 1)
    if kind == "fit_risk" and "site_season" in result:
        lengths |= {"season_term": [N_TERMS], "calendar_month": [MONTHS]}
    if kind == "joint_exceedance" and "site_amount" in result:
        lengths["site"] = [len(settings["sites"])]
    for dim, allowed in lengths.items():
        if result.sizes.get(dim, 1 if dim == "site" else 0) not in allowed:
            raise XtailError(
                f"{needed_by} needs the whole result along {dim!r}, and this one was cut or joined "
                "there. Pass it as it was made, or select along its other dimensions."
            )
