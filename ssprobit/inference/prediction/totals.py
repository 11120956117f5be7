"""Draws of each period's weighted sum of one column's outcomes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ssprobit.inference.prediction.counts import EventSignals
from ssprobit.inference.prediction.forecast import Forecast
from ssprobit.runtime import parallel
from ssprobit.runtime.types import Array

_FLOATS_PER_BATCH, _SMALLEST_BATCH = 2**21, 64


class Terms(NamedTuple):
    """What is added up."""

    column: int
    weights: Array  # of each row
    period: Array  # each row's position among the sums

    def take(self, rows: slice) -> "Terms":
        return Terms(self.column, self.weights[rows], self.period[rows])

    def summed(self, values: Array, count: int) -> Array:
        """Return so many sums (count, draws) of values (rows, draws). A weight of 0 hides a NaN."""
        rows = np.flatnonzero(self.weights)
        shape = count, len(self.weights)
        return sparse.csr_array((self.weights[rows], (self.period[rows], rows)), shape) @ values


class Drawn(NamedTuple):
    sums: Array  # (periods, draws)
    parts: Array | None  # for each of those, its part of a mixture over a posterior's draws

    @classmethod
    def blank(cls, periods: int, count: int, is_mixed: bool) -> "Drawn":
        parts = np.zeros((periods, count), np.int32) if is_mixed else None
        return cls(np.zeros((periods, count)), parts)

    def shared_out(
        self, mixture: Sequence[Any], periods: Array, rng: np.random.Generator
    ) -> list[Array]:
        """Return each weighted part's draws in some periods, as evenly as whole numbers allow."""
        order, ends = rng.permutation(self.sums.shape[1]), np.cumsum([x[0] for x in mixture])
        cuts = np.floor(ends[:-1] / ends[-1] * len(order) + rng.random()).astype(int)
        if self.parts is not None:
            self.parts[np.unique(periods)] = cuts.searchsorted(order.argsort(), "right")
        return np.split(order, cuts)


def of_forecast(
    mixture: Sequence[tuple[float, Forecast]],
    terms: Terms,
    doubt: Array | None,
    assumed: Array | None,
    out: Drawn,
    rng: np.random.Generator,
) -> None:
    """Add to `out`. `doubt` and `assumed` are as `ProbitPrediction` has them."""
    for own, (_, forecast) in zip(out.shared_out(mixture, terms.period, rng), mixture, strict=True):
        if not len(own):
            continue
        seen = forecast.law.system.outcomes
        events, draw = seen.events, forecast.sampler(doubt)
        series = events.series[terms.column]
        for part in _batches(len(own), seen.values.size):
            values = draw(part.stop - part.start, rng)[:, series]
            if assumed is not None:
                values = np.where(
                    np.isnan(assumed[:, series, None]), values, assumed[:, series, None]
                )
            if len(events.series) > seen.values.shape[1]:  # one category of several
                values = np.where(np.isnan(values), np.nan, values == events.value[terms.column])
            out.sums[:, own[part]] += terms.summed(values, len(out.sums))


def of_beliefs(
    mixture: Sequence[EventSignals], terms: Terms, out: Drawn, rng: np.random.Generator
) -> None:
    """Like `of_forecast`, for rows that share nothing between periods."""
    for own, each in zip(out.shared_out(mixture, terms.period, rng), mixture, strict=True):
        size = len(own)
        for period in np.unique(terms.period) if size else ():
            rows = np.flatnonzero(terms.period == period)
            for part in _batches(size, len(rows)):
                normals = rng.standard_normal((each.loading.shape[1], part.stop - part.start))
                signal = each.mean[rows, None] + each.loading[rows] @ normals
                events = np.where(np.isnan(signal), np.nan, each.counts(signal, rows, rng))
                out.sums[period, own[part]] += terms.weights[rows] @ events


def _batches(draws: int, size: int) -> list[slice]:
    return parallel.chunks(draws, max(_FLOATS_PER_BATCH // size, _SMALLEST_BATCH))
