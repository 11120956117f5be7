"""Maximum likelihood: search, examine the edges, measure the uncertainty, and say what happened."""

from typing import Any

import numpy as np

from ssprobit.estimation import (
    boundaries,
    information,
    parameter_kinds,
    persistences,
    ridges,
    search,
)
from ssprobit.estimation.climbing import Climber
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.information import Uncertainty
from ssprobit.estimation.objective import Objective, replaced
from ssprobit.estimation.search import Run
from ssprobit.exceptions import BoundaryWarning, ConvergenceWarning, FlatLikelihoodWarning, warn
from ssprobit.runtime.types import Array

_TOLERATED_SHORTFALL, _NEWTON_STEPS = 1e-2, 5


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
        kinds = parameter_kinds.classify(objective, start, free)
        objective.variances = list(kinds.variances)
        climber = Climber(objective, free, kinds, method, options)
        if search.is_restricted(options):
            run, boundary = _within_restrictions(climber, start, method, options)
            flat: list[int] = []
            interior = [j for j in free if j not in boundary]
            spread = information.uncertainty(objective, run.params, interior, cov_type)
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


def _highest(climber: Climber, start: Array) -> tuple[Run, list[int]]:
    """Return the highest maximum found, and the parameters on a ridge of variances from it."""
    objective = climber.objective
    if objective.likelihood.name == "simulated":  # EP gets close at a fraction of the cost
        rough = Climber(objective.by_ep(), climber.free, climber.kinds)
        run = climber.climb(_highest(rough, start)[0].params)
    else:
        plain = climber.on(objective.uncorrected)
        run = plain.climb(start)
        run = run if run.exhausted else persistences.explore(plain, run, start)
        run = run if run.exhausted or plain.objective is objective else climber.finish(run)
    if run.exhausted:
        return run, []
    found = ridges.of_variances(climber, run.params)
    top = max(found, key=lambda ridge: ridge.value, default=None)
    if top is not None and top.value > objective.value(run.params) + 0.01:
        run = climber.climb(top.params)
        found = ridges.of_variances(climber, run.params)
    return run, sorted({j for ridge in found for j in ridge.moving})


def _examined(
    climber: Climber, run: Run, flat: list[int], cov_type: str
) -> tuple[Run, list[int], list[int], Uncertainty]:
    """Sort the parameters into those on a boundary, flat ones, and those with standard errors."""
    objective, variances = climber.objective, climber.kinds.variances
    others = [j for j in climber.free if j not in variances and j not in flat]
    limited, unlimited = boundaries.runaways(objective, run.params, others)
    boundary = [j for j in variances if not run.params[j] and j not in flat] + limited
    flat, others = flat + unlimited, [j for j in others if j not in limited + unlimited]

    def measured(kind: str) -> Uncertainty:
        interior = [j for j in climber.free if j not in boundary + flat]
        return information.uncertainty(objective, run.params, interior, kind)

    first_kind = "approx" if others else cov_type  # ridges are found by the information
    spread = measured(first_kind)
    # An optimiser stops short in a narrow valley, such as an uncentred regressor makes.
    for _ in range(0 if run.exhausted else _NEWTON_STEPS):
        trial = run.params + spread.step
        if spread.shortfall < 1e-5 or not climber.can_reach(trial):
            break
        if not objective.value(trial) > objective.value(run.params):
            break
        run = run._replace(params=trial, converged=True)
        spread = measured(first_kind)
    if first_kind != "none" and spread.shortfall < 1e-5 and not (run.exhausted or spread.flat):
        run = run._replace(converged=True)  # whatever its line search made of the last digits
    limited, unlimited = ridges.of_others(climber, run.params, others, spread.cov)
    boundary, flat = [j for j in boundary + limited if j not in unlimited], flat + unlimited
    if limited or unlimited or cov_type not in (first_kind, "none"):
        spread = measured(cov_type)
    # A variance too small to show any curvature is no flat one.
    for j in [j for j in spread.flat if j in variances]:
        zero = replaced(run.params, j, 0.0)
        if objective.value(zero) > objective.value(run.params) - 1e-3:
            run, boundary = run._replace(params=zero), [*boundary, j]
            spread = measured(cov_type)
    return run, boundary, flat, spread


def _within_restrictions(
    climber: Climber, start: Array, method: str, options: dict[str, Any]
) -> tuple[Run, list[int]]:
    """Search once, as a user's bounds allow, and return the parameters that end on an edge."""
    objective, free = climber.objective, climber.free
    run = search.search(objective, start, free, method, options)
    lower, upper = search.limits(options, len(free))
    allowed = {j for j, low, high in zip(free, lower, upper, strict=True) if low <= 0 <= high}
    if "constraints" not in options:
        for j in allowed & set(climber.kinds.variances):
            zero = replaced(run.params, j, 0.0)
            if objective.value(zero) >= objective.value(run.params) - 1e-6:
                run = run._replace(params=zero)
    zeros = [j for j in climber.kinds.variances if not run.params[j]]
    return run, sorted({*run.at_bounds, *zeros})


def _storable(name: str, setting: Any) -> Any:
    return bool(setting) if name == "constraints" else setting  # which hold functions
