"""Time exact simulation and joint probabilities: python benchmarks/simulation.py [--quick]."""

import argparse
from functools import partial
from time import perf_counter

import numpy as np
import xarray as xr

import xtail

MODELS = {
    "inverted_brown_resnick": {},
    "brown_resnick": {},
    "max_mixture": {"weight": 0.3, "storm_radius": 0.25},
}
STATIONS = np.random.default_rng(0).random((40, 2))


def seconds(call, repeats=1):
    """The best of some runs."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def square(side):
    return xr.Dataset(coords={"y": np.linspace(0, 1, side), "x": np.linspace(0, 1, side)})


def time_simulation(quick):
    cases = [("40 stations", STATIONS, 5000, 3), ("20 × 20 cells", square(20), 5000, 1)]
    if not quick:
        cases += [("50 × 50 cells", square(50), 1000, 1), ("70 × 70 cells", square(70), 1000, 1)]
    print("| Sites | Fields | Model | β / width | Seconds |\n|---|---|---|---|---|")
    for model, extra in MODELS.items():
        draw = partial(xtail.simulate_process, model, alpha=1, seed=0, **extra)
        draw(STATIONS, 10, beta=1)  # Compiles.
        for label, sites, n, repeats in cases:
            for beta in (1, 0.1) if model == "inverted_brown_resnick" else (1,):
                taken = seconds(partial(draw, sites, n, beta=beta), repeats)
                print(f"| {label} | {n:,} | {model} | {beta} | {taken:.2f} |", flush=True)


def time_risk(quick):
    sites = [{"x": x, "y": y} for x, y in STATIONS]
    events = [(3, "all"), (8, "all")] + ([] if quick else [(40, "all"), (40, 20), (40, "any")])
    print("\n| Sites | how | Model | Seconds | Error at 100 years |\n|---|---|---|---|---|")
    for model, extra in MODELS.items():
        fields = xtail.simulate_process(model, STATIONS, 5000, alpha=1, beta=1, seed=0, **extra)
        fit = fields.tail.fit_spatial(model=model, form="copula")
        risk = partial(fit.tail.joint_exceedance, return_period=100)
        risk(sites[:9]), risk(sites[:9], how=2)  # Compiles.
        for n, how in events:
            start = perf_counter()
            result = risk(sites[:n], how=how)
            taken, error = perf_counter() - start, result.probability_se / result.probability
            print(f"| {n} | {how} | {model} | {taken:.2f} | {error:.2%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the large cases")
    quick = parser.parse_args().quick
    time_simulation(quick)
    time_risk(quick)
