"""Every variable that a result can hold, declared once."""

from dataclasses import dataclass, replace

FORMAT = 1

DISTANCE = "<distance>"
"""Stands for the result's own unit of distance."""


@dataclass(frozen=True)
class Declared:
    long_name: str
    units: str | None = "1"


PARAMETERS: dict[str, Declared] = {
    "theta": Declared("tail dependence parameter (0.5 complete dependence, 1 independence)"),
    "chi": Declared("chance that one site exceeds a level given that the other does"),
    "zeta": Declared("scale of the fitted survival tail function"),
    "theta_1": Declared("exponent of the first site"),
    "theta_2": Declared("exponent of the second site"),
    "lam": Declared("dependence parameter lambda"),
    "asymmetry": Declared("ratio of the two sites' weights, nu over phi"),
    "r": Declared("logistic dependence parameter"),
    "alpha": Declared("smoothness of the fractal variogram"),
    "beta": Declared("range of the fractal variogram", DISTANCE),
    "nugget": Declared("constant added to the variogram"),
    "ratio": Declared("range along the bearing over range across it"),
    "bearing": Declared("direction of the longest range, east of north", "degree"),
    "weight": Declared("weight of the disc-shaped storms in the max-mixture"),
    "storm_radius": Declared("radius of the disc-shaped storms", DISTANCE),
}

VARIABLES: dict[str, Declared] = {
    **PARAMETERS,
    "eta": Declared("coefficient of tail dependence (1 strongest, 0.5 independence)"),
    # Pairs
    "pair": Declared("number of the pair", None),
    "site_a": Declared("site_index of the first site", None),
    "site_b": Declared("site_index of the second site", None),
    "label_a": Declared("name of the first site", None),
    "label_b": Declared("name of the second site", None),
    "distance": Declared("distance", DISTANCE),
    "distance_from": Declared("lower edge of the distance class", DISTANCE),
    "distance_to": Declared("upper edge of the distance class", DISTANCE),
    "n": Declared("time steps with a value at both sites"),
    "wet": Declared("smaller of the two sites' counts of wet time steps"),
    "k": Declared("rank threshold"),
    "m": Declared("joint exceedances of the rank threshold"),
    "integral": Declared("integral of the empirical survival copula over the rectangle"),
    "rectangle": Declared("number of the rectangle", None),
    "flag": Declared("reasons for caution", None),
    "u": Declared("quantile level"),
    "chi_log": Declared("chi in its logarithmic form"),
    "chi_bar": Declared("chi-bar (1 asymptotic dependence, 0 independence)"),
    "c": Declared("survival tail function"),
    "c_fitted": Declared("survival tail function of the fitted family"),
    "x": Declared("first argument of the survival tail function"),
    "y": Declared("second argument of the survival tail function"),
    # Spatial fits
    "n_pairs": Declared("pairs used"),
    "n_flagged": Declared("pairs flagged"),
    "reason": Declared("name of the flag", None),
    "m_requested": Declared("joint exceedances asked for (0 for none)"),
    "k_requested": Declared("rank threshold asked for"),
    "at_distance": Declared("distance at which the fields are given", DISTANCE),
    "min_distance": Declared("shortest distance admitted", DISTANCE),
    "max_distance": Declared("longest distance admitted", DISTANCE),
    "radius": Declared("radius of the moving window", DISTANCE),
    "dry": Declared("largest value that counts as dry", None),
    "reach_eta": Declared("value of eta that defines the reach"),
    "level": Declared("tail probability of the threshold, the median of k/n"),
    "steps_per_year": Declared("time steps a year"),
    "settings_checksum": Declared("checksum of the model, form and metric of the fit", None),
    "confidence": Declared("confidence level of the intervals"),
    "n_blocks": Declared("time blocks behind the standard errors"),
    "n_boot": Declared("bootstrap samples behind the standard errors"),
    "binned_pairs": Declared("pairs in the distance class"),
    "binned_distance": Declared("mean distance of the class's pairs", DISTANCE),
    "histogram": Declared("pairs by distance class and estimate"),
    "estimate": Declared("centre of the histogram's class of pair estimates"),
    "direction": Declared("centre of the sector, east of north", "degree"),
    "reach": Declared("distance at which eta falls to reach_eta", DISTANCE),
    "site_beta": Declared("range fitted to the site's own pairs", DISTANCE),
    "site_stretch": Declared("factor on the model's distances fitted to the site's own pairs"),
    "site_pairs": Declared("pairs used at the site"),
    "site_flag": Declared("reasons for caution at the site", None),
    "reference_site": Declared("site_index of the reference site", None),
    "residual": Declared("estimated theta less the model's"),
    # Comparison of models
    "candidate": Declared("model", None),
    "score": Declared("mean binomial deviance on held-out time blocks (lower is better)"),
    "score_difference": Declared("score less the best candidate's"),
    "verdict": Declared("the better model, or undecided", None),
    "observed_chi": Declared("observed chi in the distance class"),
    # Risk
    "p": Declared("chance that one site exceeds its level in a time step"),
    "return_period": Declared("return period at each single site", "year"),
    "probability": Declared("chance in one time step"),
    "joint_return_period": Declared("return period of the joint event", "year"),
}

# A name with one of these around it is declared by its stem.
PREFIXES = {
    "binned_": "mean pair estimate of {}",
    "curve_": "fitted curve of {}",
    "model_": "fitted model's {}",
    "directional_": "{}, by direction",
}
SUFFIXES = {
    "_se": "standard error of {}",
    "_lower": "lower confidence limit of {}",
    "_upper": "upper confidence limit of {}",
    "_independent": "{}, were the sites independent",
    "_dependent": "{}, were the sites completely dependent",
    "_no_fading": "{}, were dependence to stop fading at the fitted level",
}


def declaration(name: str) -> Declared | None:
    """What `name` means; None for a parameter of a user's own family or model."""
    if name in VARIABLES:
        return VARIABLES[name]
    stems = [(name.removesuffix(end), text) for end, text in SUFFIXES.items()]
    stems += [(name.removeprefix(start), text) for start, text in PREFIXES.items()]
    for stem, text in stems:
        if stem != name and (declared := declaration(stem)):
            return replace(declared, long_name=text.format(declared.long_name))
    return None
