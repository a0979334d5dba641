"""When each value fell: the time axis, its dates, groups and blocks."""
