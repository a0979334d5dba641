import numpy as np
import pytest

from support import oracle
from xtail.core.flags import PairFlag
from xtail.core.ranking.amounts import Amounts
from xtail.core.ranking.pair_kernel import pair_integrals
from xtail.core.ranking.ranks import rank_sites
from xtail.options import Threshold


def awkward_rain(rng, n_sites, n_times):
    """Dependent series, each with its own share of zeros, rounding and gaps."""
    shared = rng.normal(size=n_times) * rng.uniform(0, 3, (n_sites, 1))
    values = rng.normal(size=(n_sites, n_times)) + shared
    for series in values:
        series[:] = np.maximum(series - np.quantile(series, rng.choice([0, 0.3, 0.7, 0.9])), 0)
        if step := rng.choice([0, 0.01, 0.2, 1]):
            series[:] = np.round(series / step) * step
        style = rng.integers(8)
        if style < 2:
            series[rng.random(n_times) < rng.uniform(0, 0.5)] = np.nan
        elif style < 4:
            start = rng.integers(n_times)
            series[start : start + rng.integers(n_times)] = np.nan
        elif style == 4 and rng.random() < 0.3:
            series[:] = np.nan
    return values


def assert_matches_oracle(values, split, rectangles, rng, n_pairs=150, **threshold):
    first, second = (rank_sites(Amounts.cleaned(part)) for part in np.split(values, [split]))
    a, b = rng.integers(split, size=n_pairs), rng.integers(len(values) - split, size=n_pairs)
    swapped = rng.random(n_pairs) < 0.5
    got = pair_integrals(first, second, a, b, rectangles, Threshold(**threshold), swapped)
    estimated = 0
    for i in range(n_pairs):
        x, y = values[a[i]], values[split + b[i]]
        want = oracle.pair(*((y, x) if swapped[i] else (x, y)), rectangles=rectangles, **threshold)
        assert (got.n[i], got.wet[i]) == (want["n"], want["wet"])
        assert bool(got.flag[i] & PairFlag.too_short) == ("k" not in want)
        if "k" in want:
            estimated += 1
            assert (got.k[i], got.m[i]) == (pytest.approx(want["k"], rel=1e-14), want["m"])
            assert bool(got.flag[i] & PairFlag.dry_capped) == want["capped"]
            assert bool(got.flag[i] & PairFlag.few_joint) == (want["m"] < 10)
            np.testing.assert_allclose(got.integrals[i], want["integrals"], rtol=1e-11, atol=1e-18)
        else:
            assert np.isnan(got.integrals[i]).all()
    assert estimated


@pytest.mark.parametrize("seed", range(24))
def test_kernel_equals_the_obvious_version(seed):
    rng = np.random.default_rng(seed)
    values = awkward_rain(rng, 58, rng.integers(400, 2500))
    threshold = [{"m": int(rng.integers(1, 200))}, {"k": rng.choice([7, 40.5, 93.37, 300])}]
    corners = np.sort(rng.uniform(0, rng.choice([0.8, 4]), (3, 2, 2))).reshape(3, 4)
    rectangles = corners if seed % 3 == 2 else oracle.RECTANGLES
    assert_matches_oracle(values, 21, rectangles, rng, **threshold[seed % 4 == 3])


@pytest.mark.parametrize(("n_times", "m"), [(32_000, 9000), (50_000, 600), (140_000, 30_000)])
def test_long_records_do_not_overflow(n_times, m):
    rng = np.random.default_rng(n_times)
    values = rng.normal(size=(5, n_times)) + 2 * rng.normal(size=n_times) + 20
    values[0, 1000:9000] = values[3, 20_000:24_000] = np.nan
    values[:2] = np.round(np.maximum(values[:2] - 20, 0), 2)
    assert_matches_oracle(values, 2, oracle.RECTANGLES, rng, n_pairs=12, m=m)
