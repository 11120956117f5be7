"""Column averages that skip missing values, and stay finite where a whole column is missing."""

import numpy as np

from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array


def mean(values: Array) -> Array:
    """Return each column's mean, or zero if it has no values."""
    return np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)


def centred(values: Array) -> Array:
    """Return the deviations from each column's mean, with zero where a value is missing."""
    return np.where(np.isnan(values), 0.0, values - mean(values))


def correlation(values: Array) -> Array:
    """Return the columns' correlations, with a missing value at its column's mean."""
    deviations = centred(values)
    return covariance.correlation(deviations.T @ deviations)[0]


def median(values: Array, weights: Array) -> float:
    """Return the median of some values, each repeated as its weight says."""
    order = np.argsort(values)
    running = weights[order].cumsum()
    ends = (np.searchsorted(running, running[-1] / 2, side) for side in ("left", "right"))
    return float(np.mean([values[order[min(k, len(order) - 1)]] for k in ends]))


def medians(values: Array) -> Array:
    """Return each column's median, or zero if it has no values."""
    known = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.median(column) if len(column) else 0.0 for column in known])
