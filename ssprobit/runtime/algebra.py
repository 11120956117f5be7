"""Linear algebra on small arrays, in place, for use inside kernels.

A call to BLAS for each time step would cost more than the arithmetic does. The first argument
of each routine is an `Axis`, whose length is the dimension.
"""

from typing import Any, TypeAlias

import numpy as np

from ssprobit.runtime.compiled import inline, subroutine, unsigned, view
from ssprobit.runtime.types import Array

Axis: TypeAlias = tuple[int, ...] | Array

UNROLLED = 2
_MANY, _TILE = 24, 32


def make_axis(size: int) -> Axis:
    """Return an axis of this length.

    The length of a tuple is part of its type, so the commonest small models get kernels of their
    own without inner loops. All larger ones share one compilation.
    """
    return tuple(range(size)) if size <= UNROLLED else np.arange(size)


@view
def at(stack: Array, t: Any) -> Array:
    """Return slice t of a matrix that is either constant or time-varying."""
    return stack[t if len(stack) > 1 else 0]


@inline
def dot(p: Axis, x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(p)):
        total += x[i] * y[i]
    return total


@inline
def clear(p: Axis, x: Array) -> None:
    for i in range(len(p)):
        x[i] = 0.0


@inline
def copy(p: Axis, x: Array, out: Array) -> None:
    for i in range(len(p)):
        out[i] = x[i]


@subroutine
def copy_matrix(p: Axis, a: Array, out: Array) -> None:
    if len(p) >= _MANY and a.ctypes.data == out.ctypes.data:
        return
    for i in range(len(p)):
        copy(p, a[i], out[i])


@inline
def add(p: Axis, y: Array, scale: float, x: Array) -> None:
    """y += scale x."""
    for i in range(len(p)):
        y[i] += scale * x[i]


@subroutine
def add_outer(p: Axis, a: Array, scale: float, x: Array) -> None:
    """a += scale x x'."""
    for i in range(len(p)):
        add(p, a[i], scale * x[i], x)


@subroutine
def apply(p: Axis, a: Array, x: Array, out: Array) -> None:
    """out = a x."""
    for i in range(len(p)):
        out[i] = dot(p, a[i], x)


@subroutine
def combine(p: Axis, x: Array, a: Array, out: Array) -> None:
    """out = x' a, four rows at a time, skipping the zeros that fill transitions and loadings."""
    clear(p, out)
    blocked = len(p) - len(p) % 4
    for k in range(0, blocked, 4):
        x0, x1, x2, x3 = x[k], x[k + 1], x[k + 2], x[k + 3]
        if x0 != 0 or x1 != 0 or x2 != 0 or x3 != 0:
            a0, a1, a2, a3 = a[k], a[k + 1], a[k + 2], a[k + 3]
            for j in range(len(p)):
                out[j] += x0 * a0[j] + x1 * a1[j] + x2 * a2[j] + x3 * a3[j]
    for k in range(blocked, len(p)):
        add(p, out, x[k], a[k])


@subroutine
def multiply(p: Axis, a: Array, b: Array, out: Array) -> None:
    """out = a b."""
    for i in range(len(p)):
        combine(p, a[i], b, out[i])


@subroutine
def add_product(out: Array, left: Array, right: Array, width: int) -> None:
    """out += left right in the first so many columns, two rows by four at a time."""
    rows, depth = len(out) - len(out) % 2, len(right) - len(right) % 4
    for tile in range(0, depth, _TILE):
        for i in range(0, rows, 2):
            upper, lower = out[i], out[i + 1]
            for k in range(tile, min(tile + _TILE, depth), 4):
                a0, a1, a2, a3 = left[i, k], left[i, k + 1], left[i, k + 2], left[i, k + 3]
                b0, b1 = left[i + 1, k], left[i + 1, k + 1]
                b2, b3 = left[i + 1, k + 2], left[i + 1, k + 3]
                r0, r1, r2, r3 = right[k], right[k + 1], right[k + 2], right[k + 3]
                for j in range(width):
                    x0, x1, x2, x3 = r0[j], r1[j], r2[j], r3[j]
                    upper[j] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                    lower[j] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3
    for i in range(len(out)):
        for k in range(depth if i < rows else 0, len(right)):
            row, scale, other = out[i], left[i, k], right[k]
            for j in range(width):
                row[j] += scale * other[j]


@inline
def _nonzero(x: Array) -> int:
    count = 0
    for each in x:
        count += each != 0
    return count


@subroutine
def symmetrise(p: Axis, a: Array) -> None:
    for i in range(len(p)):
        for j in range(i):
            a[i, j] = a[j, i] = 0.5 * (a[i, j] + a[j, i])


