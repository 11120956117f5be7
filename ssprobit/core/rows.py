"""How each of the user's rows sees the state of its period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core import effects as random_effects
from ssprobit.core.effects import Effects
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class SparseDesign:
    """A design (n, m, p) in which each signal loads on a few of the states."""

    values: Array  # (n, m, few)
    columns: Array  # the state that each of them multiplies
    k_states: int

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "SparseDesign":
        return SparseDesign(self.values[rows], self.columns[rows], self.k_states)

    def dense(self) -> Array:
        design = np.zeros((*self.values.shape[:2], self.k_states))
        row, series = np.indices(self.values.shape[:2])[..., None]
        np.add.at(design, (row, series, self.columns), self.values)
        return design


@dataclass(frozen=True, eq=False)
class Rows:
    """z = intercept + design θ_period + N(0, noise), with a latent variable z for each series.

    The stacks have a slice for each row, or one for all. `design` and `intercept` hold NaN in rows
    whose regressors are unknown, and such rows have no outcomes. Periods may come in any order.

    In a panel, which has one series, any random `effects` add to z too.
    """

    design: Array | SparseDesign
    intercept: Array
    noise: Array
    period: Array
    effects: tuple[Effects, ...] = ()

    def __len__(self) -> int:
        return len(self.period)

    @property
    def loadings(self) -> Array:
        """The entries of the design that are stored."""
        return self.design.values if isinstance(self.design, SparseDesign) else self.design

    @cached_property
    def dense_design(self) -> Array:
        return self.design.dense() if isinstance(self.design, SparseDesign) else self.design

    @cached_property
    def largest_loading(self) -> float:
        return max(np.fmax.reduce(self.loadings, None), -np.fmin.reduce(self.loadings, None))

    @property
    def unknown(self) -> Array:
        """Marks, as (n, m), the signals whose regressors are missing."""
        return stacks.repeated(np.isnan(self.intercept + self.loadings.sum(axis=2)), len(self))

    @cached_property
    def is_in_order(self) -> bool:
        return not (self.period[1:] < self.period[:-1]).any()

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        order = np.argsort(self.period, kind="stable")
        return order, self.period[order]

    def within(self, start: int, stop: int) -> slice | Array:
        """Return the positions of the rows of some periods, in the order of those periods."""
        if self.is_in_order:
            return slice(*np.searchsorted(self.period, (start, stop)).tolist())
        order, periods = self._order
        return order[slice(*np.searchsorted(periods, (start, stop)))]

    def latest(self, count: int) -> slice | Array:
        """Return the positions of the last rows in the order of their periods."""
        last = slice(max(len(self) - count, 0), len(self))
        return last if self.is_in_order else self._order[0][last]

    def take(self, rows: slice | Array, first_period: int = 0) -> "Rows":
        """Return some rows, with their periods counted from another."""
        parts = (stacks.take(each, rows) for each in (self.design, self.intercept, self.noise))
        design, intercept, noise = parts
        effects = tuple(each.take(rows) for each in self.effects)
        return Rows(design, intercept, noise, self.period[rows] - first_period, effects)

    def seeing_only(self, weights: Array) -> "Rows":
        """Return rows whose signals are these combinations (n, p) of the states, and no more."""
        effects = tuple(replace(x, loadings=np.zeros(x.loadings.shape)) for x in self.effects)
        return replace(self, design=weights[:, None], intercept=np.zeros((1, 1)), effects=effects)

    @property
    def variance_of_effects(self) -> Array:
        """What random effects add to each row's signal, were it a new member's."""
        each = [x.variances() for x in self.effects]
        return np.nan_to_num(np.sum(each, axis=0)) if each else np.zeros(len(self))


def concatenate(parts: Sequence[Rows], first_periods: Sequence[int]) -> Rows:
    """Put one part's rows after another's, with their periods counted on from these."""
    period = np.concatenate([x.period + t for x, t in zip(parts, first_periods, strict=True)])
    parts = [part for part in parts if len(part)] or parts[:1]
    counts = [len(part) for part in parts]
    return Rows(
        _joined_design([part.design for part in parts], counts),
        stacks.joined([part.intercept for part in parts], counts),
        stacks.joined([part.noise for part in parts], counts),
        period,
        tuple(map(random_effects.concatenate, zip(*(x.effects for x in parts), strict=True))),
    )


def _joined_design(designs: list[Any], counts: list[int]) -> Array | SparseDesign:
    if not isinstance(designs[0], SparseDesign):
        return stacks.joined(designs, counts)
    widest = max(each.values.shape[2] for each in designs)

    def padded(table: Array) -> Array:
        return np.pad(table, ((0, 0), (0, 0), (0, widest - table.shape[2])))

    return SparseDesign(
        np.concatenate([padded(each.values) for each in designs]),
        np.concatenate([padded(each.columns) for each in designs]),
        max(each.k_states for each in designs),
    )
