"""The labels of the rows, and how they continue beyond the sample."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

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

    def __len__(self) -> int:
        return len(self.index)

    def rows(self, start: int, stop: int | None = None) -> "Labels":
        return replace(self, index=self.index[start:stop])

    def then(self, later: list["Labels"]) -> "Labels":
        """Return these labels followed by `later`."""
        last = later[-1] if later else self
        if last.step is None and isinstance(last.index, pd.RangeIndex):  # rows were counted
            size = len(self) + sum(len(part) for part in later)
            return replace(last, index=pd.RangeIndex(last.index.stop - size, last.index.stop))
        index = self.index.append([part.index for part in later])
        return replace(last, index=_with_frequency(index, last))

    def following(self, count: int, given: pd.Index | None, position: int | None) -> "Labels":
        """Label the next `count` rows, by `given` if the user has labelled them.

        Irregular labels cannot be continued: rows are then counted from `position`, if allowed.
        """
        regular = None if self.step is None else _continued(self.index, self.step, count)
        if given is None or not self.pandas:
            if regular is not None:
                return replace(self, index=regular)
            if position is None:
                raise DataError(
                    "The index has no frequency, so the new rows need labels. Pass them as a "
                    "pandas Series or DataFrame with their own index."
                )
            return Labels(pd.RangeIndex(position, position + count), self.pandas)
        given = self._comparable(given)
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
                f"start at {given[0]}. Leave out rows that the sample has, or use apply()."
            )
        return Labels(pd.Index(given.array, name=self.index.name), True)

    def is_label(self, key: Any) -> bool:
        """Whether `key` is a label. An integer is one only where it cannot be a position."""
        if not isinstance(key, Integral):
            return True
        return self.pandas and _is_integer(self.index) and len(self) < self.index[0] <= key

    def locate(self, key: Any, last: bool = False) -> int:
        """Return the position of a label, or of a position counted from either end.

        A date that covers several rows means the first of them, or the `last`.
        """
        index, size = self.index, len(self.index)
        if not self.is_label(key):
            if key < -size:
                raise KeyError(f"Position {key} lies before the {size} rows of the sample.")
            return int(key + size if key < 0 else key)
        if self.step is not None:
            index = index.append(_continued(index, self.step, self._steps_to(key)))
        zone = getattr(index, "tz", None)
        try:
            if zone and not isinstance(key, str) and pd.Timestamp(key).tz is None:
                key = pd.Timestamp(key).tz_localize(zone)
            found = np.atleast_1d(np.arange(len(index))[index.get_loc(key)])
            return int(found[-1 if last else 0])
        except (KeyError, IndexError, TypeError, ValueError, pd.errors.InvalidIndexError):
            raise KeyError(
                f"{key!r} is not a label of the rows, which run from {self.index[0]} to "
                f"{self.index[-1]}. Pass one of them or a position. Beyond an index without a "
                "frequency, count steps or pass index=."
            ) from None

    def wrap(self, values: Array, columns: list[Any] | pd.Index) -> Any:
        """Label a table with a row for each label."""
        return (
            pd.DataFrame(values, self.index, columns, copy=True) if self.pandas else values.copy()
        )

    def wrap_series(self, values: Array, names: list[Any], name: Any = None) -> Any:
        """Like `wrap`, but a single series is one-dimensional."""
        if len(names) > 1:
            return self.wrap(values, names)
        flat = values.reshape(len(values)).copy()
        return pd.Series(flat, self.index, name=name) if self.pandas else flat

    def _steps_to(self, key: Any) -> int:
        """Return enough steps beyond the last label to cover `key`."""
        end = self.index[-1]
        try:
            if _is_integer(self.index):
                return max(int(key - end) // self.step, 0)
            span = key if isinstance(key, pd.Period) else _as_period(key)
            begin = end.start_time if isinstance(end, pd.Period) else end.tz_localize(None)
            length = (begin + 100 * self.step - begin) / 100
            return max(int(1.1 * ((span.end_time - begin) / length)) + 8, 0)
        except (TypeError, ValueError, OverflowError):
            return 0

    def _comparable(self, given: pd.Index) -> pd.Index:
        """Return `given` as labels of this index's kind."""
        index, given = self.index, _dates_if_objects(given)
        try:
            if isinstance(index, pd.PeriodIndex) and not _is_integer(given):
                return pd.PeriodIndex(given, freq=index.freq)
            if isinstance(index, pd.DatetimeIndex) and not _is_integer(given):
                dates = pd.DatetimeIndex(given).as_unit(index.unit)
                return dates.tz_convert(index.tz) if index.tz else dates.tz_localize(None)
        except (TypeError, ValueError):
            pass
        else:
            if not isinstance(index, _DATES) and _is_integer(index) == _is_integer(given):
                return given
        raise DataError(
            f"The new rows have labels of type {given.dtype}, but the sample's are {index.dtype}. "
            "Give them the same kind of index, in the same time zone."
        )


