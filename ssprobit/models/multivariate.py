"""Several dynamic probits with correlated noise."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ssprobit.data import tables
from ssprobit.data.types import Data
from ssprobit.exceptions import DataError
from ssprobit.models.base.drifting_regressions import DriftingRegressions, Settings
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.base import Part
from ssprobit.specification.parts.noise import Correlation


class MultivariateDynamicProbit(DriftingRegressions, built_in=True):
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

    Examples
    --------
    >>> series = {"a": [1, 0, 1, 1], "b": [1, 0, 0, 1]}
    >>> MultivariateDynamicProbit(series).param_names
    ['sigma2.a.level', 'sigma2.b.level', 'corr.a.b']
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
        for name in (x for x in ("trials", "weights", "kinds") if kwargs.get(x) is not None):
            raise DataError(
                f"{name} cannot be combined with correlated noise, which here pairs single "
                "binary outcomes. Use DynamicFactorProbit, whose series share states."
            )
        if kwargs.get("link") not in (None, "probit"):
            raise DataError("Correlated noise is normal. For another link use DynamicFactorProbit.")
        if kwargs.pop("components", None) is not None:
            raise ValueError("components are for one series. Use DynamicProbit for each.")
        settings = Settings(time_varying, dynamics, prior_mean, prior_cov, shared, ar_mean, lags)
        super().__init__(endog, exog, settings, **kwargs)

    def _outcome_parts(self, scales: Scales, taken: list[str]) -> list[Part]:
        return [Correlation(self._series_names)]
