"""Maximum likelihood: search, settle the edges, measure the uncertainty, and say what happened."""

from typing import Any

import numpy as np

from ssprobit.estimation import boundaries, information, search
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.objective import Objective
from ssprobit.exceptions import BoundaryWarning, ConvergenceWarning, FlatLikelihoodWarning, warn
from ssprobit.runtime.types import Array

_ROUNDS = 5
_NEGLIGIBLE_GAIN, _TOLERATED_SHORTFALL = 1e-4, 1e-2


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
        variances = boundaries.variances(objective, start, free)
        if objective.likelihood.name == "simulated":  # EP gets close at a fraction of the cost
            rough = Objective.smooth(objective.model, "ep", {})
            start = _climb(rough, start, free, variances, "lbfgs", {"disp": False}).params
        run = _climb(objective, start, free, variances, method, options)
        params = run.params
        limited, flat = boundaries.runaways(
            objective, params, [j for j in free if j not in variances]
        )
        boundary = sorted([j for j in variances if not params[j]] + limited)
        flat += boundaries.unbounded_variances(objective, params, variances)
        interior = [j for j in free if j not in boundary + flat]
        cov, more_flat, shortfall = information.uncertainty(objective, params, interior, cov_type)

    converged = run.converged and shortfall < _TOLERATED_SHORTFALL
    estimates = Estimates(
        params=params,
        names=names,
        likelihood=objective.likelihood.name,
        options=objective.likelihood.options,
        fixed=fixed,
        cov_type=cov_type,
        cov=cov,
        boundary=[names[j] for j in boundary],
        flat=[names[j] for j in sorted(flat + more_flat)],
        retvals={**run.retvals, "converged": converged},
        settings={name: value for name, value in run.settings.items() if not callable(value)},
    )
    for note, category in (
        (estimates.convergence_note, ConvergenceWarning),
        (estimates.boundary_note, BoundaryWarning),
        (estimates.flat_note, FlatLikelihoodWarning),
    ):
        if note:
            warn(note, category)
    return estimates


def _climb(
    objective: Objective,
    params: Array,
    free: list[int],
    variances: list[int],
    method: str,
    options: dict[str, Any],
) -> search.Run:
    """Alternate between the optimiser and moves to or from zero, until neither gains."""
    reports: list[search.Run] = []
    for _ in range(_ROUNDS):
        before = objective.value(params)
        moving = [j for j in free if params[j] or j not in variances]
        run = search.search(objective, params, moving, method, options)
        reports += [run] if moving or not reports else []
        if run.exhausted:
            break
        reached = objective.value(run.params)
        params = boundaries.settle_zeros(objective, run.params, variances)
        settled = abs(objective.value(params) - reached) < _NEGLIGIBLE_GAIN
        same_zeros = np.array_equal(params == 0, run.params == 0)
        stuck = same_zeros and reached - before < 1e-9
        freed = ((run.params == 0) & (params != 0)).any()
        if settled and not freed and (run.converged or stuck):
            run = run._replace(params=params)
            break
    else:
        run = run._replace(converged=False)
    return run._replace(retvals=reports[-1].retvals, settings=reports[-1].settings)
