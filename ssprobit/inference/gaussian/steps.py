"""Single steps of the Gaussian recursions, shared by every pass. None inverts a matrix.

Forward, a belief is a mean a and a covariance P. Backward go Durbin and Koopman's r and N: the
gradient and the curvature, in that mean, of the later sites' log-likelihood.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian.chain import Chain
from ssprobit.runtime import algebra as la
from ssprobit.runtime import batches
from ssprobit.runtime.compiled import inline
from ssprobit.runtime.types import Array, Index


class Work(NamedTuple):
    """Scratch space for one thread."""

    axis: la.Axis
    mean: Array  # a
    cov: Array  # P
    score: Array  # r
    curvature: Array  # N
    loading: Array  # z, the design of the observation at hand
    gain: Array
    vector: Array
    matrix: Array

    def in_general(self) -> "Work":
        return Work(np.arange(len(self.axis)), *self[1:])


def work_space(chain: Chain) -> Work:
    p = len(chain.mean)
    vector, matrix = np.zeros((5, p)), np.zeros((3, p, p))  # unpacking would cost more
    return Work(
        la.make_axis(p),
        vector[0],
        matrix[0],
        vector[1],
        matrix[1],
        vector[2],
        vector[3],
        vector[4],
        matrix[2],
    )


@inline
def begin(mean: Array, cov: Array, work: Work) -> None:
    """Set the belief."""
    la.copy(work.axis, mean, work.mean)
    la.copy_matrix(work.axis, cov, work.cov)


@inline
def record(mean: Array, cov: Array, work: Work) -> None:
    """Copy the belief out."""
    la.copy(work.axis, work.mean, mean)
    la.copy_matrix(work.axis, work.cov, cov)


@inline
def load(chain: Chain, k: Index, work: Work) -> None:
    """Take up an observation."""
    _fill_loading(chain.design, chain.columns, chain.line[k], work)


@inline
def _fill_loading(design: Array, columns: Array | None, line: Index, work: Work) -> None:
    if columns is None:
        la.copy(work.axis, design[line], work.loading)
        return
    la.clear(work.axis, work.loading)
    own = la.at(columns, line)
    for j in range(len(own)):
        work.loading[own[j]] += design[line, j]


@inline
def signal(chain: Chain, k: Index, state: Array, work: Work) -> float:
    """Take up an observation, and return its signal at a state."""
    load(chain, k, work)
    return chain.offset[k] + la.dot(work.axis, work.loading, state)


@inline
def project(chain: Chain, k: Index, work: Work) -> tuple[float, float]:
    """Return a signal's mean m and variance f, leaving u = P z in `work.gain`."""
    mean = signal(chain, k, work.mean, work)
    la.combine(work.axis, work.loading, work.cov, work.gain)
    return mean, max(la.dot(work.axis, work.loading, work.gain), 0.0)


@inline
def absorb(mean: float, variance: float, precision: float, shift: float, work: Work) -> None:
    """Multiply the belief by a site on the signal that `project` has just returned.

    With w = 1 / (1 + τ f):   a += w (ν - τ m) u,   P -= τ w u u'.
    """
    if precision != 0 or shift != 0:
        shrink = 1 / (1 + precision * variance)
        la.add(work.axis, work.mean, (shift - precision * mean) * shrink, work.gain)
        la.add_outer(work.axis, work.cov, -precision * shrink, work.gain)


@inline
def log_site_integral(precision: float, shift: float, mean: float, variance: float) -> float:
    """Return log ∫ N(x; mean, variance) site(x) dx."""
    exponent = shift * (mean + 0.5 * shift * variance) - 0.5 * precision * mean * mean
    return exponent / (1 + precision * variance) - 0.5 * np.log(1 + precision * variance)


@inline
def transform(chain: Chain, stack: Array, t: int, x: Array, work: Work) -> None:
    """x = stack_t x, where the stack is the transition or its reverse."""
    if chain.moves:
        matrix = la.at(stack, chain.step[t])
        if len(matrix) == 1:
            for i in range(len(work.axis)):
                x[i] *= matrix[0, i]
        else:
            la.copy(work.axis, x, work.vector)
            la.apply(work.axis, matrix, work.vector, x)


@inline
def transform_both_sides(chain: Chain, stack: Array, t: int, x: Array, work: Work) -> None:
    """Like `transform`, on both sides of a symmetric matrix."""
    if chain.moves:
        matrix = la.at(stack, chain.step[t])
        if len(matrix) == 1:
            la.rescale(work.axis, matrix[0], x)
        else:
            la.sandwich(work.axis, matrix, x, work.matrix)


