"""A model's own `update` and transforms, as an `Instance`.

It is one component that owns every state, and whose gradient is differenced.
"""

from typing import Any

import numpy as np

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.system import System
from ssprobit.models.replay import probing
from ssprobit.models.replay.constructing import explaining
from ssprobit.runtime import differences
from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.parametric import Slopes
from ssprobit.specification.parameters.declarations import Parameter


class Updated:
    """Every evaluation updates the model."""

    def __init__(self, model: Any) -> None:
        self._model, self.names = model, list(model.param_names)
        self.nobs, self.burn = model.nobs, model.loglikelihood_burn
        self.is_adjusted = model._overrides("loglike")
        self.gap = model._gap()

    @property
    def inputs(self) -> Inputs:
        return self._model._inputs

    def at(self, params: Array) -> tuple[dict[str, Any], Outcomes]:
        with explaining(type(self._model), self.nobs):
            return self._model._matrices_at(params), self._model._outcomes()

    def start(self) -> Array | None:
        try:
            return np.array(self._model.start_params, dtype=float)
        except NotImplementedError:
            return None

    def constrain(self, point: Array) -> Array:
        return np.array(self._model.transform_params(point.copy()), dtype=float)

    def unconstrain(self, params: Array) -> Array:
        return np.array(self._model.untransform_params(params.copy()), dtype=float)

    def system(self, params: Array) -> System:
        return self._model._system_at(params)

    def parameters(self, params: Array) -> list[Parameter]:
        return probing.declarations(self, params)

    def other_starts(self) -> list[Array]:
        return []

    def chain(self, point: Array, gradient: Array) -> Array:
        moving = np.flatnonzero(
            gradient
        )  # the others may be fixed where the transform has no value

        def moved(values: Array) -> Array:
            return self.constrain(differences.replaced(point, finite, values))[moving]

        finite, found = np.isfinite(point), np.zeros(len(point))
        found[finite] = differences.in_coordinates(moved, point[finite]) @ gradient[moving]
        return found

    def gradient(self, params: Array, slopes: Slopes) -> Array:
        return np.full(len(params), np.nan)

    def adjustment(self, params: Array) -> float:
        if not self.is_adjusted:
            return 0.0
        return float(self._model.loglike(params.copy())) - self._model._own_loglike(params)
