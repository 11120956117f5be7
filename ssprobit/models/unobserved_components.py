"""Structural time series for a binary outcome, on the matrices of statsmodels' model."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from statsmodels.tsa.statespace.structural import UnobservedComponents

from ssprobit.data import averages, regressors, tables
from ssprobit.data.types import Data, Params
from ssprobit.exceptions import SpecificationError
from ssprobit.models.base import initialization
from ssprobit.models.base.drifting_regressions import PRIOR_VARIANCE, START_VARIANCE
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.runtime.types import Array

_PRIOR_VARIANCES = {"level": PRIOR_VARIANCE, "trend": 0.01}  # and 1 for the other components
_START_VALUES = {"sigma2.trend": 1e-5, "sigma2.ar": 0.1, "ar.L1": 0.5, "damping.cycle": 0.9}
_PERIODS_PER_YEAR = {"A": 1, "Y": 1, "Q": 4, "M": 12}


class UnobservedComponentsProbit(ProbitMLEModel):
    """A latent level, trend, seasonals, cycle, autoregression and regression, seen through Φ.

    The vocabulary, the matrices and the names are those of statsmodels' `UnobservedComponents`.
    The irregular component is the probit's own noise: it is always there, and its variance is 1.

    Parameters
    ----------
    endog : array_like
        One binary series. See `ProbitMLEModel`.
    level, trend, seasonal, freq_seasonal, cycle, autoregressive, exog, irregular
        As in `UnobservedComponents`. `level` may name a specification, such as "local level".
    stochastic_level, stochastic_trend, stochastic_seasonal, stochastic_freq_seasonal
        As in `UnobservedComponents`.
    stochastic_cycle, damped_cycle, cycle_period_bounds, mle_regression
        As in `UnobservedComponents`.
    use_exact_diffuse : bool
        Must be False.
    prior_mean, prior_cov : float or array_like, optional
        The prior of θ_0, over the states other than the autoregression's, which starts
        stationary. The default variances are 3 for the level, 0.01 for the slope, 1 for seasonal
        effects (given that they sum to zero) and cyclical states, and 3 over the column's mean
        square for coefficients that are states.
    **kwargs
        `event`, `dates` and `freq`. See `ProbitMLEModel`.
    """

    def __init__(
        self,
        endog: Data,
        level: bool | str = False,
        trend: bool = False,
        seasonal: int | None = None,
        freq_seasonal: list[dict[str, Any]] | None = None,
        cycle: bool = False,
        autoregressive: int | None = None,
        exog: Data | None = None,
        irregular: bool = True,
        stochastic_level: bool = False,
        stochastic_trend: bool = False,
        stochastic_seasonal: bool = True,
        stochastic_freq_seasonal: list[bool] | None = None,
        stochastic_cycle: bool = False,
        damped_cycle: bool = False,
        cycle_period_bounds: tuple[float, float] | None = None,
        mle_regression: bool = True,
        use_exact_diffuse: bool = False,
        *,
        prior_mean: ArrayLike = 0.0,
        prior_cov: ArrayLike | None = None,
        **kwargs: Any,
    ) -> None:
        tables.require_one_series(endog)
        if use_exact_diffuse:
            raise SpecificationError(
                "A diffuse prior can leave a probit's posterior improper. Use a larger prior_cov."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Value of `irregular`|Specified model does not")
            self._inner = inner = UnobservedComponents(
                np.zeros(2),
                level=level,
                trend=trend,
                seasonal=seasonal,
                freq_seasonal=freq_seasonal,
                cycle=cycle,
                autoregressive=autoregressive,
                irregular=True,
                stochastic_level=stochastic_level,
                stochastic_trend=stochastic_trend,
                stochastic_seasonal=stochastic_seasonal,
                stochastic_freq_seasonal=stochastic_freq_seasonal,
                stochastic_cycle=stochastic_cycle,
                damped_cycle=damped_cycle,
            )
        self.mle_regression, own = mle_regression, inner.k_states
        k_exog = tables.width("exog", exog)
        size = own + (0 if mle_regression else k_exog)
        super().__init__(endog, k_states=size, k_posdef=inner.ssm.k_posdef, exog=exog, **kwargs)

        shortest, longest = cycle_period_bounds or self._first_sample("cycle", self._usual_periods)
        inner.cycle_frequency_bound = 2 * np.pi / longest, 2 * np.pi / shortest
        self._own_names = inner.param_names[inner.k_obs_cov :]
        values = np.empty((self.nobs, 0)) if self.exog is None else self.exog
        betas = [
            f"beta.{name}" for name in self._first_sample("regressors", lambda: self._exog_names)
        ]
        squares = self._first_sample("mean_squares", lambda: regressors.mean_squares(values))
        self._units = squares**-0.5 if mle_regression else np.empty(0)
        self._param_names = self._own_names + (betas if mle_regression else [])
        self._state_names = inner.state_names + ([] if mle_regression else betas)

        design = inner["design"][0]
        if size > own:
            design = np.c_[np.tile(design, (self.nobs, 1)), values].T
        self["design"] = design[None]
        self["transition"] = np.eye(size)
        self["selection", :own, :] = inner["selection"]
        self._stationary = np.array([name.startswith("ar.") for name in self.state_names])
        variances = [_PRIOR_VARIANCES.get(name, 1.0) for name in inner.state_names]
        default = np.diag(np.r_[variances, PRIOR_VARIANCE / squares][:size])
        if inner.seasonal:  # so that the season that the others imply is like them
            seasons = [name.startswith("seasonal") for name in self.state_names]
            default -= np.outer(seasons, seasons) / inner.seasonal_periods
        default = default[np.ix_(~self._stationary, ~self._stationary)]
        self._prior = initialization.prior_moments(
            prior_mean, default if prior_cov is None else prior_cov, len(default)
        )

    @property
    def start_params(self) -> Array:
        start = {name: _START_VALUES.get(name, 0.0) for name in self.param_names}
        start.update({n: START_VARIANCE for n in start if n.startswith("sigma2.") and not start[n]})
        if self._inner.cycle:
            start["frequency.cycle"] = self._strongest_frequency()
        return np.array(list(start.values()))

    def transform_params(self, unconstrained: Array) -> Array:
        own, betas = self._parts(unconstrained)
        return np.r_[
            self._inner.transform_params(own)[self._inner.k_obs_cov :], betas * self._units
        ]

    def untransform_params(self, constrained: Array) -> Array:
        own, betas = self._parts(constrained)
        return np.r_[
            self._inner.untransform_params(own)[self._inner.k_obs_cov :], betas / self._units
        ]

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        params, inner = super().update(params, *args, **kwargs), self._inner
        own, betas = self._parts(params)
        inner.update(own)
        self["transition", : inner.k_states, : inner.k_states] = inner["transition"]
        self["state_cov"] = inner["state_cov"].copy()
        if len(betas):
            self["obs_intercept"] = (self.exog @ betas)[None]
        self._initialize()
        return params

    def _initialize(self) -> None:
        mean, cov, ar = np.zeros(self.k_states), np.zeros((self.k_states,) * 2), self._stationary
        mean[~ar], cov[np.ix_(~ar, ~ar)] = self._prior
        if ar.any():
            transition, selection = self["transition"][np.ix_(ar, ar)], self["selection"][ar]
            if not np.abs(np.linalg.eigvals(transition)).max() < 1:
                raise SpecificationError(
                    "The autoregression is not stationary. Use coefficients whose roots lie "
                    "outside the unit circle, or a stochastic level."
                )
            noise = selection @ self["state_cov"] @ selection.T
            cov[np.ix_(ar, ar)] = linalg.solve_discrete_lyapunov(transition, noise)
        self.ssm.initialization = initialization.Presample(mean, cov)

    def _parts(self, params: Array) -> tuple[Array, Array]:
        """Return the inner model's parameters, with an irregular variance of 1, and the betas."""
        own, betas = np.split(np.asarray(params, dtype=float), [len(self._own_names)])
        return np.r_[np.ones(self._inner.k_obs_cov), own], betas

    def _usual_periods(self) -> tuple[float, float]:
        """Return statsmodels' default bounds: 1.5 to 12 years, where a year is known."""
        unit = getattr(self._sample.labels.step, "rule_code", "").removeprefix("B")
        per_year = _PERIODS_PER_YEAR.get(unit[:1]) if unit not in ("ms", "min") else None
        return (max(1.5 * per_year, 2.0), 12.0 * per_year) if per_year else (2.0, np.inf)

    def _strongest_frequency(self) -> float:
        """Return the peak of the periodogram within the bounds."""
        low, high = self._inner.cycle_frequency_bound
        signs = averages.centred(np.where(self._sign, self._sign, np.nan))[:, 0]
        size = max(8 * self.nobs, 4096)
        frequencies, power = 2 * np.pi * np.fft.rfftfreq(size), np.abs(np.fft.rfft(signs, size))
        margin = 0.01 * (high - low)
        allowed = (frequencies > low + margin) & (frequencies < high - margin)
        return frequencies[allowed][power[allowed].argmax()] if allowed.any() else (low + high) / 2

    def _headline_states(self) -> list[str]:
        hidden = ("seasonal.L", "freq_seasonal.", "cycle.", "dummy")
        names = [n for n in self.state_names if not n.startswith((*hidden, "ar.")) or n == "ar.L1"]
        return names or self.state_names

    def _components(self) -> dict[str, Array]:
        inner, components = self._inner, super()._components()
        if not inner.freq_seasonal:
            return components
        components = {name: w for name, w in components.items() if not name.startswith("freq_")}
        first = self.state_names.index("freq_seasonal.0")
        for period, count in zip(
            inner.freq_seasonal_periods, inner.freq_seasonal_harmonics, strict=True
        ):
            weights = np.zeros(self.k_states)
            weights[first : first + 2 * count : 2] = 1.0
            components[f"freq_seasonal {period}({count})"], first = weights, first + 2 * count
        return components
