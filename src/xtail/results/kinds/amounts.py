"""What a risk fit holds of amounts and storms, and the answers that count them."""

from xtail.base.declared import DISTANCE, Declared
from xtail.results.kinds.base import Kind, named, replicated

CHANCES = named("p", "return_period", "amount", "probability")
AMOUNTS = {
    **named("duration", "amount", "extrapolated", "confidence", "p"),
    "return_period": Declared("mean years between storms above the amount", "year"),
}
OF_A_FIT = {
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
