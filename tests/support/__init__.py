"""Oracles and sample data for the tests."""
