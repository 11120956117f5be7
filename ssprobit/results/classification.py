"""How well probabilities sort and match binary outcomes."""

import numpy as np

from ssprobit.runtime.types import Array


def roc(probability: Array, outcome: Array) -> tuple[Array, Array, float]:
    """Return the false and true positive rates and the area under them, NaN without both kinds."""
    _, group = np.unique(-probability, return_inverse=True)
    false, true = (np.r_[0.0, np.bincount(group, each).cumsum()] for each in (1 - outcome, outcome))
    if not (false[-1] and true[-1]):
        return np.empty(0), np.empty(0), np.nan
    false, true = false / false[-1], true / true[-1]
    return false, true, float(np.diff(false) @ (true[1:] + true[:-1]) / 2)


def calibration(probability: Array, outcome: Array, bins: int) -> tuple[Array, Array, Array]:
    """Return the mean probability, the events and the size of groups of about equal size."""
    edges = np.quantile(probability, np.arange(1, bins) / bins) if len(outcome) else np.empty(0)
    _, group = np.unique(np.searchsorted(edges, probability), return_inverse=True)
    size = np.bincount(group)
    return np.bincount(group, probability) / size, np.bincount(group, outcome), size
