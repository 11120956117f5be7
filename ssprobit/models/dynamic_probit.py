"""The dynamic probit of Fasano and Rebaudo (2021)."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ssprobit.data import tables
from ssprobit.data.types import Data
from ssprobit.models.base.drifting_regressions import DriftingRegressions, Settings
from ssprobit.specification.components.component import Component


class DynamicProbit(DriftingRegressions, built_in=True):
    """A probit regression whose coefficients are states, and may drift.

    ::

        P(y_t = 1) = Φ(x_t' θ_t),    θ_t = θ_t-1 + N(0, diag(sigma2))

    Parameters
    ----------
    endog : array_like
        One series, binary unless `kinds` says otherwise. See `ProbitMLEModel`.
    exog : array_like, optional
        The regressors. No constant is added. Without them the one state is a "level".
    time_varying : sequence of str or int, optional
        The coefficients that drift, by default all. Each has a parameter ``sigma2.<name>``, in
        column order. The others are static.
    dynamics : {"random_walk", "ar1"}
        With "ar1" a drifting coefficient reverts to a mean, and starts from its stationary
        distribution unless a prior is given. The parameters ``ar.<name>`` and then ``mean.<name>``
        follow the variances.
    prior_mean : float or array_like, optional
        The mean of θ_0, by default zero.
    prior_cov : float or array_like, optional
        Its variance, variances or covariance matrix. By default the intercept at the regressors'
        medians has variance 3, and the coefficient of each standardised regressor 6.25, so that
        neither a regressor's origin nor its unit matters.
    shared : mapping, optional
        Groups of drifting coefficients that share their parameters. ``{"team": teams}`` gives one
        ``sigma2.team`` for all those regressors.
    ar_mean : float, optional
        The mean that "ar1" coefficients revert to, instead of a parameter.
    lags : int or sequence of int, optional
        Add the outcome's own lags, 1 to `lags` or those listed, as the regressors ``<y>.L1`` and so
        on. Rows without their lags are left out of the likelihood. Forecasts integrate over lags.
    components : list of Component, optional
        Added to the regression, as in ``[Trend(), Seasonal(12)]``. Their states and parameters
        come after the coefficients'. An array as `prior_mean` or `prior_cov` may cover the
        coefficients alone, or every state that does not start from a stationary distribution. A
        scalar `prior_mean` applies to the coefficients, and a scalar `prior_cov` to all of those.
    unit : array_like, optional
        In a panel, the label of each row's unit. A lag is then the unit's own outcome so many
        units of `time` before, and is missing where the unit has no such row.
    groups : mapping, optional
        Other labels for each row, by name, which `RandomEffects` may use.
    first_outcome : bool, optional
        With `unit` and `lags`, add each unit's first outcome as the regressor ``<y>.first``, and
        with longer lags as many as the longest, as ``<y>.first2`` and so on. That is
        Wooldridge's answer to the initial-conditions problem. By default they are added where the
        units have a static random intercept.
    unit_means : sequence of str, optional
        Add each unit's mean of these regressors as ``<name>.mean``, as Mundlak does. With
        `first_outcome` the mean leaves out that outcome's row. Later rows do not change it, and a
        newcomer's is the value in its first row.
    event, time, time_unit, trials, offset, weights, kinds, exposure, link, dates, freq : optional
        See `ProbitMLEModel`. The noise of a continuous or censored series has the variance
        ``sigma2.<series>``, which is the last parameter, as a negative binomial's ``alpha`` is.
    **kwargs
        `initialization` and system matrices. With "ar1", ``initialization="stationary"`` starts
        the drifting coefficients from their stationary distribution even beside a prior for the
        others.

    Examples
    --------
    >>> res = DynamicProbit([0, 0, 1, 0, 1, 1, 1]).smooth([0.1])
    >>> res.forecast(2).round(2)
    array([0.67, 0.66])
    """

    _TAKES_EFFECTS = True

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        *,
        time_varying: Any = None,
        dynamics: str = "random_walk",
        prior_mean: ArrayLike | None = None,
        prior_cov: ArrayLike | None = None,
        shared: Mapping[str, Any] | None = None,
        ar_mean: float | None = None,
        lags: int | Sequence[int] | None = None,
        components: Sequence[Component] | None = None,
        unit: Any = None,
        groups: Mapping[str, Any] | None = None,
        first_outcome: bool | None = None,
        unit_means: Sequence[str] | None = None,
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
        self._labels = {"unit": unit, "groups": groups}
        regression = time_varying, dynamics, prior_mean, prior_cov, shared, ar_mean
        settings = Settings(*regression, lags, components, first_outcome, unit_means)
        super().__init__(endog, exog, settings, **kwargs)
