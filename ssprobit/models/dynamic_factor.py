"""Binary series that share a few autoregressive factors."""

from itertools import chain
from typing import Any

import numpy as np

from ssprobit.data import regressors, tables
from ssprobit.data.types import Data
from ssprobit.models.base.ready_made import ReadyMade
from ssprobit.runtime.options import check_count
from ssprobit.specification.components.block import Block
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.identification import Regressor
from ssprobit.specification.model.initialization import Initialization
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import coefficient_prior
from ssprobit.specification.parameters.coefficient_prior import Scaling
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parameters.vector import ParameterVector
from ssprobit.specification.parts.factors import Factors
from ssprobit.specification.parts.noise import Dispersion, noise_variances
from ssprobit.specification.parts.regression import Intercepts


class DynamicFactorProbit(ReadyMade, built_in=True):
    """A probit for each series on common factors, which follow a stationary VAR.

    ::

        P(y_it = 1) = Φ(intercept_i + loading_i' f_t + beta_i' x_t)
        f_t = A_1 f_t-1 + ... + A_q f_t-q + N(0, I)

    Unit innovation variances fix the factors' scale. Their rotation is fixed by giving series j
    no loading on factors after the j-th, and their signs by making its loading on factor j
    positive. So the first `k_factors` series should each load well on a different factor.

    The parameters are ``intercept.<series>``; ``loading.f<j>.<series>``, series by series;
    ``L<lag>.f<j>.f<i>``, the effect of factor j on factor i, equation by equation; and
    ``beta.<regressor>.<series>``, series by series. Then each continuous or censored series has
    the variance of its noise, ``sigma2.<series>``.

    Parameters
    ----------
    endog : array_like
        The series, binary unless `kinds` says otherwise, any of which may be missing in any row.
    k_factors : int
        The number of factors, at most the number of series.
    factor_order : int
        The order of their autoregression. With 0 they are independent over time.
    exog : array_like, optional
        Regressors of every series. A constant among them gets no coefficient: each series has an
        intercept already.
    event, time, time_unit, trials, offset, weights, kinds, exposure, link, dates, freq : optional
        See `ProbitMLEModel`. `trials`, `offset` and `weights` may have a column for each series.
    **kwargs
        `initialization` and system matrices.

    Examples
    --------
    >>> series = {"a": [1, 0, 1, 1], "b": [1, 0, 0, 1]}
    >>> DynamicFactorProbit(series, k_factors=1, factor_order=1).param_names
    ['intercept.a', 'intercept.b', 'loading.f1.a', 'loading.f1.b', 'L1.f1.f1']
    """

    def __init__(
        self,
        endog: Data,
        k_factors: int = 1,
        factor_order: int = 1,
        exog: Data | None = None,
        *,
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
        self.k_factors = k = check_count("k_factors", k_factors)
        self.factor_order = check_count("factor_order", factor_order, 0)
        if k > (m := tables.width("endog", endog)):
            raise ValueError(f"k_factors is {k}, but it can be at most the {m} series of endog.")
        size = k * max(factor_order, 1)
        super().__init__(endog, k_states=size, k_posdef=k, exog=exog, **kwargs)
        self._settings = k, self.factor_order
        self._declare(kwargs, False)

    def _equations_for(self, inputs: Inputs) -> Equations:
        (k, order), series, first = self._settings, self._series_names, self._call.first_sample
        used = first("used", lambda: np.flatnonzero(regressors.vary(inputs.exog)))
        names = first("regressors", lambda: [inputs.exog_names[j] for j in used])
        scaling = first(
            "scaling",
            lambda: coefficient_prior.scaling(
                inputs.reading.by_weight(inputs.exog[:, used]), True
            )._asdict(),
        )
        scales = Scales.of(inputs, self._call)
        levels = Intercepts(series, names, used, Scaling(**scaling), scales, k)
        block, noise = _factors(series, k, order, scales), noise_variances(series, scales)
        alpha = Dispersion(series, scales)
        own, *last = ([each.name for each in x.parameters] for x in (levels, noise, alpha))
        params = [*own[: len(series)], *block.param_names, *own[len(series) :], *chain(*last)]
        vector = ParameterVector([levels, *block.parts, noise, alpha], scales.typical_gap, params)
        start = Initialization(len(block.states), "stationary")
        return Equations(block, vector, start, shock_variance=1.0)

    def _regressors(self, series: int, estimated: set[str]) -> list[Regressor]:
        settings, y = self._call.settings, self._series_names[series]
        columns = zip(settings["regressors"], self._inputs.exog.T[settings["used"]], strict=True)
        every = [Regressor(f"intercept.{y}", np.ones(self.nobs), f"intercept.{y}")]
        every += [Regressor(x, values, f"beta.{x}.{y}") for x, values in columns]
        return [each for each in every if each.parameter in estimated]


def _factors(series: list[str], k: int, order: int, scales: Scales) -> Block:
    lags = ["", *(f".L{lag}" for lag in range(1, order))]
    states = [f"f{j + 1}{lag}" for lag in lags for j in range(k)]
    size = len(states)
    return Block(
        states,
        np.empty(0),
        np.eye(size, k=-k),
        np.eye(size, k),
        np.zeros(size),
        np.zeros((size, size)),
        [Factors(series, k, order, scales)],
        hidden=states[k:],
        needs_whole_steps=order > 0,
    )
