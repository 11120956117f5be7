"""Counts without a number of trials: Poisson, or negative binomial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import OneStep, Outcomes, require_independent
from ssprobit.distributions import normal_scores
from ssprobit.distributions.families import laws, poisson
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

_LEAST_SIGNAL_VARIANCE = 0.01  # for a start value, which must be able to leave zero


@dataclass(frozen=True, eq=False)
class PoissonCounts(Outcomes):
    alpha: Array  # (m,): see `dispersion`

    def statements(self) -> Observations:
        """Each says about where its signal lies, as one of any family does."""
        row, series = np.nonzero(self.seen)
        count = self.values[row, series]
        lower = np.log(count, np.full(len(row), -np.inf), where=count > 0)
        law = np.c_[np.full(len(row), laws.COUNT), count, self.alpha[series]]
        return Observations(row, series, lower, np.log1p(count), np.ones(len(row)), law)

    @property
    def dispersion(self) -> Array:
        return self.alpha

    @cached_property
    def log_constant(self) -> Array:
        peaks = poisson.log_peak(np.nan_to_num(self.values), np.nan_to_num(self.alpha))
        return self.weighted(peaks).sum(axis=1)

    @property
    def tallies(self) -> tuple[Array, Array]:
        return np.nan_to_num(self.values), 1.0 * self.seen

    @property
    def averages(self) -> Array:
        return np.log(self.values + 0.5)

    @property
    def unit(self) -> str:
        return "Outcomes"

    def signal_levels(self) -> Array:
        return np.zeros(self.values.shape[1])

    def signal_sizes(self) -> Array:
        variances = np.ma.masked_invalid(self.averages).var(axis=0).filled(0.0)
        return np.sqrt(variances + _LEAST_SIGNAL_VARIANCE)

    def noise_factors(self) -> Array:
        """That of a lognormal with a typical count's moments (Nakagawa and others, 2017)."""
        events, rows = (each.sum(axis=0) for each in self.tallies)
        return np.log1p(self.alpha + (rows + 1) / (events + 0.5))

    def require_events(self, error: Exception) -> None:
        raise error

    def log_densities(self, of_values: Callable[[Array], Array], rows: Array) -> Array | float:
        return of_values(np.nan_to_num(self.values[rows]))

    def check_noise(self, noise: Array) -> None:
        require_independent("Counts", noise)
        if (covariance.diagonal(noise)[:, self.counted] != 1).any():
            raise SpecificationError(
                "A count has no latent noise, so its obs_cov must stay 1. For more variance use "
                'kinds="negative_binomial", or a state.'
            )

    def expectations(self, means: Array, variance: Array | float, noise: Array) -> Array:
        return poisson.mean(means, variance)

    def chances_of_any(self, signals: Array, noise: Array) -> Array:
        return poisson.chance_of_any(signals, self.alpha[:, None])

    def draw(
        self, signal: Array, noise: Array, rng: np.random.Generator, shocks: Array | None = None
    ) -> Array:
        if shocks is not None:
            raise ValueError("A count has no measurement shock to give.")
        return poisson.draws(signal, self.alpha[:, None], rng)

    def generalized_residuals(self, predicted: OneStep) -> Array:
        lower, upper = map(normal_scores.of_level, self._levels(predicted))
        return np.where(lower < upper, normal_scores.mean_between(lower, upper), lower)

    def quantile_residuals(self, predicted: OneStep, rng: np.random.Generator) -> Array:
        fewer, at_most = self._levels(predicted)
        return normal_scores.of_level(fewer + rng.random(fewer.shape) * (at_most - fewer))

    def _levels(self, predicted: OneStep) -> Array:
        """Return the probabilities of fewer events than were seen, and of no more."""
        found, seen = np.zeros((2, *self.values.shape)), self.seen
        counts, alpha = self.values[seen], np.broadcast_to(self.alpha, seen.shape)[seen]
        for weight, mean, variance in predicted.signals():
            for out, count in zip(found, (counts - 1, counts), strict=True):
                out[seen] += weight * poisson.cdf(count, alpha, mean[seen], variance[seen])
        return found
