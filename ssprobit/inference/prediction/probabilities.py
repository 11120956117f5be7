"""Probabilities of outcomes, with the state integrated out of a belief."""

import numpy as np

from ssprobit.core.outcomes.responses import Responses
from ssprobit.distributions import mixtures, normal_scores, skewed
from ssprobit.inference import beliefs
from ssprobit.inference.beliefs import Belief
from ssprobit.runtime import stacks
from ssprobit.runtime.options import interval_levels
from ssprobit.runtime.types import Array

_GOLDEN = (5**0.5 - 1) / 2


def spread(belief: Belief, alpha: float) -> Array:
    """Return the standard deviation and central interval of P(y = 1 | state), as (rows, m, 3)."""
    if belief.is_drawn:
        return scattered_spread(belief.weights, scattered(belief, belief.weights), alpha)
    parts = summary(belief, alpha)[..., None]
    return mixed_spread(belief.system.outcomes.responses, np.ones(1), parts, alpha)


def summary(belief: Belief, alpha: float) -> Array:
    """Return the mean and variance of P(y = 1 | state), and its signal's mean and deviation.

    A skewed signal counts as the normal one that has the same interval.
    """
    responses, weights = belief.system.outcomes.responses, belief.weights
    means, variance = belief.signals()
    means, variance = means / np.sqrt(belief.noise[..., None]), variance / belief.noise
    chance, within = (f(means, variance[..., None]) for f in (responses.mean, responses.variance))
    squares = (within + (chance - (chance @ weights)[..., None]) ** 2) @ weights
    signal = means[..., 0], np.sqrt(variance)
    if len(weights) > 1:
        signal = skewed.same_interval(means, variance, interval_levels(alpha))
    return np.stack([chance @ weights, squares, *signal], axis=2)


def scattered(belief: Belief, weights: Array, turn: int = 0) -> Array:
    """Return probabilities at evenly spread states that, with these weights, stand for the belief.

    For draws, the weights are copies of their own.
    """
    (means, variance), steps = belief.signals(), np.arange(len(weights))
    even, golden = (steps + (0.5 + _GOLDEN * turn) % 1) / len(steps), (0.5 + _GOLDEN * steps) % 1
    if belief.is_drawn:
        means = np.tile(means, len(weights) // len(belief.weights))
    elif len(belief.weights) > 1:
        means = skewed.at(means, normal_scores.of_level(even)[None, None])
    levels = even if len(belief.weights) == 1 else golden
    signals = means + np.sqrt(variance)[..., None] * normal_scores.of_level(levels)
    return belief.system.outcomes.expectations(signals, 0.0, belief.noise[..., None])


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
    return beliefs.signal_moments(belief) / belief.noise[..., None] ** np.array([0.5, 1.0])


def mixed_spread(responses: Responses, weights: Array, summaries: Array, alpha: float) -> Array:
    """Like `spread`, for a mixture whose parts' `summary` is stacked along a last axis."""
    chance, within, means, sds = np.moveaxis(summaries, 2, 0)
    squares = (within + (chance - (chance @ weights)[..., None]) ** 2) @ weights
    bounds = [mixtures.quantile(weights, means, sds, x) for x in interval_levels(alpha)]
    return np.dstack([np.sqrt(np.maximum(squares, 0.0)), responses.mean(np.dstack(bounds))])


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
        cov, noise = (
            np.outer(sign, sign) * each[np.ix_(series, series)]
            for each in (belief.law.signal_cov(system.rows, t), stacks.at(system.rows.noise, t))
        )
        margins = sign[:, None] * means[t, series]
        logs = system.outcomes.family.log_running(margins, belief.weights, cov, noise)
        out[t] = logs[-1], logs[len(known)]
    return out
