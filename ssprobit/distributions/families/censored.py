"""A normal variable that is shown as the nearer limit where it lies beyond one."""

import numpy as np
from scipy import optimize, special

from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.runtime.types import Array

_BEYOND_REACH = 40.0  # standard deviations
_MOST_STRETCH = 100.0  # of a censored series' latent deviation over that of its values
_DIGITS = 2  # of those moments, so that a prior does not depend on an optimiser's last steps


def moments(mean: Array, sd: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the mean and variance of what is shown."""
    centre = np.clip(mean, lower, upper)
    shift = np.clip((mean - centre) / sd, -_BEYOND_REACH, _BEYOND_REACH)
    low, high = (np.clip((x - centre) / sd, -1e3, 1e3) for x in (lower, upper))
    below, above = special.ndtr(low - shift), special.ndtr(shift - high)
    at_low, at_high = (np.exp(-0.5 * (x - shift) ** 2 - LOG_ROOT_2PI) for x in (low, high))
    inside = np.where(
        shift < 0, special.ndtr(shift - low) - above, special.ndtr(high - shift) - below
    )
    first = low * below + high * above + shift * inside + at_low - at_high
    second = low**2 * below + high**2 * above + (1 + shift**2) * inside
    second += (low + shift) * at_low - (high + shift) * at_high
    return centre + sd * first, sd**2 * np.maximum(second - first**2, 0.0)


def log_density(value: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    """Return a value's log density, or the log probability of the limit that it has reached."""
    error = (np.clip(value, lower, upper) - mean) / sd
    return np.select(
        [value <= lower, value >= upper],
        [special.log_ndtr(error), special.log_ndtr(-error)],
        -0.5 * error**2 - LOG_ROOT_2PI - np.log(sd),
    )


def at_limits(mean: Array, sd: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the probabilities of the lower and the upper limit."""
    return special.ndtr((lower - mean) / sd), special.ndtr((mean - upper) / sd)


def latent_moments(scores: Array, sides: Array) -> tuple[float, float]:
    """Return the mean and deviation of a tobit without regressors, for standardised values."""
    points, limits, signs = scores[sides == 0], scores[sides != 0], sides[sides != 0]
    if not len(points) or not len(limits):
        return 0.0, 1.0

    def loss(olsen: Array) -> float:  # in whose coordinates it is convex
        shift, sharpness = olsen
        beyond = special.log_ndtr(signs * (shift - sharpness * limits)).sum()
        at = len(points) * np.log(sharpness) - ((sharpness * points - shift) ** 2).sum() / 2
        return -(beyond + at) / len(points)

    bounds = [(None, None), (1 / _MOST_STRETCH, 1.0)]
    shift, sharpness = optimize.minimize(loss, [0.0, 0.5], method="L-BFGS-B", bounds=bounds).x
    return round(shift / sharpness, _DIGITS), round(1 / sharpness, _DIGITS)
