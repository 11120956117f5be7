"""A panel's rows sorted by unit, and the columns of the shared unknowns that each unit touches.

The largest grouping's effects are *own*, and its members are the *units*. Given everything else,
they make one ordinary chain, which starts afresh at each unit.

Everything else is *shared*, and is stacked as one vector β. First come the loaded states in the
first period. Then come the changes since then of those that move, period by period; and last the
other groupings' effects.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.effects import Effects, side_by_side
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.inference.gaussian.chain import Chain
from ssprobit.inference.panel import sizes
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

# Units are solved in batches, each of which a thread takes. A batch has so many rows at least, and
# so many operations for each entry of the curvature in β, of which it fills a copy.
_BATCH_ROWS, _BATCH_OPERATIONS = 8192, 5.0


class Table(NamedTuple):
    """The design on β, as kernels take it. A unit's columns begin with those of `dense`."""

    dense: Array  # (rows, d): the loadings on the first d entries of β
    values: Array  # (rows, few): the other loadings
    slots: Array  # their positions among the unit's columns
    columns: Array  # each unit's positions in β, one unit after another
    first_column: Array  # (units + 1,)
    first_row: Array
    operations: float  # in one pass


class Grouping(NamedTuple):
    """A set of effects that are shared. A *visit* is a member, or a member at an age."""

    position: int  # among the system's effects
    member: Array  # of each visit
    age: Array
    row: Array  # one of its rows


