"""Whose each row is, and when. Whatever reads other rows goes by these, and never by position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data.timeline import Timeline
from ssprobit.exceptions import DataError
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

_SAME_TIME = 1e-6  # in units
_NEARLY_WHOLE = 0.25  # as the gaps between months' last trading days are, or between interviews
_MOSTLY_WHOLE, _MOSTLY_FULL = 0.9, 0.5  # the shares of a series' gaps that are whole, and are one


class Grid(NamedTuple):
    """Each unit's times from its first row to its last, one unit after another."""

    slot: Array  # of each row
    member: Array  # of each slot
    start: Array  # the first slot that each can look back to. An uneven gap is a barrier.


@dataclass(frozen=True, eq=False)
class Places:
    member: Array  # each row's unit, as a number
    clock: Array  # its time, in units
    names: tuple[Any, Any] = (None, None)  # the rows' own labels of both, for messages

    @classmethod
    def of(
        cls, tables: Mapping[str, Any], count: int, line: Timeline | None, step_back: float | None
    ) -> "Places":
        """Take a sample's tables. Without `unit` the rows are one series."""
        clock: Array = np.arange(count, dtype=float)
        if line is not None:
            clock = 1.0 * line.period if step_back is None else line.clock[line.period] / step_back
        alone = cls(np.zeros(count, np.intp), clock, (None, tables.get("time")))
        return alone.by(tables["unit"]) if "unit" in tables else alone

    def by(self, labels: Any) -> "Places":
        """Return the same rows as those of other units."""
        return Places(pd.factorize(labels)[0], self.clock, (labels, self.names[1]))

    def take(self, rows: Array) -> "Places":
        unit, time = (None if x is None else pd.Index(x)[rows] for x in self.names)
        return Places(self.member[rows], self.clock[rows], (unit, time))

    @property
    def are_positions(self) -> bool:
        """Whether the row above is always the same unit's, one unit of time before."""
        return not np.ptp(self.member) and bool(
            (np.abs(np.diff(self.clock) - 1) < _SAME_TIME).all()
        )

    @property
    def are_distinct(self) -> bool:
        return not (self._own_gaps[1] == 0).any()

    def previous(self, lags: Sequence[int]) -> Array:
        """Return the positions (rows, lags) of each unit's rows so long before, or else -1."""
        order, gaps = self._distinct_gaps()
        unit = self.member[order]
        age = pd.Series(np.nan_to_num(gaps)).groupby(unit).cumsum().to_numpy()
        # Complex numbers sort by their real part first, and so by unit and then by age.
        keys, wanted = unit + 1j * age, unit[:, None] + 1j * (age[:, None] - lags)
        place = keys.searchsorted(wanted - 1j * _SAME_TIME)
        found = np.empty(wanted.shape, dtype=np.intp)
        found[order] = np.where(np.abs(keys[place] - wanted) <= _SAME_TIME, order[place], -1)
        return found

    @cached_property
    def grid(self) -> Grid:
        order, gaps = self._distinct_gaps()
        is_start = np.isnan(gaps) | self.is_off_the_grid[order]
        steps = np.where(is_start, 1.0, gaps.round())
        check_memory(8.0 * steps.sum(), "The periods between the rows", "Pass a longer time_unit.")
        slots = steps.cumsum().astype(np.intp) - 1
        found, lengths = np.empty(len(order), np.intp), steps.astype(np.intp)
        found[order], start = slots, np.maximum.accumulate(slots * is_start)
        return Grid(found, self.member[order].repeat(lengths), start.repeat(lengths))

    @cached_property
    def is_off_the_grid(self) -> Array:
        """Marks the rows that follow their unit's last by no whole number of units."""
        order, gaps = self._own_gaps
        found = np.empty(len(order), dtype=bool)
        found[order] = np.abs(gaps - gaps.round()) > _SAME_TIME
        return found

    @property
    def typical_gap(self) -> float:
        gaps = self._own_gaps[1]
        return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0

    @cached_property
    def _own_gaps(self) -> tuple[Array, Array]:
        """The rows' order by unit and time, and each one's time since its unit's last.

        A gap that is nearly whole is rounded, unless the unit has rows within one unit of time.
        """
        order = np.lexsort((self.clock, self.member))
        unit, gaps = self.member[order] + 1, np.diff(self.clock[order], prepend=0.0)
        gaps[np.diff(unit, prepend=-1) != 0] = np.nan
        is_crowded = np.bincount(unit, gaps < 1 - _NEARLY_WHOLE)[unit] > 0
        is_near = np.abs(gaps - gaps.round()) <= _NEARLY_WHOLE
        return order, np.where(is_near & ~is_crowded, gaps.round(), gaps)

    def _distinct_gaps(self) -> tuple[Array, Array]:
        order, gaps = self._own_gaps
        if self.are_distinct:
            return order, gaps
        k = int(np.argmax(gaps == 0))
        first, second = order[k - 1], order[k]
        unit, time = (None if x is None else pd.Index(x)[first] for x in self.names)
        whose = "" if unit is None else f"of the unit {unit} "
        raise DataError(
            f"Rows {first} and {second} are both {whose}at the time {time}, so the next row has no "
            "one lag. Drop one of them, or tell them apart in unit."
        )


def step_back(line: Timeline | None, is_panel: bool) -> float | None:
    """Return how many units of time a lag of one spans: in a series, the step of its own grid.

    None stands for the period before, whatever lies between. That suits trading days, and a series
    whose times keep to no grid.
    """
    if line is None or (isinstance(line.unit, tuple) and str(line.unit[1]) == "B"):
        return None
    if is_panel or not len(gaps := line.steps[:-1]):
        return 1.0
    return next((x for x in (1.0, float(np.median(gaps))) if x and _is_grid(gaps / x)), None)


def _is_grid(steps: Array) -> bool:
    is_whole = (np.abs(steps - steps.round()) <= _NEARLY_WHOLE) & (steps.round() > 0)
    return is_whole.mean() >= _MOSTLY_WHOLE and (steps.round() == 1).mean() >= _MOSTLY_FULL
