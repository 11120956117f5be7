"""Maximum likelihood: search, examine the edges, measure the uncertainty, and say what happened."""

from typing import Any

import numpy as np

from ssprobit.estimation import (
    boundaries,
    information,
    persistences,
    ridges,
    search,
)
from ssprobit.estimation.climbing import Climber
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.information import Uncertainty
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.roles import Roles
from ssprobit.estimation.search import Ascent
from ssprobit.exceptions import BoundaryWarning, ConvergenceWarning, FlatLikelihoodWarning, warn
from ssprobit.runtime.differences import replaced
from ssprobit.runtime.types import Array
from ssprobit.specification.parameters.declarations import Role

# What a Newton step could still gain: in a fit that counts as converged, and in one that is done.
_TOLERATED_SHORTFALL, _NO_SHORTFALL = 1e-2, 1e-5
_NEWTON_STEPS = 5
_VANISHED = 1e-6  # of the noise's variance
_AS_GOOD = 1e-3  # a loss of log-likelihood for which a variance without curvature is set to zero


def maximise(
    objective: Objective,
    start: Array,
    fixed: list[str],
    method: str,
    options: dict[str, Any],
    cov_type: str,
) -> Estimates:
    """Estimate the parameters that are not `fixed`."""
    names = objective.model.names
    free = [j for j, name in enumerate(names) if name not in fixed]
    with np.errstate(all="ignore"):
        roles = Roles(objective.model, start, free)
        objective.variances = list(roles.variances)
        climber = Climber(objective, free, roles, method, options)
        if search.is_restricted(options):
            run, boundary = _within_restrictions(climber, start, method, options)
            flat: list[int] = []
            interior = [j for j in free if j not in boundary]
            spread = _uncertainty(climber, run.params, interior, cov_type)
            spread = spread._replace(shortfall=0.0) if "constraints" in options else spread
        else:
            run, flat = _highest(climber, start)
            run, boundary, flat, spread = _examined(climber, run, flat, cov_type)

    converged = run.converged and spread.shortfall < _TOLERATED_SHORTFALL
    return Estimates(
        params=run.params,
        names=names,
        likelihood=objective.likelihood.name,
        options=objective.likelihood.options,
        fixed=fixed,
        cov_type=cov_type,
        cov=np.full_like(spread.cov, np.nan) if cov_type == "none" else spread.cov,
        boundary=[names[j] for j in sorted(boundary)],
        flat=[names[j] for j in sorted({*flat, *spread.flat})],
        retvals={**run.retvals, "converged": converged},
        settings={name: _storable(name, x) for name, x in run.settings.items() if not callable(x)},
    )


def warn_of(estimates: Estimates) -> None:
    for note, category in (
        (estimates.convergence_note, ConvergenceWarning),
        (estimates.boundary_note, BoundaryWarning),
        (estimates.flat_note, FlatLikelihoodWarning),
    ):
        if note:
            warn(note, category)


def _highest(climber: Climber, start: Array) -> tuple[Ascent, list[int]]:
    """Return the highest maximum found, and the parameters on a ridge of variances from it."""
    objective = climber.objective
    if objective.likelihood.name == "simulated":  # EP gets close at a fraction of the cost
        rough = Climber(objective.by_ep(), climber.free, climber.roles)
        run = climber.climb(_highest(rough, start)[0].params)
    elif quick := climber.by_own_derivatives(start):
        run = quick
    else:
        plain = climber.on(objective.uncorrected)
        run = plain.climb(start)
        run = run if run.exhausted else persistences.explore(plain, run, start)
        run = run if run.exhausted else climber.finish(run)
    if run.exhausted:
        return run, []
    found = ridges.of_variances(climber, run.params)
    top = max(found, key=lambda ridge: ridge.value, default=None)
    # Further out, the other parameters may have a higher maximum than they have here.
    value, params = (-np.inf, start) if top is None else climber.roughly(top.params)
    if value > objective.value(run.params) + boundaries.UNFELT:
        run = climber.climb(params)
        found = ridges.of_variances(climber, run.params)
    return run, sorted({j for ridge in found for j in ridge.moving})


