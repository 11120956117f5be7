"""A model and its priors as one `Parametric`: for the mode, and for integration."""

import numpy as np

from ssprobit.core.system import System
from ssprobit.estimation.roles import Roles
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.differences import INVALID, replaced
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.model.parametric import Parametric, Slopes
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parameters.gaps import Gap
from ssprobit.specification.priors import Prior

_RANGED = (Role.PERSISTENCE, Role.FREQUENCY)  # whose values may be valid, yet outside their range
_SCORE_STEP = 1e-5


class Penalised:
    """The model, with the log prior added to its likelihood."""

    is_adjusted = True

    def __init__(
        self,
        model: Parametric,
        given: dict[str, Prior],
        start: Array | None,
        fixed: dict[str, float],
    ) -> None:
        self._model, self.names, self.nobs, self.burn = model, model.names, model.nobs, model.burn
        self.start, self.other_starts, self.parameters = (
            model.start,
            model.other_starts,
            model.parameters,
        )
        self.constrain, self.chain, self.gradient = model.constrain, model.chain, model.gradient
        self.unconstrain, self.system, self.gap = model.unconstrain, model.system, model.gap
        self.priors = {self.names.index(name): prior for name, prior in given.items()}
        self.first = np.array([fixed.get(name, np.nan) for name in self.names])
        for j, prior in self.priors.items():
            usable = start is not None and abs(prior.score(start[j])) < 5
            self.first[j] = start[j] if usable else prior.value(np.zeros(1))[0]  # type: ignore[index]
        roles = Roles(model, self.first, list(self.priors))
        self._ranged = [j for j in self.priors if roles.parameters[j].role in _RANGED]
        for j, variance in roles.variances.items():
            if variance.power < 1.5:  # a standard deviation may have either sign
                priors.require_positive(self.names[j], self.priors[j])
        self._check_medians()

    def adjustment(self, params: Array) -> float:
        total = sum(prior.log_density(params[j]) for j, prior in self.priors.items())
        if not np.isfinite(total):
            raise SpecificationError(f"The priors have no finite density at {params.tolist()}.")
        return total + self._model.adjustment(params)

    def valid_system(self, params: Array) -> System:
        """Like `system`, but refuse as well a persistence that the model's transforms exclude."""
        if self._ranged:
            with np.errstate(all="ignore"):
                if np.isnan(self.unconstrain(params)[self._ranged]).any():
                    raise SpecificationError("A persistence lies outside the model's range.")
        return self.system(params)

    def _check_medians(self) -> None:
        for j, prior in self.priors.items():
            try:
                self.valid_system(replaced(self.first, j, prior.value(np.zeros(1))[0]))
            except INVALID as error:
                if abs(prior.score(self.first[j])) < 1e-9 or len(self.priors) == 1:
                    raise SpecificationError(
                        f"The prior of {self.names[j]!r}, {prior}, lies mostly outside that "
                        f"parameter's range. {error}"
                    ) from error


class Scores:
    """The model in coordinates where the prior is standard normal.

    They need no Jacobian, and do not care whether the model's own transform is two-to-one.
    """

    is_adjusted = True

    def __init__(self, penalised: Penalised, model: Parametric) -> None:
        self._penalised, self._model = penalised, model
        self.names = [model.names[j] for j in penalised.priors]
        self.nobs, self.burn, self.gap = model.nobs, model.burn, Gap()
        self._last = np.full(len(self.names), np.nan), penalised.first

    def params(self, scores: Array) -> Array:
        """Return full vectors of parameters, for rows of scores."""
        params = np.tile(self._penalised.first, (len(scores), 1))
        for column, (j, prior) in zip(scores.T, self._penalised.priors.items(), strict=True):
            params[:, j] = prior.value(column)
        return params

    def start(self) -> Array:
        first = self._penalised.first
        return np.array([prior.score(first[j]) for j, prior in self._penalised.priors.items()])

    def parameters(self, params: Array) -> list[Parameter]:
        return [Parameter(name, Role.OTHER) for name in self.names]

    def other_starts(self) -> list[Array]:
        return []

    def chain(self, point: Array, gradient: Array) -> Array:
        return gradient

    def constrain(self, point: Array) -> Array:
        return point.copy()

    def unconstrain(self, params: Array) -> Array:
        return params.copy()

    def system(self, params: Array) -> System:
        return self._penalised.valid_system(self._one(params))

    def gradient(self, params: Array, slopes: Slopes) -> Array:
        below, above = self.params(params + _SCORE_STEP * np.array([[-1], [1]]))
        found = self._model.gradient(self._one(params), slopes) * (above - below)
        return found[list(self._penalised.priors)] / (2 * _SCORE_STEP)

    def adjustment(self, params: Array) -> float:
        own = self._model.adjustment(self._one(params)) if self._model.is_adjusted else 0.0
        return own - float(params @ params) / 2

    def _one(self, scores: Array) -> Array:
        """Like `params`, redoing only the coordinates that changed, as in a finite difference."""
        known, params = self._last[0], self._last[1].copy()
        for k, (j, prior) in enumerate(self._penalised.priors.items()):
            if scores[k] != known[k]:
                params[j] = prior.value(scores[k : k + 1])[0]
        self._last = scores.copy(), params
        return params
