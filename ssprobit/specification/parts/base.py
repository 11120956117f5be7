"""What every part of a model offers."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ssprobit.runtime import differences
from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters.declarations import Parameter

# The matrices for one unit of time, under statsmodels' names and with time first; the law of θ_0 as
# "initial_mean" and "initial_cov"; any "cut_points" and "dispersion"; and the law of any random
# "effects". A gradient in them has no axis for time, but for that in "obs_intercept".
Matrices: TypeAlias = dict[str, Any]
Placed = TypeVar("Placed", bound="Part")

_AXES = {
    "transition": ("state", "state"),
    "state_cov": ("shock", "shock"),
    "initial_cov": ("state", "state"),
    "design": ("series", "state"),
    "obs_cov": ("series", "series"),
}


class Part:
    """Some parameters, or none, and what they write.

    Parts write in turn, and one may read what earlier ones wrote. The gradient goes back through
    them in reverse, so such a part adds to the slopes in whatever it read.
    """

    parameters: Sequence[Parameter] = ()
    writes: tuple[str, ...] = ()
    mixes_states = False  # whether it writes off the diagonal of the transition or of state_cov
    states: Any = None  # the positions of those that it concerns, as an array or a slice

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        raise NotImplementedError

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        """Return the gradient in its parameters, given the `slopes` in the written `matrices`."""
        raise NotImplementedError

    def placed(self: Placed, first_state: int, first_shock: int) -> Placed:
        """Return the same part, for a component that comes after so many states and shocks."""
        twin = copy.copy(self)
        if isinstance(self.states, slice):
            twin.states = slice(first_state + self.states.start, first_state + self.states.stop)
        elif self.states is not None:
            twin.states = first_state + self.states
        return twin

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        """Return start values that suit these data, and the values that are fixed."""
        return np.array([each.start for each in self.parameters])

    def other_starts(self, inputs: Inputs) -> list[Array]:
        """Propose values near which the likelihood may have another maximum."""
        return []

    def constrain(self, point: Array) -> Any:
        """Map the optimiser's coordinates to parameters."""
        return [transform.value(x) for transform, x in self._transforms(point)]

    def unconstrain(self, params: Array) -> Any:
        """Undo `constrain`."""
        return [transform.inverse(x) for transform, x in self._transforms(params)]

    def chain(self, point: Array, gradient: Array) -> Any:
        """Carry a gradient in the parameters back through `constrain`."""
        if self.parameters[0].transform is None:
            return differences.in_coordinates(self.constrain, point) @ gradient
        return gradient * [transform.slope(x) for transform, x in self._transforms(point)]

    def _transforms(self, values: Array) -> Any:
        return zip([each.transform for each in self.parameters], values.tolist(), strict=True)


class Entries(Part):
    """Entries of one matrix that are parameters. `which` gives each entry's, if they share any."""

    def __init__(
        self,
        matrix: str,
        where: tuple[Any, Any],
        parameters: Sequence[Parameter],
        which: Array | None = None,
    ) -> None:
        self.parameters, self._matrix = parameters, matrix
        self.writes = (matrix,) if parameters else ()
        self._rows, self._columns = map(np.asarray, where)
        self._which = np.arange(len(parameters)) if which is None else which

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out[self._matrix][..., self._rows, self._columns] = params[self._which]

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        by_entry = slopes[self._matrix][self._rows, self._columns]
        return np.bincount(self._which, by_entry, len(params))

    def placed(self, first_state: int, first_shock: int) -> "Entries":
        twin, first = copy.copy(self), {"state": first_state, "shock": first_shock, "series": 0}
        rows, columns = (first[axis] for axis in _AXES[self._matrix])
        twin._rows, twin._columns = rows + self._rows, columns + self._columns
        return twin
