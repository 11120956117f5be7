"""One run of a statsmodels optimiser over some of the parameters."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from statsmodels.base.model import LikelihoodModel

from ssprobit.estimation.axes import Axes
from ssprobit.estimation.objective import (
    HESSIAN_STEP,
    INVALID,
    Objective,
    unconstrained_slopes,
)
from ssprobit.estimation.parameter_kinds import Kinds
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
_RETREATS, _FAR_OUT = 100, 20.0


class Run(NamedTuple):
    params: Array
    retvals: dict[str, Any]
    settings: dict[str, Any]
    converged: bool
    exhausted: bool  # it ran out of iterations
    at_bounds: tuple[int, ...] = ()


def check(method: str, options: dict[str, Any], also: tuple[str, ...]) -> None:
    """Refuse an unknown optimiser or option."""
    if method in ("ep", "pfm", "mf", "simulated"):
        raise ValueError(f"fit(method=) names the optimiser. Did you mean likelihood={method!r}?")
    known = _OPTIONS[check_choice("optimiser", method, _OPTIONS)]
    check_options(f"fit with {method!r}", options, (*_COMMON, *known, *also))


def is_restricted(options: dict[str, Any]) -> bool:
    """Whether the options speak of all the free parameters, which one search must then move."""
    return any(options.get(name) is not None for name in ("bounds", "constraints", "start_direc"))


def limits(options: dict[str, Any], count: int) -> tuple[Array, Array]:
    """Return the lower and the upper `bounds`, which are in the optimiser's coordinates."""
    bounds = options.get("bounds")
    if isinstance(bounds, optimize.Bounds):
        bounds = np.transpose([np.broadcast_to(x, count) for x in (bounds.lb, bounds.ub)])
    pairs = np.array([(None, None)] * count if bounds is None else bounds, dtype=float)
    if count and (pairs.shape != (count, 2) or (pairs[:, 0] > pairs[:, 1]).any()):
        raise ValueError(
            f"bounds needs a (lower, upper) pair for each of the {count} parameters that are not "
            "fixed. As in statsmodels, they bound the untransformed parameters."
        )
    lower, upper = pairs.reshape(count, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def search(
    objective: Objective,
    start: Array,
    free: list[int],
    method: str,
    options: dict[str, Any],
    kinds: Kinds | None = None,
) -> Run:
    """Maximise over the `free` parameters, holding the others at `start`."""
    if not free:
        return Run(start, {"converged": True}, {"optimizer": method}, True, False)
    lower, upper = limits(options, len(free))
    problem = _Problem(objective, start, free, lower, upper)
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
    if method == "lbfgs":
        axes = Axes.about(problem.start, problem.params, free, kinds or Kinds({}, {}, {}))
        point, retvals = _lbfgs(problem, axes, (lower, upper), settings)
        settings = {"optimizer": method, "start_params": problem.start, **settings}
    else:
        settings.update(_capable_minimiser(options) if method == "minimize" else {})
        fitted = problem.fit(
            problem.start, method=method, skip_hessian=True, warn_convergence=False, **settings
        )
        point = np.atleast_1d(fitted.params)
        retvals = fitted.mle_retvals
        settings = fitted.mle_settings
    if "constraints" not in options and not (
        objective.value(problem.params(point)) >= problem.best[0] - 1e-6
    ):
        point = problem.best[1]
    point = problem.short_of_limits(point)
    pressed = np.isclose(point, lower) | np.isclose(point, upper)
    flag = retvals.get("warnflag")
    exhausted = flag == 1 or (flag == 2 and method in ("nm", "powell"))
    converged = bool(retvals["converged"]) and not problem.met_invalid
    if not converged and not exhausted:  # a line search also fails where there is nothing to gain
        converged = bool(np.abs(problem.score(point) * ~pressed).max() < _FLAT_GRADIENT)
    if options.get("bounds") is not None:
        settings["bounds"] = np.c_[lower, upper].tolist()
    at_bounds = tuple(free[k] for k in np.flatnonzero(pressed))
    return Run(problem.params(point), retvals, settings, converged, exhausted, at_bounds)


def _lbfgs(
    problem: "_Problem", axes: Axes, bounds: tuple[Array, Array], settings: dict[str, Any]
) -> tuple[Array, dict[str, Any]]:
    """Call SciPy as statsmodels does, which would swap the process's warning filters meanwhile."""
    nobs, visited = len(problem.endog), [problem.start]

    def loss(position: Array) -> tuple[float, Array]:
        point = axes.point(position)
        return -problem.loglike(point) / nobs, -problem.score(point) * axes.slope(position) / nobs

    def callback(position: Array) -> None:
        visited.append(point := axes.point(position))
        if settings.get("disp"):
            print(f"Iteration {len(visited) - 1}: log-likelihood {problem.loglike(point):.6f}")
        if settings.get("callback"):
            settings["callback"](point)

    position, value, report = optimize.fmin_l_bfgs_b(
        loss,
        np.zeros(len(problem.start)),
        bounds=list(zip(*map(axes.position, bounds), strict=True)),
        callback=callback,
        **{
            name: settings[name]
            for name in ("m", "pgtol", "factr", "maxfun", "maxiter")
            if name in settings
        },
    )
    slope = axes.slope(position)
    return np.clip(axes.point(position), *bounds), {
        "fopt": value,
        "gopt": np.divide(report["grad"], slope, out=0 * slope, where=slope > 0),
        "fcalls": report["funcalls"],
        "warnflag": report["warnflag"],
        "converged": report["warnflag"] == 0,
        "iterations": report["nit"],
        **({"allvecs": visited} if settings.get("retall") else {}),
    }


def _capable_minimiser(options: dict[str, Any]) -> dict[str, str]:
    """Choose a `min_method` that keeps to the restrictions, which statsmodels would drop."""
    both = ("SLSQP", "trust-constr")
    capable = {
        "constraints": (*both, "COBYLA"),
        "bounds": (*both, "L-BFGS-B", "TNC", "Powell", "Nelder-Mead"),
    }
    needs = [name for name in capable if options.get(name) is not None]
    chosen = options.get("min_method", "SLSQP" if needs else "BFGS")
    for name in needs:
        check_choice(f"min_method for {name}:", chosen, capable[name])
    return {"min_method": chosen}


class _Problem(LikelihoodModel):
    """The objective in unconstrained coordinates, as statsmodels' optimisers take it."""

    def __init__(
        self, objective: Objective, start: Array, free: list[int], lower: Array, upper: Array
    ) -> None:
        self._objective, self._start, self._free = objective, start, free
        self.endog = np.empty((objective.model.nobs, 0))
        self.point = objective.model.unconstrain(start)
        if not np.isfinite(self.point[free]).all():
            raise SpecificationError(
                f"The start values {start.tolist()} lie on or beyond the edge of their range: "
                "untransform_params makes NaN or infinity of them. Pass other start_params."
            )
        self._latest = self.point[free].tobytes(), start
        self.start = np.clip(self.point[free], lower, upper)
        self.best = objective.evaluate(self.params(self.start)).value, self.start
        # Worse than the start, yet mild enough for a line search to interpolate.
        self._penalty = self.best[0] - 1 - 0.1 * abs(self.best[0])
        self.met_invalid = False

    def params(self, point: Array) -> Array:
        if (key := np.asarray(point).tobytes()) != self._latest[0]:
            unconstrained, params = self.point.copy(), self._start.copy()
            unconstrained[self._free] = point
            params[self._free] = self._objective.model.constrain(unconstrained)[self._free]
            self._latest = key, params
        return self._latest[1]

    def short_of_limits(self, point: Array) -> Array:
        """Draw back coordinates so far out that their parameters have rounded to a limit."""
        for _ in range(_RETREATS):
            with suppress(*INVALID):
                back = self._objective.model.unconstrain(self.params(point))[self._free]
                if np.isfinite(back).all():
                    break
            point = np.where(np.abs(point) > _FAR_OUT, point * 0.7, point)
        return point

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
            with suppress(*INVALID):
                return self._objective.free_score(params, self.params)
        return -np.sign(params - self.best[1])

    def hessian(self, params: Array) -> Array:
        return unconstrained_slopes(self.score, params, HESSIAN_STEP)

    def _value(self, point: Array) -> float:
        try:
            return self._objective.value(self.params(point))
        except INVALID:
            return -np.inf
