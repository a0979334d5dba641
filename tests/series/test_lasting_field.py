"""A field with a memory has the stated correlations, also across the edges of its batches."""

import numpy as np
import pytest

from xtail.models.processes.gaussian import GaussianProcess
from xtail.models.processes.lasting import LastingField, lag_correlation
from xtail.models.processes.variogram import SiteVariogram

BATCH = 4


def drawn(field, start, count):
    values = np.empty((count, len(field.field)), np.float32)
    field.reader()(start, values)
    return values


def apart(n_sites):
    """Sites that share nothing, so that each is a sample of its own."""
    points = np.arange(3.0 * n_sites).reshape(-1, 3)
    return GaussianProcess(SiteVariogram(points, 1, 1e-3, 0))


@pytest.mark.parametrize("memory", [0.05, 0.7, 30])
def test_the_correlation_is_that_of_means_over_a_step(memory):
    within = (np.arange(1000) + 0.5) / 1000
    between = [np.exp(-abs(lag + within - within[:, None]) / memory).mean() for lag in range(4)]
    found = lag_correlation(np.arange(4), memory)
    np.testing.assert_allclose(found, np.divide(between, between[0]), rtol=1e-3, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0.4, 3, 40])
def test_every_pair_of_steps_has_it(memory):
    process = apart(500)
    fields = (LastingField(process, memory, BATCH, (seed,)) for seed in range(20))
    values = np.hstack([drawn(field, 1013, 40) for field in fields])
    expected = lag_correlation(abs(np.arange(40) - np.arange(40)[:, None]), memory)
    # Of 10,000 samples, a covariance has a standard error of up to 0.014.
    np.testing.assert_allclose(values @ values.T / values.shape[1], expected, atol=0.06)


@pytest.mark.slow
def test_a_held_field_keeps_it_on_average():
    field = LastingField(apart(500), 80, BATCH, (0,), is_slow=True)
    values = drawn(field, 77, 4000)
    assert field.hold == 8
    for lag in (0, 4, 40, 160):
        found = (values[lag:] * values[: len(values) - lag]).mean()
        assert found == pytest.approx(np.exp(-lag / 80), abs=0.03)


@pytest.mark.parametrize("is_slow", [False, True])
def test_a_stretch_needs_none_before_it(is_slow):
    field = LastingField(apart(3), 50, BATCH, (5, 1), is_slow)
    np.testing.assert_array_equal(drawn(field, 10**9 + 33, 9), drawn(field, 10**9, 50)[33:42])
