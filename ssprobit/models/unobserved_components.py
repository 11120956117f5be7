"""Structural time series for a binary outcome, on the matrices of statsmodels' model."""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from statsmodels.tsa.statespace.structural import UnobservedComponents

from ssprobit.core.system import System
from ssprobit.data import tables
from ssprobit.data.labels import Labels
from ssprobit.data.types import Data
from ssprobit.exceptions import SpecificationError, SpecificationWarning, warn
from ssprobit.models.base.ready_made import ReadyMade
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_options
from ssprobit.runtime.types import Array
from ssprobit.specification import coefficient_prior, initialization
from ssprobit.specification.blocks.base import Block, Blocks
from ssprobit.specification.blocks.components import Components
from ssprobit.specification.blocks.noise import NoiseVariances
from ssprobit.specification.blocks.regression import Coefficients
from ssprobit.specification.coefficient_prior import Scaling
from ssprobit.specification.design import Design
from ssprobit.specification.equations import Equations
from ssprobit.specification.initialization import OwnStart
from ssprobit.specification.inputs import Inputs
from ssprobit.specification.scales import Scales

_PRIOR_VARIANCES = {"level": coefficient_prior.INTERCEPT_VARIANCE, "trend": 0.01}  # others have 1
# statsmodels warns that it adds an irregular to these, and a probit always has one.
_WITH_IRREGULAR = {"fixed intercept": "dconstant", "fixed slope": "dtrend"}
_PERIODS_PER_YEAR = {"A": 1, "Y": 1, "Q": 4, "M": 12}


class _Settings(NamedTuple):
    cycle_periods: tuple[float, float] | None
    mle_regression: bool
    prior_mean: Any
    prior_cov: Any


class UnobservedComponentsProbit(ReadyMade, built_in=True):
    """A latent level, trend, seasonals, cycle, autoregression and regression, seen through Φ.

    The vocabulary, the matrices and the names are those of statsmodels' `UnobservedComponents`.
    The irregular component is the probit's own noise: it is always there, and its variance is 1.
    That of a continuous or censored series is the last parameter, ``sigma2.<series>``.

    Parameters
    ----------
    endog : array_like
        One series, binary unless `kinds` says otherwise. See `ProbitMLEModel`.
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
    event, time, time_unit, trials, offset, weights, kinds, dates, freq : optional
        See `ProbitMLEModel`.
    **kwargs
        `initialization` and system matrices.
    """

    _INTERNAL = ReadyMade._INTERNAL | {"_inner"}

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
        weights: Data | None = None,
        kinds: Any = None,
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
            weights=weights,
            kinds=kinds,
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
                "irregular=False cannot be honoured: the noise is always there. For a continuous "
                "or censored series, fix its variance at zero with fit_constrained.",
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
        self.mle_regression = mle_regression
        self._settings = copy.deepcopy(
            _Settings(cycle_period_bounds, mle_regression, prior_mean, prior_cov)
        )
        size = inner.k_states + (0 if mle_regression else tables.width("exog", exog))
        super().__init__(endog, k_states=size, k_posdef=inner.ssm.k_posdef, exog=exog, **kwargs)
        self._declare(kwargs, prior_mean is not None or prior_cov is not None)

    def _equations_for(self, inputs: Inputs) -> Equations:
        inner, first = self._inner, self._call.first_sample
        periods, mle_regression, prior_mean, prior_cov = self._settings
        has_level, has_prior = bool(inner.level), prior_mean is not None or prior_cov is not None
        betas = [f"beta.{name}" for name in first("regressors", lambda: inputs.exog_names)]
        scaling = Scaling(
            **first(
                "scaling",
                lambda: coefficient_prior.scaling(
                    inputs.reading.by_weight(inputs.exog), has_level
                )._asdict(),
            )
        )
        scales = Scales.of(inputs, self._call)
        scales = scales._replace(spread=scales.reach(has_level or scaling.constant.any()))
        periods = periods or first("cycle", lambda: _usual_periods(inputs, self._sample.labels))
        blocks: list[Block] = [Components(inner, periods, scales.shock[0], scales.typical_gap != 1)]
        if betas and mle_regression:
            blocks.append(Coefficients(betas, scaling, scales, has_level and not has_prior))
        blocks.append(NoiseVariances(self._series_names, scales))

        states = inner.state_names + ([] if mle_regression else betas)
        own, size = inner.k_states, len(states)
        transition, selection = np.eye(size), np.zeros((size, inner.ssm.k_posdef))
        transition[:own, :own], selection[:own] = inner["transition"], inner["selection"]
        free = np.array([not name.startswith("ar.") for name in states])  # of their parameters
        level = np.r_[np.eye(own)[0] * has_level, scaling.constant][:size] * scales.centre
        default = self._default_cov(scaling, size) * scales.spread**2
        mean, cov = np.zeros(size), np.zeros((size, size))
        mean[free], cov[np.ix_(free, free)] = initialization.prior_moments(
            level[free] * (not has_prior) if prior_mean is None else prior_mean,
            default[np.ix_(free, free)] if prior_cov is None else prior_cov,
            np.array(states)[free].tolist(),
        )
        return Equations(
            Blocks(blocks, scales.typical_gap),
            states,
            {"transition": transition, "selection": selection},
            OwnStart(mean, cov, 1.0 if has_prior or not self._is_diagonal else scales.typical_gap),
            Design(inner["design"][0], regressors=not mle_regression),
        )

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

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        super()._check_estimable(system, has_priors)
        if not self._is_diagonal:
            self._warn_of_unit("a trend, a seasonal, a cycle or a longer autoregression")

    def _default_cov(self, scaling: Scaling, size: int) -> Array:
        inner = self._inner
        cov = np.diag([_PRIOR_VARIANCES.get(name, 1.0) for name in inner.state_names])
        if inner.seasonal:  # so that the season that the others imply is like them
            seasons = [name.startswith("seasonal") for name in inner.state_names]
            cov -= np.outer(seasons, seasons) / inner.seasonal_periods
        if size == len(cov):
            return cov
        return coefficient_prior.uncentred(
            linalg.block_diag(cov, scaling.cov),
            np.r_[np.eye(len(cov))[0] * bool(inner.level), scaling.constant],
            np.r_[np.zeros(len(cov)), scaling.centre],
        )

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


def _usual_periods(inputs: Inputs, labels: Labels) -> tuple[float, float]:
    """Return statsmodels' default bounds of a cycle: 1.5 to 12 years, where a year is known."""
    step = (labels if inputs.timeline is None else inputs.timeline.labels(True)).step
    unit = getattr(step, "rule_code", "").removeprefix("B")
    per_year = _PERIODS_PER_YEAR.get(unit[:1]) if unit not in ("ms", "min") else None
    return (max(1.5 * per_year, 2.0), 12.0 * per_year) if per_year else (2.0, np.inf)


def _require_components(**flags: tuple[Any, str, Any]) -> None:
    """Refuse a flag, given as (value, component, its value), whose component is absent."""
    for flag, (value, component, present) in flags.items():
        if np.any(value) and not present:
            raise SpecificationError(f"{flag} has no effect without {component}. Add {component}=.")
