"""EP on a whole sample."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssprobit.core.rows import SparseDesign
from ssprobit.core.system import System
from ssprobit.inference.ep import sweep
from ssprobit.inference.ep.sweep import Space
from ssprobit.inference.gaussian import kalman, steps, wide_priors
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites, no_sites
from ssprobit.inference.gaussian.free_mean import FIRST_REACH, FreeMean
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.runtime import interrupts, parallel
from ssprobit.runtime.compiled import kernel, kernel_costing
from ssprobit.runtime.types import Array

TOLERANCE = 1e-5
MAX_SWEEPS = 200
_USUAL_PASSES = 16  # forward and back, from a cold start
_LONG_SWEEP = 1e8  # observations times the square of the states


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """`space` is that of the form's tempered chain, after a last forward pass."""

    form: ScalarForm
    space: Space
    iterations: int
    converged: bool
    free: FreeMean | None = None  # the form's first mean has been moved to where it ended

    @property
    def sites(self) -> Sites:
        return self.space.sites.head(self.form.count)

    @property
    def distances(self) -> Array:
        """Where the maximum lies along the system's free directions."""
        return np.empty(0) if self.free is None else self.free.distances

    @cached_property
    def llf(self) -> float:
        form = self.form
        constant = form.log_constant + wide_priors.log_constant(form.shares)
        return constant + _log_evidence(form.tempered, form.bounds, self.space)

    @property
    def first_state(self) -> tuple[Array, Array]:
        chain, work = self.form.tempered, self.space.work
        cov = chain.cov - chain.cov @ work.curvature @ chain.cov
        if self.free is not None:
            cov = cov + self.free.doubt(chain.cov)
        return self.form.own_moments(chain.mean + chain.cov @ work.score, cov)

    @property
    def last_state(self) -> tuple[Array, Array]:
        belief = self.space.released
        return self.form.own_moments(belief.mean.copy(), (belief.cov + belief.cov.T) / 2)


def is_long(system: System) -> bool:
    """Whether a single sweep takes a noticeable time."""
    return len(system.observations) * system.k_states**2 >= _LONG_SWEEP


def usual_tolerance(system: System) -> float:
    """Where each row sees a few of many states, a sweep leaves about a twentieth of its change."""
    is_sparse = isinstance(system.rows.design, SparseDesign) and is_long(system)
    return 1e-3 if is_sparse else TOLERANCE


def fixed_point(
    form: ScalarForm,
    tol: float = TOLERANCE,
    maxiter: int = MAX_SWEEPS,
    start: Sites | None = None,
    progress: bool | None = False,
    distances: Array | None = None,
) -> FixedPoint:
    """Sweep until the sites settle, from a `start` and some `distances` along free directions."""
    space = sweep.new_space(form, no_sites(form.count) if start is None else start)
    reach = math.inf if form.bounds.law is None else FIRST_REACH
    free = FreeMean.of(form.tempered.mean, form.free, distances, reach)
    known = 0 if start is None else form.nstages
    tol = math.inf if form.observations.are_points else tol  # one pass is then exact
    if not is_long(form.system):
        outcome = _converge(
            form.tempered, form.bounds, space, free, (0, form.nstages), known, tol, maxiter
        )
    else:
        outcome = _sweep_by_sweep(form, space, free, known, (tol, maxiter), progress)
    form.check_shrinkage(space.sites.precision, space.trace.variance)
    maximised = free if len(free.distances) else None
    return FixedPoint(form.moved(free.distances), space, *outcome, maximised)


def converge(
    chain: Chain, bounds: Bounds, space: Space, stages: tuple[int, int], known: int
) -> tuple[int, bool]:
    """Run EP on some stages, from the chain's first belief and the sites before stage `known`."""
    first = FreeMean.fixed(chain.mean)
    return _converge(chain, bounds, space, first, stages, known, TOLERANCE, MAX_SWEEPS)


def _sweep_by_sweep(
    form: ScalarForm,
    space: Space,
    free: FreeMean,
    known: int,
    limits: tuple[float, int],
    progress: bool | None,
) -> tuple[int, bool]:
    iterations, converged, (tol, maxiter) = 0, False, limits
    with parallel.progress_bar(None, "EP's sweeps", progress) as bar:
        while iterations < maxiter and not converged:
            interrupts.stop_if_abandoned()
            converged = _converge(
                form.tempered, form.bounds, space, free, (0, form.nstages), known, tol, 1
            )[1]
            iterations, known = iterations + 1, -1
            bar.update()
    return iterations, converged


@kernel_costing(6.0, lambda chain, *_: _USUAL_PASSES * chain.operations)
def _converge(
    chain: Chain,
    bounds: Bounds,
    space: Space,
    free: FreeMean,
    stages: tuple[int, int],
    known: int,
    tol: float,
    most: int,
) -> tuple[int, bool]:
    """The sites before stage `known` have values to start from. With -1, so has their trace."""
    start, stop = stages
    if known >= 0:
        steps.begin(free.mean, chain.cov, space.work)
        kalman.forward(chain, space.sites, space.trace, start, known, space.work)
        if start < known < stop:
            kalman.advance(chain, known - 1, space.work)
        sweep.assume(chain, bounds, space, known, stop)
        sweep.release(chain, space)
    return sweep.settle(chain, bounds, space, stages, (free.mean, chain.cov), free, tol, most)


@kernel
def _log_evidence(chain: Chain, bounds: Bounds, space: Space) -> float:
    return sweep.log_evidence(chain, bounds, space, chain.first[0], len(chain.step) + 1)
