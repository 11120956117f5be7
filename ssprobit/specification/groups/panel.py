"""Who each row of a panel belongs to, and which rows come before it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.core.effects import Effects
from ssprobit.data.timeline import Timeline
from ssprobit.data.units import LABELS
from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import listed, suggestion
from ssprobit.runtime.types import Array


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
        assert self._line is not None
        return self._line.clock
