"""The Kalman filter on sites, and smoothing of means alone. Both cost O(p²) an observation."""

import math
from typing import NamedTuple

import numpy as np

from ssprobit.inference.gaussian import steps
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array


class Forecasts(NamedTuple):
    """Each signal given the sites before it. Entries are zero where y is missing."""

    mean: Array  # (n, m)
    variance: Array  # (n, m)
    gain: Array  # (n, m, p): covariance with the state


def forecast_space(form: ScalarForm) -> Forecasts:
    shape = form.sign.shape
    return Forecasts(np.zeros(shape), np.zeros(shape), np.zeros((*shape, len(form.mean))))


@kernel
def fill_forecasts(form: ScalarForm, sites: Sites, out: Forecasts, work: Work) -> None:
    """Run the filter."""
    n, m = form.sign.shape
    work = local_work(work)
    steps.begin(form.mean, form.cov, work)
    for t in range(n):
        for i in range(m):
            if form.sign[t, i]:
                mean, variance = steps.project(form, t, i, work)
                out.mean[t, i], out.variance[t, i] = mean, variance
                la.copy(work.axis, work.gain, out.gain[t, i])
                steps.absorb(mean, variance, sites.precision[t, i], sites.shift[t, i], work)
        steps.advance(form, t, work)


def forecasts(form: ScalarForm, sites: Sites) -> Forecasts:
    """Return the one-step forecasts of the signals."""
    out = forecast_space(form)
    fill_forecasts(form, sites, out, steps.work_space(form))
    return out


@kernel
def fill_smoothed_signal(
    form: ScalarForm, sites: Sites, filtered: Forecasts, out: Array, work: Work
) -> None:
    """Fill the signals' means given all the sites, by the disturbance smoother."""
    n, m = form.sign.shape
    work = local_work(work)
    score = work.shift
    la.clear(work.axis, score)
    for t in range(n - 1, -1, -1):
        steps.transform(form, form.reverse, t, score, work)
        for i in range(m - 1, -1, -1):
            if form.sign[t, i]:
                precision, variance = sites.precision[t, i], filtered.variance[t, i]
                shrink = 1 / (1 + precision * variance)
                mean = filtered.mean[t, i] + la.dot(work.axis, filtered.gain[t, i], score)
                residual = (sites.shift[t, i] - precision * mean) * shrink
                out[t, i] = mean + variance * residual
                la.add(work.axis, score, residual, la.at(form.design, t)[i])


@kernel
def latent_sum_of_squares(
    form: ScalarForm, filtered: Forecasts, signed: Array, work: Work
) -> float:
    """Return the squared Mahalanobis length of the latent values sign * `signed`.

    `filtered` must come from sites of unit precision. Its gains serve for any values.
    """
    n, m = form.sign.shape
    total = 0.0
    work = local_work(work)
    la.copy(work.axis, form.mean, work.mean)
    for t in range(n):
        for i in range(m):
            if form.sign[t, i]:
                weight = 1 / (1 + filtered.variance[t, i])
                error = form.sign[t, i] * signed[t, i] - steps.signal(form, t, i, work.mean, work)
                total += weight * error * error
                la.add(work.axis, work.mean, weight * error, filtered.gain[t, i])
        steps.advance_mean(form, t, work.mean, work)
    return total


@inline
def log_site_integral(precision: float, shift: float, mean: float, variance: float) -> float:
    """Return log ∫ N(x; mean, variance) site(x) dx."""
    exponent = shift * (mean + 0.5 * shift * variance) - 0.5 * precision * mean * mean
    return exponent / (1 + precision * variance) - 0.5 * math.log(1 + precision * variance)


def log_normaliser(form: ScalarForm, sites: Sites) -> float:
    """Return the log of the prior expectation of the product of the sites."""
    return _sum_site_integrals(sites, forecasts(form, sites))


@kernel
def _sum_site_integrals(sites: Sites, filtered: Forecasts) -> float:
    total = 0.0
    for t in range(len(filtered.mean)):
        for i in range(filtered.mean.shape[1]):
            mean, variance = filtered.mean[t, i], filtered.variance[t, i]
            total += log_site_integral(sites.precision[t, i], sites.shift[t, i], mean, variance)
    return total
