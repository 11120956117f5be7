"""The gradient of a Gaussian model's log-likelihood in its matrices, from one smoothing pass.

With EP's sites held fixed, this is the gradient of EP's likelihood. A parameter's derivative then
costs one evaluation of the matrices, and no filter.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ssprobit.inference.gaussian import kalman, steps
from ssprobit.inference.gaussian.kalman import Forecasts
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime import covariance
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array
from ssprobit.system import System


class _Pass(NamedTuple):
    """By period: the filtered state, and the derivatives in the predicted mean and covariance."""

    mean: Array
    cov: Array
    by_mean: Array
    by_cov: Array


class Gradient:
    """Period t's observations are the form's rows from `first[t]` to `first[t + 1]`."""

    def __init__(self, form: ScalarForm, sites: Sites, first: Array, k_states: int) -> None:
        count, p = len(first) - 1, len(form.mean)
        self._form, self._own = form, slice(k_states)
        self._pass = _Pass(*(np.empty((count, *[p] * rank)) for rank in (1, 2, 1, 2)))
        self.by_signal = np.zeros(form.sign.shape)
        work = steps.work_space(form)
        _fill(form, sites, first, kalman.forecast_space(form), self._pass, self.by_signal, work)

    def along_states(self, base: System, other: System) -> float:
        """Return the change that another state equation and first state make, to first order."""
        by_mean, by_cov = self._by_moments
        total = np.vdot(by_mean[0], other.initial_mean - base.initial_mean)
        total += np.vdot(by_cov[0], other.initial_cov - base.initial_cov)
        if (change := other.state_intercept - base.state_intercept).any():
            total += _along(by_mean[1:], change)
        if (change := other.transition - base.transition).any():
            total += _along(self._by_transition, change)
        if (change := _noise(other) - _noise(base)).any():
            total += _along(by_cov[1:], change)
        return float(total)

    @cached_property
    def _by_moments(self) -> tuple[Array, Array]:
        by_mean = self._pass.by_mean[:, self._own]
        by_cov = self._pass.by_cov[:, self._own, self._own]
        if not len(self._form.basis):
            return by_mean, by_cov
        return by_mean @ self._inverse, self._inverse.T @ by_cov @ self._inverse

    @cached_property
    def _by_transition(self) -> Array:
        (mean, cov, by_mean, by_cov), form = self._pass, self._form
        moved = form.transition[: max(len(mean) - 1, 1)] @ cov[:-1]
        found = (by_mean[1:, :, None] * mean[:-1, None] + 2 * by_cov[1:] @ moved)[
            :, self._own, self._own
        ]
        return self._inverse.T @ found @ form.basis.T if len(form.basis) else found

    @cached_property
    def _inverse(self) -> Array:
        return linalg.solve_triangular(self._form.basis, np.eye(len(self._form.basis)), lower=True)


def _along(gradient: Array, change: Array) -> float:
    """Sum over the steps, of which the last slice of a matrix that varies is none."""
    if len(change) == 1:
        return np.vdot(gradient.sum(axis=0), change)
    return np.einsum("i,i", gradient.ravel(), change[: len(gradient)].ravel())


def _noise(system: System) -> Array:
    selection = system.selection
    if covariance.is_identity(selection):
        return system.state_cov
    return selection @ system.state_cov @ covariance.transposed(selection)


@kernel
def _fill(
    form: ScalarForm,
    sites: Sites,
    first: Array,
    filtered: Forecasts,
    out: _Pass,
    by_signal: Array,
    work: Work,
) -> None:
    """Run the filter, and then the recursions for r and N of Durbin and Koopman (2012)."""
    work, m = local_work(work), form.sign.shape[1]
    p, score, information = work.axis, work.shift, work.information
    steps.begin(form.mean, form.cov, work)
    for t in range(len(out.mean)):
        for k in range(first[t], first[t + 1]):
            for i in range(m):
                mean, variance = steps.project(form, k, i, work)
                filtered.mean[k, i], filtered.variance[k, i] = mean, variance
                la.copy(p, work.gain, filtered.gain[k, i])
                steps.absorb(mean, variance, sites.precision[k, i], sites.shift[k, i], work)
        steps.record(out.mean[t], out.cov[t], work)
        steps.advance(form, t, work)
    steps.clear_message(work)
    for t in range(len(out.mean) - 1, -1, -1):
        steps.transform(form, form.reverse, t, score, work)
        steps.transform_both_sides(form, form.reverse, t, information, work)
        for k in range(first[t + 1] - 1, first[t] - 1, -1):
            for i in range(m - 1, -1, -1):
                precision = sites.precision[k, i]
                gain = filtered.gain[k, i]
                design = la.at(form.design, k)[i]
                shrink = 1 / (1 + precision * filtered.variance[k, i])
                mean = filtered.mean[k, i] + la.dot(p, gain, score)
                by_signal[k, i] = (sites.shift[k, i] - precision * mean) * shrink
                la.add(p, score, by_signal[k, i], design)
                la.deflate(p, information, precision * shrink, design, gain, work.vector)
                la.add_outer(p, information, precision * shrink, design)
        la.copy(p, score, out.by_mean[t])
        for i in range(len(p)):
            for j in range(len(p)):
                out.by_cov[t, i, j] = 0.5 * (score[i] * score[j] - information[i, j])
