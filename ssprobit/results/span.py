"""The rows and periods that results report on, and what they are called."""

from collections.abc import Sized
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.system import System, concatenate
from ssprobit.data import tables
from ssprobit.data.history import History
from ssprobit.data.labels import Labels, as_index
from ssprobit.data.sides import SIDES
from ssprobit.exceptions import (
    DataError,
)
from ssprobit.runtime.types import Array
from ssprobit.specification.model.specification import Description, Specification


class Span:
    """The latest rows of a history, which are all of it except after `extend`."""

    def __init__(self, specification: Specification, history: History) -> None:
        self.specification, self.history = specification, history
        self.system, self.labels = history.system, history.sample.labels
        self.nobs = self.system.nobs

    @property
    def nperiods(self) -> int:
        return self.system.nperiods - self.history.lead

    @cached_property
    def description(self) -> Description:
        return self.specification.describe(self.history)

    @cached_property
    def first_period(self) -> int:
        """The number of periods before those of these rows."""
        return self.history.start + self.history.lead

    @cached_property
    def period_labels(self) -> Labels:
        line = self.specification.timeline(self.history)
        if line is None:
            return self.labels
        return line.labels(self.labels.pandas, self.labels.spelling).rows(self.first_period)

    @property
    def row_periods(self) -> Array:
        """Each row's position among these results' periods."""
        return self.system.rows.period - self.history.lead

    @property
    def state_names(self) -> list[str]:
        return list(self.description.states)

    @property
    def series_names(self) -> list[Any]:
        endog = self.history.sample.tables["endog"]
        names = getattr(endog, "columns", self.description.series)
        return list(names)

    @property
    def column_names(self) -> list[Any]:
        """What has a probability: each series, or each category of an ordered one."""
        return self.system.outcomes.column_names(self.series_names, self.description.categories)

    @property
    def burn(self) -> int:
        return max(self.specification.burn - self.first_period, 0)

    def position(self, key: Any, beyond: int = 0) -> int:
        """Return the position of a period of the sample, or of one of the next `beyond`."""
        position = self.period_labels.locate(key)
        if position >= self.nperiods + beyond:
            raise KeyError(f"{key!r} lies beyond the {self.nperiods} time steps of the sample.")
        return position

    def at_or_before(self, key: Any) -> int:
        """Return the position of a period, or of the last one before a time that has none."""
        labels = self.period_labels
        if self.labels.timed:
            key = labels.read(key)
            with suppress(TypeError, ValueError, KeyError):
                if found := int(labels.index.get_slice_bound(key, "right")):
                    return found - 1
            raise KeyError(f"{key!r} is no time at or after the first period, {labels.index[0]}.")
        return min(labels.locate(key, True), self.nperiods - 1)

    def locate(self, key: Any, last: bool, exog: Any, index: Any) -> int:
        """Find a row among the sample's labels, or among those given for the rows after it."""
        if self.labels.timed and self.period_labels.is_label(key):
            step = self.specification.call.settings.get("index_step")
            period = replace(self.period_labels, step=step or self.period_labels.step).locate(
                key, last
            )
            if step is not None and period >= self.nperiods:  # each later period has one row
                return self.nobs + period - self.nperiods
            return self.edge_of_period(period if last else self.position(key), last)
        try:
            return self.labels.locate(key, last)
        except KeyError:
            future = exog.index if index is None and tables.is_pandas(exog) else index
            if future is None or not self.labels.is_label(key):
                raise
        future = self.labels.read_later(as_index(future))
        later = Labels(future[~future.isin(self.labels.index)], True, spelling=self.labels.spelling)
        return self.nobs + later.locate(key, last)

    def edge_of_period(self, period: int, last: bool) -> int:
        """Return the first or the last row of a period."""
        is_before = self.row_periods < period + last
        if (np.diff(1 * is_before) > 0).any():
            raise DataError(
                "The rows are not in order of time, so a position among them marks no origin. "
                "Give start, end and dynamic as times."
            )
        return int(is_before.sum()) - last

    def times(self, start: int, stop: int, ahead: History | None) -> pd.Index | None:
        return self.column("time", slice(start, stop), ahead)

    def column(self, name: str, rows: slice | Array, ahead: History | None) -> pd.Index | None:
        """Return some rows' "time" or "unit", if they have one."""
        samples = [each.sample for each in (self.history, ahead) if each is not None]
        if name not in samples[0].tables:
            return None
        return pd.Index(pd.concat([each.tables[name] for each in samples]))[rows]

    def labelling(self, what: str, given: Any) -> pd.Series:
        """Return a label for each row, from a column's name or from the labels themselves."""
        if isinstance(given, str):
            return self._column(what, given).iloc[self.history.offset :]
        frame, own = pd.DataFrame(tables.as_table(what, given)), self.labels.index
        can_align = tables.is_pandas(given) and self.labels.pandas and frame.index.is_unique
        if can_align and own.isin(frame.index).all():
            frame = frame.loc[own]
        if frame.shape != (self.nobs, 1):
            raise DataError(
                f"{what} must be a column's name, or a label for each of the {self.nobs} rows."
            )
        return frame.iloc[:, 0].rename(getattr(given, "name", None))

    def _column(self, what: str, given: str) -> pd.Series:
        """Look among the whole history's tables, and then in any data that a formula was given."""
        sample, names = self.history.whole.sample, ("exog", "groups", "unit", "time")
        frames = [pd.DataFrame(sample.tables[x]) for x in names if x in sample.tables]
        data = getattr(self.specification.model.data, "frame", None)
        if data is not None and len(data) == len(sample):
            frames.append(tables.with_levels(data))
        for frame in frames:
            if given in frame:
                return frame[given]
        raise DataError(f"The model has no column {given!r}. Pass its values as {what} instead.")

    def row_labels(self, start: int, stop: int, ahead: History | None) -> Labels:
        if ahead is None:
            return self.labels.rows(start, stop)
        if start >= self.nobs:
            return ahead.sample.labels.rows(start - self.nobs)
        return self.labels.rows(start).then([ahead.sample.labels])

    def rows_given(self, given: dict[str, Any]) -> int:
        """Return the number of rows to forecast, where a user has not said it."""
        if self.specification.inputs.members is not None:
            sides = [given.get(name) for name in SIDES]
            if lengths := [
                len(x) for x in sides if isinstance(x, Sized) and not isinstance(x, str)
            ]:
                return lengths[0]
        elif (
            np.ndim(exog := given.get("exog", 0)) == 1
            and self._k_given > 1
            and not isinstance(exog, dict)
        ):
            return len(given["time"]) if tables.is_table(given.get("time")) else 1  # of regressors
        for each in (given.get(name) for name in ("time", "exog", "unit", "groups")):
            if tables.width("exog", each) and tables.is_table(each):
                return len(tables.as_table("exog", each))
        return 1

    @property
    def _k_given(self) -> int:
        """The number of columns that new rows' `exog` has."""
        formula = self.specification.call.formula
        if formula is None:
            return tables.width("exog", self.history.sample.tables.get("exog"))
        return len(set(formula.regressor_columns) - set(formula.outcome_columns))

    def rows(self, within: slice | Array, ahead: History | None) -> tuple[System, int | None]:
        """Return the system of some of these rows and those ahead, and its first period here.

        That is None if all its rows lie ahead. Its period 0 is then the last one here.
        """
        period = self.system.rows.period[within]
        if ahead is not None and not len(period):
            return ahead.system, None
        first = int(period.min())
        system = self.system.take(within, first)
        return system if ahead is None else concatenate([system, ahead.system]), first
