"""Climb to a maximum, and look for higher ones where likelihoods are known to have several."""

from typing import Any

import numpy as np

from ssprobit.estimation import boundaries, information, search
from ssprobit.estimation.objective import INVALID, Objective, replaced
from ssprobit.estimation.parameter_kinds import Kinds
from ssprobit.estimation.search import Run
from ssprobit.runtime.types import Array

_ROUNDS = 5
NEGLIGIBLE_GAIN = 1e-4
# A persistence may have a maximum in each of these ranges.
_PERSISTENCES = ((-0.97, -0.8, -0.45), (0.3, 0.65), (0.9, 0.99))
_STATIONARY_VARIANCES = (0.05, 0.3, 1.5)
_SMALL_CORRECTION = 0.3  # too small to move a maximum by much
_NEWTON_GAIN = 0.05  # up to which one step serves
_WITHIN_REACH = 8.0  # how far below the best a start may lie and still be climbed from
_HOPELESS = 50.0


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
            run = search.search(objective, params, moving, self._method, self._options)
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
        if gain < _NEWTON_GAIN and (not gain or objective.value(params + step) > before - 1e-7):
            settled = boundaries.settle_zeros(objective, params + step, variances)
            if np.array_equal(settled, params + step):
                return run._replace(params=settled)
            params = settled
        return self.climb(params)

    def roughly(self, params: Array, held: int | None = None) -> tuple[float, Array]:
        """Return the highest value near `params`, to a few digits, and where it is."""
        free, nobs = [j for j in self.free if j != held], self.objective.model.nobs
        options = {"pgtol": 5e-3 / nobs, "factr": 1e9 / nobs**0.5, "maxiter": 60}
        if free and np.isfinite(self.objective.value(params)):
            is_small = abs(self.objective.evaluate(params).correction[0]) < _SMALL_CORRECTION
            guide = self.objective.uncorrected if is_small else self.objective
            try:
                params = Climber(guide, free, self.kinds, "lbfgs", options).climb(params).params
            except INVALID:  # a start that the transforms cannot take
                return -np.inf, params
        return self.objective.value(params), params

    def explore(self, run: Run, start: Array) -> Run:
        """Try each persistence in other ranges, and climb from there if that is promising."""
        best, params = self.objective.value(run.params), run.params
        for j in self.kinds.persistences:
            for values in _PERSISTENCES:
                alive = all(params[k] for k in self.kinds.persistences[j])
                if alive and min(values) - 0.1 < params[j] < max(values) + 0.005:
                    continue
                trials = [x for base in (params, start) for x in self._trials(base, j, values)]
                if self._are_hopeless(trials, best):
                    continue
                scores = [self.objective.probe(trial, best) for trial in trials]
                if max(scores) > best - _WITHIN_REACH:
                    value, found = self.roughly(trials[int(np.argmax(scores))])
                    if value > best + 10 * NEGLIGIBLE_GAIN:
                        best, params = value, found
        return run if params is run.params else self.climb(params)

    def _are_hopeless(self, trials: list[Array], best: float) -> bool:
        """Judge a range by the trials of its two ends alone."""
        ends = trials[: len(_STATIONARY_VARIANCES) : 2] + trials[-len(_STATIONARY_VARIANCES) :][:2]
        return all(self.objective.probe(each, best) < best - _HOPELESS for each in ends)

    def _trials(self, base: Array, j: int, values: tuple[float, ...]) -> list[Array]:
        own, trials = self.kinds.persistences[j], []
        for value in values:
            for share in _STATIONARY_VARIANCES if own else (1.0,):
                trial = replaced(base, j, value)
                for k in own:
                    variance = self.kinds.variances[k]
                    trial[k] = variance.scaled(variance.unit, share * (1 - value**2))
                trials += [trial] if self._is_reachable(trial) else []
        return trials

    def _is_reachable(self, params: Array) -> bool:
        try:
            return bool(np.isfinite(self.objective.model.unconstrain(params)[self.free]).all())
        except INVALID:
            return False
