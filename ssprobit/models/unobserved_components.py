"""Structural time series for a binary outcome, in statsmodels' vocabulary."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tsa.statespace.structural import UnobservedComponents

from ssprobit.data import tables
from ssprobit.data.types import Data
from ssprobit.exceptions import SpecificationError
from ssprobit.models.base.ready_made import ANY_SETTING
from ssprobit.models.base.with_effects import WithEffects
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import check_options
from ssprobit.runtime.types import Array
from ssprobit.specification.components import (
    coefficients,
    first_prior,
    overlap,
    random_effects,
    structural,
)
from ssprobit.specification.components.block import Block, Setting, stack
from ssprobit.specification.components.component import Component, laid_out
from ssprobit.specification.components.first_prior import Growth
from ssprobit.specification.components.random_effects import RandomEffects
from ssprobit.specification.components.structural import Autoregressive, Cycle, Seasonal
from ssprobit.specification.model.design import Design
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.identification import Regressor
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import coefficient_prior
from ssprobit.specification.parameters.coefficient_prior import Scaling
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.base import Part
from ssprobit.specification.parts.noise import NoNoise
from ssprobit.specification.parts.regression import Regression

# statsmodels warns that it adds an irregular to these, and a probit always has one.
_WITH_IRREGULAR = {"fixed intercept": "dconstant", "fixed slope": "dtrend"}
_WITHOUT_LEVEL = ("irregular", "ntrend")


class _Structure(NamedTuple):
    """The components that statsmodels' vocabulary names."""

    has_level: bool
    level_drifts: bool
    slope_drifts: bool | None  # None without a slope
    seasonal: list[Component]
    waves: list[tuple[float, int, bool]]  # each one's period, harmonics, and whether it drifts
    others: list[Component]

    @classmethod
    def of(cls, read: UnobservedComponents, periods: tuple[float, float] | None) -> "_Structure":
        seasonal, others = list[Component](), list[Component]()
        if read.seasonal:
            seasonal.append(Seasonal(read.seasonal_periods, read.stochastic_seasonal))
        if read.cycle:
            others.append(Cycle(periods, read.stochastic_cycle, read.damped_cycle))
        if read.ar_order:
            others.append(Autoregressive(read.ar_order))
        waves = zip(
            read.freq_seasonal_periods,
            read.freq_seasonal_harmonics,
            map(bool, read.stochastic_freq_seasonal),
            strict=True,
        )
        slope_drifts = bool(read.stochastic_trend) if read.trend else None
        return cls(
            bool(read.level), bool(read.stochastic_level), slope_drifts, seasonal, [*waves], others
        )

    def blocks(self, setting: Setting) -> list[Block]:
        blocks = []
        if self.has_level:
            blocks.append(structural.level_and_slope(setting, self.level_drifts, self.slope_drifts))
        blocks += laid_out(self.seasonal, setting)
        blocks += [structural.waves(setting, *each) for each in self.waves]
        blocks += laid_out(self.others, setting)
        # statsmodels' matrices need a state and a shock, if only ones that do nothing.
        nothing = np.zeros((1, 1))
        idle = Block(
            ["dummy"],
            nothing[0],
            nothing,
            nothing[:, :0],
            nothing[0],
            nothing + setting.spread**2,
            hidden=["dummy"],
        )
        blocks = blocks or [idle]
        if not any(block.selection.size for block in blocks):
            blocks[0] = replace(blocks[0], selection=np.zeros((len(blocks[0].states), 1)))
        return blocks


class _Settings(NamedTuple):
    structure: _Structure
    mle_regression: bool
    prior_mean: Any
    prior_cov: Any
    has_irregular: bool


