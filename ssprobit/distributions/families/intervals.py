"""N(x, 1) truncated to the interval from zero to a width.

A width of None means a half-line. It is a type of its own, so binary models compile without a
trace of the rest, and pay nothing for ordered outcomes.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import special

from ssprobit.distributions.normal import (
    LOG_ROOT_2PI,
    MOST_REJECTIONS,
    log_cdf,
    positive_draw,
    positive_moments,
)
from ssprobit.runtime.compiled import inline, kernel, passing_none, subroutine
from ssprobit.runtime.types import Array

Width: TypeAlias = float | None

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@passing_none
def at(widths: Any, index: Any) -> Any:
    """A single entry stands for all."""
    return widths[index] if len(widths) > 1 else widths[0]


@passing_none
def scaled(width: Any, factor: Any) -> Any:
    return width * factor


@inline
def is_point(width: Width) -> bool:
    if width is None:
        return False
    return width == 0


@inline
def is_half_line(width: Width) -> bool:
    if width is None:
        return True
    return width == np.inf


@inline
def log_mass(x: float, width: Width) -> float:
    """Return the log probability of the interval."""
    if width is None or width == np.inf:
        return log_cdf(x)
    return _bounded(x, width)[0]


@inline
def moments(x: float, width: Width) -> tuple[float, float, float]:
    """Return the slope of `log_mass`, the mean and the variance."""
    if width is None or width == np.inf:
        return positive_moments(x)
    return _bounded(x, width)[1:]


@inline
def summary(x: float, width: Width) -> tuple[float, float, float, float]:
    """Return `log_mass` and the three `moments`."""
    if width is None or width == np.inf:
        hazard, mean, variance = positive_moments(x)
        return log_cdf(x), hazard, mean, variance
    return _bounded(x, width)


@inline
def curvature(slope: float, mean: float, variance: float, width: Width) -> float:
    """Return 1 - variance from the `moments`, without cancellation on a half-line."""
    if is_half_line(width):
        return slope * mean
    return max(1 - variance, 0.0)


@inline
def third_cumulant(x: float, width: Width) -> float:
    """Return the slope of the variance in x."""
    if width is None or width == np.inf:
        hazard, mean, variance = positive_moments(x)
        return hazard * (mean * mean - variance)
    return (_bounded(x + 1e-3, width)[3] - _bounded(x - 1e-3, width)[3]) / 2e-3


@inline
def draw(x: float, width: Width, rng: np.random.Generator) -> float:
    if width is None:
        return positive_draw(x, rng)
    return _bounded_draw(x, width, rng)


@inline
def _is_narrow(x: float, width: float) -> bool:
    """Whether the density varies so little that a difference of two tails would cancel."""
    return width * (1 + abs(x)) < 2


@subroutine
def _bounded(x: float, width: float) -> tuple[float, float, float, float]:
    """Return `log_mass` and `moments`, seen from the nearer end."""
    near = min(x, width - x)
    if _is_narrow(near, width):
        total = first = second = 0.0
        for k in range(len(_NODES)):
            gap = 0.5 * width * _NODES[k]
            weight = _WEIGHTS[k] * np.exp(gap * (near - 0.5 * (width + gap)))
            total, first, second = total + weight, first + weight * gap, second + weight * gap * gap
        mass = np.log(0.5 * width * total) - 0.5 * (near - 0.5 * width) ** 2 - LOG_ROOT_2PI
        mean, variance = 0.5 * width + first / total, second / total - (first / total) ** 2
        slope = mean - near
    else:
        mass = log_cdf(near)
        slope, mean, variance = positive_moments(near)
        if width - near < 1e100:  # take off the share that lies beyond the far end
            share = np.exp(log_cdf(near - width) - mass)
            _, beyond, spread = positive_moments(near - width)
            odds, gap = share / (1 - share), width + beyond - mean
            variance += odds * (variance - spread - gap * gap / (1 - share))
            mass, slope, mean = mass + np.log1p(-share), slope - odds * gap, mean - odds * gap
    return (mass, slope, mean, variance) if near == x else (mass, -slope, width - mean, variance)


@subroutine
def _bounded_draw(x: float, width: float, rng: np.random.Generator) -> float:
    near = min(x, width - x)
    for _ in range(MOST_REJECTIONS):
        if _is_narrow(near, width):
            value, peak = width * rng.random(), max(near, 0.0)
            rejected = 2 * rng.standard_exponential() < (value - peak) * (value + peak - 2 * near)
        else:
            value = positive_draw(near, rng)
            rejected = value >= width
        if not rejected:
            return value if near == x else width - value
    return np.nan


@kernel
def _fill_summaries(x: Array, widths: Array | None, out: Array) -> None:
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i], out[3, i] = summary(x[i], at(widths, i))


@kernel
def _fill_draws(x: Array, widths: Array | None, rng: np.random.Generator, out: Array) -> None:
    for i in range(len(x)):
        out[i] = draw(x[i], at(widths, i), rng)


def summaries(x: Array, widths: Array | None = None) -> Array:
    """Apply `summary` to an array, stacking its four results on a new first axis."""
    out = np.empty((4, x.size))
    _fill_summaries(x.ravel(), _alongside(widths, x), out)
    return out.reshape(4, *x.shape)


def draws(x: Array, widths: Array | None, rng: np.random.Generator) -> Array:
    """Apply `draw` to an array."""
    out = np.empty(x.shape)
    _fill_draws(x.ravel(), _alongside(widths, x), rng, out.ravel())
    return out


def log_between(lower: Array, upper: Array) -> Array:
    """Return log P(lower < N(0, 1) < upper). Either bound may be infinite."""
    near, far = (special.log_ndtr(np.minimum(*x)) for x in ((upper, -lower), (lower, -upper)))
    with np.errstate(divide="ignore"):
        return near + np.log(-np.expm1(far - near))


def _alongside(widths: Array | None, x: Array) -> Array | None:
    return None if widths is None else np.broadcast_to(widths, x.shape).flatten()
