"""Mean-field and partially factorised variational inference (Fasano and Rebaudo 2021).

Both give the latent variables independent truncated normals. They differ only in the variance
of each: that of z given all the other z for PFM, and given the states as well for MF.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions import factorised
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian import kalman, rounding, steps
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites, latent_observed
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array
from ssprobit.system import System

TOLERANCE = 1e-5
MAX_STEPS = 200


class Factorisation(NamedTuple):
    """q(z): sign * z / sd is N(location, 1), truncated. Arrays are (n, m), on the form's scale."""

    location: Array
    sd: Array
    mean: Array
    variance: Array
    elbo: float
    iterations: int
    converged: bool


class Latent:
    """The joint normal distribution of sign * z / sd, over the observed entries."""

    def __init__(self, system: System, form: ScalarForm, method: str) -> None:
        self._form = form
        self._work = steps.work_space(form)
        self._unit = kalman.forecasts(form, latent_observed(form))
        rounding.check_shrinkage(np.ones(1), self._unit.variance)
        self._filtered = kalman.forecast_space(form)
        self.sd = _pfm_sd(form) if method == "pfm" else _mf_sd(system) / form.scale
        self.seen: Array | slice = slice(None) if form.sign.all() else np.flatnonzero(form.sign)
        self._sd = self.gather(self.sd)
        self._signed_sd = self.gather(form.sign) * self._sd
        self.widths = None if form.width is None else self.gather(form.width) / self._sd
        log_ratio = np.log(self._sd) - 0.5 * np.log1p(self.gather(self._unit.variance))
        self._log_constant = float(log_ratio.sum()) - len(self._sd) * LOG_ROOT_2PI

    def gather(self, table: Array) -> Array:
        """Return the observed entries of an (n, m) array."""
        return table.ravel()[self.seen]

    def scatter(self, values: Array) -> Array:
        """Undo `gather`, with zeros where y is missing."""
        if isinstance(self.seen, slice):
            return values.reshape(self._form.sign.shape)
        table = np.zeros(self._form.sign.shape)
        table.ravel()[self.seen] = values
        return table

    def log_density(self, point: Array) -> float:
        signed = self.scatter(point * self._sd)
        squares = kalman.latent_sum_of_squares(self._form, self._unit, signed, self._work)
        return self._log_constant - 0.5 * squares

    def tilted_mean(self, precision: Array, shift: Array) -> Array:
        shrink = 1 / (self._sd**2 + precision)
        sites = Sites(
            self.scatter(precision * shrink), self.scatter(shift * self._signed_sd * shrink)
        )
        kalman.fill_forecasts(self._form, sites, self._filtered, self._work)
        signal = np.empty(self._form.sign.shape)
        kalman.fill_smoothed_signal(self._form, sites, self._filtered, signal, self._work)
        return (self.gather(signal) * self._signed_sd + shift) * shrink


def optimise(
    system: System,
    form: ScalarForm,
    method: str,
    tol: float = TOLERANCE,
    maxiter: int = MAX_STEPS,
    start: Array | None = None,
) -> Factorisation:
    """Maximise the ELBO by Newton's method. Coordinate ascent crawls where Φ saturates."""
    latent = Latent(system, form, method)
    location = latent.gather(np.zeros(form.sign.shape) if start is None else start)
    factors, iterations, converged = factorised.maximise(latent, location, tol, maxiter)
    return Factorisation(
        location=latent.scatter(factors.location),
        sd=latent.sd,
        mean=form.sign * latent.sd * latent.scatter(factors.mean),
        variance=latent.sd**2 * latent.scatter(factors.variance),
        elbo=factors.objective,
        iterations=iterations,
        converged=converged,
    )


def _pfm_sd(form: ScalarForm) -> Array:
    sweeper = ep_smoother.Sweeper(form)
    sweeper.run(latent_observed(form), update=False)
    return np.sqrt(1 + sweeper.trace[..., 3])


def _mf_sd(system: System) -> Array:
    """Return the standard deviation of each noise given the others observed in its row."""
    obs_cov = system.obs_cov
    if covariance.is_diagonal(obs_cov):
        return np.broadcast_to(np.sqrt(covariance.diagonal(obs_cov)), system.sign.shape)
    seen = system.sign != 0
    observed_block = np.where(seen[:, :, None] & seen[:, None, :], obs_cov, np.eye(system.k_endog))
    return covariance.diagonal(np.linalg.inv(observed_block)) ** -0.5
