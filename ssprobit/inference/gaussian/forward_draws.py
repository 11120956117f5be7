"""Draw every row's signals forward from a belief about the first period's state."""

from dataclasses import replace

import numpy as np

from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.system import System
from ssprobit.inference.beliefs import Sampler
from ssprobit.inference.gaussian.chain import no_sites
from ssprobit.inference.gaussian.scalar_form import SAME_BASIS, Coordinates, ScalarForm
from ssprobit.inference.gaussian.simulation_smoother import SimulationSmoother
from ssprobit.inference.records import Mixture
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array


def sampler(system: System, state: Mixture) -> Sampler:
    """Its draws are NaN where a regressor is missing."""
    dynamics = system.dynamics.starting_from(np.zeros(system.k_states), state.cov)
    steps = system.outcomes.step_variance
    units = np.sqrt(np.where(steps > 0, steps, 1.0))
    rows = replace(system.rows, noise=np.diag(units**2)[None])
    asked = System(dynamics, rows, Binary(np.where(rows.unknown, np.nan, 1.0)))
    form = ScalarForm(asked, coordinates=Coordinates(SAME_BASIS, np.empty(0, np.intp)))
    simulator, seen = SimulationSmoother(form, no_sites(form.count)), form.observations

    def draw(count: int, rng: np.random.Generator) -> Array:
        floats = (4.0 * form.count + simulator.size) * count
        check_memory(floats, "The simulation", "Ask for fewer repetitions.")
        states = np.ascontiguousarray(state.centres(count, rng).T)
        normals = rng.standard_normal((simulator.size, count))
        signals = np.full((system.nobs, system.k_endog, count), np.nan)
        signals[seen.row, seen.series] = simulator.walk(slice(0, form.nstages), normals, states)
        return signals * units[:, None]

    return draw
