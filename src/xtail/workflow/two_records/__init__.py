"""Two inputs made comparable: the same places, the same groups, and their common dates."""
