"""Hamiltonian Monte Carlo in the shocks of EP's Gaussian, at a cost linear in n for each step.

The Gaussian part of the dynamics is a rotation, which is solved exactly; only the small residual
of the likelihood needs leapfrog kicks. Its gradient steers paths off the walls that Φ puts up in
saturated stretches, where Gibbs and elliptical moves crawl.
"""

import math

import numpy as np

from ssprobit.exceptions import ConvergenceWarning, warn
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian import paths
from ssprobit.inference.gaussian.scalar_form import ScalarForm, as_scalar_form
from ssprobit.inference.gaussian.simulation_smoother import SimulationSmoother
from ssprobit.inference.records import Smoothed
from ssprobit.inference.sampling import importance_ratio
from ssprobit.inference.sampling.rhat_ess import mixing
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array, Seed
from ssprobit.system import System

_TARGET_ACCEPTANCE = 0.85
_MOST_LEAPFROGS = 128
_WORST_RHAT, _LEAST_ESS = 1.05, 100


class _Chains:
    """Several chains that move side by side, one in each column."""

    def __init__(self, form: ScalarForm, count: int, rng: np.random.Generator) -> None:
        self._form, self._rng = form, rng
        self._sites = ep_smoother.fixed_point(form).sites
        self.simulator = SimulationSmoother(form, self._sites)
        self.position = rng.standard_normal((self.simulator.size, count))
        self._log_ratio, self._force = self._evaluate(self.position)
        self.leapfrogs = 4.0

    def move(self) -> float:
        """Make one transition, and return the mean probability of acceptance."""
        count = math.ceil(self.leapfrogs)
        angle = self._rng.uniform(0.6, 1.2, self.position.shape[1]) * math.pi / (2 * count)
        cos, sin = np.cos(angle), np.sin(angle)
        position, force = self.position, self._force
        momentum = self._rng.standard_normal(position.shape)
        before = _energy(position, momentum, self._log_ratio)
        for step in range(count):
            momentum += (angle if step else angle / 2) * force
            position, momentum = cos * position + sin * momentum, cos * momentum - sin * position
            log_ratio, force = self._evaluate(position, with_ratio=step == count - 1)
        momentum += angle / 2 * force
        gain = np.nan_to_num(before - _energy(position, momentum, log_ratio), nan=-np.inf)
        chance = np.exp(np.minimum(gain, 0.0))
        accept = self._rng.random(len(chance)) < chance
        self.position = np.where(accept, position, self.position)
        self._force = np.where(accept, force, self._force)
        self._log_ratio = np.where(accept, log_ratio, self._log_ratio)
        return float(chance.mean())

    def adapt(self, acceptance: float, iteration: int) -> None:
        gain = 3 / (3 + iteration) ** 0.6
        scaled = self.leapfrogs * math.exp(gain * (_TARGET_ACCEPTANCE - acceptance))
        self.leapfrogs = min(max(scaled, 1.0), _MOST_LEAPFROGS)

    def _evaluate(self, position: Array, with_ratio: bool = True) -> tuple[Array, Array]:
        signals = self.simulator.push(position)
        ratio = importance_ratio.log_ratio(
            self._form, self._sites, signals if with_ratio else signals[:0]
        )
        importance_ratio.differentiate(self._form.sign, self._sites, signals)
        return ratio, self.simulator.pull(signals)


def _energy(position: Array, momentum: Array, log_ratio: Array) -> Array:
    return 0.5 * (position**2 + momentum**2).sum(axis=0) - log_ratio


def smooth(
    system: System,
    *,
    nsim: int = 2000,
    chains: int = 4,
    burn: int = 100,
    rng: Seed = None,
    progress: bool | None = None,
) -> Smoothed:
    chains, burn = check_count("chains", chains, 2), check_count("burn", burn, 0)
    length = math.ceil(check_count("nsim", nsim, 4 * chains) / chains)
    draws = paths.path_space(chains * length, system.nobs, system.k_states)
    by_chain = draws.reshape(chains, length, *draws.shape[1:])
    seed = parallel.fixed_seed(rng)
    sampler = _Chains(as_scalar_form(system), chains, parallel.stream(seed))
    latest, acceptance = np.empty((chains, *draws.shape[1:])), 0.0
    bar = parallel.progress_bar(burn + length, "MCMC", progress)
    # A trajectory that diverges overflows, and is then rejected.
    with bar, np.errstate(over="ignore", invalid="ignore"):
        for iteration in range(burn):
            sampler.adapt(sampler.move(), iteration)
            bar.update()
        for iteration in range(length):
            acceptance += sampler.move() / length
            sampler.simulator.push(sampler.position, latest)
            by_chain[:, iteration] = latest
            bar.update()

    rhat, ess = mixing(by_chain)
    converged = bool(rhat.max() < _WORST_RHAT and ess.min() >= _LEAST_ESS and acceptance > 0.01)
    if not converged:
        warn(
            f"The Markov chains have not mixed: the largest R-hat is {rhat.max():.3f} (it should "
            f"be below {_WORST_RHAT}) and the smallest effective sample size {ess.min():.0f} (it "
            f"should be at least {_LEAST_ESS}). Raise nsim and burn.",
            ConvergenceWarning,
        )
    mean, cov = paths.path_moments(draws)
    return Smoothed(
        method="mcmc",
        mean=mean,
        cov=cov,
        options={"nsim": len(draws), "chains": chains, "burn": burn, "rng": seed},
        converged=converged,
        iterations=burn + length,
        draws=draws,
        acceptance_rate=acceptance,
        mcse=np.sqrt(covariance.diagonal(cov) / ess),
        ess=ess,
        rhat=rhat,
    )
