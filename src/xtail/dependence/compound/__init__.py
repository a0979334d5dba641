"""Two variables at each site: whether their extremes come together."""
