"""Spatial models: their parameters, their curves and their processes."""
