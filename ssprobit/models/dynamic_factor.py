"""Binary series that share a few autoregressive factors."""

from typing import Any

import numpy as np
from scipy import special
from statsmodels.tsa.statespace import tools

from ssprobit.core.system import System
from ssprobit.data import averages, regressors, tables
from ssprobit.data.types import Data
from ssprobit.estimation import priors
from ssprobit.estimation.priors import Prior
from ssprobit.models.base import coefficient_prior
from ssprobit.models.base.initialization import Initialization
from ssprobit.models.base.ready_made import Entries, ReadyMade
from ssprobit.models.multivariate import sign_correlation
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array


class DynamicFactorProbit(ReadyMade):
    """A probit for each series on common factors, which follow a stationary VAR.

    ::

        P(y_it = 1) = Φ(intercept_i + loading_i' f_t + beta_i' x_t)
        f_t = A_1 f_t-1 + ... + A_q f_t-q + N(0, I)

    Unit innovation variances fix the factors' scale. Their rotation is fixed by giving series j
    no loading on factors after the j-th, and their signs by making its loading on factor j
    positive. So the first `k_factors` series should each load well on a different factor.

    The parameters are ``intercept.<series>``; ``loading.f<j>.<series>``, series by series;
    ``L<lag>.f<j>.f<i>``, the effect of factor j on factor i, equation by equation; and
    ``beta.<regressor>.<series>``, series by series.

    Parameters
    ----------
    endog : array_like
        The binary series, any of which may be missing in any row.
    k_factors : int
        The number of factors, at most the number of series.
    factor_order : int
        The order of their autoregression. With 0 they are independent over time.
    exog : array_like, optional
        Regressors of every series. A constant among them gets no coefficient: the intercepts serve.
    event, time, time_unit, trials, offset, dates, freq : optional
        See `ProbitMLEModel`. `trials` and `offset` may have a column for each series.
    **kwargs
        `initialization` and system matrices.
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
        self.k_factors = k = check_count("k_factors", k_factors)
        self.factor_order = check_count("factor_order", factor_order, 0)
        if k > (m := tables.width("endog", endog)):
            raise ValueError(f"k_factors is {k}, but it can be at most the {m} series of endog.")
        size = k * max(factor_order, 1)
        super().__init__(endog, k_states=size, k_posdef=k, exog=exog, **kwargs)
        self._read_defaults()
        values = np.empty((self.nobs, 0)) if self.exog is None else self.exog
        self._used = self._first_sample("used", lambda: np.flatnonzero(regressors.vary(values)))
        self._beta_names = self._first_sample(
            "regressors", lambda: [self._exog_names[j] for j in self._used]
        )
        self._scaling = coefficient_prior.Scaling(
            **self._first_sample(
                "scaling", lambda: coefficient_prior.scaling(values[:, self._used], True)._asdict()
            )
        )
        self._free_loadings = np.tril_indices(m, 0, k)
        self._declare(
            kwargs,
            Initialization(size, "stationary"),
            False,
            transition=np.eye(size, k=-k),
            selection=np.eye(size, k),
            state_cov=np.eye(k),
        )

    @property
    def state_names(self) -> list[str]:
        lags = ["", *(f".L{lag}" for lag in range(1, self.factor_order))]
        return [f"f{j + 1}{lag}" for lag in lags for j in range(self.k_factors)]

    @property
    def param_names(self) -> list[str]:
        series, factors = np.atleast_1d(self.endog_names), range(1, self.k_factors + 1)
        lags = range(1, self.factor_order + 1)
        return [
            *(f"intercept.{name}" for name in series),
            *(f"loading.f{j + 1}.{series[i]}" for i, j in zip(*self._free_loadings, strict=True)),
            *(f"L{lag}.f{j}.f{i}" for i in factors for lag in lags for j in factors),
            *(f"beta.{x}.{name}" for name in series for x in self._beta_names),
        ]

    @property
    def start_params(self) -> Array:
        """Principal components, rotated into the identifying form."""
        k = self.k_factors
        trials = self._extras.get("trials", np.ones(1))
        trials = trials.reshape(len(trials), -1)
        values, vectors = np.linalg.eigh(sign_correlation(self.endog / np.maximum(trials, 1)))
        shares = vectors[:, -k:] * np.sqrt(np.maximum(values[-k:], 0.0))
        loadings = np.linalg.qr(shares.T)[1].T
        loadings = 0.8 * loadings * np.where(loadings.diagonal() < 0, -1, 1) + 0.01 * np.eye(
            *loadings.shape
        )
        if "trials" in self._extras:  # the shares show the size of the signal
            scores = special.ndtri((self.endog + 0.5) / (trials + 1))
            loadings *= np.sqrt(averages.mean(averages.centred(scores) ** 2) + 0.01)[:, None]
        rates = averages.event_rate(self.endog, trials)
        intercepts = (
            special.ndtri(rates) * np.sqrt(1 + (loadings**2).sum(axis=1)) - self._offset_level
        )
        lags, betas = (
            0.5 * np.eye(k, k * self.factor_order),
            np.zeros((self.k_endog, len(self._used))),
        )
        return self._joined(intercepts, loadings, lags, betas)

    def transform_params(self, unconstrained: Array) -> Array:
        intercepts, loadings, lags, betas = self._parts(unconstrained)
        if self.factor_order:
            lags = tools.constrain_stationary_multivariate(lags, np.eye(self.k_factors))[0]
        # Flipping a factor leaves the likelihood as it is, so the search may cross zero freely.
        flips = np.where(loadings.diagonal() < 0, -1, 1)
        lags = flips[:, None] * lags * np.tile(flips, self.factor_order)
        betas = betas * self._scaling.robust_unit  # the search sees standardised regressors
        return self._joined(
            intercepts - betas @ self._scaling.centre, loadings * flips, lags, betas
        )

    def untransform_params(self, constrained: Array) -> Array:
        intercepts, loadings, lags, betas = self._parts(constrained)
        if self.factor_order:
            lags = tools.unconstrain_stationary_multivariate(lags, np.eye(self.k_factors))[0]
        intercepts = intercepts + betas @ self._scaling.centre
        return self._joined(intercepts, loadings, lags, betas / self._scaling.robust_unit)

    def _default_priors(self) -> dict[str, Prior]:
        free, positive = priors.normal(1.0), priors.named("halfnorm", scale=1.0)
        own_lags = np.eye(self.k_factors, self.k_factors * self.factor_order).ravel()
        cov, centre = self._scaling.cov, self._scaling.centre
        found = [
            priors.normal(np.sqrt(4 + centre @ cov @ centre), 0.0 - x) for x in self._offset_level
        ]
        found += [positive if i == j else free for i, j in zip(*self._free_loadings, strict=True)]
        found += [priors.persistence() if own else priors.normal(0.25) for own in own_lags]
        found += [priors.normal(sd) for sd in np.sqrt(cov.diagonal())] * self.k_endog
        return dict(zip(self.param_names, found, strict=True))

    def _entries(self, params: Array) -> list[Entries]:
        intercepts, loadings, lags, betas = self._parts(params)
        levels = Entries("obs_intercept", (slice(None),), intercepts)
        if betas.size:
            levels = Entries(
                "obs_intercept", (), intercepts[:, None] + betas @ self.exog[:, self._used].T
            )
        return [
            levels,
            Entries("design", self._free_loadings, loadings[self._free_loadings]),
            Entries("transition", (slice(self.k_factors), slice(lags.shape[1])), lags),
        ]

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        if self.factor_order:
            self._warn_of_unit("the factors")

    def _headline_states(self) -> list[str]:
        return self.state_names[: self.k_factors]

    def _parts(self, params: Array) -> tuple[Array, Array, Array, Array]:
        m, k = self.k_endog, self.k_factors
        sizes = m, len(self._free_loadings[0]), k * k * self.factor_order
        intercepts, free, lags, betas = np.split(np.array(params, float), np.cumsum(sizes))
        loadings = np.zeros((m, k))
        loadings[self._free_loadings] = free
        return intercepts, loadings, lags.reshape(k, k * self.factor_order), betas.reshape(m, -1)

    def _joined(self, intercepts: Array, loadings: Array, lags: Array, betas: Array) -> Array:
        return np.r_[intercepts, loadings[self._free_loadings], np.ravel(lags), betas.ravel()]
