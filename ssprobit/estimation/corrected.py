"""Derivatives of the correction to EP's likelihood, which is smooth and small, by differences."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ssprobit.runtime.types import Array

_NEGLIGIBLE = 2e-4  # of the rest of the curvature in a direction


def curvature(function: Callable[[Array], float], point: Array, steps: Array, rest: Array) -> Array:
    """Return the Hessian of a small term that is added to one whose Hessian is `rest`.

    Along that one's own axes, the error is small in every direction, however narrow its valleys.
    """
    scale = np.outer(steps, steps)
    sizes, axes = np.linalg.eigh(np.nan_to_num(rest * scale))
    moves, here = axes.T * steps, function(point)
    ahead, behind = (
        np.array([function(point + side * move) for move in moves]) for side in (1, -1)
    )
    found = np.diag(ahead + behind - 2 * here)
    for a, b in combinations(
        np.flatnonzero(np.abs(found.diagonal()) > _NEGLIGIBLE * np.abs(sizes)), 2
    ):
        both = sum(function(point + side * (moves[a] + moves[b])) for side in (1, -1)) - 2 * here
        found[a, b] = found[b, a] = (both - found[a, a] - found[b, b]) / 2
    return axes @ found @ axes.T / scale
