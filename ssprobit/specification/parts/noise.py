"""The covariance of the latent noise, and the dispersion of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ssprobit.data import averages
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import declarations
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.base import Entries, Matrices, Part

_START_SHRINKAGE = 0.8  # of the outcomes' correlations, which keeps a start off the edge


class Correlation(Entries):
    """One for each pair of series. The search runs over Cholesky factors with rows of length 1."""

    def __init__(self, series: Sequence[str], prefix: str = "corr") -> None:
        self._size, self._pairs = len(series), np.triu_indices(len(series), 1)
        # The margin of a uniform distribution over correlation matrices.
        margin = partial(priors.named, "beta", self._size / 2, self._size / 2, loc=-1.0, scale=2.0)
        own = [
            Parameter(f"{prefix}.{a}.{b}", Role.CORRELATION, prior=margin)
            for a, b in combinations(series, 2)
        ]
        both = np.concatenate(self._pairs), np.concatenate(self._pairs[::-1])
        super().__init__("obs_cov", both, own, np.tile(np.arange(len(own)), 2))

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        return _START_SHRINKAGE * averages.correlation(inputs.endog)[self._pairs]

    def constrain(self, point: Array) -> Any:
        factor = self._upper_triangle(point)
        return covariance.correlation(factor.T @ factor)[0][self._pairs]

    def unconstrain(self, params: Array) -> Any:
        upper = self._upper_triangle(params)
        factor = np.linalg.cholesky(upper + np.triu(upper, 1).T).T
        return (factor / factor.diagonal())[self._pairs]

    def _upper_triangle(self, values: Array) -> Array:
        matrix = np.eye(self._size)
        matrix[self._pairs] = values
        return matrix


class NoNoise(Part):
    """The one series is its signal."""

    writes, parameters = ("obs_cov",), ()

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["obs_cov"][...] = 0.0

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        return np.empty(0)


class Dispersion(Part):
    """The ``alpha`` of each negative binomial series, which is a variance on the signal's scale."""

    def __init__(self, series: Sequence[str], scales: Scales) -> None:
        self._own = np.flatnonzero(scales.overdispersion)
        self.writes = ("dispersion",) if len(self._own) else ()
        self.parameters = []
        for i, variance in zip(self._own.tolist(), scales.overdispersion[self._own], strict=True):
            sd = variance**0.5
            own = declarations.variance(
                "", unit=sd, start=0.5, usual_sd=sd, equal_to_noise=variance, role=Role.NOISE
            )
            self.parameters.append(
                replace(own, name=f"alpha.{series[i]}" if series[1:] else "alpha")
            )

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["dispersion"] = params.copy()

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        return slopes["dispersion"][self._own]


def noise_variances(series: Sequence[str], scales: Scales, taken: Sequence[str] = ()) -> Entries:
    """Return ``sigma2.<series>`` for each series whose values are seen. Any other's is 1.

    Where a state's variance has `taken` that name, this one is ``sigma2.<series>.irregular``.
    """
    measured = np.flatnonzero(scales.measured)
    variances = [
        declarations.variance(
            f"{series[i]}" + ".irregular" * (f"sigma2.{series[i]}" in taken),
            unit=scales.noise[i],
            start=1.0,
            usual_sd=2 * scales.noise[i],
            equal_to_noise=scales.step_variance[i],
            role=Role.NOISE,
        )
        for i in measured.tolist()
    ]
    return Entries("obs_cov", (measured, measured), variances)