def label(index: pd.Index | None, count: int, freq: Any = None) -> Labels:
    """Check a sample's index and find its step. Without one, rows are counted."""
    if index is None:
        return Labels(pd.RangeIndex(count), False, 1, True)
    index = _dates_if_objects(index)
    check_order(index, "The index")
    if freq is not None and isinstance(index, pd.DatetimeIndex):
        try:
            index = pd.DatetimeIndex(index, freq=freq)
        except ValueError:
            raise DataError(
                f"The dates do not follow freq={freq!r}. Leave freq out, or fill the gaps with "
                "NaN outcomes."
            ) from None
    if isinstance(index, pd.DatetimeIndex):
        step = index.freq or pd.DatetimeIndex(index.copy(deep=True), freq="infer").freq
        return Labels(index, True, step, index.freq is not None)
    if isinstance(index, pd.PeriodIndex):
        regular = index.equals(pd.period_range(index[0], periods=len(index), freq=index.freq))
        return Labels(index, True, index.freq, True) if regular else Labels(index, True)
    if _is_integer(index) and len(gaps := np.unique(np.diff(index))) <= 1:
        return Labels(index, True, int(gaps[0]) if len(gaps) else 1)
    return Labels(index, True)


def check_order(index: pd.Index, what: str) -> None:
    """Refuse labels that are missing, repeated or, where they have an order, out of it."""
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise DataError(f"{what} has no label at row {index.isna().argmax()}. Label or drop it.")
    if index.has_duplicates:
        where = int(index.duplicated().argmax())
        raise DataError(
            f"{what} has a duplicated label, {index[where]}, at row {where}. Each row is one time "
            "step: drop or combine the duplicates."
        )
    ordered = _is_ordered(index)
    if not ordered and index.inferred_type == "string" and len(index) > 1:
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        index, ordered = (index, False) if dates.hasnans else (dates, True)
    if ordered and not index.is_monotonic_increasing:
        where = int(np.argmax(index[1:] < index[:-1])) + 1
        raise DataError(
            f"{what} must be increasing, but it descends to {index[where]} at row {where}. Sort "
            "the data with sort_index()."
        )


def shared_index(named: dict[str, Any]) -> pd.Index | None:
    """Return the index of the pandas objects among tables, which must all be aligned."""
    (first, reference), index = next(iter(named.items())), None
    for name, table in named.items():
        if len(table) != len(reference):
            raise DataError(
                f"{first} has {len(reference)} rows and {name} has {len(table)}. Align them, so "
                "that each has one row for each time step."
            )
        if not isinstance(table, pd.Series | pd.DataFrame):
            continue
        if index is None:
            first, index = name, table.index
        elif not table.index.equals(index):
            pairs = enumerate(zip(index, table.index, strict=True))
            where = next((k for k, (ours, theirs) in pairs if ours != theirs), 0)
            raise DataError(
                f"The indexes of {first} and {name} are not aligned: row {where} is "
                f"{index[where]} in one and {table.index[where]} in the other. Reindex one of "
                "them, or pass arrays."
            )
    return index


def is_default(index: pd.Index) -> bool:
    """Whether this is the index that pandas gives to data without one."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def _continued(index: pd.Index, step: Any, count: int) -> pd.Index:
    end, name = index[-1], index.name
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(end + 1, periods=count, name=name)
    if isinstance(index, pd.DatetimeIndex):
        return pd.date_range(end, periods=count + 1, freq=step, name=name, unit=index.unit)[1:]
    return pd.RangeIndex(end + step, end + step * (count + 1), step, name=name)


def _with_frequency(index: pd.Index, like: Labels) -> pd.Index:
    if like.declared and isinstance(index, pd.DatetimeIndex) and index.freq is None:
        return pd.DatetimeIndex(index, freq=like.step)
    return index


def _as_period(key: Any) -> pd.Period:
    return pd.Period(key) if isinstance(key, str) else pd.Period(pd.Timestamp(key).date(), "D")


def _is_ordered(index: pd.Index) -> bool:
    return isinstance(index, _DATES) or index.dtype.kind in "iufm"


def _is_integer(index: pd.Index) -> bool:
    return index.dtype.kind in "iu"


def _dates_if_objects(index: pd.Index) -> pd.Index:
    as_objects = index.dtype == object and index.inferred_type in ("date", "datetime")
    return pd.DatetimeIndex(index) if as_objects else index
