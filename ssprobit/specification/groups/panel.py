"""Who each row of a panel belongs to, and which rows come before it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.core.effects import Effects
from ssprobit.data.timeline import Timeline
from ssprobit.data.units import LABELS
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.runtime.options import listed, suggestion
from ssprobit.runtime.types import Array

_SAME_TIME = 1e-6  # in units
_NEARLY_WHOLE = 0.25  # as the gaps between months' last trading days are, or between interviews


def typical_gap(member: Array, time: Array) -> float:
    """Return the median time from one row of a unit, a member or a competitor to its next."""
    order = np.lexsort((time, member))
    gaps = np.diff(time[order])[np.diff(member[order]) == 0]
    return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0


class Loaded(NamedTuple):
    """One component's random effects on some rows, without their law."""

    member: Array
    loadings: Array
    age: Array
    place: slice  # among all the components' effects

    def under(self, law: Array) -> Effects:
        """Take the first covariance, the transition and the shocks of all the effects (3, Q, Q)."""
        cov, transition, shocks = law[:, self.place, self.place]
        return Effects(*self[:3], cov.copy(), transition.diagonal(), shocks.diagonal())


class Panel:
    """Labels are numbered in the order of their first rows, so that later rows only add to them."""

    def __init__(self, tables: Mapping[str, Any], line: Timeline | None) -> None:
        self._columns = dict(tables["groups"].items()) if "groups" in tables else {}
        self.has_units, self._line = "unit" in tables, line
        if self.has_units:
            unit = tables["unit"]
            self._columns = {str(unit.name or "unit"): unit, **self._columns, "unit": unit}
        self._members: dict[str, tuple[Array, pd.Index]] = {}

    @classmethod
    def of(cls, tables: Mapping[str, Any], line: Timeline | None) -> "Panel | None":
        return cls(tables, line) if any(name in tables for name in LABELS) else None

    def members(self, group: str) -> tuple[Array, pd.Index]:
        """Return each row's number, and the labels. The group "a:b" has one for each pair."""
        if group not in self._members:
            names = [group] if group in self._columns else group.split(":")
            if unknown := [name for name in names if name not in self._columns]:
                raise SpecificationError(
                    f"The rows have no labels named {unknown[0]!r}."
                    f"{suggestion(unknown[0], self._columns)} They have {listed(self._columns)}. "
                    f"Pass groups={{{unknown[0]!r}: labels}}."
                )
            columns = [self._columns[name].array for name in names]
            index = pd.MultiIndex.from_arrays(columns) if names[1:] else pd.Index(columns[0])
            codes = index.factorize()[0]
            self._members[group] = (
                codes,
                index[np.unique(codes, return_index=True)[1]].set_names(names),
            )
        return self._members[group]

    @property
    def units(self) -> Array:
        """Each row's unit. Without `unit`, all the rows count as one."""
        rows = len(next(iter(self._columns.values())))
        return self.members("unit")[0] if self.has_units else np.zeros(rows, dtype=np.intp)

    def ages(self, member: Array) -> Array:
        """Return the time from each row's member's first row to that row."""
        clock = self._clock[self._period]
        return clock - pd.Series(clock).groupby(member).transform("min").to_numpy()

    def typical_gap(self, member: Array) -> float:
        return typical_gap(member, self._clock[self._period])

    def previous(self, lags: Sequence[int]) -> Array:
        """Return the positions (rows, lags) of each unit's rows so long before, or else -1."""
        self._require_unique(pd.Index(self.units * len(self._clock) + self._period))
        order, gaps = self._own_gaps()
        unit = self.units[order]
        age = pd.Series(np.nan_to_num(gaps)).groupby(unit).cumsum().to_numpy()
        # Complex numbers sort by their real part first, and so by unit and then by age.
        keys, wanted = unit + 1j * age, unit[:, None] + 1j * (age[:, None] - lags)
        place = keys.searchsorted(wanted - 1j * _SAME_TIME)
        found = np.empty(wanted.shape, dtype=np.intp)
        found[order] = np.where(np.abs(keys[place] - wanted) <= _SAME_TIME, order[place], -1)
        return found

    def is_off_the_grid(self) -> Array:
        """Mark the rows that follow their unit's last by no whole number of units."""
        order, gaps = self._own_gaps()
        found = np.empty(len(order), dtype=bool)
        found[order] = np.abs(gaps - gaps.round()) > _SAME_TIME
        return found

    def _own_gaps(self) -> tuple[Array, Array]:
        """Sort the rows by unit and time, and return each one's time since its unit's last.

        A gap that is nearly whole is rounded, unless the unit has rows within one unit of time.
        """
        order = np.lexsort((self._period, self.units))
        unit, gaps = self.units[order], np.diff(self._clock[self._period[order]], prepend=0.0)
        gaps[np.diff(unit, prepend=-1) != 0] = np.nan
        is_crowded = np.bincount(unit, gaps < 1 - _NEARLY_WHOLE)[unit] > 0
        is_near = np.abs(gaps - gaps.round()) <= _NEARLY_WHOLE
        return order, np.where(is_near & ~is_crowded, gaps.round(), gaps)

    def first_rows(self, marked: Array) -> Array:
        """Return the position of each row's unit's earliest marked row, or -1 if it has none."""
        order = np.flatnonzero(marked)[np.argsort(self._period[marked], kind="stable")]
        units, places = np.unique(self.units[order], return_index=True)
        found = np.full(self.units.max() + 1, -1)
        found[units] = order[places]
        return found[self.units]

    def unit_means(self, values: Array, counted: Array) -> Array:
        """Return each unit's means over its `counted` rows, which are NaN if it has none."""
        frame = pd.DataFrame(np.where(counted[:, None], values, np.nan))
        return frame.groupby(self.units).mean().to_numpy()

    def by_row(self, means: Array, values: Array) -> Array:
        """Return each row's unit's means. A unit that has none takes its earliest known values."""
        means = pd.DataFrame(means).reindex(self.units).to_numpy()
        first = self.first_rows(np.count_nonzero(np.isnan(values), axis=1) == 0)
        return np.where(np.isnan(means) & (first >= 0)[:, None], values[first], means)

    @property
    def _period(self) -> Array:
        return np.arange(len(self.units)) if self._line is None else self._line.period

    @property
    def _clock(self) -> Array:
        """Each period's time since the first, in units."""
        assert self._line is not None
        return np.r_[0.0, self._line.steps[:-1].cumsum()]

    def _require_unique(self, rows: pd.Index) -> None:
        if rows.has_duplicates:
            assert self._line is not None
            first, second = np.flatnonzero(rows == rows[int(rows.duplicated().argmax())])[
                :2
            ].tolist()
            unit, time = self._columns["unit"].iloc[first], self._line.times[self._period[first]]
            raise DataError(
                f"Rows {first} and {second} are both of the unit {unit} at the time {time}, so "
                "its next row has no one lag. Drop one of them, or tell them apart in unit."
            )
