"""Normal orthant probabilities, by quasi-Monte Carlo integration one coordinate at a time."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ssprobit.distributions import normal, tilting
from ssprobit.exceptions import CollapseWarning, warn
from ssprobit.runtime import covariance, parallel, triangular
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array, Seed

POINTS = 8192
_REPLICATES = 16
_FEWEST_EFFECTIVE_POINTS = 30


class Estimate(NamedTuple):
    """A Monte Carlo estimate.

    Attributes
    ----------
    value : float
        The estimate.
    error : float
        Its standard error.

    Examples
    --------
    >>> value, error = log_orthant_probability([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(value), 2)  # the log of 1/3
    -1.1
    """

    value: float
    error: float


class WeightedPoints(NamedTuple):
    """Points in the positive orthant. The mean of the weights is the orthant's probability."""

    points: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        return special.softmax(self.log_weights)

    @property
    def log_probability(self) -> Estimate:
        replicates = self.weights.reshape(_REPLICATES, -1).sum(axis=1)
        value = special.logsumexp(self.log_weights) - math.log(len(self.log_weights))
        return Estimate(min(float(value), 0.0), float(replicates.std(ddof=1) * _REPLICATES**0.5))


def log_orthant_probability(
    mean: ArrayLike, cov: ArrayLike, *, nsim: int = POINTS, rng: Seed = 0
) -> Estimate:
    """Estimate log P(X > 0) for X ~ N(mean, cov), which is log Φ(mean; cov).

    Minimax tilting (Botev 2017) keeps the relative error small far into the tail.

    Parameters
    ----------
    mean : array_like
        Shape (d,). Entries may be infinite.
    cov : array_like
        Shape (d, d), positive semi-definite.
    nsim : int
        The least number of quasi-random points.
    rng : int, Generator or None
        Scrambles the points. The default repeats the same estimate on every call.

    Returns
    -------
    Estimate
        The pair ``(value, error)``: the log probability and its standard error.

    Warns
    -----
    CollapseWarning
        If a handful of points carry the estimate.
    """
    mean, cov = np.array(mean, dtype=float, ndmin=1), np.array(cov, dtype=float, ndmin=2)
    if mean.ndim != 1 or np.isnan(mean).any():
        raise ValueError("mean must be a vector without NaN.")
    covariance.require("cov", cov, len(mean))
    return estimate(mean, cov, check_count("nsim", nsim), parallel.fixed_seed(rng))


def estimate(mean: Array, cov: Array, nsim: int, seed: int) -> Estimate:
    """`log_orthant_probability` without the checks."""
    certain = np.isinf(mean) | (cov.diagonal() <= 0)
    if (mean[certain] < 0).any():
        return Estimate(-math.inf, 0.0)
    mean, cov = mean[~certain], cov[np.ix_(~certain, ~certain)]
    if covariance.is_diagonal(cov):
        return Estimate(float(special.log_ndtr(mean / np.sqrt(cov.diagonal())).sum()), 0.0)
    return weighted_points(mean, cov, nsim, seed).log_probability


def weighted_points(mean: Array, cov: Array, nsim: int, seed: int) -> WeightedPoints:
    """Return an importance sample of N(mean, cov) above zero."""
    size = len(mean)
    check_memory(
        size * (6.0 * size + 10 * nsim),
        f"An integral over {size:,} dimensions with {nsim:,} points",
        "Use a shorter series or fewer points.",
    )
    proposal = tilting.tilt(mean, cov)
    locations, shocks = _walk(proposal.centre[:, None], proposal.loading, nsim, seed)
    tangents = proposal.intercept[:, None] + proposal.slope[:, None] * locations
    log_weights = proposal.log_bound + (normal.log_cdfs(locations) - tangents).sum(axis=0)
    points = np.empty(shocks.shape)
    points[proposal.order] = (locations + shocks) * proposal.scale[:, None]
    sample = WeightedPoints(points, log_weights)
    if not 1 / (sample.weights**2).sum() >= min(_FEWEST_EFFECTIVE_POINTS, nsim / 10):
        warn(
            f"An integral over {size:,} dimensions rests on a handful of its {nsim:,} points, so "
            "both it and its error are unreliable. Raise nsim, or use a shorter series.",
            CollapseWarning,
        )
    return sample


def running_log_probabilities(means: Array, weights: Array, cov: Array) -> Array:
    """Return log P(the first k coordinates are positive), for each k, under a normal mixture.

    `means` has a column for each component. This is the GHK simulator on fixed points.
    """
    factor = np.array(cov)
    triangular.factorise(factor)
    scale = factor.diagonal()[:, None]
    count = _point_count(max(POINTS, len(weights)))
    component = np.arange(count) % len(weights)
    locations, _ = _walk((means / scale)[:, component], factor / scale, count, 0)
    shares = (weights / np.bincount(component))[component]
    return special.logsumexp(np.cumsum(normal.log_cdfs(locations), axis=0), b=shares, axis=1)


def _walk(centre: Array, loading: Array, nsim: int, seed: int) -> tuple[Array, Array]:
    """Return each coordinate's conditional location, and its truncated draw less that."""
    log_uniforms = _log_uniforms(len(loading), _point_count(nsim), seed)
    locations, shocks = np.empty((2, *log_uniforms.shape))
    for k, weights in enumerate(loading):
        locations[k] = centre[k] + weights[:k] @ shocks[:k]
        shocks[k] = -special.ndtri_exp(log_uniforms[k] + normal.log_cdfs(locations[k]))
    return locations, shocks


def _point_count(nsim: int) -> int:
    return max(2 * _REPLICATES, 1 << (nsim - 1).bit_length())


@lru_cache(maxsize=4)
def _log_uniforms(size: int, count: int, seed: int) -> Array:
    """Return independently scrambled Sobol sequences, side by side."""
    from scipy.stats import qmc

    blocks = [
        qmc.Sobol(size, seed=rng).random(count // _REPLICATES)
        for rng in parallel.streams(seed, _REPLICATES)
    ]
    return np.ascontiguousarray(np.log(np.concatenate(blocks) + 2.0**-31).T)
