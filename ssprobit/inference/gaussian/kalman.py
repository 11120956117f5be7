"""The Kalman filter on sites, and smoothing of means. Each costs at most O(p²) an observation."""

from typing import Any, NamedTuple

import numpy as np

from ssprobit.inference.gaussian import deferred, steps
from ssprobit.inference.gaussian.chain import Chain, Sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel, subroutine, unsigned
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array, Index

NO_MEANS, NO_COVS = np.empty((0, 0)), np.empty((0, 0, 0))


class Trace(NamedTuple):
    """Each signal given the sites before it."""

    gain: Array  # u, its covariance with the state
    mean: Array  # m
    variance: Array  # f


def trace_space(chain: Chain) -> Trace:
    count, p = len(chain.line), len(chain.mean)
    check_memory(count * (p + 12.0), f"{count:,} observations of {p:,} states", "Use fewer states.")
    return Trace(np.empty((count, p)), np.empty(count), np.empty(count))


@inline
def observe(
    chain: Chain, sites: Sites, trace: Trace, done: int, k: Index, work: Work
) -> tuple[float, float]:
    """Like `steps.project`, and keep what the backward pass needs.

    Where updates are `deferred`, P holds only the observations before `done`.
    """
    mean, variance = steps.project(chain, k, work)
    if deferred.applies(chain.batch):
        deferred.correct_gain(
            chain.batch, chain, sites, trace.gain, trace.variance, done, np.int64(k), work
        )
        variance = max(la.dot(work.axis, work.loading, work.gain), 0.0)
    trace.mean[k], trace.variance[k] = mean, variance
    la.copy(work.axis, work.gain, trace.gain[k])
    return mean, variance


@inline
def absorb(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    done: int,
    k: Index,
    signal: tuple[float, float],
    work: Work,
) -> int:
    """Like `steps.absorb`, after `observe`. Return the new `done`."""
    (mean, variance), precision, shift = signal, sites.precision[k], sites.shift[k]
    if not deferred.applies(chain.batch):
        steps.absorb(mean, variance, precision, shift, work)
        return done
    la.add(work.axis, work.mean, (shift - precision * mean) / (1 + precision * variance), work.gain)
    stop: Any = np.int64(k) + 1
    return (
        catch_up(chain, sites, trace, done, stop, work) if stop - done == deferred.BATCH else done
    )


@inline
def catch_up(chain: Chain, sites: Sites, trace: Trace, done: int, stop: int, work: Work) -> int:
    """Put any deferred observations into P. Only a transition of one can go ahead without."""
    if deferred.applies(chain.batch) and stop > done:
        deferred.absorb(chain.batch, sites, trace.gain, trace.variance, done, stop, work)
    return stop


@subroutine
def forward(chain: Chain, sites: Sites, trace: Trace, start: int, stop: int, belief: Work) -> None:
    """Take a belief from before stage `start` to after the observations of stage `stop - 1`."""
    work, done = local_work(belief), chain.first[start]
    steps.begin(belief.mean, belief.cov, work)
    for t in range(start, stop):
        if t > start:
            done = (
                catch_up(chain, sites, trace, done, chain.first[t], work) if chain.moves else done
            )
            steps.advance(chain, t - 1, work)
        for k in range(unsigned(chain.first[t]), unsigned(chain.first[t + 1])):
            signal = observe(chain, sites, trace, done, k, work)
            done = absorb(chain, sites, trace, done, k, signal, work)
    catch_up(chain, sites, trace, done, chain.first[stop], work)
    steps.record(belief.mean, belief.cov, work)


@inline
def advance(chain: Chain, t: int, belief: Work) -> None:
    steps.advance(chain, t, belief)


