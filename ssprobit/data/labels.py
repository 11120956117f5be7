"""The labels of the rows, and how they continue beyond the sample."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import calendars, dates, tables
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array

_DATES = (pd.DatetimeIndex, pd.PeriodIndex)


@dataclass(frozen=True, eq=False)
class Labels:
    """An index, with the step between its labels if they are regular.

    A step that was only inferred gives way to the labels that a user supplies: a short run of
    trading days can look regular and still be followed by a holiday.
    """

    index: pd.Index
    pandas: bool  # whether output carries the labels
    step: Any = None
    declared: bool = False
    timed: bool = False  # `time` puts the rows in order
    unordered: bool = False  # the rows are a panel's, without time
    spelling: dates.Spelling = dates.Spelling()  # of these labels, or else of `time`  # noqa: RUF009
    shown: Array | None = None  # the order of the rows in output, if it is not this one

    @property
    def only_name(self) -> bool:
        """Whether the labels say nothing of the rows' order, and so may repeat."""
        return self.timed or self.unordered

    def __len__(self) -> int:
        return len(self.index)

    def rows(self, start: int, stop: int | None = None) -> "Labels":
        return replace(self, index=self.index[start:stop])

    def then(self, later: list["Labels"]) -> "Labels":
        """Return these labels followed by `later`."""
        last = later[-1] if later else self
        # Irregular labels cannot be continued, so the later rows were counted.
        if last.step is None and not self.only_name and isinstance(last.index, pd.RangeIndex):
            size = len(self) + sum(len(part) for part in later)
            return replace(last, index=pd.RangeIndex(last.index.stop - size, last.index.stop))
        index = self.index.append([part.index for part in later])
        return replace(last, index=_with_frequency(index, last))

    def following(self, count: int, given: pd.Index | None, position: int | None) -> "Labels":
        """Label the next `count` rows, by `given` if the user has labelled them.

        Irregular labels cannot be continued: rows are then counted from `position`, if allowed.
        """
        if self.only_name:
            first = position or 0
            return replace(
                self, index=pd.RangeIndex(first, first + count) if given is None else given
            )
        regular = None if self.step is None else continued(self.index, self.step, count)
        if given is None or not self.pandas:
            if regular is not None:
                return replace(self, index=regular)
            if position is None:
                raise DataError(
                    "The index has no frequency, so the new rows need labels. Pass them as a "
                    "pandas Series or DataFrame with their own index."
                )
            return self._irregular(pd.RangeIndex(position, position + count))
        given = self.comparable(given)
        if len(given) != count:
            raise DataError(f"The index has {len(given)} labels, but there are {count} new rows.")
        if regular is not None and given.equals(regular):
            return replace(self, index=regular)
        if regular is not None and self.declared:
            wrong = int(np.argmax(given != regular))
            raise DataError(
                f"The new rows must continue the index, but row {wrong} is labelled "
                f"{given[wrong]} where {regular[wrong]} comes next. Fill a gap with NaN outcomes."
            )
        check_order(given, "The index of the new rows")
        if given[0] in self.index or (_is_ordered(given) and given[0] < self.index[-1]):
            raise DataError(
                f"The new rows must continue the index, which ends at {self.index[-1]}, but they "
                f"start at {given[0]}. Leave out rows that the sample has, spell years in full, or "
                "use apply()."
            )
        if isinstance(given, pd.MultiIndex):
            return self._irregular(given.set_names(self.index.names))
        return self._irregular(pd.Index(given.array, name=self.index.name))

    def is_label(self, key: Any) -> bool:
        """Whether `key` is a label. An integer is one only where it cannot be a position."""
        if not isinstance(key, Integral):
            return True
        if isinstance(self.index, _DATES):
            return int(key) >= len(self) and dates.in_digits(key) is not None
        return self.pandas and _is_integer(self.index) and len(self) < self.index[0] <= key

    def read(self, key: Any) -> Any:
        """Return a label in a form that pandas reads as the sample's dates were read."""
        return (
            self.spelling.key(key)
            if isinstance(self.index, _DATES) or self.spelling.seasons
            else key
        )

    def locate(self, key: Any, last: bool = False) -> int:
        """Return the position of a label, or of a position counted from either end.

        A date that covers several rows means the first of them, or the `last`.
        """
        index, size = self.index, len(self.index)
        if not self.is_label(key):
            if key < -size:
                raise KeyError(f"Position {key} lies before the {size} rows of the sample.")
            return int(key + size if key < 0 else key)
        key = self.read(key)
        if isinstance(index, pd.MultiIndex) and self.step is not None:
            if isinstance(key, tuple) and len(key) == 2:
                key = dates.as_periods(pd.MultiIndex.from_tuples([key]), self.step)[0]
            return stepped(dates.as_periods(index, self.step)).locate(key, last)
        if self.step is not None:
            index = index.append(continued(index, self.step, self._steps_to(key)))
        if not len(found := positions_of(key, index)):
            raise KeyError(
                f"{key!r} is not a label of the rows, which run from {self.index[0]} to "
                f"{self.index[-1]}. Pass one of them or a position. Beyond an index without a "
                "frequency, count steps or pass index=."
            )
        return int(found[-1 if last else 0])

    def at_or_after(self, key: Any) -> int:
        """Like `locate`, but a time between two labels means the later."""
        try:
            return self.locate(key)
        except KeyError:
            if not _is_ordered(self.index) or isinstance(self.index, pd.MultiIndex):
                raise
            with suppress(TypeError, ValueError, KeyError):
                return int(self.index.get_slice_bound(self.read(key), "left"))
            raise

    def wrap(self, values: Array, columns: list[Any] | pd.Index) -> Any:
        """Label a table with a row for each label."""
        table = (
            pd.DataFrame(values, self.index, columns, copy=True) if self.pandas else values.copy()
        )
        return self.as_shown(table)

    def wrap_series(self, values: Array, names: list[Any], name: Any = None) -> Any:
        """Like `wrap`, but a single series is one-dimensional."""
        if len(names) > 1:
            return self.wrap(values, names)
        flat = values.reshape(len(values)).copy()
        return self.as_shown(pd.Series(flat, self.index, name=name) if self.pandas else flat)

    def as_shown(self, table: Any) -> Any:
        return table if self.shown is None else table.take(self.shown, axis=0)

    def as_held(self, table: Array) -> Array:
        """Undo `as_shown`."""
        return table if self.shown is None else table[np.argsort(self.shown)]

    def _irregular(self, index: pd.Index) -> "Labels":
        return Labels(index, self.pandas, spelling=self.spelling)

    def _steps_to(self, key: Any) -> int:
        """Return enough steps beyond the last label to cover `key`."""
        end = self.index[-1]
        try:
            if _is_integer(self.index):
                return max(int(key - end) // self.step, 0)
            begin, later = (_seconds(x, "start") for x in (end, end + 100 * self.step))
            return max(
                int(110 * (_seconds(_as_period(key), "end") - begin) / (later - begin)) + 8, 0
            )
        except (TypeError, ValueError, OverflowError, ZeroDivisionError):
            return 0

    def read_later(self, given: pd.Index, what: str = "The index of the new rows") -> pd.Index:
        """Read other rows' labels as these were read."""
        given = dates.normalised(given, what, like=self.spelling)
        if not isinstance(self.index, _DATES):
            return given
        is_range = isinstance(given, pd.RangeIndex) and dates.in_digits(given.start) is not None
        return dates.from_digits(pd.Index(given.to_numpy()) if is_range else given, what)

    def later_times(self, given: pd.Index) -> pd.Index | None:
        """Return other labels as times, if they are distinct and all follow these."""
        with suppress(DataError, TypeError):
            given = self.comparable(given)
            if _is_ordered(given) and given.is_unique and given.min() > self.index[-1]:
                return given
        return None

    def comparable(self, given: pd.Index) -> pd.Index:
        """Return `given` as labels of this index's kind."""
        index = self.index
        if index.inferred_type != "string":
            given = self.read_later(given)
        try:
            if isinstance(index, pd.PeriodIndex) and isinstance(given, pd.PeriodIndex):
                if given.freq != index.freq:
                    raise ValueError
                return given
            if isinstance(index, pd.PeriodIndex) and not _is_integer(given):
                return pd.PeriodIndex(given, freq=index.freq)
            if isinstance(index, pd.DatetimeIndex) and not _is_integer(given):
                times = pd.DatetimeIndex(given).as_unit(index.unit)
                return times.tz_convert(index.tz) if index.tz else times.tz_localize(None)
        except (TypeError, ValueError):
            pass
        else:
            alike = _is_integer(index) == _is_integer(given) and index.nlevels == given.nlevels
            if alike and not isinstance(index, _DATES) and not isinstance(given, _DATES):
                return given
        raise DataError(
            f"The new rows have labels of type {given.dtype}, but the sample's are {index.dtype}. "
            "Give them the same kind of index, in the same time zone."
        )


def label(
    index: pd.Index | None,
    count: int,
    freq: Any = None,
    given: Collection[str] = (),
    like: dates.Spelling | None = None,
) -> Labels:
    """Check a sample's index and find its step. Without one, rows are counted.

    `given` names the sample's tables. Its dates are spelt `like` those of an earlier one, if any.
    """
    timed = "time" in given
    if timed or "unit" in given or "groups" in given:
        if freq is not None:
            raise DataError(
                "With time=, or in a panel, freq has no effect. Use time and time_unit."
            )
        names = pd.RangeIndex(count) if index is None else index
        return Labels(names, index is not None, timed=timed, unordered=not timed)
    raw = index
    if index is not None:
        index = dates.from_digits(dates.normalised(index, like=like), "The index")
        index = index if isinstance(index, pd.RangeIndex) else dates.from_serial(index, False)
        check_order(index, "The index")
    if freq is not None:
        index = _at_frequency(index, freq)
    if index is None:
        return Labels(pd.RangeIndex(count), False, 1, True)
    return replace(stepped(index), spelling=like or dates.Spelling.of(raw, index))


def stepped(index: pd.Index) -> Labels:
    """Return labels that have been read, with their step if they are regular."""
    if isinstance(index, pd.MultiIndex):
        per_year = dates.periods_per_year(index)
        if per_year and stepped(dates.as_periods(index, per_year)).step is None:
            per_year = None
        return Labels(index, True, per_year, per_year is not None)
    if isinstance(index, pd.DatetimeIndex):
        step = index.freq or pd.DatetimeIndex(index.copy(deep=True), freq="infer").freq
        is_monthly = step is not None and monthly_step(index) is not None
        return Labels(index, True, step, index.freq is not None or is_monthly)
    if isinstance(index, pd.PeriodIndex):
        regular = index.equals(pd.period_range(index[0], periods=len(index), freq=index.freq))
        return Labels(index, True, index.freq, True) if regular else Labels(index, True)
    if _is_integer(index) and len(gaps := np.unique(np.diff(index))) <= 1:
        return Labels(index, True, int(gaps[0]) if len(gaps) else 1)
    return Labels(index, True)


def monthly_step(index: pd.Index) -> Any:
    """Return the step of an index of months, quarters or years, even if some are absent."""
    index = dates.from_pairs(index)
    if not isinstance(index, _DATES) or len(index) < 3:
        return None
    if isinstance(index, pd.PeriodIndex):
        return index.freq if index.freqstr[0] in "MQYA" else None
    is_sparse = index[-1] - index[0] > pd.Timedelta(days=27) * (len(index) - 1)
    return calendars.monthly_step(index) if is_sparse else None


def _at_frequency(index: pd.Index | None, freq: Any) -> pd.Index:
    if not isinstance(index, _DATES):
        raise DataError(
            f"freq={freq!r} needs dates, and the rows have none. Give endog an index of dates, "
            "pass dates=, or leave freq out."
        )
    with suppress(ValueError):
        if isinstance(index, pd.DatetimeIndex):
            return pd.DatetimeIndex(index, freq=freq)
        if index.equals(pd.period_range(dates.starts(index[:1])[0], periods=len(index), freq=freq)):
            return index
    raise DataError(
        f"The dates do not follow freq={freq!r}. Leave freq out, or fill the gaps with NaN "
        "outcomes."
    )


def check_order(index: pd.Index, what: str) -> None:
    """Refuse labels that are missing, repeated or, where they have an order, out of it."""
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise DataError(f"{what} has no label at row {index.isna().argmax()}. Label or drop it.")
    if index.has_duplicates:
        where = int(index.duplicated().argmax())
        raise DataError(
            f"{what} has a duplicated label, {index[where]}, at row {where}. Each row is one time "
            "step: drop the duplicates, or pass time= if rows share a period."
        )
    if _is_ordered(index) and not index.is_monotonic_increasing:
        if isinstance(index, pd.MultiIndex) and dates.periods_per_year(index.swaplevel(0, -1)):
            return  # (quarter, year)
        flat = index.to_flat_index()
        where = int(np.argmax(flat[1:] < flat[:-1])) + 1
        raise DataError(
            f"{what} must be increasing, but it descends to {index[where]} at row {where}. Sort "
            "the data with sort_index()."
        )


def as_index(values: Any) -> pd.Index:
    if isinstance(values, pd.Index):
        return values
    return pd.Index(tables.as_table("index", values) if tables.is_columnar(values) else values)


def from_argument(values: Any, count: int) -> pd.Index:
    """Return `dates=` as an index."""
    index = as_index(values)
    if len(index) != count:
        raise DataError(f"endog has {count} rows and dates has {len(index)}. Give each row a date.")
    return index


def shared_index(named: dict[str, Any], labelled: Collection[str]) -> pd.Index | None:
    """Return the index of the `labelled` pandas objects among tables, which must be aligned."""
    (first, reference), index = next(iter(named.items())), None
    for name, table in named.items():
        if len(table) != len(reference):
            raise DataError(
                f"{first} has {len(reference)} rows and {name} has {len(table)}. Align them, so "
                "that each has one row for each time step."
            )
        if name not in labelled or not tables.is_pandas(table):
            continue
        if index is None:
            first, index = name, table.index
        elif not (table.index.equals(index) or _mean_the_same(table.index, index)):
            pairs = enumerate(zip(index, table.index, strict=True))
            where = next((k for k, (ours, theirs) in pairs if ours != theirs), 0)
            raise DataError(
                f"The indexes of {first} and {name} are not aligned: row {where} is "
                f"{index[where]} in one and {table.index[where]} in the other. Reindex one of "
                "them, or pass arrays."
            )
    return index


def _mean_the_same(first: pd.Index, second: pd.Index) -> bool:
    return dates.normalised(first).equals(dates.normalised(second))


def is_default(index: pd.Index) -> bool:
    """Whether this is the index that pandas gives to data without one."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def continued(index: pd.Index, step: Any, count: int) -> pd.Index:
    end, name = index[-1], index.name
    if isinstance(index, pd.MultiIndex):
        year, part = np.divmod(end[0] * step + end[1] + np.arange(count), step)
        return pd.MultiIndex.from_arrays([year, part + 1], names=index.names)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(end + 1, periods=count, name=name)
    if isinstance(index, pd.DatetimeIndex):
        return pd.date_range(end, periods=count + 1, freq=step, name=name, unit=index.unit)[1:]
    return pd.RangeIndex(end + step, end + step * (count + 1), step, name=name)


def _with_frequency(index: pd.Index, like: Labels) -> pd.Index:
    if like.declared and isinstance(index, pd.DatetimeIndex) and index.freq is None:
        return pd.DatetimeIndex(index, freq=like.step)
    return index


def positions_of(key: Any, index: pd.Index) -> Array:
    """Return the positions that a label names, which may be several or none."""
    try:
        return np.atleast_1d(np.arange(len(index))[_indexer(key, index)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        return np.empty(0, dtype=int)


def _indexer(key: Any, index: pd.Index) -> Any:
    zone = getattr(index, "tz", None)
    if zone and not isinstance(key, str | pd.Period) and pd.Timestamp(key).tz is None:
        key = pd.Timestamp(key).tz_localize(zone)
    # pandas would read a quarter by the index's fiscal year, and cannot read an early month.
    is_span = isinstance(key, str) and ("Q" in key.upper() or re.match(r"1[0-6]\d\d-", key))
    if isinstance(index, pd.DatetimeIndex) and (is_span or isinstance(key, pd.Period)):
        span = _as_period(key)
        return dates.as_periods_of(index, span.freq) == span
    if isinstance(index, pd.PeriodIndex) and isinstance(key, str) and key[:1] in "Qq":
        key = _as_period(key)
    return index.get_loc(
        pd.Timestamp(key) if isinstance(key, date) and isinstance(index, _DATES) else key
    )


def _seconds(label: Any, edge: str) -> int:
    """Count the seconds from 1970 to a date, or to one edge of a period."""
    if isinstance(label, pd.Period):
        return label.asfreq("s", edge).ordinal  # type: ignore[arg-type]
    return label.tz_localize(None).to_period("s").ordinal


def _as_period(key: Any) -> pd.Period:
    if isinstance(key, pd.Period):
        return key
    if not isinstance(key, str):
        return pd.Period(pd.Timestamp(key).date(), "D")
    spelt = dates.normalised(pd.Index([key]))[0] if "Q" in key.upper() else key
    return pd.Period(spelt)


def _is_ordered(index: pd.Index) -> bool:
    if isinstance(index, pd.MultiIndex):
        first, *others = index.levels
        quarters = (all(re.fullmatch("[Qq][1-4]", str(x)) for x in level) for level in others)
        return _is_ordered(first) and (all(map(_is_ordered, others)) or all(quarters))
    return isinstance(index, _DATES) or index.dtype.kind in "iufm"


def _is_integer(index: pd.Index) -> bool:
    return index.dtype.kind in "iu"
