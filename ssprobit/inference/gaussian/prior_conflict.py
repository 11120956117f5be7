"""Whether the prior of the first state overrules what the data say about it."""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from ssprobit.core.dynamics import Dynamics
from ssprobit.exceptions import SpecificationWarning, warn
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

_FALSE_ALARMS = 1e-5
_MATTERS = 2.0  # standard errors


def check(dynamics: Dynamics, mean: Array, cov: Array) -> None:
    """Warn, given the first state's posterior.

    In coordinates where the prior is N(0, I) and the posterior N(u, diag(s)), the data alone say
    u / (1 - s), with variance s / (1 - s).
    """
    gap = mean - dynamics.initial_mean
    _, weighted, failed = lapack.dposv(dynamics.initial_cov - cov, gap)
    if not failed and gap @ weighted < 10:  # the usual case, at a tenth of the cost
        return
    unit_free, scale = covariance.correlation(dynamics.initial_cov)
    values, vectors = np.linalg.eigh(unit_free)
    uncertain = values > 1e-14
    whiten = (vectors[:, uncertain] / np.sqrt(values[uncertain])).T / scale
    left, axes = np.linalg.eigh(whiten @ cov @ whiten.T)
    surprise = ((whiten @ gap) @ axes) ** 2 / np.maximum(1 - left, 1e-8)
    pull = np.sqrt(max(surprise @ left, 0.0))
    if pull > _MATTERS and surprise.sum() > special.chdtri(len(left), _FALSE_ALARMS):
        warn(
            f"The prior of the first state overrules the data: it holds the estimate {pull:.1f} "
            "standard errors from where they put it. Widen the prior, or centre and scale the "
            "regressors that it was meant for.",
            SpecificationWarning,
        )
