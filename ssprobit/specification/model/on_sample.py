"""A ready-made model's equations on one sample: its system, and the gradient back through it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core import checks
from ssprobit.core.dynamics import Dynamics, StepSlopes
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import MATRICES, OBSERVATION_MATRICES, System
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array
from ssprobit.specification.model import initialization
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.initialization import Initialization, OwnStart, Presample
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.parametric import Slopes
from ssprobit.specification.parameters.declarations import VARIANCES, Parameter
from ssprobit.specification.parts.base import Matrices, Part
from ssprobit.specification.parts.first_state import LAW, GivenLaw, Stationary


class _Evaluated(NamedTuple):
    """What the gradient needs of the way from some parameters to their system."""

    key: bytes
    matrices: Matrices
    unit: Dynamics  # over one unit of time, from θ_0
    system: System


class OnSample:
    """An `Instance` that needs no model. What no parameter touches is built once, and shared.

    `blank` holds the matrices before the parts write. With `start` it has what a user has set.
    """

    is_adjusted = False

    def __init__(
        self,
        equations: Equations,
        inputs: Inputs,
        blank: Matrices,
        start: Initialization,
        burn: int,
    ) -> None:
        self._equations, self._blank, self._start = equations, blank, start
        self.inputs, self.nobs, self.burn = inputs, inputs.nobs, burn
        vector = equations.vector
        self.names, self.gap = vector.names, vector.gap
        self.constrain, self.unconstrain = vector.constrain, vector.unconstrain
        self.chain = vector.chain
        self._latest: _Evaluated | None = None

    def parameters(self, params: Array) -> list[Parameter]:
        return self._equations.vector.parameters

    def start(self) -> Array:
        return self._usual_start.copy()

    def other_starts(self) -> list[Array]:
        return self._equations.vector.other_starts(self.inputs)

    def adjustment(self, params: Array) -> float:
        return 0.0

    def at(self, params: Array) -> tuple[dict[str, Any], Outcomes]:
        return self._completed(self._equations.written(self._blank, params, self.inputs))

    def system(self, params: Array) -> System:
        return self._evaluated(params).system

    def gradient(self, params: Array, slopes: Slopes) -> Array:
        _, matrices, unit, _ = self._evaluated(params)
        writes, dense = self._equations.writes, self._mixes_states or unit.mixes_states
        steps, by_mean, by_cov = slopes.in_dynamics(
            dense, "transition" in writes, "design" in writes
        )
        by_unit = self.inputs.dynamics_gradient(unit, steps).dense()
        first, by_mean, by_cov = initialization.pushed_gradient(
            unit, self._is_timed, self._lead, by_mean, by_cov, dense
        )
        found = {"initial_mean": by_mean, "initial_cov": by_cov}
        found |= self._in_state_matrices(unit, by_unit, first)
        if "design" in writes:
            found["design"] = slopes.in_design()
        if "obs_intercept" in writes:
            found["obs_intercept"] = slopes.in_intercept()
        if "obs_cov" in writes:
            found["obs_cov"] = slopes.in_noise()
        if "cut_points" in writes:
            found["cut_points"] = slopes.in_cut_points(matrices["cut_points"])
        if "dispersion" in writes:
            found["dispersion"] = slopes.in_dispersion()
        return self._equations.gradient(params, matrices, found, self.inputs, self._first_law)

    def _in_state_matrices(self, unit: Dynamics, steps: StepSlopes, first: StepSlopes) -> Matrices:
        """A parameter writes the same value in every slice, so their slopes add up."""
        by_noise = steps.noise
        by_noise[-1 if self._is_timed else 0] += first.noise[0]
        if not self._has_plain_shocks:
            by_noise = covariance.transposed(unit.selection) @ by_noise @ unit.selection
        return {
            "transition": stacks.total(steps.transition) + first.transition[0],
            "state_intercept": stacks.total(steps.intercept) + first.intercept[0],
            "state_cov": stacks.total(by_noise),
        }

    def _evaluated(self, params: Array) -> _Evaluated:
        key, latest, inputs = params.tobytes(), self._latest, self.inputs
        if latest is not None and latest.key == key:
            return latest
        self._check(params)
        written = self._equations.written(self._blank, params, inputs, self._first_law)
        if latest is None or self._writes_rows:
            matrices, outcomes = self._completed(written)
            if latest is None:
                checks.check_matrices(matrices, outcomes, inputs.nperiods)
            elif "obs_cov" in self._equations.writes:
                checks.check_values({"obs_cov": matrices["obs_cov"]}, outcomes)
            rows = inputs.rows(matrices)
        else:
            rows, outcomes = latest.system.rows, latest.system.outcomes
        unit = self._unit_dynamics(written)
        first = initialization.pushed(unit, self._is_timed, self._lead)
        system = System(inputs.dynamics(unit.starting_from(*first)), rows, outcomes)
        self._latest = latest = _Evaluated(key, written, unit, system)
        return latest

    def _unit_dynamics(self, written: Matrices) -> Dynamics:
        law = {name: written[name] for name in LAW}
        if (plain := self._plain_dynamics) is None:
            return self.inputs.unit_dynamics(written, *law.values())
        transition, variances = written["transition"], written["state_cov"].diagonal(0, 1, 2)
        return plain.changed(
            transition=transition.diagonal(0, 1, 2),
            intercept=written["state_intercept"],
            state_cov=variances,
            noise=variances if self._has_plain_shocks else variances.dot(plain.selection[0].T ** 2),
            **law,
        )

    @cached_property
    def _plain_dynamics(self) -> Dynamics | None:
        """The blank dynamics, if they are constant and diagonal whatever the parameters."""
        blank = self.inputs.unit_dynamics(
            self._blank, self._equations.block.mean, self._equations.block.cov
        )
        return (
            None
            if self._mixes_states
            or blank.mixes_states
            or blank.kinds > 1
            or blank.state_cov.ndim > 2
            else blank
        )

    def _check(self, params: Array) -> None:
        for each, value in zip(self._equations.vector.parameters, params.tolist(), strict=True):
            if not abs(value) < np.inf or (value < 0 and each.role in VARIANCES):
                raise SpecificationError(
                    f"{each.name} is {value}. It must be finite, and a variance cannot be negative."
                )

    def _completed(self, written: Matrices) -> tuple[dict[str, Any], Outcomes]:
        inputs = self.inputs
        outcomes = inputs.reading.outcomes(
            inputs.endog, *map(written.get, ("cut_points", "dispersion"))
        )
        names = (*MATRICES, "effects") if inputs.loaded else MATRICES
        return inputs.completed({name: written[name] for name in names}), outcomes

    @cached_property
    def _first_law(self) -> Sequence[Part]:
        """The parts that make the law of θ_0: the model's own, or those of a user's choice."""
        if isinstance(self._start, OwnStart):
            return self._equations.block.first_law
        if isinstance(self._start, Presample):
            return [GivenLaw(*self._start.presample)]
        mean, cov, stationary = initialization.known_and_stationary(self._start, self._blank)
        return [GivenLaw(mean, cov), *map(Stationary, stationary)]

    @cached_property
    def _lead(self) -> float:
        return self._start.lead if isinstance(self._start, Presample) else 0.0

    @cached_property
    def _usual_start(self) -> Array:
        return self._equations.vector.start(self.inputs, {})

    @cached_property
    def _is_timed(self) -> bool:
        return self.inputs.timeline is not None

    @cached_property
    def _writes_rows(self) -> bool:
        by_row = (*OBSERVATION_MATRICES, "cut_points", "dispersion", "effects")
        return not self._equations.writes.isdisjoint(by_row)

    @cached_property
    def _mixes_states(self) -> bool:
        return any(part.mixes_states for part, _ in self._equations.vector.places)

    @cached_property
    def _has_plain_shocks(self) -> bool:
        return covariance.is_identity(self._blank["selection"])
