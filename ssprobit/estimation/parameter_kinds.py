"""Recognise variances and persistences by what they do to the system, whatever their names."""

from typing import NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.system import System
from ssprobit.estimation.objective import INVALID, Objective, replaced
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array
from ssprobit.specification.reading import LEAST_NOISE

_ROWS = 5000  # that stand for a longer sample


class Variance(NamedTuple):
    """A parameter that switches off a shock, a noise or a first state's doubt when it is zero."""

    power: float  # the shock's variance grows as this power of it: 2 for a standard deviation
    unit: float  # its value where one shock gives the signal the variance of the noise
    states: Array  # those that the shock moves

    def scaled(self, value: float, factor: float) -> float:
        """Return the value at which the shock's variance is `factor` times that at `value`."""
        return value * factor ** (1 / self.power)


class Kinds(NamedTuple):
    variances: dict[int, Variance]
    persistences: dict[int, list[int]]  # each with the variances of its state
    loadings: dict[int, list[int]]  # for each of those without any, the loadings on its state


def classify(objective: Objective, params: Array, free: list[int]) -> Kinds:
    variances, moved_states, loaded_states = {}, {}, {}
    nonzero = np.where(params == 0, objective.typical, params)
    try:
        base = objective.model.system(params)
    except INVALID:
        return Kinds({}, {}, {})
    for j in free:
        try:
            other = objective.model.system(replaced(params, j, 0.0 if params[j] else nonzero[j]))
            on, off = (base, other) if params[j] else (other, base)
            first, second = (stacks.diagonals(x.dynamics.transition) for x in (on, off))
            if (own_lags := (first != second).any(axis=0)).any():
                moved_states[j] = own_lags  # though without shocks it may switch a first state off
            elif any(each.any() for each in _switched(on, off)):
                half = objective.model.system(replaced(params, j, nonzero[j] / 2))
                variances[j] = _variance(on, half, off, nonzero[j])
            elif on.rows.design is not off.rows.design:
                is_lost = (on.rows.dense_design != 0) & (off.rows.dense_design == 0)
                loaded_states[j] = is_lost.any(axis=(0, 1))
        except INVALID:
            continue
    persistences = {
        j: [k for k, variance in variances.items() if variance.states[states].any()]
        for j, states in moved_states.items()
    }
    loadings = {
        j: [k for k, loaded in loaded_states.items() if loaded[states].any()]
        for j, states in moved_states.items()
        if not persistences[j]
    }
    return Kinds(variances, persistences, loadings)


def _switched(on: System, off: System) -> list[Array]:
    """Mark the shocks, the series' noise and the first states that have lost their variance."""
    used = on.dynamics.selection.any(axis=(0, 1))
    shocks = [stacks.diagonals(x.dynamics.state_cov) * used for x in (on, off)]
    noise = [_own_noise(x) for x in (on, off)]
    first = [x.dynamics.initial_cov.diagonal()[None] for x in (on, off)]
    return [
        ((with_it > 0) & (without == 0)).any(axis=0) for with_it, without in (shocks, noise, first)
    ]


def _own_noise(system: System) -> Array:
    """Return the noise's variances, without the little that a measured series is always given."""
    noise = covariance.diagonal(system.rows.noise)
    return noise * (noise > 2 * LEAST_NOISE * system.outcomes.step_variance)


def _variance(system: System, half: System, off: System, value: float) -> Variance:
    shocks, series, first = _switched(system, off)
    dynamics, systems = system.dynamics, (system, half, off)
    if shocks.any():
        full, halved, rest = (_typical_shocks(x.dynamics)[shocks] for x in systems)
        loading = stacks.at(dynamics.selection, dynamics.step[-1])[:, shocks]
    elif first.any():
        full, halved, rest = (x.dynamics.initial_cov.diagonal()[first] for x in systems)
        loading = np.eye(system.k_states)[:, first]
    else:
        full, halved, rest = (_own_noise(x).mean(axis=0)[series] for x in systems)
        loading = np.zeros((system.k_states, len(full)))
    full, halved = np.abs(full - rest), np.abs(halved - rest)
    ratio = full.sum() / halved.sum() if halved.any() else 2.0
    power = float(np.log2(ratio)) if ratio > 1.1 else 1.0
    if loading.any():
        share = _share_of_noise(system, loading * np.sqrt(full))
    else:
        share = (full / system.outcomes.step_variance[series]).max()
    return Variance(
        power, value * (1 / share if share else 100.0) ** (1 / power), loading.any(axis=1)
    )


def _share_of_noise(system: System, reach: Array) -> float:
    """Return the most variance that some shocks give a signal, over its resolution."""
    design = system.rows.take(slice(None, None, system.nobs // _ROWS + 1)).dense_design
    for _ in range(system.k_states):  # a slope's shock reaches the signal a step later
        signal = np.nan_to_num((design @ reach) ** 2).sum(axis=2).mean(axis=0)
        if signal.any():
            return (signal / system.resolution.mean(axis=0)).max()
        reach = system.dynamics.carry(-1, reach.T).T
    return 0.0


def _typical_shocks(dynamics: Dynamics) -> Array:
    """Return each shock's variance, averaged over the periods."""
    variances = stacks.repeated(stacks.diagonals(dynamics.state_cov), dynamics.kinds)
    return np.bincount(dynamics.step, minlength=dynamics.kinds) @ variances / dynamics.nperiods
