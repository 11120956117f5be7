"""The latent variables' Gaussian density on a stretch of observations, and how stretches join.

Let δ be z less a reference value. The Kalman filter of the whole sample turns δ into independent
innovations. A stretch's *base* density is that of its innovations when nothing comes in from the
left. Its neighbours feel it only through 2p numbers: the filtered mean that it sends out on the
right, and the score of an incoming mean on the left. A *summary* t is those numbers in
coordinates that are standard normal under the base. So no n × n matrix is ever needed.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.chain import Chain
from ssprobit.inference.gaussian.kalman import Trace
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import batches, triangular
from ssprobit.runtime.compiled import kernel_costing
from ssprobit.runtime.types import Array


class Segment(NamedTuple):
    response: Array  # (2p, p): an incoming mean a shifts the summary of the innovations by this a
    outgoing: Array  # (p, 2p): the mean that leaves is outgoing t + carried a
    carried: Array
    truncated: Array  # the summary's covariance once the signs are known, as EP has it


class Leaf(NamedTuple):
    """The dense matrices of a short stretch."""

    cov: Array  # of δ, under the base
    loading: Array  # the covariance of δ with the summary
    weights: Array  # the summary is δ @ weights


class Join(NamedTuple):
    """How two summaries, side by side, make their parent's."""

    coupling: Array  # the base density is the halves' times exp(-t' coupling t / 2)
    summary: Array


def leaf(
    chain: Chain, trace: Trace, stage: Array, span: range, precision: Array
) -> tuple[Segment, Leaf]:
    """Describe a span of the observations, each of which lies in its `stage`.

    `precision` is what knowing each sign adds to the precision of z.
    """
    n, p = len(span), len(chain.mean)
    root, response, cov = np.zeros((n, n)), np.empty((n, p)), np.empty((n, n))
    state = np.eye(p, n + p, n)
    # The state comes in from the observation before, and the last span carries it to the end.
    stages = np.r_[
        stage[span.start - 1] if span.start else 0,
        stage[span.start : span.stop],
        stage[span.stop - 1] if span.stop < len(stage) else len(chain.step) - 1,
    ]
    spare, work = np.empty_like(state), steps.work_space(chain)
    _expand(chain, trace, span.start, stages, state, spare, root, response, cov, work)
    ends = np.zeros((max(n, 2 * p), 2 * p))
    ends[:n, :p], ends[:n, p:] = response, state[:, :n].T
    basis, sizes = np.linalg.qr(ends)
    weights, loading = basis[:n].T.copy(), np.einsum("ij,jk->ik", root, basis[:n])
    triangular.solve_upper(root, weights)

    strength = np.sqrt(precision)
    factor = np.eye(n) + strength[:, None] * cov * strength
    explained = (loading.T * strength).copy()
    triangular.factorise(factor)
    triangular.solve_lower(factor, explained)
    truncated = np.eye(2 * p) - np.einsum("ik,jk->ij", explained, explained)
    segment = Segment(sizes[:, :p], sizes.T[p:], state[:, n:].copy(), truncated)
    return segment, Leaf(cov, loading, weights.T)


def join(left: Segment, right: Segment) -> tuple[Segment, Join]:
    size, p = left.response.shape
    # The halves' innovations are `root` t: those on the right shift by what the left sends.
    root, both = np.eye(2 * size), np.zeros((2 * size, 2 * size))
    root[size:, :size] = shift = right.response @ left.outgoing
    response = np.vstack([left.response, right.response @ left.carried])
    outgoing = np.hstack([right.carried @ left.outgoing - right.outgoing @ shift, right.outgoing])
    basis, sizes = np.linalg.qr(np.hstack([response, outgoing.T]))
    coupling, summary = root.T @ root - np.eye(2 * size), basis.T @ root
    both[:size, :size], both[size:, size:] = left.truncated, right.truncated
    truncated = summary @ tightened(both, coupling) @ summary.T
    segment = Segment(sizes[:, :p], sizes.T[p:], right.carried @ left.carried, truncated)
    return segment, Join(coupling, summary)


def tightened(cov: Array, precision: Array) -> Array:
    """Return (cov⁻¹ + precision)⁻¹."""
    return np.linalg.solve(np.eye(len(cov)) + cov @ precision, cov)


@kernel_costing(0.9, lambda chain, trace, start, stages, *_: len(stages) ** 3 / 6)
def _expand(
    chain: Chain,
    trace: Trace,
    start: int,
    stages: Array,
    state: Array,
    spare: Array,
    root: Array,
    response: Array,
    cov: Array,
    work: Work,
) -> None:
    """Follow the filtered mean as a function of the n innovations and of the incoming mean.

    Fills `root`, which maps innovations to δ; `cov`, its square; and `response`, the change in the
    innovations that the incoming mean makes.
    """
    n, signal = len(root), spare[0]
    for k in range(n + 1):
        for t in range(stages[k], stages[k + 1]):
            steps.transform_batch(chain, chain.transition, t, state, spare)
        if k == n:
            break
        sd = np.sqrt(1 + trace.variance[start + k])
        steps.load(chain, start + k, work)
        batches.collect(0.0, work.loading, state, signal)
        for j in range(k):
            root[k, j] = signal[j]
        root[k, k] = sd
        for j in range(len(state)):
            response[k, j] = -signal[n + j] / sd
        for j in range(len(state)):
            state[j, k] = gain = trace.gain[start + k, j] / sd
            batches.accumulate(state[j, n:], gain, response[k])
        for j in range(k + 1):
            cov[k, j] = cov[j, k] = triangular.leading_dot(root[k], root[j], j + 1)
