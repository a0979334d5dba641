"""Results about dependence alone."""

from xtail.base.declared import DISTANCE, Declared
from xtail.results.kinds.base import OF_A_RECORD, Kind, named
from xtail.results.kinds.compound import COMPOUND, LAG
from xtail.results.kinds.covariate import AT_A_COVARIATE, OF_A_COVARIATE
from xtail.results.meanings import FAMILY_PARAMETERS, PARAMETERS

_THRESHOLD = named("m_requested", "k_requested", "k_steps")
_COUNTED = _THRESHOLD | named("level", "flag", "n_flagged", "reason")
_CLASSES = named("distance", "distance_from", "distance_to", "binned_pairs", "binned_distance")
_PAIRS = named("pair", "site_a", "site_b", "label_a", "label_b", "distance", "flag")
_ONE_PAIR = named("n", "wet", "k", "m", "flag", "m_requested", "k_requested")
_PAIR_FIT = (
    FAMILY_PARAMETERS
    | _ONE_PAIR
    | named("eta", "integral", "rectangle", "confidence", "n_blocks", "n_boot")
)
_REACH = named("eta", "at_distance", "reach", "reach_eta", "reach_extrapolated")
_SPATIAL_FIT = {
    **PARAMETERS,
    **OF_A_RECORD,
    **_COUNTED,
    **_REACH,
    **named("k", "m", "n_pairs", "steps_per_year", "settings_checksum", "distance"),
    **named("direction", "binned_pairs", "binned_distance", "histogram", "estimate"),
    **named("observed_chi", "observed_eta", "observed_theta", "site_beta"),
    **named("site_stretch", "site_pairs", "site_flag", "noise_share", "confidence"),
    **named("n_blocks", "n_boot", "covariance", "parameter", "other_parameter", "freedom"),
    **named("season_factor", "season_level", "season_sharpening", "calendar_month"),
    **named("time_share", "month_share", "site_exceedances"),
}
_RANGE_SLOPE = {
    **OF_A_COVARIATE,
    "range_slope": Declared("change in the logarithm of the range for a unit of the covariate"),
    "range_slope_covariance": Declared("covariance of range_slope with each parameter", None),
    "covariate_mean": Declared("mean of the covariate over the steps fitted", None),
    "longest_pair": Declared("distance of the longest pair fitted", DISTANCE),
    "stratum": Declared("number of the group of time steps with a similar covariate", None),
    "stratum_covariate": Declared("mean of the covariate in the stratum", None),
    "stratum_range": Declared("range that the stratum shows on its own", DISTANCE),
}
# Saved files depend on this list and its order.
_SUMMED = ("model", "form", "metric", "distance_unit", "anisotropy", "nugget")

KINDS = (
    Kind("fit_pair", _PAIR_FIT),
    Kind(
        "survival_tail_function",
        _ONE_PAIR | named("c", "c_fitted", "x", "y", "n_blocks", "n_boot"),
    ),
    Kind("pairwise", _PAIR_FIT | _PAIRS | OF_A_RECORD | _THRESHOLD),
    Kind(
        "chi",
        {
            **OF_A_RECORD,
            **_PAIRS,
            **_CLASSES,
            **named("u", "n", "chi", "chi_log", "chi_bar", "eta"),
        },
    ),
    Kind(
        "reference_field",
        {
            **OF_A_RECORD,
            **_COUNTED,
            **LAG,
            **named("theta", "eta", "distance", "n", "k", "m", "reference_site", "residual"),
        },
    ),
    COMPOUND,
    Kind("fit_spatial", _SPATIAL_FIT | _RANGE_SLOPE, _SUMMED),
    Kind("stability", _SPATIAL_FIT, _SUMMED),
    Kind("fit_local", PARAMETERS | OF_A_RECORD | _COUNTED | _REACH | named("n_pairs", "radius")),
    Kind(
        "compare",
        {
            **PARAMETERS,
            **OF_A_RECORD,
            **_THRESHOLD,
            **_CLASSES,
            **named("level", "flag", "n_pairs", "u", "observed_chi", "candidate", "score"),
            **named("score_difference", "verdict"),
        },
    ),
    Kind("curve", FAMILY_PARAMETERS | AT_A_COVARIATE | named("eta", "distance", "direction")),
    Kind(
        "difference",
        {
            **OF_A_RECORD,
            **_CLASSES,
            **named("chi", "eta", "p", "confidence", "at_distance"),
            "record": Declared("which of the two records", None),
            "record_years": Declared("first and last year of the record", None),
            "chi_difference": Declared("chi of record b less that of record a"),
            "eta_difference": Declared("eta of record b less that of record a"),
            "pooled_eta": Declared("eta of all pairs together"),
            "pooled_eta_difference": Declared("pooled_eta of record b less that of record a"),
            "p_value": Declared(
                "chance of so large a pooled_eta_difference, were the records alike"
            ),
            "site_eta_difference": Declared(
                "eta of record b less that of record a, at at_distance from the site",
                symbol="difference in η",
                title="Difference in η",
                strength=1,
                scale="signed",
            ),
            "site_p_value": Declared(
                "chance of so large a site_eta_difference, were the records alike"
            ),
            "significant": Declared(
                "whether the site differs, at a false discovery rate of 10%", None
            ),
            "left_out": Declared(
                "whether the site was left out, as one record lacks its values", None
            ),
            "n_sites": Declared("sites used"),
            "n_left_out": Declared("sites left out, as one record lacks their values"),
        },
    ),
)
