"""The prior of θ_0 across components: a user's own, and the default's growing slopes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssprobit.runtime.types import Array
from ssprobit.specification.components.block import Block
from ssprobit.specification.model import initialization
from ssprobit.specification.parts.first_state import GrowingSlopes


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
    return replace(block, mean=mean, cov=cov)


def with_growing_slopes(block: Block, covs: Sequence[Array], span: float) -> Block:
    """Add `GrowingSlopes` if there is an autoregression, and a static slope to grow with it."""
    if not (block.reverting and any(each.any() for each in covs)):
        return block
    growth = GrowingSlopes(block.reverting, covs, span)
    return replace(block, first_law=[growth, *block.first_law])
