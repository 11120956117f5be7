"""What a user's own component writes. Its gradient comes from differences of its matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssprobit.core import checks
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import differences
from ssprobit.runtime.options import check_options
from ssprobit.runtime.types import Array
from ssprobit.specification.model import initialization
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parts.base import Matrices, Part

_STEP = 1e-6  # of a parameter's size, or of a hundredth of its start value's


class Differenced(Part):
    def __init__(self, component: Any, size: int, parameters: Sequence[Parameter]) -> None:
        self._component, self._size, self.parameters = component, size, parameters
        self.states, self.shocks, self.mixes_states = slice(0, size), slice(0, size), size > 1
        self._sizes = np.abs([each.start or 1.0 for each in parameters])
        self.at_start = self._matrices(np.array([each.start for each in parameters], dtype=float))
        has_loadings = any(each.role is Role.LOADING for each in parameters)
        self.writes = tuple(name for name in self.at_start if name != "design" or has_loadings)

    def placed(self, first_state: int, first_shock: int) -> "Differenced":
        twin = super().placed(first_state, first_shock)
        twin.shocks = slice(first_shock + self.shocks.start, first_shock + self.shocks.stop)
        return twin

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        own = self._matrices(params)
        if "design" not in self.writes and (own["design"] != self.at_start["design"]).any():
            raise SpecificationError(
                f"The design of {self._name} depends on a parameter. Give that one the role "
                '"loading".'
            )
        for name in self.writes:
            out[name][(..., *self._where(name))] = own[name]

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        def linearised(other: Array) -> float:
            own = self._matrices(other)
            return sum((slopes[name][self._where(name)] * own[name]).sum() for name in self.writes)

        steps = _STEP * np.maximum(np.abs(params), self._sizes / 100)
        return differences.slopes(linearised, params, steps, range(len(params)))

    @property
    def _name(self) -> str:
        return type(self._component).__name__

    def _where(self, name: str) -> tuple[Any, ...]:
        if name in ("state_intercept", "initial_mean"):
            return (self.states,)
        if name == "state_cov":
            return self.shocks, self.shocks
        return (0 if name == "design" else self.states), self.states

    def _matrices(self, params: Array) -> dict[str, Array]:
        k, given = self._size, self._component.matrices(params.copy())
        found = {
            "design": np.eye(k)[0],
            "transition": np.eye(k),
            "state_intercept": np.zeros(k),
            "state_cov": np.zeros((k, k)),
        }
        if not hasattr(given, "items"):
            raise SpecificationError(f"{self._name}.matrices must return a dict of matrices.")
        check_options(f"{self._name}.matrices", given, list(found))
        for name, values in given.items():
            matrix, shape = np.asarray(values, dtype=float), found[name].shape
            if (
                matrix.squeeze().shape != found[name].squeeze().shape
                or not np.isfinite(matrix).all()
            ):
                raise SpecificationError(
                    f"The {name} of {self._name} must be finite and have shape {shape}, for its "
                    f"{k} state_names. It has shape {matrix.shape} and begins {matrix.ravel()[:4]}."
                )
            found[name] = matrix.reshape(shape)
        checks.check_covariance(f"The state_cov of {self._name}", found["state_cov"][None])
        if (law := self._component.initial_state(params.copy())) is not None:
            try:
                mean, cov = law
                moments = initialization.prior_moments(mean, cov, list(self._component.state_names))
            except (ValueError, TypeError) as error:
                raise SpecificationError(
                    f"{self._name}.initial_state must return a mean and a covariance. {error}"
                ) from error
            found["initial_mean"], found["initial_cov"] = moments
        return found
