"""A spatial fit's curve with its band, as the variables of a result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xtail.base.arrays import Array, Floats
from xtail.base.intervals import SamplingError, band
from xtail.base.space import SECTORS
from xtail.models.curve import PairCurve
from xtail.models.parameters import Parameters
from xtail.results.build import Entry


@dataclass(frozen=True, eq=False)
class FittedCurve:
    parameters: Parameters
    point: Floats
    box: tuple[Floats, Floats]
    like: PairCurve
    """A curve with the fit's level and season."""
    level: float
    """NaN where nothing was fitted."""
    sampling: SamplingError | None

    def curve(self, point: Floats | None = None) -> PairCurve:
        bare = self.parameters.curve(self.point if point is None else point)
        return replace(self.like, values=bare.values, anisotropy=bare.anisotropy)

    def eta_error(self, distance: float) -> float:
        """The standard error of η at one distance."""
        assert self.sampling is not None
        eta = partial(self._named, "eta", np.array([distance]))
        return float(band("eta", eta, self.point, self.box, self.sampling, {})["_se"][0])

    def entries(self, distance: Floats) -> dict[str, Entry]:
        """Those whose names hold "curve"."""
        entries: dict[str, Entry] = {}
        bounds = self.parameters.model._estimated_family().bounds
        for name, curve in self._curves(distance, self.point).items():
            entries[f"curve_{name}"] = ["distance"], curve
            if self.sampling is not None:
                named = partial(self._named, name, distance)
                with np.errstate(invalid="ignore"):
                    edges = band(name, named, self.point, self.box, self.sampling, bounds)
                for end, edge in edges.items():
                    entries[f"curve_{name}{end}"] = ["distance"], edge
        if self.parameters.anisotropic:
            by_sector = [self._curves(distance, self.point, sector) for sector in SECTORS]
            for name in bounds:
                curves = np.array([sector[name] for sector in by_sector])
                entries[f"directional_curve_{name}"] = ["direction", "distance"], curves
        return entries

    def _named(self, name: str, distance: Floats, point: Floats) -> Array:
        return self._curves(distance, point)[name]

    def _curves(self, distance: Floats, point: Floats, direction: Any = None) -> dict[str, Array]:
        fitted = self.curve(point)
        curves = {
            **fitted.expected(distance, self.level, direction),
            **fitted.summary(distance, direction),
        }
        # A level of NaN makes them all so.
        return {name: curve + 0 * self.level * distance for name, curve in curves.items()}
