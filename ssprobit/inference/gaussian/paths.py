"""Joint draws of the state path, and their moments."""

from collections.abc import Callable

import numpy as np

from ssprobit.inference.gaussian.chain import Sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.gaussian.simulation_smoother import SimulationSmoother
from ssprobit.runtime import parallel
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array, Seed

_MOST_DRAWS_PER_CHUNK = 125
_FLOATS_PER_CHUNK = 2**22

# Given a count and a generator, returns (observations, count) additions to the sites' shifts.
ShiftSampler = Callable[[int, np.random.Generator], Array]


def path_space(nsim: int, nperiods: int, k_states: int) -> Array:
    """Allocate draws, if they fit."""
    what = f"{nsim:,} draws of {nperiods:,} periods of {k_states} states"
    check_memory(float(nsim) * nperiods * k_states, what, "Ask for fewer draws.")
    return np.empty((nsim, nperiods, k_states))


def draw_paths(
    form: ScalarForm,
    sites: Sites,
    out: Array,
    rng: Seed,
    shifts: ShiftSampler | None = None,
    progress: bool | None = None,
    most: int = _MOST_DRAWS_PER_CHUNK,
) -> Array:
    """Fill `out` with draws given the sites, whose shifts may themselves be drawn."""
    simulator = SimulationSmoother(form, sites)

    def draw(part: slice, stream: np.random.Generator) -> None:
        count = part.stop - part.start
        normals = stream.standard_normal((simulator.size, count))
        if shifts is not None:
            normals += simulator.pull(shifts(count, stream))
        simulator.push(normals, out[part])

    size = np.clip(_FLOATS_PER_CHUNK // (simulator.size + form.count), 1, most)
    parallel.map_chunks(draw, parallel.chunks(len(out), int(size)), rng, progress, "Drawing states")
    return out


def path_moments(draws: Array) -> tuple[Array, Array]:
    """Return the sample mean and covariance of each row's states."""
    count, n, p = draws.shape
    mean, squares = draws.mean(axis=0), np.zeros((p, p, n))
    _add_squares(draws, mean, np.empty((p, n)), squares)
    return mean, np.ascontiguousarray(squares.T) / (count - 1)


@kernel
def _add_squares(draws: Array, mean: Array, deviations: Array, out: Array) -> None:
    n, p = mean.shape
    for path in draws:
        for i in range(p):
            for t in range(n):
                deviations[i, t] = path[t, i] - mean[t, i]
        for i in range(p):
            for j in range(p):
                for t in range(n):
                    out[i, j, t] += deviations[i, t] * deviations[j, t]
