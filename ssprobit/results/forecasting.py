"""Predictions and forecasts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import tables
from ssprobit.data.history import History
from ssprobit.data.labels import Labels, as_index
from ssprobit.data.types import Key
from ssprobit.exceptions import (
    DataError,
)
from ssprobit.inference.beliefs import Belief
from ssprobit.inference.prediction import iterated, scenarios
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.prediction.iterated import Paths
from ssprobit.inference.prediction.panel import PanelForecast
from ssprobit.inference.prediction.scenarios import ImpossibleStateError, Scenario
from ssprobit.results import assumptions, panel_forecasts, signal_doubt
from ssprobit.results.inference import STAGES, Inference
from ssprobit.results.prediction import ProbitPrediction, Within
from ssprobit.runtime import parallel
from ssprobit.runtime.options import (
    check_choice,
    check_count,
    check_options,
)
from ssprobit.runtime.types import Array, Seed
from ssprobit.specification.intake import require_known

_PATHS, _MOST_FLOATS = 2**15, 2**22


AnyForecast = Forecast | Paths | PanelForecast


class Request(NamedTuple):
    """What a user says of a prediction, beside its rows."""

    given: dict[str, Any]  # the data and matrices of rows beyond the sample
    index: Any = None
    nsim: int | None = None
    rng: Seed = 0
    assumed: Any = None  # a user's `given`, or a `Scenario`


class Iteration(NamedTuple):
    """The arguments of `iterated.forecast`."""

    feedback: iterated.Feedback
    first: int
    nsim: int
    seed: int


def fitted(inference: Inference) -> Array:
    """Return each row's prediction from the earlier periods."""
    nobs = inference.span.nobs
    if inference.usual_stage != "predicted":
        return inference.mixed_probabilities(inference.usual_stage, 0, nobs)
    if _unannounced(inference) == nobs:
        return inference.one_step
    return _predict(inference, 0, nobs, nobs, "predicted", Request({"exog": None}))._mean


def forecast(inference: Inference, steps: Key, request: Request) -> ProbitPrediction:
    span, exog = inference.span, request.given["exog"]
    if steps is None:
        steps = span.rows_given(request.given)
    if span.labels.is_label(steps) and not isinstance(steps, float):
        stop = span.locate(steps, True, exog, request.index) + 1
    else:
        stop = span.nobs + check_count("steps", steps)
    if stop <= span.nobs:
        raise ValueError(f"{steps!r} lies within the sample. Use get_prediction for it.")
    return _predict(inference, span.nobs, stop, span.nobs, "predicted", request)


def prediction(
    inference: Inference, start: Key, end: Key, dynamic: Any, stage: str | None, request: Request
) -> ProbitPrediction:
    is_dynamic = dynamic is not None and dynamic is not False and dynamic is not np.False_
    usual = "predicted" if is_dynamic else inference.usual_stage
    stage = check_choice("information_set", usual if stage is None else stage, STAGES)
    span, exog, index = inference.span, request.given["exog"], request.index
    first = 0 if start is None else span.locate(start, False, exog, index)
    last = max(first, span.nobs - 1) if end is None else span.locate(end, True, exog, index)
    if last < first:
        raise ValueError(f"end ({end!r}) lies before start ({start!r}).")
    origin = span.nobs
    if is_dynamic:
        if stage != "predicted":
            raise ValueError('A dynamic prediction needs information_set="predicted".')
        if isinstance(dynamic, bool | np.bool_):
            origin = first
        elif span.period_labels.is_label(dynamic):
            origin = span.locate(dynamic, False, None, None)
        else:
            origin = max(first + dynamic if dynamic >= 0 else last + 1 + dynamic, 0)
    return _predict(inference, first, last + 1, min(origin, span.nobs), stage, request)


