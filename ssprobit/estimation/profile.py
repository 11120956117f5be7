"""Profile-likelihood intervals for variances, and the test that one is zero.

A variance's likelihood is far from quadratic and is cut off at zero, so Wald's methods mislead.
"""

from functools import cache
from operator import itemgetter

import numpy as np
from scipy import optimize, special

from ssprobit.distributions import normal_scores
from ssprobit.estimation.climbing import Climber
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.roles import Roles
from ssprobit.runtime import parallel
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.types import Array
from ssprobit.specification.parameters.declarations import Role

_STRIDE = np.log(4.0)
_IMPOSSIBLE = 1e8  # a deviance that only the floor under a noise of zero keeps finite
# Near its limits a correlation barely feels its coordinate, so a second climb starts inside.
_STUCK, _INWARDS = 0.9, 0.5
_first = itemgetter(0)
_LARGEST = 1e6  # in units of the noise. What still fits there fits at infinity.


def variance_names(objective: Objective, estimates: Estimates) -> list[str]:
    return [estimates.names[j] for j in _climber(objective, estimates).roles.variances]


def table(objective: Objective, estimates: Estimates, alpha: float | None) -> Array:
    """Return, for each variance, the LR statistic and p-value of zero, and then its interval."""
    climber, rows = _climber(objective, estimates), []
    variances = climber.roles.variances
    with np.errstate(all="ignore"), parallel.progress_bar(len(variances), "Profiling", None) as bar:
        for j in variances:
            rows.append(_profile(climber, estimates.params, j, alpha))
            bar.update()
    return np.reshape(rows, (-1, 4))


def _climber(objective: Objective, estimates: Estimates) -> Climber:
    free = [j for j, name in enumerate(estimates.names) if name not in estimates.fixed]
    return Climber(objective, free, Roles(objective.model, estimates.params, free))


def pvalue(statistic: float, variances: int, others: int) -> float:
    """Return that of a likelihood ratio which frees some variances from zero, and other parameters.

    Each variance is estimated at zero half the time, so chi-squares mix (Stram and Lee 1994).
    """
    if not statistic:
        return 1.0
    positive = np.arange(not others, variances + 1)
    shares = special.comb(variances, positive) / 2**variances
    return float(shares @ special.chdtrc(others + positive, statistic))


def _as_a_fit_would(climber: Climber, params: Array, held: int) -> tuple[float, Array]:
    """Climb on the plain likelihood and finish by Newton's steps, which a valley does not stall."""
    objective = climber.objective
    rest = Climber(objective, [j for j in climber.free if j != held], climber.roles)
    try:
        params = rest.finish(rest.on(objective.uncorrected).climb(params)).params
    except INVALID:
        return -np.inf, params
    return objective.value(params), params


def _profile(climber: Climber, params: Array, j: int, alpha: float | None) -> list[float]:
    objective, variance = climber.objective, climber.roles.variances[j]
    best, estimate, known = objective.value(params), abs(params[j]), [params]
    correlations = climber.roles.correlations

    def deviance(value: float) -> float:
        nearest = min(known, key=lambda each: abs(np.sqrt(abs(each[j])) - np.sqrt(value)))
        starts = [replaced(nearest, j, value)]
        if value and (np.abs(nearest[correlations]) > _STUCK).any():
            starts.append(replaced(starts[0], correlations, _INWARDS * nearest[correlations]))
        reached, where = max((climber.roughly(x, held=j) for x in starts), key=_first)
        if correlations and value and np.isfinite(reached):
            reached, where = max((reached, where), _as_a_fit_would(climber, where, j), key=_first)
        known.append(where if np.isfinite(reached) else params)
        return min(max(2 * (best - reached), 0.0), 1e12)

    start = objective.model.start()
    is_noise = variance.role is Role.NOISE
    if start is not None and (is_noise or any(j in x for x in climber.roles.persistences.values())):
        # The others may have drifted to where, without this shock, nothing can be fitted.
        known.append(replaced(replaced(params, climber.free, start[climber.free]), j, 0.0))
    statistic = deviance(0.0) if estimate else 0.0
    statistic = np.inf if statistic > _IMPOSSIBLE else statistic
    test = [statistic, pvalue(statistic, 1, climber.roles.vanishing_with(j))]
    if alpha is None:
        return [*test, np.nan, np.nan]
    critical, known[1:] = normal_scores.of_interval(alpha)[1], []

    @cache
    def excess(log_value: float) -> float:
        return np.sqrt(deviance(np.exp(log_value))) - critical

    def crossing(inside: float, stride: float) -> float:
        top = np.log(abs(variance.at_share(_LARGEST)))
        while inside < top if stride > 0 else inside > -700:
            if excess(inside + stride) >= 0:
                return np.exp(optimize.brentq(excess, inside, inside + stride, xtol=2e-3))
            inside += stride
        return np.inf if stride > 0 else 0.0

    centre = np.log(estimate or abs(variance.at_share(0.1 / objective.model.nobs)))
    while not estimate and excess(centre) >= 0:
        centre -= _STRIDE
    lower = crossing(centre, -_STRIDE) if statistic > critical**2 else 0.0
    return [*test, lower, crossing(centre, _STRIDE)]
