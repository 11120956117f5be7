"""Read what a user assumes of a forecast's outcomes and states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ssprobit.core.system import System
from ssprobit.data import counts, dates, kinds, outcomes, regressors, tables
from ssprobit.data.labels import is_default, positions_of
from ssprobit.exceptions import CollapseWarning, DataError, warn
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.inference.signals import ImpossibleStateError
from ssprobit.results.span import Span
from ssprobit.runtime.options import listed, suggestion
from ssprobit.runtime.types import Array

_LEAST_KEPT = 0.05  # of a posterior's effective draws


class Future(NamedTuple):
    """The rows that assumptions may speak of."""

    system: System
    labels: pd.Index
    times: pd.Index | None
    units: pd.Index | None
    states: list[str]
    spelling: dates.Spelling


def read(given: Any, span: Span, future: Future) -> Scenario:
    series, n = span.series_names, future.system.nobs
    found = Scenario(np.full((n, len(series)), np.nan), np.full((n, len(future.states)), np.nan))
    for name, values in _by_name(given, series, future).items():
        if name in series:
            i = series.index(name)
            found.outcomes[:, i] = _outcomes(
                name, _by_row(name, values, future, False), span, future
            )
        elif name in future.states:
            column = _by_row(name, values, future, True).rename(name)
            found.states[:, future.states.index(name)] = regressors.read("given", column)[:, 0]
        else:
            raise DataError(
                f"given has {name!r}, which is neither a series nor a state."
                f"{suggestion(name, [*series, *future.states])} The series are {listed(series)}, "
                f"and the states {listed(future.states[:12])}. Future regressors go in exog."
            )
    return found


def impossible(error: ImpossibleStateError, future: Future) -> DataError:
    row, state, value = error.args
    return DataError(
        f"given is impossible at {future.labels[row]}: the model and the other "
        f"assumptions leave the state {future.states[state]!r} no value but {value:.6g} there. A "
        "state that does not move has one value throughout, as has any within a period."
    )


def reweighted(weights: Sequence[float], log_chances: list[float]) -> list[float]:
    """Return the weights of a posterior's parts, once a scenario is known to hold."""
    old, new = np.array(weights), special.softmax(np.log(weights) + log_chances)
    if (kept := old @ old / (new @ new)) < _LEAST_KEPT:
        warn(
            f"The scenario is so unlikely that it rests on {kept:.1%} of the posterior's effective "
            "draws. Raise fit_bayes' nsim, or assume less.",
            CollapseWarning,
        )
    return np.maximum(new, np.finfo(float).tiny).tolist()


def _by_name(given: Any, series: list[Any], future: Future) -> dict[Any, Any]:
    states = future.states
    table = tables.as_table("given", given) if tables.is_columnar(given) else given
    if isinstance(table, pd.DataFrame):
        tables.named_columns("given", table)
        return dict(table.items())
    if isinstance(table, Mapping) and not (
        len(series) == 1 and _are_labels(table, series + states, future)
    ):
        return dict(table)
    name = getattr(table, "name", None)
    if name in (*series, *states) or (len(series) == 1 and np.ndim(table) < 2):
        return {name if name in (*series, *states) else series[0]: table}
    if np.ndim(table) != 2 or np.shape(table)[1] != len(series):
        raise DataError(
            f"given needs a column for each of {listed(series)}, or the names of those it assumes."
        )
    return dict(zip(series, np.asarray(table, dtype=object).T, strict=True))


def _are_labels(mapping: Mapping[Any, Any], names: list[Any], future: Future) -> bool:
    """Whether a mapping's keys name rows, as {"2024-03": 1} does, rather than series or states."""
    known = [
        isinstance(x, tuple) or str(x)[:1].isdigit() or len(positions_of(x, future.labels))
        for x in mapping
    ]
    return any(known) and not any(key in names for key in mapping)


