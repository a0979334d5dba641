"""Which sites of a map stand out by more than chance."""

import numpy as np

from xtail.base.arrays import Booleans, Floats

FALSE_DISCOVERIES = 0.1


def discoveries(p_values: Floats) -> Booleans:
    """The tests that Benjamini and Hochberg's (1995) rule rejects, passing over NaN."""
    from scipy.stats import false_discovery_control

    found, tested = np.zeros(p_values.shape, bool), np.isfinite(p_values)
    found[tested] = false_discovery_control(p_values[tested]) <= FALSE_DISCOVERIES
    return found
