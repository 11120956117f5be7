"""The moments of the states under PFM (Corollary 1 of the paper), in linear time.

Given z, the smoothed mean is blend' a + V h, where the filtered mean a depends on the z up to a
row and the message's shift h on those after it. Under independent z the two are independent, so
their variances, found by a forward and a backward recursion, add to the covariance V.
"""

import numpy as np

from ssprobit.inference.gaussian import information, steps
from ssprobit.inference.gaussian.chain import Chain, Sites, latent_observed
from ssprobit.inference.gaussian.information import Messages
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array


def pfm_moments(
    form: ScalarForm, latent_mean: Array, latent_variance: Array
) -> tuple[Array, Array]:
    """Return each stage's mean and covariance under independent latent variables."""
    chain, n, p = form.chain, form.nstages, len(form.chain.mean)
    sites, work = latent_observed(form.count, latent_mean), steps.work_space(chain)
    messages = information.message_space(chain, n)
    mean, cov = np.empty((n, p)), np.empty((n, p, p))
    _backward(chain, form.shocks, sites, latent_variance, messages, cov, work)
    _forward(chain, sites, latent_variance, messages, mean, cov, np.zeros((3, p, p)), work)
    return mean, cov


@kernel
def _backward(
    chain: Chain,
    shocks: Array,
    sites: Sites,
    variance: Array,
    messages: Messages,
    out: Array,
    work: Work,
) -> None:
    """Fill the messages that reach each stage, and `out` with the variance of their shifts."""
    work = local_work(work)
    p, spread = work.axis, work.cov
    steps.clear_backward(work)
    la.copy_matrix(p, work.curvature, spread)
    for t in range(len(out) - 1, -1, -1):
        information.keep(messages, t, work)
        la.copy_matrix(p, spread, out[t])
        if t == 0:
            break
        for k in range(chain.first[t], chain.first[t + 1]):
            information.inform(chain, sites, k, work)
            la.add_outer(p, spread, variance[k], work.loading)
        for shock in la.at(shocks, chain.step[t - 1]):
            _, shrink = information.integrate_shock(shock, work)
            la.deflate(p, spread, shrink, work.gain, shock, work.vector)
        information.recede(chain, t - 1, work)
        steps.transform_both_sides(chain, chain.reverse, t - 1, spread, work)


@kernel
def _forward(
    chain: Chain,
    sites: Sites,
    variance: Array,
    messages: Messages,
    mean: Array,
    cov: Array,
    scratch: Array,
    work: Work,
) -> None:
    """Fill the moments. On entry `cov` holds the output of `_backward`."""
    work = local_work(work)
    p, spread, given_z, blend = work.axis, scratch[0], scratch[1], scratch[2]
    steps.begin(chain.mean, chain.cov, work)
    for t in range(len(mean)):
        for k in range(chain.first[t], chain.first[t + 1]):
            centre, doubt = steps.project(chain, k, work)
            steps.absorb(centre, doubt, 1.0, sites.shift[k], work)
            shrink = 1 / (1 + doubt)
            la.deflate(p, spread, shrink, work.gain, work.loading, work.vector)
            la.add_outer(p, spread, variance[k] * shrink * shrink, work.gain)

        information.join(messages.shift[t], messages.information[t], mean[t], given_z, blend, work)
        la.sandwich(p, given_z, cov[t], work.matrix)
        la.transpose(p, blend)
        la.copy_matrix(p, spread, work.curvature)
        la.sandwich(p, blend, work.curvature, work.matrix)
        for j in range(len(p)):
            la.add(p, cov[t, j], 1.0, given_z[j])
            la.add(p, cov[t, j], 1.0, work.curvature[j])

        steps.advance(chain, t, work)
        steps.transform_both_sides(chain, chain.transition, t, spread, work)
