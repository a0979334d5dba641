"""A Gaussian field with a memory, any stretch of which can be drawn without those before it.

Each site follows a continuous AR(1) process, averaged over the time step. That is x = uₜ + μ uₜ₋₁,
scaled, where u is a plain AR(1) series. Time is cut into batches. The values of u between batches
are drawn first, from the coarsest spacing down, and each batch is a bridge between two of them.
Every draw has a random stream of its own, so the order of the work changes no value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xtail.base.arrays import Array, Floats
from xtail.base.jit import summing_kernel
from xtail.models.processes.gaussian import GaussianProcess

# Changing these changes every draw.
_FORGOTTEN = 16
"""After so many memories, a correlation is below single precision."""
_DRAWS_IN_MEMORY = 10
_BETWEEN, _WITHIN = range(2)


def lag_correlation(lags: Array, memory: Array | float) -> Floats:
    """Between means over a step, of a process whose own correlation is exp(−t/memory)."""
    rate = 1 / np.asarray(memory)
    at_one = np.square(np.expm1(-rate)) / (2 * (rate + np.expm1(-rate)))
    return np.where(lags > 0, at_one * np.exp(-rate * np.maximum(lags - 1, 0)), 1.0)


@dataclass(frozen=True, eq=False)
class LastingField:
    field: GaussianProcess
    memory: float
    """In time steps."""
    batch: int
    """The draws in a batch."""
    seed: tuple[int, ...]
    is_slow: bool = False
    """Whether it may be drawn only ten times in its memory, and held in between."""

    @property
    def hold(self) -> int:
        """The time steps for which a draw stands."""
        return max(1, int(self.memory / _DRAWS_IN_MEMORY)) if self.is_slow else 1

    def reader(self) -> Callable[[int, Array], None]:
        """Fills (step, site) values from a step on. It is quickest on consecutive stretches."""
        known: dict[int, Floats] = {}
        batch_of = lru_cache(maxsize=1)(lambda number: self._batch(number, known))

        def fill(start: int, values: Array) -> None:
            span, stop = self.batch * self.hold, start + len(values)
            for first in range(start - start % span, stop, span):
                low, high = max(first, start), min(first + span, stop)
                draws, rows = batch_of(first // span), slice(low - first, high - first)
                held = rows if self.hold == 1 else np.arange(rows.start, rows.stop) // self.hold
                values[low - start : high - start] = draws[held]

        return fill

    def _normals(self, n: int, *key: int) -> Floats:
        sequence = np.random.SeedSequence(self.seed[0], spawn_key=(*self.seed[1:], *key))
        return self.field.normals(n, np.random.default_rng(sequence))

    def _between(self, number: int, known: dict[int, Floats]) -> Floats:
        """u just before a batch. It hangs on the two nearest at twice its own spacing."""
        if number not in known:
            u, spacing = self._normals(1, _BETWEEN, number)[0], number & -number
            memories = spacing * self.batch * self.hold / self.memory
            if number and memories < _FORGOTTEN:
                weight, _, spread = _bridge(memories, memories)
                left, right = (self._between(number + way * spacing, known) for way in (-1, 1))
                u = weight * (left + right) + spread * u
            known[number] = u
        return known[number]

    def _batch(self, number: int, known: dict[int, Floats]) -> Array:
        noise = self._normals(self.batch, _WITHIN, number)
        values = np.empty(noise.shape, np.float32)
        before, last = self._between(number, known).copy(), self._between(number + 1, known)
        _follow(noise, before, last, *self._weights, values)
        return values

    @cached_property
    def _weights(self) -> tuple[Floats, float, float]:
        """Those of each step's bridge to the batch's end, and those of uₜ and uₜ₋₁ in x."""
        rate = self.hold / self.memory
        # Held values keep the process's correlation if they are samples of it, and not means.
        mu = _moving_average(self.memory) if self.hold == 1 else 0.0
        scale = 1 / math.sqrt(1 + mu * mu + 2 * mu * math.exp(-rate))
        return np.array(_bridge(rate, rate * np.arange(self.batch)[::-1])), scale, scale * mu


def _bridge(since: float, until: Array | float) -> tuple[Floats, Floats, Floats]:
    """The weights of u so many memories before and after a moment, and the spread they leave."""
    new_since, new_until = -np.expm1(-2 * since), -np.expm1(-2 * until)
    new_in_all = -np.expm1(-2 * (since + until))
    return (
        np.exp(-since) * new_until / new_in_all,
        np.exp(-until) * new_since / new_in_all,
        np.sqrt(new_since * new_until / new_in_all),
    )


def _moving_average(memory: float) -> float:
    """The μ that gives x its correlation at one step."""
    phi, at_one = math.exp(-1 / memory), float(lag_correlation(np.array(1), memory))
    ratio = (at_one - phi) / (1 + phi * phi - 2 * phi * at_one)
    return 2 * ratio / (1 + math.sqrt(1 - 4 * ratio * ratio))


@summing_kernel
def _follow(
    noise: Floats,
    u: Floats,
    last: Floats,
    weights: Floats,
    of_now: float,
    of_before: float,
    values: Array,
) -> None:
    """Take u step by step to its `last` value, and write x on (step, site)."""
    for step in range(len(noise)):
        behind, ahead, spread = weights[0, step], weights[1, step], weights[2, step]
        for site in range(len(u)):
            now = behind * u[site] + ahead * last[site] + spread * noise[step, site]
            values[step, site] = of_now * now + of_before * u[site]
            u[site] = now
