"""States that stand still until a period of their own, such as that of a team's first game."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics, StepSlopes
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array


class LateEntry(NamedTuple):
    """Each kind of step, split by the number of states that have entered."""

    step: Array  # the new kind out of each period
    kind: Array  # the old kind of each new one
    moving: Array  # (new kinds, p)

    @classmethod
    def of(cls, step: Array, entries: Array) -> "LateEntry":
        """Take each period's kind of step, and each state's period of entry, which are in order."""
        p, entered = len(entries), np.searchsorted(entries, np.arange(len(step)), "right")
        pairs, new = np.unique(step.astype(np.int64) * (p + 1) + entered, return_inverse=True)
        return cls(
            new.astype(np.uint32), pairs // (p + 1), np.arange(p) < (pairs % (p + 1))[:, None]
        )

    def held(self, dynamics: Dynamics) -> Dynamics:
        if dynamics.mixes_states:
            raise SpecificationError(
                "States that enter one by one move independently: keep their matrices diagonal."
            )

        def until_entry(table: Array, still: float) -> Array:
            return np.where(self.moving, stacks.take(table, self.kind), still)

        transition, intercept = dynamics.transition, dynamics.intercept
        return replace(
            dynamics,
            transition=transition[:1] if (transition == 1).all() else until_entry(transition, 1.0),
            intercept=until_entry(intercept, 0.0) if intercept.any() else intercept[:1],
            selection=np.eye(dynamics.k_states)[None],
            state_cov=until_entry(dynamics.noise, 0.0),
            step=self.step,
        )

    def gradient(self, slopes: StepSlopes) -> StepSlopes:
        """Carry a gradient back through `held`. The new kinds are in the order of the old."""
        firsts = np.flatnonzero(np.diff(self.kind, prepend=-1))
        return StepSlopes(*(np.add.reduceat(each * self.moving, firsts) for each in slopes))
