"""A log-likelihood as a function of the parameters, and its gradient."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.estimation.concentration import INTEGRATED, Concentration
from ssprobit.inference import filters
from ssprobit.inference.likelihoods import Evaluation, Likelihood, Start, is_large
from ssprobit.runtime import differences
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric, typical_sizes

HESSIAN_STEP = 1e-3  # like every step here, a share of the optimiser's coordinate
_SMALLEST_COORDINATE = 0.1  # for the purpose of sizing a step
_VARIANCE_STEP = 50.0  # times the usual share, the most of itself by which a variance moves
_NEAR_AN_EDGE = 4.0  # a coordinate at which a step in another parameter may cross its limit
# Derivatives leave out a correction this slight, where the rows times the cube of the states are
# this many.
_SLIGHT, _COSTLY = 0.01, 1e7
_COARSE_PROBE_COST = 2e4  # rows times the square of the states, from which a probe begins roughly
# EP's: for rough comparisons, for a search, and for differences of its correction or its gradient.
# The error of its likelihood is of the order of their square.
_COARSE_TOLERANCE, _SEARCH_TOLERANCE, _DERIVATIVE_TOLERANCE = 1e-3, 1e-6, 1e-7
_FILTER_TOLERANCE = 1e-8  # differences would feel the filter's usual one
_GUIDE_TOLERANCE = 1e-9  # for static states that are found first, and then differenced
_SLACK = 1000.0  # for large models, whose likelihood is sharp and whose sweeps converge fast
_SHARPER = 0.15  # than is needed now, so that the next Hessian is not found twice either


class Objective:
    """Evaluates a model at full vectors of constrained parameters."""

    def __init__(
        self,
        model: Parametric,
        likelihood: str,
        options: dict[str, Any],
        concentration: Concentration = INTEGRATED,
    ) -> None:
        self.model, self.concentration = model, concentration
        self.likelihood = Likelihood(likelihood, options)
        self._burnt = Likelihood(likelihood, self.likelihood.options)
        self.on_evaluation: Callable[[], Any] = lambda: None
        self.variances: list[int] = []  # whose steps must stay small beside them
        self._wants_correction = options.get("correction", True)
        self._is_smooth = options.get("tol") == _DERIVATIVE_TOLERANCE
        self._rough_tolerance = 0.0  # where this stands in for another objective
        self._rougher: dict[float, Objective] = {}
        self._values: dict[bytes, float] = {}
        self._reports: dict[bytes, Evaluation] = {}
        self._kept: dict[tuple[bytes, ...], Array] = {}
        self._far_below: dict[bytes, float] = {}
        self._last: tuple[bytes, Evaluation, System] | None = None

    @classmethod
    def smooth(
        cls,
        model: Parametric,
        likelihood: str,
        options: dict[str, Any],
        concentration: Concentration = INTEGRATED,
    ) -> "Objective":
        """Return an objective fit for differences."""
        precise = (
            {"resample": False} if likelihood == "simulated" else {"tol": _DERIVATIVE_TOLERANCE}
        )
        objective = cls(model, likelihood, {**precise, **options}, concentration)
        objective.likelihood.slack = 1.0 if "tol" in options else _SLACK
        return objective

    def by_ep(self) -> "Objective":
        """Return the same objective with EP's likelihood."""
        return Objective.smooth(self.model, "ep", {}, self.concentration)

    @property
    def uncorrected(self) -> "Objective":
        """The same objective without the correction, whose gradient needs no differences."""
        return self._without_correction(_SEARCH_TOLERANCE, self.likelihood.slack)

    @property
    def coarse(self) -> "Objective":
        """Like `uncorrected`, with fewer sweeps: for values that are only compared roughly."""
        return self._without_correction(_COARSE_TOLERANCE, 1.0)

    def take_over(self) -> None:
        """Start from where `uncorrected` has got to. The work space of a large panel is freed."""
        self.likelihood.continuing(self.uncorrected.likelihood)
        for other in (self.uncorrected, self.uncorrected.coarse) * self.likelihood.goes_by_unit:
            if other is not self:
                other._last = None
                other.likelihood.continuing(self.likelihood)

    def _without_correction(self, tol: float, slack: float) -> "Objective":
        """It is never kept in a cycle, so that a large panel's work space goes with the search."""
        if self.likelihood.name != "ep" or tol <= self._rough_tolerance:
            return self
        if tol not in self._rougher:
            options = {"correction": False, "tol": tol}
            other = self._rougher[tol] = Objective(self.model, "ep", options, self.concentration)
            other.on_evaluation, other.variances = self.on_evaluation, self.variances
            other._rough_tolerance = tol
            other.likelihood.continuing(self.likelihood).slack = slack
            other.likelihood.wants_quadrature = self.likelihood.wants_quadrature
        return self._rougher[tol]

    def system(self, params: Array) -> System:
        return self.concentration.of(self.model.system(params))

    def of_system(self, system: System, position: Array | None = None) -> Evaluation:
        """Evaluate log p(y after the burn-in | y in it)."""
        burn = self.model.burn
        if len(system.free) and (burn or self.likelihood.name != "ep"):
            inner = self.of_system(self._at_best(system), position)
            return inner._replace(stand_in=lambda x: inner.stand_in(self._at_best(x)), terms=())
        whole = self.likelihood.evaluate(system, position)
        if not burn:
            return whole
        head = self._burnt.evaluate(system.seen_before(burn))
        return whole.less(head, lambda other: other.seen_before(burn))

    def _at_best(self, system: System) -> System:
        """Fix the first mean where EP's likelihood of the rows after the burn-in is highest."""
        distances, dynamics = (
            self._guide.distances(system.seen_from(self.model.burn)),
            system.dynamics,
        )
        mean = dynamics.initial_mean + distances @ system.free
        return replace(system.starting_from(mean, dynamics.initial_cov), free=system.free[:0])

    @cached_property
    def _guide(self) -> Likelihood:
        return Likelihood("ep", {"tol": _GUIDE_TOLERANCE})

    def evaluate(self, params: Array) -> Evaluation:
        if self._last is None or self._last[0] != params.tobytes():
            system, self._last = self.system(params), None  # which frees its work space
            evaluation = self.of_system(system, self._position(params, system))
            if self.model.is_adjusted:
                evaluation = evaluation._replace(
                    value=evaluation.value + self.model.adjustment(params)
                )
            self._last = params.tobytes(), evaluation, system
            self._reports[params.tobytes()] = evaluation.without_slopes()
            self.on_evaluation()
        return self._last[1]

    @property
    def evaluations(self) -> int:
        return len(self._reports)

    def report(self, params: Array) -> Evaluation:
        """Like `evaluate`, where no gradient is wanted, so that any earlier evaluation serves."""
        return self._reports.get(params.tobytes()) or self.evaluate(params)

    def start_at(self, params: Array) -> Start | None:
        """Return where a smoother at some parameters may start, if it goes by unit."""
        if not self.likelihood.goes_by_unit:
            return None
        return self.likelihood.start_at(self._position(params, self.model.system(params)))

    def value(self, params: Array) -> float:
        """Return the log-likelihood, or minus infinity where it cannot be had."""
        if (key := params.tobytes()) not in self._values:
            try:
                value = self.evaluate(params).value
            except INVALID:
                value = -np.inf
            self._values[key] = value if abs(value) < np.inf else -np.inf
        return self._values[key]

    def value_and_gradient(self, params: Array, free: Any) -> tuple[float, Array]:
        """Return the log-likelihood, and its slope in each of the `free` parameters."""
        value, gradient = self.evaluate(params).value, self.plain_gradient(params, free)
        if self.feels_correction(params):
            steps = self.steps(params, HESSIAN_STEP)
            gradient += differences.slopes(self.correction, params, steps, free, one_sided=True)
        return value, gradient

    def plain_gradient(
        self, params: Array, free: Sequence[int], near: Array | None = None
    ) -> Array:
        """Return the gradient without the correction's part.

        What the model cannot carry back itself is differenced, with the steps of a point `near`.
        """
        evaluation, model = self.evaluate(params), self.model
        pulled_back = self.concentration.pulled_back
        found = evaluation.gradient(lambda x: model.gradient(params, pulled_back(x)), len(params))
        found = found[free]
        if not abs(found.sum()) < np.inf or model.is_adjusted:
            is_known = np.isfinite(found)
            size, is_one_sided = evaluation.step
            steps = self.safe_steps(params if near is None else near, size)
            rest = np.array(free, dtype=int)[~is_known].tolist()
            if rest:
                found[~is_known] = differences.slopes(
                    lambda x: evaluation.stand_in(self.system(x)),
                    params,
                    steps,
                    rest,
                    is_one_sided,
                )
            if model.is_adjusted and len(free):
                found += differences.slopes(model.adjustment, params, steps, free, is_one_sided)
        return found

    def sample(self, centre: Array, params: Array, free: list[int], keep: bool = False) -> Array:
        """Return `plain_gradient` near a `centre`, followed by the correction.

        With `keep`, the next call at the same point need not evaluate it again.
        """
        key = centre.tobytes(), params.tobytes(), np.array(free).tobytes()
        if (found := self._kept.pop(key, None)) is None:
            found = np.append(self.plain_gradient(params, free, centre), self.correction(params))
        if keep:
            self._kept[key] = found
        return found

    @property
    def blur(self) -> float:
        """How far the latest value may be off, because EP stopped short of its fixed point."""
        return self._last[1].blur if self._last else 0.0

    def sharpen(self, blur: float) -> bool:
        """Tighten EP's tolerance from now on, if it leaves more `blur`. Return whether it did."""
        if self.blur <= blur or self.likelihood.slack == 1:
            return False
        self.likelihood.slack = max(self.likelihood.slack * _SHARPER * blur / self.blur, 1.0)
        self._values, self._reports, self._kept, self._last = {}, {}, {}, None
        return True

    def correction(self, params: Array) -> float:
        return self.evaluate(params).correction[0]

    def feels_correction(self, params: Array) -> bool:
        """Whether derivatives need its part. A slight one is left out where it is costly."""
        size = abs(self.report(params).correction[0])
        return size > _SLIGHT or (size > 0 and self._cost(3) <= _COSTLY)

    def is_valid(self, params: Array) -> bool:
        """Whether the parameters define a system."""
        try:
            self.model.system(params)
        except INVALID:
            return False
        return True

    def can_reach(self, params: Array, free: Sequence[int]) -> bool:
        """Whether the `free` parameters lie strictly within the range of the model's transforms."""
        try:
            return bool(np.isfinite(self.model.unconstrain(params)[free]).all())
        except INVALID:
            return False

    def probe(self, params: Array, best: float) -> float:
        """Like `value`, for a point that matters only if it comes near the `best`."""
        if self._far_below.get(key := params.tobytes(), np.inf) <= best:
            return -np.inf
        is_plain = not (self.model.burn or self.model.is_adjusted)
        is_costly = self.likelihood.goes_by_unit or self._cost(2) > _COARSE_PROBE_COST
        if key not in self._values and is_plain and is_costly:
            with suppress(*INVALID):
                system = self.system(params)
                if self.likelihood.is_far_below(system, best, self._position(params, system)):
                    self._far_below[key] = best
                    return -np.inf
        return self.value(params)

    def _position(self, params: Array, system: System) -> Array | None:
        """Return log-like coordinates in which to interpolate EP's sites, where that pays."""
        is_ep = self.likelihood.name == "ep" and not self.likelihood.is_by_quadrature(system)
        if is_ep and is_large(system):
            with np.errstate(all="ignore"), suppress(*INVALID):
                position = np.arcsinh(self.model.unconstrain(params))
                return position if np.isfinite(position).all() else None
        return None

    def _cost(self, power: int) -> float:
        """Return the number of observations times a power of that of the states."""
        system = self._last and self._last[2]
        return len(system.observations) * system.k_states**power if system else 0.0

    def by_row(self, params: Array) -> Array:
        """Return the EP filter's one-step log probabilities, which are zero in the burn-in."""
        limits = {"tol": _FILTER_TOLERANCE} if self._is_smooth else {}
        method = filters.configure(
            "ep", {"correction": not self._is_smooth and self._wants_correction, **limits}
        )
        values = filters.run(method, self.model.system(params), progress=False, check=False).llf_obs
        values[: self.model.burn] = 0.0
        return values

    def score_by_row(self, params: Array, free: Sequence[int]) -> Array:
        scores = differences.slopes(self.by_row, params, self.steps(params, HESSIAN_STEP), free)
        return scores.T if len(free) else np.empty((len(self.by_row(params)), 0))

    def steps(self, params: Array, size: float) -> Array:
        """Return steps that are small in the optimiser's coordinates, whatever the units."""
        model = self.model
        try:
            with np.errstate(all="ignore"):
                point = model.unconstrain(params)
                moves = enumerate(np.diag(size * np.maximum(np.abs(point), _SMALLEST_COORDINATE)))
                steps = np.abs([model.constrain(point + u)[j] - params[j] for j, u in moves])
        except INVALID:
            steps = np.full(len(params), np.nan)
        plain = size * np.maximum(np.abs(params), self._typical)
        steps = np.maximum(np.where(np.isfinite(steps), steps, plain), 1e-3 * plain)
        most = _VARIANCE_STEP * size * np.abs(params)
        tiny = [j for j in self.variances if 0 < most[j] < steps[j]]
        return replaced(steps, tiny, most[tiny])

    def safe_steps(self, params: Array, size: float) -> Array:
        """Like `steps`, where one parameter can take another's coordinate towards its limit.

        A second lag does that to an autoregression that is near a unit root.
        """
        steps, model = self.steps(params, size), self.model
        with np.errstate(all="ignore"), suppress(*INVALID):
            point = model.unconstrain(params)
            if (far := np.isfinite(point) & (np.abs(point) > _NEAR_AN_EDGE)).any():
                for j, move in enumerate(np.diag(steps / 1000)):
                    moved = 1000 * np.abs(model.unconstrain(params + move) / point - 1)[far].max()
                    steps[j] *= min(3 * size / moved, 1.0) if moved > 10 * size else 1.0
        return steps

    @cached_property
    def _typical(self) -> Array:
        return typical_sizes(self.model)
