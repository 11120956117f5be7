"""A normal law tilted by a power of an outcome's probability in any family, by quadrature."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ssprobit.distributions.families import intervals, laws, logit
from ssprobit.distributions.families.intervals import Width
from ssprobit.distributions.families.laws import Law
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.runtime.compiled import inline, kernel_costing, subroutine
from ssprobit.runtime.types import Array


def _over_the_line(count: int) -> Array:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return np.c_[nodes, weights * np.exp(nodes**2 / 2)]


def _over_a_panel(count: int) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.c_[1 + nodes, weights] / 2


# Rows of a node and its weight. A narrow law is so nearly normal that one rule covers it whole.
_FEW, _MORE, PANEL = _over_the_line(7), _over_the_line(16), _over_a_panel(10)
_VERY_NARROW, _NARROW = 0.01, 0.3  # variances
_MOST_PANELS = 1000  # on each side, where a few dozen are ever needed
_NEARLY_NORMAL = 0.1  # the variance below which a count's own likelihood is as good as narrow
_MOST_STEPS, _OPERATIONS = 200, 400
# A step over this share of a wide bracket may only come back, between an exponential's flat tails.
_WILD_STEP = 0.75
_REACH = 26.0  # the fall in log density past which nothing counts
_LEAST_VARIANCE = 1e-20
_SHARP = 0.25  # the shrinkage below which the tilted moments have more digits than the slopes

Weight: TypeAlias = float | None  # None stands for 1, and compiles without any of this module


class Tilted(NamedTuple):
    """Of N(x; mean, variance) times a power of the likelihood of x."""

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
def is_whole(weight: Weight, law: Law) -> bool:
    """Whether the power has one site. A probit's that is above 1 is so many copies."""
    return value(weight) < 1 or not laws.is_of(law, laws.PROBIT)


@inline
def copies(weight: Weight, law: Law) -> float:
    return 1.0 if is_whole(weight, law) else value(weight)


@inline
def tilted(mean: float, variance: float, width: Width, power: Weight, law: Law) -> Tilted:
    """Return the moments, unless this is a probit without weights."""
    if law is None:
        if power is None:
            return Tilted(np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)
        return _by_quadrature(mean, variance, width, power, law)
    return _of_any(mean, variance, width, value(power), law)


@subroutine
def _of_any(mean: float, variance: float, width: Width, power: float, law: laws.Fields) -> Tilted:
    if law[0] == laws.LOGIT and power == 1 and intervals.is_half_line(width):
        log_mass, slope, curvature, third = logit.under_normal(mean, variance)
        shrinkage = 1 - variance * curvature
        if shrinkage > 0:
            return Tilted(log_mass, slope, curvature, shrinkage, third / shrinkage**3, 0.0)
    return _by_quadrature(mean, variance, width, power, law)


@subroutine
def _by_quadrature(mean: float, variance: float, width: Width, power: float, law: Law) -> Tilted:
    """A wide law is walked from its mode on both sides, in panels that narrow near the edges."""
    variance = max(variance, _LEAST_VARIANCE)
    peak = _mode(mean, variance, width, power, law)
    top = power * laws.summary(mean + peak, width, law)[0] - 0.5 * peak * peak / variance
    mass = first = second = third = spread = bend = far = 0.0
    extent = min(variance, _NARROW / _NEARLY_NORMAL * laws.own_variance(law, power))
    is_wide = extent > _NARROW
    rule = PANEL if is_wide else _MORE if extent > _VERY_NARROW else _FEW
    for side in range(1, -2 if is_wide else 0, -2):
        start, fall = 0.0, 0.0
        for _ in range(_MOST_PANELS if is_wide else 1):
            if not fall < _REACH:
                break
            x = mean + peak + start
            size = 1 / np.sqrt(power * laws.summary(x, width, law)[2] + 1 / variance)
            if is_wide:
                size = side * min(3.7 * size, max(0.5 * laws.to_edge(x, width, law, power), 2.0))
            for k in range(len(rule)):
                gap = start + size * rule[k, 0]
                x = mean + peak + gap
                log_chance, hazard, curvature = laws.summary(x, width, law)
                fall = top - power * log_chance + 0.5 * (peak + gap) ** 2 / variance
                share = abs(size) * rule[k, 1] * np.exp(-fall)
                mass, first = mass + share, first + share * gap
                second, third = second + share * gap**2, third + share * gap**3
                pull = power * hazard - peak / variance
                bend += share * (power * curvature - pull**2)
                spread += share * pull
                far += share * power * laws.by_width(x, width, law, log_chance)
            start += size
    first, second, spread = first / mass, second / mass, spread / mass
    own = second - first**2
    is_sharp = own < _SHARP * variance
    return Tilted(
        top + np.log(mass / np.sqrt(variance)) - LOG_ROOT_2PI,
        (peak + first) / variance if is_sharp else peak / variance + spread,
        (1 - own / variance) / variance if is_sharp else max(bend / mass + spread**2, 0.0),
        own / variance,
        (third / mass - first * (3 * own + first**2)) / own**3,
        far / mass,
    )


@inline
def _mode(mean: float, variance: float, width: Width, power: float, law: Law) -> float:
    """Return its distance from the mean, by Newton's steps within a bracket."""
    end = variance * power * laws.summary(mean, width, law)[1]
    low, high = min(end, 0.0), max(end, 0.0)
    gap = min(max(laws.near_mode(mean, variance, law, power), low), high)
    for _ in range(_MOST_STEPS):
        _, hazard, curvature = laws.summary(mean + gap, width, law)
        slope, precision = power * hazard - gap / variance, power * curvature + 1 / variance
        if not slope * slope > 1e-4 * precision:
            break
        low, high = (gap, high) if slope > 0 else (low, gap)
        gap += slope / precision
        if not low <= gap <= high or abs(slope / precision) > _WILD_STEP * (high - low) > 1:
            gap = 0.5 * (low + high)
    return gap


@kernel_costing(4.0, lambda cavity, *_: _OPERATIONS * len(cavity))
def _fill(
    cavity: Array, widths: Array | None, powers: Array | None, own: Array | None, out: Array
) -> None:
    for k in range(len(cavity)):
        width, power = intervals.at(widths, k), intervals.at(powers, k)
        found = tilted(cavity[k, 0], cavity[k, 1], width, power, laws.at(own, k))
        for j in range(len(found)):
            out[j, k] = found[j]


def of_arrays(cavity: Array, widths: Array | None, powers: Array | None, own: Array | None) -> Any:
    """Return `tilted` with arrays, for means and variances (n, 2) and their `own` laws."""
    out = np.empty((len(Tilted._fields), len(cavity)))
    _fill(cavity, widths, powers, own, out)
    return Tilted(*out)
