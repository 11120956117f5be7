"""Whether some matrices define a model."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import SIGNAL_MATRICES, STATE_MATRICES
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

_REMEMBERED = 1600  # entries of a matrix whose check is cached, since most never change


def check_matrices(matrices: Mapping[str, Array], seen: Outcomes, nperiods: int) -> None:
    """Raise unless the time-first matrices define a model for these outcomes."""
    nobs = len(seen.values)
    for name, matrix in matrices.items():
        by_period = nperiods != nobs and name in STATE_MATRICES
        count, unit = (nperiods, "period") if by_period else (nobs, "observation")
        if len(matrix) not in (1, count):
            raise SpecificationError(
                f"{name} has {len(matrix)} time slices, but there are {count} {unit}s. Give it one "
                f"slice, or one for each {unit}."
            )
    check_values(matrices, seen)
    if not np.count_nonzero(matrices["selection"]) and matrices["state_cov"].any():
        raise SpecificationError(
            "selection is all zeros, so state_cov has no effect. statsmodels starts it at zero: "
            'set self["selection"] = np.eye(k_states), or set state_cov to zero for static states.'
        )


def check_values(matrices: Mapping[str, Array], seen: Outcomes) -> None:
    """Raise unless each of some matrices has values that it may have."""
    for name, matrix in matrices.items():
        if matrix.size <= _REMEMBERED and len(matrix) == 1 and len(seen.values) > 1:
            _check_remembered(name, matrix.shape, matrix.tobytes())
        else:
            _check_values(name, matrix, seen.values)
    if "obs_cov" in matrices:
        seen.check_noise(matrices["obs_cov"])


@lru_cache(maxsize=64)
def _check_remembered(name: str, shape: tuple[int, ...], values: bytes) -> None:
    _check_values(name, np.frombuffer(values).reshape(shape), None)


def _check_values(name: str, matrix: Array, outcomes: Array | None) -> None:
    if not name.endswith("_cov"):
        return _check_finite(name, matrix, outcomes if name in SIGNAL_MATRICES else None)
    check_covariance(name, matrix)
    if name == "obs_cov":
        _require(
            covariance.is_definite(matrix),
            "obs_cov is singular{where}, and it must be positive definite. It is the variance of "
            "the latent noise: leave it at 1 for a binary series, and keep correlations below 1.",
        )


def check_covariance(name: str, stack: Array) -> None:
    """Raise unless each matrix of the stack is a covariance."""
    _check_finite(name, stack)
    if covariance.is_diagonal(stack) and not np.count_nonzero(stack < 0):
        return
    _require(
        covariance.is_symmetric(stack),
        f"{name} is not symmetric{{where}}. Set both of its triangles.",
    )
    _require(
        covariance.is_semidefinite(stack),
        f"{name} is not positive semi-definite{{where}}. Check the parameters for a negative "
        "variance or an impossible correlation.",
    )


def _check_finite(name: str, matrix: Array, outcomes: Array | None = None) -> None:
    """Refuse NaN and infinity. With `outcomes`, rows without any may hold NaN."""
    if np.count_nonzero(np.isfinite(matrix)) == matrix.size:  # several times faster than all()
        return
    slices = matrix.reshape(len(matrix), -1)
    fine = np.isfinite(slices).all(axis=1)
    if outcomes is not None and len(outcomes) == len(matrix):
        fine |= np.isnan(outcomes).all(axis=1) & ~np.isinf(slices).any(axis=1)
    _require(
        fine,
        f"{name} contains NaN or infinity{{where}}. Check the parameters and the data that "
        "it is built from.",
    )


def _require(holds: Any, message: str) -> None:
    if not holds.all():
        where = f" at time step {np.argmin(holds)}" if len(holds) > 1 else ""
        raise SpecificationError(message.format(where=where))
