"""Where each public name lives. Each loads on first use, as Numba and Dask take seconds."""

from importlib import import_module
from typing import Any

HOMES = {
    "Family": "models.families.base",
    "SpatialModel": "models.base",
    "areal": "risk.areal",
    "chi": "dependence.pairs.chi",
    "compare": "dependence.spatial.compare",
    "compound": "dependence.compound.compound",
    "conditional_field": "risk.conditional_field",
    "curve": "dependence.spatial.curve",
    "deaccumulate": "io.deaccumulate",
    "describe": "engine.describe",
    "difference": "change.difference",
    "fit_local": "dependence.spatial.fit_local",
    "fit_pair": "dependence.pairs.fit_pair",
    "fit_risk": "risk.fit.fit_risk",
    "fit_series": "series.fit_series",
    "fit_spatial": "dependence.spatial.fit_spatial",
    "joint_exceedance": "risk.joint_exceedance",
    "open_dataset": "io.open_dataset",
    "pairwise": "dependence.pairs.pairwise",
    "reference_field": "dependence.pairs.reference_field",
    "return_level": "risk.return_level",
    "return_period": "risk.return_period",
    "simulate": "simulation.simulate",
    "simulate_pair": "simulation.simulate_pair",
    "simulate_process": "simulation.simulate_process",
    "stability": "dependence.spatial.stability",
    "summary": "summaries.summary",
    "survival_tail_function": "dependence.pairs.survival_tail_function",
    "to_geodataframe": "results.gis",
    "validate": "validation",
}


def load(name: str) -> Any:
    return getattr(import_module(f"xtail.{HOMES[name]}"), name)
