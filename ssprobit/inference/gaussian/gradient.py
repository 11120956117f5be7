"""The gradient of a Gaussian model's log-likelihood in its matrices, from one smoothing pass.

With EP's sites held fixed, this is the gradient of EP's likelihood. A parameter's derivative then
costs one evaluation of the matrices, and no filter.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import moments, steps
from ssprobit.inference.gaussian.chain import Chain, Sites, as_stack, constant
from ssprobit.inference.gaussian.kalman import NO_COVS, NO_MEANS, Trace
from ssprobit.inference.gaussian.moments import MomentBlock
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime import stacks
from ssprobit.runtime.compiled import inline, kernel_costing
from ssprobit.runtime.types import Array


class Wanted(NamedTuple):
    """The parts of a gradient that cost more."""

    dense: bool  # entries off the diagonals of the transition and the noise
    transition: bool
    design: bool


class Gradient(NamedTuple):
    """By observation, and by kind of step. What was not wanted is empty."""

    signal: Array
    design: Array
    transition: Array
    intercept: Array
    noise: Array
    initial_mean: Array
    initial_cov: Array
    shared_noise: Array  # in the covariance of the series whose noise is correlated


class _Sums(NamedTuple):
    """The kernel's part of a `Gradient`, in the chain's terms."""

    signal: Array
    design: Array
    transition: Array
    intercept: Array
    noise: Array


def gradient(form: ScalarForm, sites: Sites, trace: Trace, wanted: Wanted) -> Gradient:
    """Return the gradient in the system's terms, given the tempered chain's sites and trace."""
    chain, kinds = form.tempered, form.system.dynamics.kinds
    p, work = len(chain.mean), steps.work_space(chain)
    mixes = wanted.dense or len(form.basis) or len(form.linked) or chain.transition.shape[1] > 1
    rows = p if mixes else 1
    out = _Sums(
        signal=np.empty(form.count),
        design=np.empty((form.count * wanted.design, p)),
        transition=np.zeros(((kinds + 1) * wanted.transition, rows, p)),
        intercept=np.zeros((kinds + 1, p)),
        noise=np.zeros((kinds + 1, rows, p)),
    )
    blocks = iter([MomentBlock(0, len(chain.step), NO_MEANS, NO_COVS)])
    if wanted.transition or wanted.design:
        blocks = moments.filtered_blocks(chain, sites, trace)
    for block in blocks:
        _accumulate(chain, sites, trace, block, constant(form.step_kind, np.uint32), out, work)

    own = slice(form.system.k_states)
    transition, noise = (as_stack(each[:kinds, own, own]) for each in (out.transition, out.noise))
    by_first_cov = (work.score[:, None] * work.score - work.curvature) / 2
    mean, intercept, cov = work.score[own], out.intercept[:kinds, own], by_first_cov[own, own]
    linked = slice(own.stop, own.stop + len(form.linked))
    shared = by_first_cov[linked, linked]
    if len(form.linked):
        shared = shared + out.noise[:, linked, linked].sum(axis=0)
    if len(form.basis):
        inverse = form.inverse
        transition = inverse.T @ stacks.dense(transition) @ form.basis.T
        noise, cov = (inverse.T @ each @ inverse for each in (stacks.dense(noise), cov))
        mean, intercept = mean @ inverse, intercept @ inverse
    design = form.own_means(out.design) / form.scale[:, None] if wanted.design else out.design
    return Gradient(
        out.signal / form.scale, design, transition, intercept, noise, mean, cov, shared
    )


@kernel_costing(2.0)
def _accumulate(
    chain: Chain,
    sites: Sites,
    trace: Trace,
    block: MomentBlock,
    kind: Array,
    out: _Sums,
    work: Work,
) -> None:
    for t in range(block.stop - 1, block.start - 1, -1):
        here = t - block.start
        if t + 1 < len(chain.step):
            _add_noise(out.intercept[kind[t]], out.noise[kind[t]], work)
            if len(out.transition):
                _add_transition(
                    chain, t, block.means[here], block.covs[here], out.transition[kind[t]], work
                )
        moments.reach_stage(chain, sites, trace, t, work)
        if len(out.design):
            _fill_design(chain, sites, t, block.means[here], block.covs[here], out.design, work)
        moments.pass_stage(chain, sites, trace, t, out.signal, work)


@inline
def _add_noise(by_drift: Array, by_noise: Array, work: Work) -> None:
    """The gradients in c and Q are r and (r r' - N) / 2."""
    p, score = work.axis, work.score
    la.add(p, by_drift, 1.0, score)
    for i in range(len(p)):
        if len(by_noise) == 1:
            by_noise[0, i] += 0.5 * (score[i] * score[i] - work.curvature[i, i])
        else:
            la.add(p, by_noise[i], 0.5 * score[i], score)
            la.add(p, by_noise[i], -0.5, work.curvature[i])


@inline
def _add_transition(chain: Chain, t: int, mean: Array, cov: Array, out: Array, work: Work) -> None:
    """The gradient in T is r a' + (r r' - N) T P."""
    p, score, moved = work.axis, work.score, work.loading
    for j in range(len(p)):
        la.copy(p, cov[j], moved)
        steps.transform(chain, chain.transition, t, moved, work)
        state = mean[j] + la.dot(p, score, moved)
        if len(out) == 1:
            out[0, j] += score[j] * state - la.dot(p, work.curvature[j], moved)
        else:
            for i in range(len(p)):
                out[i, j] += score[i] * state - la.dot(p, work.curvature[i], moved)


@inline
def _fill_design(
    chain: Chain, sites: Sites, t: int, mean: Array, cov: Array, out: Array, work: Work
) -> None:
    """The gradient in z is (ν - τ μ) θ - τ V z, for the smoothed mean θ and covariance V."""
    p, state = work.axis, work.mean
    la.combine(p, work.score, cov, state)
    la.add(p, state, 1.0, mean)
    for k in range(chain.first[t], chain.first[t + 1]):
        precision = sites.precision[k]
        residual = sites.shift[k] - precision * steps.signal(chain, k, state, work)
        la.combine(p, work.loading, cov, work.gain)
        la.combine(p, work.gain, work.curvature, work.vector)
        la.add(p, work.loading, -1.0, work.vector)
        la.combine(p, work.loading, cov, work.gain)
        for j in range(len(p)):
            out[k, j] = residual * state[j] - precision * work.gain[j]
