"""Laws that are known by their log densities, on the last axis, at evenly spaced points."""

import numpy as np
from scipy import special

from ssprobit.runtime.types import Array

_FINER = 8  # points for each given one, between which the log density is taken to be straight


def deviation(points: Array, logs: Array) -> Array:
    shares = special.softmax(logs, axis=-1)
    return np.sqrt(((points - (shares @ points)[..., None]) ** 2 * shares).sum(axis=-1))


def mean(points: Array, logs: Array) -> Array:
    return special.softmax(logs, axis=-1) @ points


def quantile(points: Array, logs: Array, level: float) -> Array:
    step = (points[1] - points[0]) / _FINER
    cell, within = np.divmod((np.arange((len(points) - 1) * _FINER) + 0.5) / _FINER, 1)
    left, right = (logs[..., cell.astype(int) + k] for k in (0, 1))
    shares = special.softmax(left * (1 - within) + right * within, axis=-1)
    below = shares.cumsum(axis=-1) - shares
    return points[0] + step * np.clip((level - below) / np.maximum(shares, 1e-300), 0, 1).sum(-1)
