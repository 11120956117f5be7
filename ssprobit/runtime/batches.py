"""Linear maps of many vectors at once, for use inside kernels.

A batch has a row for each coordinate and a column for each draw, so inner loops vectorise.
"""

from ssprobit.runtime.compiled import inline, subroutine
from ssprobit.runtime.types import Array


@inline
def fill(out: Array, value: float) -> None:
    for b in range(len(out)):
        out[b] = value


@inline
def accumulate(out: Array, scale: float, values: Array) -> None:
    """out += scale values."""
    if scale != 0:
        for b in range(len(out)):
            out[b] += scale * values[b]


@subroutine
def collect(offset: float, weights: Array, batch: Array, out: Array) -> None:
    """out = offset + weights' batch."""
    fill(out, offset)
    for j in range(len(batch)):
        accumulate(out, weights[j], batch[j])


@subroutine
def spread(batch: Array, scale: float, direction: Array, amounts: Array) -> None:
    """batch += scale direction amounts'."""
    for j in range(len(batch)):
        accumulate(batch[j], scale * direction[j], amounts)


@subroutine
def premultiply(matrix: Array, batch: Array, spare: Array) -> None:
    """batch = matrix batch. A matrix of one row stands for a diagonal."""
    if len(matrix) == 1:
        for j in range(len(batch)):
            for b in range(batch.shape[1]):
                batch[j, b] *= matrix[0, j]
        return
    for j in range(len(batch)):
        collect(0.0, matrix[j], batch, spare[j])
    for j in range(len(batch)):
        for b in range(batch.shape[1]):
            batch[j, b] = spare[j, b]


@subroutine
def translate(batch: Array, vector: Array) -> None:
    """Add `vector` to every draw."""
    for j in range(len(batch)):
        if vector[j] != 0:
            for b in range(batch.shape[1]):
                batch[j, b] += vector[j]
