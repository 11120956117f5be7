"""Simulate signals and outcomes forward from a belief about the first period's state."""

from dataclasses import replace

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.system import System
from ssprobit.inference.gaussian.chain import no_sites
from ssprobit.inference.gaussian.scalar_form import SAME_BASIS, Coordinates, ScalarForm
from ssprobit.inference.gaussian.simulation_smoother import SimulationSmoother
from ssprobit.inference.records import Mixture
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array


class Signals:
    """Draws every row's signals. State shocks (periods, r) that are given are not drawn."""

    def __init__(self, system: System, state: Mixture, shocks: Array | None = None) -> None:
        dynamics = system.dynamics.starting_from(np.zeros(system.k_states), state.cov)
        if shocks is not None:
            transition, intercept, selection, state_cov = dynamics.matrices()
            drift = intercept + (selection @ shocks[..., None])[..., 0]
            matrices = transition, drift, selection, 0 * state_cov
            dynamics = Dynamics.by_period(matrices, len(shocks), dynamics.initial_mean, state.cov)
        steps = system.outcomes.step_variance
        self._units = np.sqrt(np.where(steps > 0, steps, 1.0))
        rows = replace(system.rows, noise=np.diag(self._units**2)[None])
        asked = System(dynamics, rows, Binary(np.where(rows.unknown, np.nan, 1.0)))
        self._form = ScalarForm(asked, coordinates=Coordinates(SAME_BASIS, np.empty(0, np.intp)))
        self._simulator = SimulationSmoother(self._form, no_sites(self._form.count))
        self._state = state

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return signals (n, m, count), with NaN where a regressor is missing."""
        form, simulator, shape = (
            self._form,
            self._simulator,
            self._form.system.outcomes.values.shape,
        )
        floats = (4.0 * form.count + simulator.size) * count
        check_memory(floats, "The simulation", "Ask for fewer repetitions.")
        states = np.ascontiguousarray(self._state.centres(count, rng).T)
        normals, signals = (
            rng.standard_normal((simulator.size, count)),
            np.full((*shape, count), np.nan),
        )
        seen = form.observations
        signals[seen.row, seen.series] = simulator.walk(slice(0, form.nstages), normals, states)
        return signals * self._units[:, None]


def simulate(
    system: System,
    state: Mixture,
    count: int,
    rng: np.random.Generator,
    measurement_shocks: Array | None = None,
    state_shocks: Array | None = None,
) -> Array:
    """Return outcomes (n, m, count)."""
    signals = Signals(system, state, state_shocks).draw(count, rng)
    return outcomes_at(system, signals, rng, measurement_shocks)


def outcomes_at(
    system: System, signals: Array, rng: np.random.Generator, shocks: Array | None = None
) -> Array:
    """Draw outcomes given signals (n, m, count). They are NaN where the signals are."""
    outcomes = system.outcomes.draw(signals, system.rows.noise, rng, shocks)
    return np.where(np.isnan(signals), np.nan, outcomes)


def doubted(signals: Array, doubt: Array | None, rng: np.random.Generator) -> Array:
    """Add draws of the doubt about coefficients, which has loadings (n, m, any)."""
    if doubt is None:
        return signals
    return signals + doubt @ rng.standard_normal((doubt.shape[2], signals.shape[2]))
