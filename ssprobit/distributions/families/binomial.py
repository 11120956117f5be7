"""The binomial distribution whose probability is Φ of a normal signal."""

import numpy as np
from scipy import special

from ssprobit.runtime.types import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def cdf(events: Array, trials: Array, mean: Array, variance: Array) -> Array:
    """Return P(at most so many events), for each row.

    That is P(signal < Φ⁻¹(B)) for a beta variable B. The narrower of the two is integrated over.
    """
    a, b = np.clip(events + 1, 1, None)[:, None], np.clip(trials - events, 1, None)[:, None]
    mean, sd = mean[:, None], np.sqrt(variance)[:, None] + 1e-12
    thresholds = special.ndtri(special.betaincinv(a, b, special.ndtr(np.clip(_NODES, -8, 8))))
    over_beta = special.ndtr((thresholds - mean) / sd)
    over_signal = special.betainc(b, a, special.ndtr(-mean - sd * _NODES))
    beta_is_narrow = (thresholds[:, 20] - thresholds[:, 19]) / (_NODES[20] - _NODES[19]) < sd[:, 0]
    found = np.where(beta_is_narrow[:, None], over_beta, over_signal) @ _WEIGHTS / _WEIGHTS.sum()
    return np.where(events < 0, 0.0, np.where(events >= trials, 1.0, found))