def _predict(
    inference: Inference, start: int, stop: int, origin: int, stage: str, request: Request
) -> ProbitPrediction:
    """Predict rows `start` to `stop`, those from `origin` on given only the rows before it."""
    span, (given, index, nsim, rng, assumed) = inference.span, request
    if index is not None and len(index := as_index(index)) != stop - start:
        raise DataError(f"index has {len(index)} labels, but {stop - start} rows are predicted.")
    if index is not None and (span.labels.spelling.dayfirst is not None or index.dtype.kind == "i"):
        index = index if span.labels.only_name else span.labels.read_later(index, "index")
    future = None if index is None or start > span.nobs else index[span.nobs - start :]
    ahead = rows_ahead(inference, stop, future, given)
    if span.labels.timed and origin < span.nobs:
        origin = span.edge_of_period(span.row_periods[origin], False)
    origin = min(origin, _unannounced(inference))
    middle = min(max(origin, start), stop)
    times = span.times(start, stop, ahead)
    rows = _row_labels(inference, start, stop, ahead, request._replace(index=index))
    scenario = future = None
    if assumed is not None:
        if middle == stop:
            raise ValueError("given is for rows that are forecast. Pass end=, or dynamic=.")
        later, system = (
            slice(middle - start, None),
            span.rows(min(middle, span.nobs), stop, ahead)[0],
        )
        system = system.take(slice(system.nobs - (stop - middle), None))
        states = inference.specification.describe(ahead or inference.history).states
        when = times if times is None else times[later]
        units = span.column("unit", middle, stop, ahead)
        future = assumptions.Future(
            system, rows.index[later], when, units, states, span.labels.spelling
        )
        scenario = (
            assumed if isinstance(assumed, Scenario) else assumptions.read(assumed, span, future)
        )
    try:
        mixture = (
            _iterated(inference, origin, stop, ahead, nsim, rng, scenario) if middle < stop else []
        )
    except ImpossibleStateError as error:
        raise assumptions.impossible(error, future) from None  # type: ignore[arg-type]
    forecast = [(w, x.last(stop - middle)) for w, x in mixture]

    means = [_probabilities(inference, stage, start, middle)] if start < middle else []
    if forecast:
        means.append(np.sum([w * x.mean() for w, x in forecast], axis=0))
    if ahead is not None:
        is_missing = np.isnan(means[-1][span.nobs - stop :])
        if inference.specification.lags and "unit" in ahead.sample.tables:
            panel_forecasts.check_lags(ahead, is_missing.any(axis=1))
        else:
            require_known(is_missing)

    about = span.description
    codings = (
        dict.fromkeys(about.categories, ())
        if about.categories
        else dict(zip(span.series_names, about.codings, strict=True))
    )
    inside = Within(inference, stage, start, middle) if start < middle else None

    def predict(other: Inference, later: History | None) -> list[Iterable[Belief]]:
        found: list[Iterable[Belief]] = [other.beliefs(stage, start, middle)] if inside else []
        if middle < stop:
            ((_, rest),) = _iterated(other, origin, stop, later, nsim, 0, scenario)
            found.append(rest.last(stop - middle).beliefs())
        return found

    return ProbitPrediction(
        inside,
        forecast,
        np.concatenate(means),
        rows,
        dict(codings),
        times,
        bool(about.categories),
        partial(signal_doubt.loadings, inference, ahead, predict),
        scenario.outcomes if scenario and scenario.has_outcomes else None,
    )


def _row_labels(
    inference: Inference, start: int, stop: int, ahead: History | None, request: Request
) -> Labels:
    """New rows that have a time and no labels are named by it, and by their unit."""
    span = inference.span
    if request.index is not None:
        return Labels(request.index, True)
    rows, is_labelled = (
        span.row_labels(start, stop, ahead),
        map(tables.is_pandas, request.given.values()),
    )
    if ahead is None or start < span.nobs or not span.labels.timed or any(is_labelled):
        return rows
    times, unit = span.times(start, stop, ahead), ahead.sample.tables.get("unit")
    assert times is not None
    keys = [times] if unit is None else [unit.iloc[start - span.nobs :], times]
    return replace(rows, index=pd.MultiIndex.from_arrays(keys) if keys[1:] else times)


def _probabilities(inference: Inference, stage: str, start: int, stop: int) -> Array:
    if stage == "predicted":
        return inference.one_step[start:stop]
    return inference.mixed_probabilities(stage, start, stop)


