"""The states' posterior given some sites.

Covariances need P beside N. So P is kept at a few checkpoints, and found again block by block.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import kalman, steps
from ssprobit.inference.gaussian.chain import Chain, Sites
from ssprobit.inference.gaussian.kalman import NO_COVS, NO_MEANS, Trace
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array, Index

_FLOATS_PER_BLOCK = 2**21
_NOTHING = np.empty(0)


class MomentBlock(NamedTuple):
    """The filtered beliefs of some stages, or only their range if the arrays are empty."""

    start: int
    stop: int
    means: Array
    covs: Array


def filtered_blocks(chain: Chain, sites: Sites, trace: Trace) -> Iterator[MomentBlock]:
    """Yield blocks from the last to the first, having filled the whole trace."""
    count, p = len(chain.step), len(chain.mean)
    size = max(_FLOATS_PER_BLOCK // p**2, math.isqrt(count))
    starts, belief, checkpoints = range(0, count, size), kalman.first_belief(chain), []
    for start in starts:
        checkpoints.append((belief.mean.copy(), belief.cov.copy()))
        if start < starts[-1]:
            kalman.run(chain, sites, trace, start, start + size, NO_MEANS, NO_COVS, belief)
    for start in reversed(starts):
        stop = min(start + size, count)
        block = MomentBlock(
            start, stop, np.empty((stop - start, p)), np.empty((stop - start, p, p))
        )
        belief.mean[:], belief.cov[:] = checkpoints.pop()
        kalman.run(chain, sites, trace, *block, belief)
        if stop == count and chain.first[-1] > chain.first[-2]:
            kalman.run(chain, sites, trace, count, count + 1, NO_MEANS, NO_COVS, belief)
        yield block


def smoothed_blocks(
    chain: Chain, sites: Sites, weights: Array | None = None
) -> Iterator[MomentBlock]:
    """Like `filtered_blocks`, for the smoothed moments of the states or of `weights` @ states."""
    trace, work = kalman.trace_space(chain), steps.work_space(chain)
    weights = np.eye(len(chain.mean)) if weights is None else np.ascontiguousarray(weights)
    spare, size = np.empty((2, *weights.shape)), len(weights)
    for block in filtered_blocks(chain, sites, trace):
        means, covs = np.empty((len(block.means), size)), np.empty((len(block.means), size, size))
        _smooth(chain, sites, trace, block, weights, means, covs, spare, work)
        yield MomentBlock(block.start, block.stop, means, covs)


def smoothed_moments(chain: Chain, sites: Sites) -> tuple[Array, Array]:
    """Return every stage's mean and covariance."""
    _, _, means, covs = zip(*smoothed_blocks(chain, sites), strict=True)
    return np.concatenate(means[::-1]), np.concatenate(covs[::-1])


def smoothed_cov(chain: Chain, sites: Sites, trace: Trace, stage: int) -> Array:
    """Return one stage's covariance, given the trace of these sites, at the cost of one pass."""
    belief, work, p = kalman.first_belief(chain), steps.work_space(chain), len(chain.mean)
    block = MomentBlock(stage, stage + 1, np.empty((1, p)), np.empty((1, p, p)))
    if stage:
        kalman.run(chain, sites, trace, 0, stage, NO_MEANS, NO_COVS, belief)
    kalman.run(chain, sites, trace, *block, belief)
    later, means, covs = (
        MomentBlock(stage + 1, len(chain.step), NO_MEANS, NO_COVS),
        *map(np.empty_like, block[2:]),
    )
    _smooth(chain, sites, trace, later, np.empty((0, p)), means, covs, np.empty((2, 0, p)), work)
    _smooth(chain, sites, trace, block, np.eye(p), means, covs, np.empty((2, p, p)), work)
    return covs[0]


def smoothed_means(chain: Chain, sites: Sites, trace: Trace, last: Array) -> Array:
    """Return every stage's mean, at O(p) an observation. That of the last is known."""
    path, work = np.empty((len(chain.step), len(chain.mean))), steps.work_space(chain)
    kalman.smooth_signals(chain, sites, trace, _NOTHING, path, work)
    kalman.scores_to_states(chain, path, work)
    if (np.abs(path[-1] - last) <= 1e-7 * (np.abs(last) + np.abs(path[0]) + 1e-3)).all():
        return path
    return smoothed_moments(chain, sites)[0]  # an explosive transition magnified the rounding


def bare_variances(chain: Chain, sites: Sites) -> Array:
    """Return each signal's variance given every site but its own."""
    out, trace = np.empty(len(chain.line)), kalman.traced(chain, sites)
    _fill_bare_variances(chain, sites, trace, out, steps.work_space(chain))
    return out


@inline
def look_at(chain: Chain, sites: Sites, trace: Trace, k: Index, work: Work) -> steps.Look:
    steps.load(chain, k, work)
    mean, variance, gain = trace.mean[k], trace.variance[k], trace.gain[k]
    return steps.look_back(mean, variance, gain, sites.precision[k], sites.shift[k], work)


@inline
def pass_stage(chain: Chain, sites: Sites, trace: Trace, t: int, slopes: Array, work: Work) -> None:
    """Carry r and N past a stage's sites. Keep the slope in each signal, if there is room."""
    for k in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
        look = look_at(chain, sites, trace, k, work)
        steps.pass_back(look, 0.0, 0.0, work)
        if k < len(slopes):
            slopes[k] = look.residual


@inline
def reach_stage(chain: Chain, sites: Sites, trace: Trace, t: int, work: Work) -> None:
    """Bring r and N to the end of stage t, from the start of the next."""
    if t + 1 < len(chain.step):
        steps.retreat(chain, t, work)
    else:
        pass_stage(chain, sites, trace, t + 1, trace.mean[:0], work)


@kernel
def _smooth(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    block: MomentBlock,
    weights: Array,
    means: Array,
    covs: Array,
    spare: Array,
    work: Work,
) -> None:
    """With the filtered a and P, the smoothed mean is a + P r and the covariance P - P N P."""
    carried, work = work, local_work(work)
    steps.copy_backward(carried, work)
    p, spread, bent = work.axis, spare[0], spare[1]
    for t in range(block.stop - 1, block.start - 1, -1):
        reach_stage(chain, sites, trace, t, work)
        here = t - block.start
        for i in range(len(weights)):
            la.combine(p, weights[i], block.covs[here], spread[i])
            la.combine(p, spread[i], work.curvature, bent[i])
            means[here, i] = la.dot(p, weights[i], block.means[here])
            means[here, i] += la.dot(p, spread[i], work.score)
            for j in range(i + 1):
                value = la.dot(p, spread[i], weights[j]) - la.dot(p, bent[i], spread[j])
                covs[here, i, j] = covs[here, j, i] = value
        pass_stage(chain, sites, trace, t, trace.mean[:0], work)
    steps.copy_backward(work, carried)


@kernel
def _fill_bare_variances(chain: Chain, sites: Sites, trace: Trace, out: Array, work: Work) -> None:
    work, count = local_work(work), len(chain.step)
    steps.clear_backward(work)
    for t in range(count, -1, -1):
        for k in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            look = look_at(chain, sites, trace, k, work)
            out[k] = look.bare_variance
            steps.pass_back(look, 0.0, 0.0, work)
        if 0 < t < count:
            steps.retreat(chain, t - 1, work)
