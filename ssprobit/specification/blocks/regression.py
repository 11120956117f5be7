"""Regression coefficients that are parameters, and so write the intercept of the signal."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from ssprobit.data import averages
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.blocks.base import Block, Entries
from ssprobit.specification.blocks.factors import principal_loadings
from ssprobit.specification.coefficient_prior import Scaling
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.parametric import Slopes
from ssprobit.specification.priors import Prior
from ssprobit.specification.scales import Scales


class Coefficients(Block):
    """Those of one series. If `centred`, the first state is a level that gives way to them."""

    def __init__(self, names: list[str], scaling: Scaling, scales: Scales, centred: bool) -> None:
        self.names, self._scaling, self._scales = names, scaling, scales
        self._unit, self._centre = scaling.robust_unit * scales.spread, scaling.centre * centred
        self._usual = scales.centre * scaling.constant
        self._origin = self._usual * scales.measured

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        if self._scales.measured[0] or not inputs.extras:
            return self._origin
        # Counts can be very sharp, so a constant starts at their rate.
        trials = np.nansum(inputs.extras.get("trials", inputs.nobs))
        level = special.ndtri((np.nansum(inputs.endog) + 0.5) / (trials + 1))
        return level * self._scaling.constant + self._usual

    def constrain(self, point: Array) -> Array:
        return self._origin + point * self._unit

    def unconstrain(self, params: Array) -> Array:
        return (params - self._origin) / self._unit

    def priors(self) -> list[Prior]:
        sds = np.sqrt(self._scaling.prior_cov.diagonal()) * self._scales.spread
        return list(map(priors.normal, sds, self._usual))

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        return [Entries("obs_intercept", (), (inputs.exog @ params)[None])]

    def adjust_prior(self, params: Array, mean: Array, cov: Array) -> None:
        mean[0] -= params @ self._centre

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes) -> Array:
        return _by_regressor(inputs.exog, slopes)[0]

    def pull_back_prior(self, slopes: Slopes) -> Array | float:
        return -slopes.in_level() * self._centre if self._centre.any() else 0.0


class Intercepts(Block):
    """An intercept for each series, and its coefficients on the `used` regressors.

    The search sees those regressors standardised.
    """

    def __init__(
        self,
        series: list[str],
        regressors: list[str],
        used: Array,
        scaling: Scaling,
        scales: Scales,
        k_factors: int,
    ) -> None:
        self.names = [f"intercept.{name}" for name in series]
        self.names += [f"beta.{x}.{name}" for name in series for x in regressors]
        self._used, self._scaling, self._scales, self._k_factors = used, scaling, scales, k_factors
        self._unit = np.outer(scales.spread, scaling.robust_unit)
        self._origin = scales.centre * scales.measured

    def start(self, inputs: Inputs, fixed: Mapping[str, float]) -> Array:
        """Those that give each series its rate of events, beside the factors' start values."""
        loadings, scales = principal_loadings(inputs, self._k_factors), self._scales
        rates = averages.event_rate(inputs.endog * ~scales.measured, inputs.trials)
        levels = special.ndtri(rates) * np.sqrt(1 + (loadings**2).sum(axis=1))
        return np.r_[levels * ~scales.measured + scales.centre, np.zeros(self._unit.size)]

    def constrain(self, point: Array) -> Array:
        levels, slopes = self._parts(point)
        betas = slopes * self._unit
        levels = self._origin + levels * self._scales.spread
        return np.concatenate([levels - betas @ self._scaling.centre, betas.ravel()])

    def unconstrain(self, params: Array) -> Array:
        intercepts, betas = self._parts(params)
        levels = (intercepts + betas @ self._scaling.centre - self._origin) / self._scales.spread
        return np.concatenate([levels, (betas / self._unit).ravel()])

    def priors(self) -> list[Prior]:
        cov, centre, spread = self._scaling.cov, self._scaling.centre, self._scales.spread
        intercepts = np.sqrt(4 + centre @ cov @ centre) * spread
        slopes = np.outer(spread, np.sqrt(cov.diagonal())).ravel()
        return [*map(priors.normal, intercepts, self._scales.centre), *map(priors.normal, slopes)]

    def entries(self, params: Array, inputs: Inputs) -> list[Entries]:
        intercepts, betas = self._parts(params)
        if not betas.size:
            return [Entries("obs_intercept", (slice(None),), intercepts)]
        values = intercepts[:, None] + betas @ inputs.exog[:, self._used].T
        return [Entries("obs_intercept", (), values)]

    def pull_back(self, params: Array, inputs: Inputs, slopes: Slopes) -> Array:
        betas = _by_regressor(inputs.exog[:, self._used], slopes)
        return np.concatenate([slopes.in_intercept().sum(axis=0), betas.ravel()])

    def _parts(self, values: Array) -> tuple[Array, Array]:
        m = len(self._unit)
        return values[:m], values[m:].reshape(self._unit.shape)


def _by_regressor(exog: Array, slopes: Slopes) -> Array:
    """Return the gradient (m, k) in coefficients. Rows that lack regressors have no outcomes."""
    return slopes.in_intercept().T @ np.where(np.isnan(exog), 0.0, exog)
