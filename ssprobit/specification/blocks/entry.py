"""The spread of skills among competitors who enter."""

from collections.abc import Mapping

import numpy as np

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.blocks.base import Block, Entries
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.priors import Prior

_USUAL_SD = 0.7


class EntryVariance(Block):
    """The first variance of some states, on a latent variable of some `scale`."""

    def __init__(self, states: Array, scale: float) -> None:
        self.names, self._states, self._scale = ["sigma2.entry"], states, scale

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        return self.constrain(np.array([_USUAL_SD]))

    def constrain(self, point: Array) -> Array:
        return (point * self._scale) ** 2

    def unconstrain(self, params: Array) -> Array:
        return np.sqrt(params) / self._scale

    def priors(self) -> list[Prior]:
        return [priors.drift(_USUAL_SD * self._scale)]

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        return []

    def adjust_prior(self, params: Array, mean: Array, cov: Array) -> None:
        if params[0] < 0:
            raise SpecificationError("sigma2.entry is a variance, and cannot be negative.")
        cov[self._states, self._states] = params[0]
