"""Between statsmodels' matrices, in which time comes last, and the core's stacks."""

import numpy as np

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array


def time_first(name: str, matrix: Array) -> Array:
    """Copy a matrix from statsmodels' layout, in which time comes last."""
    if is_frozen(matrix):
        return matrix.base  # type: ignore[return-value]
    if np.iscomplexobj(matrix):
        raise SpecificationError(
            f"{name} is complex. The probit likelihood is real only: pass real parameters, "
            "and do not use complex-step differentiation."
        )
    return np.array(matrix.transpose(-1, *range(matrix.ndim - 1)), dtype=float, order="C")


def frozen(name: str, matrix: Array) -> Array:
    """Return a read-only copy in statsmodels' layout, which `time_first` need not copy again."""
    stack = time_first(name, matrix)
    stack.flags.writeable = False
    return np.moveaxis(stack, 0, -1)


def is_frozen(matrix: Array) -> bool:
    """Whether `frozen` made this."""
    base = matrix.base
    if matrix.flags.writeable or not isinstance(base, np.ndarray) or base.flags.writeable:
        return False
    return (
        base.flags.c_contiguous
        and np.moveaxis(base, 0, -1).__array_interface__ == matrix.__array_interface__
        and base.dtype == float
    )
