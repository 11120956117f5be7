"""What estimation, and the way to other rows, may ask of a model on one sample."""

from typing import Any, Protocol

import numpy as np

from ssprobit.core.dynamics import StepSlopes
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import System
from ssprobit.runtime.differences import INVALID
from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters.declarations import Parameter
from ssprobit.specification.parameters.gaps import Gap

_NUDGE = 0.01  # in the optimiser's coordinates


class Slopes(Protocol):
    """A log-likelihood's gradient in the parts of a system. NaN stands for one not to be had."""

    def in_dynamics(
        self, dense: bool, transition: bool, design: bool
    ) -> tuple[StepSlopes, Array, Array]:
        """Return the gradient in each kind of step, and in the first state's moments.

        The flags ask for what costs more: entries off the diagonals, the transition, and the
        design, which comes from the same pass.
        """

    def in_intercept(self) -> Array:
        """Return the gradient in the intercept of each row and series."""

    def in_design(self) -> Array:
        """Return the gradient (m, p) in entries of the design that are the same in every row."""

    def in_noise(self) -> Array:
        """Return the gradient (m, m) in entries of the noise that are the same in every row."""

    def in_cut_points(self, cuts: Array) -> Array:
        """Return the gradient in the cut points, which are the bounds of the observations."""

    def in_dispersion(self) -> Array:
        """Return the gradient in each series' α, which is zero unless it is a count."""


class Parametric(Protocol):
    """A family of systems. Vectors hold every parameter, fixed ones included."""

    names: list[str]
    nobs: int
    burn: int  # the leading periods that the likelihood conditions on
    is_adjusted: bool
    gap: Gap

    def parameters(self, params: Array) -> list[Parameter]:
        """Return what each declares. A subclass's are found by trying values near `params`."""

    def start(self) -> Array | None:
        """Return the model's own start values, if it has any."""

    def other_starts(self) -> list[Array]:
        """Return other values that are worth a climb, with NaN for parameters that keep theirs."""

    def constrain(self, point: Array) -> Array:
        """Map the optimiser's coordinates to parameters."""

    def unconstrain(self, params: Array) -> Array:
        """Undo `constrain`."""

    def chain(self, point: Array, gradient: Array) -> Array:
        """Carry a gradient in the parameters back through `constrain`."""

    def system(self, params: Array) -> System:
        """Return the system, or raise `ValueError` if the parameters do not define one."""

    def gradient(self, params: Array, slopes: Slopes) -> Array:
        """Carry a gradient back through `system`, with NaN where that needs differences."""

    def adjustment(self, params: Array) -> float:
        """Return what the model adds to the log-likelihood of its system, such as a penalty."""


class Instance(Parametric, Protocol):
    @property
    def inputs(self) -> Inputs:
        """The rows."""

    def at(self, params: Array) -> tuple[dict[str, Any], Outcomes]:
        """Return the matrices, unchecked and with time first, and the outcomes."""


def typical_sizes(model: Parametric) -> Array:
    """Return the size of each parameter that a model's start values suggest."""
    if (start := model.start()) is None:
        return np.array(_NUDGE)
    with np.errstate(all="ignore"):
        try:
            nudged = np.abs(model.constrain(model.unconstrain(start) + _NUDGE))
        except INVALID:
            nudged = start
    return np.where(start != 0, np.abs(start), np.where(nudged > 0, nudged, _NUDGE))
