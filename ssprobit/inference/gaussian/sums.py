"""The posterior covariance of sums such as Σ_t g_t'θ_t, given some sites.

Multiplying the posterior by exp(sum) moves the mean of each state by its covariance with the sum.
One pass forward and one back find that move.
"""

import numpy as np

from ssprobit.inference.gaussian import kalman, moments, steps
from ssprobit.inference.gaussian.chain import Chain, Sites
from ssprobit.inference.gaussian.kalman import Trace
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel, unsigned
from ssprobit.runtime.types import Array


def covariance(chain: Chain, sites: Sites, weights: Array) -> Array:
    """Take each sum's weights g, as (sums, stages, p)."""
    trace, work = kalman.trace_space(chain), steps.work_space(chain)
    reach, means, scores = np.empty((3, *weights.shape))
    for block in moments.filtered_blocks(chain, sites, trace):
        own = slice(block.start, block.stop)
        reach[:, own] = np.einsum("tij,qtj->qti", block.covs, weights[:, own])
    for each in zip(np.ascontiguousarray(weights), reach, means, scores, strict=True):
        _respond(chain, sites, trace, *each, work)
    flat = [each.reshape(len(weights), -1) for each in (weights, means, reach, scores)]
    cov = flat[0] @ flat[1].T + flat[2] @ flat[3].T
    return (cov + cov.T) / 2


@kernel
def _respond(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    weights: Array,
    reach: Array,
    means: Array,
    scores: Array,
    work: Work,
) -> None:
    """Fill the moves of a and r at the end of each stage. `reach` is P g."""
    p, z, mean, score, count = work.axis, work.loading, work.mean, work.score, len(chain.step)
    la.clear(p, mean)
    for t in range(count + 1):
        if 0 < t < count:
            steps.transform(chain, chain.transition, t - 1, mean, work)
        for k in range(unsigned(chain.first[t]), unsigned(chain.first[t + 1])):
            steps.load(chain, k, work)
            trace.mean[k] = la.dot(p, z, mean)
            la.add(p, mean, -_damped(sites, trace, k) * trace.mean[k], trace.gain[k])
        if t < count:
            la.add(p, mean, 1.0, reach[t])
            la.copy(p, mean, means[t])
    la.clear(p, score)
    for t in range(count, -1, -1):
        if t < count:
            la.copy(p, score, scores[t])
            la.add(p, score, 1.0, weights[t])
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            steps.load(chain, k, work)
            signal = trace.mean[k] + la.dot(p, trace.gain[k], score)
            la.add(p, score, -_damped(sites, trace, k) * signal, z)
        if 0 < t < count:
            steps.transform(chain, chain.reverse, t - 1, score, work)


@inline
def _damped(sites: Sites, trace: Trace, k: int) -> float:
    return sites.precision[k] / (1 + sites.precision[k] * trace.variance[k])
