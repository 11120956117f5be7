"""The logit: logistic noise, which is within 2e-9 of a mixture of eight normal ones.

The mixture is Monahan and Stefanski's (1992). In the far tail it would lose every digit, but there
E expit(x) = exp(mean + variance / 2) E expit(-x - variance), which is in the near one.
"""

import math

import numpy as np
from scipy import special

from ssprobit.distributions.families.intervals import Width
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.compiled import inline, subroutine
from ssprobit.runtime.types import Array

# Each normal's weight, and one over its standard deviation.
_WEIGHTS, _SHARPNESS = np.array(
    [
        (0.003246343272134, 1.365340806296348),
        (0.051517477033972, 1.059523971016916),
        (0.195077912673858, 0.830791313765644),
        (0.315569823632818, 0.650732166639391),
        (0.274149576158423, 0.508135425366489),
        (0.131076880695470, 0.396313345166341),
        (0.027912418727972, 0.308904252267995),
        (0.001449567805354, 0.238212616409306),
    ]
).T.copy()
_LEAST_MASS = 1e-5  # of which the mixture has enough digits
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(32)
_NARROW = 2.0  # the variance up to which those nodes serve
_POINTS = 2**14  # of a joint probability, whose error is then about 1e-4
_EDGE = 1e-16  # keeps a level off 0 and 1


class Logit:
    """A `Family`. Its series share no noise."""

    name, variance = "logit", math.pi**2 / 3

    def chance(self, mean: Array, variance: Array | float = 0, noise: Array | float = 1) -> Array:
        return np.exp(_log_chance(mean / np.sqrt(noise), variance / noise))

    def log_between(
        self, lower: Array, upper: Array, variance: Array | float = 0, noise: Array | float = 1
    ) -> Array:
        ends = np.minimum(upper, -lower), np.minimum(lower, -upper)
        near, far = (_log_chance(each / np.sqrt(noise), variance / noise) for each in ends)
        with np.errstate(divide="ignore"):
            return near + np.log(-np.expm1(np.minimum(far - near, 0.0)))

    def link(self, chance: Array) -> Array:
        return special.logit(chance)

    def chance_variance(self, mean: Array, variance: Array) -> Array:
        """For a wide signal: the square of expit is itself less its slope."""
        mean, variance = (x[..., None] for x in np.broadcast_arrays(-np.abs(mean), variance))
        masses, chances = _MASSES / _MASSES.sum(), special.expit(mean + variance**0.5 * _NODES)
        narrow = (chances - (chances @ masses)[..., None]) ** 2 @ masses
        scales = _SHARPNESS / np.sqrt(1 + variance * _SHARPNESS**2)
        chance = special.ndtr(mean * scales) @ _WEIGHTS
        slope = (scales * np.exp(-0.5 * (mean * scales) ** 2 - LOG_ROOT_2PI)) @ _WEIGHTS
        wide = chance * (1 - chance) - slope
        is_wide = (variance[..., 0] > _NARROW) & (wide > _LEAST_MASS)
        return np.where(is_wide, wide, narrow)

    def log_running(self, means: Array, weights: Array, cov: Array, noise: Array) -> Array:
        """The first is exact, and the others average over evenly spread signals."""
        from scipy.stats import qmc

        if np.isnan(means).any() or not len(means):
            return np.full(len(means) + 1, np.nan if len(means) else 0.0)
        levels = qmc.Sobol(len(means) + 1, seed=parallel.stream(0)).random(_POINTS).T
        parts = np.minimum(weights.cumsum().searchsorted(levels[0]), len(weights) - 1)
        sizes, axes = np.linalg.eigh(cov)
        root = (axes * np.sqrt(sizes.clip(0)))[:, ::-1]  # so the best points go where most varies
        signals = means[:, parts] + root @ special.ndtri(levels[1:].clip(_EDGE, 1 - _EDGE))
        terms = special.log_expit(signals / np.sqrt(noise.diagonal())[:, None]).cumsum(axis=0)
        logs = special.logsumexp(terms, axis=1)
        first = np.log(self.chance(means[0], cov[0, 0], noise[0, 0]) @ weights)
        return np.r_[0.0, np.minimum(logs - logs[0] + first, 0.0)]

    def noise(self, cov: Array, normals: Array) -> Array:
        scale = np.sqrt(covariance.diagonal(cov))[..., None]
        return scale * (special.log_ndtr(normals) - special.log_ndtr(-normals))

    def noise_between(
        self, cov: Array, lower: Array, upper: Array, normals: Array
    ) -> tuple[Array, Array]:
        """Each is drawn by inversion, from the nearer tail."""
        scale, side = np.sqrt(cov.diagonal())[:, None], np.where(lower > -upper, -1.0, 1.0)
        low, high = special.expit(np.sort([side * lower, side * upper], axis=0) / scale)
        levels = low + (high - low) * special.ndtr(side * normals).clip(_EDGE, 1 - _EDGE)
        log_weights = self.log_between(lower, upper, 0.0, scale**2).sum(axis=0)
        return side * scale * special.logit(levels), log_weights


