"""Several dynamic probits with correlated noise."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssprobit.data import averages, tables
from ssprobit.data.types import Data
from ssprobit.estimation import priors
from ssprobit.estimation.priors import Prior
from ssprobit.exceptions import DataError
from ssprobit.models.base.drifting_regressions import DriftingRegressions
from ssprobit.models.base.ready_made import Entries
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array


class MultivariateDynamicProbit(DriftingRegressions):
    """A `DynamicProbit` for each series, on common regressors, with correlated latent noise.

    States are named ``<series>.<regressor>``, series by series. The parameters are those of the
    states, followed by a correlation ``corr.<a>.<b>`` for each pair of series, in the order
    (1, 2), (1, 3), ..., (2, 3), .... The search runs over Cholesky factors with rows of unit
    length, so the correlation matrix is always valid.

    Parameters
    ----------
    endog : array_like
        Two or more binary series, any of which may be missing in any row.
    exog, dynamics, shared, ar_mean, event, time, time_unit, offset, dates, freq, **kwargs
        See `DynamicProbit`.
    lags : int or sequence of int, optional
        Every series' lags enter every equation.
    time_varying : sequence of str or int, optional
        Regressors whose coefficients drift in every equation, or single states by name.
    prior_mean, prior_cov : float or array_like, optional
        As for `DynamicProbit`, over all the states.
    """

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
        event: Any = None,
        time: Any = None,
        time_unit: Any = None,
        offset: Data | None = None,
        dates: Any = None,
        freq: Any = None,
        **kwargs: Any,
    ) -> None:
        kwargs.update(
            event=event, time=time, time_unit=time_unit, offset=offset, dates=dates, freq=freq
        )
        if tables.width("endog", endog) < 2:
            raise DataError("endog needs two or more columns. For one series, use DynamicProbit.")
        if kwargs.get("trials") is not None:
            raise DataError(
                "trials cannot be combined with correlated noise, which pairs single outcomes. Use "
                "DynamicFactorProbit, whose series share states."
            )
        super().__init__(
            endog,
            exog,
            time_varying,
            dynamics,
            prior_mean,
            prior_cov,
            shared,
            ar_mean,
            lags,
            **kwargs,
        )
        self._pairs = np.triu_indices(self.k_endog, 1)

    @property
    def param_names(self) -> list[str]:
        pairs = combinations(self.endog_names, 2)
        return [*super().param_names, *(f"corr.{a}.{b}" for a, b in pairs)]

    @property
    def start_params(self) -> Array:
        return np.r_[super().start_params, 0.8 * sign_correlation(self.endog)[self._pairs]]

    def transform_params(self, unconstrained: Array) -> Array:
        factor = self._upper_triangle(unconstrained)
        correlation = covariance.correlation(factor.T @ factor)[0]
        return np.r_[super().transform_params(unconstrained), correlation[self._pairs]]

    def untransform_params(self, constrained: Array) -> Array:
        factor = np.linalg.cholesky(self._correlation(constrained)).T
        return np.r_[
            super().untransform_params(constrained), (factor / factor.diagonal())[self._pairs]
        ]

    def _default_priors(self) -> dict[str, Prior]:
        # The margin of a uniform distribution over correlation matrices.
        margin = priors.named("beta", self.k_endog / 2, self.k_endog / 2, loc=-1.0, scale=2.0)
        names = self.param_names[-len(self._pairs[0]) :]
        return {**super()._default_priors(), **dict.fromkeys(names, margin)}

    def _entries(self, params: Array) -> list[Entries]:
        rows, columns = self._pairs
        correlations = np.tile(params[-len(rows) :], 2)
        both = np.r_[rows, columns], np.r_[columns, rows]
        return [*super()._entries(params), Entries("obs_cov", both, correlations)]

    def _upper_triangle(self, params: Array) -> Array:
        matrix = np.eye(self.k_endog)
        matrix[self._pairs] = np.asarray(params)[-len(self._pairs[0]) :]
        return matrix

    def _correlation(self, params: Array) -> Array:
        upper = self._upper_triangle(params)
        return upper + np.triu(upper, 1).T


def sign_correlation(endog: Array) -> Array:
    """Return the outcomes' correlations, with a missing one at its series' mean."""
    centred = averages.centred(endog)
    return covariance.correlation(centred.T @ centred)[0]
