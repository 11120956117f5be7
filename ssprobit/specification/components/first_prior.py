"""The prior of θ_0 across components: a user's own, and the default's growth with the scale."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import Block
from ssprobit.specification.model import initialization
from ssprobit.specification.parameters.coefficient_prior import INTERCEPT_VARIANCE
from ssprobit.specification.parts.first_state import GrowingWithStates


def given(block: Block, prior_mean: Any, prior_cov: Any) -> Block:
    """Put in whichever a user gave, over the states that have no law of their own."""
    if prior_mean is None and prior_cov is None:
        return block
    free = np.flatnonzero([name not in block.has_own_law for name in block.states])
    mean, cov, both = block.mean.copy(), block.cov.copy(), np.ix_(free, free)
    mean[free], cov[both] = initialization.prior_moments(
        mean[free] if prior_mean is None else prior_mean,
        cov[both] if prior_cov is None else prior_cov,
        [block.states[j] for j in free],
    )
    return replace(block, mean=mean, cov=cov, unknown=())


class Growth(NamedTuple):
    """What a unit of each series' latent variance adds (m, p, p) to the prior of θ_0."""

    by_effects: Array
    by_states: Array

    @classmethod
    def of_whole(cls, block: Block, owned: Array, spreads: Array) -> "Growth":
        """A default prior is on the latent scale. `owned` (m, p) marks each series' states."""
        share = (owned & np.isin(block.states, block.unknown)) / spreads[:, None]
        covs = block.cov * share[:, :, None] * share[:, None]
        return cls(covs, covs)

    @classmethod
    def of_parts(cls, constants: Array, slopes: Array) -> "Growth":
        """About a given mean, the intercept grows with effects, and static slopes with states.

        `constants` (m, p) weigh the states into each series' intercept.
        """
        return cls(INTERCEPT_VARIANCE * constants[:, :, None] * constants[:, None], slopes)


def growing_with_states(block: Block, covs: Array, span: Callable[[], float]) -> Block:
    """Add `GrowingWithStates` if there is an autoregression, and a coefficient to grow with it."""
    if not (block.reverting and covs.any()):
        return block
    growth = GrowingWithStates(block.reverting, covs, span())
    return replace(block, first_law=[growth, *block.first_law])