@subroutine
def transpose(p: Axis, a: Array) -> None:
    for i in range(len(p)):
        for j in range(i):
            a[i, j], a[j, i] = a[j, i], a[i, j]


@subroutine
def sandwich(p: Axis, a: Array, symmetric: Array, work: Array) -> None:
    """symmetric = a symmetric a'."""
    multiply(p, a, symmetric, work)
    transpose(p, work)
    multiply(p, a, work, symmetric)
    symmetrise(p, symmetric)


@subroutine
def rescale(p: Axis, diagonal: Array, symmetric: Array) -> None:
    """Like `sandwich`, for a diagonal matrix."""
    for i in range(len(p)):
        row, scale = symmetric[i], diagonal[i]
        for j in range(len(p)):
            row[j] *= scale * diagonal[j]


@subroutine
def add_pair(p: Axis, a: Array, x: Array, y: Array, weights: tuple[float, float, float]) -> None:
    """a += α x x' + β (x y' + y x') + γ y y', for weights α, β and γ."""
    alpha, beta, gamma = weights
    if len(p) >= _MANY and gamma == 0 and 8 * _nonzero(x) < len(p):
        for i in range(len(p)):
            for j in range(len(p) if x[i] != 0 else 0):
                term = x[i] * (0.5 * alpha * x[j] + beta * y[j])
                a[i, j] += term
                a[j, i] += term
        return
    for i in range(len(p)):
        row, of_x, of_y = a[i], alpha * x[i] + beta * y[i], beta * x[i] + gamma * y[i]
        for j in range(len(p)):
            row[j] += of_x * x[j] + of_y * y[j]


@subroutine
def deflate(
    p: Axis, symmetric: Array, scale: float, left: Array, right: Array, work: Array
) -> None:
    """symmetric = b symmetric b', for b = I - scale left right'."""
    combine(p, right, symmetric, work)
    add(p, work, -0.5 * scale * dot(p, right, work), left)
    for i in range(len(p)):
        for j in range(len(p)):
            symmetric[i, j] -= scale * (left[i] * work[j] + work[i] * left[j])


@subroutine
def solve(p: Axis, a: Array, x: Array) -> None:
    """x = a⁻¹ x, by elimination with row pivoting. Destroys `a`."""
    if len(p) == 2:  # Cramer's rule is as accurate here, and needs one division
        scale = 1 / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
        first, second = a[1, 1] * x[0] - a[0, 1] * x[1], a[0, 0] * x[1] - a[1, 0] * x[0]
        x[0], x[1] = first * scale, second * scale
        return
    for k in range(len(p)):
        best = _pivot(p, a, k)
        x[k], x[best] = x[best], x[k]
        for i in range(k + 1, len(p)):
            x[i] -= _eliminate(p, a, k, i) * x[k]
    for back in range(len(p)):
        k = len(p) - 1 - back
        total = x[k]
        for j in range(unsigned(k + 1), unsigned(len(p))):
            total -= a[k, j] * x[j]
        x[k] = total * a[k, k]


@subroutine
def invert(p: Axis, a: Array, out: Array) -> None:
    """out = a⁻¹, by elimination with row pivoting. Destroys `a`."""
    for i in range(len(p)):
        for j in range(len(p)):
            out[i, j] = i == j
    for k in range(len(p)):
        _swap_rows(p, out, k, _pivot(p, a, k))
        for i in range(k + 1, len(p)):
            add(p, out[i], -_eliminate(p, a, k, i), out[k])
    for back in range(len(p)):
        k = len(p) - 1 - back
        for j in range(len(p)):
            out[k, j] *= a[k, k]
        for i in range(k):
            add(p, out[i], -a[i, k], out[k])


@inline
def _pivot(p: Axis, a: Array, k: int) -> int:
    """Bring the best pivot of column k to the diagonal, inverted, and return its old row."""
    best = k
    for i in range(k + 1, len(p)):
        if abs(a[i, k]) > abs(a[best, k]):
            best = i
    _swap_rows(p, a, k, best)
    a[k, k] = 1 / a[k, k]
    return best


@inline
def _swap_rows(p: Axis, a: Array, i: int, k: int) -> None:
    if i != k:
        for j in range(len(p)):
            a[i, j], a[k, j] = a[k, j], a[i, j]


@inline
def _eliminate(p: Axis, a: Array, k: int, i: int) -> float:
    """Clear column k from row i, and return the multiple of row k that it took."""
    target, source = a[i], a[k]
    ratio = target[k] * source[k]
    # Unsigned indices spare the test for a negative one, which would stop vectorisation.
    for j in range(unsigned(k + 1), unsigned(len(p))):
        target[j] -= ratio * source[j]
    return ratio
