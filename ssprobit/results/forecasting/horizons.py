"""Forecasts from one origin or from many, for one value of the parameters or a posterior's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.data.history import History
from ssprobit.inference.prediction import values
from ssprobit.inference.prediction.forecast import Forecast
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.inference.signals import SignalLaw
from ssprobit.results.forecasting import assumptions
from ssprobit.results.inference import Inference
from ssprobit.runtime.types import Array
from ssprobit.specification.new_rows.feedback import Feedback

_BACKTEST_PATHS = 2**13
_SEEDS_A_PART = 3  # that a forecast's paths use up


@dataclass(frozen=True, eq=False)
class Horizon:
    """The rows from an origin up to `stop`, and the earlier ones that they must be drawn with.

    Those reach back to the first period with an outcome that is missing and is needed as a lag.
    """

    inference: Inference  # whose rows begin no later than these
    rows: Array  # their positions among its rows, which those `ahead` follow
    steps: int  # of the rows from the origin on
    ahead: History | None
    feedback: Feedback | None

    @classmethod
    def several(
        cls, inference: Inference, ranges: Sequence[tuple[int, int]], ahead: History | None
    ) -> list["Horizon"]:
        """Take each one's origin and stop, in order."""
        history, offset = ahead or inference.history, inference.history.offset
        edges = offset + ranges[0][0], offset + max(stop for _, stop in ranges)
        feedback = inference.specification.feedback(history, inference.estimates.params, *edges)
        every = [np.arange(offset + origin, offset + stop) for origin, stop in ranges]
        if feedback is not None:
            every = [
                feedback.with_earlier(rows, history.whole.system.rows.period) for rows in every
            ]
        if min(rows[0] for rows in every) < offset:
            inference, offset = inference.on(inference.history.whole, inference.estimates), 0
        return [
            cls(inference, rows - offset, stop - origin, ahead, feedback)
            for rows, (origin, stop) in zip(every, ranges, strict=True)
        ]

    @classmethod
    def of(cls, inference: Inference, origin: int, stop: int, ahead: History | None) -> "Horizon":
        return cls.several(inference, [(origin, stop)], ahead)[0]

    @property
    def within(self) -> Array:
        """The rows that lie within the sample."""
        return self.rows[self.rows < self.inference.span.nobs]

    def is_solved_anew(self, has_scenario: bool = False) -> bool:
        """Whether EP is to revisit the rows before these, as it does where units bring evidence.

        That is a scenario, or the outcomes that some were seen to have while others' are missing.
        Many rows in a period can move the states too far for the earlier rows' sites to stand.
        """
        return (has_scenario or len(self.rows) > self.steps) and bool(np.ptp(self.units))

    @cached_property
    def units(self) -> Array:
        """Each row's unit, or else its member of a panel's one grouping, or else -1."""
        span = self.inference.span
        labels: Any = span.column("unit", self.rows, self.ahead)
        if labels is None and len({each.group for each in span.description.varying}) == 1:
            labels = span.rows(self.within, self.ahead)[0].rows.effects[0].member
        return np.full(len(self.rows), -1) if labels is None else pd.factorize(labels)[0]

    def forecast(
        self,
        law: SignalLaw,
        params: Array,
        nsim: int | None = None,
        share: float = 1,
        seed: int = 0,
    ) -> Forecast:
        """Return the forecast that has this law of its rows' signals, before any evidence."""
        lags = None
        if self.feedback is not None:
            law, lags = self.feedback.of(self.rows + self.inference.history.offset, params, law)
        return Forecast(law, self.units, self.steps, lags, nsim, share, seed)

    def mixture(
        self, scenario: Scenario | None, nsim: int | None = None, seed: int = 0
    ) -> list[tuple[float, Forecast]]:
        """Return each part's forecast and its weight, under any scenario."""
        parts = self.inference.laws(
            self.within, self.ahead, self.is_solved_anew(scenario is not None)
        )
        weights, laws = zip(*parts, strict=True)
        forecasts, log_chances = [], []
        for k, (law, params) in enumerate(zip(laws, self.inference.part_params, strict=True)):
            plain = self.forecast(law, params, nsim, weights[k], seed + _SEEDS_A_PART * k)
            forecast, log_chance = plain.given(scenario)
            forecasts.append(forecast)
            if scenario is not None and len(laws) > 1:  # what was seen is in the weights already
                log_chances.append(log_chance - plain.given(None)[1])
        shares = assumptions.reweighted(weights, log_chances) if log_chances else weights
        return list(zip(shares, forecasts, strict=True))


def assessed_from_each(
    inference: Inference, ranges: Sequence[tuple[int, int]], announced: Sequence[Scenario | None]
) -> list[Array]:
    """Return `assessed` of each range of rows given the rows before it, in one pass of the filter.

    Those of its own outcomes that are `announced` early are given too.
    """
    horizons = Horizon.several(inference, ranges, None)
    inference, period = horizons[0].inference, horizons[0].inference.system.rows.period
    order = np.argsort([period[each.rows].min() for each in horizons], kind="stable")
    anew = any(each.is_solved_anew() for each in horizons)
    parts: list[list[tuple[float, Array]]] = [[] for _ in ranges]
    for k, (weight, part) in enumerate(inference.parts()):
        laws = part.laws_within([horizons[j].rows for j in order], anew)
        for j, law in zip(order, laws, strict=True):
            paths = _BACKTEST_PATHS, weight, _SEEDS_A_PART * k
            forecast = horizons[j].forecast(law, part.estimates.params, *paths)
            seen = law.system.outcomes.take(forecast.rows)
            parts[j].append((weight, assessed(forecast.given(announced[j])[0], seen)))
    return [values.pooled(each) for each in parts]


def assessed(forecast: Forecast, seen: Outcomes) -> Array:
    """Like `values.assessed`, for one forecast, whose paths may have weights."""
    table = values.assessed([(1.0, forecast.beliefs())], seen)
    if forecast.is_weighted:
        table[..., 0] = forecast.mean()
    return table
