"""Series of several kinds: measured ones, counts, and events with or without trials."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import OneStep, Outcomes
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.outcomes.counts import Counts
from ssprobit.core.outcomes.measured import Measured
from ssprobit.core.outcomes.poisson import PoissonCounts
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Mixed(Measured):
    """Each kind answers for every column, with the others' missing, and its own are picked."""

    _BY_ROW = (*Measured._BY_ROW, "trials")

    trials: Array | None
    alpha: Array | None = None  # see `dispersion`. None stands for no counts.

    def statements(self) -> Observations:
        return reduce(Observations.merged, (each.statements() for each in self._parts))

    @property
    def dispersion(self) -> Array:
        return super().dispersion if self.alpha is None else self.alpha

    @property
    def log_constant(self) -> Array:
        return np.sum([each.log_constant for each in self._parts], axis=0)

    @property
    def sizes(self) -> Array:
        return self._others.sizes

    @property
    def shares(self) -> Array:
        return self._others.shares

    @property
    def tallies(self) -> tuple[Array, Array]:
        events, trials = np.sum([each.tallies for each in self._parts], axis=0)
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
        for each in self._parts:
            each.check_noise(noise)

    def noise_factors(self) -> Array:
        return self._picked(*(each.noise_factors() for each in self._parts))

    def chances_of_any(self, signals: Array, noise: Array) -> Array:
        return self._picked(*(each.chances_of_any(signals, noise) for each in self._parts))

    def totals(self) -> dict[str, float]:
        return self._others.totals() | {"Events": self.tallies[0][:, ~self.measured].sum()}

    def expectations(self, means: Array, variance: Array | float, noise: Array) -> Array:
        return self._picked(*(each.expectations(means, variance, noise) for each in self._parts))

    def draw(
        self, signal: Array, noise: Array, rng: np.random.Generator, shocks: Array | None = None
    ) -> Array:
        if self.trials is None and self.alpha is None and self.link == "probit":
            # whose noise may be correlated with the numbers'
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
        values = np.where(self.numeric, np.nan, self.values)
        if self.trials is None:
            return Binary(values, weights=self.weights, link=self.link)
        trials = np.where(self.numeric, 1.0, self.trials)
        return Counts(values, trials, weights=self.weights, link=self.link)

    @cached_property
    def _parts(self) -> tuple[Outcomes, ...]:
        if self.alpha is None:
            return self._numbers, self._others
        counts = np.where(self.counted, self.values, np.nan)
        return self._numbers, self._others, PoissonCounts(counts, self.alpha, weights=self.weights)

    def _picked(self, numbers: Array, others: Array, counts: Array | float = np.nan) -> Array:
        shape = -1, *[1] * (numbers.ndim - 2)
        others = np.where(self.counted.reshape(shape), counts, others)
        return np.where(self.measured.reshape(shape), numbers, others)
