"""Estimates at the edge of their range: variances at zero, and parameters at a finite limit."""

import numpy as np

from ssprobit.estimation.objective import Objective, replaced
from ssprobit.estimation.parameter_kinds import Variance
from ssprobit.runtime.types import Array

_FAR_OUT = 2.0  # in the optimiser's coordinates
AT_LIMIT = 0.01
_UNFELT = 0.01  # in the log-likelihood


def settle_zeros(objective: Objective, params: Array, variances: dict[int, Variance]) -> Array:
    """Set variances to zero where that is no worse, and free those that are stuck at or near it.

    An optimiser only approaches zero, and under a squared transform it cannot leave it.
    """
    evaluation = objective.evaluate(params)
    best, slack = evaluation.value, max(1e-6, evaluation.error or 0.0)
    faint = []
    for j in variances:
        value = objective.probe(replaced(params, j, 0.0), best) if params[j] else best
        faint += [j] if value >= best - max(slack, _UNFELT) else []
        if value >= best - slack:
            params, best = replaced(params, j, 0.0), value
    # The least drift that n rows can show is about 1 / n² a step.
    shares = (min(3 / objective.model.nobs**2, 1e-4), 1e-3, 0.1)
    for j in faint:
        for share in shares:
            trial = replaced(params, j, variances[j].scaled(variances[j].unit, share))
            if (value := objective.probe(trial, best)) > best + 2 * slack:
                params, best = trial, value
    return params


def runaways(objective: Objective, params: Array, free: list[int]) -> tuple[list[int], list[int]]:
    """Return the parameters that the optimiser drove towards a finite limit, and to infinity."""
    model, point = objective.model, objective.model.unconstrain(params)
    limited = _at_a_joint_limit(objective, params, free)
    unlimited: list[int] = []
    for j in (j for j in free if not abs(point[j]) <= _FAR_OUT and j not in limited):
        best, bounded = objective.value(params), is_bounded(objective, point, j)
        further = replaced(params, j, model.constrain(replaced(point, j, 4 * point[j]))[j])
        move = abs(further[j] - params[j])
        if (bounded and not move > 1e-4) or objective.value(further) >= best - 0.01:
            (limited if bounded and not move > AT_LIMIT else unlimited).append(j)
    # As a persistence nears 1, a mean can grow so as to leave a drift.
    for j in limited:
        limit = model.constrain(replaced(point, j, np.copysign(1e8, point[j])))[j]
        nearer = replaced(params, j, limit + (params[j] - limit) / 10)
        for k in (k for k in free if k not in limited + unlimited and abs(point[k]) > _FAR_OUT):
            if (
                objective.value(replaced(nearer, k, 10 * params[k]))
                >= objective.value(params) - 0.1
            ):
                unlimited.append(k)
    return limited, unlimited


def _at_a_joint_limit(objective: Objective, params: Array, free: list[int]) -> list[int]:
    """Return parameters that reach an edge only together, as correlations do a singular matrix."""
    model, point = objective.model, objective.model.unconstrain(params)
    far = [j for j in free if abs(point[j]) > _FAR_OUT and is_bounded(objective, point, j)]
    if len(far) < 2:
        return []
    further = replaced(params, far, model.constrain(replaced(point, far, 4 * point[far]))[far])
    is_near = np.abs(further - params).max() < AT_LIMIT
    is_level = is_near and objective.value(further) >= objective.value(params) - 0.01
    return far if is_level or np.abs(further - params).max() < 1e-4 else []


def is_bounded(objective: Objective, point: Array, j: int) -> bool:
    """Whether a parameter has a finite limit in the direction in which it lies."""
    edge = np.copysign(max(min(abs(point[j]), 1e6), 10.0), point[j])
    near, far, further = (
        objective.model.constrain(replaced(point, j, k * edge))[j] for k in (1, 2, 4)
    )
    return not abs(further - far) > abs(far - near)
