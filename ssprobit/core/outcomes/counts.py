"""So many events out of so many trials: two weighted half-lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import (
    OneStep,
    Outcomes,
    require_independent,
)
from ssprobit.distributions import normal_scores
from ssprobit.distributions.families import binomial
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

_EDGES = np.array([-np.inf, 0.0, np.inf])
_LEAST_SIGNAL_VARIANCE = 0.01  # for a start value, which must be able to leave zero


@dataclass(frozen=True, eq=False)
class Counts(Outcomes):
    _BY_ROW = ("values", "weights", "trials")

    trials: Array  # (n, m). Rows that are to be predicted may have NaN.

    def statements(self) -> Observations:
        row, series, level = np.nonzero(self._by_level)
        weight = self._by_level[row, series, level]
        return self._stated(row, series, (_EDGES[level], _EDGES[level + 1]), weight)

    @cached_property
    def log_constant(self) -> Array:
        """The binomial coefficients."""
        counts = self._by_level
        each = special.gammaln(counts.sum(axis=2) + 1) - special.gammaln(counts + 1).sum(axis=2)
        return self.weighted(each).sum(axis=1)

    @property
    def sizes(self) -> Array:
        if np.isnan(self.trials).any():
            raise ValueError(
                "This needs the number of trials in every row. Pass trials= for new rows."
            )
        return self.trials.astype(np.int64)

    @property
    def shares(self) -> Array:
        return self.weighted(np.nan_to_num(self.trials))

    @property
    def tallies(self) -> tuple[Array, Array]:
        return self._by_level[..., 1], self._by_level.sum(axis=2)

    @property
    def averages(self) -> Array:
        return self.values / np.maximum(self.trials, 1)

    def signal_sizes(self) -> Array:
        scores = np.ma.masked_invalid(self.family.link((self.values + 0.5) / (self.trials + 1)))
        return np.sqrt(scores.var(axis=0).filled(0.0) + _LEAST_SIGNAL_VARIANCE)

    def require_single_trials(self, error: Exception) -> None:
        raise error

    def check_noise(self, noise: Array) -> None:
        require_independent("trials", noise)

    def totals(self) -> dict[str, float]:
        return {**super().totals(), "Trials": self.tallies[1].sum()}

    def draw(
        self, signal: Array, noise: Array, rng: np.random.Generator, shocks: Array | None = None
    ) -> Array:
        if shocks is not None:
            raise ValueError("A row of many trials has no single measurement shock to give.")
        chance = self.expectations(signal, 0.0, covariance.diagonal(noise)[..., None])
        return rng.binomial(self.sizes[..., None], np.nan_to_num(chance))

    def generalized_residuals(self, predicted: OneStep) -> Array:
        """The mean over a row's trials."""
        bounds = normal_scores.of_categories(np.stack([1 - predicted.mean, predicted.mean], 2))
        means = normal_scores.mean_between(*bounds)
        return (self._by_level * means).sum(axis=2) / np.maximum(self.tallies[1], 1)

    def quantile_residuals(self, predicted: OneStep, rng: np.random.Generator) -> Array:
        events, trials = (each.ravel() for each in self.tallies)
        fewer, at_most = np.zeros((2, len(events)))
        for weight, mean, variance in predicted.signals():
            signal = mean.ravel(), variance.ravel()
            fewer += weight * binomial.cdf(self.family, events - 1, trials, *signal)
            at_most += weight * binomial.cdf(self.family, events, trials, *signal)
        level = fewer + rng.random(len(events)) * (at_most - fewer)
        return normal_scores.of_level(level).reshape(self.values.shape)

    @cached_property
    def _by_level(self) -> Array:
        """The failures and the events, (n, m, 2)."""
        return np.nan_to_num(np.stack([self.trials - self.values, self.values], axis=2))