@kernel
def run(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    start: int,
    stop: int,
    means: Array,
    covs: Array,
    belief: Work,
) -> None:
    """Like `forward`, and step on to stage `stop`. Keep each filtered belief, if there is room."""
    stride = 1 if len(means) else stop - start
    for t in range(start, stop, stride):
        forward(chain, sites, trace, t, t + stride, belief)
        if len(means):
            steps.record(means[t - start], covs[t - start], belief)
        if t + stride < len(chain.step):
            advance(chain, t + stride - 1, belief)


def first_belief(chain: Chain) -> Work:
    work = steps.work_space(chain)
    work.mean[:], work.cov[:] = chain.mean, chain.cov
    return work


def traced(chain: Chain, sites: Sites, trace: Trace | None = None) -> Trace:
    """Filter the whole chain."""
    trace, belief, count = trace or trace_space(chain), first_belief(chain), len(chain.step)
    run(chain, sites, trace, 0, count, NO_MEANS, NO_COVS, belief)
    if chain.first[-1] > chain.first[-2]:
        run(chain, sites, trace, count, count + 1, NO_MEANS, NO_COVS, belief)
    return trace


@kernel
def smooth_signals(
    chain: Chain, sites: Sites, trace: Trace, signals: Array, scores: Array, work: Work
) -> None:
    """Fill the signals' posterior means, and r before each stage, where there is room for them."""
    work, count = local_work(work), len(chain.step)
    la.clear(work.axis, work.score)
    for t in range(count, -1, -1):
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            precision, variance = sites.precision[k], trace.variance[k]
            shrink = 1 / (1 + precision * variance)
            mean = trace.mean[k] + la.dot(work.axis, trace.gain[k], work.score)
            residual = (sites.shift[k] - precision * mean) * shrink
            if len(signals):
                signals[k] = mean + variance * residual
            steps.load(chain, k, work)
            la.add(work.axis, work.score, residual, work.loading)
        if t < len(scores):
            la.copy(work.axis, work.score, scores[t])
        if 0 < t < count:
            steps.transform(chain, chain.reverse, t - 1, work.score, work)


@kernel
def scores_to_states(chain: Chain, path: Array, work: Work) -> None:
    """Replace each stage's r by its smoothed state, which the smoothed shocks Q r lead to."""
    work = local_work(work)
    p, state = work.axis, work.mean
    la.apply(p, chain.cov, path[0], state)
    la.add(p, state, 1.0, chain.mean)
    la.copy(p, state, path[0])
    for t in range(1, len(path)):
        steps.advance_mean(chain, t - 1, state, work)
        noise = la.at(chain.noise, chain.step[t - 1])
        for i in range(len(p)):
            state[i] += (
                noise[0, i] * path[t, i] if len(noise) == 1 else la.dot(p, noise[i], path[t])
            )
        la.copy(p, state, path[t])


@kernel
def latent_sum_of_squares(chain: Chain, trace: Trace, latent: Array, work: Work) -> float:
    """Return the squared Mahalanobis length of the signals plus their noise.

    `trace` must come from sites of unit precision. Its gains serve for any values.
    """
    total, work = 0.0, local_work(work)
    la.copy(work.axis, chain.mean, work.mean)
    for t in range(len(chain.step)):
        for k in range(unsigned(chain.first[t]), unsigned(chain.first[t + 1])):
            weight = 1 / (1 + trace.variance[k])
            error = latent[k] - steps.signal(chain, k, work.mean, work)
            total += weight * error * error
            la.add(work.axis, work.mean, weight * error, trace.gain[k])
        steps.advance_mean(chain, t, work.mean, work)
    return total


def log_normaliser(chain: Chain, sites: Sites) -> float:
    """Return the log of the prior expectation of the product of the sites."""
    return _sum_site_integrals(sites, traced(chain, sites))


@kernel
def _sum_site_integrals(sites: Sites, trace: Trace) -> float:
    total = 0.0
    for k in range(len(trace.mean)):
        mean, variance = trace.mean[k], trace.variance[k]
        total += steps.log_site_integral(sites.precision[k], sites.shift[k], mean, variance)
    return total
