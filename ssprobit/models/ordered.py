"""A dynamic probit for an ordered outcome."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ssprobit.core.system import System
from ssprobit.data import regressors
from ssprobit.data.types import Data
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.models.base.drifting_regressions import DriftingRegressions, Settings
from ssprobit.specification.components.component import Component
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.base import Part
from ssprobit.specification.parts.cut_points import CutPoints


class OrderedDynamicProbit(DriftingRegressions, built_in=True):
    """A `DynamicProbit` for an outcome such as cut, hold or hike.

    ::

        y_t = c  where  cut_c-1 < x_t' θ_t + N(0, 1) <= cut_c

    The first cut point is 0, so `exog` needs a constant, and two categories give `DynamicProbit`.
    The others follow the dynamics' parameters, as ``cut.<lower>/<upper>``. Predictions have a
    column for each category.

    Parameters
    ----------
    endog : array_like
        An ordered categorical, integers, or the labels in `categories`.
    exog, time_varying, dynamics, prior_mean, prior_cov, shared, ar_mean, components
        See `DynamicProbit`.
    unit, groups, first_outcome, unit_means, time, time_unit, offset, weights, dates, freq, **kwargs
        See `DynamicProbit`.
    categories : sequence, optional
        The labels from lowest to highest.
    lags : int or sequence of int, optional
        Each lag adds a dummy, ``<y>.L1[<category>]``, for every category but the lowest.

    Examples
    --------
    >>> moves = ["cut", "hold", "hold", "hike", "hold", "hike"]
    >>> model = OrderedDynamicProbit(moves, categories=["cut", "hold", "hike"])
    >>> model.smooth([0.1, 1.5]).forecast().round(2).tolist()
    [[0.14, 0.43, 0.43]]
    """

    _IS_ORDERED = _TAKES_EFFECTS = True
    _INTERNAL = DriftingRegressions._INTERNAL | {"cut_points"}

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        *,
        categories: Sequence[Any] | None = None,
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
        time: Any = None,
        time_unit: Any = None,
        offset: Data | None = None,
        weights: Data | None = None,
        dates: Any = None,
        freq: Any = None,
        **kwargs: Any,
    ) -> None:
        kwargs.update(time=time, time_unit=time_unit, offset=offset, dates=dates, freq=freq)
        kwargs.update(ordered=True, categories=categories, weights=weights)
        self._labels = {"unit": unit, "groups": groups}
        regression = time_varying, dynamics, prior_mean, prior_cov, shared, ar_mean
        settings = Settings(*regression, lags, components, first_outcome, unit_means)
        super().__init__(endog, exog, settings, **kwargs)

    def _outcome_parts(self, scales: Scales, taken: list[str]) -> list[Part]:
        return [CutPoints(self.categories or [], scales.spread[0])]

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        self._check_unit()
        if set(CutPoints(self.categories or []).names) <= set(self._fixed):
            return
        if (complaint := self._absent_categories(system)) and not has_priors:
            raise DataError(complaint)

    def _check_identified(self, system: System, estimated: set[str]) -> None:
        super()._check_identified(system, estimated)
        has_cuts = not estimated.isdisjoint(CutPoints(self.categories or []).names)
        if has_cuts and self.exog is not None and not self._has_a_constant():
            raise SpecificationError(
                "exog has no constant, so the first cut point would be held at 0. Unlike "
                "OrderedModel, this model needs one: use statsmodels' add_constant, or keep the "
                "formula's intercept. Minus its coefficient is then OrderedModel's first threshold."
            )

    def _has_a_constant(self) -> bool:
        inputs = self._inputs
        return bool(regressors.constant_weights(inputs.exog[inputs.seen.seen[:, 0]]).any())
