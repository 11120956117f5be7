"""Common factors: the series' loadings, and the factors' vector autoregression."""

from collections.abc import Mapping

import numpy as np
from scipy import special
from statsmodels.tsa.statespace import tools

from ssprobit.data import averages
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.blocks.base import Block, Entries
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.parametric import Slopes
from ssprobit.specification.priors import Prior
from ssprobit.specification.scales import Scales


class Factors(Block):
    """Series j loads on the first j factors, and positively on the last of them."""

    def __init__(self, series: list[str], k_factors: int, order: int, scales: Scales) -> None:
        self._k, self._order, self._spread = k_factors, order, scales.spread
        self._free = np.tril_indices(len(series), 0, k_factors)
        factors, lags = range(1, k_factors + 1), range(1, order + 1)
        self.names = [f"loading.f{j + 1}.{series[i]}" for i, j in zip(*self._free, strict=True)]
        self.names += [f"L{lag}.f{j}.f{i}" for i in factors for lag in lags for j in factors]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        loadings = principal_loadings(inputs, self._k) * self._spread[:, None]
        return self._joined(loadings, 0.5 * np.eye(self._k, self._k * self._order))

    def constrain(self, point: Array) -> Array:
        loadings, lags = self._parts(point)
        if lags.size == 1:  # what statsmodels' general map comes to, at a fraction of its cost
            lags = lags / np.sqrt(1 + lags**2)
        elif self._order:
            lags = tools.constrain_stationary_multivariate(lags, np.eye(self._k))[0]
        # Flipping a factor leaves the likelihood as it is, so the search may cross zero freely.
        flips = np.where(loadings.diagonal() < 0, -1, 1)
        lags = flips[:, None] * lags * np.tile(flips, self._order)
        return self._joined(loadings * flips * self._spread[:, None], lags)

    def unconstrain(self, params: Array) -> Array:
        loadings, lags = self._parts(params)
        if self._order:
            lags = tools.unconstrain_stationary_multivariate(lags, np.eye(self._k))[0]
        return self._joined(loadings / self._spread[:, None], lags)

    def priors(self) -> list[Prior]:
        found = [
            priors.named("halfnorm", scale=float(sd)) if i == j else priors.normal(sd)
            for i, j, sd in zip(*self._free, self._spread[self._free[0]], strict=True)
        ]
        own_lags = np.eye(self._k, self._k * self._order).ravel()
        return found + [priors.persistence() if own else priors.normal(0.25) for own in own_lags]

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        loadings, lags = self._parts(params)
        return [
            Entries("design", self._free, loadings[self._free]),
            Entries("transition", (slice(self._k), slice(lags.shape[1])), lags),
        ]

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes) -> Array:
        return self._joined(slopes.in_design(), np.full(self._k**2 * self._order, np.nan))

    def _parts(self, values: Array) -> tuple[Array, Array]:
        loadings, count = np.zeros((len(self._spread), self._k)), len(self._free[0])
        loadings[self._free] = values[:count]
        return loadings, values[count:].reshape(self._k, self._k * self._order).copy()

    def _joined(self, loadings: Array, lags: Array) -> Array:
        return np.concatenate([loadings[self._free], np.ravel(lags)])


def principal_loadings(inputs: Inputs, k: int) -> Array:
    """Return the outcomes' principal components, rotated into the identifying form."""
    values, vectors = np.linalg.eigh(
        averages.correlation(inputs.endog / np.maximum(inputs.trials, 1))
    )
    shares = vectors[:, -k:] * np.sqrt(np.maximum(values[-k:], 0.0))
    loadings = np.linalg.qr(shares.T)[1].T
    loadings *= 0.8 * np.where(loadings.diagonal() < 0, -1, 1)
    loadings += 0.01 * np.eye(*loadings.shape)
    if "trials" in inputs.extras:  # the shares show the size of the signal
        scores = special.ndtri((inputs.endog + 0.5) / (inputs.trials + 1))
        sizes = np.sqrt(averages.mean(averages.centred(scores) ** 2) + 0.01)
        loadings *= np.where(inputs.reading.measured, 1.0, sizes)[:, None]
    return loadings
