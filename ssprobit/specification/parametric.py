"""What estimation, and the way to other rows, may ask of a model on one sample."""

from typing import Any, Protocol

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import System
from ssprobit.runtime.types import Array
from ssprobit.specification.gaps import Gap
from ssprobit.specification.inputs import Inputs


class Parametric(Protocol):
    """A family of systems. Vectors hold every parameter, fixed ones included."""

    names: list[str]
    nobs: int
    burn: int  # the leading rows that the likelihood conditions on
    is_adjusted: bool
    gap: Gap

    def start(self) -> Array | None:
        """Return the model's own start values, if it has any."""

    def constrain(self, point: Array) -> Array:
        """Map the optimiser's coordinates to parameters."""

    def unconstrain(self, params: Array) -> Array:
        """Undo `constrain`."""

    def system(self, params: Array) -> System:
        """Return the system, or raise `ValueError` if the parameters do not define one."""

    def adjustment(self, params: Array) -> float:
        """Return what the model adds to the log-likelihood of its system, such as a penalty."""


class Instance(Parametric, Protocol):
    @property
    def inputs(self) -> Inputs:
        """The rows."""

    def at(self, params: Array) -> tuple[dict[str, Any], Outcomes]:
        """Return the matrices, unchecked and with time first, and the outcomes."""
