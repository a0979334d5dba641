"""Brown–Resnick, its inverse and the max-mixture as a `Process`."""

from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from xtail.core.arrays import Floats, Integers
from xtail.core.processes.storms import joint, two_sites
from xtail.core.processes.storms.brown_resnick import brown_resnick_logs
from xtail.core.processes.storms.discs import disc_logs
from xtail.core.processes.storms.mixture import Mixture
from xtail.core.processes.variogram import brown_resnick_theta

MAX_SITES = 5_000
"""The Gaussian part needs a dense factor, and a product with it for every storm."""


class StormProcess(Mixture):
    both_exceed = two_sites.both_exceed
    at_least = joint.at_least

    def theta_gap(self, sites: Integers, distances: Floats) -> float:
        gammas = np.array([self.variogram(sites), self.variogram.at(distances)])
        return float(np.ptp(brown_resnick_theta(gammas), axis=0).max())

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        distinct, columns = self.variogram.distinct()
        process, parts = self.take(distinct), []
        if self.weight < 1:
            parts.append((1 - self.weight) * _inverted(process._brown_resnick(n, rng)))
        if self.weight > 0:
            discs = process.discs
            logs = process._brown_resnick(n, rng) if discs is None else disc_logs(discs, n, rng)
            parts.append(self.weight * np.exp(logs, out=logs))
        fields = parts[0] if len(parts) == 1 else np.maximum(*parts)
        return fields if len(process) == len(self) else np.take(fields, columns, axis=1)

    def _brown_resnick(self, n: int, rng: np.random.Generator) -> Floats:
        # The products are many and small, so BLAS threads would mostly wait for each other.
        with _blas().limit(limits=1):
            return brown_resnick_logs(self.variogram(), n, rng)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _inverted(logs: Floats) -> Floats:
    """−1 / log(1 − exp(−1/Z)) in place of log Z, with no digits lost in either tail."""
    for step in (np.negative, np.exp, np.expm1, np.reciprocal, np.log1p, np.reciprocal):
        step(logs, out=logs)
    return logs
