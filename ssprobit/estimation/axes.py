"""Coordinates for L-BFGS in which a likelihood curves about as much in every direction.

They are logarithmic far from zero. That straightens the valleys along which a variance trades
against a persistence, or grows with every other parameter, and still lets a variance reach zero.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.estimation.parameter_kinds import Kinds
from ssprobit.runtime.types import Array

# About the first step, which is gentle where a long one could end on a ridge.
_VARIANCE_STRIDE, _PERSISTENCE_STRIDE, _OTHER_STRIDE = 0.5, 0.3, 0.2
_PERSISTENCE_KNEE = 3.0
_FURTHEST = 50.0


class Axes(NamedTuple):
    """point = knee sinh(angle), where the angle is that of the start plus stride × position."""

    start: Array
    knee: Array
    stride: Array

    @classmethod
    def about(cls, start: Array, free: list[int], kinds: Kinds) -> "Axes":
        """Take the `free` parameters' start, in the coordinates of the model's own transforms."""
        knee = np.maximum(np.abs(start), 1.0)
        stride = _OTHER_STRIDE / np.minimum(knee, 5.0)
        for k, j in enumerate(free):
            if j in kinds.variances and start[k]:
                knee[k], stride[k] = abs(start[k]) / 2, _VARIANCE_STRIDE
            elif j in kinds.persistences:
                knee[k], stride[k] = _PERSISTENCE_KNEE, _PERSISTENCE_STRIDE
        return cls(start, knee, stride)

    def point(self, position: Array) -> Array:
        """At a position of zero it is the start, to the last bit."""
        return self.start + self.knee * (np.sinh(self._angle(position)) - np.sinh(self._angle(0.0)))

    def position(self, point: Array) -> Array:
        return (np.arcsinh(point / self.knee) - self._angle(0.0)) / self.stride

    def slope(self, position: Array) -> Array:
        """Return the derivative of `point`."""
        return self.knee * self.stride * np.cosh(self._angle(position))

    def _angle(self, position: Array | float) -> Array:
        angle = np.arcsinh(self.start / self.knee) + self.stride * position
        return np.minimum(np.maximum(angle, -_FURTHEST), _FURTHEST)
