"""Refuse what rounding would spoil, before the engines run and after."""

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

# A Kalman update that divides a variance by this much leaves it about three digits.
MOST_SHRINKAGE = 1e13
_CURE = (
    "Use a narrower prior, centre regressors that lie far from zero, and check for an explosive "
    "transition, a huge variance or a huge gap in time."
)


def check_prior(system: System, limit: float = 10 * MOST_SHRINKAGE) -> None:
    """Refuse a first state whose terms in a typical signal dwarf the noise."""
    rows = system.rows
    variance = system.dynamics.initial_cov.diagonal() / system.resolution.min()
    if not rows.largest_loading**2 * variance.sum() > limit:
        return
    relative = np.sqrt(system.resolution.min() / system.resolution)[..., None]
    columns = np.abs(rows.dense_design * relative).reshape(-1, system.k_states).T
    typical = np.array([np.median(x[x > 0]) if (x > 0).any() else 0.0 for x in columns])
    if (reach := typical**2 @ variance) > limit:
        raise SpecificationError(
            f"The first state's prior adds terms of variance {reach:.2g} to the signal, and "
            f"rounding would spoil the results. {_CURE}"
        )


def check_shrinkage(precision: Array, variance: Array) -> None:
    """Refuse sites that shrank a signal's variance by too much."""
    shrinkage = precision * variance
    if not shrinkage.max(initial=0.0) <= MOST_SHRINKAGE:
        worst = np.fmax.reduce(shrinkage, initial=0.0)  # what follows the damage may be NaN
        if not MOST_SHRINKAGE < worst < np.inf:
            raise SpecificationError(f"The states overflowed, or rounding spoilt them. {_CURE}")
        raise SpecificationError(
            f"A signal's variance is {worst:.2g} times what remains once it is observed, so "
            f"rounding would spoil the results. {_CURE}"
        )


def check_moments(mean: Array, cov: Array) -> None:
    """Refuse states that overflowed, or whose variances rounding made negative."""
    variance = covariance.diagonal(cov)
    if not np.isfinite(mean.sum() + variance.sum()) or (
        variance.min() < 0 and (variance < -1e-6 * (1 + mean**2 + variance.max(axis=0))).any()
    ):
        raise SpecificationError(f"The states overflowed, or rounding spoilt them. {_CURE}")
