"""A model of rain with dates, the series that it simulates, and their check against a record."""

from xtail.base.declared import DISTANCE, Declared
from xtail.results.kinds.amounts import OF_A_FIT
from xtail.results.kinds.base import OF_A_RECORD, Kind, named

_AMOUNTS = (
    *("wet_share", "quantile_amount", "tail_threshold", "tail_rate", "tail_scale", "tail_shape"),
    *("steps_per_year", "n_years", "site_years", "pool"),
)
FROM_RISK = (*_AMOUNTS, "site_season", "time_share", "site_flag")
"""What a series takes from the fit of risk, unchanged."""


def _with_range(name: str, meaning: str, units: str = "1") -> dict[str, Declared]:
    """What the record shows, what the series do, and how much series of its length differ."""
    return {
        f"observed_{name}": Declared(f"{meaning}, in the record", units),
        f"simulated_{name}": Declared(f"{meaning}, in the series", units),
        f"simulated_{name}_lowest": Declared(f"{meaning}, in a low series of its length", units),
        f"simulated_{name}_highest": Declared(f"{meaning}, in a high series of its length", units),
    }


KINDS = (
    Kind(
        "fit_series",
        {
            **OF_A_RECORD,
            **{name: OF_A_FIT[name] for name in (*_AMOUNTS, "quantile")},
            **named("n_pairs", "flag", "site_flag", "settings_checksum"),
            **named("calendar_month", "time_share"),
            "part": Declared("one of the four fields", None),
            "rain": Declared("light rain, or heavy", None),
            "alpha": Declared("smoothness of the four fields", symbol="α"),
            "nugget": Declared("part of the showers' variance that is a site's own"),
            "beta": Declared("range of the field", DISTANCE, "β"),
            "memory": Declared("time in which the field's correlation falls to 1/e", "day"),
            "share": Declared("the field's share of the variance"),
            "share_to_p": Declared("rarest chance at which the shares change"),
            "in_record": Declared("whether the record has the month", None),
            "site_rainy_share": Declared(
                "share of the steps with 1 mm, or with 0.1 mm in steps under a day",
                title="Share of rainy steps",
            ),
            "site_original": Declared("site_index of the site whose series it repeats", None),
            "site_season": Declared("coefficient of the site's chances by month"),
            "season_term": Declared("number of the coefficient", None),
            "lag": Declared("time between the two sites' steps", "h"),
            "distance_class": Declared("number of the class of distance", None),
            "binned_distance": Declared("mean distance of the pairs in the class", DISTANCE),
            "binned_p": Declared("mean chance of the level at one site"),
            "binned_chi": Declared("chance that a site passes the level if another does"),
            "model_chi": Declared("the same chance, under the model"),
        },
        summed=("metric", "distance_unit", "step_seconds", "calendar"),
    ),
    Kind(
        "series",
        {
            "pr": Declared("simulated rain in the time step", "mm", "Rain", "Simulated rain"),
            "time": Declared("start of the time step", None),
        },
    ),
    Kind(
        "validate_series",
        {
            "check": Declared("what is compared", None),
            "score": Declared("error of the series, or their ratio to the record"),
            "score_lowest": Declared("low end of the scores of a true model"),
            "score_highest": Declared("high end of the scores of a true model"),
            "passed": Declared("whether the score is near those of a true model", None),
            "n_series": Declared("series of the record's length that were simulated"),
            "over": Declared("single sites, or means of ten neighbours", None),
            "window": Declared("length of time over which rain is summed", "h"),
            "return_period": Declared("mean years between storms above the level", "year"),
            **_with_range("level", "geometric mean of the return levels", "mm"),
            **named("calendar_month"),
            **_with_range("monthly_mean", "mean rain in a day of the month", "mm"),
            "event_kind": Declared("kind of event", None),
            "site_period": Declared("return period of each site's own level", "year"),
            **_with_range("storms", "storms that bring the event to a set of sites"),
        },
    ),
)