def _iterated(
    inference: Inference,
    origin: int,
    stop: int,
    ahead: History | None,
    nsim: int | None,
    rng: Seed,
    scenario: Scenario | None,
) -> Sequence[tuple[float, AnyForecast]]:
    """Like `Inference.forecasts`, over unknown lags too. The beliefs may start before `origin`."""
    count, seed = None if nsim is None else check_count("nsim", nsim), parallel.fixed_seed(rng)
    if inference.specification.is_panel:
        parts = panel_forecasts.of(inference, origin, stop, ahead, count, seed)
        return parts if scenario is None else panel_forecasts.conditioned(parts, scenario)
    if (ragged := _ragged_end(inference, origin)) < origin:
        scenario = _with_seen_outcomes(inference, scenario, ragged, origin, stop)
    first, expansion = feedback(inference, ragged, stop, ahead)
    usual = min(_PATHS, max(_MOST_FLOATS // ((stop - first) * inference.system.k_endog), 1024))
    pairs = zip(inference.forecasts(first, stop, ahead), inference.part_params, strict=True)
    weights, found, log_chances = list[float](), list[AnyForecast](), list[float]()
    for k, ((weight, forecast), params) in enumerate(pairs):
        paths = (
            Iteration(expansion(params), 0, int(weight * (count or usual)), seed + 3 * k)
            if expansion
            else None
        )
        each, log_chance = completed(forecast, paths, scenario)
        weights.append(weight)
        found.append(each)
        log_chances.append(log_chance)
    weights = weights if scenario is None else assumptions.reweighted(weights, log_chances)
    return list(zip(weights, found, strict=True))


def completed(
    forecast: Forecast, paths: Iteration | None, scenario: Scenario | None
) -> tuple[Forecast | Paths, float]:
    """Apply any scenario to a forecast, and draw any lags. Return the scenario's log chance too."""
    if scenario is None:
        return (forecast, 0.0) if paths is None else iterated.forecast(forecast, *paths)
    if paths is None:
        return scenarios.conditioned(forecast, scenario)
    outcomes, states = scenario.over(forecast.system.nobs)
    forecast, log_density = scenarios.conditioned(forecast, Scenario(np.nan * outcomes, states))
    found, log_chance = iterated.forecast(
        forecast, *paths, outcomes if scenario.has_outcomes else None
    )
    return found, log_density + log_chance


def feedback(
    inference: Inference, origin: int, stop: int, ahead: History | None
) -> tuple[int, Callable[[Array], iterated.Feedback] | None]:
    """Return the row from which to draw outcomes, and how later signals depend on them."""
    first, offset = after_last_outcome(inference, origin), inference.history.offset
    expansion = inference.specification.feedback(
        ahead or inference.history, inference.estimates.params, offset + first, offset + stop
    )
    return origin if expansion is None else first, expansion


def _ragged_end(inference: Inference, origin: int) -> int:
    """Return the first row that a forecast must draw, where some series end before the others.

    That is the last one that has all its lags. Elsewhere it is the origin.
    """
    specification, history = inference.specification, inference.history
    if not specification.reads_outcomes:
        return origin
    missing = np.isnan(specification.outcomes(history)[history.offset :][:origin])
    ends = [np.flatnonzero(~each).max(initial=-1) + 1 for each in missing.T]
    if min(ends) in (0, max(ends)) or not inference.system.rows.is_in_order:
        return origin
    return origin if inference.system.rows.unknown[min(ends)].any() else int(min(ends))


def _with_seen_outcomes(
    inference: Inference, scenario: Scenario | None, first: int, origin: int, stop: int
) -> Scenario:
    """Assume the outcomes that were seen from row `first` up to the origin, beside any scenario."""
    history, system = inference.history, inference.system
    nothing = Scenario(np.empty((0, system.k_endog)), np.empty((0, system.k_states)))
    found = (scenario or nothing).over(stop - first)
    seen = inference.specification.outcomes(history)[history.offset :]
    found.outcomes[: origin - first] = seen[first:origin]
    return found


def _unannounced(inference: Inference) -> int:
    """The first of the last rows, if they lack lags that are not yet known, and else `nobs`."""
    rows = inference.system.rows
    if inference.specification.is_panel or not (rows.unknown[-1].any() and rows.is_in_order):
        return inference.span.nobs
    return after_last_outcome(inference, inference.span.nobs)


def after_last_outcome(inference: Inference, origin: int) -> int:
    """Step back over rows without outcomes, as far as their own regressors are known."""
    if not inference.specification.reads_outcomes:
        return origin
    missing = np.isnan(
        inference.specification.outcomes(inference.history)[inference.history.offset :][:origin]
    )
    first = int(np.flatnonzero(~missing.all(axis=1)).max(initial=-1)) + 1
    return first if first < origin and not inference.system.rows.unknown[first].any() else origin


def rows_ahead(
    inference: Inference, stop: int, index: Any, given: dict[str, Any]
) -> History | None:
    """Return the history continued up to row `stop`, if that lies beyond the sample."""
    if stop > inference.span.nobs:
        return inference.specification.look_ahead(
            inference.history, inference.estimates.params, stop - inference.span.nobs, given, index
        )
    if given.pop("exog") is not None:
        raise DataError(
            "exog is for rows beyond the sample, and none was asked for. Use "
            "forecast(exog=...) or pass end=; or use apply() for another sample."
        )
    check_options("rows within the sample", given, ())
    return None
