"""A log-likelihood as a function of the parameters, and its derivatives."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.estimation import corrected
from ssprobit.inference import filters
from ssprobit.inference.likelihoods import Evaluation, Likelihood
from ssprobit.runtime.types import Array
from ssprobit.specification.parametric import Parametric

# What a model raises at parameters that it cannot take. LinAlgError is a ValueError.
INVALID = (ValueError, ArithmeticError)
HESSIAN_STEP = 1e-3
_CORRECTION_STEP = 5e-3
_SLIGHT, _COSTLY = 0.01, 1e7  # a correction; and the rows times the cube of the states
_WORTH_A_GLANCE = 5e3  # the rows times the square of the states
_FAR_OUT = 4.0  # in the optimiser's coordinates
_DERIVATIVE_TOLERANCE, _CORRECTION_TOLERANCE = 1e-6, 1e-7
_SLACK = 1000.0  # for large models, whose likelihood is sharp and whose sweeps converge fast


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
        self._values: dict[bytes, float] = {}
        self._far_below: dict[bytes, float] = {}
        self._corrections: dict[bytes, float] = {}
        self._last: tuple[bytes, Evaluation, System] | None = None

    @classmethod
    def smooth(cls, model: Parametric, likelihood: str, options: dict[str, Any]) -> "Objective":
        """Return an objective fit for differences."""
        precise = (
            {"resample": False} if likelihood == "simulated" else {"tol": _DERIVATIVE_TOLERANCE}
        )
        objective = cls(model, likelihood, {**precise, **options})
        objective.likelihood.slack = 1.0 if "tol" in options else _SLACK
        return objective

    def by_ep(self) -> "Objective":
        """Return the same objective with EP's likelihood."""
        return Objective.smooth(self.model, "ep", {})

    @cached_property
    def uncorrected(self) -> "Objective":
        """The same objective without the correction, and so with an analytic gradient."""
        if not self.likelihood.options.get("correction"):
            return self
        return self._with(correction=False)

    def correction(self, params: Array) -> float:
        """Return it precisely enough for differences."""
        if (key := params.tobytes()) not in self._corrections:
            self._corrections[key] = self._precise.evaluate(params).correction[0]
        return self._corrections[key]

    def feels_correction(self, params: Array) -> bool:
        """Whether derivatives need its part. A slight one is left out where it is costly."""
        size = abs(self.evaluate(params).correction[0])
        return size > _SLIGHT * (self._cost(3) > _COSTLY)

    @cached_property
    def _precise(self) -> "Objective":
        return self._with(tol=_CORRECTION_TOLERANCE) if self.likelihood.name == "ep" else self

    def _with(self, **options: Any) -> "Objective":
        other = Objective(self.model, "ep", {**self.likelihood.options, **options})
        other.on_evaluation, other.variances = self.on_evaluation, self.variances
        other.likelihood.continuing(self.likelihood).slack = self.likelihood.slack
        return other

    def of_system(self, system: System) -> Evaluation:
        """Evaluate log p(y after the burn-in | y in it)."""
        whole, burn = self.likelihood.evaluate(system), self.model.burn
        if not burn:
            return whole
        head = self._burnt.evaluate(system.between(0, burn))
        return Evaluation(
            whole.method,
            whole.value - head.value,
            lambda other: whole.stand_in(other) - head.stand_in(other.between(0, burn)),
            whole.converged and head.converged,
            whole.iterations,
            None if whole.error is None else float(np.hypot(whole.error, head.error or 0.0)),
            whole.ess,
            whole.step,
            (whole.correction[0] - head.correction[0], whole.correction[1]),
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

    @property
    def latest(self) -> Array:
        """The parameters of the last evaluation."""
        assert self._last is not None
        return np.frombuffer(self._last[0])

    def value(self, params: Array) -> float:
        """Return the log-likelihood, or minus infinity where it cannot be had."""
        if (key := params.tobytes()) not in self._values:
            try:
                value = self.evaluate(params).value
            except INVALID:
                value = -np.inf
            self._values[key] = value if np.isfinite(value) else -np.inf
        return self._values[key]

    def is_valid(self, params: Array) -> bool:
        """Whether the parameters define a system."""
        try:
            self.model.system(params)
        except INVALID:
            return False
        return True

    def probe(self, params: Array, best: float) -> float:
        """Like `value`, for a point that matters only if it comes near the `best`."""
        if self._far_below.get(key := params.tobytes(), np.inf) <= best:
            return -np.inf
        is_new = key not in self._values
        if is_new and self._cost(2) > _WORTH_A_GLANCE and not self._has_other_terms:
            with suppress(*INVALID):
                if self.likelihood.is_far_below(self.model.system(params), best):
                    self._far_below[key] = best
                    return -np.inf
        return self.value(params)

    @property
    def _has_other_terms(self) -> bool:
        return bool(self.model.burn or self.model.is_adjusted)

    def _cost(self, power: int) -> float:
        """Return the number of observations times a power of that of the states."""
        system = self._last and self._last[2]
        return len(system.observations) * system.k_states**power if system else 0.0

    def stand_in(self, params: Array) -> Callable[[Array], float]:
        """Return a cheap function of the parameters with the uncorrected likelihood's gradient."""
        evaluation, model, last = self.evaluate(params), self.model, self._last
        slopes = np.full(len(params), np.nan)
        if evaluation.slopes is not None:
            slopes = model.pull_back(params, evaluation.slopes)
        is_known = ~np.isnan(slopes)
        slopes = np.where(is_known, slopes, 0.0)

        def stand_in(other: Array) -> float:
            rest = np.where(is_known, params, other)
            system = last[2] if last and rest.tobytes() == last[0] else model.system(rest)
            return evaluation.stand_in(system) + slopes @ (other - rest) + model.adjustment(other)

        return stand_in

    def score(self, params: Array, free: Sequence[int]) -> Array:
        stand_in, (size, is_one_sided) = self.stand_in(params), self.evaluate(params).step
        steps = self._short_of_edges(params, size)
        slopes = differences(stand_in, params, steps, free, is_one_sided)
        if self.feels_correction(params):
            slopes += differences(
                self.correction, params, self.steps(params, HESSIAN_STEP), free, True
            )
        return slopes

    def free_score(self, point: Any, constrain: Callable[[Array], Array]) -> Array:
        """Return the gradient in the optimiser's coordinates, which `constrain` maps."""
        params = constrain(np.array(point, float))
        stand_in, step = self.stand_in(params), self.evaluate(params).step
        slopes = unconstrained_slopes(lambda x: stand_in(constrain(x)), point, *step)
        if self.feels_correction(params):
            slopes += unconstrained_slopes(
                lambda x: self.correction(constrain(x)), point, HESSIAN_STEP, True
            )
        return slopes

    def hessian(self, params: Array, free: Sequence[int]) -> Array:
        return self.derivatives(params, free)[1]

    def derivatives(self, params: Array, free: Sequence[int]) -> tuple[Array, Array]:
        """Return the score and the Hessian."""
        is_felt, moving = len(free) and self.feels_correction(params), list(free)
        score, hessian = self.plain_derivatives(params, free)
        steps = self.steps(params, _CORRECTION_STEP)[moving]

        def at(values: Array) -> float:
            return self.correction(replaced(params, moving, values))

        for inward in (0.0, 2.0, -2.0) if is_felt else ():  # beside an edge, go a little way off
            with suppress(*INVALID):
                away = inward * steps
                slopes, curvature = corrected.derivatives(at, params[moving] + away, steps, hessian)
                return score + slopes - curvature @ away, hessian + curvature
        return score, hessian

    def plain_derivatives(
        self, params: Array, free: Sequence[int], rough: bool = False
    ) -> tuple[Array, Array]:
        """Like `derivatives`, without the correction's part. A `rough` Hessian is one-sided."""
        plain, steps = self._precise.uncorrected, self._short_of_edges(params, HESSIAN_STEP)
        plain.likelihood.continuing(self.likelihood)
        size, is_one_sided = plain.evaluate(params).step
        small = self._short_of_edges(params, size)

        def score(at: Array) -> Array:
            return differences(plain.stand_in(at), at, small, free, is_one_sided)

        here = score(params)
        hessian = differences(score, params, steps * (10 if rough else 1), free, rough)
        hessian = hessian.reshape(len(free), len(free))
        lengths = steps[list(free)] * np.sqrt(np.abs(hessian.diagonal()))  # in standard errors
        for k in (
            np.flatnonzero(lengths > 1).tolist() if not rough else ()
        ):  # as a cycle's frequency is
            shorter = steps * corrected.LONGEST_MOVE / lengths[k]
            hessian[k] = differences(score, params, shorter, [free[k]])[0]
        return here, (hessian + hessian.T) / 2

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

    def _short_of_edges(self, params: Array, size: float) -> Array:
        """Like `steps`, where one parameter can take another's coordinate towards its limit.

        A second lag does that to an autoregression that is near a unit root.
        """
        steps, model = self.steps(params, size), self.model
        with np.errstate(all="ignore"), suppress(*INVALID):
            point = model.unconstrain(params)
            if (far := np.abs(point) > _FAR_OUT).any():
                for j, move in enumerate(np.diag(steps / 1000)):
                    moved = 1000 * np.abs(model.unconstrain(params + move) / point - 1)[far].max()
                    steps[j] *= min(3 * size / moved, 1.0) if moved > 10 * size else 1.0
        return steps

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
