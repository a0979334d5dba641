"""Maps and diagnostic plots, from results alone.

Each function returns the Axes of its first panel, so that ``.figure.savefig(path)`` saves it.
"""

from xtail.plot.chi_by_level import chi
from xtail.plot.curves import curve
from xtail.plot.estimates import areal, stability, survival_tail_function
from xtail.plot.frequency import frequency
from xtail.plot.maps import map
from xtail.plot.series import series_fit, series_validation
from xtail.plot.trend import trend
from xtail.plot.validation import validation

__all__ = [
    "areal",
    "chi",
    "curve",
    "frequency",
    "map",
    "series_fit",
    "series_validation",
    "stability",
    "survival_tail_function",
    "trend",
    "validation",
]
