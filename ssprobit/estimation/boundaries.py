"""Find estimates at the edge of their range, and directions in which the likelihood is flat."""

import numpy as np

from ssprobit.estimation.objective import INVALID, Objective
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

# Half a unit of log-likelihood is one standard error's worth.
_FLAT_DROP = 0.5
_FAR_OUT = 2.0  # in the optimiser's coordinates


def variances(objective: Objective, params: Array, free: list[int]) -> list[int]:
    """Return the parameters that switch off a shock when they are zero."""
    positive = np.where(params == 0, objective.typical, params)
    found = []
    for j in free:
        try:
            on, off = (
                _live_shocks(objective, _with(params, j, value)) for value in (positive[j], 0)
            )
        except INVALID:
            continue
        if off < on:
            found.append(j)
    return found


def settle_zeros(objective: Objective, params: Array, candidates: list[int]) -> Array:
    """Set variances to zero where that is no worse, and free those that are stuck there.

    An optimiser only approaches zero, and under a squared transform it cannot leave it.
    """
    evaluation = objective.evaluate(params)
    best, slack = evaluation.value, max(1e-6, evaluation.error or 0.0)
    typical = np.broadcast_to(objective.typical, params.shape)
    for j in candidates:
        if params[j] and (value := objective.value(_with(params, j, 0.0))) >= best - slack:
            params, best = _with(params, j, 0.0), value
    for j in (j for j in candidates if not params[j]):
        for factor in (1e-3, 0.1, 10.0):
            trial = _with(params, j, factor * typical[j])
            if (value := objective.value(trial)) > best + 2 * slack:
                params, best = trial, value
    return params


def unbounded_variances(objective: Objective, params: Array, candidates: list[int]) -> list[int]:
    """Return the variances that could be far larger, alone or together, at almost no cost."""
    floor = objective.value(params) - _FLAT_DROP
    far = np.maximum(100 * np.abs(params), 1000 * objective.typical)
    flat = [j for j in candidates if objective.value(_with(params, j, far[j])) >= floor]
    positive = [j for j in candidates if params[j]]
    if len(positive) > 1:
        factor = (far[positive] / np.abs(params[positive])).min()
        if objective.value(_with(params, positive, factor * params[positive])) >= floor:
            return sorted({*flat, *positive})
    return flat


def runaways(objective: Objective, params: Array, free: list[int]) -> tuple[list[int], list[int]]:
    """Return the parameters that the optimiser drove towards a finite limit, and to infinity."""
    model, best = objective.model, objective.value(params)
    point = model.unconstrain(params)
    limited, unlimited = [], []
    for j in (j for j in free if not abs(point[j]) <= _FAR_OUT):
        further = model.constrain(_with(point, j, 4 * point[j]))[j]
        value = objective.value(_with(params, j, further))
        move = abs(further - params[j]) / max(abs(params[j]), 1.0)
        if not move > 1e-4 or (move < 0.1 and value >= best - 0.01):
            limited.append(j)
        elif move >= 0.1 and value >= best - 0.01:
            unlimited.append(j)
    return limited, unlimited


def _live_shocks(objective: Objective, params: Array) -> int:
    system = objective.model.system(params)
    live = covariance.diagonal(system.state_cov).any(axis=0) & system.selection.any(axis=(0, 1))
    return int(live.sum())


def _with(params: Array, where: int | list[int], value: float | Array) -> Array:
    changed = params.copy()
    changed[where] = value
    return changed
