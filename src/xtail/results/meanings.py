"""What each name in a result means, unless its kind says otherwise."""

from collections.abc import Mapping
from dataclasses import replace

from xtail.base.declared import DISTANCE, Declared
from xtail.models.built_in import MaxMixture
from xtail.models.registry import MODELS


def model_parameters(model: str) -> dict[str, Declared]:
    return {name: parameter.meaning for name, parameter in MODELS[model].all_parameters.items()}


FAMILY_PARAMETERS: dict[str, Declared] = {
    "theta": Declared(
        "tail dependence parameter (0.5 complete dependence, 1 independence)",
        symbol="θ",
        title="Tail dependence θ",
        strength=-1,
        least=0.5,
    ),
    "chi": Declared(
        "chance that one site exceeds a level given that the other does",
        symbol="χ",
        title="Tail dependence χ",
        strength=1,
        least=0,
    ),
    "zeta": Declared("scale of the fitted survival tail function", symbol="ζ"),
    "theta_1": Declared("exponent of the first site", symbol="θ₁", strength=-1, least=0),
    "theta_2": Declared("exponent of the second site", symbol="θ₂", strength=-1, least=0),
    "lam": Declared("dependence parameter lambda", symbol="λ"),
    "asymmetry": Declared("ratio of the two sites' weights, nu over phi"),
    "r": Declared("logistic dependence parameter"),
}
PARAMETERS = FAMILY_PARAMETERS | model_parameters(MaxMixture.name)

MEANINGS: dict[str, Declared] = {
    **PARAMETERS,
    "eta": Declared(
        "coefficient of tail dependence (1 strongest, 0.5 independence)",
        symbol="η",
        title="Tail dependence η",
        strength=1,
        least=0.5,
    ),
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
    "chi_log": Declared("chi in its logarithmic form", strength=1),
    "chi_bar": Declared("chi-bar (1 asymptotic dependence, 0 independence)", strength=1),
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
    "settings_checksum": Declared(
        "checksum of the settings that give the numbers their meaning", None
    ),
    "confidence": Declared("confidence level of the intervals"),
    "n_blocks": Declared("time blocks behind the standard errors"),
    "n_boot": Declared("bootstrap samples behind the standard errors"),
    "binned_pairs": Declared("pairs in the distance class"),
    "binned_distance": Declared("mean distance of the class's pairs", DISTANCE),
    "histogram": Declared("pairs by distance class and estimate"),
    "estimate": Declared("centre of the histogram's class of pair estimates"),
    "direction": Declared("centre of the sector, east of north", "degree"),
    "reach": Declared(
        "distance at which eta falls to reach_eta",
        DISTANCE,
        title="Reach",
        strength=1,
        scale="long_tailed",
        least=0,
    ),
    "site_beta": Declared(
        "range, as the site's own pairs show it",
        DISTANCE,
        "β",
        "Range β",
        1,
        "long_tailed",
        least=0,
    ),
    "site_stretch": Declared("factor on the model's distances fitted to the site's own pairs"),
    "site_pairs": Declared("pairs used at the site"),
    "site_flag": Declared("reasons for caution at the site", None),
    "reference_site": Declared("site_index of the reference site", None),
    "residual": Declared("estimated theta less the model's", strength=-1, scale="signed"),
    "observed_eta": Declared("eta counted from the class's pairs at the fitted level"),
    "observed_theta": Declared("theta counted from the class's pairs at the fitted level"),
    "noise_share": Declared("share of the variance of the map of eta that is sampling noise"),
    "covariance": Declared(
        "covariance of the parameters, with lengths and ratio as logarithms", None
    ),
    "parameter": Declared("name of the parameter", None),
    "other_parameter": Declared("name of the second parameter", None),
    "freedom": Declared("degrees of freedom of the standard errors"),
    "season_factor": Declared("factor by which a shared season multiplies joint exceedances"),
    "season_level": Declared("tail probability at which the monthly shares were counted"),
    "season_sharpening": Declared("how much more strictly rarer rain keeps to its season"),
    "calendar_month": Declared("month of the year", None),
    "time_share": Declared("the month's share of the time steps"),
    "month_share": Declared("the month's share of the site's exceedances", least=0),
    "site_exceedances": Declared("exceedances behind the site's monthly shares"),
    "k_steps": Declared("common time steps for which k_requested holds, and else in proportion"),
    "reach_extrapolated": Declared("1 where the reach is longer than any pair fitted", None),
    # Comparison of models
    "candidate": Declared("model", None),
    "score": Declared("mean binomial deviance on held-out time blocks (lower is better)"),
    "score_difference": Declared("score less the best candidate's"),
    "verdict": Declared("the better model, or undecided", None),
    "observed_chi": Declared("observed chi in the distance class"),
    # Risk
    "p": Declared("chance that one site exceeds its level in a time step"),
    "return_period": Declared("return period at each single site", "year", title="Return period"),
    "probability": Declared(
        "chance in one time step", title="Chance of an exceedance", strength=1, least=0
    ),
    "joint_return_period": Declared("return period of the joint event", "year"),
    "extremal_index": Declared("storms for each time step above a level"),
    "amount": Declared("amount of rain over the duration", "mm"),
    "site": Declared("number of the site in the event", None),
    "site_name": Declared("site that was used", None),
    "site_distance": Declared("distance from the point asked for", DISTANCE),
    "site_amount": Declared("amount at the site", "mm"),
    "site_return_period": Declared("mean years between storms above the site's amount", "year"),
    "extrapolated": Declared(
        "whether the return period is over five times the record's length", None
    ),
    "duration": Declared("length of time over which rain is summed", "h"),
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

_SYMBOLS = {
    "model_": ("model {}", "The model's {}"),
    "_se": ("standard error of {}", "Standard error of {}"),
}


def declared_in(variables: Mapping[str, Declared], name: str) -> Declared | None:
    if name in variables:
        return variables[name]
    stems = [(name.removesuffix(end), end, text) for end, text in SUFFIXES.items()]
    stems += [(name.removeprefix(start), start, text) for start, text in PREFIXES.items()]
    for stem, affix, text in stems:
        if stem != name and (declared := declared_in(variables, stem)):
            derived = Declared(text.format(declared.long_name), declared.units)
            if affix in ("_lower", "_upper", "model_"):
                derived = replace(declared, long_name=derived.long_name, symbol=None, title=None)
            if declared.symbol and affix in _SYMBOLS:
                symbol, title = (form.format(declared.symbol) for form in _SYMBOLS[affix])
                derived = replace(derived, symbol=symbol, title=title)
            return derived
    return None
