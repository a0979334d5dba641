"""Amounts that follow a covariate, such as the warming."""
