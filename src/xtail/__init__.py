"""Spatial tail dependence of precipitation, as an xarray accessor."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xtail import _public
from xtail import accessor as _accessor  # noqa: F401 (importing it adds `ds.tail`)
from xtail._version import __version__
from xtail.errors import XtailError, XtailWarning

if TYPE_CHECKING:
    from xtail import plot
    from xtail.change.difference import difference
    from xtail.dependence.compound.compound import compound
    from xtail.dependence.pairs.chi import chi
    from xtail.dependence.pairs.fit_pair import fit_pair
    from xtail.dependence.pairs.pairwise import pairwise
    from xtail.dependence.pairs.reference_field import reference_field
    from xtail.dependence.pairs.survival_tail_function import survival_tail_function
    from xtail.dependence.spatial.compare import compare
    from xtail.dependence.spatial.curve import curve
    from xtail.dependence.spatial.fit_local import fit_local
    from xtail.dependence.spatial.fit_spatial import fit_spatial
    from xtail.dependence.spatial.stability import stability
    from xtail.engine.describe import describe
    from xtail.io.deaccumulate import deaccumulate
    from xtail.io.open_dataset import open_dataset
    from xtail.models.base import SpatialModel
    from xtail.models.families.base import Family
    from xtail.results.gis import to_geodataframe
    from xtail.risk.areal import areal
    from xtail.risk.conditional_field import conditional_field
    from xtail.risk.fit.fit_risk import fit_risk
    from xtail.risk.joint_exceedance import joint_exceedance
    from xtail.risk.return_level import return_level
    from xtail.risk.return_period import return_period
    from xtail.series.fit_series import fit_series
    from xtail.simulation.simulate import simulate
    from xtail.simulation.simulate_pair import simulate_pair
    from xtail.simulation.simulate_process import simulate_process
    from xtail.summaries.summary import summary
    from xtail.validation import validate

__all__ = [
    "Family",
    "SpatialModel",
    "XtailError",
    "XtailWarning",
    "__version__",
    "areal",
    "chi",
    "compare",
    "compound",
    "conditional_field",
    "curve",
    "deaccumulate",
    "describe",
    "difference",
    "fit_local",
    "fit_pair",
    "fit_risk",
    "fit_series",
    "fit_spatial",
    "joint_exceedance",
    "open_dataset",
    "pairwise",
    "plot",
    "reference_field",
    "return_level",
    "return_period",
    "simulate",
    "simulate_pair",
    "simulate_process",
    "stability",
    "summary",
    "survival_tail_function",
    "to_geodataframe",
    "validate",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("xtail.plot")
        if name not in __all__:
            raise AttributeError(f"module 'xtail' has no attribute {name!r}")
        return _public.load(name)


def __dir__() -> list[str]:
    return list(__all__)
