"""Spatial models: links from the distance between two sites to a pair family's parameters."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from xtail.core.arrays import Array, Floats
from xtail.core.families import resolve_family
from xtail.core.families.base import Family
from xtail.core.families.spatial import ChiHuslerReiss, MaxMixturePair
from xtail.core.processes.storms.discs import disc_overlap
from xtail.errors import XtailError
from xtail.options import FORMS, METHODS, check_choice

LENGTH = (0.0, math.inf)
ALPHA_BOUNDS = (0.05, 2.0)


class SpatialModel:
    """A link from distance to the parameters of a pair family. Subclass it for your own.

    Attributes
    ----------
    name : str
        What results record. The class's name by default.
    family : str or Family
        The family of each pair.
    bounds : mapping
        The lowest and highest value of each parameter. ``(0, math.inf)`` marks a length, which is
        sought within a factor of 1,000 of the pair distances.

    Examples
    --------
    >>> class Exponential(SpatialModel):
    ...     family = "inverted_husler_reiss"
    ...     bounds = {"scale": (0, math.inf)}
    ...
    ...     def link(self, distance, scale):
    ...         return {"theta": 1 - np.exp(-distance / scale) / 2}
    """

    name: ClassVar[str]
    family: ClassVar[str | Family] = "inverted_husler_reiss"
    bounds: ClassVar[Mapping[str, tuple[float, float]]]

    # The methods and forms that can identify the model, the default first.
    _methods: ClassVar[tuple[str, ...]] = METHODS
    _forms: ClassVar[tuple[str, ...]] = FORMS

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def link(self, distance: Array, *args: Any, **parameters: Any) -> Mapping[str, Array]:
        """The family's parameters, by name, for pairs at each distance.

        They must lie within the family's bounds at the distances fitted. Elsewhere, a value
        outside them is read as the nearest bound.
        """
        raise XtailError(f"The model {self.name} needs a method link(self, distance, ...).")

    def _family(self) -> Family:
        return resolve_family(self.family)

    def _member(self, distance: Array, parameters: Mapping[str, Any]) -> Mapping[str, Array]:
        """The link, held within its family beyond the distances at which the fit checked it."""
        bounds, linked = self._family().bounds, self.link(distance, **parameters)
        return {name: np.clip(value, *bounds[name]) for name, value in linked.items()}

    def _estimated_family(self) -> Family:
        """The family that is fitted to single pairs, for the site fields and the plots."""
        return self._family()

    def _expected(
        self, distance: Array, parameters: Mapping[str, Any], level: float
    ) -> Mapping[str, Array]:
        """What the model expects of those single-pair estimates."""
        return self._member(distance, parameters)

    def _theta_at(self, distance: Array, parameters: Mapping[str, Any], level: float) -> Floats:
        """The θ of an inverted Hüsler–Reiss pair with as many joint exceedances at `level`."""
        family, linked = self._family(), self._member(distance, parameters)
        if not family._has_copula or family.name == "inverted_husler_reiss":
            return _on(distance, {"theta": 0.5 / family.eta(**linked)})["theta"]
        tail = np.asarray(level)
        return np.asarray(np.log(family.copula(tail, tail, **linked)) / (2 * np.log(tail)))

    def _summary(self, distance: Array, parameters: Mapping[str, Any]) -> dict[str, Floats]:
        """What is reported of pairs at each distance: the family's parameters and eta."""
        linked = self._member(distance, parameters)
        return _on(distance, {**linked, "eta": self._family().eta(**linked)})


def _on(distance: Array, values: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: value + 0.0 * distance for name, value in values.items()}


def variogram(distance: Array, alpha: Any, beta: Any, nugget: Any = 0.0) -> Floats:
    """The fractal variogram γ(h) = (h/β)^α, plus the nugget for h > 0."""
    return np.asarray((distance / beta) ** alpha + nugget * (distance > 0))


def _theta(distance: Array, alpha: Any, beta: Any, nugget: Any) -> Floats:
    return np.asarray(ndtr(np.sqrt(variogram(distance, alpha, beta, nugget)) / 2))


class VariogramModel(SpatialModel):
    """A model on the fractal variogram, which can take a nugget."""

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {"alpha": ALPHA_BOUNDS, "beta": LENGTH}

    def _member(self, distance: Array, parameters: Mapping[str, Any]) -> Mapping[str, Array]:
        # These links are valid at any distance, also past the ends of the family's tables.
        return self.link(distance, **parameters)


