"""A model whose parameters are those of a typical step of time, whatever unit it is spelt in.

In seconds a persistence is 0.999999, and in years it may be 1e-20. A search has a sense of neither.
"""

from dataclasses import replace

import numpy as np

from ssprobit.core.system import System
from ssprobit.estimation.estimates import Estimates
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric, Slopes
from ssprobit.specification.parameters.declarations import Parameter
from ssprobit.specification.priors import Prior


class OverTypicalStep:
    """The parameters that `which` marks are over that step, and the others stay as they are."""

    def __init__(self, model: Parametric, which: Array) -> None:
        self._model, self._which = model, which
        self.names, self.nobs, self.burn = model.names, model.nobs, model.burn
        self.is_adjusted, self.gap = model.is_adjusted, model.gap._replace(length=1.0)

    @classmethod
    def for_priors(cls, model: Parametric, priors: dict[str, Prior]) -> "OverTypicalStep":
        return cls(
            model, np.array([name in priors and priors[name].per_step for name in model.names])
        )

    def over_step(self, params: Array) -> Array:
        return np.where(self._which, self._model.gap.over_step(params), params)

    def per_unit(self, params: Array) -> Array:
        return self._model.gap.per_unit(params, self._which)

    def start(self) -> Array | None:
        start = self._model.start()
        return None if start is None else self.over_step(start)

    def parameters(self, params: Array) -> list[Parameter]:
        declared = self._model.parameters(self.per_unit(params))
        return self._model.gap.declared_over_step(declared, self._which)

    def other_starts(self) -> list[Array]:
        return self._model.other_starts()

    def constrain(self, point: Array) -> Array:
        return self.over_step(self._model.constrain(point))

    def unconstrain(self, params: Array) -> Array:
        return self._model.unconstrain(self.per_unit(params))

    def chain(self, point: Array, gradient: Array) -> Array:
        per_unit = self._model.gap.gradient_per_unit(self.constrain(point), gradient, self._which)
        return self._model.chain(point, per_unit)

    def system(self, params: Array) -> System:
        return self._model.system(self.per_unit(params))

    def gradient(self, params: Array, slopes: Slopes) -> Array:
        per_unit = self._model.gradient(self.per_unit(params), slopes)
        return self._model.gap.gradient_over_step(params, per_unit, self._which)

    def adjustment(self, params: Array) -> float:
        return self._model.adjustment(self.per_unit(params))

    def restored(self, found: Estimates) -> Estimates:
        """Return estimates in the model's own unit."""
        if found.cov is None or not self._which.any():
            return found
        gap, each = self._model.gap, np.eye(len(found.params))
        slopes = np.array([gap.gradient_over_step(found.params, x, self._which) for x in each])
        known = ~np.isnan(found.cov.diagonal())
        cov, block = found.cov.copy(), np.ix_(known, known)
        cov[block] = slopes[block] @ cov[block] @ slopes[block].T
        return replace(found, params=self.per_unit(found.params), cov=cov)
