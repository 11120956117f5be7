"""What a filter or a smoother believes about the states, as mixtures of normals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssprobit.inference import smoothers
from ssprobit.inference.particles import smc
from ssprobit.inference.records import Filtered, Smoothed
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.system import System, row

_FLOATS_PER_PART = 2**21
_SMOOTHER_DRAWS = 4000


class Belief(NamedTuple):
    """For each row of `system`, a mixture of normals that share a covariance."""

    system: System
    weights: Array  # (components,)
    means: Array  # (rows, components, p)
    cov: Array  # (rows, p, p)
    outcomes: Array | None = None  # (rows, m, components), where each is a simulated path

    def rows(self, start: int, stop: int) -> "Belief":
        part = slice(start, stop)
        outcomes = None if self.outcomes is None else self.outcomes[part]
        system = self.system.rows(start, stop)
        return Belief(system, self.weights, self.means[part], self.cov[part], outcomes)

    def signals(self) -> tuple[Array, Array]:
        """Return the signals' means (rows, m, components) and variances (rows, m)."""
        system = self.system
        means = system.design @ covariance.transposed(self.means) + system.obs_intercept[..., None]
        return means, np.maximum(((system.design @ self.cov) * system.design).sum(axis=2), 0.0)

    def centres(self, count: int, rng: np.random.Generator) -> Array:
        """Return the first row's means (count, p) of components drawn by their weights."""
        return self.means[0, rng.choice(len(self.weights), count, p=self.weights)]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws (count, p) of the first row's state."""
        centres = self.centres(count, rng)
        return centres + rng.standard_normal(centres.shape) @ covariance.root(self.cov[0]).T


def gaussian(system: System, mean: Array, cov: Array) -> Belief:
    return Belief(system, np.ones(1), mean[:, None], cov)


def of_filter(
    system: System, filtered: Filtered, stage: str, start: int, stop: int
) -> Iterator[Belief]:
    """Yield the "predicted" or "filtered" beliefs about a range of the rows that it ran on."""
    kept = filtered.kept
    if filtered.start.method == "ep":
        mean, cov = getattr(filtered, f"{stage}_mean"), getattr(filtered, f"{stage}_cov")
        yield gaussian(system, mean, cov).rows(start, stop)
    elif kept and stage == "filtered":
        for t in range(start, stop):
            yield Belief(system, kept["weights"][t], kept["means"], kept["cov"]).rows(t, t + 1)
    else:  # the particles are gone, but the same seed brings them back
        loop, p = smc.Loop(filtered.start, system), system.k_states
        for t, reached in loop:
            if t >= start and reached == stage:
                cloud = loop.cloud.copy()
                means, cov = cloud.means[None, :p].swapaxes(1, 2), cloud.cov[None, :p, :p]
                yield Belief(system.rows(t, t + 1), cloud.weights, means, cov)
                if t == stop - 1:
                    return


def of_smoother(system: System, smoothed: Smoothed, start: int, stop: int) -> Iterator[Belief]:
    """Yield the smoother's beliefs about a range of rows."""
    if smoothed.method in ("ep", "mf"):
        yield gaussian(system, smoothed.mean, smoothed.cov).rows(start, stop)
        return
    draws = smoothed.draws
    if draws is None:
        count = np.clip(64 * _FLOATS_PER_PART // smoothed.mean.size, 200, _SMOOTHER_DRAWS)
        draws = smoothers.sample(system, smoothed, int(count), rng=0)
    weights = np.full(len(draws), 1 / len(draws))
    whole = Belief(system, weights, draws.swapaxes(0, 1), np.zeros(smoothed.cov.shape))
    size = max(_FLOATS_PER_PART // (len(draws) * system.k_endog), 1)
    for part in parallel.chunks(stop - start, size):
        yield whole.rows(start + part.start, start + part.stop)


def forecast(system: System, filtered: Filtered, origin: int, ahead: System) -> Belief:
    """Return beliefs about `ahead`, the rows from `origin` on, given only the rows before them."""
    if filtered.start.method == "ep":
        mean, cov = filtered.predicted_mean[origin], filtered.predicted_cov[origin]
        return propagate(ahead, np.ones(1), mean[None], cov)
    if origin == system.nobs:
        cloud = filtered.end.memory["cloud"]
        return propagate(ahead, np.exp(cloud["weights"]), cloud["means"].T, cloud["cov"])
    belief = next(of_filter(system, filtered, "predicted", origin, origin + 1))
    return propagate(ahead, belief.weights, belief.means[0], belief.cov[0])


def propagate(system: System, weights: Array, means: Array, cov: Array) -> Belief:
    """Carry a belief about the first row through the others, observing nothing."""
    n = system.nobs
    floats = float(n) * len(weights) * (system.k_states + 4 * system.k_endog)
    check_memory(floats, f"Forecasting {n:,} rows", "Use fewer steps or fewer particles.")
    belief = Belief(system, weights, np.empty((n, *means.shape)), np.empty((n, *cov.shape)))
    belief.means[0], belief.cov[0] = means, cov
    noise = system.selection @ system.state_cov @ covariance.transposed(system.selection)
    for t in range(n - 1):
        transition = row(system.transition, t)
        belief.means[t + 1] = belief.means[t].dot(transition.T) + row(system.state_intercept, t)
        belief.cov[t + 1] = transition.dot(belief.cov[t]).dot(transition.T) + row(noise, t)
    belief.cov[:] = (belief.cov + covariance.transposed(belief.cov)) / 2
    return belief
