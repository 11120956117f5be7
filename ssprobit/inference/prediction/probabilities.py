"""Probabilities of outcomes, with the state integrated out of a belief."""

import numpy as np
from scipy import special

from ssprobit.distributions import intervals, mixtures, orthant
from ssprobit.inference.exact.sun_recursions import SUNRecursion
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.inference.prediction.iterated import REPLICATES
from ssprobit.runtime import covariance
from ssprobit.runtime.options import interval_levels
from ssprobit.runtime.types import Array
from ssprobit.system import System, row

_GOLDEN = (5**0.5 - 1) / 2


def chances(system: System, means: Array, variance: Array | float = 0.0) -> Array:
    """Return P(y = 1), or each category's probability, from signals (rows, m, components)."""
    noise = covariance.diagonal(system.obs_cov)[..., None]
    if system.cuts is None:
        return special.ndtr(means / np.sqrt(noise + variance))
    edges = (system.edges[:, None] - means) / np.sqrt(noise + variance)
    return np.exp(intervals.log_between(edges[:, :-1], edges[:, 1:]))


def marginal(belief: Belief) -> Array:
    """Return P(y = 1) for each row and series, or each category's probability."""
    return np.minimum(_by_component(belief) @ belief.weights, 1.0)


def simulation_error(belief: Belief) -> Array:
    """Return the standard error of `marginal`, for a belief that is made of simulated paths."""
    each = _by_component(belief)
    means = each.reshape(*each.shape[:2], REPLICATES, -1).mean(axis=3)
    return (means - means[..., :1]).std(axis=2, ddof=1) / REPLICATES**0.5


def spread(belief: Belief, alpha: float) -> Array:
    """Return the standard deviation and central interval of P(y = 1 | state), as (rows, m, 3)."""
    if len(belief.weights) == 1:
        return mixed_spread(belief.weights, *_standardised_signals(belief), alpha)
    return scattered_spread(*scattered(belief, 1), alpha)


def scattered(belief: Belief, fewest: int, turn: int = 0) -> tuple[Array, Array]:
    """Return weights, and `chances` at evenly spread states that stand for the whole mixture."""
    (means, variance), copies = belief.signals(), -(-fewest // len(belief.weights))
    weights = np.tile(belief.weights, copies) / copies
    steps = np.arange(len(weights))
    if len(belief.weights) == 1:
        levels = (steps + (0.5 + _GOLDEN * turn) % 1) / copies
    else:
        levels = (0.5 + _GOLDEN * steps) % 1
    signals = np.tile(means, copies) + np.sqrt(variance)[..., None] * special.ndtri(levels)
    return weights, chances(belief.system, signals)


def scattered_spread(weights: Array, points: Array, alpha: float) -> Array:
    """Like `spread`, from the output of `scattered`."""
    squares = ((points - (points @ weights)[..., None]) ** 2 @ weights)[..., None]
    order = points.argsort(axis=2)
    ranks = (weights[order].cumsum(axis=2)[..., None] < interval_levels(alpha)).sum(axis=2)
    picks = np.take_along_axis(order, np.minimum(ranks, len(weights) - 1), axis=2)
    bounds = np.take_along_axis(points, picks, axis=2)
    return np.concatenate([np.sqrt(np.maximum(squares, 0.0)), bounds], axis=2)


def signal_moments(belief: Belief) -> Array:
    """Return the signals' means and variances (2, rows, m), in units of the noise."""
    means, variance = _standardised_signals(belief)
    mean = means @ belief.weights
    return np.stack([mean, variance[..., 0] + (means - mean[..., None]) ** 2 @ belief.weights])


def mixed_spread(weights: Array, means: Array, variances: Array, alpha: float) -> Array:
    """Like `spread`, for a few normal signals (rows, m, components) with their own variances."""
    height = means / np.sqrt(1 + variances)
    chance = special.ndtr(height)
    within = chance * special.ndtr(-height) - 2 * special.owens_t(
        height, 1 / np.sqrt(1 + 2 * variances)
    )
    squares = (within + (chance - (chance @ weights)[..., None]) ** 2) @ weights
    bounds = [
        mixtures.quantile(weights, means, np.sqrt(variances), x) for x in interval_levels(alpha)
    ]
    return np.stack([np.sqrt(np.maximum(squares, 0.0)), *special.ndtr(bounds)], axis=2)


def log_joint(belief: Belief, wanted: Array, given: Array) -> Array:
    """Return each row's log P(wanted and given) and log P(given).

    Both are signs (rows, m), with 0 for no statement.
    """
    system, means = belief.system, belief.signals()[0]
    out = np.empty((system.nobs, 2))
    for t in range(system.nobs):
        known = np.flatnonzero(given[t])
        series = np.r_[known, np.flatnonzero(wanted[t])]
        sign = (given[t] + wanted[t])[series]
        design = row(system.design, t)[series]
        cov = design @ belief.cov[t] @ design.T + row(system.obs_cov, t)[series][:, series]
        running = _running(sign[:, None] * means[t, series], belief, np.outer(sign, sign) * cov)
        out[t] = running[-1], running[len(known)]
    return out


def any_event(belief: Belief) -> Array:
    """Return each series' probability of at least one event from the first row to each row.

    The belief must be a forecast from its first row.
    """
    if belief.outcomes is not None:  # add up the chances that each row has the first event
        wanted = (
            1 if belief.system.cuts is None else np.arange(len(belief.system.cuts) + 1)[:, None]
        )
        each, waiting = _by_component(belief), np.logical_and.accumulate(belief.outcomes != wanted)
        each[1:] *= waiting[:-1]
        return np.minimum((each @ belief.weights).cumsum(axis=0), 1.0)
    system, means = belief.system, belief.signals()[0]
    system = system.starting_from(np.zeros(system.k_states), belief.cov[0])
    out = np.empty(system.sign.shape)
    for i, only in enumerate(np.eye(system.k_endog)):
        cov = SUNRecursion.through(system.observing(only)).latent[1]
        out[:, i] = -np.expm1(_running(-means[:, i], belief, cov)[1:])
    return out


def _by_component(belief: Belief) -> Array:
    means, variance = belief.signals()
    return chances(belief.system, means, variance[..., None])


def _running(means: Array, belief: Belief, cov: Array) -> Array:
    """Return the log probability that the first k coordinates are positive, from k = 0."""
    if np.isnan(means).any():
        return np.full(len(means) + 1, np.nan)
    if not len(means):
        return np.zeros(1)
    return np.minimum(np.r_[0.0, orthant.running_log_probabilities(means, belief.weights, cov)], 0)


def _standardised_signals(belief: Belief) -> tuple[Array, Array]:
    means, variance = belief.signals()
    noise = covariance.diagonal(belief.system.obs_cov)
    return means / np.sqrt(noise)[..., None], (variance / noise)[..., None]
