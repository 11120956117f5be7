"""How well probabilities sort and match binary outcomes."""

import numpy as np

from ssprobit.runtime.types import Array


def roc(probability: Array, events: Array, trials: Array) -> tuple[Array, Array, float]:
    """Return the false and true positive rates and the area under them, NaN without both kinds."""
    _, group = np.unique(-probability, return_inverse=True)
    false, true = (
        np.r_[0.0, np.bincount(group, each).cumsum()] for each in (trials - events, events)
    )
    if not (false[-1] and true[-1]):
        return np.empty(0), np.empty(0), np.nan
    false, true = false / false[-1], true / true[-1]
    return false, true, float(np.diff(false) @ (true[1:] + true[:-1]) / 2)


def calibration(
    probability: Array, events: Array, trials: Array, bins: int
) -> tuple[Array, Array, Array]:
    """Return the mean probability, the events and the trials of groups of rows.

    The groups expect about equally many of the rarer outcome, so none is spent on its absence.
    """
    values, same = np.unique(probability, return_inverse=True)
    rarer = values if 2 * events.sum() <= trials.sum() else 1 - values
    weight = np.bincount(same, trials) * (rarer + 1e-12)
    rank = (bins * (weight.cumsum() - weight / 2) / weight.sum()).astype(int)
    group = np.unique(rank, return_inverse=True)[1][same]
    size = np.bincount(group, trials)
    return np.bincount(group, probability * trials) / size, np.bincount(group, events), size
