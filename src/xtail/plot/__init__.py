"""Maps and diagnostic plots, from results alone.

Each function returns the Axes of its first panel, so that ``.figure.savefig(path)`` saves it.
"""

from xtail.plot.chi_by_level import chi
from xtail.plot.curves import curve
from xtail.plot.estimates import areal, stability, survival_tail_function
from xtail.plot.frequency import frequency
from xtail.plot.maps import map
from xtail.plot.trend import trend
from xtail.plot.validation import validation

__all__ = [
    "areal",
    "chi",
    "curve",
    "frequency",
    "map",
    "stability",
    "survival_tail_function",
    "trend",
    "validation",
]