@inline
def advance_mean(chain: Chain, t: int, mean: Array, work: Work) -> None:
    """Move a mean from stage t to the next."""
    transform(chain, chain.transition, t, mean, work)
    la.add(work.axis, mean, 1.0, la.at(chain.drift, chain.step[t]))


@inline
def advance(chain: Chain, t: int, work: Work) -> None:
    """Move the belief from stage t to the next:   a = c + T a,   P = T P T' + Q."""
    advance_mean(chain, t, work.mean, work)
    transform_both_sides(chain, chain.transition, t, work.cov, work)
    noise = la.at(chain.noise, chain.step[t])
    for i in range(len(work.axis)):
        if len(noise) == 1:
            work.cov[i, i] += noise[0, i]
        else:
            la.add(work.axis, work.cov[i], 1.0, noise[i])


@inline
def transform_batch(chain: Chain, stack: Array, t: int, batch: Array, spare: Array) -> None:
    """Like `transform`, for a batch."""
    if chain.moves:
        batches.premultiply(la.at(stack, chain.step[t]), batch, spare)


@inline
def advance_batch(chain: Chain, t: int, means: Array, spare: Array) -> None:
    """Move a batch of means from stage t to the next."""
    transform_batch(chain, chain.transition, t, means, spare)
    batches.translate(means, la.at(chain.drift, chain.step[t]))


@inline
def clear_backward(work: Work) -> None:
    la.clear(work.axis, work.score)
    for i in range(len(work.axis)):
        la.clear(work.axis, work.curvature[i])


@inline
def copy_backward(source: Work, target: Work) -> None:
    la.copy(source.axis, source.score, target.score)
    la.copy_matrix(source.axis, source.curvature, target.curvature)


@inline
def retreat(chain: Chain, t: int, work: Work) -> None:
    """Move back from stage t + 1 to stage t:   r = T'r,   N = T'N T."""
    transform(chain, chain.reverse, t, work.score, work)
    transform_both_sides(chain, chain.reverse, t, work.curvature, work)


class Look(NamedTuple):
    """What the backward pass knows of an observation, in the terms of `absorb`."""

    shrink: float  # w
    damped: float  # D = τ w
    widening: float  # 1 + D u'N u
    residual: float  # ν - τ μ, the slope of the log-likelihood in the signal
    mean: float  # μ, the signal's posterior mean
    bare_variance: float  # its variance given every site but its own


@inline
def look_back(
    mean: float, variance: float, gain: Array, precision: float, shift: float, work: Work
) -> Look:
    """Take m, f and u from the forward pass, and leave b = N u in `work.gain`."""
    la.combine(work.axis, gain, work.curvature, work.gain)
    return look_with(mean, variance, gain, precision, shift, work)


@inline
def look_with(
    mean: float, variance: float, gain: Array, precision: float, shift: float, work: Work
) -> Look:
    """Like `look_back`, where b is in `work.gain` already."""
    lean, bend = la.dot(work.axis, gain, work.score), la.dot(work.axis, gain, work.gain)
    shrink = 1 / (1 + precision * variance)
    residual = (shift - precision * (mean + lean)) * shrink
    widening = 1 + precision * shrink * bend
    bare = max((variance - shrink * bend) / widening, 0.0)
    return Look(
        shrink, precision * shrink, widening, residual, mean + lean + variance * residual, bare
    )


@inline
def pass_back(look: Look, tighter: float, pull: float, work: Work) -> None:
    """Carry r and N past the observation that was loaded, and past a change to its site.

    The site gives   r += (ν - τ μ) z,   N += D (1 + D u'b) z z' - D (z b' + b z').
    With g = w ((1 + D u'b) z - b), the change gives   r += pull g,   N += tighter g g'.
    """
    weights = pass_score(look, tighter, pull, work)
    la.add_pair(work.axis, work.curvature, work.loading, work.gain, weights)


@inline
def pass_score(look: Look, tighter: float, pull: float, work: Work) -> tuple[float, float, float]:
    """Pass r back over a site. Return the weights of z z', z b' + b z' and b b' in N's change."""
    p, shrink, damped, widening = work.axis, look.shrink, look.damped, look.widening
    la.add(p, work.score, look.residual + pull * shrink * widening, work.loading)
    la.add(p, work.score, -pull * shrink, work.gain)
    extra = tighter * shrink * shrink
    cross = -damped - extra * widening
    return -cross * widening, cross, extra
