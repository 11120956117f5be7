"""Binary series that share a few autoregressive factors."""

from typing import Any

import numpy as np
from scipy import special
from statsmodels.tsa.statespace import tools

from ssprobit.data import averages, tables
from ssprobit.data.types import Data
from ssprobit.estimation import priors
from ssprobit.estimation.priors import Prior
from ssprobit.models.base.initialization import Initialization
from ssprobit.models.base.ready_made import Entries, ReadyMade
from ssprobit.models.multivariate import sign_correlation
from ssprobit.runtime.options import check_count
from ssprobit.runtime.types import Array


class DynamicFactorProbit(ReadyMade):
    """A probit for each series on common factors, which follow a stationary VAR.

    ::

        P(y_it = 1) = Φ(intercept_i + loading_i' f_t)
        f_t = A_1 f_t-1 + ... + A_q f_t-q + N(0, I)

    Unit innovation variances fix the factors' scale. Their rotation is fixed by giving series j
    no loading on factors after the j-th, and their signs by making its loading on factor j
    positive. So the first `k_factors` series should each load well on a different factor.

    The parameters are ``intercept.<series>``; ``loading.f<j>.<series>``, series by series; and
    ``L<lag>.f<j>.f<i>``, the effect of factor j on factor i, equation by equation.

    Parameters
    ----------
    endog : array_like
        The binary series, any of which may be missing in any row.
    k_factors : int
        The number of factors, at most the number of series.
    factor_order : int
        The order of their autoregression. With 0 they are independent over time.
    **kwargs
        `event`, `dates` and `freq`. See `ProbitMLEModel`.
    """

    def __init__(
        self, endog: Data, k_factors: int = 1, factor_order: int = 1, **kwargs: Any
    ) -> None:
        self.k_factors = k = check_count("k_factors", k_factors)
        self.factor_order = check_count("factor_order", factor_order, 0)
        if k > (m := tables.width("endog", endog)):
            raise ValueError(f"k_factors is {k}, but it can be at most the {m} series of endog.")
        if kwargs.get("exog") is not None:
            raise ValueError("DynamicFactorProbit takes no exog. Subclass ProbitMLEModel for that.")
        size = k * max(factor_order, 1)
        super().__init__(endog, k_states=size, k_posdef=k, **kwargs)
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
        ]

    @property
    def start_params(self) -> Array:
        """Principal components, rotated into the identifying form."""
        k = self.k_factors
        values, vectors = np.linalg.eigh(sign_correlation(self.endog))
        shares = vectors[:, -k:] * np.sqrt(np.maximum(values[-k:], 0.0))
        loadings = np.linalg.qr(shares.T)[1].T
        loadings = 0.8 * loadings * np.where(loadings.diagonal() < 0, -1, 1) + 0.01 * np.eye(
            *loadings.shape
        )
        rates = averages.event_rate(self.endog)
        intercepts = special.ndtri(rates) * np.sqrt(1 + (loadings**2).sum(axis=1))
        return self._joined(intercepts, loadings, 0.5 * np.eye(k, k * self.factor_order))

    def transform_params(self, unconstrained: Array) -> Array:
        intercepts, loadings, lags = self._parts(unconstrained)
        if self.factor_order:
            lags = tools.constrain_stationary_multivariate(lags, np.eye(self.k_factors))[0]
        # Flipping a factor leaves the likelihood as it is, so the search may cross zero freely.
        flips = np.where(loadings.diagonal() < 0, -1, 1)
        lags = flips[:, None] * lags * np.tile(flips, self.factor_order)
        return self._joined(intercepts, loadings * flips, lags)

    def untransform_params(self, constrained: Array) -> Array:
        intercepts, loadings, lags = self._parts(constrained)
        if self.factor_order:
            lags = tools.unconstrain_stationary_multivariate(lags, np.eye(self.k_factors))[0]
        return self._joined(intercepts, loadings, lags)

    def _default_priors(self) -> dict[str, Prior]:
        free, positive = priors.normal(1.0), priors.named("halfnorm", scale=1.0)
        own_lags = np.eye(self.k_factors, self.k_factors * self.factor_order).ravel()
        found = [priors.normal(2.0)] * self.k_endog
        found += [positive if i == j else free for i, j in zip(*self._free_loadings, strict=True)]
        found += [priors.persistence() if own else priors.normal(0.25) for own in own_lags]
        return dict(zip(self.param_names, found, strict=True))

    def _entries(self, params: Array) -> list[Entries]:
        intercepts, loadings, lags = self._parts(params)
        return [
            Entries("obs_intercept", (slice(None),), intercepts),
            Entries("design", self._free_loadings, loadings[self._free_loadings]),
            Entries("transition", (slice(self.k_factors), slice(lags.shape[1])), lags),
        ]

    def _headline_states(self) -> list[str]:
        return self.state_names[: self.k_factors]

    def _parts(self, params: Array) -> tuple[Array, Array, Array]:
        m, k = self.k_endog, self.k_factors
        intercepts, free, lags = np.split(
            np.array(params, float), [m, m + len(self._free_loadings[0])]
        )
        loadings = np.zeros((m, k))
        loadings[self._free_loadings] = free
        return intercepts, loadings, lags.reshape(k, k * self.factor_order)

    def _joined(self, intercepts: Array, loadings: Array, lags: Array) -> Array:
        return np.r_[intercepts, loadings[self._free_loadings], np.ravel(lags)]
