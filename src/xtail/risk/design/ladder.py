"""Return periods, read back from the levels at a ladder of them.

So they invert `return_level` and `areal` whatever those rest on, and their limits invert the
levels' limits.
"""

from collections.abc import Mapping

import numpy as np

from xtail.base.arrays import Floats
from xtail.results.fitted import RiskFit
from xtail.results.levels import Levels

_PERIODS = 2.0 ** np.concatenate([np.arange(-8, 14, 0.5), np.arange(14, 31, 2)])
_COMMONEST = 0.3
_OPPOSITE = {"": "", "_lower": "_upper", "_upper": "_lower"}


def ladder(group: RiskFit) -> Levels:
    """From about the commonest storms that the fit tells apart, up to a billion years."""
    chances = group.storms().catchment_chance(_PERIODS)
    return Levels(group, "return_period", _PERIODS[chances <= _COMMONEST])


def periods_of(amounts: Floats, periods: Floats, levels: Mapping[str, Floats]) -> dict[str, Floats]:
    """For (…, site) amounts, from the levels and their limits on (period, site).

    Below the first level, the period falls to 0 with the amount. Above the last it is infinite.
    """
    found = {f"return_period{end}": np.full(amounts.shape, np.nan) for end in _OPPOSITE}
    for end, opposite in _OPPOSITE.items():
        beyond = periods[-1] if end == "_lower" else np.inf
        for site, curve in enumerate(np.fmax.accumulate(levels[f"amount{opposite}"]).T):
            if len(wet := np.flatnonzero(curve > 0)):
                mm, first = amounts[..., site], curve[wet[0]]
                years = np.exp(
                    np.interp(mm, curve[wet], np.log(periods[wet]), right=np.log(beyond))
                )
                found[f"return_period{end}"][..., site] = years * np.minimum(mm / first, 1)
    estimate = found["return_period"]
    found["return_period_lower"] = np.minimum(found["return_period_lower"], estimate)
    found["return_period_upper"] = np.maximum(found["return_period_upper"], estimate)
    return found
