"""Noise that is correlated between series, as independent noise and extra states."""

import numpy as np

from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

# The independent noise takes nearly all that it can, which keeps importance weights even.
# Stopping short keeps the rest positive definite, so that its root is smooth in the parameters.
_INDEPENDENT_SHARE = 0.95
_NONE = np.empty(0, dtype=np.intp)


def linked_series(noise: Array) -> Array:
    """Return the series whose noise is correlated with another's."""
    if noise.shape[1] == 1 or covariance.is_diagonal(noise):
        return _NONE
    return np.flatnonzero(np.count_nonzero(noise.any(axis=0), axis=1) > 1)


def split(noise: Array, linked: Array) -> tuple[Array, Array]:
    """Return each series' independent variance, and the covariance that the linked ones share."""
    block = noise[:, linked[:, None], linked]
    smallest = np.linalg.eigvalsh(covariance.correlation(block)[0])[:, :1]
    variance = covariance.diagonal(noise).copy()
    variance[:, linked] *= _INDEPENDENT_SHARE * smallest
    return variance, block - variance[:, linked, None] * np.eye(len(linked))