def _examined(
    climber: Climber, run: Ascent, flat: list[int], cov_type: str
) -> tuple[Ascent, list[int], list[int], Uncertainty]:
    """Sort the parameters into those on a boundary, flat ones, and those with standard errors."""
    objective, variances = climber.objective, climber.roles.variances
    others = [j for j in climber.free if j not in variances and j not in flat]
    limited, unlimited = boundaries.runaways(objective, climber.roles, run.params, others)
    boundary = [j for j in variances if not run.params[j] and j not in flat] + limited
    flat, others = flat + unlimited, [j for j in others if j not in limited + unlimited]

    def measured(kind: str) -> Uncertainty:
        slopes = [j for j in flat if climber.roles.parameters[j].role is Role.COEFFICIENT]
        interior = [j for j in climber.free if j not in boundary + flat or j in slopes]
        found = _uncertainty(climber, run.params, interior, kind)
        found.cov[slopes] = found.cov[:, slopes] = np.nan
        return found

    first_kind = "approx" if others else cov_type  # ridges are found by the information
    spread = measured(first_kind)
    if spread.flat and not run.exhausted:
        interior = [j for j in climber.free if j not in boundary + flat]
        if (higher := climber.past_negative_curvature(run.params, interior)) is not None:
            run = run._replace(params=higher)
            spread = measured(first_kind)
    # An optimiser stops short in a narrow valley, such as an uncentred regressor makes.
    for _ in range(0 if run.exhausted else _NEWTON_STEPS):
        if spread.shortfall < _NO_SHORTFALL:
            break
        if (trial := climber.stepped(run.params, spread.step)) is None:
            break
        run = run._replace(params=trial, converged=True)
        spread = measured(first_kind)
    if (
        first_kind != "none"
        and spread.shortfall < _NO_SHORTFALL
        and not (run.exhausted or spread.flat)
    ):
        run = run._replace(converged=True)  # whatever its line search made of the last digits
    limited, unlimited = ridges.of_others(climber, run.params, others, spread.cov)
    boundary, flat = [j for j in boundary + limited if j not in unlimited], flat + unlimited
    vanished = _vanished(climber.roles, run.params, boundary + flat)
    boundary += vanished
    if limited or unlimited or vanished or cov_type not in (first_kind, "none"):
        spread = measured(cov_type)
    # A variance too small to show any curvature is no flat one.
    for j in [j for j in spread.flat if j in variances]:
        zero = replaced(run.params, j, 0.0)
        if objective.value(zero) > objective.value(run.params) - _AS_GOOD:
            run, boundary = run._replace(params=zero), [*boundary, j]
            spread = measured(cov_type)
    return run, boundary, flat, spread


def _vanished(roles: Roles, params: Array, without_errors: list[int]) -> list[int]:
    """Return the shocks' variances that have gone to zero as an autoregression reached its edge."""
    if all(j in roles.variances for j in without_errors):
        return []
    shocks = {k for each in roles.persistences.values() for k in each} - set(without_errors)
    return [k for k in sorted(shocks) if roles.variances[k].share(params[k]) < _VANISHED]


def _uncertainty(climber: Climber, params: Array, free: list[int], cov_type: str) -> Uncertainty:
    quadratic = climber.quadratic(params, [] if cov_type == "none" else free)
    return information.uncertainty(climber.objective, quadratic, cov_type)


def _within_restrictions(
    climber: Climber, start: Array, method: str, options: dict[str, Any]
) -> tuple[Ascent, list[int]]:
    """Search once, as a user's bounds allow, and return the parameters that end on an edge."""
    objective, free = climber.objective, climber.free
    run = search.search(search.Problem(objective, start, free, options), method, options)
    lower, upper = search.limits(options, len(free))
    allowed = {j for j, low, high in zip(free, lower, upper, strict=True) if low <= 0 <= high}
    if "constraints" not in options:
        for j in allowed & set(climber.roles.variances):
            zero = replaced(run.params, j, 0.0)
            if objective.value(zero) >= objective.value(run.params) - 1e-6:
                run = run._replace(params=zero)
    zeros = [j for j in climber.roles.variances if not run.params[j]]
    return run, sorted({*run.at_bounds, *zeros})


def _storable(name: str, setting: Any) -> Any:
    return bool(setting) if name == "constraints" else setting  # which hold functions
