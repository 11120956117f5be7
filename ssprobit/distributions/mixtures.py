"""Quantiles of mixtures of normals, and distribution functions mixed over a normal."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ssprobit.runtime.types import Array

_STEPS = 12
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_FURTHEST = 8.0  # the score whose level is still below 1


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


def chance_below(
    quantiles: Callable[[Array], Array],
    beyond: Callable[[Array], Array],
    mean: Array,
    variance: Array,
) -> Array:
    """Return the probability that each of some normal signals is below a random threshold.

    That has `quantiles` (rows, levels), and lies `beyond` signals (rows, any) with some chance.
    The narrower of the two is integrated over.
    """
    mean, sd, middle = mean[:, None], np.sqrt(variance)[:, None] + 1e-12, len(_NODES) // 2
    with np.errstate(divide="ignore"):
        thresholds = quantiles(special.ndtr(np.clip(_NODES, -_FURTHEST, _FURTHEST)))
    spread = (thresholds[:, middle] - thresholds[:, middle - 1]) / (2 * _NODES[middle])
    each = np.where(
        spread[:, None] < sd, special.ndtr((thresholds - mean) / sd), beyond(mean + sd * _NODES)
    )
    return each @ _WEIGHTS / _WEIGHTS.sum()
