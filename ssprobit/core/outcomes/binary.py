"""Yes or no: a half-line."""

from dataclasses import dataclass

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import OneStep, Outcomes
from ssprobit.distributions import normal, normal_scores
from ssprobit.runtime.types import Array

_EDGES = np.array([-np.inf, 0.0, np.inf])


@dataclass(frozen=True, eq=False)
class Binary(Outcomes):
    def statements(self) -> Observations:
        row, series = np.nonzero(self.seen)
        level = self.values[row, series].astype(np.intp)
        return self._stated(row, series, (_EDGES[level], _EDGES[level + 1]), np.ones(len(row)))

    def generalized_residuals(self, predicted: OneStep) -> Array:
        margin = np.clip(normal_scores.of_log_level(self._log_probability(predicted)), -1e150, 40.0)
        return (2 * self.values - 1) * normal.truncated_moments(margin)[0]

    def quantile_residuals(self, predicted: OneStep, rng: np.random.Generator) -> Array:
        log_share = -rng.standard_exponential(self.values.shape)
        return (1 - 2 * self.values) * normal_scores.of_log_level(
            self._log_probability(predicted) + log_share
        )

    def _log_probability(self, predicted: OneStep) -> Array:
        """The filter's own is accurate however surprising the outcome."""
        happened = np.where(self.values == 1, predicted.mean, 1 - predicted.mean)
        rounded = np.log(np.fmax(happened, np.where(self.values == 1, 1e-300, 1e-17)))
        known = predicted.log_probability
        return np.where(np.isnan(known), rounded, np.minimum(known, 0.0))
