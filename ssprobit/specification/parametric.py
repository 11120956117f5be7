"""What estimation, and the way to other rows, may ask of a model on one sample."""

from typing import Any, Protocol

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import System
from ssprobit.runtime.types import Array
from ssprobit.specification.gaps import Gap
from ssprobit.specification.inputs import Inputs


class Slopes(Protocol):
    """A log-likelihood's gradient in some parts of a system. NaN stands for one not to be had."""

    def in_intercept(self) -> Array:
        """Return it for each row and series."""

    def in_design(self) -> Array:
        """Return it (m, p) for a design that is the same in every row."""

    def in_noise_variances(self) -> Array:
        """Return it (m,) for variances that are the same in every row."""

    def in_cut_points(self, cuts: Array) -> Array:
        """Return it for the bounds of the observations, which are these."""

    def in_level(self) -> float:
        """Return it for the mean of the first entry of θ_0."""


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

    def pull_back(self, params: Array, slopes: Slopes) -> Array:
        """Return the gradient in the parameters, with NaN for those that need differences."""

    def adjustment(self, params: Array) -> float:
        """Return what the model adds to the log-likelihood of its system, such as a penalty."""


class Instance(Parametric, Protocol):
    @property
    def inputs(self) -> Inputs:
        """The rows."""

    def at(self, params: Array) -> tuple[dict[str, Any], Outcomes]:
        """Return the matrices, unchecked and with time first, and the outcomes."""
