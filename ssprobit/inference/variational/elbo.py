"""Mean-field and partially factorised variational inference (Fasano and Rebaudo 2021).

Both give the latent variables independent truncated normals. They differ only in the variance
of each: that of z given all the other z for PFM, and given the states as well for MF.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions import factorised
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference.gaussian import kalman, moments, rounding, steps
from ssprobit.inference.gaussian.chain import Sites, latent_observed
from ssprobit.inference.gaussian.kalman import NO_MEANS
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

TOLERANCE = 1e-5
MAX_STEPS = 200


class Factorisation(NamedTuple):
    """q(z): sign * z / sd is N(location, 1), truncated, for each trial and on the form's scale."""

    location: Array
    sd: Array
    mean: Array
    variance: Array
    elbo: float
    iterations: int
    converged: bool


class JointLatent:
    """The joint normal distribution of sign * z / sd."""

    def __init__(self, form: ScalarForm, method: str) -> None:
        self._chain = chain = form.chain
        self._work, self._trace = steps.work_space(chain), kalman.trace_space(chain)
        self._unit = kalman.traced(chain, latent_observed(form.count))
        rounding.check_shrinkage(np.ones(1), self._unit.variance)
        self.sd = _pfm_sd(form) if method == "pfm" else _mf_sd(form)
        self._signed_sd = form.bounds.sign * self.sd
        self.widths = None if form.bounds.width is None else form.bounds.width / self.sd
        log_ratio = np.log(self.sd) - 0.5 * np.log1p(self._unit.variance)
        self._log_constant = float(log_ratio.sum()) - form.count * LOG_ROOT_2PI + form.log_constant

    def log_density(self, point: Array) -> float:
        latent = point * self._signed_sd
        squares = kalman.latent_sum_of_squares(self._chain, self._unit, latent, self._work)
        return self._log_constant - 0.5 * squares

    def tilted_mean(self, precision: Array, shift: Array) -> Array:
        shrink = 1 / (self.sd**2 + precision)
        sites = Sites(precision * shrink, shift * self._signed_sd * shrink)
        trace, signal = kalman.traced(self._chain, sites, self._trace), np.empty(len(shift))
        kalman.smooth_signals(self._chain, sites, trace, signal, NO_MEANS, self._work)
        return (signal * self._signed_sd + shift) * shrink


def optimise(
    form: ScalarForm,
    method: str,
    tol: float = TOLERANCE,
    maxiter: int = MAX_STEPS,
    start: Array | None = None,
) -> Factorisation:
    """Maximise the ELBO by Newton's method. Coordinate ascent crawls where Φ saturates."""
    latent, location = JointLatent(form, method), np.zeros(form.count) if start is None else start
    factors, iterations, converged = factorised.maximise(latent, location, tol, maxiter)
    return Factorisation(
        location=factors.location,
        sd=latent.sd,
        mean=form.bounds.sign * latent.sd * factors.mean,
        variance=latent.sd**2 * factors.variance,
        elbo=factors.objective,
        iterations=iterations,
        converged=converged,
    )


def _pfm_sd(form: ScalarForm) -> Array:
    sites = form.with_release(latent_observed(form.count))
    return np.sqrt(1 + moments.bare_variances(form.tempered, sites)[: form.count])


def _mf_sd(form: ScalarForm) -> Array:
    """Return the standard deviation of each noise given the others observed in its row."""
    if not len(form.linked):
        return np.ones(form.count)
    system, seen = form.system, form.system.outcomes.seen
    block = np.where(seen[:, :, None] & seen[:, None, :], system.rows.noise, np.eye(system.k_endog))
    return form.at_observations(covariance.diagonal(np.linalg.inv(block))) ** -0.5 / form.scale
