"""Places between the gauges of a risk fit."""
