"""Log weights and systematic resampling."""

import math

import numpy as np

from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.types import Array

RESAMPLE_BELOW = 0.5  # effective sample size, as a share of the sample


@kernel
def normalise(log_weights: Array, weights: Array) -> tuple[float, float]:
    """Scale the weights to sum to one. Return the log of their old sum, and their ESS."""
    peak = -math.inf
    for value in log_weights:
        peak = max(peak, value)
    total = squares = 0.0
    for b in range(len(weights)):
        weights[b] = weight = np.exp(log_weights[b] - peak)
        total += weight
        squares += weight * weight
    log_total, scale = peak + np.log(total), 1 / total
    for b in range(len(weights)):
        weights[b] *= scale
        log_weights[b] -= log_total
    return log_total, total * total / squares


@kernel
def resample(log_weights: Array, weights: Array, uniform: float, parents: Array) -> None:
    """Fill `parents` by systematic resampling, and make the weights equal."""
    count, parent = len(weights), 0
    reach = weights[0] * count
    for b in range(count):
        while reach < b + uniform and parent < count - 1:
            parent += 1
            reach += weights[parent] * count
        parents[b] = parent
    for b in range(count):
        weights[b], log_weights[b] = 1 / count, -np.log(count)


@kernel
def inherit(batch: Array, parents: Array, spare: Array) -> None:
    """Replace each column of `batch` by that of its parent."""
    for values in batch:
        for b in range(len(parents)):
            spare[b] = values[parents[b]]
        for b in range(len(parents)):
            values[b] = spare[b]
