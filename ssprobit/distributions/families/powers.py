"""A normal law tilted by a power of an outcome's probability, by quadrature."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ssprobit.distributions.families import intervals
from ssprobit.distributions.families.intervals import Width
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.runtime.compiled import inline, kernel, subroutine
from ssprobit.runtime.types import Array


def _over_the_line(count: int) -> Array:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return np.c_[nodes, weights * np.exp(nodes**2 / 2)]


def _over_a_panel(count: int) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.c_[1 + nodes, weights] / 2


# Rows of a node and its weight. A narrow law is so nearly normal that one rule covers it whole.
_FEW, _MORE, _PANEL = _over_the_line(7), _over_the_line(16), _over_a_panel(10)
_VERY_NARROW, _NARROW = 0.01, 0.3  # variances
_MOST_PANELS = 1000  # on each side, where a few dozen are ever needed
_REACH = 26.0  # the fall in log density past which nothing counts
_LEAST_VARIANCE = 1e-20

Weight: TypeAlias = float | None  # None stands for 1, and compiles without any of this module


class Tilted(NamedTuple):
    """Of N(x; mean, variance) P(0 < x + noise < width)^power."""

    log_mass: float
    slope: float  # of that in the mean
    curvature: float  # the negative of its second derivative
    shrinkage: float  # the tilted variance over the normal one
    skew: float  # the third cumulant over the cube of the variance
    by_width: float  # the slope of the log mass in the width


@inline
def value(weight: Weight) -> float:
    if weight is None:
        return 1.0
    return weight


@inline
def is_fraction(weight: Weight) -> bool:
    return value(weight) < 1


@inline
def tilted(mean: float, variance: float, width: Width, power: Weight) -> Tilted:
    """Return the moments, for a power other than 1."""
    if power is None:
        return Tilted(np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)
    return _by_quadrature(mean, variance, width, power)


@subroutine
def _by_quadrature(mean: float, variance: float, width: Width, power: float) -> Tilted:
    """A wide law is walked from its mode on both sides, in panels that narrow near the edges."""
    variance = max(variance, _LEAST_VARIANCE)
    peak = _mode(mean, variance, width, power)
    top = power * intervals.log_mass(mean + peak, width) - 0.5 * peak * peak / variance
    mass = first = second = third = spread = bend = far = 0.0
    is_wide = variance > _NARROW
    rule = _PANEL if is_wide else _MORE if variance > _VERY_NARROW else _FEW
    for side in range(1, -2 if is_wide else 0, -2):
        start, fall = 0.0, 0.0
        for _ in range(_MOST_PANELS if is_wide else 1):
            if not fall < _REACH:
                break
            size = side * _scale(mean + peak + start, variance, width, power, is_wide)
            for k in range(len(rule)):
                gap = start + size * rule[k, 0]
                x = mean + peak + gap
                log_chance, hazard, level, left = intervals.summary(x, width)
                fall = top - power * log_chance + 0.5 * (peak + gap) ** 2 / variance
                share = abs(size) * rule[k, 1] * np.exp(-fall)
                mass, first = mass + share, first + share * gap
                second, third = second + share * gap**2, third + share * gap**3
                pull = power * hazard - peak / variance
                bend += share * (power * intervals.curvature(hazard, level, left, width) - pull**2)
                spread += share * pull
                far += share * power * _density_at_end(x, width, log_chance)
            start += size
    first, second, spread = first / mass, second / mass, spread / mass
    own = second - first**2
    return Tilted(
        top + np.log(mass / np.sqrt(variance)) - LOG_ROOT_2PI,
        peak / variance + spread,
        max(bend / mass + spread**2, 0.0),
        own / variance,
        (third / mass - first * (3 * own + first**2)) / own**3,
        far / mass,
    )


@inline
def _mode(mean: float, variance: float, width: Width, power: float) -> float:
    """Return its distance from the mean, by Newton's steps within a bracket."""
    end = variance * power * intervals.moments(mean, width)[0]
    gap, low, high = 0.0, min(end, 0.0), max(end, 0.0)
    for _ in range(200):
        hazard, level, left = intervals.moments(mean + gap, width)
        slope = power * hazard - gap / variance
        precision = power * intervals.curvature(hazard, level, left, width) + 1 / variance
        if not slope * slope > 1e-4 * precision:
            break
        low, high = (gap, high) if slope > 0 else (low, gap)
        gap += slope / precision
        if not low <= gap <= high:
            gap = 0.5 * (low + high)
    return gap


@inline
def _scale(x: float, variance: float, width: Width, power: float, is_wide: bool) -> float:
    """Return the length of a panel from x, or else the standard deviation that suits x."""
    hazard, level, left = intervals.moments(x, width)
    precision = power * intervals.curvature(hazard, level, left, width) + 1 / variance
    sd = 1 / np.sqrt(precision)
    return min(3.7 * sd, max(0.5 * _to_edge(x, width), 2.0)) if is_wide else sd


@inline
def _to_edge(x: float, width: Width) -> float:
    if width is None:
        return abs(x)
    return min(abs(x), abs(width - x))


@inline
def _density_at_end(x: float, width: Width, log_chance: float) -> float:
    if width is None:
        return 0.0
    return np.exp(-0.5 * (width - x) ** 2 - LOG_ROOT_2PI - log_chance)


@kernel
def _fill_by_width(cavity: Array, widths: Array, powers: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = tilted(cavity[k, 0], cavity[k, 1], widths[k], powers[k]).by_width


def by_width(cavity: Array, widths: Array, powers: Array) -> Array:
    """Return that part of `tilted`, for means and variances (n, 2)."""
    out = np.empty(len(powers))
    _fill_by_width(cavity, widths, powers, out)
    return out
