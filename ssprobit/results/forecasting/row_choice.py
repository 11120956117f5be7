"""Which rows a user means by times, whatever the order of the sample and of the new rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import tables
from ssprobit.data.history import History
from ssprobit.data.labels import Labels
from ssprobit.data.types import Key
from ssprobit.exceptions import DataError, collecting
from ssprobit.results.inference import Inference
from ssprobit.runtime.types import Array
from ssprobit.specification.new_rows import continuation


class InOrder(NamedTuple):
    """An inference whose rows are in order of time, and where each stands in the user's data."""

    inference: Inference
    positions: Array | None  # None if it is the user's own

    def labels(self, rows: Labels, start: int) -> Labels:
        """Have some of its rows from `start` on, and any new ones, shown in the user's order."""
        if self.positions is None:
            return rows
        own = np.r_[self.positions, len(self.positions) + np.arange(len(rows))][start:]
        return replace(rows, shown=np.argsort(own[: len(rows)]))


def in_order(inference: Inference, *keys: Any) -> InOrder:
    """Sort the rows if they need it, and every key that is given is a time."""
    span, given = (
        inference.span,
        [key for key in keys if not isinstance(key, bool | np.bool_ | None)],
    )
    is_by_time = given and span.labels.timed and all(map(span.period_labels.is_label, given))
    if not is_by_time or (np.diff(span.row_periods) >= 0).all():
        return InOrder(inference, None)
    if inference.known("in_order") is None:
        vars(inference)["in_order"] = _sorted(inference)
    return inference.known("in_order")


def _sorted(inference: Inference) -> InOrder:
    history, old = inference.history, inference.specification
    continuation.require_none_stranded(old.set_by_row)
    order = np.argsort(history.whole.system.rows.period, kind="stable")
    sample = history.whole.sample.take(order)
    with collecting():  # the model itself has given them
        specification = old.model_on(sample, old.call)._specification()
    system = specification.own().system(inference.estimates.params)
    methods = inference.smoother, inference.filter
    twin = type(inference)(
        specification,
        History(sample, system).split(history.offset),
        inference.errors.lent(),
        *methods,
        posterior=inference.posterior,
    )
    return InOrder(twin, order[history.offset :] - history.offset)


class NewRows:
    """A user's data for the rows after the sample, among which times are looked up too."""

    def __init__(self, inference: Inference, given: dict[str, Any], index: Any) -> None:
        self._inference, self._span, self.given, self._index = (
            inference,
            inference.span,
            given,
            index,
        )

    def first(self, key: Key) -> int:
        """Return the position of a row, or of the first at a time."""
        if (times := self._times(key)) is None:
            return self._locate(key, False)
        labels, period = self._periods(times)
        is_before = period < labels.locate(key)
        if labels.locate(key) < self._span.nperiods:
            return self._locate(key, False)
        if (np.diff(1 * is_before) > 0).any():
            raise DataError("To start among the new rows, sort them by time.")
        return self._span.nobs + int(is_before.sum())

    def last(self, key: Key) -> int:
        """Return the position of a row, or of the last at a time. Later new rows are dropped."""
        if (times := self._times(key)) is None:
            return self._locate(key, True)
        labels, period = self._periods(times)
        if not len(kept := np.flatnonzero(period <= labels.locate(key, True))):
            return self._locate(key, True)
        if len(kept) < len(times):
            self.given = tables.taken(self.given, kept, len(times))
        return self._span.nobs + len(kept) - 1

    def _locate(self, key: Key, last: bool) -> int:
        return self._span.locate(key, last, self.given["exog"], self._index)

    def _times(self, key: Key) -> pd.Index | None:
        """Return those of the new rows, if there are any and the key is a time."""
        span, inference = self._span, self._inference
        has_rows = any(each is not None for each in self.given.values())
        if not (has_rows and span.labels.timed and span.period_labels.is_label(key)):
            return None
        count, params = span.rows_given(self.given), inference.estimates.params
        with collecting():  # the prediction reads them again
            ahead = inference.specification.look_ahead(
                inference.history, params, count, dict(self.given), None
            )
        return pd.Index(ahead.sample.tables["time"])

    def _periods(self, times: pd.Index) -> tuple[Labels, Array]:
        """Return the labels of all the periods, and each new row's position among them."""
        own = self._span.period_labels
        every = own.index.union(times.unique().sort_values())
        return Labels(every, True, spelling=own.spelling), every.get_indexer(times)
