"""Rain with dates: `fit_series`, and the check of its series against a record."""
