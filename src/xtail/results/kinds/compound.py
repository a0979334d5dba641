"""The result about two variables."""

from xtail.base.declared import Declared
from xtail.results.kinds.base import OF_A_RECORD, Kind, named

LAG = {"lag": Declared("time steps by which the second series is taken later", None)}

COMPOUND = Kind(
    "compound",
    {
        **OF_A_RECORD,
        **LAG,
        **named("theta", "eta", "k", "m", "flag", "n_flagged", "reason", "level", "confidence"),
        "n": Declared("time steps with a value of both variables"),
        "chi": Declared("chance that one variable is extreme given that the other is"),
        "ratio": Declared(
            "joint extremes over those that chance and the season would bring",
            title="Joint extremes, as a multiple of chance",
        ),
        "season_factor": Declared("factor by which a shared season multiplies joint extremes"),
        "p_value": Declared("chance of so many joint extremes, were only the season shared"),
        "significant": Declared(
            "whether the variables are related, at a false discovery rate of 10%", None
        ),
    },
)
