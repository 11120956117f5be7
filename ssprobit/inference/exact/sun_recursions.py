"""The dense joint normal distribution of states and latent variables, and the SUNs it gives.

A latent variable here is sign * (z - origin), so that every observation says "it is positive".
"""

import numpy as np

from ssprobit.core.system import System
from ssprobit.distributions.sun import SUN
from ssprobit.exceptions import SpecificationError
from ssprobit.inference.gaussian import trials
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_CURE = "Use a shorter series, or take draws with sample_states() or sample_filtered_state()."


class SUNRecursion:
    """One period's state and the latent variables observed so far, before any truncation.

    `observe` and `advance` are the update and prediction of the SUN filter (Fasano, Rebaudo,
    Durante and Petrone 2021) on the scale of covariances.
    """

    def __init__(self, system: System) -> None:
        system.observations.require_probit()
        if system.observations.width is not None:
            raise SpecificationError(
                "A middle category bounds its latent variable on both sides, but a SUN allows "
                "only one bound, so the states do not follow a SUN. Take exact draws with "
                'smooth(method="exact").'
            )
        size = int(system.observations.weight.sum())
        check_memory(8.0 * size**2, f"The exact distribution given {size:,} observations", _CURE)
        self.observations, begins = trials.single_trials(system, "rows")
        self._system, self._size, self._trial = system, 0, begins.cumsum()
        row, series = self.observations.row, self.observations.series
        self.periods, sign = system.rows.period[row], self.observations.sign
        self.design = (
            sign[:, None] * stacks.repeated(system.rows.dense_design, system.nobs)[row, series]
        )
        intercept = stacks.repeated(system.rows.intercept, system.nobs)[row, series]
        self.mean, self.cov = system.dynamics.initial_mean, system.dynamics.initial_cov
        self._latent_mean = sign * (intercept - self.observations.origin)
        self._latent_cov, self._cross = np.empty((size, size)), np.empty((system.k_states, size))

    @classmethod
    def through(cls, system: System) -> "SUNRecursion":
        """Return the distribution at the last period, with every row observed."""
        joint = cls(system)
        for t in range(system.nperiods):
            if t:
                joint.advance(t - 1)
            joint.observe(t)
        return joint

    @property
    def latent(self) -> tuple[Array, Array]:
        """The latent variables' mean and covariance."""
        return self._latent_mean[: self._size], self._latent_cov[: self._size, : self._size]

    @property
    def cross(self) -> Array:
        """The covariance of the state with the latent variables."""
        return self._cross[:, : self._size]

    def observe(self, t: int) -> None:
        """Append the latent variables of period t."""
        new = slice(self._size, int(np.searchsorted(self.periods, t, "right")))
        seen, design, trial = self.observations.take(new), self.design[new], self._trial[new]
        noise = stacks.repeated(self._system.rows.noise, self._system.nobs)
        noise = noise[seen.row[:, None], seen.series[:, None], seen.series] * (
            trial[:, None] == trial
        )
        self._size = new.stop
        self._cross[:, new] = self.cov @ design.T
        self._latent_mean[new] += design @ self.mean
        strip = design @ self.cross
        strip[:, new] = (strip[:, new] + strip[:, new].T) / 2 + np.outer(
            seen.sign, seen.sign
        ) * noise
        self._latent_cov[new, : new.stop], self._latent_cov[: new.stop, new] = strip, strip.T

    def advance(self, t: int) -> None:
        """Move the state from period t to the next."""
        dynamics = self._system.dynamics
        self.mean, cov = dynamics.advance(t, self.mean, self.cov)
        self.cov, self._cross[:, : self._size] = (
            (cov + cov.T) / 2,
            dynamics.carry(t, self.cross.T).T,
        )

    def distribution(self) -> SUN:
        """Return the state's distribution given that the latent variables are positive."""
        return _as_sun(self.mean, self.cov, self.cross, *self.latent)


def smoothing_distribution(system: System) -> SUN:
    """Return the law of all the states, stacked period after period (Theorem 1 of the paper)."""
    dynamics, n, p = system.dynamics, system.nperiods, system.k_states
    size = n * p + system.observations.weight.sum()
    check_memory(8.0 * size**2, f"The exact distribution of {n * p:,} states", _CURE)
    mean, cov = np.empty((n, p)), np.zeros((n, p, n, p))
    mean[0], cov[0, :, 0] = dynamics.initial_mean, dynamics.initial_cov
    for t in range(1, n):
        mean[t], own = dynamics.advance(t - 1, mean[t - 1], cov[t - 1, :, t - 1])
        cov[t, :, t] = (own + own.T) / 2
        cov[:t, :, t] = dynamics.carry(t - 1, cov[:t, :, t - 1])
        cov[t, :, :t] = cov[:t, :, t].transpose(2, 0, 1)

    joint = SUNRecursion.through(system)
    cross = np.einsum("tikj,kj->tik", cov[:, :, joint.periods], joint.design).reshape(n * p, -1)
    return _as_sun(mean.ravel(), cov.reshape(n * p, -1), cross, *joint.latent)


def _as_sun(mean: Array, cov: Array, cross: Array, latent_mean: Array, latent_cov: Array) -> SUN:
    correlation, latent_sd = covariance.correlation(latent_cov)
    skewness = cross / covariance.correlation(cov)[1][:, None] / latent_sd
    return SUN(mean, cov, skewness, latent_mean / latent_sd, correlation)