class InvertedBrownResnick(VariogramModel):
    """Dependence fades as events get rarer: θ(h) = Φ(√γ(h) / 2)."""

    name = "inverted_brown_resnick"

    def link(self, distance: Array, alpha: Any, beta: Any, nugget: Any = 0.0) -> dict[str, Floats]:
        return {"theta": _theta(distance, alpha, beta, nugget)}


class BrownResnick(VariogramModel):
    """Dependence lasts at every level: χ(h) = 2 − 2 Φ(√γ(h) / 2)."""

    name = "brown_resnick"
    family = ChiHuslerReiss()
    _forms = ("copula", "finite", "limit")

    def link(self, distance: Array, alpha: Any, beta: Any, nugget: Any = 0.0) -> dict[str, Floats]:
        return {"chi": 2 - 2 * _theta(distance, alpha, beta, nugget)}


class MaxMixture(VariogramModel):
    """max{aZ, (1 − a)Z′} of disc-shaped storms Z and an inverted Brown–Resnick process Z′."""

    name = "max_mixture"
    family = MaxMixturePair()
    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {
        **VariogramModel.bounds,
        "weight": (0.0, 1.0),
        "storm_radius": LENGTH,
    }
    _methods = ("joint",)
    _forms = ("copula",)

    def link(
        self,
        distance: Array,
        alpha: Any,
        beta: Any,
        weight: Any,
        storm_radius: Any,
        nugget: Any = 0.0,
    ) -> dict[str, Floats]:
        overlap = disc_overlap(distance, storm_radius)
        theta = _theta(distance, alpha, beta, nugget)
        return _on(distance, {"weight": weight, "overlap": overlap, "theta": theta})

    def _estimated_family(self) -> Family:
        # One pair cannot tell three parameters apart.
        return resolve_family("inverted_husler_reiss")

    def _expected(
        self, distance: Array, parameters: Mapping[str, Any], level: float
    ) -> dict[str, Floats]:
        return {"theta": self._theta_at(distance, parameters, level)}

    def _summary(self, distance: Array, parameters: Mapping[str, Any]) -> dict[str, Floats]:
        linked = self.link(distance, **parameters)
        return {"chi": linked["weight"] * linked["overlap"], "eta": self._family().eta(**linked)}


MODELS: dict[str, SpatialModel] = {
    model.name: model for model in (InvertedBrownResnick(), BrownResnick(), MaxMixture())
}


def resolve_model(model: str | SpatialModel | type[SpatialModel]) -> SpatialModel:
    """A built-in model by name, or the user's own once it is seen to be whole."""
    if isinstance(model, type) and issubclass(model, SpatialModel):
        model = model()
    if not isinstance(model, SpatialModel):
        check_choice("model", model, MODELS)
        return MODELS[model]
    if type(model).__module__ != __name__:
        _check_own_model(model)
    return model


def _check_own_model(model: SpatialModel) -> None:
    if model.name in MODELS:
        raise XtailError(
            f"Your model has the name of the built-in {model.name}, for which its results would "
            "be taken. Give it another name."
        )
    bounds = getattr(model, "bounds", None)
    if not isinstance(bounds, Mapping) or not bounds:
        raise XtailError(f"The model {model.name} needs bounds, such as {{'scale': (1, 500)}}.")
    for name, limits in bounds.items():
        if not _are_bounds(limits):
            raise XtailError(
                f"The bounds of {name} in the model {model.name} are {limits!r}. Give two finite "
                "numbers in increasing order, or (0, math.inf) for a length."
            )
    middle = {
        name: 1.0 if high == math.inf else (low + high) / 2 for name, (low, high) in bounds.items()
    }
    distance, wanted = np.array([0.5, 1.0, 2.0]), list(model._family().bounds)
    try:
        linked = model.link(distance, **middle)
        if isinstance(linked, Mapping):
            _on(distance, linked)
    except XtailError:
        raise
    except (TypeError, ValueError) as error:
        raise XtailError(
            f"link() of the model {model.name} failed: {error}. It must take an array of "
            f"distances and the keywords {', '.join(bounds)}, so use np.exp and np.minimum in "
            "place of math.exp and min."
        ) from error
    if not isinstance(linked, Mapping) or set(linked) != set(wanted):
        raise XtailError(
            f"link() of the model {model.name} must return a mapping with the keys {wanted}, "
            "the parameters of its family."
        )


def _are_bounds(limits: Any) -> bool:
    try:
        low, high = limits
        return (low, high) == LENGTH or bool(-math.inf < low < high < math.inf)
    except (TypeError, ValueError):
        return False
