"""`fit_risk`: from a record to its amounts, storms and dependence."""
