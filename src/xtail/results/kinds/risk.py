"""A risk fit, and the answers that rest on its fields."""

from dataclasses import replace

from xtail.base.declared import DISTANCE, Declared
from xtail.models.built_in import BETA
from xtail.results.kinds.amounts import CHANCES, OF_A_FIT
from xtail.results.kinds.base import OF_A_RECORD, Kind, named, replicated
from xtail.results.kinds.design import OF_A_NETWORK
from xtail.results.meanings import model_parameters

_DEPENDENCE = {
    **model_parameters("gaussian"),
    "beta": replace(BETA.meaning, long_name="range of the wide storms"),
    "shower_beta": Declared("range of the showers", DISTANCE, "β of showers"),
    "shower_share": Declared("the showers' share of the variance, at fitted_p"),
    "share_slope": Declared("half the rise in the logit of the showers' share, over all levels"),
    "site_factor": Declared(
        "factor on the odds of the showers at the site",
        title="Local factor",
        strength=-1,
        least=0,
    ),
}


KINDS = (
    Kind(
        "fit_risk",
        {
            **OF_A_RECORD,
            **OF_A_FIT,
            **OF_A_NETWORK,
            **replicated(_DEPENDENCE),
            **named(
                "theta", "eta", "chi", "distance", "direction", "binned_pairs", "binned_distance"
            ),
            **named("n_pairs", "n_flagged", "reason", "flag", "site_flag"),
            **named("settings_checksum", "confidence", "n_blocks"),
            "fitted_p": Declared("chance at one site at which the curves of chi and eta are given"),
            **named("calendar_month", "time_share"),
            "share_from_p": Declared("commonest chance at which the showers' share changes"),
            "share_to_p": Declared("rarest chance at which the showers' share changes"),
            "site_season": Declared("coefficient of the site's chances by month"),
            "season_term": Declared("number of the coefficient", None),
            "highest_p": Declared("commonest chance at one site that was fitted"),
            "replicate": Declared("number of the part of the record that is left out", None),
        },
        summed=("model", "metric", "distance_unit", "anisotropy", "local", "duration"),
    ),
    Kind(
        "validate",
        {
            **named("confidence"),
            "event_kind": Declared("kind of event", None),
            "rarity": Declared("level that the sites must exceed", None),
            "observed": Declared("time steps with the event in the record, summed over the sets"),
            "expected": Declared("time steps with the event under the model, summed over the sets"),
            "expected_over_observed": Declared("expected time steps over observed ones"),
            "days": Declared("days on which the event was seen in any set"),
            "error_factor": Declared("typical factor between expected and observed counts"),
            **named("duration"),
            "scope": Declared("whose rain is compared", None),
            "return_period": Declared("mean years between storms above the amount", "year"),
            "amount": Declared("the model's amount", "mm"),
            "observed_amount": Declared("amount that the record's storms pass as often", "mm"),
            "amount_ratio": Declared("the model's amount over the record's"),
        },
    ),
    Kind(
        "conditional_field",
        CHANCES | named("reference_site", "settings_checksum"),
        summed=("model", "form", "duration"),
    ),
    Kind(
        "simulate",
        {
            "pr": Declared("simulated rain over the duration", "mm", "Rain", "Simulated rain"),
            **named("duration"),
            "event": Declared("number of the event", None),
            "month": Declared("month of the event", None),
            "year": Declared("number of the simulated year", None),
            "given": Declared("site whose rain is given", None),
            "given_amount": Declared("amount that is given at the site", "mm"),
            "given_return_period": Declared(
                "mean years between storms above the given amount", "year"
            ),
        },
    ),
)
