"""One run of a statsmodels optimiser over some of the parameters."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from statsmodels.base.model import LikelihoodModel

from ssprobit.estimation.axes import Axes
from ssprobit.estimation.objective import HESSIAN_STEP, Objective
from ssprobit.estimation.roles import Roles
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import differences
from ssprobit.runtime.differences import INVALID, replaced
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
_BLURRED_GAIN = 1e-2
_FLAT_GRADIENT = 1e-2  # below which a failed line search has nothing left to gain
# A coordinate this far out may have rounded its parameter to a limit, and is drawn back by steps.
_ROUNDING_RANGE, _RETREAT, _RETREATS = 20.0, 0.7, 100


class Ascent(NamedTuple):
    """Where an optimiser ended, and what it reported."""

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
    problem: "Problem", method: str, options: dict[str, Any], roles: Roles | None = None
) -> Ascent:
    """Run the named optimiser."""
    objective, free, (lower, upper) = problem.objective, problem.free, problem.bounds
    if not free:
        return Ascent(
            problem.params(problem.start), {"converged": True}, {"optimizer": method}, True, False
        )
    nobs = objective.model.nobs
    # statsmodels divides by nobs, so its default tolerances loosen as the series grows.
    tolerances: dict[str, Any] = {
        "lbfgs": {"pgtol": 1e-4 / nobs, "factr": max(1e5, least_factr(objective)), "m": 25},
        "bfgs": {"gtol": 1e-4 / nobs},
        "cg": {"gtol": 1e-4 / nobs},
        "nm": {"xtol": 1e-5, "ftol": 1e-8 / nobs, "maxiter": 1000 * len(free)},
        "powell": {"xtol": 1e-5, "ftol": 1e-10},
    }
    settings = {"maxiter": 500, **tolerances.get(method, {}), **options}
    if method == "lbfgs":
        axes = Axes.about(problem.start, problem.params, free, roles)
        point, retvals = _lbfgs(problem, axes, settings)
        settings = {"optimizer": method, "start_params": problem.start, **settings}
    else:
        settings.update(_capable_minimiser(options) if method == "minimize" else {})
        settings["callback"] = problem.report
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
        converged = bool((np.abs(problem.score(point)[~pressed]) < _FLAT_GRADIENT).all())
    if options.get("bounds") is not None:
        settings["bounds"] = np.c_[lower, upper].tolist()
    at_bounds = tuple(free[k] for k in np.flatnonzero(pressed))
    return Ascent(problem.params(point), retvals, settings, converged, exhausted, at_bounds)


def least_factr(objective: Objective) -> float:
    """Return L-BFGS's tolerance for gains so small that a panel's loose sites would blur them.

    Newton's steps then finish the climb.
    """
    gain = _BLURRED_GAIN * objective.likelihood.goes_by_unit
    return gain / objective.model.nobs / float(np.finfo(float).eps)


def _lbfgs(
    problem: "Problem", axes: Axes, settings: dict[str, Any]
) -> tuple[Array, dict[str, Any]]:
    """Call SciPy as statsmodels does, which would swap the process's warning filters meanwhile."""
    nobs, visited, bounds = len(problem.endog), [problem.start], problem.bounds

    def loss(position: Array) -> tuple[float, Array]:
        point, slope = axes.point_and_slope(position)
        value, gradient = problem.value_and_gradient(point)
        return -value / nobs, gradient * slope / -nobs

    def callback(position: Array) -> None:
        visited.append(point := axes.point_and_slope(position)[0])
        if settings.get("disp"):
            print(f"Iteration {len(visited) - 1}: log-likelihood {problem.loglike(point):.6f}")
        problem.report(point)

    is_watched = problem.is_watched or settings.get("disp") or settings.get("retall")
    is_bounded = settings.get("bounds") is not None
    position, value, report = optimize.fmin_l_bfgs_b(
        loss,
        np.zeros(len(problem.start)),
        bounds=list(zip(*map(axes.position, bounds), strict=True)) if is_bounded else None,
        callback=callback if is_watched else None,
        **{
            name: settings[name]
            for name in ("m", "pgtol", "factr", "maxfun", "maxiter")
            if name in settings
        },
    )
    point, slope = axes.point_and_slope(position)
    return np.clip(point, *bounds), {
        "fopt": value,
        "gopt": np.divide(report["grad"], slope, out=np.zeros_like(slope), where=slope > 0),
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


class Problem(LikelihoodModel):
    """The objective in the `free` parameters' coordinates, as statsmodels' optimisers take it.

    The others are held at `start`. After each step, `watch` is shown the parameters, and a user's
    callback the coordinates of all those that the fit `estimates`.
    """

    def __init__(
        self,
        objective: Objective,
        start: Array,
        free: list[int],
        options: dict[str, Any],
        estimates: list[int] | None = None,
        watch: Callable[[Array], None] | None = None,
    ) -> None:
        self.objective, self.free, self.bounds = objective, free, limits(options, len(free))
        self._start, self._free, self._estimates = start, np.array(free, int), estimates or free
        self._callback, self._watch = options.get("callback"), watch
        self.is_watched = bool(self._callback or watch)
        self.endog = np.empty((objective.model.nobs, 0))
        self._point = objective.model.unconstrain(start)
        if not np.isfinite(self._point[free]).all():
            raise SpecificationError(
                f"The start values {start.tolist()} lie on or beyond the edge of their range: "
                "untransform_params makes NaN or infinity of them. Pass other start_params."
            )
        self._first = self._latest = self._point[free].tobytes(), start
        self.start = np.clip(self._point[free], *self.bounds)
        self.best = objective.evaluate(self.params(self.start)).value, self.start
        # Worse than the start, yet mild enough for a line search to interpolate.
        self._penalty = self.best[0] - 1 - 0.1 * abs(self.best[0])
        self.met_invalid = False

    def params(self, point: Array) -> Array:
        if (key := np.asarray(point).tobytes()) == self._first[0]:
            return self._first[1]  # to the last bit, so that its evaluation serves again
        if key != self._latest[0]:
            moved = self.objective.model.constrain(self._whole(point))[self._free]
            self._latest = key, replaced(self._start, self._free, moved)
        return self._latest[1]

    def report(self, point: Array, *others: Any) -> Any:
        if self._watch:
            self._watch(self.params(point))
        return self._callback and self._callback(self._whole(point)[self._estimates], *others)

    def short_of_limits(self, point: Array) -> Array:
        """Draw back coordinates so far out that their parameters have rounded to a limit."""
        for _ in range(_RETREATS):
            is_far = np.abs(point) > _ROUNDING_RANGE
            with suppress(*INVALID):
                if not is_far.any() or self.objective.can_reach(self.params(point), self.free):
                    break
            point = np.where(is_far, point * _RETREAT, point)
        return point

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """Where the parameters are invalid, both lead back to the best point so far."""
        if (value := self._value(point)) > -np.inf:
            with suppress(*INVALID):
                own = self.objective.value_and_gradient(self.params(point), self._free)[1]
                gradient = np.zeros(len(self._point))
                gradient[self._free] = own
                return value, self.objective.model.chain(self._whole(point), gradient)[self._free]
        return self.loglike(point), -np.sign(point - self.best[1])

    def loglike(self, params: Array) -> float:
        if (value := self._value(params)) > -np.inf:
            return value
        self.met_invalid = True
        return self._penalty - float(np.nan_to_num(np.abs(params - self.best[1]).sum()))

    def score(self, params: Array) -> Array:
        return self.value_and_gradient(params)[1]

    def hessian(self, params: Array) -> Array:
        return differences.in_coordinates(self.score, params, HESSIAN_STEP)

    def _whole(self, point: Array) -> Array:
        return replaced(self._point, self._free, point)

    def _value(self, point: Array) -> float:
        try:
            value = self.objective.value(self.params(point))
        except INVALID:
            return -np.inf
        if value > self.best[0]:
            self.best = value, np.array(point)
        return value
