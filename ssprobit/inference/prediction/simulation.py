"""Simulate outcomes forward from a belief about the first state."""

from dataclasses import replace

import numpy as np

from ssprobit.inference.gaussian.scalar_form import as_scalar_form, no_sites
from ssprobit.inference.gaussian.simulation_smoother import SimulationSmoother
from ssprobit.inference.prediction.beliefs import Belief
from ssprobit.runtime import covariance
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array
from ssprobit.system import System


def simulate(
    system: System,
    first: Belief,
    count: int,
    rng: np.random.Generator,
    measurement_shocks: Array | None = None,
    state_shocks: Array | None = None,
) -> Array:
    """Return outcomes (n, m, count). Shocks that are given, (n, m) or (n, r), are not drawn."""
    n, m = system.sign.shape
    width = 3 * m + system.selection.shape[2]
    check_memory(float(n) * count * width, "The simulation", "Ask for fewer repetitions.")
    signal = replace(system, obs_cov=np.eye(m)[None])
    signal = signal.starting_from(np.zeros(system.k_states), first.cov[0])
    if state_shocks is not None:
        drift = system.state_intercept + (system.selection @ state_shocks[..., None])[..., 0]
        signal = replace(signal, state_intercept=drift, state_cov=0 * system.state_cov)
    form = as_scalar_form(signal, rebase=False)
    simulator = SimulationSmoother(form, no_sites(form))
    state = np.ascontiguousarray(first.centres(count, rng).T)
    latent = simulator.walk(slice(0, n), rng.standard_normal((simulator.size, count)), state)
    if measurement_shocks is None:
        latent += covariance.root(system.obs_cov) @ rng.standard_normal(latent.shape)
    else:
        latent += measurement_shocks[..., None]
    return np.where(system.unknown[..., None], np.nan, latent > 0)
