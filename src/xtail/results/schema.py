"""Every kind of result."""

from xtail.base.declared import Declared
from xtail.models.registry import MODELS
from xtail.results.kinds import amounts, dependence, design, risk, series
from xtail.results.kinds.base import Kind
from xtail.results.meanings import MEANINGS, declared_in, model_parameters

FORMAT = 3
N_CLASSES = 40
COVARIANCE_DIMS = ("parameter", "other_parameter")

KINDS: dict[str, Kind] = {
    kind.name: kind for area in (dependence, risk, design, amounts, series) for kind in area.KINDS
}


def declaration(name: str, kind: str | None = None) -> Declared | None:
    """What `name` means in a kind of result; None for a parameter of a user's family or model.

    One field on its own no longer knows its kind, and takes the first meaning that there is.
    """
    if kind:
        return declared_in(KINDS[kind].variables, name)
    of_kinds = [one.variables for one in KINDS.values()]
    tables = [MEANINGS, *of_kinds, *map(model_parameters, MODELS)]
    return next(filter(None, (declared_in(table, name) for table in tables)), None)
