"""Results in plain words. `registry.py` says which function sums up each kind."""
