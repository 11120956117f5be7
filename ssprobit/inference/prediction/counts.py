"""The distribution of a number of events, with the state that its rows share integrated out."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ssprobit.distributions import normal_scores, skewed
from ssprobit.distributions.families import poisson
from ssprobit.distributions.families.family import Family
from ssprobit.inference.beliefs import Belief
from ssprobit.runtime import parallel, stacks
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.types import Array

_REACH = 8.5  # standard deviations of a signal, beyond which lies less than 1e-16
_FEWEST_NODES, _MOST_NODES, _SCATTERED_NODES = 35, 60_000, 16_384
_GOLDEN = (5**0.5 - 1) / 2  # shifts each part's grid, so that those of a mixture interleave
_NEGLIGIBLE_LOG = 36.0  # exp(-36) is a float's rounding error
_LEAST_WEIGHT, _LEAST_VARIANCE, _TERMS_PER_BATCH = 1e-14, 1e-9, 2**18


class CountLaw(NamedTuple):
    """Counts in order, and their probabilities, which are NaN if a regressor is missing."""

    counts: Array
    chances: Array

    @classmethod
    def of_pmf(cls, chances: Array) -> "CountLaw":
        return cls(np.arange(len(chances)), chances)

    @classmethod
    def of_draws(cls, draws: Array) -> "CountLaw":
        if np.isnan(draws).any():
            return cls.of_pmf(np.full(1, np.nan))
        counts, times = np.unique(draws.astype(int), return_counts=True)
        return cls(counts, times / len(draws))

    def quantiles(self, levels: Array) -> Array:
        ranks = np.minimum(self.chances.cumsum().searchsorted(levels), len(self.counts) - 1)
        return np.where(np.isnan(self.chances[0]), np.nan, self.counts[ranks])


class EventSignals(NamedTuple):
    """Some rows' signals over their noise's scale, as mean + loading N(0, I), for one event."""

    weight: float  # in a mixture
    family: Family
    alpha: float  # of a count without trials, and else NaN
    mean: Array
    loading: Array
    trials: Array
    width: Array  # of the interval above zero in which they make an event
    quantiles: Array  # as `skewed.of_sum` gives them, or NaN where a signal is normal

    def chances(self, signals: Array, rows: Array) -> Array:
        """Return the event's probability at some rows' signals, which are the last axis."""
        signals = self._bent(signals, rows)
        return np.exp(self.family.log_between(-signals, self.width[rows] - signals))

    def counts(self, signals: Array, rows: Array, rng: np.random.Generator) -> Array:
        """Draw some rows' events, given their signals (rows, draws)."""
        if not np.isnan(self.alpha):
            return poisson.draws(self._bent(signals.T, rows).T, np.array(self.alpha), rng)
        return rng.binomial(self.trials[rows, None], np.nan_to_num(self.chances(signals.T, rows).T))

    def _bent(self, signals: Array, rows: Array) -> Array:
        """They come as normal ones, and each is moved to the same quantile of its own law."""
        if len(bent := np.flatnonzero(~np.isnan(self.quantiles[rows, 0]))):
            own, signals = rows[bent], np.array(signals)
            scores = (signals[..., bent] - self.mean[own]) / np.linalg.norm(
                self.loading[own], axis=1
            )
            moved = skewed.at(self.quantiles[own], np.atleast_2d(scores).T, skewed.SUMMED_SCORES)
            signals[..., bent] = moved.T.reshape(scores.shape)
        return signals


def signals(weight: float, beliefs: Iterable[Belief], column: int) -> EventSignals:
    """Gather a run of beliefs. Particles are replaced by the normal with their moments."""
    parts = []
    for belief in beliefs:
        parts.append((belief.where, *_of_belief(belief, column)))
    where, *fields = (np.concatenate(each) for each in zip(*parts, strict=True))
    in_order = (each[np.argsort(where)] for each in fields)
    outcomes = belief.system.outcomes
    alpha = outcomes.dispersion[outcomes.events.series[column]]
    return EventSignals(weight, outcomes.family, alpha, *in_order)


def _of_belief(belief: Belief, column: int) -> tuple[Array, ...]:
    system = belief.system
    series, lower, upper, _ = (each[column] for each in system.outcomes.events)
    sign, origin = (1, lower) if np.isfinite(lower) else (-1, upper)
    sd = np.sqrt(stacks.repeated(belief.noise, system.nobs)[:, series])
    means, variance = (each[:, series] for each in belief.signals())
    means = sign * (means - origin) / sd[:, None]
    quantiles = np.full((system.nobs, len(skewed.SUMMED_SCORES)), np.nan)
    if skewed.are_nodes(belief.weights):
        bent = np.ptp(means, axis=1) > 0
        quantiles[bent] = skewed.of_sum(means[bent], (variance / sd**2)[bent])
    loading = belief.factors(series) / sd[:, None]
    trials = system.outcomes.sizes[:, series]
    return means @ belief.weights, loading, trials, (upper - lower) / sd, quantiles


def check_trials(count: float) -> None:
    check_limit("trials in one distribution", count, "Use conf_int, which is that of the share.")


