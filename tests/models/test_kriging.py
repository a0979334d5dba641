"""Kriging, against a general solver and against fields whose covariance is known."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from xtail.models.kriging import Covariance

TRUTH = Covariance(range=60, sill=0.04, nugget=0.005)


def among(points, noise=1.0):
    shared = TRUTH.sill * np.exp(-cdist(points, points) / TRUTH.range)
    return shared + TRUTH.nugget * noise * np.eye(len(points))


def test_weights_have_about_the_least_error_of_any_that_are_not_negative():
    rng = np.random.default_rng(0)
    points, noise = rng.uniform(0, 100, (16, 2)), np.append(rng.uniform(0.5, 3, 15), 1)
    matrix = among(points, noise)

    def error(shares):
        contrast = np.append(shares, -1)
        return np.sqrt(contrast @ matrix @ contrast)

    adds_up = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    best = minimize(error, np.ones(15) / 15, bounds=[(0, 1)] * 15, constraints=adds_up, tol=1e-12)
    found = TRUTH.weights(points[:-1], noise[:-1], points[-1:])
    shares = np.bincount(found.gauges[0], found.shares[0])
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)
    assert found.error[0] == pytest.approx(error(shares))
    assert found.error[0] == pytest.approx(best.fun, rel=0.002)


def test_a_fitted_covariance_tells_the_size_of_the_errors():
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 300, (600, 2))
    fields = np.linalg.cholesky(among(points)) @ rng.standard_normal((600, 8))
    fitted = Covariance.fitted(points[:300], fields[:300], np.ones(300))
    found = fitted.weights(points[:300], np.ones(300), points[300:])
    kriged = np.einsum("pn,pnf->pf", found.shares, fields[found.gauges])
    assert np.std((kriged - fields[300:]) / found.error[:, None]) == pytest.approx(1, abs=0.07)
    assert fitted.nugget == pytest.approx(TRUTH.nugget, rel=0.4)
