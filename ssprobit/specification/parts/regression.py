"""Regression coefficients that are parameters, and so write the intercept of the signal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssprobit.runtime.types import Array
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import declarations
from ssprobit.specification.parameters.coefficient_prior import Scaling
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.base import Matrices, Part
from ssprobit.specification.parts.factors import principal_loadings

# Of a series beside factors, at the regressors' centre. Where only signs are seen, the factors set
# the latent scale, and a tighter prior would make a persistent one stand in for the intercept.
_INTERCEPT_VARIANCE, _INTERCEPT_VARIANCE_OF_SIGNS = 4.0, 100.0


class Regression(Part):
    """One series' coefficients. If `centred`, the first state is a level that offsets them."""

    writes = ("obs_intercept", "initial_mean")

    def __init__(self, names: list[str], scaling: Scaling, scales: Scales, centred: bool) -> None:
        self._constant, self._centre = scaling.constant, scaling.centre * centred
        self._is_regression = (
            (scales.measured | scales.counted)[0] and scaling.constant.any() and not centred
        )
        usual, spread = scales.centre * scaling.constant, scales.spread
        sds, units = np.sqrt(scaling.prior_cov.diagonal()) * spread, scaling.robust_unit * spread
        origins = scales.origin * scaling.constant
        self.parameters = [*map(declarations.coefficient, names, usual, sds, origins, units)]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        """Counts can be very sharp, so a constant starts at their rate.

        Numbers can be sharper still. With a constant among the regressors they start at OLS, and
        so do the logarithms of counts without trials.
        """
        values = (inputs.seen.averages - (0.0 if inputs.offset is None else inputs.offset))[:, 0]
        seen = np.isfinite(values + inputs.exog.sum(axis=1))
        if self._is_regression and seen.sum() > len(self.parameters):
            lengths = np.linalg.norm(inputs.exog[seen], axis=0) + 1e-300
            return np.linalg.lstsq(inputs.exog[seen] / lengths, values[seen], None)[0] / lengths
        return super().start(inputs, fixed) + inputs.seen.signal_levels() * self._constant

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        out["obs_intercept"] = inputs.exog.dot(params)[:, None]
        out["initial_mean"][0] -= params.dot(self._centre)

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        by_signal = slopes["obs_intercept"][:, 0].dot(inputs.known_exog)
        return by_signal - slopes["initial_mean"][0] * self._centre


class Intercepts(Part):
    """An intercept for each series, and its coefficients on the `used` regressors.

    The search sees those regressors centred, so an intercept moves with its slopes.
    """

    writes = ("obs_intercept",)

    def __init__(
        self,
        series: list[str],
        regressors: list[str],
        used: Array,
        scaling: Scaling,
        scales: Scales,
        k_factors: int,
    ) -> None:
        self._used, self._centre, self._k_factors = used, scaling.centre, k_factors
        self._count, spread = len(series), scales.spread
        is_number = scales.measured | scales.counted
        variance = np.where(is_number, _INTERCEPT_VARIANCE, _INTERCEPT_VARIANCE_OF_SIGNS)
        sd = np.sqrt(variance + self._centre @ scaling.cov @ self._centre) * spread
        names, origins = [f"intercept.{name}" for name in series], scales.origin
        levels = map(declarations.coefficient, names, scales.centre, sd, origins, spread)
        slopes = [
            declarations.coefficient(f"beta.{x}.{name}", 0.0, size * sd, 0.0, size * unit)
            for name, size in zip(series, spread, strict=True)
            for x, sd, unit in zip(
                regressors, np.sqrt(scaling.cov.diagonal()), scaling.robust_unit, strict=True
            )
        ]
        self.parameters = [*levels, *slopes]

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        """Start where each series has its rate of events, given the factors' start values."""
        found, loadings = super().start(inputs, fixed), principal_loadings(inputs, self._k_factors)
        found[: self._count] += inputs.seen.signal_levels() * np.sqrt(1 + (loadings**2).sum(axis=1))
        return found

    def constrain(self, point: Array) -> Any:
        return self._shifted(np.array(super().constrain(point)), -1)

    def unconstrain(self, params: Array) -> Any:
        return super().unconstrain(self._shifted(params, 1))

    def chain(self, point: Array, gradient: Array) -> Any:
        by_level, by_slope = self._split(gradient)
        by_slope = by_slope - np.outer(by_level, self._centre)
        return super().chain(point, np.concatenate([by_level, by_slope.ravel()]))

    def write(self, params: Array, out: Matrices, inputs: Inputs) -> None:
        intercepts, betas = self._split(params)
        if betas.size:
            out["obs_intercept"] = intercepts + inputs.exog[:, self._used] @ betas.T
        else:
            out["obs_intercept"][:] = intercepts

    def gradient(self, params: Array, matrices: Matrices, slopes: Matrices, inputs: Inputs) -> Any:
        by_row = slopes["obs_intercept"]
        by_slope = by_row.T @ inputs.known_exog[:, self._used]
        return np.concatenate([by_row.sum(axis=0), by_slope.ravel()])

    def _split(self, values: Array) -> tuple[Array, Array]:
        return values[: self._count], values[self._count :].reshape(self._count, len(self._centre))

    def _shifted(self, values: Array, sign: int) -> Array:
        """Move the intercepts to the regressors' centre, or with a sign of -1 back from it."""
        intercepts, betas = self._split(values)
        return np.concatenate([intercepts + sign * betas @ self._centre, betas.ravel()])
