"""Common factors: the series' loadings, and the factors' vector autoregression."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import averages
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parameters.transforms import Between, Linear
from ssprobit.specification.parts import motion
from ssprobit.specification.parts.base import Entries, Matrices, Part

_CROSS_LAG_SD = 0.25
_MOST_STARTS, _MOST_MEMORY = 8, 0.97
_START_SHRINKAGE, _LEAST_OWN_LOADING = 0.8, 0.01


class Factors(Part):
    """Series j loads on the first j factors, and positively on the last of them.

    Flipping a factor leaves the likelihood as it is, so the search may cross zero freely.
    """

    writes = ("design", "transition")

    def __init__(self, series: list[str], k_factors: int, order: int, scales: Scales) -> None:
        self._k, self._order, self._spread = k_factors, order, scales.spread
        self._measured = np.flatnonzero(scales.measured)
        self._free = rows, columns = np.tril_indices(len(series), 0, k_factors)
        loadings = [
            _loading(f"loading.f{j + 1}.{series[i]}", float(scales.spread[i]), i == j)
            for i, j in zip(rows, columns, strict=True)
        ]
        lags = [
            self._lag(i, lag, j, [x.name for x, k in zip(loadings, columns, strict=True) if k == i])
            for i, lag, j in np.ndindex(k_factors, order, k_factors)
        ]
        self._loadings = Entries("design", self._free, loadings)
        self._lags = motion.Autoregression.in_companion_form(k_factors, lags)
        self.parameters, self.mixes_states = [*loadings, *lags], self._lags.mixes_states

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        loadings = principal_loadings(inputs, self._k) * self._spread[:, None]
        return np.concatenate([loadings[self._free], self._lags.start(inputs, fixed)])

    def other_starts(self, inputs: Inputs) -> list[Array]:
        """A factor may all but be one measured series, and each of those has its own maximum."""
        values, (rows, columns), found = inputs.seen.averages, self._free, []
        correlations, usual = averages.correlation(values), principal_loadings(inputs, self._k)
        by_period = pd.DataFrame(values).groupby(inputs.period).mean().to_numpy()
        for i in self._measured[:_MOST_STARTS]:
            memory = averages.correlation(np.c_[by_period[1:, i], by_period[:-1, i]])[0, 1]
            lags = self._lags.start(inputs, {})
            lags[:1] = memory = np.clip(memory, -_MOST_MEMORY, _MOST_MEMORY) * bool(self._order)
            loadings = usual.copy()
            own = correlations[i] * np.copysign(np.sqrt(1 - memory**2), correlations[i, 0])
            loadings[:, 0] = own * inputs.seen.signal_sizes()
            loadings[0, 0] += _LEAST_OWN_LOADING
            found.append(np.r_[(loadings * self._spread[:, None])[rows, columns], lags])
        return found

    def constrain(self, point: Array) -> Any:
        return self._signs(point) * np.concatenate([x.constrain(y) for x, y in self._split(point)])

    def unconstrain(self, params: Array) -> Any:
        return np.concatenate([part.unconstrain(own) for part, own in self._split(params)])

    def chain(self, point: Array, gradient: Array) -> Any:
        pairs = zip(self._split(point), self._split(self._signs(point) * gradient), strict=True)
        return np.concatenate([part.chain(own, slopes) for (part, own), (_, slopes) in pairs])

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        for part, own in self._split(params):
            part.write(own, out, inputs)

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        found = [part.gradient(own, matrices, slopes, inputs) for part, own in self._split(params)]
        return np.concatenate(found)

    def _lag(self, equation: int, lag: int, factor: int, loadings: list[str]) -> Parameter:
        name = f"L{lag + 1}.f{factor + 1}.f{equation + 1}"
        if lag or factor != equation:
            return Parameter(name, Role.LAG, prior=partial(priors.normal, _CROSS_LAG_SD))
        is_alone = self._k * self._order == 1
        return motion.persistence(name, loadings, Between(-1.0, 1.0) if is_alone else None)

    def _split(self, values: Array) -> list[tuple[Entries, Array]]:
        count = len(self._loadings.parameters)
        return [(self._loadings, values[:count]), (self._lags, values[count:])][
            : 1 + bool(self._order)
        ]

    def _signs(self, point: Array) -> Array:
        """Return the signs that make each factor's own series load positively on it."""
        rows, columns = self._free
        flips = np.where(point[: len(rows)][rows == columns] < 0, -1.0, 1.0)
        return np.concatenate(
            [flips[columns], np.outer(flips, np.tile(flips, self._order)).ravel()]
        )


def _loading(name: str, spread: float, is_positive: bool) -> Parameter:
    prior = partial(priors.named, "halfnorm", scale=spread)
    prior = prior if is_positive else partial(priors.normal, spread)
    return Parameter(name, Role.LOADING, prior=prior, transform=Linear(unit=spread))


def principal_loadings(inputs: Inputs, k: int) -> Array:
    """Return the outcomes' principal components, rotated into the identifying form."""
    values, vectors = np.linalg.eigh(averages.correlation(inputs.seen.averages))
    shares = vectors[:, -k:] * np.sqrt(np.maximum(values[-k:], 0.0))
    loadings = np.linalg.qr(shares.T)[1].T
    loadings *= _START_SHRINKAGE * np.where(loadings.diagonal() < 0, -1, 1)
    loadings += _LEAST_OWN_LOADING * np.eye(*loadings.shape)
    return loadings * inputs.seen.signal_sizes()[:, None]
