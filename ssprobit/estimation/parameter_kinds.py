"""Recognise variances and persistences by what they do to the system, whatever their names."""

from typing import NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.system import System
from ssprobit.estimation.objective import INVALID, Objective, replaced
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array


class Variance(NamedTuple):
    """A parameter that switches a shock off when it is zero."""

    power: float  # the shock's variance grows as this power of it: 2 for a standard deviation
    unit: float  # its value where one shock gives the signal the variance of the noise
    states: Array  # those that the shock moves

    def scaled(self, value: float, factor: float) -> float:
        """Return the value at which the shock's variance is `factor` times that at `value`."""
        return value * factor ** (1 / self.power)


class Kinds(NamedTuple):
    variances: dict[int, Variance]
    persistences: dict[int, list[int]]  # each with the variances of its state


def classify(objective: Objective, params: Array, free: list[int]) -> Kinds:
    variances, moved_states = {}, {}
    nonzero = np.where(params == 0, objective.typical, params)
    try:
        base = objective.model.system(params)
    except INVALID:
        return Kinds({}, {})
    for j in free:
        try:
            other = objective.model.system(replaced(params, j, 0.0 if params[j] else nonzero[j]))
            on, off = (base, other) if params[j] else (other, base)
            if (shocks := _live_shocks(on) & ~_live_shocks(off)).any():
                half = objective.model.system(replaced(params, j, nonzero[j] / 2))
                variances[j] = _variance(on, half, shocks, nonzero[j])
            else:
                first, second = (stacks.diagonals(x.dynamics.transition) for x in (on, off))
                own_lags = (first != second).any(axis=0)
                moved_states.update({j: own_lags} if own_lags.any() else {})
        except INVALID:
            continue
    persistences = {
        j: [k for k, variance in variances.items() if variance.states[states].any()]
        for j, states in moved_states.items()
    }
    return Kinds(variances, persistences)


def _live_shocks(system: System) -> Array:
    dynamics = system.dynamics
    shaken = stacks.diagonals(dynamics.state_cov).any(axis=0)
    return np.logical_and(shaken, dynamics.selection.any(axis=(0, 1)))


def _variance(system: System, half: System, shocks: Array, value: float) -> Variance:
    dynamics, design = system.dynamics, system.rows.dense_design
    full, halved = (_typical_shocks(x.dynamics)[shocks] for x in (system, half))
    ratio = full.sum() / halved.sum() if halved.any() else 2.0
    power = float(np.log2(ratio)) if ratio > 1.1 else 1.0
    reach = stacks.at(dynamics.selection, dynamics.step[-1])[:, shocks] * np.sqrt(full)
    states, signal = reach.any(axis=1), 0.0
    for _ in range(system.k_states):  # a slope's shock reaches the signal a step later
        if signal := np.nan_to_num((design @ reach) ** 2).sum(axis=2).mean(axis=0).max():
            break
        reach = dynamics.carry(-1, reach.T).T
    noise = covariance.diagonal(system.rows.noise).mean()
    return Variance(power, value * (noise / signal if signal else 100.0) ** (1 / power), states)


def _typical_shocks(dynamics: Dynamics) -> Array:
    """Return each shock's variance, averaged over the periods."""
    variances = stacks.repeated(stacks.diagonals(dynamics.state_cov), dynamics.kinds)
    return np.bincount(dynamics.step, minlength=dynamics.kinds) @ variances / dynamics.nperiods
