"""Where the latent variable passes from one ordered category to the next."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ssprobit.core.outcomes.ordered import cuts_of_shares
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parts.base import Matrices, Part

_LARGEST_LOG_GAP = 30.0


class CutPoints(Part):
    """The first is 0, and the others are parameters, searched as the logs of their gaps."""

    writes = ("cut_points",)

    def __init__(self, categories: list[Any], spread: float = 1.0) -> None:
        self._levels, self.names = len(categories), self._names(categories)
        # Each has the law of a sum of gaps, so that many of their joint draws are in order.
        gaps = partial(priors.named, "gamma", scale=spread * max(len(self.names), 1) ** -0.5)
        self.parameters = [
            Parameter(name, Role.CUT, prior=partial(gaps, 1.5 * (k + 1)))
            for k, name in enumerate(self.names)
        ]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        """Start at the cut points of the shares, stretched to stay in order beside fixed ones."""
        cuts = self._of_shares(inputs.endog, inputs.reading.link)
        known = [
            (x, fixed[name]) for x, name in zip(cuts, self.names, strict=True) if name in fixed
        ]
        old, new = np.transpose([(0.0, 0.0), *known])
        return np.interp(cuts, old, new) + np.maximum(cuts - old[-1], 0.0)

    def constrain(self, point: Array) -> Any:
        return _gaps(point).cumsum()

    def unconstrain(self, params: Array) -> Any:
        return np.log(np.diff(params, prepend=0.0))

    def chain(self, point: Array, gradient: Array) -> Any:
        return gradient[::-1].cumsum()[::-1] * _gaps(point)

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["cut_points"] = np.concatenate([[0.0], params])

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        return slopes["cut_points"][1:]

    def _names(self, categories: list[Any]) -> list[str]:
        return [f"cut.{lower}/{upper}" for lower, upper in pairwise(categories[1:])]

    def _of_shares(self, endog: Array, link: str) -> Array:
        return cuts_of_shares(endog, self._levels, link)[1:]


class Margins(CutPoints):
    """Cut points that are symmetric about zero. Those above it are the parameters."""

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["cut_points"] = np.concatenate([-params[::-1], np.zeros(1 - self._levels % 2), params])

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        each = slopes["cut_points"]
        return (each - each[::-1])[len(each) - len(params) :]

    def _names(self, categories: list[Any]) -> list[str]:
        count = (len(categories) - 1) // 2
        return ["margin"] if count == 1 else [f"margin.{k + 1}" for k in range(count)]

    def _of_shares(self, endog: Array, link: str) -> Array:
        cuts = cuts_of_shares(np.r_[endog, self._levels - 1 - endog], self._levels, link)
        return (cuts - cuts[-1] / 2)[len(cuts) - len(self.names) :]


def _gaps(point: Array) -> Array:
    return np.exp(np.clip(point, -_LARGEST_LOG_GAP, _LARGEST_LOG_GAP))
