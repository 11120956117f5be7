"""The normal distribution's tail, and the normal truncated to positive values."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ssprobit.runtime.compiled import inline, kernel, unsigned
from ssprobit.runtime.types import Array

MOST_REJECTIONS = 10_000  # of a sampler that accepts one proposal in five, or more
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

_LOWER, _UPPER, _CELLS_PER_UNIT, _DEGREE = -8.0, 9.0, 32, 6


def _tabulate(function: Callable[[Array], Array]) -> Array:
    """Interpolate by a polynomial on each cell, which is several times faster than erfc."""
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    cells = np.arange((_UPPER - _LOWER) * _CELLS_PER_UNIT + 1)
    values = function(_LOWER + (cells + nodes[:, None]) / _CELLS_PER_UNIT)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values).T)


def _exact_hazard(x: Array) -> Array:
    return math.sqrt(2 / math.pi) / special.erfcx(-x / math.sqrt(2))


_CDF = _tabulate(special.ndtr)
_LOG_CDF = _tabulate(special.log_ndtr)
_HAZARD = _tabulate(_exact_hazard)


@inline
def _interpolate(table: Array, x: float) -> float:
    position = (x - _LOWER) * _CELLS_PER_UNIT
    cell = unsigned(position)
    c = table[cell]
    u = position - float(cell)
    u2 = u * u
    return c[0] + c[1] * u + u2 * (c[2] + c[3] * u + u2 * (c[4] + c[5] * u + u2 * c[6]))


@inline
def _far_tail(x: float) -> tuple[float, float]:
    """Mean and variance of N(x, 1) above zero for very negative x, by a continued fraction."""
    rest = 0.0
    for k in range(20, 1, -1):
        rest = k / (rest - x)
    mean = 1 / (rest - x)
    return mean, mean * (rest - mean)


@inline
def log_cdf(x: float) -> float:
    """log Φ(x), to an absolute error near rounding."""
    if x >= _UPPER:
        return 0.0
    if x > _LOWER:
        return _interpolate(_LOG_CDF, x)
    return -0.5 * x * x - LOG_ROOT_2PI - np.log(_far_tail(x)[0] - x)


@inline
def cdf(x: float) -> float:
    """Φ(x), to a small relative error."""
    return _interpolate(_CDF, x) if _LOWER < x < _UPPER else np.exp(log_cdf(x))


@inline
def between(lower: float, upper: float) -> float:
    """Φ(upper) - Φ(lower), taken in the nearer tail."""
    near, far = min(upper, -lower), min(lower, -upper)
    return cdf(near) - (cdf(far) if far > -math.inf else 0.0)


@inline
def positive_moments(x: float) -> tuple[float, float, float]:
    """Return φ(x)/Φ(x), and the mean and variance of N(x, 1) truncated to positive values."""
    if x >= _UPPER:
        return 0.0, x, 1.0
    if x > _LOWER:
        hazard = _interpolate(_HAZARD, x)
        return hazard, x + hazard, 1 - hazard * (x + hazard)
    mean, variance = _far_tail(x)
    return mean - x, mean, variance


@inline
def positive_draw(x: float, rng: np.random.Generator) -> float:
    """Draw from N(x, 1) truncated to positive values."""
    if x > -0.3:
        for _ in range(MOST_REJECTIONS):
            draw = x + rng.standard_normal()
            if draw > 0:
                return draw
    # Robert's (1995) exponential envelope. NaN fails the comparison and so ends the loop.
    peak = 2 / (np.sqrt(x * x + 4) - x)
    for _ in range(MOST_REJECTIONS):
        draw = rng.standard_exponential() / (peak - x)
        if not 2 * rng.standard_exponential() < (draw - peak) ** 2:
            return draw
    return np.nan


@kernel
def _fill_log_cdf(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = log_cdf(x[i])


@kernel
def _fill_moments(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = positive_moments(x[i])


def log_cdfs(x: Array) -> Array:
    """Apply `log_cdf` to an array."""
    out = np.empty(x.shape)
    _fill_log_cdf(x.ravel(), out.ravel())
    return out


def truncated_moments(x: Array) -> Array:
    """Apply `positive_moments` to an array, stacking its three results on a new first axis."""
    out = np.empty((3, x.size))
    _fill_moments(x.ravel(), out)
    return out.reshape(3, *x.shape)
