"""A system given its continuous values, for the engines that know only half-lines and intervals.

Given those values the states are again a Gaussian Markov chain. So the posterior is that of the
other outcomes under a new prior, and is unified skew-normal as before.
"""

from dataclasses import replace

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.inference.ep import ep_smoother
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array


def without_points(system: System) -> System:
    """Return the system of the other observations. Its likelihood is that of them all."""
    points = system.observations.take(system.observations.points)
    if not len(points):
        return system
    n, p, outcomes = system.nperiods, system.k_states, system.outcomes
    check_memory(6.0 * (n + system.nobs) * p * p, "Conditioning on the values", 'Use "ep".')
    weight = np.zeros(outcomes.values.shape)
    weight[points.row, points.series] = points.weight
    known, rows = weight > 0, system.rows
    only, rest = (
        replace(outcomes, values=np.where(x, outcomes.values, np.nan)) for x in (known, ~known)
    )
    log_density = ep_smoother.fixed_point(ScalarForm(replace(system, outcomes=only))).llf

    both, identity = known[:, :, None] & known[:, None], np.eye(system.k_endog)
    whitening = np.linalg.inv(np.linalg.cholesky(np.where(both, rows.noise, identity))) * both
    errors = np.where(known, outcomes.values - rows.intercept, 0.0)[..., None]
    design = np.where(known[..., None], rows.dense_design, 0.0)
    equations = np.sqrt(weight)[..., None] * (whitening @ np.concatenate([design, errors], axis=2))

    if not covariance.is_diagonal(rows.noise):
        gain = ~known[..., None] * (rows.noise @ covariance.transposed(whitening) @ whitening)
        neither = ~known[:, :, None] & ~known[:, None]
        rows = Rows(
            rows.dense_design - gain @ design,
            rows.intercept + (gain @ errors)[..., 0],
            np.where(neither, rows.noise - gain @ rows.noise, rows.noise * identity),
            rows.period,
        )
    return System(tilted(system, equations), rows, rest, log_density)


def tilted(system: System, equations: Array) -> Dynamics:
    """Condition the states on equations (n, m, p + 1), each saying that [θ', -1] row is N(0, 1).

    A square-root information filter runs from the last period back. Precisions themselves would
    lose every digit to a series without noise.
    """
    n, p, dynamics = system.nperiods, system.k_states, system.dynamics
    transition, intercept, _, noise = dynamics.without_selection().matrices()
    # The first state is a step from nowhere, which takes the place of the step after the last.
    transition, intercept, root = (
        np.array(stacks.repeated(x, n)) for x in (transition, intercept, covariance.root(noise))
    )
    last = transition[-1].copy(), intercept[-1].copy(), root[-1].copy()
    transition[-1], intercept[-1] = 0.0, dynamics.initial_mean
    root[-1] = covariance.root(dynamics.initial_cov)
    later, shocks = np.zeros((p, p + 1)), np.eye(p, 2 * p + 1)
    for t in range(n - 2, -2, -1):
        known = np.vstack([equations[system.rows.within(t + 1, t + 2)].reshape(-1, p + 1), later])
        # In the unknowns of this step: its shocks, and then the state before it.
        table = known[:, :p] @ np.c_[root[t], transition[t], -intercept[t]]
        table[:, -1] += known[:, -1]
        triangle = np.asarray(np.linalg.qr(np.vstack([table, shocks]), mode="r"))
        root[t] = root[t] @ np.linalg.inv(triangle[:p, :p])
        transition[t] -= root[t] @ triangle[:p, p:-1]
        intercept[t] += root[t] @ triangle[:p, -1]
        later = triangle[p : 2 * p, p:]
    mean, cov = intercept[-1].copy(), root[-1] @ root[-1].T
    transition[-1], intercept[-1], root[-1] = last
    matrices = transition, intercept, np.eye(p)[None], root @ covariance.transposed(root)
    return Dynamics.by_period(matrices, n, mean, cov)
