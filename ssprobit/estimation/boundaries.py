"""Estimates at the edge of their range: variances at zero, and parameters at a finite limit."""

import numpy as np

from ssprobit.estimation.objective import Objective
from ssprobit.estimation.roles import Roles
from ssprobit.runtime.differences import replaced
from ssprobit.runtime.types import Array
from ssprobit.specification.parameters.declarations import Parameter

AT_LIMIT = 0.01  # a parameter's distance from it
UNFELT = 0.01  # a change in the log-likelihood that no test would notice
_ON_LIMIT = 1e-4  # so near that the likelihood need not be asked
_LARGE_COORDINATE = 2.0  # at which a persistence is 0.9
_FURTHER = 4.0  # times a coordinate, which takes a persistence a sixteenth as far from its limit
_ROUNDING = 1e-6  # in the log-likelihood
_TRIAL_SHARES = (1e-4, 1e-3, 0.1)  # of the noise's variance, for a variance that is stuck at zero
_DRIFT_LOSS = 0.1  # up to which a mean and a persistence trade against each other


def settle_zeros(objective: Objective, params: Array, variances: dict[int, Parameter]) -> Array:
    """Set variances to zero where that is no worse, and free those that are stuck at or near it.

    An optimiser only approaches zero, and under a squared transform it cannot leave it.
    """
    best, faint = objective.value(params), []
    error = objective.evaluate(params).error if objective.likelihood.name == "simulated" else 0.0
    slack = max(_ROUNDING, error or 0.0)
    for j in variances:
        value = objective.probe(replaced(params, j, 0.0), best) if params[j] else best
        faint += [j] if value >= best - max(slack, UNFELT) else []
        if value >= best - slack:
            params, best = replaced(params, j, 0.0), value
    # The least drift that n rows can show is about 1 / n² a step.
    shares = (min(3 / objective.model.nobs**2, _TRIAL_SHARES[0]), *_TRIAL_SHARES[1:])
    for j in faint:
        for share in shares:
            trial = replaced(params, j, variances[j].at_share(share))
            if (value := objective.probe(trial, best)) > best + 2 * slack:
                params, best = trial, value
    return params


def runaways(
    objective: Objective, roles: Roles, params: Array, candidates: list[int]
) -> tuple[list[int], list[int]]:
    """Return the parameters that the optimiser drove towards a finite limit, and to infinity."""
    model, point = objective.model, objective.model.unconstrain(params)
    far = [j for j in candidates if not abs(point[j]) <= _LARGE_COORDINATE]
    bounded = [j for j in far if roles.parameters[j].has_limit(point[j])]

    def going_further(group: list[int]) -> tuple[bool, bool]:
        """Return whether a group can go further out at no loss, and whether it is at its limit."""
        further = model.constrain(replaced(point, group, _FURTHER * point[group]))
        further, has_limit = replaced(params, group, further[group]), group[0] in bounded
        move = np.abs(further - params).max()
        is_free = has_limit and not move > _ON_LIMIT
        best = objective.value(params)
        is_free = is_free or objective.probe(further, best) >= best - UNFELT
        return is_free, is_free and has_limit and not move > AT_LIMIT

    # Some reach an edge only together, as correlations do a singular matrix.
    on_boundary = list(bounded) if len(bounded) > 1 and going_further(bounded)[1] else []
    unidentified: list[int] = []
    for j in [j for j in far if j not in on_boundary]:
        is_free, is_at_limit = going_further([j])
        if is_at_limit:
            on_boundary.append(j)
        elif is_free:
            unidentified.append(j)
    for j in on_boundary:
        rest = [k for k in far if k not in on_boundary + unidentified]
        unidentified += _growing_with(objective, params, j, rest)
    return on_boundary, unidentified


def _growing_with(objective: Objective, params: Array, j: int, others: list[int]) -> list[int]:
    """Return the parameters that can grow as parameter j nears its limit.

    As a persistence nears 1, a mean can grow so as to leave a drift.
    """
    model, point = objective.model, objective.model.unconstrain(params)
    limit = model.constrain(replaced(point, j, np.copysign(1e8, point[j])))[j]
    nearer, least = (
        replaced(params, j, limit + (params[j] - limit) / 10),
        objective.value(params) - _DRIFT_LOSS,
    )
    return [k for k in others if objective.value(replaced(nearer, k, 10 * params[k])) >= least]
