"""A ready-made model as its blocks, its design and its constant matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ssprobit.core import checks
from ssprobit.core.dynamics import Dynamics
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import STATE_MATRICES, System
from ssprobit.runtime.types import Array
from ssprobit.specification import initialization
from ssprobit.specification.blocks.base import Blocks
from ssprobit.specification.design import Design
from ssprobit.specification.initialization import Initialization, OwnStart, Presample
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.parametric import Slopes

_REMEMBERED = 4


@dataclass(frozen=True, eq=False)
class Equations:
    blocks: Blocks
    state_names: list[str]
    constants: dict[str, Array]  # the matrices that are not zero before the blocks write
    start: Initialization  # an `OwnStart` is adjusted by the blocks
    design: Design | None = None
    shared: list[list[str]] = field(default_factory=list)  # states that have the same parameters

    def on(self, inputs: Inputs) -> tuple["Equations", Inputs]:
        """Return the equations of these rows, and the rows as they read them."""
        return self, inputs if self.design is None else self.design.prepared(inputs)

    def blank_matrices(self, inputs: Inputs) -> dict[str, Any]:
        """Return the matrices before the blocks write, with time first."""
        m, (p, r) = inputs.endog.shape[1], self.constants["selection"].shape
        found = {
            "design": np.zeros((m, p)),
            "obs_intercept": np.zeros(m),
            "obs_cov": np.eye(m),
            "state_intercept": np.zeros(p),
            "state_cov": np.zeros((r, r)),
            **self.constants,
        }
        found = {name: matrix[None] for name, matrix in found.items()}
        return found if self.design is None else {**found, "design": self.design.matrix(inputs)}

    def written(self, blank: dict[str, Any], params: Array, inputs: Inputs) -> dict[str, Any]:
        """Return the matrices that the blocks change, and any cut points."""
        found: dict[str, Any] = {}
        for name, where, values in self.blocks.entries(params, inputs):
            if not where:
                found[name] = np.ascontiguousarray(values.T)
            else:
                matrix = (
                    found[name] if name in found else found.setdefault(name, blank[name].copy())
                )
                matrix[(slice(None), *where)] = values
        return found

    def prior(self, params: Array) -> tuple[Array, Array, float]:
        """Return the mean and covariance of θ_0, and the time from it to the first period."""
        assert isinstance(self.start, OwnStart)
        mean, cov = (each.copy() for each in self.start.presample)
        self.blocks.adjust_prior(params, mean, cov)
        return mean, cov, self.start.lead


class OnSample:
    """Equations on one sample: an `Instance` that needs no model.

    `blank` holds the matrices before the blocks write. With `start` it has what a user has set.
    """

    is_adjusted = False

    def __init__(
        self,
        equations: Equations,
        inputs: Inputs,
        blank: dict[str, Any],
        start: Initialization,
        burn: int,
        fixed: Mapping[str, float],
    ) -> None:
        self._equations, self._blank, self._start, self._fixed = equations, blank, start, fixed
        self.inputs, self.nobs, self.burn = inputs, inputs.nobs, burn
        self.names, self.gap = equations.blocks.names, equations.blocks.gap
        self._is_checked, self._latest = False, list[tuple[bytes, Dynamics]]()

    def start(self) -> Array:
        return self._equations.blocks.start(self.inputs, self._fixed)

    def constrain(self, point: Array) -> Array:
        return self._equations.blocks.constrain(point)

    def unconstrain(self, params: Array) -> Array:
        return self._equations.blocks.unconstrain(params)

    def pull_back(self, params: Array, slopes: Slopes) -> Array:
        follows = isinstance(self._start, OwnStart)
        return self._equations.blocks.pull_back(params, self.inputs, slopes, follows)

    def adjustment(self, params: Array) -> float:
        return 0.0

    def at(self, params: Array) -> tuple[dict[str, Any], Outcomes]:
        return self._completed(self._equations.written(self._blank, params, self.inputs))

    def system(self, params: Array) -> System:
        inputs = self.inputs
        written = self._equations.written(self._blank, params, inputs)
        matrices, outcomes = self._completed(written)
        if self._is_checked:
            checks.check_values({name: matrices[name] for name in written}, outcomes)
        else:
            checks.check_matrices(matrices, outcomes, inputs.nperiods)
            self._is_checked = True
        return System(self._dynamics(params, matrices, written), inputs.rows(matrices), outcomes)

    def _dynamics(
        self, params: Array, matrices: dict[str, Any], written: dict[str, Any]
    ) -> Dynamics:
        """A gradient moves one parameter at a time, and most of them leave the dynamics alone."""
        prior = self._equations.prior(params) if isinstance(self._start, OwnStart) else None
        parts = [*(written[x] for x in STATE_MATRICES if x in written), *(prior or ())[:2]]
        key = b"".join(each.tobytes() for each in parts)
        for known, dynamics in self._latest:
            if known == key:
                return dynamics
        dynamics = self.inputs.dynamics(matrices, *self._first_state(prior, matrices))
        self._latest = [(key, dynamics), *self._latest[: _REMEMBERED - 1]]
        return dynamics

    def _completed(self, written: dict[str, Any]) -> tuple[dict[str, Any], Outcomes]:
        inputs = self.inputs
        outcomes = inputs.reading.outcomes(inputs.endog, written.pop("cut_points", None))
        return inputs.completed({**self._blank, **written}), outcomes

    def _first_state(
        self, prior: tuple[Array, Array, float] | None, matrices: dict[str, Any]
    ) -> tuple[Array, Array]:
        start, timed = self._start, self.inputs.timeline is not None
        if prior is not None:
            return initialization.pushed(matrices, timed, *prior)
        if isinstance(start, Presample):
            return initialization.pushed(matrices, timed, *start.presample, start.lead)
        return initialization.first_state(initialization.Holder(start, matrices))
