"""Checks and square roots for stacks of covariance matrices, singular ones included."""

from typing import Any

import numpy as np

from ssprobit.runtime.interrupts import interruptible
from ssprobit.runtime.types import Array


def diagonal(cov: Array) -> Array:
    """Return the diagonal of each matrix."""
    return cov.diagonal(0, -2, -1)


def is_diagonal(cov: Array) -> bool:
    """Whether every entry off the diagonals is zero."""
    return np.count_nonzero(cov != 0) == np.count_nonzero(diagonal(cov))


def is_identity(stack: Array) -> bool:
    square = stack.shape[-1] == stack.shape[-2]
    return square and is_diagonal(stack) and not np.count_nonzero(diagonal(stack) != 1)


def transposed(matrices: Array) -> Array:
    """Transpose each matrix."""
    return matrices.swapaxes(-1, -2)


def correlation(cov: Array) -> tuple[Array, Array]:
    """Return the correlations and the standard deviations, with 1 in place of a zero."""
    variance = diagonal(cov)
    scale = np.sqrt(np.where(variance > 0, variance, 1.0))
    return cov / scale[..., :, None] / scale[..., None, :], scale


def is_symmetric(cov: Array) -> Array:
    """Whether each matrix is symmetric up to rounding."""
    size = np.abs(cov).max(axis=(-2, -1))
    return np.abs(cov - transposed(cov)).max(axis=(-2, -1)) <= 1e-9 * size


@interruptible
def is_semidefinite(cov: Array) -> Any:
    """Whether each symmetric matrix is positive semi-definite up to rounding."""
    if is_diagonal(cov):
        return (diagonal(cov) >= 0).all(axis=-1)
    # Correlations judge variables of any unit. The raw test forgives a variance that is
    # itself rounding error, as a solved Lyapunov equation can leave.
    unit_free = np.linalg.eigvalsh(correlation(cov)[0])[..., 0] >= -1e-8
    raw = np.linalg.eigvalsh(cov)
    return (unit_free & (diagonal(cov) >= 0).all(axis=-1)) | (raw[..., 0] >= -1e-14 * raw[..., -1])


@interruptible
def is_definite(cov: Array) -> Any:
    """Whether each symmetric matrix is positive definite by a margin above rounding."""
    positive = (diagonal(cov) > 0).all(axis=-1)
    if is_diagonal(cov):
        return positive
    return positive & (np.linalg.eigvalsh(correlation(cov)[0])[..., 0] > 1e-12)


@interruptible
def root(cov: Array) -> Array:
    """Return F with F F' = cov.

    It is the symmetric root of the correlations, rescaled. Unlike a Cholesky factor it exists
    for singular matrices, and unlike eigenvectors it moves continuously with `cov`.
    """
    if is_diagonal(cov):
        return np.sqrt(np.maximum(cov, 0.0))
    unit_free, scale = correlation(cov)
    values, vectors = np.linalg.eigh(unit_free)
    if values.min() < -1e-6:  # rounding error passed for a variance, so rescaling magnified it
        scale = np.ones_like(scale)
        values, vectors = np.linalg.eigh(cov)
    kept = np.where(values > 1e-15 * values[..., -1:], values, 0.0)
    return scale[..., :, None] * (vectors * np.sqrt(kept)[..., None, :]) @ transposed(vectors)


def inverse_root(cov: Array) -> Array:
    """Return the inverse of one covariance's `root`, on the directions in which it varies."""
    if not len(cov):
        return cov
    unit_free, scale = correlation(cov)
    return np.linalg.pinv(root(unit_free), 1e-8) / scale


def require(name: str, cov: Array, size: int) -> None:
    """Raise unless `cov` is one covariance matrix of this size."""
    if cov.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {cov.shape}.")
    if not np.isfinite(cov).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    if size and not (is_symmetric(cov) and is_semidefinite(cov)):
        raise ValueError(f"{name} must be symmetric and positive semi-definite.")
