"""Two sites, in closed form."""

import numpy as np
from scipy.special import ndtr

from xtail.core.arrays import Floats
from xtail.core.processes.storms.discs import disc_overlap
from xtail.core.processes.storms.mixture import Mixture
from xtail.core.processes.storms.shocks import Exposure


def both_exceed(process: Mixture, site: int, p: Floats) -> Floats:
    """The chance that `site` and each site both exceed, on (level, site)."""
    half_root = np.sqrt(process.variogram([site])[0]) / 2
    if process.discs is None:
        shared = 2 * ndtr(-half_root)
    else:
        points = process.discs.space.points
        shared = disc_overlap(np.linalg.norm(points - points[site], axis=1), process.discs.radius)
    exposure = Exposure.at(p[:, None], process.weight)
    struck, uncleared = exposure.max_stable, np.exp(-exposure.inverted)
    # A sum of positive terms, so that nothing cancels at rare levels.
    both = np.expm1(-struck) ** 2 + np.exp(-2 * struck) * np.expm1(struck * shared)
    one = -2 * np.exp(-struck) * np.expm1(-struck * (1 - shared))
    neither = np.exp(-struck * (2 - shared))
    joint = both + one * uncleared + neither * uncleared ** (2 * ndtr(half_root))
    return np.asarray(np.minimum(joint, p[:, None]))
