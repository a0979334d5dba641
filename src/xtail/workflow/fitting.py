"""What `fit_spatial`, `stability` and `compare` share: the plan of a fit, and running it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

from xtail.blocks.fitting import Outcome, fit_graph
from xtail.core.models.base import SpatialModel
from xtail.core.models.parameters import Parameters
from xtail.core.models.registry import resolve_model
from xtail.core.neighbours import default_at_distance
from xtail.core.pairs.estimator import PairEstimator
from xtail.core.pairs.rectangles import resolve_rectangles
from xtail.core.spatial.criterion import FitJob, FitPlan
from xtail.core.spatial.minimiser import shortfall
from xtail.core.spatial.site_fields import FieldRequest
from xtail.errors import XtailError
from xtail.options import FORMS, LENGTHS, METHODS, Threshold, check_choice, check_number
from xtail.results.kinds.first import PARAMETERS
from xtail.results.schema import KINDS
from xtail.workflow import cautions
from xtail.workflow.study import Layer, Study

Model = str | SpatialModel | type[SpatialModel]

REACH_ETA = 0.6


@dataclass(frozen=True, eq=False)
class ModelChoice:
    """The options of a fit that can be checked without the data."""

    parameters: Parameters
    method: str
    form: str

    @classmethod
    def of(
        cls,
        model: Model,
        method: str | None,
        form: str | None,
        anisotropy: bool = False,
        nugget: bool = False,
        fixed: Mapping[str, float] | None = None,
    ) -> Self:
        chosen = resolve_model(model)
        for name in chosen.bounds:
            reserved = KINDS["fit_spatial"].reserves(name) and name not in PARAMETERS
            if reserved or name in chosen._estimated_family().bounds:
                raise XtailError(
                    f"The model {chosen.name} has a parameter {name!r}, a name that its results "
                    "need for something else. Rename the parameter."
                )
        method = _identifying(chosen, "method", method, METHODS, chosen._methods)
        form = _identifying(chosen, "form", form, FORMS, chosen._forms)
        return cls(Parameters.of(chosen, anisotropy, nugget, fixed), method, form)

    def plan(self, study: Study, rectangles: Any = None, theta_ref: Any = None) -> FitPlan:
        model, corners = self.parameters.model, resolve_rectangles(rectangles)
        single, family = model._estimated_family(), model._family()
        pairs = PairEstimator(single, corners, self.form, study.n_times, theta_ref)
        whole = pairs
        if type(family) is not type(single):
            if theta_ref is not None:
                raise XtailError(
                    f"The model {model.name} has a fixed scaling. Leave theta_ref out."
                )
            whole = PairEstimator(family, corners, self.form, study.n_times)
        return FitPlan(self.parameters, self.method, pairs, whole, study.span, bool(study.thinning))


def _identifying(
    model: SpatialModel, name: str, value: str | None, known: Sequence[str], able: Sequence[str]
) -> str:
    if value is None:
        return able[0]
    check_choice(name, value, known)
    if value not in able:
        raise XtailError(
            f"{name}={value!r} cannot identify the model {model.name}. Pass {name}={able[0]!r}, "
            "or leave it out."
        )
    return value


def field_request(study: Study, at_distance: float | None, reach_eta: float) -> FieldRequest:
    if at_distance is None:
        at_distance = default_at_distance(study.space)
    else:
        at_distance = check_number("at_distance", at_distance, above=0, at_most=LENGTHS["at_most"])
    return FieldRequest(at_distance, check_number("reach_eta", reach_eta, above=0.5, below=1))


def fit_layers(
    study: Study,
    plans: Sequence[FitPlan],
    jobs: Sequence[tuple[Layer, Threshold]],
    request: FieldRequest | None,
) -> list[list[Outcome]]:
    """By plan, the fit of each layer at its threshold. Refuses if a plan can fit none.

    All the fits of a layer share one pass over its pairs.
    """
    numbers: dict[Layer, list[int]] = {layer: [] for layer, _ in jobs}
    for number, (layer, _) in enumerate(jobs):
        numbers[layer].append(number)
    graphs = []
    for layer, own in numbers.items():
        shared = [FitJob(plan, jobs[number][1]) for plan in plans for number in own]
        lenders = study.lenders(layer) if request else []
        graphs.append(fit_graph(shared, study.tiling, layer.tiles, request, lenders=lenders))
    keys = [(plan, number) for own in numbers.values() for plan in plans for number in own]
    found = dict(zip(keys, chain.from_iterable(study.run(graphs, "Pairs")), strict=True))
    by_plan: list[list[Outcome]] = [[found[plan, n] for n in range(len(jobs))] for plan in plans]
    for plan, outcomes in zip(plans, by_plan, strict=True):
        fullest = max((outcome.sums for outcome in outcomes), key=lambda sums: sums.counts.used)
        if fullest.counts.used and not any(outcome.fit.found for outcome in outcomes):
            raise XtailError(shortfall(plan.parameters, fullest.bins))
    return by_plan


def caution_pairs(
    plan: FitPlan, jobs: Sequence[tuple[Layer, Threshold]], outcomes: Sequence[Outcome]
) -> None:
    biased = plan.method == "least_squares" and plan.pair_estimator.form == "limit"
    cure = "Least squares is then biased: pass method='joint'." if biased else None
    counts = [outcome.sums.counts for outcome in outcomes]
    cautions.check_pairs_used(counts, [threshold for _, threshold in jobs], cure)
