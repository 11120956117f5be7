"""The quantiles of a nearly log-concave law, from its log density at a few well-chosen points.

The law is about standard. Cells are halved where the density bends most, so an edge is found
however sharp it is. These are helpers of kernels.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ssprobit.distributions.skewed import SCORES
from ssprobit.runtime.compiled import inline, subroutine
from ssprobit.runtime.types import Array

_FIRST_POINTS = np.array([-9.0, -5, -3, -2, -1, 0, 1, 2, 3, 5, 9])
_MOST_POINTS = 48
_FINE_BULGE = 0.15  # at the mode. A normal's cells are then half a deviation wide.
_LEVELS = special.ndtr(SCORES)
_FLAT, _STEEP = 1e-6, 30.0  # changes of the log density over a cell


class Grid(NamedTuple):
    points: Array  # in order
    logs: Array
    masses: Array  # of the cells between them

    @classmethod
    def blank(cls) -> "Grid":
        return cls(*np.zeros((3, _MOST_POINTS)))


@subroutine
def next_point(grid: Grid, count: int) -> float:
    """Return where the density is wanted after so many points, or NaN if they will do."""
    if count < len(_FIRST_POINTS):
        return _FIRST_POINTS[count]
    point, worst, top = np.nan, _FINE_BULGE, _top(grid, count)
    for i in range(count - 1):
        height = max(grid.logs[i], grid.logs[i + 1]) - top
        error = _bulge(grid, count, i) * np.exp(height / 3)  # the root lets the tails count
        if error > worst:
            point, worst = (grid.points[i] + grid.points[i + 1]) / 2, error
    return point


@inline
def insert(grid: Grid, count: int, point: float, log_density: float) -> None:
    i = count
    while i > 0 and grid.points[i - 1] > point:
        grid.points[i], grid.logs[i] = grid.points[i - 1], grid.logs[i - 1]
        i -= 1
    grid.points[i], grid.logs[i] = point, log_density


@subroutine
def fill_nodes(grid: Grid, count: int, nodes: Array) -> None:
    """Fill the quantiles at `skewed.SCORES`. Within a cell the density is exponential."""
    total, top = 0.0, _top(grid, count)
    for i in range(count - 1):
        fall = max(abs(grid.logs[i + 1] - grid.logs[i]), _FLAT)
        height = max(grid.logs[i], grid.logs[i + 1]) - top + min(_bulge(grid, count, i), 1.0) / 6
        width = grid.points[i + 1] - grid.points[i]
        grid.masses[i] = -width * np.exp(height) * np.expm1(-fall) / fall
        total += grid.masses[i]
    i, below = 0, 0.0
    for j in range(len(nodes)):
        while i < count - 2 and below + grid.masses[i] < _LEVELS[j] * total:
            i, below = i + 1, below + grid.masses[i]
        share, rise = (_LEVELS[j] * total - below) / grid.masses[i], grid.logs[i + 1] - grid.logs[i]
        if rise > _STEEP:
            share = 1 + np.log(share) / rise
        elif abs(rise) > _FLAT:
            share = np.log1p(share * np.expm1(rise)) / rise
        nodes[j] = grid.points[i] + share * (grid.points[i + 1] - grid.points[i])


@inline
def _top(grid: Grid, count: int) -> float:
    top = grid.logs[0]
    for i in range(count):
        top = max(top, grid.logs[i])
    return top


@inline
def _slope(grid: Grid, i: int) -> float:
    return (grid.logs[i + 1] - grid.logs[i]) / (grid.points[i + 1] - grid.points[i])


@subroutine
def _bulge(grid: Grid, count: int, i: int) -> float:
    """Return how far a concave function can rise above a cell's chord, given its neighbours'."""
    left = abs(_slope(grid, max(i - 1, 0)) - _slope(grid, i))
    right = abs(_slope(grid, min(i + 1, count - 2)) - _slope(grid, i))
    return (grid.points[i + 1] - grid.points[i]) * left * right / (left + right + _FLAT)
