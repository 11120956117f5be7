"""Hamiltonian Monte Carlo, with a thread for each chain."""

import math
from itertools import product
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import ConvergenceWarning, warn
from ssprobit.inference.conditioning import without_points
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian import paths, steps, trials
from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.simulation_smoother import SimulationSmoother
from ssprobit.inference.records import Moments, Smoothed
from ssprobit.inference.sampling import leapfrog
from ssprobit.inference.sampling.rhat_ess import mixing
from ssprobit.runtime import covariance, interrupts, kernels, parallel
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array, Seed

_TARGET_ACCEPTANCE = 0.85
_MOST_LEAPFROGS = 128
_WORST_RHAT, _LEAST_ESS = 1.05, 100
_WORTH_THREADS = 4000  # shocks. Below it, the chains wait for Python.


class _Chain:
    def __init__(
        self, simulator: SimulationSmoother, sites: Sites, rng: np.random.Generator
    ) -> None:
        form, size = simulator.form, simulator.size
        self._model, self._rng = (form.chain, form.bounds, sites, simulator.shocks), rng
        self._scratch = np.empty(form.count), steps.work_space(form.chain)
        self.point, self._trial = (
            leapfrog.Point(
                rng.standard_normal(size),
                np.zeros(size),
                np.empty((form.nstages, len(form.chain.mean))),
            )
            for _ in range(2)
        )
        self._log_ratio = self._step(self.point, self.point, np.zeros(size), 0.0, 0.0, True)[1]

    def move(self, count: int) -> float:
        """Make one transition of so many steps, and return its probability of acceptance."""
        interrupts.stop_if_abandoned()
        rng, trial = self._rng, self._trial
        angle = rng.uniform(0.6, 1.2) * math.pi / (2 * count)
        momentum, heat = rng.standard_normal(len(trial.force)), 0.0
        for step in range(count):
            start, kick = (trial, angle) if step else (self.point, angle / 2)
            added, log_ratio = self._step(start, trial, momentum, angle, kick, step == count - 1)
            heat += added
        by_momentum, by_itself = (np.einsum("s,s", trial.force, x) for x in (momentum, trial.force))
        heat += float(by_momentum) * angle / 2 + float(by_itself) * angle**2 / 8
        gain = log_ratio - self._log_ratio - heat
        chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0  # it may have diverged
        if rng.random() < chance:
            self.point, self._trial, self._log_ratio = trial, self.point, log_ratio
        return chance

    def _step(
        self, start: leapfrog.Point, end: leapfrog.Point, *motion: Any
    ) -> tuple[float, float]:
        (chain, bounds, sites, shocks), (scores, work) = self._model, self._scratch
        energies = leapfrog.drift(chain, bounds, sites, shocks, start, end, scores, work, *motion)
        leapfrog.fill_force(chain, shocks, scores, end.force, work)
        return energies


def _run(system: System, out: Array, burn: int, seed: int, progress: bool | None) -> float:
    """Fill `out` (chains, length, n, p), and return the acceptance rate after the burn-in."""
    form, (count, length) = ScalarForm(without_points(system)), out.shape[:2]
    trials.require_whole(form.observations)
    sites = ep_smoother.fixed_point(form).sites
    simulator, leapfrogs = SimulationSmoother(form, sites), 4.0
    chains = [_Chain(simulator, sites, rng) for rng in parallel.streams(seed, count)]
    parts = parallel.chunks(count, 1 if simulator.size >= _WORTH_THREADS else count)

    def moved(rounds: range) -> float:
        def work(part: slice, _: Any) -> float:
            total = 0.0
            for k, iteration in product(range(count)[part], rounds):
                total += chains[k].move(math.ceil(leapfrogs))
                if iteration >= 0:
                    out[k, iteration] = form.own_means(chains[k].point.path[form.closing])
                bar.update()
            return total

        return sum(parallel.map_chunks(work, parts, 0)) / (count * len(rounds))

    moves = count * (burn + length)
    with parallel.progress_bar(moves, "MCMC", progress) as bar, kernels.repeating(moves):
        for iteration in range(burn):
            change = 3 / (3 + iteration) ** 0.6 * (_TARGET_ACCEPTANCE - moved(range(-1, 0)))
            leapfrogs = min(max(leapfrogs * math.exp(change), 1.0), _MOST_LEAPFROGS)
        return moved(range(length))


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
    draws = paths.path_space(chains * length, system.nperiods, system.k_states)
    by_chain = draws.reshape(chains, length, *draws.shape[1:])
    seed = parallel.fixed_seed(rng)
    acceptance = _run(system, by_chain, burn, seed, progress)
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
        moments=Moments(mean, cov),
        last_cov=cov[-1],
        options={"nsim": len(draws), "chains": chains, "burn": burn, "rng": seed},
        converged=converged,
        iterations=burn + length,
        draws=draws,
        acceptance_rate=acceptance,
        mcse=np.sqrt(covariance.diagonal(cov) / ess),
        ess=ess,
        rhat=rhat,
    )


def pick(system: System, smoothed: Smoothed, nsim: int, rng: Seed, progress: bool | None) -> Array:
    """Return some of the chains' draws, from new chains if there are too few."""
    stream, draws = parallel.stream(rng), smoothed.draws
    if draws is None or nsim > len(draws):
        enough = max(nsim, smoothed.options["nsim"])
        options = {**smoothed.options, "nsim": enough, "rng": stream, "progress": progress}
        return pick(system, smooth(system, **options), nsim, stream, progress)
    return draws[stream.choice(len(draws), nsim, replace=False)]
