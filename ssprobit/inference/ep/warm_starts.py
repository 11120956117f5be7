"""Start EP from the sites that it found at other parameters.

A search, and above all the differences for a Hessian, visit points that lie close together. The
sites vary smoothly among them, so interpolating them saves a third of a panel fit's sweeps.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian.chain import Sites
from ssprobit.runtime.types import Array

_KEPT = 8  # fixed points. A Hessian in three parameters visits seven.
_LENGTH_SCALE = 2.0  # the distance over which sites change altogether
_LEAST_ERROR = 1e-6  # of stored sites, which have single precision
_LEAST_SHARE = 0.5  # of the nearest point's precision, that a site keeps


class _FixedPoint(NamedTuple):
    position: Array
    sites: Array  # (2, observations)
    distances: Array  # along the system's free directions
    error: float


class WarmStarts:
    """The latest fixed points, each at a position in coordinates whose unit is a large move."""

    def __init__(self) -> None:
        self._points: deque[_FixedPoint] = deque(maxlen=_KEPT)

    def add(self, position: Array, sites: Sites, distances: Array, tol: float) -> None:
        """Remember sites that converged to a tolerance."""
        stored = np.array(sites, dtype=np.float32)
        self._points.append(_FixedPoint(position, stored, distances, max(tol, _LEAST_ERROR)))

    def at(self, position: Array) -> tuple[Sites, Array] | None:
        """Return the sites and distances that kriging predicts, if there are any to go by."""
        if not self._points:
            return None
        weights = _kriging_weights(
            np.array([each.position for each in self._points]),
            np.array([each.error for each in self._points]),
            position,
        )
        found = np.zeros(self._points[0].sites.shape)
        for weight, each in zip(weights, self._points, strict=True):
            found += np.multiply(each.sites, weight, dtype=float)
        distances = [np.linalg.norm(each.position - position) for each in self._points]
        nearest = self._points[int(np.argmin(distances))].sites
        np.copyto(found, nearest, where=found[0] < _LEAST_SHARE * nearest[0])
        return Sites(*found), weights @ [each.distances for each in self._points]


def _kriging_weights(positions: Array, errors: Array, target: Array) -> Array:
    """Return the weights, which sum to 1, of a Gaussian process with an unknown mean."""
    every, count = np.vstack([positions, target]), len(positions)
    squares = ((every[:, None] - every) ** 2).sum(axis=2)
    cov = np.expm1(-squares / (2 * _LENGTH_SCALE**2))  # less a constant, which cancels
    equations = np.ones((count + 1, count + 1))
    equations[:count, :count], equations[-1, -1] = cov[:count, :count] + np.diag(errors**2), 0.0
    return np.linalg.solve(equations, np.append(cov[-1, :count], 1.0))[:count]
