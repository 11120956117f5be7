"""The periods in which rows were observed, and the steps between them."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import dates, labels, tables
from ssprobit.data.labels import Labels
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array


class Timeline(NamedTuple):
    period: Array  # of each row
    times: pd.Index  # of each period, in order
    steps: Array  # in units, from each period to the next. The last is 1.
    unit: Any

    def labels(self, pandas: bool) -> Labels:
        found = labels.label(self.times, len(self.times))
        return Labels(found.index, pandas, found.step if (self.steps == 1).all() else None)


def read(values: Table, like: pd.Series | None = None) -> pd.Series:
    """Return times as numbers, dates or periods: those of `like`, if it is given."""
    column = pd.Series(
        values.iloc[:, 0]
        if isinstance(values, pd.DataFrame)
        else values
        if tables.is_pandas(values)
        else np.ravel(values)
    )
    if (missing := column.isna().to_numpy()).any():
        where = tables.row_name(column, missing.argmax())
        raise DataError(f"time is missing at {where}. Give the row a time, or drop it.")
    codes, distinct = pd.factorize(column)
    times = dates.normalised(pd.Index(distinct), "time").take(codes)
    if (
        like is not None
        and isinstance(like.dtype, pd.PeriodDtype)
        and isinstance(times, pd.DatetimeIndex)
    ):
        times = times.to_period(like.dt.freq)
    kind = _kind(times.dtype)
    if (
        kind is None
        or (like is not None and kind != _kind(like.dtype))
        or (kind == "numbers" and not np.isfinite(times).all())
    ):
        wanted = (
            "finite numbers, dates or periods"
            if like is None
            else f"{_kind(like.dtype)}, as in the sample"
        )
        raise DataError(f"time holds {column.iloc[0]!r}, and it must hold {wanted}.")
    return pd.Series(times.array, name=column.name)


def usual_unit(time: pd.Series) -> Any:
    """Return 1, or for dates the commonest gap: in months, if they all start or end one."""
    if _kind(time.dtype) != "dates":
        return 1.0
    times = pd.DatetimeIndex(time.unique()).sort_values()
    monthly = (
        len(times) > 1 and (times.day == 1).all() | times.is_month_end.all() and times.is_normalized
    )
    gaps = np.diff(_positions(times, "months" if monthly else "seconds"))
    gap = float(pd.Series(gaps).mode()[0]) if len(gaps) else 86_400.0
    return (gap, "months" if monthly else "seconds")


def checked_unit(time: pd.Series, unit: Any) -> Any:
    """Return a user's `time_unit` in the form that `usual_unit` has."""
    if isinstance(unit, str) and unit == "step":
        return unit
    try:
        if _kind(time.dtype) == "dates" and not isinstance(unit, Real):
            if (seconds := pd.Timedelta(unit).total_seconds()) > 0:
                return seconds, "seconds"
        elif _kind(time.dtype) != "dates" and isinstance(unit, Real) and 0 < float(unit) < np.inf:
            return float(unit)
    except ValueError:
        pass
    raise DataError(
        f'time_unit={unit!r} does not suit these times. Use "step"; a positive number, for numbers '
        'or periods; or a fixed length such as "7D" or "365D", for dates.'
    )


def build(time: pd.Series, unit: Any) -> Timeline:
    period, distinct = pd.factorize(time, sort=True)
    times = pd.Index(distinct, name=time.name)
    if unit == "step":
        return Timeline(period, times, np.ones(len(times)), unit)
    length, measure = unit if isinstance(unit, tuple | list) else (unit, "")
    steps = np.r_[np.diff(_positions(times, measure)) / length, 1.0]
    return Timeline(
        period,
        times,
        np.where(np.isclose(steps, steps.round(), 1e-9, 0), steps.round(), steps),
        unit,
    )


def _positions(times: pd.Index, measure: str) -> Array:
    if isinstance(times, pd.PeriodIndex):
        return times.asi8.astype(float)
    if not isinstance(times, pd.DatetimeIndex):
        return times.to_numpy(float)
    if measure == "months":  # a month's end counts as the start of the next
        shifted = times + pd.to_timedelta(times.is_month_end.astype(int), "D")
        return np.asarray(
            12.0 * shifted.year + shifted.month + (shifted.day - 1) / shifted.days_in_month
        )
    clock = (
        times.tz_localize(None) if times.is_normalized else times
    )  # a day is a day in summer too
    return np.asarray((clock - clock[0]).total_seconds())


def _kind(dtype: Any) -> str | None:
    if isinstance(dtype, pd.PeriodDtype):
        return f"periods of {dtype.freq.freqstr}"
    return "dates" if dtype.kind == "M" else "numbers" if dtype.kind in "iuf" else None
