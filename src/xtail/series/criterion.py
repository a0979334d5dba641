"""The four fields, fitted by least squares to the counts at short lags and at long ones."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, kl_div

from xtail.base.arrays import Booleans, Floats
from xtail.models.four_fields import PARTS, FourFields
from xtail.models.months import harmonics
from xtail.series.lag_counts import LagCounts, Lags
from xtail.series.lag_kernels import ANGLES, BOTH, MARKED, MODEL_BOTH, MODEL_MARKED
from xtail.series.pair_classes import PairClasses

# A *point* has no bounds. It has a row of entries, one for each part, for the log of the memory in
# days; the log of β in median distances; and the shares' logit, its slope in λ, and its wave over
# the year. Then come the logits of α/2 and of the nugget.
_ROWS = np.zeros((6, len(PARTS)))
_ROWS[:3] = np.log([[0.04, 0.4, 2.5, 90], [0.5, 4, 10, 10], [0.25, 0.55, 0.18, 0.02]])
_START = np.append(_ROWS, [0, -1])
_HOLDS = np.append(np.repeat([0.3, 0.02, 0.02, 0.05, 0.05, 0.05], len(PARTS)), [0.05, 0.05])
"""How hard each entry is held to its start. With loose memories, the parts would swap roles."""
_STORMS_MEMORY, _HOLD_ON_BRIEF_STORMS, _FIRMLY_HELD = 1, 0.02, 0.3
"""Once that entry has fallen by `_FIRMLY_HELD`, it falls almost freely."""
_MOSTLY_SHOWERS = 0.6
_HOLD_ON_TURNS = 0.3
_STEP = 1e-6
_WAVE = harmonics(1)

# The weights of squared relative errors. Storms that move raise the counts of two sites a step
# apart, and would lengthen the memories if a site's own counts weighed less.
_OF_OWN_SITE, _AT_ONCE, _FROM_TWO_STEPS, _OF_RAINY = 2.0, 6.0, 0.5, 2.0
_PRIOR_COUNT = 3
"""For each pair. Classes with fewer joint marks than this weigh less."""
_LONG_AT_OWN_SITE, _LONG_BETWEEN_SITES = 2.0, 1.0
_LONG_CLASSES = 3
_LEAST_OVERLAP = 0.05
"""A band counts if it has this share of the first one's pairs of steps, for its length."""