def _by_row(name: Any, values: Any, future: Future, is_state: bool) -> pd.Series:
    """Return a value for each row. A state may have one for each period."""
    n, period = future.system.nobs, np.unique(future.system.rows.period, return_inverse=True)[1]
    values = pd.Series(values) if isinstance(values, Mapping) else values
    if isinstance(values, pd.Series) and not values.index.equals(future.labels):
        is_whole = len(values) == n or (is_state and len(values) == period.max() + 1)
        if not (is_default(values.index) and is_whole and 0 not in future.labels):
            return _by_label(name, values, future, is_state)
    column = np.array([values] * n if np.ndim(values) == 0 else values, dtype=object)
    if is_state and column.shape == (period.max() + 1,) != (n,):
        column = column[period]
    if column.shape != (n,):
        raise DataError(
            f"given has {len(column)} values of {name!r}, and the forecast has {n} rows. Give each "
            "a value, with NaN where it is free; or label the values as the forecast's rows are."
        )
    return pd.Series(column, future.labels).infer_objects()


def _by_label(name: Any, values: pd.Series, future: Future, is_state: bool) -> pd.Series:
    column, is_taken = (
        np.full(len(future.labels), np.nan, object),
        np.zeros(len(future.labels), bool),
    )
    indexes = [future.labels] if future.times is None else [future.labels, future.times]
    shown = indexes[-1].sort_values() if is_state and future.times is not None else future.labels
    for label, value in values.items():
        found = (
            _rows_of(label, index, future.spelling)
            for index in (indexes[::-1] if is_state else indexes)
        )
        rows = next((each for each in found if len(each)), np.empty(0, dtype=int))
        if not (len(rows) or is_state) and isinstance(label, tuple) and len(label) == 2:
            rows = _rows_of_unit(name, label, future)
        periods = future.system.rows.period[rows]
        if len(set(periods) if is_state else rows) != 1 or is_taken[rows].any():
            fault = "is given twice, or names several rows" if len(rows) else "is not among them"
            raise DataError(
                f"given has {name!r} at {label}. The forecast's labels run from {shown[0]} to "
                f"{shown[-1]}, and that one {fault}."
            )
        column[rows], is_taken[rows] = value, True
    return pd.Series(column, future.labels).infer_objects()


def _rows_of_unit(name: Any, pair: tuple[Any, ...], future: Future) -> Array:
    """Return the positions of a unit at a time."""
    if future.times is None or future.units is None:
        raise DataError(
            f"given has {name!r} at {pair}, which is no label of the forecast's rows. A pair of a "
            "unit and a time needs a model with unit= and time=."
        )
    rows = _rows_of(pair[1], future.times, future.spelling)
    if not len(rows := rows[np.asarray(future.units, dtype=object)[rows] == pair[0]]):
        raise DataError(f"given has {name!r} at {pair}, and that unit has no row at that time.")
    return rows


def _rows_of(label: Any, index: pd.Index, spelling: dates.Spelling) -> Array:
    """Return the positions of a label, in the sample's spelling. A number is never a date."""
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    label = spelling.key(label) if is_dated else label
    if index.dtype.kind in "iu" and isinstance(label, str) and label.strip().isdigit():
        label = int(label)
    if isinstance(index, pd.MultiIndex):
        return np.flatnonzero(index.isin([label])) if isinstance(label, tuple) else np.empty(0, int)
    return np.empty(0, int) if is_dated and isinstance(label, int) else positions_of(label, index)


def _outcomes(name: Any, column: pd.Series, span: Span, future: Future) -> Array:
    i, seen = span.series_names.index(name), future.system.outcomes
    try:
        if "trials" in span.history.sample.tables and not seen.numeric[i]:
            values = counts.read(column, seen.sizes[:, i], seen.measured[i, None])[:, 0]
        else:
            values = outcomes.read(column.rename(name), [span.description.codings[i]])[0][:, 0]
    except DataError as error:
        cause = str(error).partition(". ")[0]  # the rest is advice for building a model
        raise DataError(f"given is impossible for {name!r}: {cause}.") from error
    if seen.measured[i]:
        lower, upper = (each[:, i, None] for each in seen.limits)
        raw, codings = regressors.read("given", column), [span.description.codings[i]]
        values = kinds.rounded_to_limits(raw, lower, upper, codings)[:, 0]
        if (is_beyond := (values < lower[:, 0]) | (values > upper[:, 0])).any():
            row = int(is_beyond.argmax())
            raise DataError(
                f"given is impossible at {future.labels[row]}: {name!r} cannot be {values[row]:g}, "
                "which lies beyond its limit."
            )
    return values
