"""Predictions and forecasts."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import tables
from ssprobit.data.history import History
from ssprobit.data.labels import Labels, as_index
from ssprobit.data.types import Key
from ssprobit.exceptions import (
    DataError,
    SpecificationWarning,
    warn,
)
from ssprobit.inference.beliefs import Belief, by_row, signal_moments
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.inference.signals import ImpossibleStateError
from ssprobit.results.forecasting import assumptions, row_choice
from ssprobit.results.forecasting.horizons import Horizon
from ssprobit.results.forecasting.prediction import Forecasts, ProbitPrediction, WithErrors, Within
from ssprobit.results.inference import STAGES, Inference
from ssprobit.results.mixture import mixed
from ssprobit.results.uncertainty import normal_errors
from ssprobit.runtime import parallel
from ssprobit.runtime.limits import check_limit
from ssprobit.runtime.options import (
    check_choice,
    check_count,
    check_options,
)
from ssprobit.runtime.types import Array, Seed
from ssprobit.specification.new_rows.intake import require_known


class Request(NamedTuple):
    """What a user says of a prediction, beside its rows."""

    given: dict[str, Any]  # the data and matrices of rows beyond the sample
    index: Any = None
    nsim: int | None = None
    rng: Seed = 0
    assumed: Any = None  # a user's `given`, or a `Scenario`


class Described(NamedTuple):
    """The predicted rows, as `ProbitPrediction` knows them."""

    labels: Labels
    times: pd.Index | None
    is_pooled: bool


def fitted(inference: Inference) -> Array:
    """Return each row's prediction from the earlier periods."""
    nobs = inference.span.nobs
    if inference.usual_stage != "predicted":
        return inference.mixed_probabilities(inference.usual_stage, 0, nobs)
    if _unannounced(inference) == nobs:
        return inference.one_step
    return _predict(inference, 0, nobs, nobs, "predicted", Request({"exog": None}))._mean


def forecast(inference: Inference, steps: Key, request: Request) -> ProbitPrediction:
    span, new = inference.span, row_choice.NewRows(inference, request.given, request.index)
    if steps is None:
        stop = span.nobs + span.rows_given(request.given)
    elif span.period_labels.is_label(steps) and not isinstance(steps, float):
        stop = new.last(steps) + 1
    else:
        stop = span.nobs + check_count("steps", steps)
    if stop <= span.nobs:
        raise ValueError(f"{steps!r} lies within the sample. Use get_prediction for it.")
    request = request._replace(given=new.given)
    return _predict(inference, span.nobs, stop, span.nobs, "predicted", request)


def prediction(
    inference: Inference, start: Key, end: Key, dynamic: Any, stage: str | None, request: Request
) -> ProbitPrediction:
    is_dynamic = dynamic is not None and dynamic is not False and dynamic is not np.False_
    usual = "predicted" if is_dynamic else inference.usual_stage
    stage = check_choice("information_set", usual if stage is None else stage, STAGES)
    if isinstance(start, pd.DataFrame | dict):
        raise TypeError(
            "start is the first row to predict. For chosen rows use predict_at(rows), and for "
            "those after the sample forecast(exog=rows)."
        )
    rows = row_choice.in_order(inference, start, end, dynamic)
    inference, span = rows.inference, rows.inference.span
    new = row_choice.NewRows(inference, request.given, request.index)
    last = None if end is None else new.last(end)
    first = 0 if start is None else new.first(start)
    last = max(first, span.nobs - 1) if last is None else last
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
    request = request._replace(given=new.given)
    found = _predict(inference, first, last + 1, min(origin, span.nobs), stage, request)
    found._labels = rows.labels(found._labels, first)
    return found


def _predict(
    inference: Inference, start: int, stop: int, origin: int, stage: str, request: Request
) -> ProbitPrediction:
    """Predict rows `start` to `stop`, those from `origin` on given only the rows before it."""
    span, index = inference.span, _checked_index(inference, request.index, stop - start)
    nsim, seed = request.nsim, parallel.fixed_seed(request.rng)
    if nsim is not None:
        check_limit("draws", nsim := check_count("nsim", nsim), "Ask for fewer.")
    future_index = None if index is None or start > span.nobs else index[span.nobs - start :]
    ahead = rows_ahead(inference, stop, future_index, request.given)
    if span.labels.timed and origin < span.nobs:
        origin = span.edge_of_period(span.row_periods[origin], False)
    origin = min(origin, _unannounced(inference))
    middle = min(max(origin, start), stop)
    labels = _row_labels(inference, start, stop, ahead, request._replace(index=index))
    inside = Within(inference, stage, start, middle) if start < middle else None
    means = [_probabilities(inference, stage, start, middle)] if inside else []

    scenario = None
    if request.assumed is not None:
        future = _future(inference, middle, stop, ahead, labels.index[middle - start :])
        scenario = request.assumed
        if not isinstance(scenario, Scenario):
            scenario = assumptions.read(request.assumed, span, future)

    def forecasts(of: Inference, later: History | None) -> Forecasts:
        if middle == stop:
            return []
        try:
            parts = Horizon.of(of, origin, stop, later).mixture(scenario, nsim, seed)
        except ImpossibleStateError as error:
            raise assumptions.impossible(error, future) from None
        return [(weight, each.last(stop - middle)) for weight, each in parts]

    if mixture := forecasts(inference, ahead):
        means.append(np.sum([weight * each.mean() for weight, each in mixture], axis=0))
    if ahead is not None:
        require_predicted(inference, ahead, np.isnan(means[-1][span.nobs - stop :]))

    def mean_signals(other: Inference) -> Array:
        runs: list[Iterable[Belief]] = [other.beliefs(stage, start, middle)] if inside else []
        runs += [each.beliefs() for _, each in forecasts(other, _moved(ahead, inference, other))]
        return np.concatenate([by_row(each, signal_moments)[..., 0] for each in runs])

    def uncertainty() -> WithErrors:
        wide = mixed(inference)
        parts = mixture if wide is inference else forecasts(wide, ahead)
        return WithErrors(parts, normal_errors.loadings(inference, mean_signals))

    times = span.times(start, stop, ahead)
    rows = Described(
        labels, times, bool(mixture) and times is None and inference.specification.is_panel
    )
    assumed = scenario.outcomes if scenario and scenario.has_outcomes else None
    return assembled(inference, inside, mixture, np.concatenate(means), rows, uncertainty, assumed)


