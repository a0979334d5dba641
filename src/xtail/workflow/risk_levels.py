"""The levels at which a risk is asked for: return periods or tail probabilities."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xtail.core.arrays import Floats
from xtail.errors import XtailError
from xtail.results.build import Entry
from xtail.results.grid import Grid
from xtail.workflow.fitted import Fitted


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels asked for, as tail probabilities and return periods on (*groups, level)."""

    fitted: Fitted
    given: str
    values: Floats
    """As given: a scalar or a list."""
    p: Floats
    steps_per_year: Floats

    @classmethod
    def of(cls, fitted: Fitted, return_period: object, p: object) -> Self:
        if (return_period is None) == (p is None):
            raise XtailError(
                "Pass exactly one of return_period (in years) and p (the chance that one site "
                "exceeds its level in a time step)."
            )
        steps = fitted.by_group("steps_per_year")[..., None]
        if p is not None:
            values = _positive("p", p)
            if (values >= 1).any():
                raise XtailError(f"p is a probability and must be below 1, not {p!r}.")
            return cls(fitted, "p", values, np.ones(steps.shape) * values, steps)

        values = _positive("return_period", return_period)
        for index, _ in fitted.groups():
            if not steps[index] > 0:
                raise XtailError(
                    "The fitted data had no dates, so a return period in years has no meaning. "
                    "Pass p, the chance of an exceedance in one time step."
                )
            if values.min() * steps[index] <= 1:
                raise XtailError(
                    f"A return_period of {values.min():g} years is not longer than one time step "
                    f"({1 / steps[index].item():.3g} years). Pass a longer one."
                )
        with np.errstate(divide="ignore"):
            return cls(fitted, "return_period", values, 1 / (values * steps), steps)

    @property
    def dims(self) -> tuple[Any, ...]:
        return (*self.fitted.sizes, *[self.given] * self.values.ndim)

    def entry(self, values: Floats, grid: Grid | None = None) -> Entry:
        """Values on (*groups, level[, site]) with the dimensions that the result has."""
        dims, shape = (grid.dims, grid.shape) if grid else ((), ())
        return (*self.dims, *dims), values.reshape((*self.fitted.shape, *self.values.shape, *shape))

    def period(self, probability: Floats) -> Floats:
        """The mean years between time steps that have this chance."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / (probability * self.steps_per_year))

    def coords(self) -> dict[str, Entry]:
        other = {"p": self.p, "return_period": self.period(self.p)}
        entries = {name: self.entry(values) for name, values in other.items()}
        return entries | {self.given: ([self.given] * self.values.ndim, self.values)}


def _positive(name: str, given: object) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    numeric = values.dtype.kind in "iuf" and values.ndim <= 1 and values.size > 0
    if not numeric or not ((values > 0) & np.isfinite(values)).all():
        raise XtailError(f"{name} must be a number above 0, or a list of them, not {given!r}.")
    return values.astype(np.float64)
