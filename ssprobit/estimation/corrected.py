"""Derivatives of the correction to EP's likelihood, which is smooth and small, by differences."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ssprobit.runtime.types import Array

# Shares of the rest of the curvature in a direction. For a slight one, one side serves.
_NEGLIGIBLE, _SLIGHT = 2e-4, 0.03
# In standard errors. Over a shorter step, the slack in EP's sites would pass for curvature,
# and over a longer one a likelihood need not be quadratic.
_LEAST_MOVE, LONGEST_MOVE = 0.003, 0.3
_MOST_STRETCH = 20.0


def derivatives(
    function: Callable[[Array], float], point: Array, steps: Array, rest: Array
) -> tuple[Array, Array]:
    """Return the gradient and Hessian of a small term that is added to one with Hessian `rest`.

    Along that one's own axes, the error is small in every direction, however narrow its valleys.
    """
    sizes, axes = np.linalg.eigh(np.nan_to_num(rest * np.outer(steps, steps)))
    lengths = np.sqrt(np.abs(sizes) + 1e-300)
    stretch = np.minimum(np.clip(lengths, _LEAST_MOVE, LONGEST_MOVE) / lengths, _MOST_STRETCH)
    moves, here = (axes * stretch).T * steps, function(point)
    back, sizes = axes / stretch / steps[:, None], sizes * stretch**2
    ahead, behind = (
        np.array([function(point + side * move) for move in moves]) for side in (1, -1)
    )
    found = np.diag(ahead + behind - 2 * here)
    shares = np.abs(found.diagonal()) / np.maximum(np.abs(sizes), 1e-300)
    for a, b in combinations(np.flatnonzero(shares > _NEGLIGIBLE), 2):
        is_slight = max(shares[a] * stretch[a], shares[b] * stretch[b]) < _SLIGHT
        sides = {1: ahead} if is_slight else {1: ahead, -1: behind}
        found[a, b] = found[b, a] = np.mean(
            [
                function(point + side * (moves[a] + moves[b])) - alone[a] - alone[b] + here
                for side, alone in sides.items()
            ]
        )
    return back @ (ahead - behind) / 2, back @ found @ back.T
