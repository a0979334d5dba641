"""Ranks, kernels, distances, families, models, fits and simulation, on plain arrays."""
