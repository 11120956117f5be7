"""A skewed law on the line as *nodes*: its quantiles at fixed normal scores, on the last axis.

With their `WEIGHTS` the nodes are a quadrature rule, which is dense where the law has an edge.
"""

import numpy as np
from scipy import special

from ssprobit.distributions import mixtures
from ssprobit.runtime.types import Array

SCORES = np.linspace(-5.0, 5.0, 41)
WEIGHTS = special.softmax(-(SCORES**2) / 2)
SUMMED_SCORES = SCORES[4:-4:2]  # fewer, where each quantile must be solved for


def are_nodes(weights: Array) -> bool:
    """Whether a mixture's components are. Those from a file may have been rounded otherwise."""
    return len(weights) == len(WEIGHTS) and bool(np.abs(weights - WEIGHTS).max() < 1e-12)


def variance(nodes: Array) -> Array:
    return (nodes - (nodes @ WEIGHTS)[..., None]) ** 2 @ WEIGHTS


def nearest(scores: Array) -> Array:
    """Return the positions of nodes, which come with their weights for standard normal scores."""
    return special.ndtri(WEIGHTS.cumsum()[:-1]).searchsorted(scores)


def at(nodes: Array, scores: Array, known: Array = SCORES) -> Array:
    """Return the quantiles (rows, any) at normal scores, of nodes (rows, ...) at `known` ones."""
    place = (scores - known[0]) / (known[1] - known[0])
    cell = np.clip(np.nan_to_num(place), 0, len(known) - 2).astype(int)
    left, right = (np.take_along_axis(nodes, cell + k, axis=-1) for k in (0, 1))
    return left + (place - cell) * (right - left)


def quantile(nodes: Array, noise: Array, level: float) -> Array:
    """Return that of the law plus an independent normal, whose variance is `noise`."""
    found = nodes[..., 0] + special.ndtri(level) * np.sqrt(noise)
    is_skewed = nodes[..., 0] != nodes[..., -1]
    means = nodes[is_skewed]
    gaps = np.abs(np.gradient(means, axis=-1))
    sds = np.maximum(np.sqrt(np.broadcast_to(noise, found.shape)[is_skewed, None]), gaps / 2)
    found[is_skewed] = mixtures.quantile(WEIGHTS, means, sds, level)
    return found


def same_interval(nodes: Array, noise: Array, levels: tuple[float, float]) -> tuple[Array, Array]:
    """Return the mean and deviation of the normal that shares two quantiles with such a sum."""
    lower, upper = (quantile(nodes, noise, level) for level in levels)
    return (lower + upper) / 2, (upper - lower) / np.ptp(special.ndtri(levels))


def of_sum(nodes: Array, noise: Array) -> Array:
    """Return the quantiles at `SUMMED_SCORES` of such a sum."""
    return np.stack([quantile(nodes, noise, x) for x in special.ndtr(SUMMED_SCORES)], axis=-1)
