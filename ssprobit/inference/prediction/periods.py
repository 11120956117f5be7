"""Beliefs about the rows of a grouped system, from those about its periods."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ssprobit.inference import smoothers
from ssprobit.inference.gaussian import grouping
from ssprobit.inference.particles import smc
from ssprobit.inference.prediction import beliefs
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.inference.records import Filtered, Smoothed
from ssprobit.runtime import parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.system import STATE_MATRICES, System

_FLOATS_PER_PART = 2**20
_SMOOTHER_DRAWS = 2000

Mixture = tuple[Array, Array, Array]  # weights, means (components, p) and their covariance


def of_filter(whole: System, filtered: Filtered, stage: str, rows: System) -> Iterator[Belief]:
    """Yield the "predicted" or "filtered" beliefs about some `rows`, in their order."""
    if filtered.start.method == "ep":
        mean, cov = getattr(filtered, f"{stage}_mean"), getattr(filtered, f"{stage}_cov")
        yield from _spread_over(rows, np.ones(1), mean[:, None], cov)
        return
    clouds = mixtures(whole, filtered, stage, set(rows.periods.tolist()))
    edges = np.r_[0, np.flatnonzero(np.diff(rows.periods)) + 1, rows.nobs]
    for start, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        weights, means, cov = clouds[rows.periods[start]]
        size = stop - start
        yield Belief(rows.rows(start, stop), weights, _tiled(means, size), _tiled(cov, size))


def of_smoother(whole: System, smoothed: Smoothed, rows: System) -> Iterator[Belief]:
    if smoothed.method in ("ep", "mf"):
        return _spread_over(rows, np.ones(1), smoothed.mean[:, None], smoothed.cov)
    draws = smoothed.draws
    draws = smoothers.sample(whole, smoothed, _SMOOTHER_DRAWS, rng=0) if draws is None else draws
    return _spread_over(
        rows, np.full(len(draws), 1 / len(draws)), draws.swapaxes(0, 1), 0 * smoothed.cov
    )


def mixtures(whole: System, filtered: Filtered, stage: str, wanted: set[int]) -> dict[int, Mixture]:
    """Return the filter's belief at a stage of some periods. The seed brings particles back."""
    if filtered.start.method == "ep":
        mean, cov = getattr(filtered, f"{stage}_mean"), getattr(filtered, f"{stage}_cov")
        return {t: (np.ones(1), mean[t][None], cov[t]) for t in wanted}
    plain, p, found = grouping.unrolled(whole), whole.k_states, {}
    at = {int((plain.first if stage == "predicted" else plain.last)[t]): t for t in wanted}
    loop = smc.Loop(filtered.start, plain.system)
    check_memory(
        len(at) * (p + 1.0) * len(loop.cloud.weights), "Every period's particles", "Use fewer."
    )
    for k, reached in loop:
        if reached == stage and k in at:
            cloud = loop.cloud.copy()
            found[at[k]] = cloud.weights, cloud.means[:p].T, cloud.cov[:p, :p]
            if len(found) == len(at):
                break
    return found


def forecast(rows: System, period: int, known: Mixture) -> Belief:
    """Return beliefs about `rows`, given one about the state of a period no later than theirs."""
    weights, means, cov = known
    path = beliefs.propagate(
        timeline(rows, period, int(rows.periods.max()) + 1), weights, means, cov
    )
    return Belief(rows, weights, path.means[rows.periods - period], path.cov[rows.periods - period])


def timeline(system: System, start: int, stop: int) -> System:
    """Return a plain system of some periods' steps, without observations."""
    steps = {x: each[start:stop] for x in STATE_MATRICES if len(each := getattr(system, x)) > 1}
    bare = replace(system.rows(0, 1), period=None, counts=None, trials=None, cuts=None)
    return replace(bare, sign=np.zeros((stop - start, system.k_endog), dtype=np.int8), **steps)


def _spread_over(rows: System, weights: Array, means: Array, cov: Array) -> Iterator[Belief]:
    size = max(_FLOATS_PER_PART // (means[0].size + cov[0].size), 1)
    for part in parallel.chunks(rows.nobs, size):
        some = rows.take(part)
        yield Belief(some, weights, means[some.periods], cov[some.periods])


def _tiled(values: Array, count: int) -> Array:
    return np.broadcast_to(values, (count, *values.shape))
