"""What a block of parameters offers, and how several make one vector."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.gaps import Gap
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.parametric import Slopes
from ssprobit.specification.priors import Prior

START_VARIANCE = 0.01
# Prior means of a random walk's step and of an autoregression's shock, on the probit scale.
DRIFT_SD, SHOCK_SD = 0.15, 0.4


class Entries(NamedTuple):
    """Entries of a matrix in statsmodels' layout. An empty index means all of it."""

    matrix: str
    where: tuple[Any, ...]
    values: Array


class Block(ABC):
    """Some parameters, and what they write.

    `entries` and `adjust_prior` take them for one unit of time. The other methods speak of a
    typical step between periods, so that neither a search nor a prior depends on the unit.
    """

    names: list[str]
    # The positions of each variance that grows with time, and of its persistence if it has one.
    accumulating: tuple[tuple[int, int | None], ...] = ()

    @abstractmethod
    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        """Return start values that suit these data, and the values that are fixed."""

    @abstractmethod
    def constrain(self, point: Array) -> Array:
        """Map the optimiser's coordinates to parameters."""

    @abstractmethod
    def unconstrain(self, params: Array) -> Array:
        """Undo `constrain`."""

    @abstractmethod
    def priors(self) -> list[Prior]:
        """Return each parameter's default prior."""

    @abstractmethod
    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        """Return what the parameters write."""

    def adjust_prior(self, params: Array, mean: Array, cov: Array) -> None:
        """Change, in place, the parts of the prior of θ_0 that follow the parameters."""
        return None

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes) -> Array:
        """Return the gradient through the `entries`, or NaN to have it found by differences."""
        return np.full(len(params), np.nan)

    def pull_back_prior(self, slopes: Slopes) -> Array | float:
        """Return the gradient through `adjust_prior`, for the parameters that have one above."""
        return 0.0


class Blocks:
    """Their parameters as one vector: block after block, unless `names` gives another order."""

    def __init__(
        self, blocks: Sequence[Block], typical_gap: float, names: list[str] | None = None
    ) -> None:
        every = [name for block in blocks for name in block.names]
        self.names = every if names is None else names
        if names is None:
            places = np.split(np.arange(len(every)), np.cumsum([len(x.names) for x in blocks]))
        elif repeated := sorted({name for name in every if every.count(name) > 1}):
            raise SpecificationError(
                f"Two parameters are named {listed(repeated)}. Rename a column."
            )
        else:
            places = [np.array([*map(names.index, x.names)], dtype=int) for x in blocks]
        self._parts = list(zip(blocks, places, strict=False))
        pairs = (
            (int(at[variance]), None if persistence is None else int(at[persistence]))
            for block, at in self._parts
            for variance, persistence in block.accumulating
        )
        self.gap = Gap(typical_gap, tuple(pairs))

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        params = np.empty(len(self.names))
        for block, at in self._parts:
            params[at] = block.start(inputs, fixed)
        return self.gap.per_unit(params)

    def constrain(self, point: Array) -> Array:
        point, params = np.asarray(point, dtype=float), np.empty(len(self.names))
        for block, at in self._parts:
            params[at] = block.constrain(point[at])
        return self.gap.per_unit(params)

    def unconstrain(self, params: Array) -> Array:
        params, point = self.gap.over_step(params), np.empty(len(self.names))
        for block, at in self._parts:
            point[at] = block.unconstrain(params[at])
        return point

    def priors(self) -> dict[str, Prior]:
        found = {
            j: replace(prior, per_step=j in self.gap.positions)
            for block, at in self._parts
            for j, prior in zip(at.tolist(), block.priors(), strict=True)
        }
        return {name: found[j] for j, name in enumerate(self.names)}

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        return [each for block, at in self._parts for each in block.entries(params[at], inputs)]

    def adjust_prior(self, params: Array, mean: Array, cov: Array) -> None:
        for block, at in self._parts:
            block.adjust_prior(params[at], mean, cov)

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes, with_prior: bool) -> Array:
        found = np.empty(len(self.names))
        for block, at in self._parts:
            found[at] = block.pull_back(params[at], inputs, slopes) if len(at) else 0.0
            found[at] += block.pull_back_prior(slopes) if with_prior else 0.0
        return found
