"""The two fields, fitted to counts of joint exceedances.

Of the A steps at which either site of a pair exceeds, both do at B. The model gives that share
as f = χ/(2 − χ). The fit maximises Σ over levels of p^¾ [Σ B log f + (A − B) log(1 − f)] / Σ A,
with the inner sums over classes of distance and direction.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, kl_div

from xtail.base.arrays import Booleans, Floats, Integers
from xtail.base.flags import FitFlag
from xtail.base.intervals import interval, leaving_out
from xtail.base.space import Space, chord_lengths
from xtail.models.two_fields import DIRECTION, PARAMETERS, LevelRange, TwoFields
from xtail.models.typical_pairs import SECTOR_WIDTH, TypicalPairs, chi_of
from xtail.ranks.bit_counts import BOTH, EITHER
from xtail.risk.fit.class_counts import ClassCounts

DAILY_LEVELS = np.array([0.03, 0.01, 0.003, 0.001])
"""Commoner levels pull the fit away from the storms that matter, and overstate catchment rain."""

# A *point* has no bounds. Its entries are the logit of α/2; log β in typical distances; the logits
# of the showers' range over β, of their share, and of the nugget's part in that; the share's slope;
# and the log of the ratio times the cosine and the sine of twice the bearing.
_ALPHA, _BETA, _NARROWER, _SHARE, _OWN, _SLOPE, _COSINE, _SINE = range(8)
_PLAIN = np.array([0.0, 1.0, -3.0, -2.5, 0.5, 0.0, 0.0, 0.0])
"""Nearly one field with a nugget."""
_HOLDS = np.array([0.008, 0.002, 0.004, 0.004, 0.003, 0.02, 0.004, 0.004])
"""How hard each entry is held to its plain value, in a record with `_USUAL_EXCEEDANCES`."""
_USUAL_EXCEEDANCES = 330
_WIDEST_SHOWERS = 0.5
_STARTS = ((-3.0, -2.5), (-1.0, 0.0), (-3.5, 0.0))
"""Of `_NARROWER` and `_SHARE`."""
_LOG_BETAS = np.linspace(-6, 8, 15)

_LEVEL_POWER = 0.75
"""Were the levels to weigh alike, a few rare storms would set the slope, and intervals be short."""
_NO_DEPENDENCE = 0.05
_ROUGH, _TOLERANCE, _STEP = 0.02, 1e-6, 1e-6
_REPLICATE_STEPS = 4


@dataclass(frozen=True, eq=False)
class CountFit:
    values: dict[str, Floats]
    """Each parameter by replicate: for the whole record, then without each part."""
    flag: FitFlag
    held: tuple[str, ...] = ()
    """Parameters that the pairs lie at too few distances or directions to tell."""


@dataclass(frozen=True, eq=False)
class Criterion:
    both: Floats
    """(replicate, cell, level), as is `either`. A cell is a class in a sector."""
    either: Floats
    chords: Floats
    directions: Floats
    log_ratios: Floats
    """(cell, level, angle): what the seasons do."""
    p: Floats
    levels: LevelRange
    typical: float
    holds: Floats
    free: Booleans

    def values(self, points: Floats) -> dict[str, Floats]:
        """From points on (…, entry)."""
        alpha, beta, narrower, share, own, slope, cosine, sine = np.moveaxis(points, -1, 0)
        log_ratio = np.hypot(cosine, sine).clip(max=5)
        beta = self.typical * np.exp(beta.clip(-30, 30) + log_ratio / 2)
        share = expit(share.clip(-25, 25))
        return {
            "alpha": 2 * expit(alpha.clip(-5, 25)),
            "beta": beta,
            "nugget": -np.log1p(-share * expit(own)),
            "shower_beta": beta * _WIDEST_SHOWERS * expit(narrower.clip(-25)),
            "shower_share": share,
            "share_slope": slope,
            "ratio": np.exp(log_ratio),
            "bearing": np.degrees(np.arctan2(sine, cosine)) / 2 % 180,
        }

    def correlation(self, points: Floats) -> Floats:
        """(point, cell, level)."""
        model = TwoFields(self.values(points[:, None, None]), self.levels)
        lengths = model.lengths(self.chords[:, None], self.directions[:, None])
        return model.correlation(lengths, self.p)

    def misfit(self, points: Floats, replicates: Integers | int = 0) -> Floats:
        """(point, residual): signed roots of the deviance, and then the holds."""
        both, either = self.both[replicates], self.either[replicates]
        chi = chi_of(self.correlation(points), self.p, self.log_ratios)
        expected = either * np.clip(chi / (2 - chi), 1e-12, 1 - 1e-12)
        deviance = kl_div(both, expected) + kl_div(np.abs(either - both), either - expected)
        weights = self.p**_LEVEL_POWER / np.mean(self.p**_LEVEL_POWER)
        weighted = weights * deviance.clip(0) / either.sum(axis=-2, keepdims=True).clip(1e-300)
        roots = (np.sign(expected - both) * np.sqrt(weighted)).reshape(len(points), -1)
        return np.hstack([roots, self.holds * (points - _PLAIN)])

    def slopes(self, point: Floats) -> Floats:
        """(residual, free entry), of the whole record."""
        moves = np.vstack([np.zeros(len(point)), _STEP * np.eye(len(point))[self.free]])
        residuals = self.misfit(point + moves)
        return np.asarray((residuals[1:] - residuals[0]).T / _STEP)

    def lowest(self, start: Floats, tolerance: float) -> tuple[float, Floats, bool]:
        """The nearest minimum's cost and point, and whether the search settled."""

        def whole(part: Floats) -> Floats:
            point = start.copy()
            point[self.free] = part
            return point

        found = least_squares(
            lambda part: self.misfit(whole(part)[None])[0],
            start[self.free],
            lambda part: self.slopes(whole(part)),
            method="lm",
            x_scale=1.0,
            ftol=tolerance,
            max_nfev=300,
        )
        return found.cost, whole(found.x), found.status > 0

    def with_replicates(self, point: Floats) -> Floats:
        """(replicate, entry). They lie so near that the estimate's slopes serve them all."""
        every = np.arange(len(self.both))
        inverse = np.linalg.pinv(self.slopes(point))
        points, lengths = np.tile(point, (len(every), 1)), np.ones((len(every), 1))
        residuals = self.misfit(points, every)
        # What remains of the estimate's own gradient is taken off, so that it stays in its place.
        for _ in range(_REPLICATE_STEPS):
            tried = points.copy()
            tried[:, self.free] -= lengths * ((residuals - residuals[0]) @ inverse.T)
            new = self.misfit(tried, every)
            better = np.square(new).sum(axis=1) <= np.square(residuals).sum(axis=1)
            points[better], residuals[better] = tried[better], new[better]
            lengths[~better] /= 3
        return np.where(self.either.sum(axis=(1, 2))[:, None] > 0, points, np.nan)


