"""Draws of each period's weighted sum of one column's outcomes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ssprobit.distributions import intervals
from ssprobit.inference.prediction.counts import Signals
from ssprobit.runtime import parallel
from ssprobit.runtime.types import Array

_FLOATS_PER_BATCH = 2**21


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


def of_forecast(
    mixture: Sequence[tuple[float, Any]],
    terms: Terms,
    doubt: Array | None,
    assumed: Array | None,
    out: Array,
    rng: np.random.Generator,
) -> None:
    """Add to `out` (periods, draws). `doubt` and `assumed` are as `ProbitPrediction` has them."""
    order, first = rng.permutation(out.shape[1]), 0
    for size, (_, forecast) in zip(_sizes(mixture, out.shape[1], rng), mixture, strict=True):
        events, seen = forecast.system.outcomes.events, forecast.system.outcomes
        series, draw = events.series[terms.column], forecast.sampler(doubt) if size else None
        for part in parallel.chunks(size, max(_FLOATS_PER_BATCH // seen.values.size, 64)):
            values = draw(part.stop - part.start, rng)[:, series]  # type: ignore[misc]
            if assumed is not None:
                values = np.where(
                    np.isnan(assumed[:, series, None]), values, assumed[:, series, None]
                )
            if len(events.series) > seen.values.shape[1]:  # one category of several
                values = (values == events.value[terms.column]) + 0 * values
            out[:, order[first:][part]] += terms.summed(values, len(out))
        first += size


def of_beliefs(
    mixture: Sequence[Signals], terms: Terms, out: Array, rng: np.random.Generator
) -> None:
    """Like `of_forecast`, for rows that share nothing between periods."""
    order, first = rng.permutation(out.shape[1]), 0
    for size, each in zip(_sizes(mixture, out.shape[1], rng), mixture, strict=True):
        for period in np.unique(terms.period) if size else ():
            rows = np.flatnonzero(terms.period == period)
            for part in parallel.chunks(size, max(_FLOATS_PER_BATCH // len(rows), 64)):
                normals = rng.standard_normal((each.loading.shape[1], part.stop - part.start))
                signal = each.mean[rows, None] + each.loading[rows] @ normals
                chance = np.exp(intervals.log_between(-signal, each.width[rows, None] - signal))
                events = rng.binomial(each.trials[rows, None], np.nan_to_num(chance)) + 0 * signal
                out[period, order[first:][part]] += terms.weights[rows] @ events
        first += size


def _sizes(mixture: Sequence[Any], count: int, rng: np.random.Generator) -> list[int]:
    """Share out the draws among weighted parts, as evenly as whole numbers allow."""
    ends = np.cumsum([each[0] for each in mixture])
    return np.diff(np.floor(ends / ends[-1] * count + rng.random()), prepend=0).astype(int).tolist()
