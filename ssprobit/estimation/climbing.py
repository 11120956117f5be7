"""Climb to a maximum, with variances that may come to rest at zero."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ssprobit.estimation import boundaries, information, search
from ssprobit.estimation.objective import INVALID, Objective
from ssprobit.estimation.parameter_kinds import Kinds
from ssprobit.estimation.search import Run
from ssprobit.runtime.types import Array

_ROUNDS = 5
NEGLIGIBLE_GAIN = 1e-4
_SMALL_CORRECTION = 0.3  # too small to move a maximum by much
_NEWTON_GAIN = 0.05  # up to which one step serves


class Climber:
    """Maximises over the `free` parameters."""

    def __init__(
        self,
        objective: Objective,
        free: list[int],
        kinds: Kinds,
        method: str = "lbfgs",
        options: dict[str, Any] | None = None,
    ) -> None:
        self.objective, self.free, self.kinds = objective, free, kinds
        self._method, self._options = method, options or {}

    def climb(self, params: Array) -> Run:
        """Alternate between the optimiser and moves to or from zero, until neither gains."""
        objective, reports = self.objective, list[Run]()
        variances = {j: each for j, each in self.kinds.variances.items() if j in self.free}
        for _ in range(_ROUNDS):
            before = objective.value(params)
            moving = [j for j in self.free if params[j] or j not in variances]
            run = search.search(objective, params, moving, self._method, self._options, self.kinds)
            reports += [run] if moving or not reports else []
            if run.exhausted:
                break
            reached = objective.value(run.params)
            params = boundaries.settle_zeros(objective, run.params, variances)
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
        return Climber(objective, self.free, self.kinds, self._method, self._options)

    def can_reach(self, params: Array) -> bool:
        """Whether they lie within the range of the model's transforms."""
        try:
            return bool(np.isfinite(self.objective.model.unconstrain(params)[self.free]).all())
        except INVALID:
            return False

    def finish(self, run: Run) -> Run:
        """Go from the maximum of EP's own likelihood to that of the corrected one."""
        objective, params = self.objective, run.params
        objective.likelihood.continuing(objective.uncorrected.likelihood)
        before = objective.value(params)
        if not np.isfinite(before) or not objective.feels_correction(params):
            return run
        variances = {j: each for j, each in self.kinds.variances.items() if j in self.free}
        moving = [j for j in self.free if params[j] or j not in variances]
        step, gain = information.newton_step(objective, params, moving)
        is_small = gain < _NEWTON_GAIN and self.can_reach(params + step)
        if not gain or (is_small and objective.value(params + step) > before - 1e-7):
            settled = boundaries.settle_zeros(objective, params + step, variances)
            if np.array_equal(settled, params + step):
                return run._replace(params=settled)
            params = settled
        return self.climb(params)

    def roughly(
        self,
        params: Array,
        held: int | None = None,
        watch: Callable[[Array], None] = lambda params: None,
    ) -> tuple[float, Array]:
        """Return the highest value near `params`, to a few digits, and where it is.

        `watch` is shown each step on the way.
        """
        free, nobs = [j for j in self.free if j != held], self.objective.model.nobs
        options: dict[str, Any] = {"pgtol": 5e-3 / nobs, "factr": 1e9 / nobs**0.5, "maxiter": 60}
        if free and np.isfinite(self.objective.value(params)):
            is_small = abs(self.objective.evaluate(params).correction[0]) < _SMALL_CORRECTION
            guide = self.objective.uncorrected if is_small else self.objective
            options["callback"] = lambda _: watch(guide.latest)
            try:
                at_limit = np.isinf(self.objective.model.unconstrain(params))
                free = [j for j in free if not at_limit[j]]
                params = Climber(guide, free, self.kinds, "lbfgs", options).climb(params).params
            except INVALID:  # a start that the transforms cannot take
                return -np.inf, params
        return self.objective.value(params), params
