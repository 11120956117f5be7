"""Finite differences that step around points where a function is not defined."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ssprobit.runtime.types import Array

# What a model raises at parameters that it cannot take. LinAlgError is a ValueError.
INVALID = (ValueError, ArithmeticError)
_SMALLEST_COORDINATE = 0.01  # for the purpose of sizing a step


def replaced(values: Array, where: Any, new: float | Array) -> Array:
    changed = values.copy()
    changed[where] = new
    return changed


def slopes(
    function: Callable[[Array], Any],
    point: Array,
    steps: Array,
    free: Sequence[int],
    one_sided: bool = False,
) -> Array:
    """Return central differences in the `free` coordinates, one-sided beside an invalid point."""
    found, here = [], {0: np.asarray(function(point))} if one_sided else {}
    steps = steps / 10 if one_sided else steps
    for j in free:
        values = dict(here)
        for side in (1, -1, 0):
            try:
                values[side] = np.asarray(function(replaced(point, j, point[j] + side * steps[j])))
            except INVALID:
                if not side or (side < 0 and len(values) == len(here)):
                    raise
            if len(values) == 2:
                break
        (first, at_first), (second, at_second) = values.items()
        found.append((at_first - at_second) / ((first - second) * steps[j]))
    return np.array(found)


def in_coordinates(function: Callable[[Array], Any], point: Any, size: float = 1e-6) -> Array:
    """Return `slopes` in all of an optimiser's coordinates, with steps of relative `size`."""
    point = np.array(point, dtype=float)
    steps = size * np.maximum(np.abs(point), _SMALLEST_COORDINATE)
    return slopes(function, point, steps, range(len(point)))
