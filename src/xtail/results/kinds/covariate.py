"""What every result with a covariate has."""

from xtail.base.declared import Declared

AT_A_COVARIATE = {
    "covariate": Declared("value of the covariate that the result is for", None),
    "extrapolated": Declared("whether the covariate is far beyond the record's values", None),
}
"""Of a fit, and of the answers from it."""

OF_A_COVARIATE = AT_A_COVARIATE | {
    "covariate_lowest": Declared("lowest value of the covariate in the record", None),
    "covariate_highest": Declared("highest value of the covariate in the record", None),
    "covariate_recent": Declared("mean of the covariate over the record's last year", None),
}
"""Of a fit."""
