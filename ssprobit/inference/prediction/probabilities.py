"""Probabilities of outcomes, with the state integrated out of a belief."""

import numpy as np
from scipy import special

from ssprobit.distributions import mixtures, orthant
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.options import interval_levels
from ssprobit.runtime.types import Array

_GOLDEN = (5**0.5 - 1) / 2


def spread(belief: Belief, alpha: float) -> Array:
    """Return the standard deviation and central interval of P(y = 1 | state), as (rows, m, 3)."""
    if len(belief.weights) == 1:
        return mixed_spread(belief.weights, *_standardised_signals(belief), alpha)
    return scattered_spread(*scattered(belief, 1), alpha)


def scattered(belief: Belief, fewest: int, turn: int = 0) -> tuple[Array, Array]:
    """Return weights, and probabilities at evenly spread states that stand for the mixture."""
    (means, variance), copies = belief.signals(), -(-fewest // len(belief.weights))
    weights = np.tile(belief.weights, copies) / copies
    steps = np.arange(len(weights))
    if len(belief.weights) == 1:
        levels = (steps + (0.5 + _GOLDEN * turn) % 1) / copies
    else:
        levels = (0.5 + _GOLDEN * steps) % 1
    signals = np.tile(means, copies) + np.sqrt(variance)[..., None] * special.ndtri(levels)
    sd = np.sqrt(covariance.diagonal(belief.system.rows.noise))[..., None]
    return weights, belief.system.outcomes.expectations(signals, sd)


def scattered_spread(weights: Array, points: Array, alpha: float) -> Array:
    """Like `spread`, from the output of `scattered`."""
    squares = ((points - (points @ weights)[..., None]) ** 2 @ weights)[..., None]
    order = points.argsort(axis=2)
    ranks = (weights[order].cumsum(axis=2)[..., None] < interval_levels(alpha)).sum(axis=2)
    picks = np.take_along_axis(order, np.minimum(ranks, len(weights) - 1), axis=2)
    bounds = np.take_along_axis(points, picks, axis=2)
    return np.concatenate([np.sqrt(np.maximum(squares, 0.0)), bounds], axis=2)


def signal_moments(belief: Belief) -> Array:
    """Return the signals' means and variances (rows, m, 2), in units of the noise."""
    noise = covariance.diagonal(belief.system.rows.noise)[..., None]
    return beliefs.signal_moments(belief) / noise ** np.array([0.5, 1.0])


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

    Both are signs (rows, m) of all the rows that were asked about, with 0 for no statement.
    """
    system, means = belief.system, belief.signals()[0]
    out, wanted, given = np.empty((system.nobs, 2)), wanted[belief.where], given[belief.where]
    for t in range(system.nobs):
        known = np.flatnonzero(given[t])
        series = np.r_[known, np.flatnonzero(wanted[t])]
        sign = (given[t] + wanted[t])[series]
        cov = belief.law.signal_cov(system.rows, t) + stacks.at(system.rows.noise, t)
        cov = cov[np.ix_(series, series)]
        logs = running(sign[:, None] * means[t, series], belief.weights, np.outer(sign, sign) * cov)
        out[t] = logs[-1], logs[len(known)]
    return out


def running(means: Array, weights: Array, cov: Array) -> Array:
    """Return the log probability that the first k coordinates are positive, from k = 0."""
    if np.isnan(means).any():
        return np.full(len(means) + 1, np.nan)
    if not len(means):
        return np.zeros(1)
    return np.minimum(np.r_[0.0, orthant.running_log_probabilities(means, weights, cov)], 0)


def _standardised_signals(belief: Belief) -> tuple[Array, Array]:
    means, variance = belief.signals()
    noise = covariance.diagonal(belief.system.rows.noise)
    return means / np.sqrt(noise)[..., None], (variance / noise)[..., None]
