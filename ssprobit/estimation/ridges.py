"""Directions in which the likelihood stays high all the way to infinity, or to a limit.

Only the sign of the latent variable is seen, so the commonest ridge scales the whole signal until
the noise no longer matters: variances, means, loadings and coefficients all grow together.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.estimation import boundaries
from ssprobit.estimation.climbing import Climber
from ssprobit.runtime import covariance, differences
from ssprobit.runtime.differences import replaced
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric
from ssprobit.specification.parameters.declarations import IN_LATENT_UNITS

_FLAT_DROP = 0.5  # one standard error's worth of log-likelihood
_RECOVERABLE_DROP = 12.0  # the most log-likelihood that moving the other parameters may win back
_FAR_FACTOR, _FAR_SHARE = 100.0, 10.0  # a variance far out: times its estimate, and the noise's
_SHORTENINGS = (1.0, 0.9, 0.7, 0.4)  # of the persistences, where the noise no longer matters
_NOISELESS_SHARE = 1e6  # a shock's variance over the noise's. Further out, rounding takes over.
_WEAKLY_IDENTIFIED = 0.6  # a standard error in the optimiser's coordinates


class Ridge(NamedTuple):
    params: Array  # far along it
    value: float
    moving: list[int]


def of_variances(climber: Climber, params: Array) -> list[Ridge]:
    """Return the ways in which a variance could be far larger at almost no cost."""
    objective, variances = climber.objective, climber.roles.variances
    best, ridges = objective.value(params), []
    factors = {}
    for j, variance in variances.items():
        if j in climber.well_determined:
            continue
        far = max(variance.scaled(abs(params[j]), _FAR_FACTOR), abs(variance.at_share(_FAR_SHARE)))
        if params[j]:
            factors[j] = (far / abs(params[j])) ** variance.power
        if abs(params[j]) > abs(variance.at_share(_NOISELESS_SHARE)):
            scaled = _scaled(climber, params, _FAR_FACTOR)
            ridges.append(Ridge(params, best, _grown(climber, params, scaled, j)))
        else:
            ridges.append(_follow(climber, params, best, j, [replaced(params, j, far)]))
    if factors and len(climber.free) > 1 and not climber.well_determined:
        j = min(factors, key=lambda k: factors[k])
        scaled = _scaled(climber, params, factors[j])
        # Without noise the state must be less persistent to give the same outcomes.
        lags = list(climber.roles.persistences)
        starts = [
            replaced(scaled, lags, k * scaled[lags]) for k in (_SHORTENINGS if lags else (1,))
        ]
        ridges.append(_follow(climber, params, best, j, starts))
    return [ridge for ridge in ridges if ridge.value >= best - _FLAT_DROP]


def of_others(
    climber: Climber, params: Array, candidates: list[int], cov: Array
) -> tuple[list[int], list[int]]:
    """Return the vague parameters that could go to a finite limit, and to infinity, for free."""
    objective, model = climber.objective, climber.objective.model
    best, point = objective.value(params), model.unconstrain(params)
    limited: list[int] = []
    unlimited: list[int] = []
    errors = _coordinate_errors(model, point, cov) if candidates else np.empty(0)
    for j in candidates:
        if not (error := errors[j]) > _WEAKLY_IDENTIFIED or j in unlimited:
            continue
        step = np.copysign(3 * max(abs(point[j]), min(error, 1e3), 1.0), point[j])
        alone = replaced(params, j, model.constrain(replaced(point, j, point[j] + step))[j])
        along = params + np.nan_to_num(cov[j] / cov[j, j]) * (alone[j] - params[j])
        starts = [alone, along]
        if not (bounded := climber.roles.parameters[j].has_limit(point[j])) and params[j]:
            starts.append(_scaled(climber, params, (alone[j] / params[j]) ** 2))
        ridge = _follow(climber, params, best, j, starts)
        if ridge.value < best - (boundaries.UNFELT if bounded else _FLAT_DROP):
            continue
        # Where a transform mixes parameters, the others may have undone the move.
        if not (bounded and abs(model.unconstrain(ridge.params)[j]) < 1.5 * abs(point[j])):
            near_limit = bounded and abs(alone[j] - params[j]) < boundaries.AT_LIMIT
            if near_limit:
                limited.append(j)
            unlimited += [k for k in ridge.moving if not (near_limit and k == j)]
    return limited, unlimited


def _coordinate_errors(model: Parametric, point: Array, cov: Array) -> Array:
    """Return standard errors in the optimiser's coordinates, each of which may move several."""
    known, errors = np.flatnonzero(~np.isnan(cov.diagonal())), np.full(len(point), np.nan)
    if len(known):
        unit_free, scale = covariance.correlation(cov[np.ix_(known, known)])
        slopes = differences.slopes(
            model.constrain, point, np.full(len(point), 1e-3), known.tolist(), True
        )
        inverse = np.linalg.pinv(np.nan_to_num(slopes[:, known] / scale).T)
        errors[known] = np.sqrt((inverse @ unit_free @ inverse.T).diagonal())
    return errors


def _follow(climber: Climber, params: Array, best: float, j: int, starts: list[Array]) -> Ridge:
    """Hold parameter j far out, and let the others follow from the best of some starts."""
    values = [climber.objective.probe(each, best) for each in starts]
    value, far = max(values), starts[int(np.argmax(values))]
    if value > best - _RECOVERABLE_DROP:
        value, far = climber.roughly(far, held=j)
    return Ridge(far, value, _grown(climber, params, far, j) if value >= best - _FLAT_DROP else [])


def _grown(climber: Climber, params: Array, far: Array, j: int) -> list[int]:
    """Return parameter j, and those that go towards infinity with it."""
    point = climber.objective.model.unconstrain(far)
    grown = [k for k in climber.free if abs(far[k]) > 3 * abs(params[k]) and abs(point[k]) > 1]
    return sorted({j, *(k for k in grown if not climber.roles.parameters[k].has_limit(point[k]))})


def _scaled(climber: Climber, params: Array, factor: float) -> Array:
    """Return the parameters that give the signal `factor` times the variance."""
    roles, scaled = climber.roles, params.copy()
    for j in climber.free:
        if j in roles.variances:
            scaled[j] = roles.variances[j].scaled(params[j], factor)
        elif roles.parameters[j].role in IN_LATENT_UNITS:
            scaled[j] *= factor**0.5
    return scaled
