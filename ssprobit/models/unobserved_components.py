"""Structural time series for a binary outcome, on the matrices of statsmodels' model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special
from statsmodels.tsa.statespace.structural import UnobservedComponents

from ssprobit.core.system import System
from ssprobit.data import averages, tables
from ssprobit.data.types import Data, Params
from ssprobit.estimation import priors
from ssprobit.estimation.gaps import Gap
from ssprobit.estimation.priors import Prior
from ssprobit.exceptions import SpecificationError, SpecificationWarning, warn
from ssprobit.models.base import coefficient_prior, initialization
from ssprobit.models.base.initialization import OwnStart
from ssprobit.models.base.ready_made import DRIFT_SD, SHOCK_SD, START_VARIANCE, Entries, ReadyMade
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_options
from ssprobit.runtime.types import Array

_PRIOR_VARIANCES = {"level": coefficient_prior.INTERCEPT_VARIANCE, "trend": 0.01}  # others have 1
# statsmodels warns that it adds an irregular to these, and a probit always has one.
_WITH_IRREGULAR = {"fixed intercept": "dconstant", "fixed slope": "dtrend"}
_START_VALUES = {"sigma2.trend": 1e-5, "sigma2.ar": 0.1, "ar.L1": 0.5, "damping.cycle": 0.9}
_PRIOR_SDS = {"level": DRIFT_SD, "trend": 0.005, "cycle": DRIFT_SD, "ar": SHOCK_SD}
_SEASONAL_SD = 0.05
_PERIODS_PER_YEAR = {"A": 1, "Y": 1, "Q": 4, "M": 12}


class UnobservedComponentsProbit(ReadyMade):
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
        stationary. The default variances are 3 for the level, 0.01 for the slope, and 1 for
        seasonal effects (given that they sum to zero) and cyclical states. Coefficients that are
        states have `DynamicProbit`'s prior. By default the level's prior holds at the regressors'
        medians, so that their origins do not matter.
    event, time, time_unit, trials, offset, dates, freq : optional
        See `ProbitMLEModel`.
    **kwargs
        `initialization` and system matrices.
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
        prior_mean: ArrayLike | None = None,
        prior_cov: ArrayLike | None = None,
        event: Any = None,
        time: Any = None,
        time_unit: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        dates: Any = None,
        freq: Any = None,
        **kwargs: Any,
    ) -> None:
        kwargs.update(
            event=event,
            time=time,
            time_unit=time_unit,
            trials=trials,
            offset=offset,
            dates=dates,
            freq=freq,
        )
        tables.require_one_series(endog)
        if use_exact_diffuse:
            raise SpecificationError(
                "A diffuse prior can leave a probit's posterior improper. Use a larger prior_cov."
            )
        if not irregular:
            warn(
                "irregular=False cannot be honoured: a probit's own noise is always there.",
                SpecificationWarning,
            )
        for seasonal_term in freq_seasonal or ():
            check_options("an entry of freq_seasonal", seasonal_term, ("period", "harmonics"))
        _require_components(
            stochastic_level=(stochastic_level, "level", level),
            stochastic_trend=(stochastic_trend, "trend", trend or isinstance(level, str)),
            stochastic_freq_seasonal=(stochastic_freq_seasonal, "freq_seasonal", freq_seasonal),
            stochastic_cycle=(stochastic_cycle, "cycle", cycle),
            damped_cycle=(damped_cycle, "cycle", cycle),
            cycle_period_bounds=(cycle_period_bounds, "cycle", cycle),
        )
        harmonics = sum(
            2 * x.get("harmonics", x.get("period", 0) // 2) for x in freq_seasonal or ()
        )
        check_limit(
            "states",
            (seasonal or 0) + (autoregressive or 0) + harmonics,
            "Use freq_seasonal with a few harmonics.",
        )
        named = isinstance(level, str)
        self._inner = inner = UnobservedComponents(
            np.zeros(2),
            level=_WITH_IRREGULAR.get(level, level) if isinstance(level, str) else level,
            trend=trend,
            seasonal=seasonal,
            freq_seasonal=freq_seasonal,
            cycle=cycle,
            autoregressive=autoregressive,
            irregular=not named,
            stochastic_level=stochastic_level,
            stochastic_trend=stochastic_trend,
            stochastic_seasonal=stochastic_seasonal,
            stochastic_freq_seasonal=stochastic_freq_seasonal or None,
            stochastic_cycle=stochastic_cycle,
            damped_cycle=damped_cycle,
        )
        if named and (
            trend > inner.trend
            or stochastic_trend > inner.stochastic_trend
            or stochastic_level > inner.stochastic_level
        ):
            raise SpecificationError(
                f"level={level!r} names the whole trend, and contradicts trend, stochastic_level "
                "or stochastic_trend. Use the name or the flags."
            )
        self.mle_regression, own = mle_regression, inner.k_states
        k_exog = tables.width("exog", exog)
        size = own + (0 if mle_regression else k_exog)
        super().__init__(endog, k_states=size, k_posdef=inner.ssm.k_posdef, exog=exog, **kwargs)

        shortest, longest = cycle_period_bounds or self._first_sample("cycle", self._usual_periods)
        inner.cycle_frequency_bound = 2 * np.pi / longest, 2 * np.pi / shortest
        self._read_defaults()
        self._own_names = inner.param_names[inner.k_obs_cov :]
        values = np.empty((self.nobs, 0)) if self.exog is None else self.exog
        betas = [
            f"beta.{name}" for name in self._first_sample("regressors", lambda: self._exog_names)
        ]
        scaling = coefficient_prior.Scaling(
            **self._first_sample(
                "scaling", lambda: coefficient_prior.scaling(values, bool(inner.level))._asdict()
            )
        )
        self._units = scaling.robust_unit if mle_regression else np.empty(0)
        self._constant = scaling.constant
        self._beta_sd = np.sqrt(scaling.prior_cov.diagonal())[: len(self._units)]
        self._param_names = self._own_names + (betas if mle_regression else [])
        self._state_names = inner.state_names + ([] if mle_regression else betas)

        design = inner["design"][0]
        if size > own:
            design = np.c_[np.tile(design, (self.nobs, 1)), values].T
        transition, selection = np.eye(size), np.zeros((size, inner.ssm.k_posdef))
        transition[:own, :own], selection[:own] = inner["transition"], inner["selection"]
        self._stationary = np.array([name.startswith("ar.") for name in self.state_names])
        default = self._default_cov(scaling)[np.ix_(~self._stationary, ~self._stationary)]
        has_prior = prior_mean is not None or prior_cov is not None
        self._lead = 1.0 if has_prior or not self._is_diagonal else self._typical_gap
        constant = np.r_[np.eye(own)[0] * bool(inner.level), scaling.constant][:size][
            ~self._stationary
        ]
        self._prior = initialization.prior_moments(
            -self._offset_level * constant * (not has_prior) if prior_mean is None else prior_mean,
            default if prior_cov is None else prior_cov,
            np.array(self._state_names)[~self._stationary].tolist(),
        )
        self._centre = scaling.centre * (mle_regression and bool(inner.level) and not has_prior)
        self._declare(
            kwargs,
            self._first_state(np.empty(0)),
            has_prior,
            design=design[None],
            transition=transition,
            selection=selection,
        )

    @property
    def start_params(self) -> Array:
        start = {name: _START_VALUES.get(name, 0.0) for name in self.param_names}
        start.update({n: START_VARIANCE for n in start if n.startswith("sigma2.") and not start[n]})
        if self._extras and len(self._units) and not self._inner.level:  # counts can be very sharp
            trials = np.nansum(self._extras["trials"]) if "trials" in self._extras else self.nobs
            level = (
                special.ndtri((np.nansum(self.endog) + 0.5) / (trials + 1)) - self._offset_level[0]
            )
            start.update(zip(self._param_names[::-1], level * self._constant[::-1], strict=False))
        if self._inner.cycle:
            start["frequency.cycle"] = self._strongest_frequency()
        return self._gap().per_unit(np.array(list(start.values())))

    def transform_params(self, unconstrained: Array) -> Array:
        own, betas = self._parts(unconstrained)
        own = self._inner.transform_params(own)[self._inner.k_obs_cov :]
        return self._gap().per_unit(np.r_[own, betas * self._units])

    def untransform_params(self, constrained: Array) -> Array:
        own, betas = self._parts(self._gap().over_step(constrained))
        return np.r_[
            self._inner.untransform_params(own)[self._inner.k_obs_cov :], betas / self._units
        ]

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Put the parameters in the matrices. The arguments are those of `MLEModel.update`."""
        full = super().update(params, *args, **kwargs)
        if isinstance(self.ssm.initialization, OwnStart):
            self.ssm.initialization = self._first_state(self._parts(full)[1], self._ar_cov())
        return full

    def _entries(self, params: Array) -> list[Entries]:
        inner, (own, betas) = self._inner, self._parts(params)
        inner.update(own)
        shocks = np.arange(inner.ssm.k_posdef if inner.k_state_cov else 0)
        entries = [Entries("state_cov", (shocks, shocks), inner["state_cov"][shocks, shocks])]
        for block in ("_idx_cycle_transition", "_idx_ar_transition"):
            if where := getattr(inner, block, ())[1:]:
                entries.append(Entries("transition", where, inner["transition"][where].copy()))
        if len(betas):
            entries.append(Entries("obs_intercept", (), (self.exog @ betas)[None]))
        return entries

    def _default_priors(self) -> dict[str, Prior]:
        low, high = self._inner.cycle_frequency_bound

        def prior(name: str) -> Prior:
            kind, _, component = name.partition(".")
            if kind == "sigma2":
                return priors.drift(_PRIOR_SDS.get(component, _SEASONAL_SD))
            if kind == "frequency":
                return priors.named("uniform", low, high - low)
            if kind == "damping":
                return priors.named("beta", 4.0, 1.0)
            if self._inner.ar_order == 1:
                return priors.persistence(self._typical_gap != 1)
            return priors.normal(0.7, 0.3) if component == "L1" else priors.normal(0.35)

        means = -self._offset_level * self._constant[: len(self._beta_sd)]
        found = [*map(prior, self._own_names), *map(priors.normal, self._beta_sd, means)]
        return self._per_step(dict(zip(self._param_names, found, strict=True)))

    @property
    def _is_diagonal(self) -> bool:
        """Whether the components are a level and an AR(1) at most, which suit any step of time."""
        inner = self._inner
        return not (
            inner.trend
            or inner.seasonal
            or inner.freq_seasonal
            or inner.cycle
            or inner.ar_order > 1
        )

    def _gap(self) -> Gap:
        place = {name: j for j, name in enumerate(self._own_names)}
        pairs = [(place["sigma2.level"], None)] if "sigma2.level" in place else []
        if self._inner.ar_order == 1:
            return Gap(self._typical_gap, (*pairs, (place["sigma2.ar"], place["ar.L1"])))
        return Gap(self._typical_gap, tuple(pairs))

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        super()._check_estimable(system, has_priors)
        if not self._is_diagonal:
            self._warn_of_unit("a trend, a seasonal, a cycle or a longer autoregression")

    def _default_cov(self, scaling: coefficient_prior.Scaling) -> Array:
        inner = self._inner
        cov = np.diag([_PRIOR_VARIANCES.get(name, 1.0) for name in inner.state_names])
        if inner.seasonal:  # so that the season that the others imply is like them
            seasons = [name.startswith("seasonal") for name in inner.state_names]
            cov -= np.outer(seasons, seasons) / inner.seasonal_periods
        if self.k_states == len(cov):
            return cov
        return coefficient_prior.uncentred(
            linalg.block_diag(cov, scaling.cov),
            np.r_[np.eye(len(cov))[0] * bool(inner.level), scaling.constant],
            np.r_[np.zeros(len(cov)), scaling.centre],
        )

    def _first_state(self, betas: Array, ar_cov: Array | float = 0.0) -> OwnStart:
        mean, cov, ar = np.zeros(self.k_states), np.zeros((self.k_states,) * 2), self._stationary
        mean[~ar], cov[~ar[:, None] & ~ar] = self._prior[0], self._prior[1].ravel()
        cov[ar[:, None] & ar] = np.ravel(ar_cov)
        mean[0] -= betas @ self._centre[: len(betas)]
        return OwnStart(mean, cov, self._lead)

    def _ar_cov(self) -> Array | float:
        ar, ssm = self._stationary, self.ssm
        if not ar.any():
            return 0.0
        transition, selection = ssm.transition[ar, :, 0][:, ar], ssm.selection[ar, :, 0]
        roots = transition if len(transition) == 1 else np.linalg.eigvals(transition)
        if not np.abs(roots).max() < 1:
            raise SpecificationError(
                "The autoregression is not stationary. Use coefficients whose roots lie outside "
                "the unit circle, or a stochastic level."
            )
        noise = selection @ ssm.state_cov[..., 0] @ selection.T
        if len(transition) == 1:
            return noise / (1 - transition**2)
        return linalg.solve_discrete_lyapunov(transition, noise)

    def _parts(self, params: Array) -> tuple[Array, Array]:
        """Return the inner model's parameters, with an irregular variance of 1, and the betas."""
        values, count = np.asarray(params, dtype=float), len(self._own_names)
        return np.concatenate([np.ones(self._inner.k_obs_cov), values[:count]]), values[count:]

    def _usual_periods(self) -> tuple[float, float]:
        """Return statsmodels' default bounds: 1.5 to 12 years, where a year is known."""
        unit = getattr(
            (self._timeline.labels(True) if self._timeline else self._sample.labels).step,
            "rule_code",
            "",
        ).removeprefix("B")
        per_year = _PERIODS_PER_YEAR.get(unit[:1]) if unit not in ("ms", "min") else None
        return (max(1.5 * per_year, 2.0), 12.0 * per_year) if per_year else (2.0, np.inf)

    def _strongest_frequency(self) -> float:
        """Return the peak of the periodogram within the bounds."""
        low, high = self._inner.cycle_frequency_bound
        shares = self.endog[:, 0] / self._extras.get("trials", 1.0)
        signs = self._by_step(averages.centred(shares))
        size = max(8 * len(signs), 4096)
        frequencies, power = 2 * np.pi * np.fft.rfftfreq(size), np.abs(np.fft.rfft(signs, size))
        margin = 0.01 * (high - low)
        allowed = (frequencies > low + margin) & (frequencies < high - margin)
        return frequencies[allowed][power[allowed].argmax()] if allowed.any() else (low + high) / 2

    def _by_step(self, values: Array) -> Array:
        """Sum the rows' values at each whole step of time."""
        if self._timeline is None:
            return values
        position = np.r_[0, self.time_steps[:-1].cumsum()].round().astype(int)
        return np.bincount(position[self._timeline.period], values)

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


def _require_components(**flags: tuple[Any, str, Any]) -> None:
    """Refuse a flag, given as (value, component, its value), whose component is absent."""
    for flag, (value, component, present) in flags.items():
        if np.any(value) and not present:
            raise SpecificationError(f"{flag} has no effect without {component}. Add {component}=.")
