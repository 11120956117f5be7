"""Expectation propagation (Anceschi, Fasano and Rebaudo 2023), in linear time."""

import math
from typing import NamedTuple

import numpy as np

from ssprobit.distributions import intervals
from ssprobit.distributions.intervals import Width
from ssprobit.inference.gaussian import kalman, rounding, steps, two_filter
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites, no_sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.inference.gaussian.two_filter import Messages
from ssprobit.runtime.compiled import inline, kernel
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array

TOLERANCE = 1e-5
MAX_SWEEPS = 200


class FixedPoint(NamedTuple):
    sites: Sites
    llf: float
    iterations: int
    converged: bool


@inline
def matching_site(sign: float, width: Width, mean: float, variance: float) -> tuple[float, float]:
    """Return the site that gives N(mean, variance) the moments that the outcome would give it."""
    inverse_sd = 1 / math.sqrt(1 + variance)
    reach = intervals.scaled(width, inverse_sd)
    hazard, level, spread = intervals.moments(sign * mean * inverse_sd, reach)
    weight = 1 / (1 + variance * spread)
    precision = intervals.curvature(hazard, level, spread, reach) * weight
    return precision, precision * mean + sign * hazard * weight * (1 + variance) * inverse_sd


@inline
def log_probability(sign: float, width: Width, mean: float, variance: float) -> float:
    """Return the log probability of an outcome whose signal is N(mean, variance)."""
    sd = math.sqrt(1 + variance)
    return intervals.log_mass(sign * mean / sd, intervals.scaled(width, 1 / sd))


@kernel
def sweep(
    form: ScalarForm,
    sites: Sites,
    start: int,
    stop: int,
    messages: Messages,
    update: bool | np.bool_,
    trace: Array,
    belief: Work,
) -> float:
    """Carry the forward belief to row `stop - 1`, renewing each site on the way.

    `trace[t - start, i]` receives the signal's forecast and cavity, each as a mean and a
    variance. Returns the largest move of a signal, in units of its standard deviation.
    """
    change, work = 0.0, local_work(belief)
    steps.begin(belief.mean, belief.cov, work)
    for t in range(start, stop):
        if t > start:
            steps.advance(form, t - 1, work)
        for i in range(form.sign.shape[1]):
            if not form.sign[t, i]:
                continue
            forecast, spread = steps.project(form, t, i, work)
            mean, variance = two_filter.cavity(
                form, t, i, messages.shift[t - start, i], messages.information[t - start, i], work
            )
            record = trace[t - start, i]
            record[0], record[1], record[2], record[3] = forecast, spread, mean, variance
            if update:
                width = intervals.at(form.width, (t, i))
                precision, shift = matching_site(float(form.sign[t, i]), width, mean, variance)
                tighter = precision - sites.precision[t, i]
                moved = shift - sites.shift[t, i] - tighter * mean
                change = max(change, (tighter * variance) ** 2, moved * moved * variance)
                sites.precision[t, i], sites.shift[t, i] = precision, shift
            steps.absorb(forecast, spread, sites.precision[t, i], sites.shift[t, i], work)
    steps.record(belief.mean, belief.cov, work)
    return math.sqrt(change)


class Sweeper:
    """Backward and forward passes over a whole sample."""

    def __init__(self, form: ScalarForm) -> None:
        self._form = form
        self._messages = two_filter.message_space(form, len(form.sign))
        self._work = steps.work_space(form)
        self.trace = np.zeros((*form.sign.shape, 4))

    def run(self, sites: Sites, update: bool) -> float:
        form, work, n = self._form, self._work, len(self._form.sign)
        two_filter.send_messages(form, sites, 0, n, self._messages, work)
        work.mean[:], work.cov[:] = form.mean, form.cov
        return sweep(form, sites, 0, n, self._messages, update, self.trace, work)


def fixed_point(
    form: ScalarForm, tol: float = TOLERANCE, maxiter: int = MAX_SWEEPS, start: Sites | None = None
) -> FixedPoint:
    """Sweep until the sites settle."""
    sites = no_sites(form) if start is None else Sites(start[0].copy(), start[1].copy())
    sweeper = Sweeper(form)
    iterations, converged = 0, False
    while not converged and iterations < maxiter:
        converged = sweeper.run(sites, update=True) <= tol
        iterations += 1
    rounding.check_shrinkage(sites.precision, sweeper.trace[..., 1])
    return FixedPoint(sites, _evidence(form, sites, sweeper.trace), iterations, converged)


@inline
def row_evidence(form: ScalarForm, sites: Sites, t: int, trace: Array) -> float:
    """Return row t's term of EP's log-likelihood, from its trace in the last sweep."""
    total = 0.0
    for i in range(len(trace)):
        if form.sign[t, i]:
            precision, shift, record = sites.precision[t, i], sites.shift[t, i], trace[i]
            width = intervals.at(form.width, (t, i))
            total += log_probability(float(form.sign[t, i]), width, record[2], record[3])
            total += kalman.log_site_integral(precision, shift, record[0], record[1])
            total -= kalman.log_site_integral(precision, shift, record[2], record[3])
    return total


@kernel
def _evidence(form: ScalarForm, sites: Sites, trace: Array) -> float:
    total = 0.0
    for t in range(len(trace)):
        total += row_evidence(form, sites, t, trace[t])
    return total
