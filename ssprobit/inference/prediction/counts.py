"""The distribution of a number of events, with the state that its rows share integrated out."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ssprobit.distributions import intervals
from ssprobit.inference.beliefs import Belief
from ssprobit.runtime import parallel, stacks
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.types import Array

_REACH, _FEWEST_NODES, _MOST_NODES, _SCATTERED_NODES = 8.5, 35, 60_000, 16_384
_GOLDEN = (5**0.5 - 1) / 2


class Signals(NamedTuple):
    """Some rows' signals over their noise's scale, as mean + loading N(0, I), for one series."""

    weight: float
    mean: Array
    loading: Array
    trials: Array
    period: Array
    width: Array  # of the interval above zero in which they make an event


def signals(weight: float, beliefs: Iterable[Belief], column: int) -> Signals:
    """Gather a run of beliefs. Particles are replaced by the normal with their moments."""
    parts = [(belief.where, *_of_belief(belief, column)) for belief in beliefs]
    where, *fields = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Signals(weight, *(each[np.argsort(where)] for each in fields))


def _of_belief(belief: Belief, column: int) -> tuple[Array, ...]:
    system, rows = belief.system, belief.system.rows
    series, lower, upper, _ = (each[column] for each in system.outcomes.events)
    sign, origin = (1, lower) if np.isfinite(lower) else (-1, upper)
    sd = np.sqrt(stacks.repeated(rows.noise, system.nobs)[:, series, series])
    mean = (belief.signals()[0][:, series] @ belief.weights - origin) / sd
    loading = belief.factors(series) / sd[:, None]
    sizes = system.outcomes.sizes[:, series]
    return sign * mean, loading, sizes, system.rows.period, (upper - lower) / sd


def pmf(mixture: Sequence[Signals], rows: Array) -> Array:
    """Return the probabilities of 0, 1, ... events in all the trials of some rows of one period."""
    trials = mixture[0].trials[rows]
    check_limit(
        "trials in one distribution", trials.sum(), "Use conf_int, which is that of the share."
    )
    size = int(trials.sum()) + 1
    if np.isnan(mixture[0].mean[rows]).any():
        return np.full(size, np.nan)
    nodes = [
        _nodes(x.mean[rows], x.loading[rows], size, len(mixture), k) for k, x in enumerate(mixture)
    ]
    each = [
        intervals.log_between(-z, x.width[rows] - z)
        for x, (z, _) in zip(mixture, nodes, strict=True)
    ]
    chances = np.exp(np.concatenate(each))
    weights = np.concatenate([x.weight * mass for x, (_, mass) in zip(mixture, nodes, strict=True)])
    # Given the state, the count's characteristic function is a product, and negligible wherever
    # variance * (1 - cos ω) is large.
    variance, length = chances * (1 - chances) @ trials, fft.next_fast_len(size, real=True)
    turns = np.expm1(-2j * np.pi * fft.rfftfreq(length))
    needed, transform = np.searchsorted(-turns.real, 36 / np.maximum(variance, 1e-9)), 0 * turns
    order = np.argsort(-needed)
    order = order[weights[order] > 1e-14]
    while len(order):
        count = needed[order[0]]
        some, order = np.split(order, [max(2**18 // count, 1)])
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = sum(
                n * np.log(1 + chances[some, j, None] * turns[:count])
                for j, n in enumerate(trials)
                if n
            )
        transform[:count] += weights[some] @ np.nan_to_num(
            np.exp(logs + np.zeros((len(some), count)))
        )
    return np.maximum(fft.irfft(transform, length)[:size], 0.0)


def cost(mixture: Sequence[Signals], rows: Array) -> float:
    """Return about how many logarithms `pmf` takes."""
    first, size = mixture[0], int(mixture[0].trials[rows].sum()) + 1
    if len(rows) == 1 or np.isnan(first.mean[rows]).any():
        return 0.0
    nodes = len(_nodes(first.mean[rows], first.loading[rows], size, len(mixture), 0, False)[0])
    chances = np.exp(intervals.log_between(-first.mean[rows], first.width[rows] - first.mean[rows]))
    variance = chances * (1 - chances) @ first.trials[rows]
    frequencies = size / 2 * min(1.0, 2.7 / max(variance, 1e-9) ** 0.5)
    return len(mixture) * nodes * frequencies * len(rows)


def _nodes(
    mean: Array, loading: Array, trials: int, parts: int, k: int, scatter: bool = True
) -> tuple[Array, Array]:
    """Return signals and weights: a grid along the main direction, scattered across the others."""
    axes, sizes, _ = np.linalg.svd(loading, full_matrices=False)
    rank = max(int((sizes > 1e-6 * sizes[0]).sum()), 1)
    wanted = max(
        2 * _REACH * sizes[0] * (math.sqrt(trials / len(mean)) + 3), _SCATTERED_NODES * (rank > 1)
    )
    count = int(max(min(wanted, _MOST_NODES) / parts, _FEWEST_NODES))
    main = _REACH * (2 * (np.arange(count) + (0.5 + _GOLDEN * k) % 1) / count - 1)
    scores = main[:, None]
    if rank > 1 and scatter:
        from scipy.stats import qmc

        scores = np.c_[
            main, special.ndtri(qmc.Halton(rank - 1, seed=parallel.stream(k)).random(count))
        ]
    return mean + scores @ (axes * sizes)[:, : scores.shape[1]].T, special.softmax(-(main**2) / 2)
