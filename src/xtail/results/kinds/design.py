"""Amounts by return period, return periods by amount, and what places between gauges need."""

from xtail.base.declared import DISTANCE, Declared
from xtail.results.kinds.amounts import AMOUNTS, with_ratio
from xtail.results.kinds.base import Kind, named

OF_A_NETWORK = {
    "kriging_range": Declared("range of the covariance of the gauges' log levels", DISTANCE),
    "kriging_sill": Declared("variance of the log levels that near gauges share"),
    "kriging_nugget": Declared("variance of the log level that a usual gauge has alone"),
    "site_kriging_noise": Declared("the gauge's own variance, as a multiple of kriging_nugget"),
}
_OF_SITES = {
    **named("site_flag", "site_distance"),
    "site": Declared("gauge, cell or point", None),
    "gauge_distance": Declared("distance to the nearest gauge that has amounts", DISTANCE),
}

KINDS = (
    Kind("return_level", {**AMOUNTS, **_OF_SITES}),
    Kind(
        "return_period",
        {
            **AMOUNTS,
            **_OF_SITES,
            **with_ratio("frequency"),
            "return_period": Declared(
                "mean years between storms above the amount", "year", title="Return period"
            ),
            "catchment": Declared("catchment", None),
        },
    ),
)
