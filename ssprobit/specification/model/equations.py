"""A ready-made model: its stacked components, its other parts, and its design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import Block
from ssprobit.specification.model.design import Design
from ssprobit.specification.model.initialization import Initialization, OwnStart
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters.vector import ParameterVector
from ssprobit.specification.parts.base import Matrices, Part
from ssprobit.specification.parts.effects import blank_law

NO_PARAMS = np.empty(0)


@dataclass(frozen=True, eq=False)
class Equations:
    block: Block
    vector: ParameterVector
    start: Initialization  # an `OwnStart` follows the parameters
    design: Design | None = None
    shared: list[list[str]] = field(default_factory=list)  # states that have the same parameters
    shock_variance: float = 0.0  # where no part writes one
    regrown: Callable[[Inputs], "Equations"] | None = None  # where new rows may bring new states

    @classmethod
    def of(
        cls,
        block: Block,
        others: Sequence[Part],
        typical_gap: float,
        has_prior: bool,
        design: Design,
        names: list[str],
        shared: Sequence[list[str]] = (),
    ) -> "Equations":
        """Join a block to parts without states. `names` orders the block's own parameters."""
        later = [each.name for part in others for each in part.parameters]
        vector = ParameterVector([*block.parts, *others], typical_gap, [*names, *later])
        # A user's prior is that of one unit before the sample, as in the paper.
        lead = 1.0 if has_prior or block.needs_whole_steps else typical_gap
        return cls(block, vector, OwnStart(block.mean, block.cov, lead), design, list(shared))

    def on(self, inputs: Inputs) -> tuple["Equations", Inputs]:
        """Return the equations of these rows, and the rows as they read them."""
        equations = self if self.regrown is None else self.regrown(inputs)
        return equations, inputs if self.design is None else self.design.prepared(inputs)

    @cached_property
    def writes(self) -> frozenset[str]:
        """The names of the matrices that depend on the parameters."""
        return frozenset(name for part, _ in self.vector.places for name in part.writes)

    def blank_matrices(self, inputs: Inputs) -> Matrices:
        """Return statsmodels' matrices before the parts write, with time first."""
        m, (p, r) = inputs.endog.shape[1], self.block.selection.shape
        return {
            "design": np.zeros((1, m, p)) if self.design is None else self.design.matrix(inputs),
            "obs_intercept": np.zeros((1, m)),
            "obs_cov": np.eye(m)[None],
            "transition": self.block.transition[None],
            "state_intercept": np.zeros((1, p)),
            "selection": self.block.selection[None],
            "state_cov": self.shock_variance * np.eye(r)[None],
        }

    def written(
        self, blank: Matrices, params: Array, inputs: Inputs, first_law: Sequence[Part] = ()
    ) -> Matrices:
        """Return the matrices at some parameters, with the law of θ_0 and any cut points."""
        out = {name: each.copy() if name in self.writes else each for name, each in blank.items()}
        out["initial_mean"], out["initial_cov"] = self.block.mean.copy(), self.block.cov.copy()
        if self.design is not None and self.design.varying:
            out["effects"] = blank_law(sum(1 + len(x.slopes) for x in self.design.varying))
        for part, at in self.vector.places:
            part.write(params[at], out, inputs)
        for part in first_law:
            part.write(NO_PARAMS, out, inputs)
        return out

    def gradient(
        self,
        params: Array,
        matrices: Matrices,
        slopes: Matrices,
        inputs: Inputs,
        first_law: Sequence[Part],
    ) -> Array:
        """Carry a gradient back through `written`. The `slopes` are used up."""
        for part in reversed(first_law):
            part.gradient(NO_PARAMS, matrices, slopes, inputs)
        found = np.empty(len(params))
        for part, at in reversed(self.vector.places):
            found[at] = part.gradient(params[at], matrices, slopes, inputs)
        return found