def pmf(mixture: Sequence[EventSignals], rows: Array) -> Array:
    """Return the probabilities of 0, 1, ... events in all the trials of some rows of one period.

    Given the state, the count's characteristic function is Π (1 + p (exp(-iω) - 1))^n, over rows
    of n trials with the probability p. It is averaged over nodes of the state, and inverted by an
    FFT. Its modulus is below exp(-variance (1 - cos ω)), so most frequencies can be left out.
    Each node's FFT is only as long as its counts need.
    """
    trials = mixture[0].trials[rows]
    check_trials(trials.sum())
    size = int(trials.sum()) + 1
    if np.isnan(mixture[0].mean[rows]).any():
        return np.full(size, np.nan)
    by_part = []
    for k, part in enumerate(mixture):
        nodes, mass = _nodes(part.mean[rows], part.loading[rows], size, len(mixture), k)
        by_part.append((part.chances(nodes, rows), part.weight * mass))
    chances, weights = map(np.concatenate, zip(*by_part, strict=True))

    is_kept = weights > _LEAST_WEIGHT
    chances, weights, total = chances[is_kept], weights[is_kept], np.zeros(size)
    lengths = 2 ** np.ceil(np.log2(_most_events(chances, trials) + 1))
    for length in np.unique(lengths):
        own, stop = lengths == length, min(int(length), size)
        total[:stop] += _inverted(chances[own], weights[own], trials, stop)
    return np.maximum(total, 0.0)


def _count_variance(chances: Array, trials: Array) -> Array:
    return chances * (1 - chances) @ trials


def _most_events(chances: Array, trials: Array) -> Array:
    """Return a count that is exceeded with negligible probability, by Bernstein's inequality."""
    variance, third = _count_variance(chances, trials), _NEGLIGIBLE_LOG / 3
    excess = third + np.sqrt(third**2 + 2 * _NEGLIGIBLE_LOG * variance)
    return np.minimum(chances @ trials + excess, trials.sum())


def _inverted(chances: Array, weights: Array, trials: Array, size: int) -> Array:
    """Return some nodes' share of the probabilities, none of which lies beyond so many counts."""
    length = fft.next_fast_len(size, real=True)
    turns = np.expm1(-2j * np.pi * fft.rfftfreq(length))
    variance = np.maximum(_count_variance(chances, trials), _LEAST_VARIANCE)
    frequencies = np.searchsorted(-turns.real, _NEGLIGIBLE_LOG / variance)
    waiting, transform = np.argsort(-frequencies), np.zeros_like(turns)
    while len(waiting):
        count = frequencies[waiting[0]]
        batch, waiting = np.split(waiting, [max(_TERMS_PER_BATCH // count, 1)])
        logs = np.zeros((len(batch), count), dtype=complex)
        with np.errstate(divide="ignore", invalid="ignore"):
            for j in np.flatnonzero(trials):
                logs += trials[j] * np.log(1 + chances[batch, j, None] * turns[:count])
        transform[:count] += weights[batch] @ np.nan_to_num(np.exp(logs))
    return fft.irfft(transform, length)[:size]


def cost(mixture: Sequence[EventSignals], rows: Array) -> float:
    """Return about how many logarithms `pmf` takes."""
    first, size = mixture[0], int(mixture[0].trials[rows].sum()) + 1
    if len(rows) == 1 or np.isnan(first.mean[rows]).any():
        return 0.0
    nodes = len(_nodes(first.mean[rows], first.loading[rows], size, len(mixture), 0, False)[0])
    chances = first.chances(first.mean[rows], rows)
    variance = np.maximum(_count_variance(chances, first.trials[rows]), _LEAST_VARIANCE)
    highest = math.sqrt(2 * _NEGLIGIBLE_LOG / variance)  # since 1 - cos ω is about ω² / 2
    frequencies = _most_events(chances, first.trials[rows]) * min(1.0, highest / math.pi)
    return float(len(mixture) * nodes * frequencies * len(rows))


def _nodes(
    mean: Array, loading: Array, trials: int, parts: int, k: int, scatter: bool = True
) -> tuple[Array, Array]:
    """Return signals and weights: a grid along the main direction, scattered across the others."""
    axes, sizes, _ = np.linalg.svd(loading, full_matrices=False)
    rank = max(int((sizes > 1e-6 * sizes[0]).sum()), 1)
    wanted = 2 * _REACH * sizes[0] * (math.sqrt(trials / len(mean)) + 3)
    if rank > 1:
        wanted = max(wanted, _SCATTERED_NODES)
    count = int(max(min(wanted, _MOST_NODES) / parts, _FEWEST_NODES))
    main = _REACH * (2 * (np.arange(count) + (0.5 + _GOLDEN * k) % 1) / count - 1)
    scores = main[:, None]
    if rank > 1 and scatter:
        from scipy.stats import qmc

        levels = qmc.Halton(rank - 1, seed=parallel.stream(k)).random(count)
        scores = np.c_[main, normal_scores.of_level(levels)]
    return mean + scores @ (axes * sizes)[:, : scores.shape[1]].T, special.softmax(-(main**2) / 2)
