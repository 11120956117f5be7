"""The equations of paired comparisons, whose states grow with the field."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssprobit.exceptions import DataError
from ssprobit.runtime.options import listed
from ssprobit.specification.components import coefficients
from ssprobit.specification.components.block import Block, stack
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.initialization import OwnStart
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import declarations
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parameters.vector import ParameterVector
from ssprobit.specification.parts import motion
from ssprobit.specification.parts.base import Entries, Part
from ssprobit.specification.parts.motion import Groups, Pace

_PACE = 0.3  # of a skill from one game to the next, beside that of a drifting coefficient
_ENTRY_SD = 0.7  # among newcomers
# From one game to the next a skill barely changes, even if it reverts.
_INNOVATION, _START_PERSISTENCE = Pace(motion.DRIFT.start, motion.INNOVATION.usual_sd), 0.9


class Contest(NamedTuple):
    """What stays the same whoever plays."""

    regression: Block
    outcome: Part  # the margins of ordered results, or the noise of a score
    reverts: bool
    scales: Scales  # whose typical gap is that between a competitor's games

    def equations(self, inputs: Inputs) -> Equations:
        assert inputs.members is not None
        names = [str(name) for name in inputs.members.labels]
        if len(set(states := [*self.regression.states, *names])) < len(states):
            twice = [name for name in dict.fromkeys(states) if states.count(name) > 1]
            raise DataError(
                f"{listed(twice)} names two competitors, or a competitor and a regressor. Give "
                "names one type throughout, or rename one."
            )
        block = replace(stack([self.regression, self._skills(names)]), hidden=names)
        vector = ParameterVector([*block.parts, self.outcome], self.scales.typical_gap)
        start = OwnStart(block.mean, block.cov, 0.0)
        return Equations(block, vector, start, shared=[names], regrown=self.equations)

    def _skills(self, names: list[str]) -> Block:
        count, scale = len(names), self.scales.reach(False)[0]
        equal_to_noise = self.scales.resolution[0] / 2  # two skills meet in a game
        entry = declarations.variance(
            "entry",
            unit=scale,
            start=_ENTRY_SD**2,
            usual_sd=_ENTRY_SD * scale,
            equal_to_noise=equal_to_noise,
        )
        groups = Groups.of_one("skill", count, _PACE * scale, equal_to_noise)
        parts: list[Part] = [Entries("initial_cov", (groups.states,) * 2, [entry], groups.group)]
        if self.reverts:
            parts += motion.autoregressions(groups, _INNOVATION, 0.0, True, _START_PERSISTENCE)
        else:
            parts.append(motion.random_walk(groups))
        return replace(
            coefficients.static(names, np.zeros(count), np.eye(count), True), parts=parts
        )
