"""Counts with the mean μ = exp(signal), and the variance μ + α μ².

They are negative binomial, and Poisson where α is zero. A positive count's likelihood is measured
from its peak, where μ is the count, so that one of millions keeps its digits.
"""

import numpy as np
from scipy import special

from ssprobit.distributions import mixtures
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.runtime.compiled import inline
from ssprobit.runtime.types import Array

_LARGEST_SIGNAL = 300.0  # whose mean still has a square
_LARGEST_MEAN = 1e18  # that NumPy draws from
_LEAST_DISPERSION = 1e-7  # α times the count, below which the Poisson's law is the better computed
_ASYMPTOTIC = 15.0  # from where three terms of Stirling's series err by under 1e-11


def mean(signal: Array, variance: Array | float = 0.0) -> Array:
    """Return that of μ, under a normal signal."""
    return np.exp(np.minimum(signal + variance / 2, _LARGEST_SIGNAL))


def variance_of_mean(signal: Array, variance: Array) -> Array:
    return mean(signal, variance) ** 2 * np.expm1(np.minimum(variance, _LARGEST_SIGNAL / 3))


def log_peak(count: Array, alpha: Array) -> Array:
    """Return the log probability of a count, where that is the mean."""
    y, size = np.maximum(count, 1.0), 1 / np.maximum(alpha, 1e-300)
    found = _stirling_error(y + size) - _stirling_error(size) - _stirling_error(y)
    return np.where(count > 0, found - 0.5 * np.log(y * (1 + alpha * y)) - LOG_ROOT_2PI, 0.0)


def chance_of_any(signal: Array, alpha: Array) -> Array:
    alpha = np.maximum(alpha, 1e-30)
    return -np.expm1(-np.log1p(alpha * mean(signal)) / alpha)


def cdf(count: Array, alpha: Array, signal: Array, variance: Array) -> Array:
    """Return P(at most this count) under a normal signal. The arguments are of one shape.

    That is the chance that μ is below a gamma variable, or below the odds of a beta one.
    """
    more, is_poisson = np.maximum(count, 0) + 1, alpha * (count + 1) < _LEAST_DISPERSION
    found = np.empty(count.shape)

    a = more[is_poisson][:, None]
    found[is_poisson] = mixtures.chance_below(
        lambda levels: np.log(special.gammaincinv(a, levels)),
        lambda x: special.gammaincc(a, mean(x)),
        signal[is_poisson],
        variance[is_poisson],
    )

    b, size = more[~is_poisson][:, None], 1 / alpha[~is_poisson][:, None]
    found[~is_poisson] = mixtures.chance_below(
        lambda levels: np.log(size) - special.logit(special.betaincinv(size, b, levels[::-1])),
        lambda x: special.betainc(size, b, size / (size + mean(x))),
        signal[~is_poisson],
        variance[~is_poisson],
    )
    return np.where(count < 0, 0.0, found)


def draws(signal: Array, alpha: Array, rng: np.random.Generator) -> Array:
    """A missing signal gives zero."""
    means, alpha = np.nan_to_num(mean(signal)), np.maximum(np.nan_to_num(alpha), 1e-30)
    return rng.poisson(np.minimum(means * rng.gamma(1 / alpha, alpha, means.shape), _LARGEST_MEAN))


def _stirling_error(z: Array) -> Array:
    small, inverse = np.minimum(z, _ASYMPTOTIC), 1 / np.maximum(z, _ASYMPTOTIC)
    exact = special.gammaln(small) - (small - 0.5) * np.log(small) + small - LOG_ROOT_2PI
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    return np.where(z < _ASYMPTOTIC, exact, series)


# Helpers of kernels. Their x is log(μ / count), or -log μ where the count is zero.


@inline
def _damped(t: float, share: float) -> float:
    """Return log(1 + share t) / share, which is t in the limit."""
    return np.log1p(share * t) / share if share > 0 else t


@inline
def summary(x: float, count: float, alpha: float) -> tuple[float, float, float]:
    """Return the log probability less `log_peak`, its slope, and its negative second derivative."""
    if count == 0:
        rate = np.exp(min(-x, _LARGEST_SIGNAL))
        return -_damped(rate, alpha), rate / (1 + alpha * rate), rate / (1 + alpha * rate) ** 2
    x, rest = min(x, _LARGEST_SIGNAL), 1 / (1 + alpha * count)
    excess, share = np.expm1(x), alpha * count * rest
    widening = 1 / (1 + share * excess)
    slope, curvature = -excess * rest * widening, (1 + excess) * rest * widening**2
    return count * (x - _damped(excess, share)), count * slope, count * curvature


@inline
def near_mode(mean: float, variance: float, count: float) -> float:
    """Return a step from a normal's mean towards its tilted mode, from which Newton's are quick."""
    if count == 0:
        return max(-mean - np.log1p(-mean / variance), 0.0) if mean < 0 else 0.0
    if mean > 0:
        return min(np.log1p(mean / (variance * count)) - mean, 0.0)
    return variance * count * min(1.0, -mean / (1 + variance * count))
