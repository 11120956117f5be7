"""Measured series beside binary ones, or beside counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import OneStep, Outcomes
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.outcomes.counts import Counts
from ssprobit.core.outcomes.measured import Measured
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Mixed(Measured):
    """Each kind answers for every column, with the other's missing, and its own are picked."""

    _BY_ROW = (*Measured._BY_ROW, "trials")

    trials: Array | None

    def statements(self) -> Observations:
        return self._numbers.statements().merged(self._others.statements())

    @property
    def log_constant(self) -> Array:
        return self._others.log_constant

    @property
    def sizes(self) -> Array:
        return self._others.sizes

    @property
    def shares(self) -> Array:
        return self._others.shares

    @property
    def tallies(self) -> tuple[Array, Array]:
        events, trials = np.add(self._numbers.tallies, self._others.tallies)
        return events, trials

    @property
    def averages(self) -> Array:
        return self._picked(*(each.averages for each in self._parts))

    def signal_levels(self) -> Array:
        return self._picked(*(each.signal_levels() for each in self._parts))

    def signal_sizes(self) -> Array:
        return self._picked(*(each.signal_sizes() for each in self._parts))

    @property
    def unit(self) -> str:
        return super().unit if self.trials is None else self._others.unit

    def check_noise(self, noise: Array) -> None:
        self._others.check_noise(noise)

    def totals(self) -> dict[str, float]:
        return self._others.totals()

    def expectations(self, means: Array, variance: Array | float, noise: Array) -> Array:
        return self._picked(*(each.expectations(means, variance, noise) for each in self._parts))

    def draw(
        self, signal: Array, noise: Array, rng: np.random.Generator, shocks: Array | None = None
    ) -> Array:
        if self.trials is None:  # whose noise may be correlated with the numbers'
            return super().draw(signal, noise, rng, shocks)
        return self._picked(*(each.draw(signal, noise, rng, shocks) for each in self._parts))

    def seen_at(self, latent: Array) -> Array:
        return self._picked(*(each.seen_at(latent) for each in self._parts))

    def generalized_residuals(self, predicted: OneStep) -> Array:
        return self._picked(*(each.generalized_residuals(predicted) for each in self._parts))

    def quantile_residuals(self, predicted: OneStep, rng: np.random.Generator) -> Array:
        return self._picked(*(each.quantile_residuals(predicted, rng) for each in self._parts))

    @cached_property
    def _numbers(self) -> Measured:
        values = np.where(self.measured, self.values, np.nan)
        return Measured(values, self.lower, self.upper, self.steps)

    @cached_property
    def _others(self) -> Outcomes:
        values = np.where(self.measured, np.nan, self.values)
        if self.trials is None:
            return Binary(values, weights=self.weights)
        return Counts(values, np.where(self.measured, 1.0, self.trials), weights=self.weights)

    @property
    def _parts(self) -> tuple[Outcomes, Outcomes]:
        return self._numbers, self._others

    def _picked(self, numbers: Array, others: Array) -> Array:
        return np.where(self.measured.reshape(-1, *[1] * (numbers.ndim - 2)), numbers, others)
