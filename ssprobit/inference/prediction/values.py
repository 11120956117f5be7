"""Predictions of measured series, which are of the value itself and so include its noise."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.distributions import mixtures
from ssprobit.distributions.families import censored
from ssprobit.inference.beliefs import Belief, by_row, marginal
from ssprobit.inference.prediction.poisson_counts import CountMixture
from ssprobit.runtime.options import interval_levels
from ssprobit.runtime.types import Array


class CensoredMixture(NamedTuple):
    """A mixture of censored normals for each row and series. Components are the last axis."""

    weights: Array
    means: Array
    sds: Array
    lower: Array
    upper: Array

    def spread(self, alpha: float) -> Array:
        """Return the standard deviation and central interval, as (rows, m, 3)."""
        means, variances = censored.moments(*self[1:])
        gaps = means - (means @ self.weights)[..., None]
        ends = [mixtures.quantile(*self[:3], level) for level in interval_levels(alpha)]
        ends = [np.clip(each, self.lower[..., 0], self.upper[..., 0]) for each in ends]
        return np.stack([np.sqrt((variances + gaps**2) @ self.weights), *ends], axis=2)

    def at_limits(self) -> Array:
        """Return the probabilities of the lower and the upper limit, as (rows, m, 2)."""
        return np.stack([each @ self.weights for each in censored.at_limits(*self[1:])], axis=2)

    def log_density(self, values: Array) -> Array:
        logs = censored.log_density(values[..., None], *self[1:])
        return special.logsumexp(logs + np.log(self.weights), axis=2)


def law(belief: Belief) -> CensoredMixture:
    lower, upper = belief.system.outcomes.limits
    return CensoredMixture(belief.weights, *belief.latents(), lower[..., None], upper[..., None])


def as_normal(belief: Belief) -> Array:
    """Return each latent variable's mean, standard deviation and limits, as (rows, m, 4)."""
    weights, means, sds, lower, upper = law(belief)
    mean = (means @ weights)[..., None]
    between = ((means - mean) ** 2 @ weights)[..., None]
    return np.concatenate([mean, np.sqrt(sds**2 + between), lower, upper], axis=2)


def summarised(
    mixture: Iterable[tuple[float, Iterable[Belief]]],
    function: Callable[[CensoredMixture], Array],
) -> Array:
    """Apply a function to the law of some rows."""
    weights, parts = [], []
    for weight, beliefs in mixture:
        if weight == 1:
            return by_row(beliefs, lambda belief: function(law(belief)))
        weights.append(weight)
        parts.append(by_row(beliefs, as_normal))
    means, sds, lower, upper = np.moveaxis(np.stack(parts, axis=-1), 2, 0)
    whole = CensoredMixture(np.array(weights), means, sds, lower[..., :1], upper[..., :1])
    return function(whole)


def assessed(mixture: Iterable[tuple[float, Iterable[Belief]]], seen: Outcomes) -> Array:
    """Return each column's mean and a number's log density, as (rows, columns, 2)."""

    def log_density(belief: Belief, values: Array) -> Array:
        found = law(belief).log_density(values)
        for i in np.flatnonzero(seen.counted).tolist():
            found[:, i] = CountMixture.of_belief(belief, i).log_chances(values[:, i])
        return found

    def both(belief: Belief) -> Array:
        mean = marginal(belief)
        logs = seen.log_densities(partial(log_density, belief), belief.where)
        return np.stack([mean, np.broadcast_to(logs, mean.shape)], axis=2)

    return pooled([(weight, by_row(beliefs, both)) for weight, beliefs in mixture])


def pooled(parts: list[tuple[float, Array]]) -> Array:
    """Mix the outputs of `assessed`."""
    if len(parts) == 1:
        return parts[0][1]
    weights, found = (np.array(each) for each in zip(*parts, strict=True))
    means, logs = np.moveaxis(found, (0, 3), (3, 0))
    return np.stack([means @ weights, special.logsumexp(logs + np.log(weights), axis=2)], axis=2)
