"""Exact simulation of the spatial models."""