def _log_chance(mean: Array, variance: Array | float) -> Array:
    if not np.any(variance):
        return special.log_expit(mean + variance)
    is_far = mean < -variance / 2
    near, mass = np.where(is_far, -mean - variance, mean), 0.0
    for weight, sharpness in zip(_WEIGHTS, _SHARPNESS, strict=True):
        mass += weight * special.ndtr(near / np.sqrt(variance + sharpness**-2))
    with np.errstate(divide="ignore"):
        return np.minimum(np.log(mass), 0.0) + np.where(is_far, mean + variance / 2, 0.0)


# Helpers of kernels


@inline
def _half_line(x: float) -> tuple[float, float, float]:
    small = np.exp(-abs(x))
    share = small / (1 + small)
    return min(x, 0.0) - np.log1p(small), share if x > 0 else 1 - share, share * (1 - share)


@inline
def summary(x: float, width: Width) -> tuple[float, float, float]:
    """Return log P(0 < x + noise < width), its slope, and the negative of its second derivative."""
    log_mass, slope, curvature = _half_line(x)
    if width is None or width == np.inf:
        return log_mass, slope, curvature
    log_end, pull, bend = _half_line(width - x)
    return log_mass + log_end + np.log(-np.expm1(-width)), slope - pull, curvature + bend


@inline
def by_width(x: float, width: Width) -> float:
    """Return the slope of that logarithm in the width."""
    if width is None:
        return 0.0
    return _half_line(width - x)[1] + np.exp(-width) / -np.expm1(-width)


@subroutine
def under_normal(mean: float, variance: float) -> tuple[float, float, float, float]:
    """Like `summary`, for a half-line and a normal x, with the third derivative. It may be NaN."""
    is_far = mean < -variance / 2
    near = -mean - variance if is_far else mean
    mass = first = second = third = 0.0
    for j in range(len(_WEIGHTS)):
        scale = _SHARPNESS[j] / np.sqrt(1 + variance * _SHARPNESS[j] ** 2)
        score = near * scale
        density = _WEIGHTS[j] * scale * np.exp(-0.5 * score * score - LOG_ROOT_2PI)
        mass += _WEIGHTS[j] * 0.5 * math.erfc(-score / math.sqrt(2.0))
        first, second = first + density, second - density * score * scale
        third += density * (score * score - 1) * scale * scale
    if not mass > _LEAST_MASS:
        return np.nan, np.nan, np.nan, np.nan
    slope, second = first / mass, second / mass
    curvature, third = (
        max(slope**2 - second, 0.0),
        third / mass - slope * (3 * second - 2 * slope**2),
    )
    if is_far:
        return np.log(mass) + mean + variance / 2, 1 - slope, curvature, -third
    return np.log(mass), slope, curvature, third
