"""One model fitted to all pairs, with its fields, intervals and scores."""
