"""Where the latent variable passes from one ordered category to the next."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ssprobit.core.outcomes.ordered import cuts_of_shares
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.blocks.base import Block, Entries
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.parametric import Slopes
from ssprobit.specification.priors import Prior


class CutPoints(Block):
    """The first is 0, and the others are parameters."""

    def __init__(self, categories: list[Any]) -> None:
        self._levels = len(categories)
        self.names = [f"cut.{lower}/{upper}" for lower, upper in pairwise(categories[1:])]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        """Those of the categories' shares, stretched to stay in order beside the fixed ones."""
        cuts = self._of_shares(inputs.endog)
        known = [
            (x, fixed[name]) for x, name in zip(cuts, self.names, strict=True) if name in fixed
        ]
        old, new = np.transpose([(0.0, 0.0), *known])
        return np.interp(cuts, old, new) + np.maximum(cuts - old[-1], 0.0)

    def constrain(self, point: Array) -> Array:
        return np.exp(np.clip(point, -30, 30)).cumsum()

    def unconstrain(self, params: Array) -> Array:
        return np.log(np.diff(params, prepend=0.0))

    def priors(self) -> list[Prior]:
        # Each has the law of a sum of gaps, so that many of their joint draws are in order.
        count = len(self.names)
        return [priors.named("gamma", 1.5 * (k + 1), scale=count**-0.5) for k in range(count)]

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        return [Entries("cut_points", (), self._cuts(params))]

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes) -> Array:
        return slopes.in_cut_points(self._cuts(params))[1:]

    def _cuts(self, params: Array) -> Array:
        return np.concatenate([[0.0], params])

    def _of_shares(self, endog: Array) -> Array:
        return cuts_of_shares(endog, self._levels)[1:]


class Margins(CutPoints):
    """Cut points that are symmetric about zero. Those above it are the parameters."""

    def __init__(self, categories: list[Any]) -> None:
        self._levels, count = len(categories), (len(categories) - 1) // 2
        self.names = ["margin"] if count == 1 else [f"margin.{k + 1}" for k in range(count)]

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes) -> Array:
        each = slopes.in_cut_points(self._cuts(params))
        return (each - each[::-1])[-len(params) :]

    def _cuts(self, params: Array) -> Array:
        return np.concatenate([-params[::-1], np.zeros(1 - self._levels % 2), params])

    def _of_shares(self, endog: Array) -> Array:
        cuts = cuts_of_shares(np.r_[endog, self._levels - 1 - endog], self._levels)
        return (cuts - cuts[-1] / 2)[len(cuts) - len(self.names) :]
