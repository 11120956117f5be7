"""The equations of paired comparisons, which grow with the field."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ssprobit.exceptions import DataError
from ssprobit.runtime import covariance
from ssprobit.runtime.options import listed
from ssprobit.runtime.types import Array
from ssprobit.specification.blocks.base import Block, Blocks
from ssprobit.specification.blocks.cut_points import Margins
from ssprobit.specification.blocks.drift import Autoregression, Groups, RandomWalk
from ssprobit.specification.blocks.entry import EntryVariance
from ssprobit.specification.blocks.noise import NoiseVariances
from ssprobit.specification.coefficient_prior import INTERCEPT_VARIANCE
from ssprobit.specification.equations import Equations
from ssprobit.specification.initialization import OwnStart
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.scales import Scales

_PACE = 0.3  # of a skill from one game to the next, beside that of a drifting coefficient


class Contest(NamedTuple):
    """What stays the same whoever plays."""

    series: list[str]
    categories: list[Any] | None
    reverts: bool
    regressors: list[str]
    prior: tuple[Array, Array]  # of their coefficients
    scales: Scales  # whose typical gap is that between a competitor's games

    def equations(self, inputs: Inputs) -> "RatingEquations":
        assert inputs.roster is not None
        names = [str(name) for name in inputs.roster.names]
        states, count = [*self.regressors, *names], len(names)
        if len(set(states)) < len(states):
            twice = [name for name in dict.fromkeys(states) if states.count(name) > 1]
            raise DataError(
                f"{listed(twice)} names two competitors, or a competitor and a regressor. Give "
                "names one type throughout, or rename one."
            )
        skills, scale = len(self.regressors) + np.arange(count), self.scales.reach(False)
        groups, pace = Groups(["skill"], skills, np.zeros(count, int)), _PACE * scale
        blocks: list[Block] = [
            EntryVariance(skills, scale[0]),
            Autoregression(groups, pace, pace, 0.0, positive=True)
            if self.reverts
            else RandomWalk(groups, pace, pace),
            Margins(self.categories)
            if self.categories
            else NoiseVariances(self.series, self.scales),
        ]
        mean, cov = (
            np.pad(self.prior[0], (0, count)),
            linalg.block_diag(self.prior[1], np.eye(count)),
        )
        return RatingEquations(
            Blocks(blocks, self.scales.typical_gap),
            states,
            {"transition": np.eye(len(states)), "selection": np.eye(len(states))},
            OwnStart(mean, cov, 0.0),
            shared=[names],
            contest=self,
        )


@dataclass(frozen=True, eq=False)
class RatingEquations(Equations):
    contest: Contest = field(kw_only=True)

    def on(self, inputs: Inputs) -> tuple[Equations, Inputs]:
        return self.contest.equations(inputs), inputs


def default_prior(exog: Array) -> Array:
    """Return a covariance of the coefficients that neither units nor swapping sides change.

    It is proportional to the inverse of the regressors' mean products.
    """
    products = np.nan_to_num(exog).T @ np.nan_to_num(exog) / len(exog)
    unit_free, scale = covariance.correlation(products + np.diag(1.0 * ~products.any(axis=0)))
    values, vectors = np.linalg.eigh(unit_free)
    inverse = vectors / np.where(values > 1e-12, values, 1.0) @ vectors.T
    return INTERCEPT_VARIANCE * (inverse + inverse.T) / 2 / np.outer(scale, scale)
