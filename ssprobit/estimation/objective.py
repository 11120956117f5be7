"""A log-likelihood as a function of the parameters, and its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.estimation.parametric import Parametric
from ssprobit.inference import filters
from ssprobit.inference.likelihoods import Evaluation, Likelihood
from ssprobit.runtime.types import Array

# What a model raises at parameters that it cannot take. LinAlgError is a ValueError.
INVALID = (ValueError, ArithmeticError)
SCORE_STEP, HESSIAN_STEP = 1e-5, 1e-3
_DERIVATIVE_TOLERANCE = 1e-6


class Objective:
    """Evaluates a model, which it updates, at full vectors of constrained parameters."""

    def __init__(self, model: Parametric, likelihood: str, options: dict[str, Any]) -> None:
        self.model = model
        self.likelihood = Likelihood(likelihood, options)
        self._burnt = Likelihood(likelihood, self.likelihood.options)
        self.on_evaluation: Callable[[], Any] = lambda: None
        self.variances: list[int] = []  # whose steps must stay small beside them
        # Differences would feel the filter's usual tolerance.
        self._filtering = {"tol": 1e-8} if options.get("tol") == _DERIVATIVE_TOLERANCE else {}
        self._last: tuple[bytes, Evaluation, System] | None = None

    @classmethod
    def smooth(cls, model: Parametric, likelihood: str, options: dict[str, Any]) -> "Objective":
        """Return an objective fit for differences."""
        precise = (
            {"resample": False} if likelihood == "simulated" else {"tol": _DERIVATIVE_TOLERANCE}
        )
        return cls(model, likelihood, {**precise, **options})

    def by_ep(self) -> "Objective":
        """Return the same objective with EP's likelihood."""
        return Objective.smooth(self.model, "ep", {})

    def of_system(self, system: System) -> Evaluation:
        """Evaluate log p(y after the burn-in | y in it)."""
        whole, burn = self.likelihood.evaluate(system), self.model.burn
        if not burn:
            return whole
        head = self._burnt.evaluate(system.between(0, burn))
        return Evaluation(
            whole.method,
            whole.value - head.value,
            lambda other: whole.tangent(other) - head.tangent(other.between(0, burn)),
            whole.converged and head.converged,
            whole.iterations,
            None if whole.error is None else float(np.hypot(whole.error, head.error or 0.0)),
            whole.ess,
            whole.is_linear,
        )

    def evaluate(self, params: Array) -> Evaluation:
        if self._last is None or self._last[0] != params.tobytes():
            evaluation = self.of_system(system := self.model.system(params))
            if self.model.is_adjusted:
                value = evaluation.value + self.model.adjustment(params)
                evaluation = replace(evaluation, value=value)
            self._last = params.tobytes(), evaluation, system
            self.on_evaluation()
        return self._last[1]

    def value(self, params: Array) -> float:
        """Return the log-likelihood, or minus infinity where it cannot be had."""
        try:
            evaluation = self.evaluate(params)
        except INVALID:
            return -np.inf
        return evaluation.value if np.isfinite(evaluation.value) else -np.inf

    def tangent(self, params: Array) -> Callable[[Array], float]:
        """Return a cheap function of the parameters that has the likelihood's gradient here."""
        evaluation, model, last = self.evaluate(params), self.model, self._last

        def tangent(other: Array) -> float:
            system = last[2] if last and other.tobytes() == last[0] else model.system(other)
            return evaluation.tangent(system) + model.adjustment(other)

        return tangent

    def score(self, params: Array, free: Sequence[int]) -> Array:
        tangent, one_sided = self.tangent(params), self.evaluate(params).is_linear
        return differences(tangent, params, self.steps(params, SCORE_STEP), free, one_sided)

    def hessian(self, params: Array, free: Sequence[int]) -> Array:
        steps = self.steps(params, HESSIAN_STEP)
        hessian = differences(lambda point: self.score(point, free), params, steps, free)
        return (hessian + hessian.T).reshape(len(free), len(free)) / 2

    def by_row(self, params: Array) -> Array:
        """Return the EP filter's one-step log probabilities, which are zero in the burn-in."""
        system = self.model.system(params)
        values = filters.run(
            filters.configure("ep", self._filtering), system, progress=False, check=False
        ).llf_obs
        values[: self.model.burn] = 0.0
        return values

    def score_by_row(self, params: Array, free: Sequence[int]) -> Array:
        scores = differences(self.by_row, params, self.steps(params, HESSIAN_STEP), free)
        return scores.T if len(free) else np.empty((len(self.by_row(params)), 0))

    def steps(self, params: Array, size: float) -> Array:
        """Return steps that are small in the optimiser's coordinates, whatever the units."""
        model = self.model
        try:
            with np.errstate(all="ignore"):
                point = model.unconstrain(params)
                moves = enumerate(np.diag(size * np.maximum(np.abs(point), 0.1)))
                steps = np.abs([model.constrain(point + u)[j] - params[j] for j, u in moves])
        except INVALID:
            steps = np.full(len(params), np.nan)
        plain = size * np.maximum(np.abs(params), self.typical)
        steps = np.maximum(np.where(np.isfinite(steps), steps, plain), 1e-3 * plain)
        tiny = [j for j in self.variances if 0 < 50 * size * abs(params[j]) < steps[j]]
        return replaced(steps, tiny, 50 * size * np.abs(params[tiny]))

    @cached_property
    def typical(self) -> Array:
        """The size of each parameter that the model's start values suggest."""
        start = self.model.start()
        if start is None:
            return np.array(0.01)
        with np.errstate(all="ignore"):
            try:
                nudged = np.abs(self.model.constrain(self.model.unconstrain(start) + 0.01))
            except INVALID:
                nudged = start
        return np.where(start != 0, np.abs(start), np.where(nudged > 0, nudged, 0.01))


def replaced(values: Array, where: int | list[int], new: float | Array) -> Array:
    changed = values.copy()
    changed[where] = new
    return changed


def differences(
    function: Callable[[Array], Any],
    point: Array,
    steps: Array,
    free: Sequence[int],
    one_sided: bool = False,
) -> Array:
    """Return central differences in the `free` coordinates, one-sided beside an invalid point."""
    slopes, here = [], {0: function(point)} if one_sided else {}
    steps = steps / 10 if one_sided else steps
    for j in free:
        values, shift = dict(here), np.zeros(len(point))
        for side in (1, -1, 0):
            shift[j] = side * steps[j]
            try:
                values[side] = function(point + shift)
            except INVALID:
                if not side or (side < 0 and len(values) == len(here)):
                    raise
            if len(values) == 2:
                break
        (first, at_first), (second, at_second) = values.items()
        slopes.append((at_first - at_second) / ((first - second) * steps[j]))
    return np.array(slopes)


def unconstrained_slopes(
    function: Callable[[Array], Any], point: Any, size: float, one_sided: bool = False
) -> Array:
    """Return `differences` in all of the optimiser's coordinates, with steps of relative `size`."""
    point = np.array(point, dtype=float)
    return differences(
        function, point, size * np.maximum(np.abs(point), 0.01), range(len(point)), one_sided
    )