def assembled(
    inference: Inference,
    inside: Within | None,
    mixture: Forecasts,
    mean: Array,
    rows: Described,
    uncertainty: Callable[[], WithErrors],
    assumed: Array | None,
) -> ProbitPrediction:
    span, categories = inference.span, inference.span.description.categories
    codings = dict(zip(span.series_names, span.description.codings, strict=True))
    columns = dict.fromkeys(categories, ()) if categories else codings
    described = rows.labels, columns, rows.times, bool(categories), rows.is_pooled
    return ProbitPrediction(inside, mixture, mean, *described, uncertainty, assumed)


def _moved(ahead: History | None, inference: Inference, other: Inference) -> History | None:
    """Return the rows ahead at another inference's parameters."""
    if ahead is None:
        return None
    instance = inference.specification.instance(ahead.whole, inference.estimates.params)
    system = instance.system(other.estimates.params)
    return History(ahead.whole.sample, system).split(inference.history.nobs)


def _checked_index(inference: Inference, index: Any, count: int) -> pd.Index | None:
    if index is None:
        return None
    labels, index = inference.span.labels, as_index(index)
    if len(index) != count:
        raise DataError(f"index has {len(index)} labels, but {count} rows are predicted.")
    may_be_spelt = labels.spelling.dayfirst is not None or index.dtype.kind == "i"
    return labels.read_later(index, "index") if may_be_spelt and not labels.only_name else index


def _future(
    inference: Inference, start: int, stop: int, ahead: History | None, labels: pd.Index
) -> assumptions.Future:
    """Describe the rows that a scenario may speak of."""
    span = inference.span
    if start == stop:
        raise ValueError("given is for rows that are forecast. Pass end=, or dynamic=.")
    system = span.rows(slice(start, stop), ahead)[0]
    return assumptions.Future(
        system.take(slice(system.nobs - (stop - start), None)),
        labels,
        span.times(start, stop, ahead),
        span.column("unit", slice(start, stop), ahead),
        inference.specification.describe(ahead or inference.history).states,
        span.labels.spelling,
    )


def require_predicted(inference: Inference, ahead: History, is_missing: Array) -> None:
    """Refuse new rows that lack a regressor or a lag, unless other units' can be predicted."""
    if not is_missing.any():
        return
    units = inference.span.column("unit", slice(None), ahead)
    if units is None or units.nunique() == 1:
        return require_known(is_missing)
    is_missing = np.count_nonzero(is_missing, axis=1) > 0
    row = int(is_missing.argmax())
    complaint = (
        f"{is_missing.sum():,} of the {len(is_missing):,} new rows lack a regressor or a lag, the "
        f"first at new row {row}, of the unit {units[row - len(is_missing)]}. A lag needs the "
        "unit's row one unit of time before, in the sample or among the new rows, and a chain of "
        "them back to a known outcome."
    )
    if is_missing.all():
        raise DataError(complaint)
    warn(f"{complaint} Their forecasts are NaN.", SpecificationWarning)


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


def _unannounced(inference: Inference) -> int:
    """The first of the last rows, if they lack lags that are not yet known, and else `nobs`.

    Rows that share periods have no one origin, from which the rest could be forecast.
    """
    rows, span, history = inference.system.rows, inference.span, inference.history
    is_series = span.nperiods == span.nobs and rows.is_in_order
    if not (is_series and rows.unknown[-1].any() and inference.specification.reads_outcomes):
        return span.nobs
    first = inference.specification.unannounced(history, history.nobs, np.all)
    return max(first - history.offset, 0)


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
            "forecast(exog=...) or pass end=. For other values within the sample use predict_at()."
        )
    check_options("rows within the sample", given, ())
    return None
