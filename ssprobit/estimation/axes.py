"""Coordinates for L-BFGS in which a likelihood curves about as much in every direction.

They are logarithmic far from zero. That straightens the valleys along which a variance trades
against a persistence, or grows with every other parameter, and still lets a variance reach zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssprobit.estimation.roles import Roles
from ssprobit.runtime.differences import replaced
from ssprobit.runtime.types import Array

# About the first step, which is gentle where a long one could end on a ridge.
_VARIANCE_STRIDE, _PERSISTENCE_STRIDE, _OTHER_STRIDE = 0.5, 0.3, 0.2
_PERSISTENCE_KNEE = 3.0
# A ridge would lead on into rounding. These limit a shock's variance over the noise's, and the
# factor by which any other coordinate grows.
_LARGEST_SHARE, _MOST_GROWTH = 1e8, 1e6


class Axes(NamedTuple):
    """point = knee sinh(angle), where the angle is that of the start plus stride × position."""

    start: Array
    first_angle: Array
    knee: Array
    stride: Array
    furthest: Array  # the angle at which a point stops

    @classmethod
    def about(
        cls, start: Array, constrain: Callable[[Array], Array], free: list[int], roles: Roles | None
    ) -> "Axes":
        """Take the model's own coordinates of the `free` parameters, and the map to them all."""
        knee, params = np.maximum(np.abs(start), 1.0), constrain(start)
        stride, ceiling = _OTHER_STRIDE / np.minimum(knee, 5.0), _MOST_GROWTH * knee
        for k, j in enumerate(free if roles else ()):
            assert roles is not None
            if j in roles.persistences:
                knee[k], stride[k] = _PERSISTENCE_KNEE, _PERSISTENCE_STRIDE
            elif (variance := roles.variances.get(j)) and params[j]:
                step = 1e-6 * abs(start[k]) + 1e-12
                growth = constrain(replaced(start, k, start[k] + step))[j] / params[j] - 1
                if 0 < abs(growth) < np.inf:  # the knee is the move that doubles the variance
                    knee[k], stride[k] = step / abs(growth * variance.power), _VARIANCE_STRIDE
                    room = variance.at_share(_LARGEST_SHARE) / params[j]
                    ceiling[k] = abs(start[k]) + knee[k] * (1 + abs(room) ** (variance.power / 2))
        return cls(start, np.arcsinh(start / knee), knee, stride, np.arcsinh(ceiling / knee))

    def point_and_slope(self, position: Array) -> tuple[Array, Array]:
        """At a position of zero the point is the start, to the last bit."""
        wanted = self.first_angle + self.stride * position
        angle = np.minimum(np.maximum(wanted, -self.furthest), self.furthest)
        point = self.start + self.knee * (np.sinh(angle) - np.sinh(self.first_angle))
        return point, np.where(angle == wanted, self.knee * self.stride * np.cosh(angle), 0.0)

    def position(self, point: Array) -> Array:
        return (np.arcsinh(point / self.knee) - self.first_angle) / self.stride
