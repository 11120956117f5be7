"""Data and matrices that grow at the end, at a cost that does not depend on their length."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssprobit.core import rows as row_equation
from ssprobit.core.rows import Rows
from ssprobit.core.system import System, concatenate
from ssprobit.data.sample import Sample
from ssprobit.runtime.types import Array

_LAST_ROWS = 17  # of each member: one, and the longest lag for which a short context serves
_FIRST_OUTCOMES = 4  # which are regressors beside as many lags. More need all the rows.


class Landmarks(NamedTuple):
    """The few rows of a panel from which new ones take their members' numbers, ages and lags."""

    sample: Sample
    rows: Rows
    last: Array  # the position among them of each unit's last row

    @classmethod
    def among(cls, sample: Sample, rows: Rows) -> "Landmarks | None":
        """Keep a member's first row, its earliest, its earliest with outcomes, and its last."""
        units = [pd.factorize(sample.tables["unit"])[0]] if "unit" in sample.tables else []
        if not (labellings := [*units, *(each.member for each in rows.effects)]):
            return None
        in_time = pd.Series(np.argsort(rows.period, kind="stable"))
        is_seen = ~pd.isna(np.asarray(sample.tables["endog"])).reshape(len(sample))
        kept, last = [], []
        for member in labellings:
            every, seen = (x.groupby(member[x]) for x in (in_time, in_time[is_seen[in_time]]))
            kept += [every.min(), every.first(), seen.head(_FIRST_OUTCOMES), every.tail(_LAST_ROWS)]
            last.append(every.last())
        positions = np.unique(np.concatenate(kept))
        checked = positions.searchsorted(last[0] if units else np.concatenate(last))
        return cls(sample.take(positions), rows.take(positions), checked)


class History:
    """The latest rows, linked to the history before them, whose last period is their period 0."""

    def __init__(self, sample: Sample, system: System, earlier: "History | None" = None) -> None:
        self.sample, self.system, self.earlier = sample, system, earlier
        self.offset: int = 0 if earlier is None else earlier.nobs
        self.nobs: int = self.offset + len(sample)
        # Where that period lies in the whole history.
        self.start: int = 0 if earlier is None else earlier.start + earlier.system.nperiods - 1

    @cached_property
    def lead(self) -> int:
        """The first period that holds one of these rows."""
        return 0 if self.earlier is None else int(self.system.rows.period.min())

    @cached_property
    def whole(self) -> "History":
        """Every row, in one piece."""
        links = [self]
        while (earlier := links[-1].earlier) is not None:
            links.append(earlier)
        return _joined(links[::-1])

    @cached_property
    def landmarks(self) -> Landmarks | None:
        """Those of the whole history, if it is a panel's."""
        if self.earlier is None or "landmarks" not in vars(self.earlier):
            return Landmarks.among(self.whole.sample, self.whole.system.rows)
        if (old := self.earlier.landmarks) is None:
            return None
        rows = row_equation.concatenate([old.rows, self.system.rows], [0, self.start])
        return Landmarks.among(old.sample.then([self.sample]), rows)

    def split(self, offset: int) -> "History":
        """Return the same rows, with those before `offset` as the earlier ones."""
        if not offset:
            return self
        last = int(self.system.rows.period[:offset].max())
        earlier = History(self.sample.rows(0, offset), self.system.take(slice(offset), 0, last + 1))
        return History(
            self.sample.rows(offset), self.system.take(slice(offset, None), last), earlier
        )

    def latest(self, count: int) -> "History":
        """Return the `count` latest rows, or all if there are fewer, in one piece."""
        parts: list[History] = []
        link: History | None = self
        while link is not None and count > 0:
            rows, count = link.system.rows.latest(count), count - len(link.sample)
            first = 0 if count > 0 else int(link.system.rows.period[rows].min())
            parts.append(History(link.sample.take(rows), link.system.take(rows, first)))
            link = link.earlier
        return _joined(parts[::-1])


def _joined(parts: list[History]) -> History:
    if len(parts) == 1:
        return parts[0]
    sample = parts[0].sample.then([part.sample for part in parts[1:]])
    return History(sample, concatenate([part.system for part in parts]))
