"""What a risk fit holds of amounts and storms, and the answers that count them."""

from xtail.base.declared import DISTANCE, Declared
from xtail.results.kinds.base import Kind, named, replicated
from xtail.results.kinds.covariate import AT_A_COVARIATE, OF_A_COVARIATE


def with_ratio(of_what: str) -> dict[str, Declared]:
    """What an answer has from a fit with a covariate."""
    meaning = f"{of_what} over that at the first value of the covariate"
    return {
        "covariate": AT_A_COVARIATE["covariate"],
        "ratio": Declared(meaning, title=f"Ratio of {of_what}"),
    }


CHANCES = named("p", "return_period", "amount", "probability") | with_ratio("frequency")
AMOUNTS = {
    **with_ratio("amount"),
    **named("duration", "amount", "extrapolated", "confidence", "p"),
    "return_period": Declared("mean years between storms above the amount", "year"),
}
_SLOPE = "change in the logarithm of heavy rain for a unit of the covariate"
_OF_GROWTH = {
    **{name: one for name, one in OF_A_COVARIATE.items() if name != "extrapolated"},
    **replicated(
        {
            "site_amount_slope": Declared(
                f"{_SLOPE}, around the site",
                symbol="slope",
                title="Change in log heavy rain",
                scale="signed",
            )
        }
    ),
    "amount_slope": Declared(_SLOPE),
    "amount_trend": Declared("change in the logarithm of heavy rain in a decade", "0.1 year-1"),
    "site_covariate_mean": Declared("mean of the covariate over the site's record", None),
    "covariate_from": Declared("first time of a stretch with one value of the covariate", None),
    "covariate_until": Declared("last time of that stretch", None),
    "covariate_value": Declared("value of the covariate in that stretch", None),
}
OF_A_FIT = {
    **_OF_GROWTH,
    **replicated(
        {
            **named("extremal_index"),
            "storm_index": Declared("storms for each time step in which one site is hit"),
            "network_storm_index": Declared("storms for each time step in which any site is hit"),
            "tail_rate": Declared("chance that a time step passes the tail's threshold"),
            "tail_scale": Declared("scale of the generalised Pareto tail", "mm"),
            "tail_shape": Declared("shape of the generalised Pareto tail"),
        }
    ),
    **named("duration", "steps_per_year"),
    "network_spread": Declared("chance that any site is hit over the chance that one is"),
    "step_chance": Declared("chance in one time step"),
    "n_years": Declared("length of the record", "year"),
    "site_years": Declared("length of the site's record", "year"),
    "pool": Declared("distance within which sites share the tail's shape", DISTANCE),
    "wet_share": Declared("share of the time steps that are wet"),
    "tail_threshold": Declared("amount at which the tail starts", "mm"),
    "quantile_amount": Declared("amounts at chances from wet_share down to tail_rate", "mm"),
    "tail_lower_floor": Declared("lower limit of shorter durations over this one's own"),
    "tail_upper_floor": Declared("upper limit of shorter durations over this one's own"),
    "floor_period": Declared("return period at which the floors of the limits are given", "year"),
    "quantile": Declared("number of the quantile", None),
}

KINDS = (
    Kind(
        "areal",
        {
            **AMOUNTS,
            "amount": Declared("mean rain over the catchment", "mm", title="Catchment rain"),
            "point_amount": Declared("weighted mean of the sites' own return levels", "mm"),
            "reduction_factor": Declared(
                "catchment rain over point rain", title="Areal reduction factor"
            ),
            "catchment": Declared("catchment", None),
            "area": Declared("area of the catchment", "km2"),
            "n_sites": Declared("sites that count in the catchment"),
            "covered_share": Declared("share of the catchment that has data"),
        },
    ),
    Kind(
        "joint_exceedance",
        {
            **CHANCES,
            **named("joint_return_period", "extremal_index", "extrapolated", "site", "site_name"),
            **named("site_distance", "site_amount", "site_return_period"),
            **named("settings_checksum"),
        },
        summed=("model", "form", "duration", "sites", "at_least"),
    ),
)