class Layout:
    """The order of a panel's rows by unit. No parameter changes it, so a search builds it once."""

    def __init__(self, system: System) -> None:
        rows, seen = system.rows, system.observations
        self._built_for = rows, seen.row
        self._own = sizes.own_effects(rows.effects, system.nperiods)
        own = self.own_effects(rows)
        kept = np.flatnonzero(np.bincount(seen.row, minlength=1)) if len(seen) else np.zeros(1, int)
        self.order = order = kept[np.lexsort((rows.period[kept], own.member[kept]))]
        rank = np.zeros(system.nobs, dtype=np.intp)
        rank[order] = np.arange(len(order))
        self.observations = np.argsort(rank[seen.row], kind="stable")  # their order by unit

        self._effects = own = own.take(order)
        self.is_first = np.diff(own.member, prepend=-1) != 0
        # A step into a unit's first row is marked by a negative length.
        steps = np.where(self.is_first, -1 - own.age, np.diff(own.age, prepend=0.0))
        self._lengths, kind = np.unique(steps, return_inverse=True)
        self._step = np.append(kind, 0).astype(np.uint32)
        self._own_rows = Rows(
            np.nan_to_num(own.loadings)[:, None],
            stacks.take(rows.intercept, order),
            stacks.take(rows.noise, order),
            np.arange(1, len(order) + 1),
        )
        self._outcomes: tuple[Outcomes, Outcomes] = system.outcomes, system.outcomes.take(order)
        self.table = self._table(system)
        self.batches = self.batches_of(_BATCH_ROWS)

    def batches_of(self, least_rows: int) -> list[tuple[int, int]]:
        """Cut the units into ranges with about equal rows, whatever the number of threads."""
        table, rows = self.table, self.table.first_row[-1]
        affordable = table.operations / (_BATCH_OPERATIONS * max(self.size, 1) ** 2)
        count = 2 ** int(np.log2(max(min(rows / least_rows, affordable), 1.0)))
        edges = np.unique(table.first_row.searchsorted(np.linspace(0, rows, count + 1)))
        return list(pairwise(edges.tolist()))

    def edges_in(self, chain: Chain) -> Array:
        """Return where each unit's observations begin in the chain of the own effects."""
        return chain.first[self.table.first_row + 1]

    def own_effects(self, rows: Rows) -> Effects:
        return side_by_side([rows.effects[j] for j in self._own])

    def serves(self, system: System) -> bool:
        """Whether another system has the same rows and design, and no more states that move."""
        (old, seen), new = self._built_for, system.rows
        pairs = zip(old.effects, new.effects, strict=True)
        return (
            _same(new.loadings, old.loadings)
            and all(_same(a.member, b.member) and _same(a.loadings, b.loadings) for a, b in pairs)
            and not (system.dynamics.moving_states & ~self.moving).any()
            and _same(seen, system.observations.row)
        )

    def own_system(self, system: System) -> System:
        """Return the own effects' system given β = 0. Each row has a period, after an empty one."""
        law = self._effects.with_law_of([system.rows.effects[j] for j in self._own])
        q, is_start = law.size, self._lengths < 0
        transition, noise = law.over(np.maximum(self._lengths, 0.0))
        noise = stacks.dense(noise)
        transition[is_start], noise[is_start] = 0.0, law.cov_at(-1 - self._lengths[is_start])
        still, selection = np.zeros((1, q)), np.eye(q)[None]
        dynamics = Dynamics(
            transition, still, selection, stacks.compact(noise), self._step, still[0], 0 * law.cov
        )
        return System(dynamics, self._rows_of(system.rows), self._outcomes_of(system.outcomes))

    def times(self, shared: Array) -> Array:
        """Return each row's signal, for a value of β."""
        table = self.table
        signals = table.dense @ shared[: table.dense.shape[1]]
        if table.values.size and shared[table.dense.shape[1] :].any():
            first = np.repeat(table.first_column[:-1], np.diff(table.first_row))
            signals += (table.values * shared[table.columns[first[:, None] + table.slots]]).sum(1)
        return signals

    def _rows_of(self, rows: Rows) -> Rows:
        old = self._built_for[0]
        changed = {
            name: stacks.take(getattr(rows, name), self.order)
            for name in ("intercept", "noise")
            if getattr(rows, name) is not getattr(old, name)
        }
        return replace(self._own_rows, **changed) if changed else self._own_rows

    def _outcomes_of(self, outcomes: Outcomes) -> Outcomes:
        if outcomes is not self._outcomes[0]:
            self._outcomes = outcomes, outcomes.take(self.order)
        return self._outcomes[1]

    def _table(self, system: System) -> Table:
        rows, order, n = system.rows, self.order, len(self.order)
        design = stacks.repeated(rows.dense_design[:, 0], system.nobs)[order]
        np.nan_to_num(design, copy=False)
        is_loaded, self.moving = design.any(axis=0), system.dynamics.moving_states
        self.loaded, self.drifting = map(np.flatnonzero, (is_loaded, is_loaded & self.moving))
        d, few = len(self.loaded), len(self.drifting)
        values = [design[:, self.drifting]]
        places = [d + few * rows.period[order, None] + np.arange(few)]
        self.size = d + few * system.nperiods

        # Those whose prior is diagonal come last, where it costs least.
        others = [j for j in range(len(rows.effects)) if j not in self._own]
        others.sort(key=lambda j: is_scalar(rows.effects[j]))
        self.groupings = []
        for j in others:
            effects = rows.effects[j].take(order)
            when = rows.period[order] * rows.effects[j].moves
            _, row, visit = np.unique(effects.member * system.nperiods + when, True, True)
            self.groupings.append(Grouping(j, effects.member[row], effects.age[row], row))
            values.append(np.nan_to_num(effects.loadings))
            places.append(self.size + effects.size * visit[:, None] + np.arange(effects.size))
            self.size += effects.size * len(row)

        self.basis = _basis(system.first_spread[np.ix_(self.loaded, self.loaded)])
        dense = (design if is_loaded.all() else design[:, self.loaded]) @ self.basis
        unit, units = self.is_first.cumsum() - 1, int(self.is_first.sum())
        keys = unit[:, None] * self.size + np.hstack(places)
        always = np.arange(units)[:, None] * self.size + np.arange(d)
        used, slots = np.unique(np.r_[keys.ravel(), always.ravel()], return_inverse=True)
        first = np.searchsorted(used, np.arange(units + 1) * self.size)
        first_row = np.append(np.flatnonzero(self.is_first), n)
        passes = d + keys.shape[1] + 4 * self._effects.size
        return Table(
            np.ascontiguousarray(dense),
            np.ascontiguousarray(np.hstack(values)),
            (slots[: keys.size].reshape(keys.shape) - first[unit, None]).astype(np.uint32),
            (used % max(self.size, 1)).astype(np.uint32),
            first,
            first_row,
            float(passes * (np.diff(first) + 1) @ np.diff(first_row)),
        )


def is_scalar(effects: Effects) -> bool:
    """Whether each member has one effect, which is static."""
    return effects.size == 1 and not effects.moves


def _same(first: Array, second: Array) -> bool:
    return first is second or np.array_equal(first, second, equal_nan=True)


def _basis(cov: Array) -> Array:
    """Return a root of the first states' prior, or the identity if that is singular.

    The default prior follows the centred regressors, whose products then keep their digits.
    """
    unit_free, scale = covariance.correlation(cov)
    np.fill_diagonal(unit_free, 1.0)
    factor, failed = lapack.dpotrf(unit_free, lower=True) if len(cov) else (cov, True)
    return np.eye(len(cov)) if failed else scale[:, None] * factor
