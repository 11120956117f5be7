"""The probit: normal noise, under which a normal signal has closed forms."""

import numpy as np
from scipy import special

from ssprobit.distributions import orthant
from ssprobit.distributions.families import intervals
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

_EDGE = 1e-9  # keeps a level off 0 and 1, where a truncated normal's quantile may be infinite


class Probit:
    """A `Family`."""

    name, variance = "probit", 1.0

    def chance(self, mean: Array, variance: Array | float = 0, noise: Array | float = 1) -> Array:
        return special.ndtr(mean / np.sqrt(variance + noise))

    def log_between(
        self, lower: Array, upper: Array, variance: Array | float = 0, noise: Array | float = 1
    ) -> Array:
        sd = np.sqrt(variance + noise)
        return intervals.log_between(lower / sd, upper / sd)

    def link(self, chance: Array) -> Array:
        return special.ndtri(chance)

    def chance_variance(self, mean: Array, variance: Array) -> Array:
        """Two trials at one signal are a bivariate orthant, which Owen's T function gives."""
        height, slope = mean / np.sqrt(1 + variance), 1 / np.sqrt(1 + 2 * variance)
        return special.ndtr(height) * special.ndtr(-height) - 2 * special.owens_t(height, slope)

    def log_running(self, means: Array, weights: Array, cov: Array, noise: Array) -> Array:
        if np.isnan(means).any():
            return np.full(len(means) + 1, np.nan)
        if not len(means):
            return np.zeros(1)
        logs = orthant.running_log_probabilities(means, weights, cov + noise)
        return np.minimum(np.r_[0.0, logs], 0)

    def noise(self, cov: Array, normals: Array) -> Array:
        return covariance.root(cov) @ normals

    def noise_between(
        self, cov: Array, lower: Array, upper: Array, normals: Array
    ) -> tuple[Array, Array]:
        """The GHK simulator, which takes the bounded series first."""
        from scipy.stats import truncnorm

        is_free = (np.isinf(lower) & np.isinf(upper)).all(axis=1)
        order = np.argsort(is_free, kind="stable")
        root = np.linalg.cholesky(cov[np.ix_(order, order)])
        shocks, log_weights = normals.copy(), np.zeros(normals.shape[1])
        for j, series in enumerate(np.flatnonzero(~is_free)):
            centre = root[j, :j] @ shocks[:j]
            low, high = ((bound[series] - centre) / root[j, j] for bound in (lower, upper))
            log_weights += intervals.log_between(low, high)
            shocks[j] = truncnorm.ppf(special.ndtr(shocks[j]).clip(_EDGE, 1 - _EDGE), low, high)
        return (root @ shocks)[np.argsort(order)], log_weights