class UnobservedComponentsProbit(WithEffects, built_in=True):
    """A latent level, trend, seasonals, cycle, autoregression and regression, seen through Φ.

    The vocabulary, the matrices and the names are those of statsmodels' `UnobservedComponents`.
    The irregular component is the probit's own noise: it is always there, and its variance is 1.
    That of a continuous or censored series is the last parameter, ``sigma2.<series>``, unless
    ``irregular=False`` or a name such as "random walk" leaves it out. A level stands in for a
    formula's intercept.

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
        seasonal effects (given that they sum to zero) and cyclical states. Regression that are
        states have `DynamicProbit`'s prior. By default the level's prior holds at the regressors'
        medians, so that their origins do not matter.
    components : list of RandomEffects, optional
        The random effects of a panel. Their parameters follow the states'.
    unit, groups : optional
        See `DynamicProbit`.
    event, time, time_unit, trials, offset, weights, kinds, exposure, link, dates, freq : optional
        See `ProbitMLEModel`.
    **kwargs
        `initialization` and system matrices.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> UnobservedComponentsProbit(y, "local level", seasonal=4).param_names
    ['sigma2.level', 'sigma2.seasonal']
    """

    _TAKES_EFFECTS, _NEEDS_TERMS = True, False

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
        components: Sequence[RandomEffects] | None = None,
        unit: Any = None,
        groups: Mapping[str, Any] | None = None,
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
        is_new = "_call" not in vars(self)
        if isinstance(freq_seasonal, Mapping):
            raise TypeError(f"freq_seasonal must be a list, such as [{dict(freq_seasonal)}].")
        if use_exact_diffuse:
            raise SpecificationError(
                "A diffuse prior can leave a probit's posterior improper. Use a larger prior_cov."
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
        inner = UnobservedComponents(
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
        effects, others = random_effects.split(components)
        if others:
            raise TypeError(
                "Here components is a list of RandomEffects. Name a trend, a seasonal, a cycle or "
                "an autoregression by this model's own arguments, or use DynamicProbit."
            )
        self.mle_regression, self._labels = mle_regression, {"unit": unit, "groups": groups}
        structure = _Structure.of(inner, cycle_period_bounds)
        has_irregular = bool(irregular and inner.irregular)
        self._settings = copy.deepcopy(
            _Settings(structure, mle_regression, prior_mean, prior_cov, has_irregular)
        )
        self._random_effects = copy.deepcopy(effects)
        size = inner.k_states + (0 if mle_regression else tables.width("exog", exog))
        super().__init__(endog, k_states=size, k_posdef=inner.ssm.k_posdef, exog=exog, **kwargs)
        self._declare(kwargs, prior_mean is not None or prior_cov is not None)
        if is_new and not irregular and not self._as_read.reading.measured[0]:
            raise SpecificationError(
                "irregular=False suits only a continuous or censored series. Other outcomes are "
                "random given the states, so leave it out."
            )
        if is_new and self._inputs.exog.size and prior_mean is None and prior_cov is None:
            system = self._specification().own().system(self.start_params)
            block = stack(self._settings.structure.blocks(ANY_SETTING))
            overlap.check_regressors(system, block, self._inputs.exog, self._inputs.exog_names)
        if is_new:
            self._check_panel("leave out the components that move")

    def _equations_for(self, inputs: Inputs) -> Equations:
        structure, mle_regression, prior_mean, prior_cov, _ = self._settings
        has_level, has_prior = structure.has_level, prior_mean is not None or prior_cov is not None
        first, scales = self._call.first_sample, self._scales(inputs)
        betas = [f"beta.{name}" for name in first("regressors", lambda: inputs.exog_names)]

        def first_scaling() -> dict[str, Array]:
            values = inputs.reading.by_weight(inputs.exog)
            return coefficient_prior.scaling(values, has_level)._asdict()

        scaling = Scaling(**first("scaling", first_scaling))
        setting = self._setting(inputs, scales, has_level or scaling.constant.any())
        blocks = structure.blocks(setting)
        block, others = structural.numbered(stack(blocks)), list[Part]()
        loadings, level = block.loadings, np.zeros(len(block.states))
        slopes = np.zeros(block.cov.shape)
        if has_level:
            level[0] = 1.0
        if betas and mle_regression:
            reaching = scales._replace(spread=np.array([setting.spread]))
            others.append(Regression(betas, scaling, reaching, has_level and not has_prior))
        elif betas:
            joint = scaling.beside(block.cov / setting.spread**2, level)
            still = coefficients.static(betas, np.zeros(len(betas)), scaling.cov, False)
            block = replace(stack([block, still]), cov=joint.prior_cov * setting.spread**2)
            level, slopes = joint.constant, joint.slopes_part(np.isin(block.states, betas))
            block = coefficients.estimated(block, betas, joint.centre, level)
        if not has_prior:
            block = replace(block, mean=level * scales.centre)
        growth = Growth.of_parts(level[None], slopes[None])
        if not (has_prior or self._has_saved_prior):
            owned = np.ones((1, len(block.states)), dtype=bool)
            growth = Growth.of_whole(block, owned, np.array([setting.spread]))
        return self._completed(
            inputs,
            scales,
            first_prior.given(block, prior_mean, prior_cov),
            Design(loadings, regressors=not mle_regression),
            structural.variances_first(blocks),
            growth=growth if prior_cov is None else None,
            has_prior=has_prior,
            parts=others,
        )

    def _regressors(self, series: int, estimated: set[str]) -> list[Regressor]:
        unknown, inputs = self._unknown_states(), self._inputs
        regressors = [Regressor("level", np.ones(self.nobs))] if "level" in unknown else []
        for name, values in zip(self._call.settings["regressors"], inputs.exog.T, strict=True):
            if (beta := f"beta.{name}") in estimated:
                regressors.append(Regressor(name, values, beta))
            elif beta in unknown:
                regressors.append(Regressor(name, values))
        return regressors

    @classmethod
    def _has_own_intercept(cls, kwargs: dict[str, Any]) -> bool:
        level = kwargs.get("level", False)
        if isinstance(level, str):
            return level not in _WITHOUT_LEVEL
        return bool(level or kwargs.get("trend"))

    def _outcome_parts(self, scales: Scales, taken: list[str]) -> list[Part]:
        has_noise = self._settings.has_irregular or self._call.settings.get("always_noisy")
        if has_noise or not scales.measured[0]:
            return super()._outcome_parts(scales, taken)
        return [NoNoise()]

    def _headline_states(self) -> list[str]:
        shown = super()._headline_states() or self.state_names
        return [name for name in shown if name != "dummy"]

    def _components(self) -> dict[str, Array]:
        every = super()._components().items()
        return {name: each for name, each in every if not name.startswith("freq_seasonal.")}


def _require_components(**flags: tuple[Any, str, Any]) -> None:
    """Refuse a flag, given as (value, component, its value), whose component is absent."""
    for flag, (value, component, present) in flags.items():
        if np.any(value) and not present:
            raise SpecificationError(f"{flag} has no effect without {component}. Add {component}=.")
