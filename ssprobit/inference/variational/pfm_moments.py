"""The moments of the states under PFM (Corollary 1 of the paper), in linear time.

Given z, the smoothed mean is blend' a + V h, where the filtered mean a depends on the z up to a
row and the message's shift h on those after it. Under independent z the two are independent, so
their variances, found by a forward and a backward recursion, add to the covariance V.
"""

import numpy as np

from ssprobit.inference.gaussian import steps, two_filter
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites, latent_observed
from ssprobit.inference.gaussian.steps import Work
from ssprobit.inference.gaussian.two_filter import Messages
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.types import Array


def pfm_moments(
    form: ScalarForm, latent_mean: Array, latent_variance: Array
) -> tuple[Array, Array]:
    """Return the states' means and covariances under independent latent variables."""
    n, p = len(form.sign), len(form.mean)
    sites, work = latent_observed(form, latent_mean), steps.work_space(form)
    messages = two_filter.message_space(form, n, series=1)
    mean, cov = np.empty((n, p)), np.empty((n, p, p))
    _backward(form, sites, latent_variance, messages, cov, np.zeros((p, p)), work)
    _forward(form, sites, latent_variance, messages, mean, cov, np.zeros((3, p, p)), work)
    return mean, cov


@kernel
def _backward(
    form: ScalarForm,
    sites: Sites,
    variance: Array,
    messages: Messages,
    out: Array,
    spread: Array,
    work: Work,
) -> None:
    """Fill the messages that reach each row, and `out` with the variance of their shifts."""
    p = work.axis
    for t in range(len(out) - 1, -1, -1):
        la.copy(p, work.shift, messages.shift[t, 0])
        la.copy_matrix(p, work.information, messages.information[t, 0])
        la.copy_matrix(p, spread, out[t])
        if t == 0:
            break
        for i in range(form.sign.shape[1]):
            steps.inform(form, t, i, sites.precision[t, i], sites.shift[t, i], work)
            la.add_outer(p, spread, variance[t, i], la.at(form.design, t)[i])
        for shock in la.at(form.shocks, t - 1):
            _, shrink = steps.integrate_shock(shock, work.gain, work)
            la.deflate(p, spread, shrink, work.gain, shock, work.vector)
        steps.recede(form, t - 1, work)
        steps.transform_both_sides(form, form.reverse, t - 1, spread, work)


@kernel
def _forward(
    form: ScalarForm,
    sites: Sites,
    variance: Array,
    messages: Messages,
    mean: Array,
    cov: Array,
    scratch: Array,
    work: Work,
) -> None:
    """Fill the moments. On entry `cov` holds the output of `_backward`."""
    p, spread, given_z, blend = work.axis, scratch[0], scratch[1], scratch[2]
    steps.begin(form.mean, form.cov, work)
    for t in range(len(mean)):
        for i in range(form.sign.shape[1]):
            if form.sign[t, i]:
                centre, doubt = steps.project(form, t, i, work)
                steps.absorb(centre, doubt, 1.0, sites.shift[t, i], work)
                shrink = 1 / (1 + doubt)
                la.deflate(p, spread, shrink, work.gain, la.at(form.design, t)[i], work.vector)
                la.add_outer(p, spread, variance[t, i] * shrink * shrink, work.gain)
        shift, information = messages.shift[t, 0], messages.information[t, 0]
        two_filter.join(shift, information, mean[t], given_z, blend, work)
        la.sandwich(p, given_z, cov[t], work.matrix)
        la.transpose(p, blend)
        la.copy_matrix(p, spread, information)
        la.sandwich(p, blend, information, work.matrix)
        for j in range(len(p)):
            la.add(p, cov[t, j], 1.0, given_z[j])
            la.add(p, cov[t, j], 1.0, information[j])
        steps.advance(form, t, work)
        steps.transform_both_sides(form, form.transition, t, spread, work)
