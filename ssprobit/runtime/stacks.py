"""Stacks of matrices: one slice for each row or step, or a single slice that serves for all.

A stack of diagonal matrices may be held as its diagonals, with two dimensions instead of three.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array


def at(stack: Any, index: Any) -> Any:
    """Return one slice."""
    return stack[index if len(stack) > 1 else 0]


def take(stack: Any, index: slice | Array) -> Any:
    """Return some slices, which stay a single one if that serves for all."""
    return stack[index] if len(stack) > 1 else stack


def repeated(stack: Array, count: int) -> Array:
    """Return so many slices, without copying a single one."""
    return stack if len(stack) == count else np.broadcast_to(stack, (count, *stack.shape[1:]))


def compact(stack: Array) -> Array:
    """Return the diagonals, if the matrices have nothing else."""
    if stack.ndim == 3 and covariance.is_diagonal(stack):
        return covariance.diagonal(stack).copy()
    return stack


def dense(stack: Array) -> Array:
    """Undo `compact`."""
    if stack.ndim == 3:
        return stack
    count, size = stack.shape
    found = np.zeros((count, size * size))
    found[:, :: size + 1] = stack
    return found.reshape(count, size, size)


def square(matrix: Array) -> Array:
    """Like `dense`, for one slice."""
    return matrix if matrix.ndim == 2 else dense(matrix[None])[0]


def total(stack: Array) -> Array:
    return stack[0] if len(stack) == 1 else stack.sum(axis=0)


def diagonals(stack: Array) -> Array:
    return stack if stack.ndim == 2 else covariance.diagonal(stack)


def alike(stacks: Sequence[Array]) -> list[Array]:
    """Return the stacks all as diagonals, or else all as matrices."""
    same = all(each.ndim == stacks[0].ndim for each in stacks)
    return list(stacks) if same else [dense(each) for each in stacks]


def joined(stacks: Sequence[Array], counts: Sequence[int]) -> Array:
    """Put one stack after another, where each stands for so many slices."""
    if all(len(each) == 1 and np.array_equal(each, stacks[0]) for each in stacks):
        return stacks[0]
    return np.concatenate([repeated(x, count) for x, count in zip(stacks, counts, strict=True)])


def block_diagonal(upper: Array, lower: Array) -> Array:
    """Join each slice of one stack to that of another, as diagonals if both are."""
    count = max(len(upper), len(lower))
    if upper.ndim == lower.ndim == 2:
        return np.hstack([repeated(upper, count), repeated(lower, count)])
    upper, lower = dense(upper), dense(lower)
    _, rows, columns = upper.shape
    out = np.zeros((count, rows + lower.shape[1], columns + lower.shape[2]))
    out[:, :rows, :columns] = upper
    out[:, rows:, columns:] = lower
    return out


def widened(table: Array, width: int) -> Array:
    """Return a table with columns of zeros added, up to a width."""
    found = np.zeros((len(table), width))
    found[:, : table.shape[1]] = table
    return found