def fit_counts(
    counts: ClassCounts,
    pairs: TypicalPairs,
    p: Floats,
    kept: Integers,
    levels: LevelRange,
    space: Space,
    exceedances_a_site: float,
    anisotropy: bool | None,
) -> CountFit:
    """Fit the counts at the `kept` ones among the levels p, which are those of `pairs`.

    Unless `anisotropy` says, a direction is kept if the interval of its ratio lies above 1.
    """
    names = PARAMETERS if anisotropy is False else PARAMETERS + DIRECTION
    if not counts.exceedances[:, :, EITHER, kept].any():
        unknown = np.full(counts.exceedances.shape[-1] + 1, np.nan)
        return CountFit(dict.fromkeys(names, unknown), FitFlag.too_short)
    holds = _HOLDS * np.sqrt(_USUAL_EXCEEDANCES / exceedances_a_site)

    def criterion_of(counts: ClassCounts) -> Criterion:
        exceedances = leaving_out(counts.exceedances[..., kept, :])
        sectors, classes = np.nonzero(exceedances[0, :, :, EITHER].any(axis=-1))
        n_pairs, distances, offsets = counts.geometry[:, sectors, classes]
        chords = chord_lengths(space, distances / n_pairs)
        by_sector = len(counts.exceedances) > 1
        return Criterion(
            exceedances[:, sectors, classes, BOTH].clip(0),
            exceedances[:, sectors, classes, EITHER].clip(0),
            chords,
            sectors * SECTOR_WIDTH + offsets / n_pairs,
            np.log(pairs.in_cells(by_sector)[sectors, classes]),
            p[kept],
            levels,
            float(space.chord(counts.geometry[1].sum() / counts.geometry[0].sum())),
            holds,
            np.arange(len(_PLAIN)) < (len(_PLAIN) if by_sector else _COSINE),
        )

    criterion = criterion_of(counts.of_all_directions())
    held = ["nugget", "alpha"][len(criterion.chords) - 1 :]
    point, settled = _best_valley(criterion)
    points = criterion.with_replicates(point)
    filled = counts.exceedances[:, :, EITHER, kept].sum(axis=(2, 3)) > 0
    is_absent = criterion.correlation(points[:1]).max() < _NO_DEPENDENCE
    is_sought = anisotropy or (anisotropy is None and not is_absent)
    if is_sought and filled.any(axis=1).sum() >= 3 and filled.sum() >= 5:
        directed = criterion_of(counts)
        _, turned, also_settled = directed.lowest(point, _TOLERANCE)
        turned = directed.with_replicates(turned)
        if anisotropy or interval(directed.values(turned)["ratio"])[0] > 1:
            criterion, points, settled = directed, turned, also_settled
    elif anisotropy:
        held += DIRECTION

    values = criterion.values(points)
    # A bearing near 0° or 180° keeps its replicates on its own side.
    values["bearing"] += 180 * np.rint((values["bearing"][0] - values["bearing"]) / 180)
    flag = FitFlag(0) if settled else FitFlag.no_convergence
    if is_absent:
        flag |= FitFlag.no_dependence
    return CountFit({name: values[name] for name in names}, flag, tuple(held))


def _best_valley(criterion: Criterion) -> tuple[Floats, bool]:
    valleys = []
    for start in _STARTS:
        trials = np.tile(_PLAIN, (len(_LOG_BETAS), 1))
        trials[:, _BETA], trials[:, [_NARROWER, _SHARE]] = _LOG_BETAS, start
        best = trials[np.square(criterion.misfit(trials)).sum(axis=1).argmin()]
        valleys.append(criterion.lowest(best, _ROUGH))
    _, point, settled = criterion.lowest(min(valleys, key=lambda found: found[0])[1], _TOLERANCE)
    return point, settled
