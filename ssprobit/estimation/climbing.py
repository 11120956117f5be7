"""Climb to a maximum, with variances that may come to rest at zero."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from statsmodels.tools.numdiff import approx_hess3

from ssprobit.estimation import boundaries, curvature, information, search
from ssprobit.estimation.curvature import Quadratic
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.roles import Roles
from ssprobit.estimation.search import Ascent
from ssprobit.runtime import covariance, differences
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.types import Array

NEGLIGIBLE_GAIN = 1e-4
_ROUNDS = 5  # of the optimiser, between which variances move to or from zero
_SMALL_CORRECTION = 0.3  # too small to move a maximum by much
_NEWTON_GAIN = 0.05  # up to which one step serves
_NEWTON_STEPS, _LONGEST_STEP = 6, 0.7  # their number, and their length, which doubles a deviation
# An eigenvalue of the information's correlations, below minus which it is no rounding.
_NEGATIVE_CURVATURE = 0.01
_BACKTRACKS = 3  # lengths of a step, each half the last. Only a concave part close by is sought.
_TIGHTER = 1000.0  # a panel's tolerance, where Newton's steps fail to finish its search
# Standard errors from zero. At zero, and as the variance grows without limit, the log-likelihood
# is then lower by about half the square of this, or more.
_WELL_DETERMINED = 4.0
_ROUNDING = 1e-7  # in the log-likelihood
_ROUGH_ITERATIONS, _ROUGH_SLOPE, _ROUGH_FACTR = 60, 5e-3, 1e9  # for about three digits

Watcher = Callable[[Array], None]


class Climber:
    """Maximises over the `free` parameters."""

    def __init__(
        self,
        objective: Objective,
        free: list[int],
        roles: Roles,
        method: str = "lbfgs",
        options: dict[str, Any] | None = None,
    ) -> None:
        self.objective, self.free, self.roles = objective, free, roles
        self._method, self._options = method, options or {}
        self._variances = {j: each for j, each in roles.variances.items() if j in free}
        self._quadratic: Quadratic | None = None
        # A panel's variances that `finish` found so well determined that neither zero nor a far
        # larger value is worth an evaluation.
        self.well_determined: list[int] = []

    def climb(self, params: Array, watch: Watcher | None = None) -> Ascent:
        """Alternate between the optimiser and moves to or from zero, until neither gains.

        `watch` is shown the parameters after each step.
        """
        objective, reports, self.well_determined = self.objective, list[Ascent](), []
        for _ in range(_ROUNDS):
            before, moving = objective.value(params), self._moving(params)
            problem = search.Problem(objective, params, moving, self._options, self.free, watch)
            run = search.search(problem, self._method, self._options, self.roles)
            reports += [run] if moving or not reports else []
            if run.exhausted:
                break
            reached = objective.value(run.params)
            params = boundaries.settle_zeros(objective, run.params, self._variances)
            settled = abs(objective.value(params) - reached) < NEGLIGIBLE_GAIN
            stuck = np.array_equal(params == 0, run.params == 0) and reached - before < 1e-9
            freed = ((run.params == 0) & (params != 0)).any()
            if settled and not freed and (run.converged or stuck):
                run = run._replace(params=params)
                break
        else:
            run = run._replace(converged=False)
        return run._replace(retvals=reports[-1].retvals, settings=reports[-1].settings)

    def on(self, objective: Objective) -> "Climber":
        return Climber(objective, self.free, self.roles, self._method, self._options)

    def quadratic(self, params: Array, free: list[int]) -> Quadratic:
        """Return the score and the Hessian. Those of a point close by serve again."""
        near = self._quadratic and self._quadratic.moved_to(params, free)
        if near is None:
            near = self._quadratic = curvature.about(self.objective, params, free)
        return near

    def stepped(self, params: Array, step: Array) -> Array | None:
        """Return where a Newton step leads, unless that is out of range or lower."""
        objective, trial = self.objective, params + step
        least = objective.value(params) - _ROUNDING - objective.blur
        return (
            trial
            if objective.can_reach(trial, self.free) and objective.value(trial) > least
            else None
        )

    def past_negative_curvature(self, params: Array, free: list[int]) -> Array | None:
        """Leave a slope on which the likelihood curves upwards, if a concave part lies close by.

        A search can stall there, and the Hessian would then pass for that of a flat likelihood.
        """
        for k in range(_NEWTON_STEPS if free else 0):
            try:
                quadratic = self.quadratic(params, free)
            except INVALID:
                break
            unit_free, scale = covariance.correlation(-quadratic.hessian)
            if not np.isfinite(unit_free).all() or (quadratic.hessian.diagonal() >= 0).any():
                break
            values, axes = np.linalg.eigh(unit_free)
            if values[0] > -_NEGATIVE_CURVATURE:
                return params if k and values[0] > 0 else None
            move = (
                axes
                / np.maximum(np.abs(values), _NEGATIVE_CURVATURE)
                @ axes.T
                @ (quadratic.score / scale)
            )
            step = replaced(np.zeros(len(params)), free, move / scale)
            trials = (self.stepped(params, step / 2**half) for half in range(_BACKTRACKS))
            if (higher := next((x for x in trials if x is not None), None)) is None:
                break
            params = higher
        return None

    def by_own_derivatives(self, start: Array) -> Ascent | None:
        """Take Newton's steps from the start, if the likelihood has the derivatives for them.

        An optimiser that the user has chosen or set up runs instead.
        """
        objective = self.objective
        if self._method != "lbfgs" or any(x is not False for x in self._options.values()):
            return None
        is_exact = objective.likelihood.is_by_quadrature(objective.system(start))
        if not (is_exact and curvature.own(objective, start, self.free)):
            return None
        run = self.finish(Ascent(start, {}, {"optimizer": "newton"}, True, False))
        fopt, count = -objective.value(run.params) / objective.model.nobs, objective.evaluations
        report = {"fopt": fopt, "fcalls": count, "iterations": count - 1, "warnflag": 0}
        return run._replace(retvals=run.retvals or report)

    def finish(self, run: Ascent) -> Ascent:
        """Go from the maximum of EP's own likelihood to that of the corrected one.

        A panel's search stops early, and needs this even where there is no correction.
        """
        objective, params = self.objective, run.params
        objective.take_over()
        if not np.isfinite(objective.value(params)):
            return run
        is_panel = objective.likelihood.goes_by_unit
        if not (is_panel or objective.feels_correction(params)):
            return run
        # The correction's gradient is differenced, which a line search takes badly.
        for _ in range(_NEWTON_STEPS):
            try:
                quadratic = self._guide(params)
                step, gain = information.newton_step(objective, quadratic)
                if (0.0 if is_panel else _NEWTON_GAIN) <= gain < np.inf:
                    step = self._long_step(quadratic, step)
            except INVALID:
                break
            if gain == np.inf:
                break
            # Staying put lets the final Hessian reuse the evaluations that were just made.
            is_there = is_panel and gain < NEGLIGIBLE_GAIN
            if (trial := params if is_there else self.stepped(params, step)) is None:
                break
            if gain >= _NEWTON_GAIN:
                params = trial
                continue
            sure = quadratic.far_from_zero(_WELL_DETERMINED) if is_panel else []
            doubtful = {j: each for j, each in self._variances.items() if j not in sure}
            params = boundaries.settle_zeros(objective, trial, doubtful)
            if np.array_equal(params, trial):
                self.well_determined = [j for j in sure if j in self._variances]
                return run._replace(params=params)
            break
        options = self._options
        if self._method == "lbfgs" and (loose := search.least_factr(objective)):
            options = {"factr": loose / _TIGHTER, **options}
        return Climber(objective, self.free, self.roles, self._method, options).climb(params)

    def _guide(self, params: Array) -> Quadratic:
        """Return a quadratic to step by. For a panel, a sketch takes half the evaluations."""
        moving = self._moving(params)
        if moving and self.objective.likelihood.goes_by_unit:
            with suppress(*INVALID):
                if rough := curvature.sketch(self.objective, params, moving):
                    return rough
        return self.quadratic(params, moving)

    def _long_step(self, quadratic: Quadratic, plain: Array) -> Array:
        """Return Newton's step in log-like coordinates, in which valleys are straighter."""
        (params, free, score, hessian), model = quadratic[:4], self.objective.model
        point = model.unconstrain(params)

        def at(angles: Array) -> Array:
            return model.constrain(replaced(point, free, np.sinh(angles)))[free]

        angles = np.arcsinh(point[free])
        slopes = differences.in_coordinates(at, angles)
        curved = -slopes @ hessian @ slopes.T - approx_hess3(angles, lambda x: score @ at(x))
        if not (np.isfinite(curved).all() and covariance.is_definite(curved)):
            return plain
        move = np.linalg.solve(curved, slopes @ score)
        move /= max(np.abs(move).max() / _LONGEST_STEP, 1.0)
        return replaced(plain, free, at(angles + move) - params[free])

    def roughly(
        self, params: Array, held: int | None = None, watch: Watcher | None = None
    ) -> tuple[float, Array]:
        """Return the highest value near `params`, to a few digits, and where it is."""
        objective, nobs = self.objective, self.objective.model.nobs
        free = [j for j in self.free if j != held]
        guide = objective.coarse
        if objective is not objective.uncorrected and np.isfinite(objective.value(params)):
            guide = guide if abs(objective.correction(params)) < _SMALL_CORRECTION else objective
        if free and np.isfinite(guide.value(params)):
            options = {
                "pgtol": _ROUGH_SLOPE / nobs,
                "factr": max(_ROUGH_FACTR / nobs**0.5, search.least_factr(objective)),
                "maxiter": _ROUGH_ITERATIONS,
            }
            try:
                at_limit = np.isinf(objective.model.unconstrain(params))
                free = [j for j in free if not at_limit[j]]
                params = (
                    Climber(guide, free, self.roles, "lbfgs", options).climb(params, watch).params
                )
            except INVALID:  # a start that the transforms cannot take
                return -np.inf, params
        return objective.value(params), params

    def _moving(self, params: Array) -> list[int]:
        """Return the free parameters other than variances at zero."""
        return [j for j in self.free if params[j] or j not in self._variances]
