"""The outcome of `fit_risk`, as the variables of its result."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from xtail.base.arrays import Array, Floats
from xtail.base.intervals import MAX_PARTS
from xtail.base.space import SECTORS
from xtail.models.typical_pairs import class_edges
from xtail.ranks.bit_counts import BOTH, EITHER
from xtail.record.record import Record
from xtail.results.build import Entry
from xtail.results.curves import RiskCurve, eta_of_chi, theta_of_chi, with_interval
from xtail.risk.fit.class_counts import ClassCounts


def replicated_scalars(values: Mapping[str, Floats]) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for name, replicates in values.items():
        entries |= {key: ((), value) for key, value in with_interval(name, replicates).items()}
        entries[f"replicate_{name}"] = ["replicate"], _padded(replicates[1:])
    return entries


def replicated_fields(record: Record, values: Mapping[str, Array]) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for name, replicates in values.items():
        entries |= {
            key: record.on_grid(field) for key, field in with_interval(name, replicates).items()
        }
        stored = _padded(replicates[1:]).astype(np.float32)
        entries[f"replicate_{name}"] = fields_along("replicate", record, stored)
    return entries


def fields_along(dim: str, record: Record, fields: Array) -> Entry:
    return (dim, *record.grid.dims), np.array([record.on_grid(field)[1] for field in fields])


def _padded(replicates: Array) -> Array:
    """Always as many, so that fits of records of different lengths can be joined."""
    lacking = np.full(
        (MAX_PARTS - len(replicates), *replicates.shape[1:]), np.nan, replicates.dtype
    )
    return np.concatenate([replicates, lacking])


def distance_coords(record: Record, anisotropic: bool) -> dict[str, Entry]:
    coords: dict[str, Entry] = {"distance": (["distance"], _centres(record))}
    return coords | ({"direction": (["direction"], SECTORS)} if anisotropic else {})


def _centres(record: Record) -> Floats:
    edges = class_edges(record.span)
    return (edges[1:] + edges[:-1]) / 2


def curve_entries(
    record: Record, counts: ClassCounts, curve: RiskCurve, level: int
) -> dict[str, Entry]:
    """The fitted curve with its band, and what the classes of pairs show at one level."""
    p, centres = curve.p, _centres(record)
    exceedances, (pairs, distances, _) = (
        counts.exceedances[..., level, :].sum(axis=-1),
        counts.geometry.sum(axis=1),
    )
    with np.errstate(invalid="ignore"):
        along = {
            "binned_pairs": np.rint(pairs).astype(np.int64),
            "binned_distance": distances / pairs,
        }
    along |= {
        f"binned_{name}": values for name, values in _seen(exceedances.sum(axis=0), p).items()
    }
    along |= {f"curve_{name}": values for name, values in curve.with_limits(centres).items()}
    entries: dict[str, Entry] = {name: (["distance"], values) for name, values in along.items()}
    if curve.along_bearing:
        # Three narrow sectors make each of the four that are shown.
        seen = _seen(
            np.roll(exceedances, 1, axis=0)
            .reshape(len(SECTORS), -1, *exceedances.shape[1:])
            .sum(1),
            p,
        )
        estimate = replace(curve, replicates=curve.replicates[:1])
        fitted = estimate.values(np.tile(centres, len(SECTORS)), SECTORS.repeat(len(centres)))
        for name in seen:
            entries[f"directional_binned_{name}"] = ["direction", "distance"], seen[name]
            entries[f"directional_curve_{name}"] = (
                ["direction", "distance"],
                fitted[name].reshape(len(SECTORS), -1),
            )
    return entries


def _seen(exceedances: Floats, p: float) -> dict[str, Floats]:
    """χ and η, and the θ of the Gaussian pair that has them."""
    with np.errstate(invalid="ignore"):
        share = exceedances[..., BOTH] / exceedances[..., EITHER]
    chi = 2 * share / (1 + share)
    return {"chi": chi, "theta": theta_of_chi(chi, p), "eta": eta_of_chi(chi, p)}
