"""The standard normal as the scale of residuals and tests, whatever the outcomes' family."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from ssprobit.distributions.families import intervals
from ssprobit.runtime.options import interval_levels
from ssprobit.runtime.types import Array

_LEAST, _MOST = 1e-300, 1 - 1e-16  # probabilities whose scores are finite


def of_level(level: Array) -> Array:
    """Return the scores that have these probabilities below them."""
    return special.ndtri(np.clip(level, _LEAST, _MOST))


def of_interval(alpha: float, freedom: float = np.inf) -> Array:
    """Return the ends of the central interval of level 1 - alpha, or those of Student's t."""
    levels = interval_levels(alpha)
    return special.ndtri(levels) if freedom == np.inf else special.stdtrit(freedom, levels)


def p_values(scores: Any, freedom: float = np.inf) -> Any:
    """Return the two-sided tail areas, in the container that the scores came in."""
    below = -np.abs(scores)
    return 2 * (special.ndtr(below) if freedom == np.inf else special.stdtr(freedom, below))


def of_log_level(log_level: Array) -> Array:
    return special.ndtri_exp(log_level)


def of_categories(probabilities: Array) -> tuple[Array, Array]:
    """Return the bounds between which N(0, 1) has the probabilities on the last axis, in turn."""
    each = np.maximum(probabilities, _LEAST)
    below, above = each.cumsum(axis=-1)[..., :-1], each[..., ::-1].cumsum(axis=-1)[..., -2::-1]
    cuts = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
    end = np.full((*cuts.shape[:-1], 1), np.inf)
    return np.concatenate([-end, cuts], axis=-1), np.concatenate([cuts, end], axis=-1)


def in_mixture(errors: Iterable[tuple[float, Array]]) -> Array:
    """Return values' scores in a mixture of normals, from its weights and their score in each."""
    below = above = np.array(-np.inf)
    for weight, error in errors:
        below = np.logaddexp(below, np.log(weight) + special.log_ndtr(error))
        above = np.logaddexp(above, np.log(weight) + special.log_ndtr(-error))
    return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))


def mean_between(lower: Array, upper: Array) -> Array:
    """Return the mean of N(0, 1) between two bounds."""
    sign = np.where(np.isinf(lower), -1, 1)
    location = np.nan_to_num(np.where(sign > 0, -lower, upper))
    return sign * intervals.summaries(location, np.fmax(upper - lower, 1e-100))[1]


def draw_between(lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    side, share = np.where(lower > -upper, -1, 1), rng.random(lower.shape)
    level = share * special.ndtr(side * lower) + (1 - share) * special.ndtr(side * upper)
    return side * special.ndtri(level)


def draw_below(upper: Array, rng: np.random.Generator) -> Array:
    """Like `draw_between`, and accurate however far out the bound lies."""
    return special.ndtri_exp(special.log_ndtr(upper) - rng.standard_exponential(upper.shape))
