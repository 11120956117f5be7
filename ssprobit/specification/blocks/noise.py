"""The covariance of the latent noise."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from ssprobit.data import averages
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.blocks.base import Block, Entries
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.parametric import Slopes
from ssprobit.specification.priors import Prior
from ssprobit.specification.scales import Scales


class Correlation(Block):
    """One for each pair of series. The search runs over Cholesky factors with rows of length 1."""

    def __init__(self, series: list[str]) -> None:
        self.names = [f"corr.{a}.{b}" for a, b in combinations(series, 2)]
        self._size, self._pairs = len(series), np.triu_indices(len(series), 1)

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        return 0.8 * averages.correlation(inputs.endog)[self._pairs]

    def constrain(self, point: Array) -> Array:
        factor = self._upper_triangle(point)
        return covariance.correlation(factor.T @ factor)[0][self._pairs]

    def unconstrain(self, params: Array) -> Array:
        upper = self._upper_triangle(params)
        factor = np.linalg.cholesky(upper + np.triu(upper, 1).T).T
        return (factor / factor.diagonal())[self._pairs]

    def priors(self) -> list[Prior]:
        # The margin of a uniform distribution over correlation matrices.
        margin = priors.named("beta", self._size / 2, self._size / 2, loc=-1.0, scale=2.0)
        return [margin] * len(self.names)

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        both = np.concatenate(self._pairs), np.concatenate(self._pairs[::-1])
        return [Entries("obs_cov", both, np.tile(params, 2))]

    def _upper_triangle(self, values: Array) -> Array:
        matrix = np.eye(self._size)
        matrix[self._pairs] = values
        return matrix


class NoiseVariances(Block):
    """One for each series whose values are seen. That of any other is 1."""

    def __init__(self, series: list[str], scales: Scales) -> None:
        self._series = np.flatnonzero(scales.measured)
        self._sd = np.minimum(scales.spread, scales.shock / 4)[self._series]
        self.names = [f"sigma2.{series[i]}" for i in self._series]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        return self._sd**2

    def constrain(self, point: Array) -> Array:
        return (point * self._sd) ** 2

    def unconstrain(self, params: Array) -> Array:
        return np.sqrt(params) / self._sd

    def priors(self) -> list[Prior]:
        return [priors.drift(2 * each) for each in self._sd]

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        return [Entries("obs_cov", (self._series, self._series), params)] if self.names else []

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes) -> Array:
        return slopes.in_noise_variances()[self._series]
