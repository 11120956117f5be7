"""The skewed marginals of some combinations of the states, beside EP's normal ones."""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions import skewed
from ssprobit.inference.records import Skews
from ssprobit.runtime.types import Array


class Shapes(NamedTuple):
    """Its methods take EP's deviations (periods, combinations), and return tables like them."""

    places: tuple[Array, Array]  # of the skewed entries
    slopes: Array  # of each on its nodes
    nodes: Array

    @classmethod
    def of(cls, skews: list[Skews], weights: Array, first: int, count: int) -> "Shapes | None":
        """Take each combination's skews, in so many periods from the `first`, if there are any."""
        skews = [each.within(first, first + count) for each in skews]
        slopes = [x.leans[:, : len(w)] @ w for x, w in zip(skews, weights, strict=True)]
        combination = np.arange(len(skews)).repeat([len(each) for each in slopes])
        periods, nodes, _ = Skews.joined(skews)
        return cls((periods, combination), np.concatenate(slopes), nodes) if len(nodes) else None

    def stretch(self, sd: Array) -> Array:
        """Return the true deviations over EP's."""
        found, own = np.ones(sd.shape), np.maximum(sd[self.places], np.abs(self.slopes))
        share = np.divide(self.slopes, own, np.zeros(len(own)), where=own > 0) ** 2
        found[self.places] = np.sqrt(1 + share * (skewed.variance(self.nodes) - 1))
        return found

    def same_interval(self, sd: Array, levels: tuple[float, float]) -> tuple[Array, Array]:
        """Return the shift and the deviation of the normal that shares two quantiles."""
        shift, width = np.zeros(sd.shape), sd.copy()
        rest = np.maximum(sd[self.places] ** 2 - self.slopes**2, 0.0)
        nodes = self.slopes[:, None] * self.nodes
        shift[self.places], width[self.places] = skewed.same_interval(nodes, rest, levels)
        return shift, width
