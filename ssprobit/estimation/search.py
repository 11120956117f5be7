"""One run of a statsmodels optimiser over some of the parameters."""

from typing import Any, NamedTuple

import numpy as np
from statsmodels.base.model import LikelihoodModel

from ssprobit.estimation.objective import (
    HESSIAN_STEP,
    INVALID,
    SCORE_STEP,
    Objective,
    unconstrained_slopes,
)
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import check_choice, check_options
from ssprobit.runtime.types import Array

_OPTIONS = {
    "lbfgs": ("m", "pgtol", "factr", "maxfun", "bounds"),
    "bfgs": ("gtol", "norm"),
    "nm": ("xtol", "ftol", "maxfun"),
    "powell": ("xtol", "ftol", "maxfun", "start_direc"),
    "cg": ("gtol", "norm"),
    "ncg": ("avextol",),
    "newton": ("tol", "ridge_factor"),
    "basinhopping": ("niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed"),
    "minimize": ("min_method", "tol", "bounds", "constraints"),
}
_COMMON = ("maxiter", "disp", "callback", "retall")
_FLAT_GRADIENT = 1e-2


class Run(NamedTuple):
    params: Array
    retvals: dict[str, Any]
    settings: dict[str, Any]
    converged: bool
    exhausted: bool  # it ran out of iterations


def check(method: str, options: dict[str, Any], also: tuple[str, ...]) -> None:
    """Refuse an unknown optimiser or option."""
    if method in ("ep", "pfm", "mf", "simulated"):
        raise ValueError(f"fit(method=) names the optimiser. Did you mean likelihood={method!r}?")
    known = _OPTIONS[check_choice("optimiser", method, _OPTIONS)]
    check_options(f"fit with {method!r}", options, (*_COMMON, *known, *also))


def search(
    objective: Objective, start: Array, free: list[int], method: str, options: dict[str, Any]
) -> Run:
    """Maximise over the `free` parameters, holding the others at `start`."""
    if not free:
        return Run(start, {"converged": True}, {"optimizer": method}, True, False)
    problem = _Problem(objective, start, free)
    nobs = objective.model.nobs
    # statsmodels divides by nobs, so its default tolerances loosen as the series grows.
    tolerances: dict[str, Any] = {
        "lbfgs": {"pgtol": 1e-4 / nobs, "factr": 1e5, "m": 25},
        "bfgs": {"gtol": 1e-4 / nobs},
        "cg": {"gtol": 1e-4 / nobs},
        "nm": {"xtol": 1e-5, "ftol": 1e-8 / nobs, "maxiter": 1000 * len(free)},
        "powell": {"xtol": 1e-5, "ftol": 1e-10},
    }
    settings = {"maxiter": 500, **tolerances.get(method, {}), **options}
    fitted = problem.fit(
        problem.point[free], method=method, skip_hessian=True, warn_convergence=False, **settings
    )
    point, retvals = np.atleast_1d(fitted.params), fitted.mle_retvals
    if not objective.value(problem.params(point)) >= problem.best[0] - 1e-6:
        point = problem.best[1]
    flag = retvals.get("warnflag")
    exhausted = flag == 1 or (flag == 2 and method in ("nm", "powell"))
    converged = bool(retvals["converged"]) and not problem.met_invalid
    if not converged and not exhausted:  # a line search also fails where there is nothing to gain
        converged = bool(np.abs(problem.score(point)).max() < _FLAT_GRADIENT)
    return Run(problem.params(point), retvals, fitted.mle_settings, converged, exhausted)


class _Problem(LikelihoodModel):
    """The objective in unconstrained coordinates, as statsmodels' optimisers take it."""

    def __init__(self, objective: Objective, start: Array, free: list[int]) -> None:
        self._objective, self._start, self._free = objective, start, free
        self.endog = np.empty((objective.model.nobs, 0))
        self.point = objective.model.unconstrain(start)
        if not np.isfinite(self.point[free]).all():
            raise SpecificationError(
                f"The start values {start.tolist()} lie on or beyond the edge of their range: "
                "untransform_params makes NaN or infinity of them. Pass other start_params."
            )
        self.best = objective.evaluate(start).value, self.point[free]
        # Worse than the start, yet mild enough for a line search to interpolate.
        self._penalty = self.best[0] - 1 - 0.1 * abs(self.best[0])
        self.met_invalid = False

    def params(self, point: Array) -> Array:
        unconstrained, params = self.point.copy(), self._start.copy()
        unconstrained[self._free] = point
        params[self._free] = self._objective.model.constrain(unconstrained)[self._free]
        return params

    def loglike(self, params: Array) -> float:
        value = self._value(params)
        if value > self.best[0]:
            self.best = value, np.array(params)
        if np.isfinite(value):
            return value
        self.met_invalid = True
        return self._penalty - float(np.nan_to_num(np.abs(params - self.best[1]).sum()))

    def score(self, params: Array) -> Array:
        if np.isfinite(self._value(params)):
            tangent = self._objective.tangent(self.params(params))
            try:
                return unconstrained_slopes(
                    lambda point: tangent(self.params(point)), params, SCORE_STEP
                )
            except INVALID:
                pass
        return -np.sign(params - self.best[1])

    def hessian(self, params: Array) -> Array:
        return unconstrained_slopes(self.score, params, HESSIAN_STEP)

    def _value(self, point: Array) -> float:
        try:
            return self._objective.value(self.params(point))
        except INVALID:
            return -np.inf
