"""The parameters of all of a model's parts as one vector."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters.gaps import Gap
from ssprobit.specification.parts.base import Part
from ssprobit.specification.priors import Prior


class ParameterVector:
    """A model's parameters, for one unit of time. A part's starts and transforms are for a step.

    Parameters come part after part, unless `names` gives another order.
    """

    def __init__(
        self, parts: Sequence[Part], typical_gap: float, names: list[str] | None = None
    ) -> None:
        every = [each for part in parts for each in part.parameters]
        by_name = {each.name: each for each in every}
        if len(by_name) < len(every):
            twice = {each.name for each in every if by_name[each.name] is not each}
            raise SpecificationError(
                f"Two parameters are named {listed(sorted(twice))}. Give each component once, "
                "and rename any column that has another's name."
            )
        self.names = list(by_name) if names is None else names
        place = {name: j for j, name in enumerate(self.names)}
        self.places = [
            (part, _as_index([place[each.name] for each in part.parameters]))
            for part in parts
            if part.writes
        ]
        self._owners = [(part, at) for part, at in self.places if part.parameters]
        self._declared = [by_name[name] for name in self.names]
        persistence = {name: place[each.name] for each in every for name in each.partners}
        pairs = ((place[x.name], persistence.get(x.name)) for x in every if x.accumulates)
        self.gap = Gap(typical_gap, tuple(pairs))
        self.parameters = self.gap.declared_per_unit(self._declared)

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        params = np.empty(len(self.names))
        for part, at in self._owners:
            params[at] = part.start(inputs, fixed)
        return self.gap.per_unit(params)

    def other_starts(self, inputs: Inputs) -> list[Array]:
        """Return the parts' proposals, with NaN for the parameters that each leaves alone."""
        found = []
        for part, at in self._owners:
            for values in part.other_starts(inputs):
                found.append(np.full(len(self.names), np.nan))
                found[-1][at] = values
        return found

    def constrain(self, point: Array) -> Array:
        return self.gap.per_unit(self._over_step(np.asarray(point, dtype=float)))

    def unconstrain(self, params: Array) -> Array:
        params, point = self.gap.over_step(params), np.empty(len(self.names))
        for part, at in self._owners:
            point[at] = part.unconstrain(params[at])
        return point

    def chain(self, point: Array, gradient: Array) -> Array:
        """Carry a gradient in the parameters back through `constrain`."""
        if self.gap.positions:
            gradient = self.gap.gradient_over_step(self._over_step(point), gradient)
        found = np.empty(len(self.names))
        for part, at in self._owners:
            found[at] = part.chain(point[at], gradient[at])
        return found

    def priors(self) -> dict[str, Prior]:
        return {
            each.name: replace(each.prior(), per_step=j in self.gap.positions)
            for j, each in enumerate(self._declared)
            if each.prior is not None
        }

    def _over_step(self, point: Array) -> Array:
        params = np.empty(len(self.names))
        for part, at in self._owners:
            params[at] = part.constrain(point[at])
        return params


def _as_index(positions: list[int]) -> slice | Array:
    """A slice is several times faster than an array."""
    first = positions[0] if positions else 0
    run = range(first, first + len(positions))
    return slice(run.start, run.stop) if positions == list(run) else np.array(positions)
