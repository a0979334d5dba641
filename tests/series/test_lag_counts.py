"""The sums over pairs, against the same sums made slowly."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal, norm

from xtail.base.neighbours import Limits
from xtail.base.space import Space
from xtail.ranks.timeline import StepClasses
from xtail.series import lag_kernels as kernels
from xtail.series.lag_counts import Lags
from xtail.series.marks import UnbrokenAxis
from xtail.series.pair_classes import PairClasses

pytestmark = pytest.mark.slow
STEPS = 700
MONTHS = np.arange(STEPS) // 30 % 12
PAIR = np.array([[0, 1, 0]])


@pytest.fixture(scope="module")
def marked():
    """(site, layer, step) booleans, their bits, and probits on (site, level, month)."""
    rng = np.random.default_rng(0)
    seen, luck = rng.random((2, STEPS)) < 0.9, rng.random((2, STEPS))
    layers = np.stack([seen, seen & (luck < 0.5), seen & (luck < 0.2)], axis=1)
    axis = UnbrokenAxis(np.arange(STEPS), MONTHS, 72)
    bits = np.stack([axis.pack(layers[:, layer]) for layer in range(3)], axis=1)
    return layers, bits, rng.uniform(-2, 0, (2, 2, 12))


def test_short_lags(marked):
    layers, bits, probits = marked
    lags = np.array([0, 1, 64, 70])
    sums = np.zeros((1, 2, len(lags), 12, kernels.MODEL_BOTH + len(kernels.ANGLES)))
    runs = StepClasses.of(MONTHS).runs
    kernels.add_short_lags((bits, bits), (probits, probits), PAIR, lags, runs, sums)
    rho = np.sin(kernels.ANGLES[30])
    for level, place, month in np.ndindex(2, len(lags), 3):
        now = np.flatnonzero(MONTHS[: STEPS - lags[place]] == month)
        first = np.hstack([layers[0][:, now], layers[1][:, now]])
        second = np.hstack([layers[1][:, now + lags[place]], layers[0][:, now + lags[place]]])
        seen = first[0] & second[0]
        ours, theirs = first[level + 1, seen], second[level + 1, seen]
        cell, at = sums[0, level, place, month], probits[:, level, month]
        assert cell[kernels.BOTH] == (ours & theirs).sum()
        assert cell[kernels.MARKED] == ours.sum() + theirs.sum()
        assert cell[kernels.MODEL_MARKED] == pytest.approx(seen.sum() * ndtr(at).sum())
        both = multivariate_normal.cdf(at, cov=[[1, rho], [rho, 1]])
        assert cell[kernels.MODEL_BOTH + 30] == pytest.approx(seen.sum() * both, rel=1e-3)


def test_long_lags(marked):
    layers, bits, probits = marked
    sums = np.zeros((1, 2, 2, 2))
    kernels.add_long_lags((bits, bits), (probits, probits), PAIR, 5, MONTHS[::5].copy(), sums)
    for level, band in np.ndindex(2, 2):
        blocks = np.arange(STEPS) // (5 << band)
        in_band = np.isin(abs(blocks - blocks[:, None]), kernels.BLOCKS_APART)
        at = probits[:, level, MONTHS]
        terms = layers[:, 0] * np.array([layers[:, level + 1] - ndtr(at), norm.pdf(at)])
        expected = [ours @ in_band @ theirs for ours, theirs in terms]
        np.testing.assert_allclose(sums[0, level, band], expected, rtol=1e-5)


def test_the_model_s_mean_in_a_band():
    lags, memory = Lags.of(1), np.array([0.5, 20])
    found = lags.mean_in_bands(memory, np.ones(2))
    for band, length in enumerate(lags.blocks):
        apart = np.arange(2 * length, 4 * length) - np.arange(length)[:, None]
        np.testing.assert_allclose(
            found[band], np.exp((1 - apart)[..., None] / memory).mean((0, 1))
        )


def test_a_fine_grid_has_a_class_for_its_neighbours():
    space = Space.on_plane(*np.indices((100, 100)).reshape(2, -1).astype(float), "km")
    classes = PairClasses.of(space, Limits(0, np.inf), sampled=True)
    assert classes.labels(np.array([0, 1, 1.42])).tolist() == [0, 1, 2]
    assert classes.chances[1] * 2 * 100 * 99 == pytest.approx(1000, rel=0.05)
