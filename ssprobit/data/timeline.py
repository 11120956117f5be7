"""The periods in which rows were observed, and the steps between them."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import calendars, dates, labels, tables
from ssprobit.data.labels import Labels
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

_ZONE = r"(?<=:\d\d) ?(?:Z|[+-]\d\d:?\d\d)$"


class Timeline(NamedTuple):
    period: Array  # of each row
    times: pd.Index  # of each period, in order
    steps: Array  # in units, from each period to the next. The last is 1.
    unit: Any

    @property
    def clock(self) -> Array:
        """Each period's time since the first, in units."""
        return np.r_[0.0, self.steps[:-1].cumsum()]

    def labels(self, pandas: bool, spelling: dates.Spelling | None = None) -> Labels:
        step = labels.stepped(self.times).step if (self.steps == 1).all() else None
        return Labels(self.times, pandas, step, spelling=spelling or dates.Spelling())


def read(
    values: Table,
    like: pd.Series | None = None,
    may_be_dates: bool = False,
    spelling: dates.Spelling | None = None,
) -> pd.Series:
    """Return times as numbers, dates or periods: those of any `like`, read in its `spelling`.

    If they `may_be_dates`, or are `like` dates, numbers such as 20200131 and 202001 are.
    """
    if isinstance(values, pd.DataFrame):
        values = values.iloc[:, 0]
    column = pd.Series(values if tables.is_pandas(values) else np.ravel(values))
    if (missing := column.isna().to_numpy()).any():
        where = tables.row_name(column, missing.argmax())
        raise DataError(f"time is missing at {where}. Give the row a time, or drop it.")
    codes, distinct = pd.factorize(column)
    first_rows = np.unique(codes, return_index=True)[1]
    times = dates.from_seasons(_on_wall_clock(pd.Index(distinct), like), spelling)
    times = dates.normalised(times, "time", first_rows, spelling)
    if may_be_dates if like is None else _kind(like.dtype) != "numbers":
        is_quarterly = like is not None and str(_kind(like.dtype)).startswith("periods of Q")
        if like is None or is_quarterly:
            times = dates.from_quarter_digits(times, is_quarterly)
        times = dates.from_serial(dates.from_digits(times), like is not None)
    times = (times if like is None else _as_in_sample(times, like)).take(codes)

    kind = _kind(times.dtype)
    usable = kind is not None and (kind != "numbers" or np.isfinite(times).all())
    if not usable or (like is not None and kind != _kind(like.dtype)):
        wanted = "finite numbers, dates or periods"
        wanted = wanted if like is None else f"{_kind(like.dtype)}, as in the sample"
        k = _first_unusable(column) if like is None else 0
        raise DataError(
            f"time holds {column.iloc[k]!r} at {tables.row_name(column, k)}, and it must hold "
            f"{wanted}."
        )
    return pd.Series(times.array, name=column.name)


def usual_unit(time: pd.Series) -> Any:
    """Return 1 for numbers, the frequency for periods, and for dates the commonest gap."""
    if _kind(time.dtype) == "dates":
        return tuple(calendars.usual_unit(_distinct(time)))
    return float(time.dtype.freq.n) if isinstance(time.dtype, pd.PeriodDtype) else 1.0


def own_unit(given: Any, time: pd.Series) -> Any:
    """Like `usual_unit`, but dates that were `given` with a frequency are even steps."""
    unit, freq = usual_unit(time), getattr(given, "freq", None)
    if isinstance(given, pd.DatetimeIndex) and freq and (build(time, unit).steps != 1).any():
        return checked_unit(time, freq)
    return unit


def checked_unit(time: pd.Series, unit: Any) -> Any:
    """Return a user's `time_unit` in the form that `usual_unit` has."""
    if isinstance(unit, str) and unit == "step":
        return unit
    if _kind(time.dtype) == "dates":
        if (found := calendars.given_unit(_distinct(time), unit)) is not None:
            return tuple(found)
    elif is_number(unit) and 0 < float(unit) < np.inf:
        return float(unit) * usual_unit(time)
    raise DataError(
        f'time_unit={unit!r} does not suit these times. Use "step"; a positive number, for numbers '
        'or periods; or a length or a frequency such as "7D", "365D" or "MS", for dates.'
    )


def of_index(index: pd.Index) -> pd.Series | None:
    """Return the times of an index of months, quarters or years, if some of them are absent."""
    if labels.monthly_step(index) is None:
        return None
    time = pd.Series(dates.from_pairs(index).array, name=index.name)
    return time if np.ptp(build(time, usual_unit(time)).steps[:-1]) else None


def is_number(unit: Any) -> bool:
    return isinstance(unit, Real) and not isinstance(unit, np.timedelta64)


def build(time: pd.Series, unit: Any) -> Timeline:
    period, distinct = pd.factorize(time, sort=True)
    times = pd.Index(distinct, name=time.name)
    if unit == "step":
        return Timeline(period, times, np.ones(len(times)), unit)
    if isinstance(times, pd.DatetimeIndex):
        gaps = np.diff(calendars.positions(times, calendars.Unit(*unit))) / unit[0]
    else:
        gaps = (
            np.diff(times.asi8 if isinstance(times, pd.PeriodIndex) else times.to_numpy(float))
            / unit
        )
    steps = np.r_[np.maximum(gaps, 0.0), 1.0]  # the wall clock goes back in autumn
    return Timeline(
        period,
        times,
        np.where(np.isclose(steps, steps.round(), 1e-9, 0), steps.round(), steps),
        unit,
    )


def _on_wall_clock(times: pd.Index, like: pd.Series | None) -> pd.Index:
    """Text keeps a zone's offsets but not the zone. If the clock never changes, drop them too."""
    if times.inferred_type != "string" or getattr(getattr(like, "dtype", None), "tz", None):
        return times
    local = times.str.strip().str.replace(_ZONE, "", regex=True)
    clocks = local.str.extract(r"(\d\d:\d\d.*)$", expand=False)
    return local if like is not None or (len(times) > 1 and clocks.nunique() == 1) else times


def _as_in_sample(times: pd.Index, like: pd.Series) -> pd.Index:
    if isinstance(times, pd.PeriodIndex) and _kind(like.dtype) == "dates" and times.freqstr == "M":
        times = dates.starts(times)
    if not isinstance(times, pd.DatetimeIndex) or _kind(like.dtype) == "numbers":
        return times
    if isinstance(like.dtype, pd.PeriodDtype):
        return dates.as_periods_of(times, like.dt.freq)
    if times.tz is not None and like.dt.tz is None:
        raise DataError("The new times have a time zone, and the sample's have none. Drop it.")
    return times.tz_localize(like.dt.tz) if times.tz is None else times.tz_convert(like.dt.tz)


def _first_unusable(column: pd.Series) -> int:
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    return int(np.argmin(np.isfinite(numbers)))


def _distinct(time: pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(time.unique()).sort_values()


def _kind(dtype: Any) -> str | None:
    if isinstance(dtype, pd.PeriodDtype):
        return f"periods of {dtype.freq.freqstr}"
    return "dates" if dtype.kind == "M" else "numbers" if dtype.kind in "iuf" else None
