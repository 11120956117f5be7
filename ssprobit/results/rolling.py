"""Forecasts from many origins within one filtered sample, as a backtest needs them."""

from collections.abc import Iterator, Sequence

from ssprobit.core.outcomes.base import Outcomes
from ssprobit.inference.prediction import iterated, values
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.results import forecasting, panel_forecasts
from ssprobit.results.inference import Inference
from ssprobit.runtime.types import Array

_PATHS = 2**13


def forecasts(
    inference: Inference, spans: Sequence[tuple[int, int]], announced: Sequence[Scenario | None]
) -> list[Array]:
    """Return `values.assessed` of each range of rows, given the rows before it.

    Those of its own outcomes that are `announced` early are given too.
    """
    if inference.specification.is_panel:
        return [_of_panel(inference, *each) for each in spans]
    first, expansion = forecasting.feedback(inference, spans[0][0], inference.span.nobs, None)
    starts = [
        max(forecasting.after_last_outcome(inference, origin), first) if expansion else origin
        for origin, _ in spans
    ]
    ranges = [(start, stop) for start, (_, stop) in zip(starts, spans, strict=True)]
    totals: list[list[tuple[float, Array]]] = [[] for _ in spans]
    for k, (weight, part) in enumerate(inference.parts()):
        feedback = expansion(part.estimates.params) if expansion else None
        every = zip(totals, starts, announced, _from_each(part, ranges), strict=True)
        for total, start, scenario, each in every:
            paths = feedback and forecasting.Iteration(
                feedback, start - first, int(weight * _PATHS), 3 * k
            )
            found = forecasting.completed(each, paths, scenario)[0]
            total.append((weight, assessed(found, each.system.outcomes)))
    return [
        values.pooled(x)[origin - stop :] for x, (origin, stop) in zip(totals, spans, strict=True)
    ]


def assessed(forecast: forecasting.AnyForecast, seen: Outcomes) -> Array:
    """Like `values.assessed`, for one forecast, whose paths may have weights."""
    found = values.assessed([(1.0, forecast.beliefs())], seen)
    if isinstance(forecast, iterated.Paths) and forecast.is_weighted:
        found[..., 0] = forecast.mean()
    return found


def _of_panel(inference: Inference, origin: int, stop: int) -> Array:
    mixture = panel_forecasts.of(inference, origin, stop, None, _PATHS)
    seen = mixture[0][1].system.outcomes
    return values.assessed([(weight, each.beliefs()) for weight, each in mixture], seen)


def _from_each(inference: Inference, ranges: Sequence[tuple[int, int]]) -> Iterator[Forecast]:
    """Like `Inference.forecast` of each range in turn, in one pass."""
    systems, firsts = zip(
        *(inference.span.rows(start, stop, None) for start, stop in ranges), strict=True
    )
    return map(Forecast, systems, inference.predicted(list(firsts)))
