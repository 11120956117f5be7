"""Forecasts from many origins within one filtered sample, as a backtest needs them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ssprobit.inference import beliefs
from ssprobit.inference.prediction import iterated
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.results import forecasting
from ssprobit.results.inference import Inference
from ssprobit.runtime.types import Array

_PATHS = 2**13


def forecasts(inference: Inference, spans: Sequence[tuple[int, int]]) -> list[Array]:
    """Return the probabilities of each range of rows, given only the rows before it."""
    first, expansion = forecasting.feedback(inference, spans[0][0], inference.span.nobs, None)
    starts = [
        max(forecasting.after_last_outcome(inference, origin), first) if expansion else origin
        for origin, _ in spans
    ]
    ranges = [(start, stop) for start, (_, stop) in zip(starts, spans, strict=True)]
    totals = [np.zeros((stop - origin, len(inference.span.column_names))) for origin, stop in spans]
    for k, (weight, part) in enumerate(inference.parts()):
        feedback = expansion(part.estimates.params) if expansion else None
        for total, start, each in zip(totals, starts, _from_each(part, ranges), strict=True):
            count = int(weight * _PATHS)
            found = (
                each
                if feedback is None
                else iterated.forecast(each, feedback, start - first, count, 3 * k)
            )
            total += weight * beliefs.by_row(found.beliefs(), beliefs.marginal)[-len(total) :]
    return totals


def _from_each(inference: Inference, ranges: Sequence[tuple[int, int]]) -> Iterator[Forecast]:
    """Like `Inference.forecast` of each range in turn, in one pass."""
    systems, firsts = zip(
        *(inference.span.rows(start, stop, None) for start, stop in ranges), strict=True
    )
    return map(Forecast, systems, inference.predicted(list(firsts)))
