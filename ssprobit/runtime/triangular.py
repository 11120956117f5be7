"""Cholesky factors and triangular solves.

LAPACK's rounding depends on its number of threads, and these routines feed seeded samplers.
"""

import numpy as np

from ssprobit.runtime.compiled import inline, kernel_costing, unsigned
from ssprobit.runtime.types import Array


@inline
def leading_dot(x: Array, y: Array, count: int) -> float:
    """Return the inner product of the first `count` entries."""
    total = 0.0
    for j in range(unsigned(count)):
        total += x[j] * y[j]
    return total


@kernel_costing(0.2, lambda a: len(a) ** 3 / 6)
def factorise(a: Array) -> None:
    """Replace a positive semi-definite matrix by its lower Cholesky factor."""
    for i in range(len(a)):
        for j in range(i):
            a[i, j] = (a[i, j] - leading_dot(a[i], a[j], j)) / a[j, j] if a[j, j] > 0 else 0.0
            a[j, i] = 0.0
        rest = a[i, i] - leading_dot(a[i], a[i], i)
        a[i, i] = np.sqrt(rest) if rest > 1e-14 * abs(a[i, i]) else 0.0


def _solving(factor: Array, rows: Array) -> float:
    return len(factor) * rows.size / 2


@kernel_costing(0.2, _solving)
def solve_lower(factor: Array, rows: Array) -> None:
    """Replace each row x by factor⁻¹ x."""
    for x in rows:
        for i in range(len(x)):
            x[i] = (x[i] - leading_dot(factor[i], x, i)) / factor[i, i]


@kernel_costing(0.2, _solving)
def solve_upper(factor: Array, rows: Array) -> None:
    """Replace each row x by factor'⁻¹ x."""
    for x in rows:
        for i in range(len(x) - 1, -1, -1):
            x[i] /= factor[i, i]
            known, weights = x[i], factor[i]
            for j in range(unsigned(i)):
                x[j] -= known * weights[j]


def solve_factored(factor: Array, rows: Array) -> Array:
    """Return rows (factor factor')⁻¹."""
    out = np.array(rows, dtype=float, order="C", ndmin=2)
    solve_lower(factor, out)
    solve_upper(factor, out)
    return out.reshape(rows.shape)
