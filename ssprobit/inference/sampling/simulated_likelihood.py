"""An unbiased estimate of the likelihood, by importance sampling from EP's Gaussian.

Independent islands of draws walk forward in time and resample when their weights grow uneven,
so that the variance grows only in proportion to the length of the series.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ssprobit.inference.gaussian import kalman
from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.simulation_smoother import SimulationSmoother
from ssprobit.inference.sampling import importance_ratio, resampling
from ssprobit.runtime import interrupts, parallel
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.types import Array

_ISLANDS = 8
_OBSERVATIONS_PER_STRIDE = 32


class Simulation(NamedTuple):
    llf: float
    error: float
    ess: float  # the lowest over time, all islands together


class _Island(NamedTuple):
    log_weights: Array  # their mean is the island's estimate of the ratio to EP's Gaussian
    lowest_ess: float
    resampled: bool


def simulate_likelihood(
    form: ScalarForm,
    sites: Sites,
    nsim: int,
    seed: int,
    resample: bool,
    progress: bool | None = False,
) -> Simulation:
    """Estimate the log-likelihood. Without resampling it is smooth in the form and the sites."""
    check_limit("draws", nsim, "Ask for fewer.")
    simulator = SimulationSmoother(form, sites)
    islands = parallel.map_chunks(
        lambda part, rng: _walk(simulator, sites, part.stop - part.start, rng, resample),
        parallel.chunks(nsim, math.ceil(nsim / _ISLANDS)),
        seed,
        progress,
        "Simulating the likelihood",
    )
    log_weights = np.concatenate([island.log_weights for island in islands])
    log_ratio = special.logsumexp(log_weights) - math.log(nsim)
    ratios = np.exp(log_weights - log_ratio)
    ess = min(sum(island.lowest_ess for island in islands), nsim**2 / (ratios**2).sum())
    if any(island.resampled for island in islands):  # only whole islands are independent then
        ratios = np.array([np.exp(island.log_weights - log_ratio).mean() for island in islands])
    error = ratios.std(ddof=1) / math.sqrt(len(ratios))
    llf = kalman.log_normaliser(form.chain, sites) + form.log_constant + float(log_ratio)
    return Simulation(llf, float(error), ess)


def _walk(
    simulator: SimulationSmoother,
    sites: Sites,
    count: int,
    rng: np.random.Generator,
    resample: bool,
) -> _Island:
    form = simulator.form
    n, stride = form.nstages, _OBSERVATIONS_PER_STRIDE * form.nstages / max(form.count, 1)
    state, parents = np.zeros((len(form.chain.mean), count)), np.empty(count, dtype=np.int64)
    log_weights, shares = np.full(count, -math.log(count)), np.empty(count)
    log_total, lowest_ess, resampled = math.log(count), float(count), False
    for stages in parallel.chunks(n, math.ceil(stride)):
        interrupts.stop_if_abandoned()
        signals = simulator.walk(
            stages, rng.standard_normal((simulator.count(stages), count)), state
        )
        log_weights += importance_ratio.log_ratio(
            form.bounds, sites, signals, form.chain.first[stages.start]
        )
        gain, ess = resampling.normalise(log_weights, shares)
        log_total, lowest_ess = log_total + gain, min(lowest_ess, ess)
        if resample and stages.stop < n and ess < resampling.RESAMPLE_BELOW * count:
            resampling.resample(log_weights, shares, rng.random(), parents)
            state, resampled = np.ascontiguousarray(state[:, parents]), True
    return _Island(log_weights + log_total, lowest_ess, resampled)
