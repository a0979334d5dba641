"""The storms of a fit, as the variables of its result."""

from collections.abc import Sequence

import numpy as np

from xtail.base.arrays import Array
from xtail.base.intervals import MAX_PARTS
from xtail.models.storms import CHANCES, Storms
from xtail.results.build import Entry
from xtail.risk.fit import variables

STEP_CHANCES: Entry = ["step_chance"], CHANCES


def storm_entries(storms: Sequence[Storms], known: Array) -> dict[str, Entry]:
    """`storms` are by replicate, and `known` is 1 for each that counts, or NaN."""
    at_one_year = np.array([1 / (one.steps_per_year * one.site_chance(1)) for one in storms])
    entries = variables.replicated_scalars({"extremal_index": known * at_one_year})
    curves = {
        "storm_index": [one.site for one in storms],
        "network_storm_index": [one.network for one in storms],
    }
    for name, rows in curves.items():
        padded = np.full((MAX_PARTS + 1, len(CHANCES)), np.nan)
        padded[: len(storms)] = known[:, None] * rows
        entries[name] = ["step_chance"], padded[0]
        entries[f"replicate_{name}"] = ["replicate", "step_chance"], padded[1:]
    return entries | {"network_spread": (["step_chance"], storms[0].spread)}
