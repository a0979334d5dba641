"""How a record's subsets and labels are laid out in a result."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.errors import XtailError, option
from xtail.options import Threshold
from xtail.ranks.block import PairCounts
from xtail.record.input import Provenance
from xtail.record.record import Record
from xtail.record.time.blocks import filled_share
from xtail.results.build import Entry, build_result, name_clash
from xtail.results.recording import with_provenance
from xtail.results.schema import KINDS


@dataclass(frozen=True, eq=False)
class Layout:
    record: Record
    sizes: Mapping[Hashable, int]
    """The dimensions that the subsets span, in their order."""
    labels: Mapping[Hashable, xr.Variable]
    provenance: Provenance

    @classmethod
    def of(cls, record: Record) -> Self:
        labels = {
            name: coord.variable
            for name, coord in record.values.coords.items()
            if coord.dims and set(coord.dims) <= set(record.other_dims)
        }
        if record.groups:
            labels[record.groups.dim] = xr.Variable([record.groups.dim], record.groups.labels)
        return cls(record, record.sizes, labels, record.provenance)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def check_names(self, kind: str, *parameters: str) -> None:
        """Refuse labels that this kind of result would confuse with its own variables."""
        groups, frame = self.record.groups, self.record.grid.frame
        if groups and groups.dim in (*self.record.other_dims, *frame.coords):
            raise XtailError(
                f"{option('by=')} makes a dimension {groups.dim!r}, which the data have already. "
                f"Rename theirs: ds.rename({{{groups.dim!r}: 'my_{groups.dim}'}})."
            )
        for name in (*self.sizes, *self.labels, *frame.coords, *frame.dims):
            if name in parameters or KINDS[kind].reserves(str(name)):
                raise name_clash(name)

    def stacked(self, subsets: Sequence[Mapping[str, Entry]]) -> dict[str, Entry]:
        """Each subset's variables, joined along the members' and groups' dimensions."""
        return {
            name: (
                (*self.sizes, *dims),
                np.array([subset[name][1] for subset in subsets]).reshape(
                    self.shape + np.shape(first)
                ),
            )
            for name, (dims, first) in subsets[0].items()
        }

    @property
    def settings(self) -> dict[str, Any]:
        """Those that every result records."""
        options, name, calendar = self.record.options, self.record.values.name, self.record.calendar
        return {
            "variable": None if name is None else str(name),
            "metric": self.record.metric,
            "distance_unit": self.record.space.unit,
            "by": str(self.record.groups.dim) if self.record.groups else None,
            "ties": options.ties,
            "seed": options.seed,
            "screen": bool(options.screen),
            "is_rain": self.record.is_rain,
            "record": {
                "dates": self.record.period or (),
                "steps": len(calendar.order),
                "filled": round(filled_share(calendar), 2),
                "dims": [str(dim) for dim in self.sizes],
                "labels": sorted(str(one.values) for one in self.provenance.scalars.values()),
            },
        }

    def result(
        self,
        kind: str,
        variables: Mapping[str, Entry],
        settings: Mapping[str, Any],
        **labelling: Any,
    ) -> xr.Dataset:
        """The variables on this record's grid, with the shared settings added."""
        options = self.record.options
        numeric = {
            key: ((), math.nan if getattr(options, key) is None else getattr(options, key))
            for key in ("min_distance", "max_distance", "dry")
        }
        result = build_result(
            kind,
            {**variables, **numeric},
            settings={**self.settings, **settings},
            grid=self.record.grid,
            inherited=self.labels,
            **labelling,
        )
        return with_provenance(result, self.provenance.attrs, self.provenance.scalars)


def threshold_entries(threshold: Threshold) -> dict[str, Entry]:
    return {
        "m_requested": ((), threshold.m or 0),
        "k_requested": ((), threshold.k or math.nan),
        "k_steps": ((), threshold.k_steps or math.nan),
    }


def count_entries(counts: PairCounts, threshold: Threshold) -> dict[str, Entry]:
    flagged: dict[str, Entry] = {"n_flagged": (["reason"], counts.flagged)}
    return flagged | threshold_entries(threshold) | {"level": ((), counts.level)}
