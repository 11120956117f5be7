"""The dense joint normal distribution of states and latent variables, and the SUNs it gives.

A latent variable here is sign * z, so that every observation says "this one is positive".
"""

import numpy as np

from ssprobit.distributions.sun import SUN
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.system import System, row

_CURE = "Use a shorter series, or take draws with sample_states() or sample_filtered_state()."


class SUNRecursion:
    """One row's state and the latent variables observed so far, before any truncation.

    `observe` and `advance` are the update and prediction of the SUN filter (Fasano, Rebaudo,
    Durante and Petrone 2021) on the scale of covariances.
    """

    def __init__(self, system: System) -> None:
        if system.width is not None:
            raise SpecificationError(
                "A middle category bounds its latent variable on both sides, and a SUN on one, so "
                'the states are no SUN. Take exact draws with smooth(method="exact").'
            )
        size = np.count_nonzero(system.sign)
        check_memory(8.0 * size**2, f"The exact distribution given {size:,} observations", _CURE)
        self._system, self._size = system, 0
        self.mean, self.cov = system.initial_mean, system.initial_cov
        self._latent_mean, self._latent_cov = np.empty(size), np.empty((size, size))
        self._cross = np.empty((system.k_states, size))

    @classmethod
    def through(cls, system: System) -> "SUNRecursion":
        """Return the distribution at the last row, with every row observed."""
        joint = cls(system)
        for t in range(system.nobs):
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
        """Append the latent variables of row t."""
        system, start = self._system, self._size
        seen = np.flatnonzero(system.sign[t])
        sign, new = system.sign[t, seen], slice(start, start + len(seen))
        design = sign[:, None] * row(system.design, t)[seen]
        noise = np.outer(sign, sign) * row(system.obs_cov, t)[seen][:, seen]
        self._size = new.stop
        self._cross[:, new] = self.cov @ design.T
        self._latent_mean[new] = sign * row(system.obs_intercept, t)[seen] + design @ self.mean
        strip = design @ self.cross
        strip[:, new] = (strip[:, new] + strip[:, new].T) / 2 + noise
        self._latent_cov[new, : new.stop], self._latent_cov[: new.stop, new] = strip, strip.T

    def advance(self, t: int) -> None:
        """Move the state from row t to row t + 1."""
        self.mean, self.cov = self._system.advance(t, self.mean, self.cov)
        self._cross[:, : self._size] = row(self._system.transition, t) @ self.cross

    def distribution(self) -> SUN:
        """Return the state's distribution given that the latent variables are positive."""
        return _as_sun(self.mean, self.cov, self.cross, *self.latent)


def smoothing_distribution(system: System) -> SUN:
    """Return the law of all the states, stacked row after row (Theorem 1 of the paper)."""
    n, p = system.nobs, system.k_states
    size = n * p + np.count_nonzero(system.sign)
    check_memory(8.0 * size**2, f"The exact distribution of {n * p:,} states", _CURE)
    mean, cov = np.empty((n, p)), np.zeros((n, p, n, p))
    mean[0], cov[0, :, 0] = system.initial_mean, system.initial_cov
    for t in range(1, n):
        mean[t], cov[t, :, t] = system.advance(t - 1, mean[t - 1], cov[t - 1, :, t - 1])
        cov[t, :, :t] = np.tensordot(row(system.transition, t - 1), cov[t - 1, :, :t], 1)
        cov[:t, :, t] = cov[t, :, :t].transpose(1, 2, 0)
    rows, series = np.nonzero(system.sign)
    design = system.sign[rows, series, None] * system.over_time("design")[rows, series]
    cross = np.einsum("tikj,kj->tik", cov[:, :, rows], design).reshape(n * p, -1)
    return _as_sun(
        mean.ravel(), cov.reshape(n * p, -1), cross, *SUNRecursion.through(system).latent
    )


def _as_sun(mean: Array, cov: Array, cross: Array, latent_mean: Array, latent_cov: Array) -> SUN:
    correlation, latent_sd = covariance.correlation(latent_cov)
    skewness = cross / covariance.correlation(cov)[1][:, None] / latent_sd
    return SUN(mean, cov, skewness, latent_mean / latent_sd, correlation)