@dataclass(frozen=True, eq=False)
class Criterion:
    counts: LagCounts
    classes: PairClasses
    lags: Lags
    heaviness: Floats
    """λ, by level."""
    steps_in_day: float

    def lowest(self) -> tuple[FourFields, bool]:
        """The best model, and whether the search settled."""
        search = partial(
            least_squares, self.misfit, jac=self.slopes, x_scale=1.0, ftol=1e-5, max_nfev=100
        )
        found = search(_START)
        if self.model(found.x).shares_at(self.heaviness)[..., 0].mean() > _MOSTLY_SHOWERS:
            # Rain with little memory may need a second brief field, for its pattern in space.
            brief = _START.copy()
            brief[_STORMS_MEMORY] = _START[0]
            found = min(found, search(brief), key=lambda one: one.cost)
        return self.model(found.x), found.status > 0

    def model(self, point: Floats) -> FourFields:
        memory, beta, logits, slopes, *wave = point[:-2].reshape(_ROWS.shape).clip(-20, 20)
        alpha, nugget = expit(point[-2:].clip(-5, 15)).tolist()
        return FourFields(
            np.exp(memory.clip(-7, 7)) * self.steps_in_day,
            np.exp(beta) * self.classes.median,
            logits + _WAVE @ wave,
            slopes,
            2 * alpha,
            nugget,
        )

    def misfit(self, point: Floats) -> Floats:
        rho, others = self._terms(point)
        return np.append(self._short(rho), others)

    def slopes(self, point: Floats) -> Floats:
        """(residual, entry). A short lag's residual follows from its own correlation alone."""
        rho, others = self._terms(point)
        with_rho = (self._short(rho + _STEP) - self._short(rho)) / _STEP
        moved = (self._terms(point + move) for move in _STEP * np.eye(len(point)))
        changes = [np.append(with_rho * (one - rho), rest - others) for one, rest in moved]
        return np.transpose(changes) / _STEP

    def _terms(self, point: Floats) -> tuple[Floats, Floats]:
        """The correlations at short lags, and the residuals of all else."""
        model = self.model(point)
        shares = model.shares_at(self.heaviness)
        turns = _HOLD_ON_TURNS * np.sqrt(len(shares) / 12) * np.diff(np.sqrt(shares), axis=0)
        moves = point - _START
        holds, beyond = _HOLDS * moves, min(moves[_STORMS_MEMORY] + _FIRMLY_HELD, 0)
        holds[_STORMS_MEMORY] += (_HOLD_ON_BRIEF_STORMS - _HOLDS[_STORMS_MEMORY]) * beyond
        others = np.concatenate([self._long(model, shares).ravel(), turns.ravel(), holds])
        return self._correlations(model, shares), others

    def expected_both(self, model: FourFields) -> Floats:
        """(filled class, level, lag, month): the steps with both marks, given those with either."""
        return self._expected(self._correlations(model, model.shares_at(self.heaviness)))

    def _correlations(self, model: FourFields, shares: Floats) -> Floats:
        by_part = shares[:, None] * model.in_time(self.lags.short)[:, None]
        return np.asarray(np.moveaxis(by_part @ model.in_space(self.chords), -1, 0))

    def _expected(self, rho: Floats) -> Floats:
        places = np.arcsin(rho.clip(max=1 - 1e-9)) / ANGLES[1]
        nodes = places.astype(np.int64)
        cells = len(ANGLES) * np.arange(nodes.size).reshape(nodes.shape) + nodes
        low, high = self._log_table[cells], self._log_table[cells + 1]
        both = np.exp(low + (places - nodes) * (high - low))
        either = (self._cells[..., MODEL_MARKED] - both).clip(1e-9)
        return np.asarray(self.either * (both / either).clip(1e-9, 1 - 1e-6))

    @property
    def has_pairs(self) -> bool:
        """Whether two different sites have marks in a common period."""
        return bool(self.counts.short[1:, 0, 0, :, MARKED].any())

    @cached_property
    def filled(self) -> Booleans:
        return np.asarray(self.counts.n_pairs > 0)

    @cached_property
    def both(self) -> Floats:
        return self._cells[..., BOTH].copy()

    @cached_property
    def either(self) -> Floats:
        return np.asarray(self._cells[..., MARKED] - self.both)

    @cached_property
    def _cells(self) -> Floats:
        return np.asarray(self.counts.short[self.filled])

    @cached_property
    def chords(self) -> Floats:
        return np.asarray(self.counts.chords[self.filled] / self.counts.n_pairs[self.filled])

    @cached_property
    def _log_table(self) -> Floats:
        return np.asarray(np.log(self._cells[..., MODEL_BOTH:].clip(1e-20)).ravel())

    def _short(self, rho: Floats) -> Floats:
        """Signed roots of the binomial deviance."""
        expected = self._expected(rho)
        deviance = kl_div(self.both, expected)
        deviance += kl_div(self.either - self.both, self.either - expected)
        return np.asarray(np.sign(self.both - expected) * np.sqrt(self._weights * deviance.clip(0)))

    @cached_property
    def _weights(self) -> Floats:
        """They turn a class's deviance into its squared relative error."""
        # A pair is counted in both orders, and so a site with itself twice.
        n_pairs = self.counts.n_pairs[self.filled].reshape(-1, 1, 1, 1)
        weights = 2 / (self.both.sum(axis=-1, keepdims=True) + 2 * _PRIOR_COUNT * n_pairs)
        apart = self.chords > 0
        weights[apart] /= apart.sum()
        weights[~apart] *= _OF_OWN_SITE
        weights[~apart, :, 0] = 0
        weights[:, :, 0] *= _AT_ONCE
        weights[:, :, 2:] *= _FROM_TWO_STEPS
        weights[:, 0] *= _OF_RAINY
        return np.asarray(weights)

    def _long(self, model: FourFields, shares: Floats) -> Floats:
        chords, observed, weights = self._long_lags
        in_bands = self.lags.mean_in_bands(model.memory, model.in_time(np.ones(1))[0])
        over_year = self._time_share @ shares[: observed.shape[1]]
        rho = np.moveaxis((over_year[:, None] * in_bands) @ model.in_space(chords), -1, 0)
        return np.asarray(weights * (rho - observed))

    @cached_property
    def _time_share(self) -> Floats:
        marks = self._cells[:, 0, 0, :, MARKED].sum(axis=0)
        return np.asarray((marks > 0) / np.count_nonzero(marks))

    @cached_property
    def _long_lags(self) -> tuple[Floats, Floats, Floats]:
        """Wider classes' lengths; and on (class, level, band), their correlations and weights."""
        middles = np.cumsum(self.classes.shares) - self.classes.shares / 2
        wider = 1 + (middles * _LONG_CLASSES).astype(np.int64)
        wider[0] = 0
        members = (np.unique(wider[self.filled])[:, None] == wider).astype(float)
        chords = members @ self.counts.chords / (members @ self.counts.n_pairs)
        products, scales = np.einsum("wc,clbt->twlb", members, self.counts.long)
        overlap = scales / self.lags.blocks
        known = overlap > _LEAST_OVERLAP * overlap[..., :1]
        days = 2 * self.lags.blocks / self.steps_in_day
        weights = (
            np.sqrt(days)
            * np.where(chords > 0, _LONG_BETWEEN_SITES, _LONG_AT_OWN_SITE)[:, None, None]
        )
        return chords, np.where(known, products / scales.clip(1e-300), 0), known * weights
