"""Parts that write the law of random effects. Their gradient is differenced."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import covariance
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parts.base import Matrices, Part
from ssprobit.specification.parts.noise import Correlation


def blank_law(size: int) -> Array:
    """Return the matrix "effects": the first covariance, the transition and the shocks."""
    return np.eye(size) * np.array([0.0, 1.0, 0.0])[None, :, None, None]


class OfEffects(Part):
    """A part that is made for states, and writes a member's effects instead."""

    writes = ("effects",)

    def __init__(self, part: Part) -> None:
        self._part, self.parameters = part, part.parameters
        for name in ("start", "constrain", "unconstrain", "chain"):
            setattr(self, name, getattr(part, name))

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        law = out["effects"]
        size = law.shape[-1]
        as_states = {
            "initial_mean": np.zeros(size),
            "initial_cov": law[0, 0],
            "transition": law[:, 1],
            "state_intercept": np.zeros((1, size)),
            "selection": np.eye(size)[None],
            "state_cov": law[:, 2],
        }
        self._part.write(params, as_states, inputs)


class FirstCorrelation(Correlation):
    """The correlations of some first states, whose variances have been written."""

    def __init__(self, group: str, names: Sequence[str], states: slice) -> None:
        super().__init__(names, f"corr.{group}")
        self.states = states
        variances = [f"sigma2.{group}" + f".{x}" * (x != "Intercept") for x in names]
        pairs = zip(self.parameters, combinations(variances, 2), strict=True)
        self.parameters = [replace(each, partners=pair) for each, pair in pairs]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        return np.zeros(len(self.parameters))

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        upper, cov = self._upper_triangle(params), out["initial_cov"][self.states, self.states]
        correlation = upper + np.triu(upper, 1).T
        if not covariance.is_semidefinite(correlation):
            names = listed(each.name for each in self.parameters)
            raise SpecificationError(f"{names} cannot be correlations, at {params.tolist()}.")
        cov[:] = correlation * np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))

    placed = Part.placed


class GrowingWithEffects(Part):
    """Widen coefficients' prior with the variance that random effects add to the signal.

    See `GrowingWithStates`. `weights` (Q,) are a typical row's loadings on the effects, and `cov`
    is the widening for a unit of their variance.
    """

    writes = ("initial_cov",)

    def __init__(self, weights: Array, cov: Array) -> None:
        self._weights, self._cov = weights, cov

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["initial_cov"] += self._weights @ out["effects"][0, 0] @ self._weights * self._cov
