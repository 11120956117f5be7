"""A dynamic probit for an ordered outcome."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssprobit.core.outcomes.ordered import cuts_of_shares
from ssprobit.core.system import System
from ssprobit.data.types import Data, Params
from ssprobit.estimation import priors
from ssprobit.estimation.priors import Prior
from ssprobit.exceptions import DataError, SpecificationError, SpecificationWarning, warn
from ssprobit.models.base.drifting_regressions import DriftingRegressions
from ssprobit.runtime.types import Array


class OrderedDynamicProbit(DriftingRegressions):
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
    exog, time_varying, dynamics, prior_mean, prior_cov, shared, ar_mean
        See `DynamicProbit`.
    time, time_unit, offset, dates, freq, **kwargs
        See `DynamicProbit`.
    categories : sequence, optional
        The labels from lowest to highest.
    lags : int or sequence of int, optional
        Each lag adds a dummy, ``<y>.L1[<category>]``, for every category but the lowest.
    """

    _IS_ORDERED = True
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
        time: Any = None,
        time_unit: Any = None,
        offset: Data | None = None,
        dates: Any = None,
        freq: Any = None,
        **kwargs: Any,
    ) -> None:
        kwargs.update(time=time, time_unit=time_unit, offset=offset, dates=dates, freq=freq)
        kwargs.update(ordered=True, categories=categories)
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
        labels = self.categories or []
        self._cut_names = [f"cut.{lower}/{upper}" for lower, upper in pairwise(labels[1:])]

    @property
    def param_names(self) -> list[str]:
        return [*super().param_names, *self._cut_names]

    @property
    def start_params(self) -> Array:
        cuts = cuts_of_shares(self.endog, len(self._cut_names) + 2)
        return np.r_[super().start_params, self._around_fixed(cuts[1:])]

    def transform_params(self, unconstrained: Array) -> Array:
        gaps = np.exp(np.clip(self._cuts_in(unconstrained), -30, 30))
        return np.r_[super().transform_params(unconstrained), gaps.cumsum()]

    def untransform_params(self, constrained: Array) -> Array:
        gaps = np.diff(self._cuts_in(constrained), prepend=0.0)
        return np.r_[super().untransform_params(constrained), np.log(gaps)]

    def update(self, params: Params, *args: Any, **kwargs: Any) -> Array:
        """Put the parameters in the matrices and in `cut_points`. See `MLEModel.update`."""
        full = super().update(params, *args, **kwargs)
        self.cut_points = np.r_[0.0, self._cuts_in(full)]
        return full

    def _cuts_in(self, params: Array) -> Array:
        return np.asarray(params)[len(super().param_names) :][: len(self._cut_names)]

    def _around_fixed(self, cuts: Array) -> Array:
        """Stretch start values so that they stay in order beside any that are fixed."""
        known = [
            (x, self._fixed[name])
            for x, name in zip(cuts, self._cut_names, strict=True)
            if name in self._fixed
        ]
        old, new = np.transpose([(0.0, 0.0), *known])
        return np.interp(cuts, old, new) + np.maximum(cuts - old[-1], 0.0)

    def _default_priors(self) -> dict[str, Prior]:
        # Each has the law of a sum of gaps, so that many of their joint draws are in order.
        cuts = {
            name: priors.named("gamma", 1.5 * (k + 1), scale=1 / len(self._cut_names) ** 0.5)
            for k, name in enumerate(self._cut_names)
        }
        return {**super()._default_priors(), **cuts}

    def _check_changes(self, params: Array) -> None:
        super()._check_changes(params)
        cuts = self.cut_points
        last = None if self._params is None else np.r_[0.0, self._cuts_in(self._params)]
        allowed = np.zeros(1), last, np.r_[0.0, self._cuts_in(params)], None
        if not (self._overrides("update") or any(np.array_equal(cuts, x) for x in allowed)):  # type: ignore[arg-type]
            raise SpecificationError(
                "cut_points was set, but this model's parameters overwrite it. Give such values "
                "as parameters, to smooth() or fit_constrained()."
            )

    def _check_estimable(self, system: System, has_priors: bool) -> None:
        if set(self._cut_names) <= set(self._fixed):
            return
        if (complaint := self._absent_categories(system)) and not has_priors:
            raise DataError(complaint)
        if self.exog is not None and not np.any(self._blueprint.settings["scaling"]["constant"]):
            warn(
                "exog has no constant, so the first cut point is held at 0. Unlike OrderedModel, "
                "this model needs one: add a column of ones.",
                SpecificationWarning,
            )
