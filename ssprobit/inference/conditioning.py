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
    inverse = np.linalg.inv(np.where(both, rows.noise, identity)) * both
    errors = np.where(known, outcomes.values - rows.intercept, 0.0)[..., None]
    design = np.where(known[..., None], rows.dense_design, 0.0)
    pulled = covariance.transposed(design) @ (inverse * weight[:, None])
    precision, shift = np.zeros((n, p, p)), np.zeros((n, p))
    np.add.at(precision, rows.period, pulled @ design)
    np.add.at(shift, rows.period, (pulled @ errors)[..., 0])

    if not covariance.is_diagonal(rows.noise):
        gain = ~known[..., None] * (rows.noise @ inverse)
        neither = ~known[:, :, None] & ~known[:, None]
        rows = Rows(
            rows.dense_design - gain @ design,
            rows.intercept + (gain @ errors)[..., 0],
            np.where(neither, rows.noise - gain @ rows.noise, rows.noise * identity),
            rows.period,
        )
    return System(_tilted(system.dynamics, precision, shift), rows, rest, log_density)


def _tilted(dynamics: Dynamics, precision: Array, shift: Array) -> Dynamics:
    """Multiply each period's state by exp(shift' θ - θ' precision θ / 2), from the last back."""
    n, p = shift.shape
    every = dynamics.without_selection().matrices()
    transition, intercept, noise = (np.array(stacks.repeated(every[k], n)) for k in (0, 1, 3))
    for t in range(n - 2, -1, -1):
        keep = np.linalg.inv(np.eye(p) + noise[t] @ precision[t + 1])
        passed = transition[t].T @ keep.T
        precision[t] += passed @ precision[t + 1] @ transition[t]
        precision[t] = (precision[t] + precision[t].T) / 2
        shift[t] += passed @ (shift[t + 1] - precision[t + 1] @ intercept[t])
        intercept[t] = keep @ (intercept[t] + noise[t] @ shift[t + 1])
        transition[t], noise[t] = keep @ transition[t], keep @ noise[t]
    keep = np.linalg.inv(np.eye(p) + dynamics.initial_cov @ precision[0])
    mean, cov = (
        keep @ (dynamics.initial_mean + dynamics.initial_cov @ shift[0]),
        keep @ dynamics.initial_cov,
    )
    noise = (noise + covariance.transposed(noise)) / 2
    return Dynamics.by_period(
        (transition, intercept, np.eye(p)[None], noise), n, mean, (cov + cov.T) / 2
    )
