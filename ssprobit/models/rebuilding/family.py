"""A model as estimation sees it."""

from typing import TYPE_CHECKING

import numpy as np

from ssprobit.core.system import System
from ssprobit.runtime.types import Array

if TYPE_CHECKING:
    from ssprobit.models.base.declaration import Declaration


class Family:
    """The `Parametric` protocol over a model, which it updates."""

    def __init__(self, model: "Declaration") -> None:
        self._model, self.names = model, list(model.param_names)
        self.nobs, self.burn = model.nobs, model.loglikelihood_burn
        self.is_adjusted = model._overrides("loglike")
        self.gap = model._gap()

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

    def adjustment(self, params: Array) -> float:
        if not self.is_adjusted:
            return 0.0
        return float(self._model.loglike(params.copy())) - self._model._own_loglike(params)
