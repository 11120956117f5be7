"""A number: a point, or a half-line where it is censored at a limit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ssprobit.core.observations import Observations
from ssprobit.core.outcomes.base import OneStep, Outcomes
from ssprobit.distributions import normal_scores
from ssprobit.distributions.families import censored
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Measured(Outcomes):
    """The values lie within their limits, which are infinite for a continuous series."""

    _BY_ROW: ClassVar[tuple[str, ...]] = ("values", "weights", "lower", "upper")

    lower: Array  # (n, m)
    upper: Array
    steps: Array  # (m,): see `step_variance`

    def statements(self) -> Observations:
        row, series = np.nonzero(self.seen)
        lower, upper = (each[row, series] for each in self._bounds)
        return Observations(row, series, lower, upper, np.ones(len(row)))

    @property
    def step_variance(self) -> Array:
        return self.steps

    @property
    def limits(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @property
    def tallies(self) -> tuple[Array, Array]:
        return np.nan_to_num(self.values), 1.0 * self.seen

    @property
    def unit(self) -> str:
        return "Outcomes"

    def require_events(self, error: Exception) -> None:
        raise error

    def latent_spreads(self) -> Array:
        spreads = np.ma.masked_invalid(self.values).std(axis=0).filled(0.0)
        return np.where(self.measured & (spreads > 0), spreads, 1.0)

    def log_densities(self, of_values: Callable[[Array], Array], rows: Array) -> Array | float:
        return of_values(np.nan_to_num(self.values[rows]))

    def signal_levels(self) -> Array:
        return np.zeros(self.values.shape[1])

    def totals(self) -> dict[str, float]:
        return {"Values": self.seen.sum()}

    def expectations(self, means: Array, variance: Array | float, noise: Array) -> Array:
        sd = np.sqrt(variance + noise)
        return censored.moments(means, sd, self.lower[..., None], self.upper[..., None])[0]

    def seen_at(self, latent: Array) -> Array:
        return np.clip(latent, self.lower[..., None], self.upper[..., None])

    def generalized_residuals(self, predicted: OneStep) -> Array:
        lower, upper = self._scores(predicted)
        return np.where(lower == upper, lower, normal_scores.mean_between(lower, upper))

    def quantile_residuals(self, predicted: OneStep, rng: np.random.Generator) -> Array:
        lower, upper = self._scores(predicted)
        side = np.where(np.isinf(lower), 1, -1)
        within = side * normal_scores.draw_below(np.where(side > 0, upper, -lower), rng)
        return np.where(lower == upper, lower, within)

    @property
    def _bounds(self) -> tuple[Array, Array]:
        values = self.values
        return (
            np.where(values <= self.lower, -np.inf, values),
            np.where(values >= self.upper, np.inf, values),
        )

    def _scores(self, predicted: OneStep) -> tuple[Array, Array]:
        """Return the normal scores of the bounds, each from the nearer tail."""
        score = normal_scores.in_mixture(
            (weight, np.nan_to_num((self.values - mean) / sd))
            for weight, mean, sd in predicted.latents()
        )
        lower, upper = (np.where(np.isinf(each), each, score) for each in self._bounds)
        return lower, upper
