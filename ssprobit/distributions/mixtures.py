"""Quantiles of mixtures of normals."""

import numpy as np
from scipy import special

from ssprobit.runtime.types import Array

_STEPS = 12


def quantile(weights: Array, means: Array, sds: Array, level: float) -> Array:
    """Return each mixture's quantile. Components run along the last axis."""
    sds = np.maximum(sds, 1e-12 * (np.abs(means) + 1e-100))
    own = means + special.ndtri(level) * sds
    low, high, point = own.min(axis=-1), own.max(axis=-1), own @ weights
    for _ in range(_STEPS if len(weights) > 1 else 0):  # Newton's method, kept within a bracket
        scores = (point[..., None] - means) / sds
        excess = special.ndtr(scores) @ weights - level
        if not (np.abs(excess) > 1e-7).any():
            break
        density = (np.exp(-(scores**2) / 2) / sds) @ weights / np.sqrt(2 * np.pi)
        low, high = np.where(excess < 0, point, low), np.where(excess < 0, high, point)
        step = point - excess / np.maximum(density, 1e-100)
        point = np.where((low <= step) & (step <= high), step, (low + high) / 2)
    return point
